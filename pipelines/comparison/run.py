"""``compare``: from a cohort to its Comparison."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .result import Comparison


def compare(
    cohort: pd.DataFrame,
    outcome: str | Sequence[str] = "response",
    treatment: str | None = None,
    covariates: Sequence[str] = (),
    feature_sets: Mapping[str, Any] | None = None,
    n_splits: int = 5,
    n_repeats: int = 10,
    refit: str = "fold",
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    *,
    eeg: str | Sequence[str] = "eeg",
    person: str | None = None,
    control: Any = None,
    propensity: float | None = None,
    higher_is_better: bool | Mapping[str, bool] = True,
    n_imputations: int = 1,
    forest: Any = None,
    policy: Any = None,
    cache: str | PathLike[str] | None = None,
    verbose: bool = False,
) -> Comparison:
    """Cross-validate feature sets against one another, on the same folds.

    Each set stands beside the covariates. Ridge predicts each outcome; with a treatment, a causal
    forest also estimates its effect and a policy tree chooses who gets it.

    Parameters
    ----------
    cohort : DataFrame
        A row for each subject or session, as from ``read_cohort``.
    outcome : str or list of str, default="response"
        Columns to predict. One with two values is binary. Rows that lack an outcome are left out
        of its analysis, with a warning, and listed in the result's ``exclusions``.
    treatment : str, optional
        The column of the two arms. Without it, prediction alone is compared.
    covariates : list of str, default=()
        Clinical columns that every feature set includes.
    feature_sets : dict, optional
        Maps names to transformers of an EEG column, or to None for the covariates alone. By
        default: covariates alone (if there are any), band power and RESSM. A transformer that
        cannot be fitted without ``y`` is fitted for each outcome, on training rows only.
    n_splits, n_repeats : int, default=5 and 10
        Folds, and times that they are drawn. They are stratified by arm and binary outcome.
    refit : {"fold", "once"}, default="fold"
        Fit the EEG features in each training fold, or once on everybody as the paper does.
    n_jobs : int, optional
        Folds to run at a time, through joblib; -1 is all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the folds, the models and any transformer that has no seed of its own. If None, a
        seed is drawn, and kept in `cache` so that the run can resume.
    eeg : str or list of str, default="eeg"
        The columns of recordings, such as eyes open and closed. Each gets its own fit.
    person : str, optional
        The column or index level that names the person, whose sessions then stay in one fold.
        Rows that share an index label or a ``Recording.subject`` always do.
    control : label, optional
        The control arm, as for `CausalForest`.
    propensity : float, optional
        The known probability of the treated arm. By default it is estimated in each fold.
    higher_is_better : bool or dict, default=True
        The direction of all outcomes, or of each by name. It steers the policy.
    n_imputations : int, default=1
        Above 1, missing covariates are drawn that many times and the predictions are pooled.
    forest, policy : CausalForest and PolicyTree, optional
        Templates for other settings, such as ``PolicyTree(max_depth=1)``.
    cache : path, optional
        A folder that keeps each finished fold, so that a killed run resumes.
    verbose : bool, default=False
        Show progress and the time left.

    Returns
    -------
    Comparison
    """
    raise NotImplementedError
