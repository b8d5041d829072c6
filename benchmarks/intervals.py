"""Coverage of a comparison's intervals, and how often it names a winner, in simulated studies.

The features are Gaussian and the learners linear, so every fitted model's true performance has a
closed form. For speed, the solvers of BlockRidge and EffectRidge are called directly.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ressm_pipelines import Comparison
from ressm_pipelines.comparison.learners import LEARNERS
from ressm_pipelines.design.blocks import split_blocks
from ressm_pipelines.design.columns import describe_columns
from ressm_pipelines.evaluation.held_out import HeldOut
from ressm_pipelines.evaluation.statistics import Statistic, gain
from ressm_pipelines.prediction.bayesian_ridge import fit_blocks
from ressm_pipelines.prediction.ridge import PENALTIES, _Problem
from ressm_pipelines.significance import questions
from ressm_pipelines.significance.resampling import permutations

from .common import show

N_SPLITS, EFFECT = 5, 0.3
WIDTHS = (3, 30)
#: The classes' distance, and the SD of each set's part of the outcome or of the effect.
SIGNAL = {"auc": 1.5, "r2": 0.7, "trial": 0.8}
#: For a standard normal effect: its mean in the top third, its AUTOC and its Qini coefficient.
TOP_THIRD, AUTOC, QINI = 1.0908, 0.9032, 0.2821

Fitted = tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]  # rows, X, intercepts, slopes


def simulate(
    kind: str, n: int, sizes: tuple[float, ...], widths: tuple[int, ...], repeats: int, seed: int
) -> list[Fitted]:
    """Draw a study whose signal is spread evenly over each set's columns, and cross-validate."""
    rng = np.random.default_rng([seed, n])
    half, sets = np.arange(n) % 2, [rng.normal(size=(n, width)) for width in widths]
    truths = [np.full(width, size / width**0.5) for size, width in zip(sizes, widths, strict=True)]
    signal = sum(X @ truth for X, truth in zip(sets, truths, strict=True))
    y = rng.normal(size=n) + (signal if kind == "r2" else (half - 0.5) * (EFFECT + signal))
    if kind == "auc":
        y, sets = 1.0 * half, [X + np.outer(half, t) for X, t in zip(sets, truths, strict=True)]
    splits = []
    for repeat in range(repeats):
        order = np.lexsort([rng.permutation(n), half * (kind != "r2")])
        splits += [(repeat, fold, order[fold::N_SPLITS]) for fold in range(N_SPLITS)]
    return [cross_validate(kind, X, y, half, splits) for X in sets]


def cross_validate(
    kind: str, X: np.ndarray, y: np.ndarray, arm: np.ndarray, splits: list[Any]
) -> Fitted:
    """Return the table of predictions, the features, and each fold's linear model."""
    parts, intercepts, slopes, columns = [], [], [], describe_columns(X)
    for repeat, fold, test in splits:
        train = np.delete(np.arange(len(y)), test)
        (block,) = split_blocks(X[train], columns)
        part = {"repeat": 0 * test + repeat, "fold": 0 * test + fold, "person": test}
        if kind == "trial":
            treated = arm[train, None] - 0.5
            free = np.column_stack([np.ones(len(train)), treated])
            level, average = np.linalg.lstsq(free, y[train])[0]
            residual = fit_blocks([block], y[train], free)[1] + treated[:, 0] * average
            coef = fit_blocks([block], residual, free, treated)[0][0].coef[:, 0]
            centre = np.linalg.lstsq(free, residual - treated[:, 0] * (block.values @ coef))[0][1]
            for code, name in enumerate(["reward_control", "reward_treated"]):
                mean = level + (code - 0.5) * average
                part[name] = mean + 2 * (arm[test] == code) * (y[test] - mean)
            part |= {"treatment": arm[test], "propensity": 0 * test + 0.5, "cost": 0 * test}
        else:
            centre, root = y[train].mean(), X.shape[1] ** 0.5
            members, no_sites = np.zeros(X.shape[1], int), np.empty((len(train), 0))
            problem = _Problem(block.values / root, y[train] - centre, members, no_sites)
            penalty, _ = problem.tune(PENALTIES, [np.arange(len(train))[:, None]])
            coef = problem.coefficients(penalty) / root
        slopes.append(coef / block.scales)
        intercepts.append(centre - X[train].mean(axis=0) @ slopes[-1])
        predicted = intercepts[-1] + X[test] @ slopes[-1]
        parts.append(part | {"observed": y[test], "ridge": predicted, "cate": predicted})
    table = pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})
    return table, X, np.array(intercepts), np.array(slopes)


def measure(kind: str, size: float, fitted: Fitted) -> dict[str, tuple[Statistic, float]]:
    """Give each statistic of one set, and the true value for its fold models."""
    table, X, a, b = fitted
    rows, truth = HeldOut(table, [0, 1], True), np.full(X.shape[1], size / X.shape[1] ** 0.5)
    norm = np.linalg.norm(b, axis=1)
    along, error = b @ truth / norm, np.sum((b - truth) ** 2, axis=1) + size**2
    if kind == "auc":
        return {"auc": (rows.auc(rows["ridge"]).statistic, ndtr(along / 2**0.5).mean())}
    if kind == "r2":
        return {
            "r2": (
                rows.r2(rows["ridge"]).statistic,
                1 - np.mean(a**2 + error + 1) / (1 + 2 * size**2),
            )
        }
    cate, z, spread = rows["cate"], a / norm, along.mean()
    value = np.mean(EFFECT * (ndtr(z) - 0.5) + along * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    policy = rows.policy_value(rows.rule(cate)).statistic
    loss = rows.dr_loss(cate).statistic - rows.dr_loss(0 * cate).statistic
    least, most = rows.group_effect(cate, 0, 1 / 3), rows.group_effect(cate, 2 / 3, 1)
    return {
        "policy value": (policy, value),
        "policy - everyone": (gain(policy, rows.policy_value(1).statistic, 2), value - EFFECT / 2),
        "loss - no effect": (loss, np.mean((a - EFFECT) ** 2 + error) - EFFECT**2 - 2 * size**2),
        "GATES, top third": (most, EFFECT + TOP_THIRD * spread),
        "GATES, most - least": (most - least, 2 * TOP_THIRD * spread),
        "TOC at a third": (most - rows.group_effect(cate, 0, 1), TOP_THIRD * spread),
        "slope": (rows.slope(cate), along.sum() / norm.sum()),
        "autoc": (rows.rate(cate, "autoc").statistic, AUTOC * spread),
        "qini": (rows.rate(cate, "qini").statistic, QINI * spread),
    }


def intervals(kind: str, size: float, study: list[Fitted]) -> Iterator[tuple[Any, ...]]:
    """Yield ``statistic, set, low, high, truth`` for both sets, and for their differences."""
    narrow, wide = (measure(kind, size, fitted) for fitted in study)
    for name in narrow:
        found = {"3 columns": narrow[name], "30 columns": wide[name]}
        for label, (statistic, truth) in found.items():
            estimate = statistic.estimate(proportion=name == "auc")
            yield name, label, estimate.low, estimate.high, truth
        if name in ("auc", "r2", "policy value", "loss - no effect"):
            estimate = (wide[name][0] - narrow[name][0]).estimate()
            yield name, "difference", estimate.low, estimate.high, wide[name][1] - narrow[name][1]


def coverage(kind: str, n_null: int, n_signal: int, repeats: int) -> None:
    """Print how often the intervals hold the fold models' performance, and its long-run mean."""
    rows = [
        ("signal" if size else "noise", n, *row)
        for (size, count), n in product([(0, n_null), (SIGNAL[kind], n_signal)], (36, 74, 128))
        for seed in range(count)
        for row in intervals(kind, size, simulate(kind, n, (size, size), WIDTHS, repeats, seed))
    ]
    keys = ["data", "n", "statistic", "set"]
    table = pd.DataFrame(rows, columns=[*keys, "low", "high", "fitted"])
    table["long run"] = table.groupby(keys)["fitted"].transform("mean")
    for target in ("fitted", "long run"):
        table["covered"] = 100.0 * table[target].between(table["low"], table["high"])
        cells = table.groupby(keys)["covered"].agg(lambda x: f"{x.mean():.1f} ({x.sem():.1f})")
        show(f"Coverage of the {target} value, % (Monte Carlo SE)", cells.unstack(["data", "n"]))


def winner(study: list[Fitted], seed: int) -> tuple[Any, float]:
    """Return the set that a Comparison names, if any, and the gap in held-out AUC."""
    n, rng = len(study[0][1]), np.random.default_rng(seed)
    persons, keys = (
        np.arange(n),
        {"outcome": "y", "question": "prognosis", "metric": "auc", "model": "ridge"},
    )
    orders = permutations(persons, 0 * persons, 199, rng)
    sample = questions.Sample(persons % 2.0, np.full((n, 1), n**-0.5), persons, orders, None)
    asked = [
        questions.prognosis(sample, split_blocks(X, describe_columns(X))) for _, X, *_ in study
    ]
    statistics = np.array([question.association.statistics for question in asked])
    adjusted, _ = questions.adjusted_p_values(statistics, np.ones(2))
    aucs = [
        HeldOut(rows, [], True).auc(rows["ridge"].to_numpy()).statistic.value for rows, *_ in study
    ]
    table = pd.DataFrame({"features": ["a", "b"], "p_adjusted": adjusted, "value": aucs} | keys)
    predictions = pd.concat(
        s[0].assign(features=k, **keys) for k, s in zip("ab", study, strict=True)
    )
    outcomes, unused = pd.DataFrame({"higher_is_better": [True]}, ["y"]), pd.DataFrame()
    result = Comparison(
        table, predictions, unused, outcomes, unused, {}, unused, unused, unused,
        {"control": None, "treated": None, "feature_sets": {"a": "", "b": ""}}, {}, tests=table,
        learners=LEARNERS,
    )  # fmt: skip
    return result.differences()["better"].iloc[0], aucs[0] - aucs[1]


def winners(count: int, repeats: int, distance: float) -> None:
    """Print how often either of two sets of 20 columns is named, with 74 subjects."""
    rows = {}
    for label, second in (("equally informative", distance), ("one is noise", 0)):
        names, gaps = zip(
            *(
                winner(simulate("auc", 74, (distance, second), (20, 20), repeats, seed), seed)
                for seed in range(count)
            ),
            strict=True,
        )
        named = pd.Series(names).isin(["a", "b"] if second else ["a"])
        rows[label] = {"AUC gap": np.mean(gaps), "named": named.mean(), "MC SE": named.sem()}
    show("A winner is named", pd.DataFrame(rows).T)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=[*SIGNAL, "winners"])
    parser.add_argument("--n-null", type=int, default=400, help="studies of noise, for each size")
    parser.add_argument("--n-signal", type=int, default=200, help="studies with a signal")
    parser.add_argument("--n-repeats", type=int, default=3)
    parser.add_argument("--distance", type=float, default=SIGNAL["auc"], help="for the winners")
    args = parser.parse_args()
    for part in args.parts:
        if part == "winners":
            winners(args.n_null, args.n_repeats, args.distance)
        else:
            coverage(part, args.n_null, args.n_signal, args.n_repeats)
