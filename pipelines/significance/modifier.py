"""``modifier_test``: whether a matrix of features modifies a treatment's effect, and its power."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_consistent_length

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import check_count, resolve_seed
from ressm_features._utils.words import listing, repeated

from ..design.blocks import Array
from ..design.columns import CLINICAL, Column, as_matrix, describe_columns, imputed_rows
from ..design.matrix import as_list
from ..design.targets import matched_rows, order_arms, person_codes, split_target
from .adjustment import Covariates, FeatureSet
from .latent import Latent
from .questions import StudyDesign, effect, prepare
from .resampling import N_PERMUTATIONS, rerandomise

#: Names that suggest a covariate: an encoded category, or one that nearly every study has.
_CLINICAL_NAME = re.compile(r"=|(^|__)(age|sex|gender|site)$", re.IGNORECASE)
_MANY_VALUES = 10  # among fewer distinct values, one that is common says nothing of imputation


SMALLEST, LARGEST = 20, 2000  # subjects
_N_PERMUTATIONS = 199
_N_FACTORS = 8  # half of every simulated feature's variance comes from this many common factors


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
    design = StudyDesign(table.index, clinical, persons, None, assignments)
    latent = Latent.if_bounded(outcome)
    prepared = prepare(design, "the outcome", outcome, {"X": features}, rng, None, latent)["X"]
    prepared.adjustment.check()
    found = effect(prepared.sample, prepared.adjustment.blocks)
    result = ModifierResult(float(found.association.statistics[0]), found.p_value)
    result.adjusted_for = tuple(clinical.missing.columns)
    result.n = len(np.unique(prepared.sample.persons))
    return result


def split_roles(X: Any, covariates: Any) -> tuple[FeatureSet, pd.DataFrame]:
    """Return the features, and a table of the covariates with NaN in their gaps.

    The covariates are those that `make_features` marked in `X`, and `covariates`. If `X` holds
    nothing but marked covariates, they are the features.
    """
    frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(as_matrix(X)).add_prefix("x")
    columns = describe_columns(frame)
    sources = [column.category[0] if column.category else column.name for column in columns]
    names, table = _read_covariates(X, frame, covariates)
    if absent := [name for name in names if name not in {*sources, *(c.name for c in columns)}]:
        raise ValueError(
            f"X has no column {listing(map(repr, absent))}, which covariates names. Choose among "
            f"{listing(frame.columns[::-1])}, or pass the covariates' values as a table."
        )
    wanted = {*names, *table.columns}
    named = np.array(
        [c.name in wanted or s in wanted for c, s in zip(columns, sources, strict=True)], dtype=bool
    )
    marked = np.array([column.block == CLINICAL for column in columns], dtype=bool)
    is_covariate = named if (named | marked).all() else named | marked
    if is_covariate.any() and is_covariate.all():
        raise ValueError("Every column of X is a covariate, so there are no features to test.")

    kept = np.flatnonzero(~is_covariate).tolist()
    values = as_matrix(frame.iloc[:, kept] if is_covariate.any() else frame)[:, : len(kept)]
    features = FeatureSet(values, [columns[at] for at in kept])
    if covariates is None:
        _check_roles(features, columns)
    own = {}
    for source in dict.fromkeys(sources[at] for at in np.flatnonzero(is_covariate)):
        if source not in table:
            at = np.flatnonzero(is_covariate & (np.array(sources) == source)).tolist()
            own[source] = _decoded(frame.iloc[:, at], columns[at[0]], imputed_rows(frame, source))
    return features, table.assign(**own)


def _read_covariates(
    X: Any, frame: pd.DataFrame, covariates: Any
) -> tuple[list[str], pd.DataFrame]:
    """Return the names of columns of `X`, and the table of values. One of them is empty."""
    if not isinstance(covariates, pd.Series | pd.DataFrame):
        given = as_list(covariates)
        if all(isinstance(each, str) for each in given) and len(given) != len(frame):
            return given, pd.DataFrame(index=frame.index)
    table = pd.DataFrame(matched_rows(X, covariates, "covariates")).infer_objects()
    if len(table) != len(frame):
        raise ValueError(
            f"covariates has {len(table)} rows, and X has {len(frame)}. Give a table with a row "
            "for each subject, or a list of the names of columns of X."
        )
    table = table.rename(
        columns=lambda name: name if isinstance(name, str) else f"covariate {name}"
    )
    if twice := repeated(table.columns):
        raise ValueError(f"covariates has two columns named {listing(twice)}. Keep one.")
    return [], table.set_axis(frame.index)


def _decoded(part: pd.DataFrame, column: Column, imputed: Array) -> Any:
    """Return a covariate of `X` as one column of categories or numbers, with its gaps."""
    if column.category:
        codes = np.unique(part.to_numpy(), axis=0, return_inverse=True)[1].ravel()
        return pd.Categorical(np.where(imputed, np.nan, codes))
    if part.shape[1] > 1:
        raise ValueError(f"X has two columns named {column.name}. Keep one.")
    values = part.iloc[:, 0]
    if values.dtype.kind != "f":
        return values.array
    return values.mask(imputed if imputed.any() else _seems_imputed(values)).array


def _seems_imputed(values: pd.Series) -> Array:
    """Mark the rows that were evidently filled with the median, if the frame does not remember.

    Three or more rows, and over twice as many as have any other value, then share one value near
    the middle. Mistaking a true value for a gap costs power, but causes no false claim.
    """
    counts = values.value_counts()
    if len(counts) < _MANY_VALUES or counts.iloc[0] <= 2 * counts.iloc[1]:
        return np.zeros(len(values), dtype=bool)
    piled = (values == counts.index[0]).to_numpy()
    return piled & (0.3 < np.mean(values[~piled] < counts.index[0]) < 0.7)


def _check_roles(features: FeatureSet, columns: Sequence[Column]) -> None:
    """Refuse columns whose role is unknown, if they seem to include covariates."""
    unknown = np.array([each == Column(each.name) for each in features.columns], dtype=bool)
    if len(columns) < 2 or not unknown.any():
        return
    names = [
        each.name for each, is_unknown in zip(features.columns, unknown, strict=True) if is_unknown
    ]
    values = features.values
    standard = (np.abs(values.mean(axis=0)) < 1e-6) & (np.abs(values.std(axis=0) - 1) < 1e-6)
    if len(names) < len(columns):
        sign = f"make_features did not describe its columns {listing(names)}"
    elif clinical := [name for name in names if _CLINICAL_NAME.search(name)]:
        sign = f"its columns {listing(clinical)} look like covariates, but are not marked as such"
    else:
        if standard.mean() >= 0.5:
            warn(
                "X is standardised, as by a scaler, and no column has a role. So the test is "
                "of all its columns together. To test what some add to others, name those others "
                "with covariates=[...]. Pass covariates=[] if there are none.",
                stacklevel=4,
                kind="roles",
            )
        return
    raise ValueError(
        f"X seems to have lost the roles of its columns: {sign}. A join, a renaming, a "
        "concatenation or a scaler drops them. A column without a role is tested as a feature, so "
        "a covariate that modifies the effect would be credited to the EEG. Name the covariates "
        "with covariates=[...], or pass covariates=[] if there are none."
    )


def modifier_power(
    n_subjects: int,
    effect_sd: float,
    *,
    n_features: int = 100,
    reliability: float = 1.0,
    propensity: float = 0.5,
    alpha: float = 0.05,
    n_trials: int = 200,
    random_state: int = 0,
) -> float:
    """Return the share of simulated trials in which `modifier_test` finds a modifier.

    Parameters
    ----------
    n_subjects : int
    effect_sd : float
        The standard deviation of the effect among subjects, over that of the outcome's noise.
    n_features : int, default=100
        The correlated, normal features that are searched. One of them measures the modifier.
    reliability : float, default=1
        The share of that feature's variance that is the modifier.
    propensity : float, default=0.5
        The share of subjects who are treated.
    alpha : float, default=0.05
        The level of the test, at least 0.005. Divide it among several questions or outcomes.
    n_trials : int, default=200
    random_state : int, default=0

    Examples
    --------
    >>> modifier_power(150, 2.0, n_features=10, n_trials=10)
    1.0
    """
    check_count("n_features", n_features, 1)
    check_count("n_trials", n_trials, 1)
    check_count("n_subjects", n_subjects, SMALLEST)
    for name, value, low, high in [
        ("effect_sd", effect_sd, 0, 100),
        ("reliability", reliability, 0, 1),
        ("propensity", propensity, 0.1, 0.9),
        ("alpha", alpha, 1 / (_N_PERMUTATIONS + 1), 0.5),
    ]:
        if not low <= value <= high:
            raise ValueError(f"`{name}` must lie between {low} and {high}, not {value}.")
    found = 0
    for trial in range(n_trials):
        rng = np.random.default_rng([random_state, trial])
        loadings = rng.normal(size=(_N_FACTORS, n_features))
        X = rng.normal(size=(n_subjects, _N_FACTORS)) @ (
            loadings / np.linalg.norm(loadings, axis=0)
        )
        X = (X + rng.normal(size=X.shape)) / np.sqrt(2)
        unmeasured, noise = rng.normal(size=(2, n_subjects))
        modifier = np.sqrt(reliability) * X[:, 0] + np.sqrt(1 - reliability) * unmeasured
        arm = rng.permutation(n_subjects) < round(propensity * n_subjects)
        y = np.column_stack([(arm - propensity) * effect_sd * modifier + noise, arm])
        test = modifier_test(
            X, y, n_permutations=_N_PERMUTATIONS, random_state=rng, propensity=propensity
        )
        found += test.p_value <= alpha
    return found / n_trials


def power_curve(effect_sd: float, power: float, **options: float) -> pd.Series:
    """Search for the size with the wanted power, and return the power at every size tried.

    The sizes that enclose it end at most a tenth apart. `options` go to `modifier_power`.
    """
    if not 0 < power < 1:
        raise ValueError(f"`power` must lie between 0 and 1, such as 0.8, not {power}.")
    tried: dict[int, float] = {}
    size = 160
    while size not in tried:
        tried[size] = modifier_power(size, effect_sd, **options)  # type: ignore[arg-type]
        enough = min((n for n in tried if tried[n] >= power), default=0)
        short = max((n for n in tried if tried[n] < power), default=0)
        if not (enough and short):
            size = max(enough // 2, SMALLEST) if enough else min(2 * short, LARGEST)
        elif enough > 1.1 * short:
            size = round(np.sqrt(enough * short))
    return pd.Series(tried, name="power").rename_axis("subjects").sort_index()
