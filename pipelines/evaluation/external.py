"""The scores of fixed predictions in another study, which is scored as a single held-out fold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.blocks import Array
from .held_out import METRICS, HeldOut
from .statistics import Statistic

#: A value, and the limits of its interval.
Interval = tuple[float, float, float]


class Trial(NamedTuple):
    """The arms that subjects received, and what the predictor says of them."""

    arms: list[Any]
    received: Array  # positions in `arms`, as are `best` and `chosen`
    effects: Array  # (subject, arm)
    best: Array  # of the treated arms
    chosen: Array
    sign: int  # 1 if a higher outcome is better
    cost: float
    strata: Array | None = None  # numbered from zero, if the arms' shares differ between them


def outcome_metrics(
    observed: Array,
    predicted: Array,
    persons: Array,
    binary: bool,
    thresholds: Sequence[float],
    level: float,
) -> dict[str, Interval]:
    """Score the predictions of an outcome, which are probabilities if it is binary."""
    rows, errors = _fold(persons, observed=observed, probability=predicted), predicted - observed
    mean_error = _interval(_mean(errors, persons), level)
    if binary:
        scores = rows.probability_scores(thresholds=thresholds)
        brier, calibration, *benefits = (_interval(each, level) for *_, each in scores)
        return {
            "auc": _interval(rows.auc(predicted).statistic, level, "auc"),
            "brier": (brier[0], max(brier[1], 0.0), brier[2]),
            "calibration_slope": calibration,
            "mean_error": mean_error,
            **{f"net_benefit_{p:g}": own for p, own in zip(thresholds, benefits, strict=True)},
        }
    # Squared errors are skewed, so their mean has its interval on the log scale.
    mse, rmse = float(np.mean(errors**2)), np.zeros(3)
    if mse:
        ratios = _interval(_mean(errors**2 / mse, persons), level)
        rmse = np.sqrt(mse * np.exp(np.array(ratios) - 1))
    slope = _fold(persons, reward_control=0.0, reward_treated=observed).slope(predicted)
    return {
        "r2": _interval(rows.r2(predicted).statistic, level, "r2"),
        "rmse": (rmse[0], rmse[1], rmse[2]),
        "calibration_slope": _interval(slope, level),
        "mean_error": mean_error,
    }


def trial_metrics(
    observed: Array, predicted: Array, persons: Array, trial: Trial, level: float
) -> dict[str, Interval]:
    """Score the effects and the rule by doubly robust scores, for randomised arms.

    The outcome model is the locked predictor, moved by each arm's mean error. Another site's
    higher or lower outcomes then add no noise, and neither does the estimation of the arms' shares.
    Both are taken within any strata.
    """
    everybody = np.arange(len(observed))
    received = np.eye(len(trial.arms))[trial.received]
    strata = np.zeros(len(observed), dtype=int) if trial.strata is None else trial.strata
    members = np.eye(strata.max() + 1)[strata]
    counts = (members.T @ received)[strata]
    expected = predicted[:, None] + trial.effects - trial.effects.mean(axis=1, keepdims=True)
    expected += (members.T @ (received * (observed[:, None] - expected)))[strata] / counts
    shares = counts / counts.sum(axis=1, keepdims=True)
    rewards = expected + received * (observed[:, None] - expected) / shares

    def value(given: Any) -> tuple[HeldOut, Statistic]:
        """Contrast one arm for each subject with the control, and score giving that arm."""
        columns = {"reward_control": rewards[:, 0], "reward_treated": rewards[everybody, given]}
        rows = _fold(persons, trial.sign > 0, cost=trial.cost * (given > 0), **columns)
        return rows, rows.policy_value(1).statistic

    of_rule = value(trial.chosen)[1]
    found = {"policy_value": _interval(of_rule, level)}
    for code, arm in enumerate(trial.arms):
        gain = of_rule - value(code)[1] if trial.sign > 0 else value(code)[1] - of_rule
        is_the_rule = (trial.chosen == code).all()
        found[f"gain_over_{arm}"] = (0.0, 0.0, 0.0) if is_the_rule else _interval(gain, level)
    rows, cate = value(trial.best)[0], trial.effects[everybody, trial.best]
    # Not the AUTOC, whose interval is too narrow in small studies: it rests on a few people.
    found["qini"] = _interval(rows.rate(cate, "qini").statistic, level)
    return found | {"effect_slope": _interval(rows.slope(cate), level)}


def _fold(persons: Array, higher_is_better: bool = True, **columns: Any) -> HeldOut:
    table = pd.DataFrame({"person": persons, "repeat": 0, "fold": 0, **columns})
    return HeldOut(table, [0, 1], higher_is_better)


def _mean(values: Array, persons: Array) -> Statistic:
    influence = np.bincount(persons, values - values.mean()) / len(values)
    return Statistic(float(values.mean()), influence)


def _interval(statistic: Statistic, level: float, metric: str = "") -> Interval:
    """Give the interval for people on whom no model was trained."""
    statistic = replace(statistic, trained=False)
    found = METRICS[metric].interval(statistic, level) if metric else statistic.estimate(level)
    return found.mean, found.low, found.high
