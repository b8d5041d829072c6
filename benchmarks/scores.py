"""Coverage of the intervals of ``compare``, and the winners that it names, by number of repeats.

Each simulated study has three feature sets: two halves of 20 informative features, and noise. The
truth is what the folds' own models achieve in 5,000 new subjects. A study is run once, with the
most repeats, and then read again with fewer.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score, roc_auc_score

from ressm_pipelines import (
    BlockRidge,
    BlockRidgeClassifier,
    Comparison,
    EffectRidge,
    PolicyTree,
    compare,
)

from .common import make_parser, repeat, show, with_error
from .trials import PLAIN, draw_trial

N_NEW, N_SPLITS = 5000, 5
BUILT_IN = ["ridge", "effect_ridge", "causal_forest", "policy_tree"]
SETS = {
    "even": [f"x{k}" for k in range(0, 20, 2)],
    "odd": [f"x{k}" for k in range(1, 20, 2)],
    "noise": [f"noise{k}" for k in range(10)],
}


class Kept:
    """Makes a learner leave each fit in `fits`, by its class, its last column and its rows."""

    fits: ClassVar[dict[tuple, tuple[Any, pd.DataFrame]]] = {}

    def fit(self, X: pd.DataFrame, y: Any, groups: Any = None) -> Self:
        """Fit as usual."""
        self.fits[type(self), max(X.columns), *X.index] = super().fit(X, y, groups), X
        return self


class KeptRidge(Kept, BlockRidge):
    """`BlockRidge`, kept."""


class KeptClassifier(Kept, BlockRidgeClassifier):
    """`BlockRidgeClassifier`, kept."""


class KeptEffects(Kept, EffectRidge):
    """`EffectRidge`, kept."""


class KeptTree(Kept, PolicyTree):
    """`PolicyTree`, kept."""


TREE = KeptTree(choose_depth=True)
#: The settings of the study, its learners and its feature sets.
DESIGNS = {
    "binary": ({"outcome": "binary", "allocation": "none"}, {"c": KeptClassifier()}, [*SETS]),
    "trial": ({}, {"r": KeptRidge(), "e": KeptEffects()}, [*SETS]),
    "three arms": ({"allocation": "three arms"}, {"e": KeptEffects(), "t": TREE}, ["odd"]),
}


def predicted(
    learner: Any, name: str, fold: pd.Series, old: pd.DataFrame, new: pd.DataFrame
) -> Any:
    """Let each of one repeat's models predict a fifth of the new subjects."""
    parts = []
    for k, rows in enumerate(np.split(np.arange(N_NEW), N_SPLITS)):
        model, X = Kept.fits[type(learner), max(SETS[name]), *fold.index[fold != k]]
        raw = old[X.columns].to_numpy()[X.index]  # which compare standardised to give X
        values = (new[X.columns].to_numpy()[rows] - raw.mean(axis=0)) / raw.std(axis=0)
        values = pd.DataFrame(values, columns=X.columns)
        is_binary = isinstance(model, KeptClassifier)
        parts.append(model.predict_proba(values)[:, 1] if is_binary else model.predict(values))
    return np.array(parts)


def true_scores(model: str, guess: np.ndarray, new: pd.DataFrame) -> dict[str, float]:
    """Score predictions, as (fold, subject), against the new subjects' outcomes and effects."""
    y, effect = (new[name].to_numpy().reshape(N_SPLITS, -1) for name in ("y", "effect"))
    if model == "r":
        return {"r2": r2_score(y.ravel(), guess.ravel())}
    if model == "c":
        fit = LogisticRegression(C=np.inf).fit(logit(guess).reshape(-1, 1), y.ravel())
        return {
            "auc": roc_auc_score(y.T, guess.T),
            "brier": np.mean((guess - y) ** 2),
            "calibration_slope": fit.coef_.item(),
            "net_benefit": np.mean((guess >= 0.5) * (2 * y - 1)),
        }
    treated = np.atleast_3d(guess).max(axis=2) > 0
    gain = -np.mean(effect * ~treated)
    found = {"policy_value": new.eval("untreated + effect").mean() + gain, "gain": gain}
    if model == "t" or guess.ndim > 2:
        return found
    rank = (guess.argsort().argsort() + 0.5) / guess.shape[1]
    spread = guess.std(axis=1, keepdims=True)
    standard = (guess - guess.mean(axis=1, keepdims=True)) / spread
    return found | {
        "dr_loss": np.mean((guess - effect) ** 2),  # but for a constant, which differences lack
        "qini": np.mean((rank - 0.5) * effect),
        "autoc": np.mean((-np.log1p(-rank) - 1) * effect),
        "most benefit": effect[rank > 2 / 3].mean(),
        "most - least": effect[rank > 2 / 3].mean() - effect[rank < 1 / 3].mean(),
        "slope": np.mean(standard * effect) / spread.mean(),
    }


def intervals(result: Comparison) -> Iterator[tuple[str, str, str, float, float]]:
    """Yield the model, the statistic, the feature set and the limits of each interval."""
    gains, risks = result.policy_values(), result.probabilities(model="c")
    gains = gains[gains["rule"].str.endswith(("- treat everyone", "- always 1"))]
    tables = [
        result.intervals().query("metric != 'dr_loss'"),
        gains.assign(model=[rule[0] for rule in gains["rule"]], metric="gain"),
        result.gates().rename(columns={"group": "metric"}),
        result.calibration().assign(metric="slope"),
        risks[risks["threshold"].fillna(0.5) == 0.5].assign(model="c"),
    ]
    for table in tables:
        rows = table[["model", "metric", "features", "low", "high"]].dropna()
        yield from rows.itertuples(index=False)


def judge(result: Comparison, truth: dict[tuple[str, str, str], float]) -> dict[Any, Any]:
    """Say which intervals hold the truth, and which winners are named."""
    found: dict[Any, Any] = {
        (f"{model}: {metric}", name): low <= truth[model, metric, name] <= high
        for model, metric, name, low, high in intervals(result)
        if (model, metric, name) in truth and name != "even"  # which is like "odd"
    }
    pairs = result.differences()
    for row in pairs.query("metric != 'transformed_rmse'").itertuples():
        first, second = (truth[row.model, row.metric, k] for k in (row.features, row.baseline))
        if "odd" in (row.features, row.baseline):
            kind = "odd - noise" if row.features == "noise" else "odd - even"
            found[f"{row.model}: {row.metric}", kind] = row.low <= first - second <= row.high
    winners = pairs.dropna(subset="better")
    return found | {
        ("a winner", "odd - noise"): len(winners.query("features == 'noise' and better == 'odd'"))
        > 0,
        ("a winner", "odd - even"): (winners["features"] == "odd").any(),
        ("a winner", "noise"): (winners["better"] == "noise").any(),
    }


def widths(result: Comparison) -> np.ndarray:
    """Return the widths of the intervals of the scores and of their differences."""
    return np.hstack([t["high"] - t["low"] for t in (result.intervals(), result.differences())])


def study(seed: int, design: str, n: int, repeats: list[int]) -> dict[Any, Any]:
    """Run one comparison, and judge it with each number of repeats."""
    rng, (settings, learners, sets) = np.random.default_rng([seed, 3]), DESIGNS[design]
    settings = PLAIN | {"subjects": n + N_NEW, "width": 20, "prognostic": 1.5} | settings
    table, arguments, _ = draw_trial(settings, 0 if design == "binary" else 1.5, 1, rng)
    table[SETS["noise"]] = rng.normal(size=(len(table), 10))
    old, new = table[:n], table[n:]
    Kept.fits.clear()
    result = compare(
        old, "y", arguments["treatment"], ["c0"], {name: SETS[name] for name in sets}, N_SPLITS,
        max(repeats), n_permutations=199, random_state=seed, higher_is_better=True, verbose=False,
        learners=dict.fromkeys(BUILT_IN) | learners,
    )  # fmt: skip
    truths = pd.DataFrame(
        {
            (model, metric, name): value
            for model, learner in learners.items()
            for name in sets
            for metric, value in true_scores(
                model, predicted(learner, name, fold, old, new), new
            ).items()
        }
        for _, fold in result.folds.items()
    )
    found = {}
    for count in repeats:
        fewer = {
            k: getattr(result, k).query(f"repeat < {count}") for k in ("scores", "predictions")
        }
        judged = judge(replace(result, **fewer), truths[:count].mean().to_dict())
        judged["mean width", "over that of the most repeats"] = np.nanmean(
            widths(replace(result, **fewer)) / widths(result)
        )
        found |= {(*key, count): value for key, value in judged.items()}
    return found


if __name__ == "__main__":
    parser = make_parser(__doc__, 200)
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS], choices=DESIGNS)
    parser.add_argument("--repeats", nargs="+", type=int, default=[1, 4, 10])
    parser.add_argument("--subjects", type=int, default=100)
    args = parser.parse_args()
    print("The models are c: the classifier, r: the ridge, e: EffectRidge, and t: the tree.")
    for name in args.designs:
        seeds = range(args.trials)
        rates = repeat(study, seeds, name, args.subjects, args.repeats, n_jobs=args.n_jobs)
        rates = rates.apply(with_error).set_axis(pd.MultiIndex.from_tuples(rates.columns))
        show(f"{name}: coverage and winners, by number of repeats", rates.unstack())
