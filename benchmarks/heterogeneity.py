"""Size and power of the heterogeneity test, and the forest's coverage, on simulated trials."""

import time

import numpy as np
import pandas as pd

from ressm_pipelines.treatment.forest import CausalForest
from ressm_pipelines.treatment.heterogeneity import heterogeneity_test

from .common import make_parser, show

AVERAGE_EFFECT = 0.5


def simulate(
    n: int, n_features: int, modifier: float, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X, y and the true effects. Column 0 modifies the effect; 1 and 2 are prognostic."""
    rng = np.random.default_rng(seed)
    X, treated = rng.normal(size=(n, n_features)), rng.integers(2, size=n)
    effect = AVERAGE_EFFECT + modifier * X[:, 0]
    outcome = X[:, 1] + np.abs(X[:, 2]) + (treated - 0.5) * effect + rng.normal(size=n)
    return X, np.column_stack([outcome, treated]), effect


def study_test(n: int, n_features: int, modifier: float, n_replicates: int) -> pd.Series:
    """Count rejections at 5%. The test is valid for any number of trees, so 100 will do."""
    rejections = 0
    for seed in range(n_replicates):
        X, y, _ = simulate(n, n_features, modifier, seed)
        result = heterogeneity_test(CausalForest(n_estimators=100), X, y, random_state=seed)
        rejections += result.p_value < 0.05
    return pd.Series({"rejections": rejections, "replicates": n_replicates})


def study_forest(n: int, n_features: int, modifier: float, n_replicates: int) -> pd.Series:
    """Measure the default forest's ranking, rule and average effect on new subjects."""
    rows = []
    for seed in range(n_replicates):
        X, y, effect = simulate(n + 200, n_features, modifier, seed)
        start = time.process_time()
        forest = CausalForest(random_state=seed).fit(X[:n], y[:n])
        seconds = time.process_time() - start
        cate = forest.predict(X[n:])
        error = abs(forest.average_effect_ - AVERAGE_EFFECT)
        effect = effect[n:]
        gain = np.mean(effect * (cate > 0)) - max(effect.mean(), 0)
        rows.append(
            {
                "column 0 ranked first": forest.feature_importances_.argmax() == 0,
                "rule beats both constant rules": gain > 1e-12,
                "average effect covered": error < 1.96 * forest.average_effect_se_,
                "CPU seconds a fit": seconds,
            }
        )
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--subjects", type=int, default=100)
    parser.add_argument("--features", type=int, default=50)
    parser.add_argument("--replicates", type=int, default=200, help="of the test's size")
    args = parser.parse_args()
    shape, few = (args.subjects, args.features), max(args.replicates // 10, 1)
    show("The test, with a constant effect", study_test(*shape, 0, args.replicates))
    show("The test, with an effect modifier", study_test(*shape, 2, few))
    forests = {"constant": study_forest(*shape, 0, few), "modifier": study_forest(*shape, 2, few)}
    show(f"The forest, over {few} trials", pd.DataFrame(forests))
