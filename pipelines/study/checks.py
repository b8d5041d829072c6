"""The list of the checks that a study passes, which is `check_study`, and those of its size."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import check_count
from ressm_features._utils.words import listing

from ..design.columns import TABLE
from ..design.covariates import CovariateEncoder
from ..design.matrix import encoded_covariates
from ..design.sites import LEAST_PER_SITE
from ..nuisance import known_propensity
from .confounds import check_acquisition, describe_acquisition, read_confounds
from .duplicates import Duplicates, describe_duplicates, merge_duplicates
from .participants import baseline_table, intake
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
    intake: dict[str, Any]

    @property
    def baseline(self) -> pd.DataFrame:
        """The covariates, strata and confounds, summarised by arm."""
        return baseline_table(self.study, self.confounds)


def check_study(
    cohort: pd.DataFrame,
    study: Study,
    exclusions: pd.DataFrame,
    *,
    confounds: Sequence[str] = (),
    confirmed: Sequence[str] = (),
    propensity: Any = None,
    n_splits: int | None = None,
    use_ressm: bool = False,
    n_jobs: int | None = None,
) -> CheckedStudy:
    """Check what `read_study` made of a cohort. Rows that share their EEG become one person."""
    if propensity is not None and not hasattr(propensity, "fit"):
        known_propensity(propensity, study.arms)
    for (outcome, reason), rows in exclusions.groupby(["outcome", "reason"], sort=False):
        what = "analysis" if study.treatment is None else "tests and models"
        text = f"Left out of the {what} of {outcome} ({reason}): {listing(rows['subject'])}."
        warn(text, kind="exclusion", subjects=rows["subject"])
    study, duplicates = merge_duplicates(study, n_jobs)
    for text in describe_duplicates(duplicates):
        warn(text, kind="duplicates", subjects=[who for group in duplicates for who in group])
    if n_splits is not None:
        check_sizes(study, n_splits)
    check_people(study.persons, study.treatment, study.arms.tolist())
    for text in small_sites(study):
        warn(text, kind="sites")
    if use_ressm:
        check_groups(study)
    # A faulty column should not wait for the work on the EEG.
    covariates = encoded_covariates(study.covariates, study.site)
    if len(study.columns.columns):
        CovariateEncoder(block=TABLE).fit(study.columns)
    _warn_of_gaps(study.covariates, "covariates")
    _warn_of_gaps(study.columns, "features")
    check_values(study.randomised or study, confirmed)
    if study.treatment is not None:
        check_trial(study, covariates, propensity, confirmed)
    suspects = read_confounds(cohort, confounds, study)
    acquisition = check_acquisition(study)
    for text in describe_acquisition(acquisition):
        warn(text, kind="acquisition")
    return CheckedStudy(study, exclusions, duplicates, acquisition, suspects, intake(cohort))


def _warn_of_gaps(columns: pd.DataFrame, role: str) -> None:
    gaps = columns.isna()
    if (counts := gaps.sum()).any():
        subjects = columns.index[gaps.any(axis=1).to_numpy()]
        where = listing(f"{name} ({count} missing)" for name, count in counts[counts > 0].items())
        warn(
            f"The {role} {where} have gaps, for subject {listing(subjects)}. A model imputes "
            "them from its own training subjects.",
            kind="imputation",
            subjects=subjects,
        )


def check_counts(**counts: Any) -> dict[str, int]:
    """Return the numbers of folds, repeats, imputations or permutations, as plain integers."""
    return {name: check_count(name, value, LEAST_COUNTS[name]) for name, value in counts.items()}


def check_people(persons: np.ndarray, treatment: np.ndarray | None, arms: list[Any]) -> None:
    """Refuse a study, or an arm, that is too small to estimate anything."""
    if (count := len(set(persons))) < _FEWEST_PEOPLE:
        raise ValueError(
            f"There are only {count} people, and at least {_FEWEST_PEOPLE} are needed."
        )
    if few := [arm for arm in arms if len(set(persons[treatment == arm])) < _FEWEST_IN_ARM]:
        raise ValueError(
            f"Arm {listing(map(repr, few))} has fewer than {_FEWEST_IN_ARM} people, so its effect "
            "cannot be estimated. Check the arms' labels, or analyse the outcome alone "
            "(in validate, with effects=False or --no-effects)."
        )


def small_sites(study: Study) -> Iterator[str]:
    """Name the sites that are too small to have a mean of their own."""
    for name, outcome in study.outcomes.items() if study.site else ():
        people = pd.Series(study.persons).groupby(study.covariates[study.site].to_numpy())
        sizes = {site: own[outcome.known[own.index]].nunique() for site, own in people}
        if small := [f"{site!r} has {n}" for site, n in sizes.items() if 0 < n < LEAST_PER_SITE]:
            yield (
                f"Each site needs {LEAST_PER_SITE} subjects with the outcome {name!r}, but in "
                f"{study.site!r}, {listing(small)}. Merge small sites, preferably those with the "
                f"same equipment, or check that `site` names the right column."
            )


def check_sizes(study: Study, n_splits: int) -> None:
    """Refuse a study in which some fold would lack a class, an arm or enough subjects."""
    for text in small_sites(study):
        raise ValueError(text)
    for name, outcome in study.outcomes.items():
        needs = [(f"with the outcome {name!r}", outcome.known, max(2 * n_splits, 6))]
        if outcome.binary:
            for value, verb in ((1, "is"), (0, "is not")):
                whose = f"whose {name!r} {verb} {outcome.positive!r}"
                needs.append((whose, outcome.values == value, n_splits))
        for arm in study.arms.tolist():
            rows = outcome.known & (study.treatment == arm)
            needs.append((f"with {name!r} in arm {arm!r}", rows, max(n_splits, MIN_PER_ARM)))
        for who, rows, least in needs:
            if (count := len(set(study.persons[rows]))) < least:
                raise ValueError(
                    f"Too few subjects {who} for {n_splits} folds: {count}, where {least} are "
                    f"needed (rows: {listing(study.subjects[rows]) or 'none'}). Add subjects, or "
                    f"lower `n_splits`. Several sessions of one person count as one subject."
                )
