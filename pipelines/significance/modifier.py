"""``modifier_test``: whether any matrix of features modifies a treatment's effect."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_consistent_length

from ressm_features._utils.parameters import check_count, resolve_seed

from ..design.targets import matched_rows, order_arms, person_codes, split_target
from .covariates import Covariates
from .latent import Latent
from .questions import effect
from .resampling import N_PERMUTATIONS, rerandomise
from .roles import split_roles
from .sample import Design, prepare


class _Test(NamedTuple):
    statistic: float
    p_value: float


class ModifierResult(_Test):
    """The result of `modifier_test`. It unpacks into the statistic and the p-value.

    Attributes
    ----------
    statistic : float
        Larger values are stronger evidence.
    p_value : float
        The randomisation p-value.
    adjusted_for : tuple of str
        The covariates. The test is of what the other columns add to them.
    n : int or None
        The number of people tested.
    """

    adjusted_for: tuple[str, ...] = ()
    n: int | None = None

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, adjusted_for={self.adjusted_for}, n={self.n})"


def modifier_test(
    X: Any,
    y: Any,
    control: Any = None,
    strata: Any = None,
    groups: Any = None,
    n_permutations: int = N_PERMUTATIONS,
    random_state: Any = None,
    *,
    propensity: Any = None,
    covariates: Any = None,
) -> ModifierResult:
    """Test whether the treatment's effect varies with the features, on all subjects at once.

    This is a randomisation test, which detects one strong feature as well as many weak ones. The
    effect is a difference of means. If the outcome is binary, or piled up at a floor or a ceiling,
    the effect must vary in a logistic or an ordinal probit model too. If `X` has subject ids as its
    index, the rows of other pandas objects are matched to them by id.

    Parameters
    ----------
    X : array-like of shape (n_subjects, n_features)
        Features measured before treatment, and computed without the outcome. If `make_features`
        made the frame from EEG and covariates, the test is of what the EEG adds to the covariates.
    y : DataFrame or array-like of shape (n_subjects, 2)
        The outcome, then the arm.
    control : label, optional
        The arm that the others are compared with. With two arms, it does not matter. With more, it
        is required unless they are coded 0, 1, …, and the one p-value covers them all.
    strata : array-like of shape (n_subjects,) or (n_subjects, n_factors), optional
        The strata of the randomisation. Arms are permuted within them, and an effect that differs
        only between strata does not count.
    groups : array-like of shape (n_subjects,), optional
        The person of each row.
    n_permutations : int, default=1999
    random_state : int, RandomState or Generator, optional
    propensity : float, mapping or array-like of shape (n_subjects,), optional
        The known probability of treatment, for everybody or for each subject; with three or more
        arms, one probability by label. By default the arms are taken as randomised, unless the
        covariates clearly predict them. The test then assumes that nothing else, in `X` or outside
        it, decided who was treated.
    covariates : list of str, or array-like of shape (n_subjects, n_covariates), optional
        Names of columns of `X`, or a table, to adjust for in addition to the covariates that
        `make_features` marked. A frame loses those marks in a join, a renaming or a scaler. Pass
        an empty list to confirm that there are none. A table may have categories and gaps, and
        replaces the covariates of `X` that have the same names. Subjects who lack a covariate that
        is related to the features are left out, with a warning.

    Returns
    -------
    ModifierResult

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 30)), rng.integers(2, size=200)
    >>> outcome = 2 * treated * X[:, 1] + rng.normal(size=200)
    >>> modifier_test(X, np.column_stack([outcome, treated]), random_state=0).p_value
    0.0005
    """
    y, strata, groups = (
        matched_rows(X, values, name)
        for name, values in {"y": y, "strata": strata, "groups": groups}.items()
    )
    outcome, treatment = split_target(y)
    check_consistent_length(X, outcome, strata)
    if np.shape(propensity) == outcome.shape:
        propensity = matched_rows(X, propensity, "propensity")
    count = check_count("n_permutations", n_permutations, 19)
    matters = np.ndim(propensity) == 1 or len(set(treatment)) > 2
    arms = order_arms(treatment, control, need_control=matters)
    persons = person_codes(groups, len(outcome))
    features, table = split_roles(X, covariates)
    factors = table[[]] if strata is None else pd.DataFrame(strata)
    factors = factors.rename(columns=lambda name: name if isinstance(name, str) else "the strata")
    clinical = Covariates.read(table, factors)

    rng = np.random.default_rng(resolve_seed(random_state))
    values = clinical.values.to_numpy(dtype=float)
    assignments = rerandomise(
        treatment, arms, propensity, values, clinical.stratum, persons, count, rng
    )
    design = Design(table.index, clinical, persons, None, assignments)
    latent = Latent.if_bounded(outcome)
    prepared = prepare(design, "the outcome", outcome, {"X": features}, rng, None, latent)["X"]
    prepared.adjustment.check()
    found = effect(prepared.sample, prepared.adjustment.blocks)
    result = ModifierResult(float(found.association.statistics[0]), found.p_value)
    result.adjusted_for = tuple(clinical.missing.columns)
    result.n = len(np.unique(prepared.sample.persons))
    return result
