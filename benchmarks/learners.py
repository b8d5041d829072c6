"""The tests and intervals of the effect learners on their own, in simulated trials.

Each trial has 150 subjects and 20 features, of which five are prognostic. One of those measures a
planted modifier exactly. The intervals are for the effects of 100 new patients.
"""

from typing import Any

import numpy as np

from ressm_pipelines import CausalForest, EffectRidge, heterogeneity_test, modifier_test

from .common import make_parser, repeat, show_rates
from .trials import PLAIN, draw_trial

N_SUBJECTS, N_NEW = 150, 100
BASE = {"subjects": N_SUBJECTS + N_NEW, "width": 20, "prognostic": True}
#: The allocation, and the SD of the modifier.
CASES = [(arms, size) for size in (0, 1) for arms in ("2:1", "three arms", "four arms")]


def study(seed: int, allocation: str, modifier: float) -> dict[str, Any]:
    """Say which tests reject, and give the share of the patients whose interval covers."""
    settings = PLAIN | BASE | {"allocation": allocation, "constant": True, "marker": True}
    rng = np.random.default_rng([seed, CASES.index((allocation, modifier)), 4])
    table, arguments, _ = draw_trial(settings, modifier, 1, rng)
    X, new = np.split(table[arguments["feature_sets"]["X"]].to_numpy(), [N_SUBJECTS])
    y, truth = table[["y", "arm"]].to_numpy()[:N_SUBJECTS], table["effect"].to_numpy()[N_SUBJECTS:]
    tests = {
        "modifier_test": modifier_test(X, y, n_permutations=199, random_state=seed),
        "ridge's test": heterogeneity_test(EffectRidge(), X, y, random_state=seed),
    }
    low, high = EffectRidge(random_state=seed).fit(X, y).predict_interval(new)
    found = {"patients covered": np.mean((truth >= low.T) & (truth <= high.T))}
    if allocation == "2:1":
        forest = CausalForest(n_estimators=100, random_state=seed)
        tests["forest's test"] = heterogeneity_test(forest, X, y, random_state=seed)
        error = abs(forest.fit(X, y).average_effect_ - 0.4)
        found["forest's average covered"] = error <= 1.96 * forest.average_effect_se_
    return {name: test.p_value <= 0.05 for name, test in tests.items()} | found


if __name__ == "__main__":
    args = make_parser(__doc__, 400).parse_args()
    seeds = {0: range(args.trials), 1: range(max(args.trials // 4, 1))}
    cases = {case: repeat(study, seeds[case[1]], *case, n_jobs=args.n_jobs) for case in CASES}
    show_rates("By allocation and the modifier's SD", cases)
