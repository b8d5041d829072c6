"""Every check that a study passes before a model is fitted, in `compare` and `fit_predictor`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..design.columns import TABLE
from ..design.covariates import CovariateEncoder
from ..design.matrix import encoded_covariates
from ..nuisance import known_propensity
from .acquisition import check_acquisition, describe_acquisition
from .checks import check_groups, check_people, check_sizes, small_sites
from .confounds import read_confounds
from .duplicates import Duplicates, describe_duplicates, merge_duplicates
from .participants import baseline_table, intake
from .plausibility import check_values
from .study import Study
from .validity import check_trial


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
