"""Whether an effect of the size that a verdict calls detectable is found in 80% of studies.

Each simulated study without an effect gives that size. A new outcome is then drawn, with an effect
of that size planted along one column.
"""

import numpy as np
import pandas as pd

from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.study.study import Roles, read_study

from .common import make_parser, rate_with_error, show
from .false_claims import simulated_sets


def found(question: str, n: int, seed: int) -> bool:
    """Say whether one study finds the effect."""
    rng = np.random.default_rng([seed, n])
    features, arm = simulated_sets(n, rng)["narrow"], rng.permutation(n) % 2

    def test(signal: np.ndarray | float) -> pd.Series:
        table = pd.DataFrame({"y": signal + rng.normal(size=n), "arm": arm, "eeg": 0})
        study, _ = read_study(table, Roles(["y"], "arm", [], ["eeg"], None, []), None, True)
        tests, _ = run_tests(study, {"set": {"eeg": features}}, {"set": 1.0}, None, 399, seed)
        return tests.set_index("question").loc[question]

    while np.isnan(size := test(0)["detectable"]):  # a false claim gives none
        pass
    column = features.iloc[:, rng.integers(features.shape[1])].to_numpy()
    slope = size * (arm - 0.5) if question == "effect" else size / np.sqrt(1 - size**2)
    return test(slope * (column - column.mean()) / column.std())["p_adjusted"] < 0.05


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--studies", type=int, default=200)
    seeds = range(parser.parse_args().studies)
    rates = {
        question: {n: rate_with_error([found(question, n, s) for s in seeds]) for n in (74, 128)}
        for question in ("prognosis", "effect")
    }
    show("Power at the detectable effect, by number of subjects", pd.DataFrame(rates))
