"""Ridge regression with one penalty for each block of columns, tuned on the training rows."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import solve
from scipy.special import expit, log_expit, logit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import roc_auc_score
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from ressm_features._utils.words import listing

from ..design.blocks import principal_axes, residuals, take_columns
from ..design.columns import Column, describe_columns, validated
from ..design.sites import site_columns
from ..design.targets import matched_rows

Array = NDArray[np.float64]

#: Penalties, as multiples of a block's total variance. The largest all but removes the block.
PENALTIES = np.logspace(4, -3, 15)


class _BlockRidge(BaseEstimator):
    """What the regressor and the classifier share."""

    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self, blocks: Sequence[Any] | None = None, penalties: Sequence[float] | None = None
    ) -> None:
        self.blocks = blocks
        self.penalties = penalties

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Tune the penalties and fit.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            The features.
        y : array-like of shape (n_subjects,)
            The outcome. If it and `X` have subject ids in their index, they are matched by id.
        groups : array-like of shape (n_subjects,), optional
            Each row's person. Tuning then leaves out all of a person's rows together.

        Returns
        -------
        self
        """
        self.fit_leave_one_out(X, y, groups)
        return self

    def fit_leave_one_out(self, X: Any, y: Any, groups: Any = None) -> Array:
        """Fit as `fit` does, and return each row's prediction by a fit without its person.

        The penalties are those tuned on all the rows, so the predictions are slightly optimistic.
        The estimator does not keep them.

        Returns
        -------
        ndarray of shape (n_subjects,)
            In the order of `X`, on the scale of the regressor's ``predict`` or the classifier's
            ``decision_function``.
        """
        y, groups = matched_rows(X, y), matched_rows(X, groups, "groups")
        if isinstance(y, pd.Series) and y.isna().any():
            raise ValueError(
                f"The outcome is missing for subject {listing(y.index[y.isna()])}. Leave them out."
            )
        return self._fit_outcome(X, y, groups)

    def _fit_outcome(self, X: Any, y: Any, groups: Any) -> Array:
        raise NotImplementedError

    def _fit(self, X: Array, y: Array, columns: list[Column], groups: Any) -> Array:
        """Fit, and return each row's prediction by the fit without its person."""
        blocks = [column.block for column in columns]
        labels = np.array(blocks if self.blocks is None else self.blocks, dtype=object)
        if labels.shape != X.shape[1:]:
            raise ValueError(f"blocks must hold one label for each of the {X.shape[1]} columns.")
        grid = np.asarray(PENALTIES if self.penalties is None else self.penalties, dtype=float)
        if grid.ndim != 1 or not grid.size or not ((grid > 0) & np.isfinite(grid)).all():
            raise ValueError(f"penalties must list positive numbers, not {self.penalties!r}.")
        members, names = pd.factorize(labels)
        centred = X - X.mean(axis=0)
        centred[:, np.ptp(X, axis=0) == 0] = 0.0
        at_site = site_columns(columns)
        indicators = centred[:, at_site]
        sites = principal_axes(indicators)[0]
        if sites.size:  # slopes are learned within sites; rounding must not pass for a feature
            within = residuals(centred, sites)
            centred = within * (np.abs(within).max(axis=0) > 1e-9 * np.abs(centred).max(axis=0))
        squares = np.einsum("ij,ij->j", centred, centred) / len(X)
        variances = np.bincount(members, squares)
        variances[variances == 0] = 1.0
        # A block's families share its variance equally, whatever their widths.
        kinds = pd.factorize(np.array([column.family for column in columns], dtype=object))[0]
        _, first, families = np.unique(kinds * len(names) + members, True, True)
        shared = (
            np.bincount(families, squares)
            * np.bincount(members[first], ~at_site[first])[members[first]]
        )
        scales = np.sqrt(np.where(shared > 0, shared, 1.0))[families]

        centred /= scales
        problem = _Problem(centred, y - y.mean(), members, sites)
        people = _people(groups, len(y))
        penalties, self.cv_error_ = problem.tune(np.sort(grid)[::-1], people)
        self.alphas_ = dict(zip(names, (penalties * variances).tolist(), strict=True))
        self.coef_ = problem.coefficients(penalties) / scales
        scores = y - problem.left_out_residuals(penalties, people)
        if sites.size:
            self.coef_[at_site], change = _site_levels(indicators, y - X @ self.coef_, people)
            scores += change
        self.intercept_ = float(y.mean() - X.mean(axis=0) @ self.coef_)
        return scores

    def _linear(self, X: Any) -> Array:
        check_is_fitted(self)
        return validated(self, X, reset=False) @ self.coef_ + self.intercept_


class BlockRidge(RegressorMixin, _BlockRidge):
    """Ridge regression with a separate penalty for the covariates and for the EEG features.

    With a single penalty, hundreds of uninformative EEG columns would force heavy shrinkage on a
    few informative covariates. Here each block of columns has its own penalty, chosen by the exact
    leave-one-out error on the training rows. Within a block, every family of features has the same
    total variance, however many columns it has. The intercept is not penalised. `score` is R².

    Parameters
    ----------
    blocks : sequence of shape (n_features,), optional
        Each column's block. By default those of `make_features`, or else a single block.
    penalties : sequence of float, optional
        The candidates, as multiples of a block's total variance. By default 15, from 1e-3 to 1e4.

    Attributes
    ----------
    alphas_ : dict
        Each block's penalty, on the scale of scikit-learn's ``Ridge(alpha=)`` if the block has one
        family.
    coef_ : ndarray of shape (n_features,)
        The coefficients: per standard deviation, after `make_features`.
    intercept_ : float
        The constant term.
    cv_error_ : float
        The leave-out mean squared error that tuning minimised, and therefore optimistic.
    """

    def _fit_outcome(self, X: Any, y: Any, groups: Any) -> Array:
        values, y = validated(self, X, y, y_numeric=True, ensure_min_samples=3)
        return self._fit(values, y.astype(np.float64), describe_columns(X), groups)

    def predict(self, X: Any) -> Array:
        """Predict each subject's outcome."""
        return self._linear(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination, R²."""
        weights = matched_rows(X, sample_weight, "sample_weight")
        return super().score(X, matched_rows(X, y), weights)


class BlockRidgeClassifier(ClassifierMixin, _BlockRidge):
    """`BlockRidge` for an outcome with any two labels, with the same parameters. `score` is AUC.

    It is a ridge regression of the centred indicator of ``classes_[1]``, so the decision function
    is zero for the average training subject and does not include the training prevalence. That
    matters when the scores of several folds are pooled: the training prevalence is low exactly
    where the held-out prevalence is high, which would pull the AUC below 0.5.

    `predict` and `predict_proba` can disagree when the classes differ in size. `predict` gives both
    classes the same weight: it returns ``classes_[1]`` if a subject scores higher than the average
    training subject. `predict_proba` includes the prevalence, so a subject who is predicted to be
    in a rare class can still have a probability below 0.5 for it. For the most probable class, use
    ``classes_[predict_proba(X).argmax(axis=1)]``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The sorted labels.
    calibration_ : Calibration
        The logistic curve of `predict_proba`, learned from the training rows' leave-one-out
        scores. Other attributes are those of `BlockRidge`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _fit_outcome(self, X: Any, y: Any, groups: Any) -> Array:
        values, y = validated(self, X, y, ensure_min_samples=3)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) > 2:
            check_classification_targets(y.tolist())
        if len(classes) != 2:
            raise ValueError(
                f"Only binary classification is supported. The outcome has {len(classes)} "
                f"class(es): {listing(classes)}. Recode it to two, or use BlockRidge."
            )
        centred = codes - codes.mean()
        scores = self._fit(values, centred, describe_columns(X), groups)
        for rows in _people(groups, len(codes)):  # a fit without them would centre on the others
            scores[rows] += centred[rows].sum(axis=1, keepdims=True) / (len(codes) - rows.shape[1])
        n_people = len(codes) if groups is None else len(pd.unique(np.ravel(groups)))
        self.classes_, self.calibration_ = classes, calibrate(scores, codes, n_people)
        return scores

    def decision_function(self, X: Any) -> Array:
        """Score each subject; higher values speak for ``classes_[1]``."""
        return self._linear(X)

    def predict_proba(self, X: Any) -> Array:
        """Give each subject's probability of each class, at the training rows' prevalence."""
        scores = self.decision_function(X)
        second = self.calibration_(scores)
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> NDArray:
        """Predict each subject's label."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the area under the ROC curve."""
        scores, labels = self.decision_function(X), np.ravel(matched_rows(X, y))
        sample_weight = matched_rows(X, sample_weight, "sample_weight")
        if unknown := set(labels.tolist()) - set(self.classes_.tolist()):
            raise ValueError(f"Label {listing(unknown)} is not among {listing(self.classes_)}.")
        return float(roc_auc_score(labels == self.classes_[1], scores, sample_weight=sample_weight))


class _Problem:
    """Ridge on centred data, solved among the rows or the columns, whichever are fewer.

    `free` holds orthonormal columns that are not penalised, and that `X` is orthogonal to.
    """

    def __init__(self, X: Array, y: Array, members: NDArray[np.intp], free: Array) -> None:
        self.X, self.y, self.members = X, residuals(y, free), members
        # The jitter gives no error to a site's only person, whom nobody else can predict.
        jitter = 1e-9 if free.size else 0.0
        self.unpenalised = 1 / len(X) + free @ free.T - jitter * np.eye(len(X))
        self.wide = X.shape[1] > len(X)
        blocks = (take_columns(X, np.flatnonzero(members == b)) for b in range(members.max() + 1))
        self.gram = np.array([block @ block.T for block in blocks]) if self.wide else X.T @ X

    def _system(self, penalties: Array) -> Array:
        if self.wide:
            return np.tensordot(1 / penalties, self.gram, 1) + np.eye(len(self.X))
        return self.gram + np.diag(penalties[self.members])

    def coefficients(self, penalties: Array) -> Array:
        """Solve for the coefficients, given each block's penalty."""
        if self.wide:
            return self.X.T @ solve(self._system(penalties), self.y) / penalties[self.members]
        return solve(self._system(penalties), self.X.T @ self.y)

    def left_out_residuals(self, penalties: Array, people: list[NDArray[np.intp]]) -> Array:
        """Return the errors of predicting each person from all the others.

        With residuals ``M y``, a left-out person's are ``inv(M[rows, rows]) (M y)[rows]``.
        """
        n = len(self.X)
        inverse = np.linalg.inv(self._system(penalties))
        maker = (
            inverse if self.wide else np.eye(n) - self.X @ inverse @ self.X.T
        ) - self.unpenalised
        errors = maker @ self.y
        for rows in people:
            own = maker[rows[:, :, None], rows[:, None, :]]
            errors[rows] = np.linalg.solve(own, errors[rows, None])[..., 0]
        return errors

    def tune(self, grid: Array, people: list[NDArray[np.intp]]) -> tuple[Array, float]:
        """Descend block by block from the largest penalties, the narrowest block first."""

        @cache
        def error(penalties: tuple[float, ...]) -> float:
            return float(np.mean(self.left_out_residuals(np.array(penalties), people) ** 2))

        widths = np.bincount(self.members)
        best, previous = (grid[0],) * len(widths), None
        while best != previous:
            previous = best
            for block, penalty in product(np.argsort(widths, kind="stable"), grid):
                trial = (*best[:block], penalty, *best[block + 1 :])
                if error(trial) < error(best) * (1 - 1e-9):
                    best = trial
        return np.array(best), error(best)


def _site_levels(
    indicators: Array, y: Array, people: list[NDArray[np.intp]]
) -> tuple[Array, Array]:
    """Shrink the sites' means of `y` together, since those of small sites are mostly noise.

    Returns the coefficients, and what the shrinking adds to each left-out person's score.
    """
    scale, members = np.sqrt(indicators.var(axis=0).sum()), np.zeros(indicators.shape[1], np.intp)
    problem = _Problem(indicators / scale, y - y.mean(), members, indicators[:, :0])
    penalty, _ = problem.tune(PENALTIES, people)
    free, shrunk = (problem.left_out_residuals(each, people) for each in (PENALTIES[-1:], penalty))
    return problem.coefficients(penalty) / scale, free - shrunk


def _people(groups: Any, n_rows: int) -> list[NDArray[np.intp]]:
    """Return each person's rows, stacked in one (people, sessions) array per number of sessions."""
    codes = np.arange(n_rows) if groups is None else pd.factorize(np.ravel(groups))[0]
    if len(codes) != n_rows or codes.min() < 0 or codes.max() < 1:
        raise ValueError(
            f"groups must name a person for all {n_rows} rows, and two people or more."
        )
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)[codes[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


_SLOPES = np.geomspace(0.01, 20, 80)  # log odds per standard deviation, all as likely beforehand


class Calibration(NamedTuple):
    """A logistic curve from scores to probabilities."""

    intercept: float
    slope: float

    def __call__(self, scores: Array) -> Array:
        """Return the probabilities."""
        return expit(self.intercept + self.slope * scores)


def calibrate(scores: Array, observed: NDArray[np.intp], n_people: int) -> Calibration:
    """Learn the curve from scores that were each computed without their own person.

    Halfway between the classes' mean scores, the probability is the prevalence. The slope is a
    posterior mean, so it stays near zero for scores that say nothing and finite for perfect ones.
    """
    middle = (scores[observed == 1].mean() + scores[observed == 0].mean()) / 2
    if 2 * observed.sum() == len(observed):
        middle = 0.0  # as for the ridge's own decision, which it differs from only by chance
    slopes, base = _SLOPES / (scores.std() or 1.0), logit(observed.mean())
    log_odds = base + np.outer(slopes, scores - middle)
    # Each person is both scored and trained on, which about halves what the scores can tell.
    evidence = log_expit((2 * observed - 1) * log_odds).mean(axis=1) * n_people / 2
    slope = float(softmax(evidence) @ slopes)
    return Calibration(float(base - slope * middle), slope)
