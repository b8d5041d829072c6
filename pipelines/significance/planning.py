"""The power of `modifier_test` in a trial that has no data yet, by simulation."""

import numpy as np
import pandas as pd

from ressm_features._utils.parameters import check_count

from .modifier import modifier_test

SMALLEST, LARGEST = 20, 2000  # subjects
_N_PERMUTATIONS = 199
_N_FACTORS = 8  # half of every simulated feature's variance comes from this many common factors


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
    counts = {"n_features": n_features, "n_trials": n_trials}
    for name, count in counts.items():
        check_count(name, count, 1)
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
