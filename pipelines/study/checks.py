"""The list of the checks that a study passes, which is `check_study`, and those of its size."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import check_count
from ressm_features._utils.words import listing

from ..design.columns import TABLE
from ..design.covariates import CovariateEncoder
from ..design.matrix import encoded_covariates
from ..design.sites import LEAST_PER_SITE
from .confounds import ACQUISITION_COLUMNS, check_acquisition, describe_acquisition, read_confounds
from .duplicates import Duplicates, merge_duplicates
from .plausibility import check_groups, check_values
from .study import MIN_PER_ARM, Study
from .validity import check_trial

_FEWEST_PEOPLE, _FEWEST_IN_ARM = 5, 2
LEAST_COUNTS = {"n_splits": 2, "n_repeats": 0, "n_imputations": 1, "n_permutations": 19}


class CheckedStudy(NamedTuple):
    """A study, and what its checks found. Each finding has also been given as a warning."""

    study: Study
    exclusions: pd.DataFrame
    duplicates: Duplicates
    acquisition: pd.DataFrame
    confounds: pd.DataFrame  # the columns that were named as possible confounds


def check_study(
    cohort: pd.DataFrame,
    study: Study,
    exclusions: pd.DataFrame,
    *,
    purpose: Literal["fit", "validate", "recalibrate"] = "fit",
    confounds: Sequence[str] = (),
    confirmed: Sequence[str] = (),
    propensity: Any = None,
    n_splits: int | None = None,
    use_ressm: bool = False,
    n_jobs: int | None = None,
) -> CheckedStudy:
    """Check the study that was read from a cohort. Rows that share their EEG become one person.

    Every analysis comes through here, so this is the place for a new check. A check is a function
    of the study that raises ValueError or gives a warning. `compare`, `fit_predictor` and
    `contrast_eeg` fit models and get every check. A locked predictor fits none, and may be
    recalibrated on as few as three controls.
    """
    fits = purpose == "fit"
    _warn_of_exclusions(exclusions, estimates_effect=fits and study.treatment is not None)
    study, duplicates = merge_duplicates(study, n_jobs)
    if fits:
        _check_sites(study, refuse=n_splits is not None)
    if n_splits is not None:
        _check_folds(study, n_splits)
    if purpose != "recalibrate":
        _check_people(study)
    if use_ressm:
        check_groups(study)
    if fits:
        _check_columns(study)
    if purpose != "recalibrate":
        check_values(study.randomised or study, confirmed)
    if fits and study.treatment is not None:
        check_trial(study, encoded_covariates(study.covariates, study.site), propensity, confirmed)
    suspects = read_confounds(cohort, confounds, study)
    acquisition = check_acquisition(study) if fits else pd.DataFrame(columns=ACQUISITION_COLUMNS)
    for text in describe_acquisition(acquisition):
        warn(text, kind="acquisition")
    return CheckedStudy(study, exclusions, duplicates, acquisition, suspects)


def _warn_of_exclusions(exclusions: pd.DataFrame, *, estimates_effect: bool) -> None:
    """Name who is left out. The average effect of a treatment still includes them."""
    what = "tests and models" if estimates_effect else "analysis"
    for (outcome, reason), rows in exclusions.groupby(["outcome", "reason"], sort=False):
        text = f"Left out of the {what} of {outcome} ({reason}): {listing(rows['subject'])}."
        warn(text, kind="exclusion", subjects=rows["subject"])


def _check_columns(study: Study) -> None:
    """Refuse columns that cannot be encoded, before the work on the EEG, and warn of gaps."""
    encoded_covariates(study.covariates, study.site)
    if study.columns.shape[1]:
        CovariateEncoder(block=TABLE).fit(study.columns)
    for role, columns in ("covariates", study.covariates), ("features", study.columns):
        if (counts := columns.isna().sum()).any():
            subjects = columns.index[columns.isna().any(axis=1).to_numpy()]
            where = listing(f"{name} ({n} missing)" for name, n in counts[counts > 0].items())
            warn(
                f"The {role} {where} have gaps, for subject {listing(subjects)}. A model imputes "
                "them from its own training subjects.",
                kind="imputation",
                subjects=subjects,
            )


def _check_people(study: Study) -> None:
    """Refuse a study, or an arm, that is too small to estimate anything."""
    if (count := len(set(study.persons))) < _FEWEST_PEOPLE:
        raise ValueError(
            f"There are only {count} people, and at least {_FEWEST_PEOPLE} are needed."
        )
    arms = study.arms.tolist()
    if few := [arm for arm in arms if study.n_people(study.treatment == arm) < _FEWEST_IN_ARM]:
        raise ValueError(
            f"Arm {listing(map(repr, few))} has fewer than {_FEWEST_IN_ARM} people, so its effect "
            "cannot be estimated. Check the arms' labels, or analyse the outcome alone "
            "(in validate, with `effects=False`)."
        )


def _check_sites(study: Study, *, refuse: bool) -> None:
    """Name the sites that are too small to have a mean of their own."""
    for name, outcome in study.outcomes.items():
        sizes = {site: study.n_people(rows & outcome.known) for site, rows in study.sites.items()}
        if small := [f"{site!r} has {n}" for site, n in sizes.items() if 0 < n < LEAST_PER_SITE]:
            text = (
                f"Each site needs {LEAST_PER_SITE} subjects with the outcome {name!r}, but in "
                f"{study.site!r}, {listing(small)}. Merge small sites, preferably those with the "
                "same equipment, or check that `site` names the right column."
            )
            if refuse:
                raise ValueError(text)
            warn(text, kind="sites")


def _check_folds(study: Study, n_splits: int) -> None:
    """Refuse a study in which some fold would lack a class, an arm or enough subjects."""
    for name, outcome in study.outcomes.items():
        for who, rows, least in shortages(study, name, outcome.known, n_splits):
            raise ValueError(
                f"Too few subjects {who} for {n_splits} folds: {study.n_people(rows)}, where "
                f"{least} are needed (rows: {listing(study.subjects[rows]) or 'none'}). Add "
                "subjects, or lower `n_splits`. Several sessions of one person count as one "
                "subject."
            )


def shortages(
    study: Study, name: str, rows: np.ndarray, n_splits: int
) -> list[tuple[str, np.ndarray, int]]:
    """List the groups among the marked rows that are too small for so many folds of an outcome.

    Each is given by its description, its rows and the number of people that it needs.
    """
    outcome = study.outcomes[name]
    needs = [(f"with the outcome {name!r}", rows, max(2 * n_splits, 6))]
    if outcome.binary:
        for value, verb in (1, "is"), (0, "is not"):
            whose = f"whose {name!r} {verb} {outcome.positive!r}"
            needs.append((whose, rows & (outcome.values == value), n_splits))
    for arm in study.arms.tolist():
        in_arm = rows & (study.treatment == arm)
        needs.append((f"with {name!r} in arm {arm!r}", in_arm, max(n_splits, MIN_PER_ARM)))
    return [(who, own, least) for who, own, least in needs if study.n_people(own) < least]


def check_counts(**counts: Any) -> dict[str, int]:
    """Return the numbers of folds, repeats, imputations or permutations, as plain integers."""
    return {name: check_count(name, value, LEAST_COUNTS[name]) for name, value in counts.items()}
