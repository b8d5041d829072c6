"""The metrics of held-out predictions: how each is computed and read, and its trivial answer."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ..design.blocks import Array
from ..design.targets import arm_codes, as_columns, best_arms
from ..scores import rate_terms, squared_errors, transformed_outcomes
from .statistics import IntervalEstimate, Statistic

#: The probabilities of the outcome above which one would act, for net benefit.
THRESHOLDS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)

_EDGE = 1e-6  # keeps log odds finite


def brier(observed: Array, probability: Array) -> tuple[float, Array]:
    """Return the mean squared error of the probabilities."""
    return _mean((observed - probability) ** 2)


def net_benefit(observed: Array, probability: Array, threshold: float = 0.5) -> tuple[float, Array]:
    """Return the true positives per subject, less the false ones at the threshold's odds."""
    worth = observed - (1 - observed) * threshold / (1 - threshold)
    return _mean((probability >= threshold) * worth)


def calibration_slope(observed: Array, probability: Array) -> tuple[float, Array]:
    """Return the logistic slope of the outcome on the predicted log odds, which should be 1.

    It is NaN if the probabilities do not vary, or separate the classes.
    """
    log_odds = logit(np.clip(probability, _EDGE, 1 - _EDGE))
    ones, zeros = log_odds[observed == 1], log_odds[observed == 0]
    if not (ones.size and zeros.size and ones.min() < zeros.max() and zeros.min() < ones.max()):
        return np.nan, np.full(len(observed), np.nan)
    X = np.column_stack([np.ones(len(observed)), (log_odds - log_odds.mean()) / log_odds.std()])
    coef = np.zeros(2)
    for _ in range(50):  # Newton's method
        fitted = expit(X @ coef)
        information = (X.T * fitted * (1 - fitted)) @ X
        influence = np.linalg.solve(information, X.T * (observed - fitted))
        coef += influence.sum(axis=1)
    return float(coef[1] / log_odds.std()), influence[1] / log_odds.std()


def _mean(values: Array) -> tuple[float, Array]:
    """Return a mean and each row's influence on it, as the three measures above do."""
    return float(values.mean()), (values - values.mean()) / len(values)


_FLOOR = 2.0  # people's worth of error that remains however small the influences are


def arm_columns(name: str, arms: Sequence[Any]) -> list[str]:
    """Name a column of the predictions for each arm after the control, such as ``cate[drug]``."""
    return [f"{name}[{arm}]" for arm in arms[1:]] if len(arms) > 2 else [name]


def arm_table(rows: Sequence[Any], columns: Sequence[str], arms: Sequence[Any]) -> pd.DataFrame:
    """Tabulate ``outcome, features, arm`` and `columns`; the arm only if there is a choice."""
    table = pd.DataFrame(rows, columns=["outcome", "features", "arm", *columns])
    return table if len(arms) > 2 else table.drop(columns="arm")


class Score(NamedTuple):
    """A metric in each fold, and the mean of those."""

    by_fold: Array
    statistic: Statistic


class HeldOut:
    """All repeats and folds of one outcome and feature set.

    Parameters
    ----------
    table : DataFrame
        Their rows of `Comparison.predictions`.
    arms : sequence
        The labels of the arms, the control first.
    higher_is_better : bool
    """

    def __init__(self, table: pd.DataFrame, arms: Sequence[Any], higher_is_better: bool) -> None:
        self.table, self.arms, self.sign = table, np.asarray(arms), 1 if higher_is_better else -1
        self._labels = list(arms)
        self.person = pd.factorize(table["person"])[0]
        self.n = int(self.person.max()) + 1
        repeat, fold = table["repeat"].to_numpy(), table["fold"].to_numpy()
        _, self.first, self.fold, self.sizes = np.unique(
            repeat * (fold.max() + 1) + fold, True, True, True
        )

    def __getitem__(self, column: str) -> Array:
        """Give a column. With three or more arms, one of the treated arm has a last axis."""
        names = column if column in self.table else arm_columns(column, self._labels)
        return self.table[names].to_numpy(dtype=float)

    def pairs(self) -> Iterator[tuple[Any, "HeldOut"]]:
        """Yield each arm after the control, and all the rows with the effects of that arm alone."""
        for arm in self._labels[1:]:
            table = self.table.rename(
                columns={c: str(c).removesuffix(f"[{arm}]") for c in self.table}
            )
            yield arm, HeldOut(table, [self._labels[0], arm], self.sign > 0)

    def auc(self, predicted: Array) -> Score:
        """Score by AUC, with DeLong's placement values. A fold of one class has NaN."""
        positive = self["observed"] == 1
        cell = 2 * self.fold + positive
        counts = np.bincount(cell, minlength=2 * len(self.sizes))
        own, others = counts[cell], counts[cell ^ 1]
        in_fold, in_class = (np.mean(_ranks(predicted, by), 0) for by in (self.fold, cell))
        above = (in_fold - in_class) / np.maximum(others, 1)
        placement = np.where(positive, above, 1 - above)
        scored = (counts[::2] > 0) & (counts[1::2] > 0)
        by_fold = np.where(scored, self._fold_means(placement), np.nan)
        if not scored.any():
            return Score(by_fold, self._statistic(np.nan, placement * np.nan, np.nan))
        value = by_fold[scored].mean()
        influence = scored[self.fold] * (placement - value) / own / scored.sum()
        rarer = min(positive.mean(), 1 - positive.mean())
        return Score(by_fold, self._statistic(value, influence, 0.25 / rarer))

    def r2(self, predicted: Array) -> Score:
        """Score by R², with one variance for all folds, so that their mean is the pooled R²."""
        observed = self["observed"]
        errors, spread = (observed - predicted) ** 2, (observed - observed.mean()) ** 2
        by_fold = 1 - len(self.sizes) * np.bincount(self.fold, errors) / spread.sum()
        influence = ((1 - by_fold.mean()) * spread - errors) / spread.sum()
        return Score(by_fold, self._statistic(by_fold.mean(), influence, 1 - by_fold.mean()))

    def probability_scores(
        self, column: str = "probability", thresholds: Sequence[float] = THRESHOLDS
    ) -> Iterator[tuple[str, float, Statistic]]:
        """Yield ``metric, threshold, statistic`` for a binary outcome's probabilities."""
        observed, probability = self["observed"], self[column]
        slope = calibration_slope(observed, probability)
        yield "brier", np.nan, self._statistic(*brier(observed, probability), 0.25)
        yield "calibration_slope", np.nan, self._statistic(*slope, 0)
        for p in thresholds:
            found = net_benefit(observed, probability, p)
            yield "net_benefit", p, self._statistic(*found, max(p / (1 - p), 1))

    @cached_property
    def rewards(self) -> Array:
        """Each row's doubly robust outcome in each arm."""
        return np.column_stack([self["reward_control"], self["reward_treated"]])

    @cached_property
    def effects(self) -> Array:
        """Each row's doubly robust effect, in the shape of its predicted effect."""
        return (self["reward_treated"].T - self["reward_control"]).T

    @cached_property
    def _variance(self) -> float:
        return float(self.effects.var(axis=0).mean())

    def dr_loss(self, cate: Array) -> Score:
        """Score predicted effects against the doubly robust ones, on average over the arms."""
        return self._mean(squared_errors(self.effects, cate), self._variance)

    def transformed_rmse(self, cate: Array) -> Score:
        """Score predicted effects against the transformed outcome."""
        codes = arm_codes(self.table["treatment"], self.arms)
        p = as_columns(self["propensity"])
        propensities = np.column_stack([1 - p.sum(axis=1), p])
        transformed = transformed_outcomes(self["observed"], codes, propensities)
        errors = squared_errors(transformed, cate)
        by_fold, root = np.sqrt(self._fold_means(errors)), np.sqrt(errors.mean())
        influence = (errors - root**2) / (2 * root * len(errors))
        return Score(by_fold, self._statistic(by_fold.mean(), influence, root / 2))

    def rate(self, cate: Array, weighting: str) -> Score:
        """Score the ranking by predicted benefit within each fold, on average over the arms."""
        benefit = self.sign * (self.effects - self.effects.mean(axis=0))
        terms = np.empty(len(benefit))
        for rows in np.split(np.argsort(self.fold, kind="stable"), np.cumsum(self.sizes)[:-1]):
            terms[rows] = rate_terms(benefit[rows], self.sign * cate[rows], weighting)
        return self._mean(terms, benefit.std() / 2)

    def policy_value(self, chosen: Any) -> Score:
        """Score the arm that is chosen for each row, or for all, net of its cost."""
        net = self.rewards - self.sign * np.pad(as_columns(self["cost"]), [(0, 0), (1, 0)])
        return self._mean(net[np.arange(len(net)), chosen], np.sqrt(self._variance))

    def rule(self, cate: Array) -> np.ndarray:
        """Choose the arm whose predicted benefit most exceeds its cost, or else the control."""
        return best_arms(self.sign * cate - self["cost"])

    def group_effect(self, cate: Array, start: float, stop: float) -> Statistic:
        """Give the mean effect between two quantiles of each fold's predicted benefit.

        Rows that are tied, or lie on a boundary, count in part. This and `slope` take one of
        the `pairs`.
        """
        low, high = np.array(_ranks(self.sign * cate, self.fold)) / self.sizes[self.fold]
        share = (high.clip(start, stop) - low.clip(start, stop)) / (high - low)
        weights = share / self.sizes[self.fold]
        weights /= weights.sum()
        value = weights @ self.effects
        return self._statistic(value, weights * (self.effects - value), self.effects.std())

    def slope(self, cate: Array) -> Statistic:
        """Regress the effects on the predictions, centred in each fold. NaN if they never vary.

        The instrument is the prediction standardised in its fold. Least squares would rest on the
        few folds whose model is least shrunk, and its interval would be too narrow.
        """
        centred = cate - self._fold_means(cate)[self.fold]
        spread = np.sqrt(self._fold_means(centred**2))[self.fold]
        varies = spread > 1e-9 * self.effects.std()
        if not varies.any():
            return self._statistic(np.nan, centred * np.nan, np.nan)
        instrument = centred / np.where(varies, spread, np.inf)
        weights = instrument / (instrument @ centred)
        value = weights @ self.effects
        residuals = self.effects - self.effects.mean() - value * centred
        return self._statistic(value, weights * residuals, residuals.std() / spread.mean())

    def _mean(self, values: Array, scale: float) -> Score:
        by_fold = self._fold_means(values)
        influence = (values - by_fold.mean()) / self.sizes[self.fold] / len(by_fold)
        return Score(by_fold, self._statistic(by_fold.mean(), influence, scale))

    def _fold_means(self, values: Array) -> Array:
        return np.bincount(self.fold, values) / self.sizes

    def _statistic(self, value: float, influence: Array, scale: float) -> Statistic:
        """Sum the rows' influences by person. `scale` is a typical error of one person."""
        by_person = np.asarray(np.bincount(self.person, influence), dtype=float)
        return Statistic(float(value), by_person, _FLOOR * scale / self.n)


def split_predictions(
    predictions: pd.DataFrame, arms: Sequence[Any], higher_is_better: Any
) -> Iterator[tuple[Any, Any, HeldOut]]:
    """Yield each outcome, feature set and their rows. `higher_is_better` is by outcome."""
    for (outcome, name), rows in predictions.groupby(["outcome", "features"], sort=False):
        yield outcome, name, HeldOut(rows, arms, higher_is_better[outcome])


def _ranks(values: Array, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the values of the same group that are smaller than each, and those no larger."""
    keys = within * len(values) + np.unique(values, return_inverse=True)[1]
    ordered = np.sort(keys)
    start = ordered.searchsorted(within * len(values))
    return ordered.searchsorted(keys) - start, ordered.searchsorted(keys, "right") - start


class Reference(NamedTuple):
    """What is achieved without any feature. Where there are several `answers`, the best counts."""

    label: str
    answers: Callable[[HeldOut], list[Statistic]]

    def name(self, n_answers: int) -> str:
        """Give the label that suits so many answers."""
        return self.label.replace("better", "best") if n_answers > 2 else self.label


class Metric(NamedTuple):
    """One score. One with a `question` of the tests counts in the verdict; the others describe."""

    label: str
    meaning: str
    score: Callable[[HeldOut, Array], Score]  # of the rows, and of what a learner predicted
    reference: Reference
    higher_is_better: bool | None  # None: as for the outcome itself
    question: str | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def interval(self, statistic: Statistic, level: float) -> IntervalEstimate:
        """Give an interval that is cut off where the metric ends."""
        found = statistic.estimate(level, proportion=self.bounds == (0, 1))
        low, high = np.clip([found.low, found.high], *self.bounds)
        return found._replace(low=float(low), high=float(high))


# These are no lambdas, since a pickled `Comparison` holds its metrics.
def _exactly(value: float, rows: HeldOut) -> list[Statistic]:
    """Give a number that has no uncertainty."""
    return [Statistic(value, np.zeros(rows.n))]


def _average_effect(loss: Callable[..., Score], rows: HeldOut) -> list[Statistic]:
    """Score predicting, for each row, the average effect in its training rows."""
    return [loss(rows, rows["constant_cate"]).statistic]


def _each_arm(rows: HeldOut) -> list[Statistic]:
    return [rows.policy_value(arm).statistic for arm in range(len(rows.arms))]


def _chance(value: float) -> Reference:
    return Reference("chance", partial(_exactly, value))


def _constant(loss: Callable[..., Score]) -> Reference:
    return Reference("constant effect", partial(_average_effect, loss))


METRICS = {
    "auc": Metric(
        "AUC", "The area under the ROC curve. Higher is better, and chance is 0.5.",
        HeldOut.auc, _chance(0.5), True, "prognosis", (0, 1),
    ),
    "r2": Metric(
        "R²", "The share of the outcome's variance that is predicted. Chance is 0 or less.",
        HeldOut.r2, _chance(0), True, "prognosis", (-np.inf, 1),
    ),
    "transformed_rmse": Metric(
        "transformed-outcome RMSE",
        "The error of the predicted effects against the inverse-probability-weighted outcome, "
        "whose noise dominates it. Lower is better.",
        HeldOut.transformed_rmse, _constant(HeldOut.transformed_rmse), False, bounds=(0, np.inf),
    ),
    "dr_loss": Metric(
        "doubly robust loss",
        "The squared error of the predicted effects against doubly robust scores. Lower is better.",
        HeldOut.dr_loss, _constant(HeldOut.dr_loss), False, "effect", (0, np.inf),
    ),
    "autoc": Metric(
        "AUTOC",
        "The area under the targeting operator characteristic: how much more those who are ranked "
        "first benefit than the average subject. Chance is 0.",
        partial(HeldOut.rate, weighting="autoc"), _chance(0), True,
    ),
    "qini": Metric(
        "Qini coefficient", "As AUTOC, with more weight on treating many subjects. Chance is 0.",
        partial(HeldOut.rate, weighting="qini"), _chance(0), True,
    ),
    "policy_value": Metric(
        "policy value",
        "The mean outcome if every subject got the arm that the learner chooses, net of its cost.",
        HeldOut.policy_value, Reference("better single arm", _each_arm), None, "effect",
    ),
}  # fmt: skip
