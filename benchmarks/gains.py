"""Coverage of the interval of a rule's gain, and how often a real gain is found, in `compare`.

Each simulated trial has prognostic features. The true gain over treating everyone is that of the
folds' own models, in 5,000 new subjects. The design "random" draws the size, the allocation, the
average effect, the prognosis and the modifier anew for each trial.
"""

import argparse
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd

from ressm_pipelines import EffectRidge, PolicyTree, compare
from ressm_pipelines.design.columns import describe_columns

from .common import rate_with_error, show

#: Subjects, the share treated, and the sizes of the average effect, prognosis and modifier.
DESIGNS = {"no modifier": (128, 0.5, 0.3, 1.5, 0.0), "modifier": (128, 0.5, 0.3, 1.5, 1.5)}
FEATURES = [f"x{number}" for number in range(20)]
FITTED: list[tuple[Any, list[Any]]] = []


class Kept:
    """Makes a learner leave each of its fits, with its columns, in `FITTED`."""

    def fit(self, X: pd.DataFrame, y: Any, groups: Any = None) -> Self:
        """Fit as usual."""
        FITTED.append((super().fit(X, y, groups), describe_columns(X)))
        return self


class KeptRidge(Kept, EffectRidge):
    """`EffectRidge`, kept."""


class KeptTree(Kept, PolicyTree):
    """`PolicyTree`, kept."""


def subjects(n: int, design: tuple[float, ...], rng: np.random.Generator) -> pd.DataFrame:
    """Draw subjects, ten of whose features measure the prognosis, and ten the modifier."""
    _, share, average, prognosis, modifier = design
    z, (age, noise) = rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    table = pd.DataFrame(
        0.8 * z.repeat(10, axis=1) + 0.6 * rng.normal(size=(n, 20)), None, FEATURES
    )
    effect, arm = average + modifier * z[:, 1], 1 * (rng.permutation(n) < share * n)
    y = 0.5 * age + prognosis * z[:, 0] + (arm - 0.5) * effect + noise
    return table.assign(age=age, arm=arm, y=y, effect=effect)


def true_gain(model: Any, columns: list[Any], new: pd.DataFrame) -> float:
    """Return a fitted rule's gain over treating everyone."""
    names, _, centres, scales, *_ = map(list, zip(*columns, strict=True))
    X = pd.DataFrame((new[names].to_numpy() - centres) / scales, columns=names)
    return float(np.mean(-new["effect"] * (model.predict(X) <= 0)))


def trial(name: str, seed: int, n_repeats: int, rule: str) -> dict[str, bool]:
    """Run one comparison, and judge the rule's interval."""
    rng = np.random.default_rng([seed, len(name)])
    design = DESIGNS.get(name) or (
        int(rng.integers(60, 200)), rng.choice([0.5, 0.67]), rng.uniform(-0.3, 0.8),
        rng.uniform(0, 2), rng.choice([0, rng.uniform(0, 2)]),
    )  # fmt: skip
    learners = dict.fromkeys(["causal_forest", "policy_tree", "effect_ridge"])
    learners["own"] = KeptTree(choose_depth=True) if rule == "tree" else KeptRidge()
    FITTED.clear()
    result = compare(
        subjects(design[0], design, rng), "y", "arm", ["age"], {"x": FEATURES},
        learners=learners, n_repeats=n_repeats, n_permutations=19, random_state=seed,
        higher_is_better=True,
    )  # fmt: skip
    new = subjects(5000, design, rng)
    truth = np.mean([true_gain(*fit, new) for fit in FITTED[:-1]])  # the last is to the full sample
    gain = result.policy_values().set_index("rule").loc["own policy - treat everyone"]
    return {"covered": gain["low"] <= truth <= gain["high"], "found": gain["low"] > 0}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-studies", type=int, default=200)
    parser.add_argument("--n-repeats", type=int, default=2)
    parser.add_argument("--rule", choices=["ridge", "tree"], default="ridge")
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS, "random"])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.designs:
        rows = [trial(name, seed, args.n_repeats, args.rule) for seed in range(args.n_studies)]
        show(f"{name}, percent (Monte Carlo SE)", pd.DataFrame(rows).agg(rate_with_error))
