"""False claims and power for a modifier, in simulated trials with repeats, clusters or gaps.

There are 20 features. Half of them measure one factor, which predicts the outcome. The modifier is
one of the others. Designs share their seeds, so each can be compared with the complete trial.
"""

import warnings

import numpy as np
import pandas as pd

from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.study.study import Roles, read_study

from .common import make_parser, rate_with_error, show

N_SUBJECTS, N_CLUSTERS, N_PERMUTATIONS = 120, 16, 199
DESIGNS = (
    "complete",
    "one repeated recording",
    "one to three recordings",
    "equal clusters",
    "unequal clusters",
    "secondary outcomes",
    "secondary outcomes with gaps",
    "five covariates",
    "five covariates with gaps",
    "five mirrored covariates with gaps",
)


def effect_is_claimed(design: str, modifier: float, seed: int) -> bool:
    """Say whether the features are claimed to modify the effect on the primary outcome."""
    n, rng = N_SUBJECTS, np.random.default_rng([seed, 2])
    (factor, age, noise), X = rng.normal(size=(3, n)), rng.normal(size=(n, 20))
    others, arm, person = rng.normal(size=(n, 4)), rng.permutation(n) % 2, np.arange(n)
    X[:, :10] += (factor + age)[:, None]
    if "mirrored" in design:
        X[:, :4] += others
    if "clusters" in design:
        sizes = rng.lognormal(0, 0.6 * ("unequal" in design), N_CLUSTERS)
        person = np.searchsorted(sizes.cumsum() / sizes.sum(), (person + 0.5) / n)
        arm = (rng.permutation(N_CLUSTERS) % 2)[person]
        X += 0.5 * rng.normal(size=(N_CLUSTERS, 20))[person]
        noise = noise + 0.4 * rng.normal(size=N_CLUSTERS)[person]
    y = factor + age + others.mean(axis=1) + (arm - 0.5) * (0.5 + modifier * X[:, 19]) + noise
    table = pd.DataFrame({"y": y, "arm": arm, "person": person, "eeg": 0, "age": age})
    outcomes, covariates = ["y"], ["age"]
    if "secondary" in design:
        outcomes += ["y2", "y3", "y4"]
        table[outcomes[1:]] = y[:, None] + rng.normal(size=(n, 3))
    if "covariates" in design:
        covariates += ["a", "b", "c", "d"]
        table[covariates[1:]] = others
    if "gaps" in design:
        for name in outcomes[1:] or covariates:
            table[name] = table[name].mask(rng.random(n) < 0.2)
    rows = np.r_[0, np.arange(n)] if "repeated" in design else np.arange(n)
    if "three recordings" in design:
        rows = np.repeat(rows, rng.integers(1, 4, n))
    features = pd.DataFrame(X[rows] + ("recording" in design) * rng.normal(size=X[rows].shape) / 5)
    roles = Roles(outcomes, "arm", covariates, ["eeg"], "person", [])
    study, _ = read_study(table.iloc[rows].reset_index(drop=True), roles, None, True)
    tests, _ = run_tests(
        study, {"X": {"eeg": features}}, {"X": 1.0}, None, N_PERMUTATIONS, seed,
        with_detectable=False,
    )  # fmt: skip
    return bool(tests.set_index(["outcome", "question"])["p_adjusted"]["y", "effect"] <= 0.05)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--studies", type=int, default=400, help="half as many for the power")
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS, metavar="DESIGN")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = {"false claims": (0.0, args.studies), "power": (1.0, args.studies // 2)}
    rates = {
        name: {
            design: rate_with_error([effect_is_claimed(design, size, s) for s in range(count)])
            for design in args.designs
        }
        for name, (size, count) in cases.items()
        if count
    }
    show("The effect is claimed to vary with the features", pd.DataFrame(rates))
