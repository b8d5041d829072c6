"""A penalised R-learner: linear treatment effects from many weak, correlated columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from ressm_features.saving.values import RECORDS

from ..design.blocks import (
    Array,
    Block,
    View,
    principal_axes,
    residuals,
    split_blocks,
    split_wide,
    take_columns,
)
from ..design.columns import Column
from ..design.sites import site_columns
from ..design.targets import as_columns, drop_single_arm
from ..prediction.bayesian_ridge import BlockFit, fit_blocks, products
from .effect_model import EffectModel, check_alpha

#: The most loadings that are kept, unless that leaves fewer than `_FEWEST_COMPONENTS`.
_MOST_LOADINGS = 1_500_000
_FEWEST_COMPONENTS = 10
#: With more columns than this, single precision halves the memory that the loadings take.
_MANY_COLUMNS = 10_000


class EffectPosterior(NamedTuple):
    """What the intervals need. No array has a row for each training subject.

    The ridge averages over many priors for the slopes. Here one normal prior replaces them, in
    which each slope has its posterior mean variance. A prediction's squared error is then the
    posterior variance of the effect, plus the square of its distance from the posterior mean.

    Variances are multiples of the noise's. The variance of an arm's effect is its prior variance,
    less the squares of the leading principal components, which are what the data have explained.
    Leaving out the other components can only widen an interval.
    """

    center: Array  # (column,)
    slope_variances: Array  # (column,), a priori, of the difference between two arms
    # For each arm, linear functions of the centred columns: the posterior mean, the prior variance
    # that the average effect adds, and then the components.
    loadings: Array  # (arm, column, function)
    offsets: Array  # (arm, function)
    noise_variance: float
    freedom: int

    def margins(self, X: Array, predicted: Array, alpha: float) -> Array:
        """Return half the widths of the intervals around `predicted`, of shape (row, arm)."""
        centred = X - self.center
        values = centred @ self.loadings + self.offsets[:, None]
        prior = centred**2 @ self.slope_variances + values[..., 1]
        variance = np.maximum(prior - np.sum(values[..., 2:] ** 2, axis=-1), 0)
        error = self.noise_variance * variance.T + (values[..., 0].T - predicted) ** 2
        return stats.t.isf(alpha / 2, self.freedom) * np.sqrt(error)


RECORDS.update(EffectPosterior=EffectPosterior)


def effect_posterior(
    center: Array,
    fits: Sequence[tuple[Block, BlockFit]],
    y: Array,
    free: Array,
    multipliers: Array,
    contrasts: Array,
) -> EffectPosterior:
    """Condition the Gaussian process on the training rows.

    Parameters
    ----------
    center : ndarray of shape (n_columns,)
        The means of the design matrix.
    fits : sequence of (Block, BlockFit)
    y, free, multipliers : ndarray
        As they were given to `fit_blocks`. The columns of `free` are the intercept, one for each
        arm's average effect, and then any others.
    contrasts : ndarray of shape (n_arms − 1, n_multipliers)
        The combination of the multipliers' slopes that gives each arm's effect.
    """
    n_rows, n_effects = len(y), len(contrasts)
    roots = [fit.prior_root(block) for block, fit in fits]
    root = products(np.hstack([np.empty((n_rows, 0)), *roots]), multipliers)
    basis = principal_axes(free)[0]
    axes, variances = principal_axes(residuals(root, basis))
    whitened = axes / np.sqrt(1 + variances)
    dual = whitened @ (y @ whitened)
    freedom = n_rows - basis.shape[1]
    unexplained = np.sum(residuals(y, basis) ** 2) - (y @ whitened) ** 2 @ variances

    count = max(_MOST_LOADINGS // max(len(center) * n_effects, 1), _FEWEST_COMPONENTS)
    if len(center) > n_rows // 2:  # more components would span the training subjects' features
        count = min(count, n_rows // (2 * n_effects))
    leading = whitened[:, np.argsort(-variances)[:count]]
    shape = n_effects, len(center), 2 + leading.shape[1]
    loadings = np.zeros(shape, np.float32 if len(center) > _MANY_COLUMNS else np.float64)
    offsets, slope_variances = np.zeros((n_effects, loadings.shape[2])), np.zeros(len(center))
    for arm, contrast in enumerate(contrasts):
        average = np.linalg.pinv(free)[1 + arm]  # the rows' weights in the average effect
        shared = root @ (average @ root)  # its covariance with each row, through the slopes
        offsets[arm, :2] = average @ y - shared @ dual, average @ (shared + average)
        offsets[arm, 2:] = -shared @ leading
        weights = np.column_stack([dual, -2 * average, leading]) * (multipliers @ contrast)[:, None]
        for block, fit in fits:
            prior = fit.prior_variances(block) / block.scales
            for family in block.families:  # one at a time, to save memory
                own = take_columns(block.values, family).T @ weights
                own *= prior[family, None]
                loadings[arm, block.positions[family]] = own
            slope_variances[block.positions] = contrast @ contrast * prior / block.scales
    noise = float(max(unexplained, 0) / max(freedom, 1))
    return EffectPosterior(center, slope_variances, loadings, offsets, noise, freedom)


_FROM_A_RELEASE = (
    "This EffectRidge was fitted by an earlier release, which had no {}. Fit it again."
)


class EffectRidge(EffectModel):
    """Estimate the conditional average treatment effect (CATE) by ridge regression.

    This is an R-learner: the outcome's leave-one-out residual is regressed on the products of the
    features with the treatment minus its propensity. The average effect is not penalised.

    Each block of `make_features` (the covariates, or one column of recordings) has its own penalty.
    The estimate averages over the penalties, weighted by their posterior probabilities, so it is
    nearly constant if nothing modifies the effect. Within a block, every family of features has the
    same prior variance, however many columns it has. With three or more arms, the slopes of every
    arm, including the control, have the same prior.

    Parameters
    ----------
    propensity : float, sequence, mapping or classifier, optional
        The known probability of treatment, or a mapping from each arm to its probability. By
        default it is estimated, as `Nuisance` describes. Poor overlap gives an `OverlapWarning`.
    control : label, optional
        The control arm. Required unless the arms are coded False/True or 0, 1, ….
    higher_is_better : bool, default=True
        Whether a higher outcome is the better one. The scorers use this to decide who benefits. It
        does not change the sign of the predicted effects.
    random_state : int, RandomState or None
        Seeds the cross-fitting of a propensity model. Nothing else is random.

    Attributes
    ----------
    arms_ : ndarray of shape (n_arms,)
        The labels, the control first.
    coef_ : ndarray of shape (n_features,) or (n_features, n_arms − 1)
        The change in the effect for a unit of each column. With three or more arms, this and the
        next two have a last axis for ``arms_[1:]``.
    intercept_ : float or ndarray
        The effect where all columns are zero.
    average_effect_ : float or ndarray
        The effect for the average training subject.
    importances_ : Series
        Each feature's share of the variation in the predicted effect, by name, largest first.
    nuisance_ : Nuisance
        Outcome and propensity models from the training rows, for scoring held-out subjects.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 3)), rng.integers(2, size=200)
    >>> outcome = 2 * treated * X[:, 1] + rng.normal(size=200)
    >>> model = EffectRidge().fit(X, np.column_stack([outcome, treated]))
    >>> abs(model.coef_).round()
    array([0., 2., 0.])
    """

    _posterior: EffectPosterior | None  # the files of earlier releases have neither
    _importances: pd.Series | None

    def __init__(
        self,
        propensity: Any = None,
        control: Any = None,
        higher_is_better: bool = True,
        random_state: Any = None,
    ) -> None:
        self.propensity = propensity
        self.control = control
        self.higher_is_better = higher_is_better
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None, *, view: View | None = None) -> Self:
        """Learn the effect. The arguments are those of `CausalForest.fit`."""
        rows = self._training_rows(X, y, groups).averaged()
        table, columns, outcome, codes, arms, *_ = rows
        matrix = table.to_numpy()
        nuisance = self._nuisance(rows, view or View(matrix, columns)).fit(*rows.data)
        if nuisance.is_randomised:
            propensities = nuisance.checked_predictions(table).propensities
        else:
            propensities = nuisance.cross_fit(*rows.data).propensities
        centred = np.eye(len(arms))[codes] - propensities
        treated = centred[:, 1:]
        # Of two arms, the control's column would only repeat the other with its sign reversed.
        coding = np.eye(len(arms))[:, 1 if len(arms) == 2 else 0 :]
        contrasts = coding[1:] - coding[0]
        blocks = split_blocks(matrix, columns)
        free = np.column_stack([np.ones(len(matrix)), treated, matrix[:, site_columns(columns)]])

        # The effect is removed before the prognosis is fitted, and put back afterwards, adjusted
        # for whatever prognosis differs between the arms.
        prognosis, residual = fit_blocks(blocks, outcome, free)
        expected = sum(
            block.values @ fit.coef[:, 0] for block, fit in zip(blocks, prognosis, strict=True)
        )
        residual += treated @ np.linalg.lstsq(free, outcome - expected)[0][1 : len(arms)]
        coef = np.zeros((matrix.shape[1], len(arms) - 1))
        problem, center = (residual, free, centred @ coding), matrix.mean(axis=0)
        fits = list(zip(blocks, fit_blocks(blocks, *problem)[0], strict=True))
        for block, fit in fits:
            coef[block.positions] = fit.coef @ contrasts.T / block.scales[:, None]
        at_mean = center @ coef
        explained = np.sum(treated * (matrix @ coef - at_mean), axis=1)
        average = np.linalg.lstsq(free, residual - explained)[0][1 : len(arms)]
        self.coef_, self.average_effect_ = drop_single_arm(coef), drop_single_arm(average)
        self.intercept_ = drop_single_arm(average - at_mean)
        self._posterior = effect_posterior(center, fits, *problem, contrasts)
        self._importances = _shares(matrix, coef, columns)
        self.nuisance_, self.arms_ = nuisance, arms
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict each subject's CATE: the outcome in an arm minus that in the control.

        The shape is (n_subjects,) with two arms. With more, it is (n_subjects, n_arms − 1), in the
        order of ``arms_[1:]``.
        """
        return self._new_rows(X) @ self.coef_ + self.intercept_

    def predict_interval(self, X: Any, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """Give a pointwise Bayesian interval for each subject's CATE, centred on `predict`.

        The intervals allow for the uncertainty of the average effect and of the slopes, including
        their shrinkage. They are wide in a small trial. They assume that the effect is linear in
        the features, and so leave out any variation between subjects that the features do not
        describe. Their coverage holds on average over subjects, not for each one.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
        alpha : float, default=0.05
            One minus the nominal coverage.

        Returns
        -------
        lower, upper : ndarray
            Of the shape that `predict` gives.
        """
        check_alpha(alpha)
        matrix = self._new_rows(X)
        if self._posterior is None:
            raise ValueError(_FROM_A_RELEASE.format("intervals"))
        if self._posterior.freedom < 1:
            raise ValueError("There were too few training subjects to estimate the noise.")
        cate = matrix @ self.coef_ + self.intercept_
        margins = drop_single_arm(self._posterior.margins(matrix, as_columns(cate), alpha))
        return cate - margins, cate + margins

    @property
    def importances_(self) -> pd.Series:
        """Each feature's share of the variation in the predicted effect, largest first.

        A feature counts by the standard deviation of its term in the prediction. In a wide matrix,
        the terms of a family that `CausalForest` would reduce to components are summed first. The
        shares add up to 1 even if nothing modifies the effect, so run `modifier_test` first.
        """
        check_is_fitted(self, "arms_")
        if self._importances is None:
            raise AttributeError(_FROM_A_RELEASE.format("importances"))
        return self._importances


def _shares(matrix: Array, coef: Array, columns: list[Column]) -> pd.Series:
    """Share out the standard deviations of the features' terms, combined over the arms."""
    kept, families = split_wide(columns)
    names = [columns[at].name for at in kept]
    spreads = (matrix[:, kept].std(axis=0) * np.linalg.norm(coef[kept], axis=1)).tolist()
    for name, at in families:
        names.append(f"{name} ({len(at)} columns)")
        spreads.append(np.linalg.norm((take_columns(matrix, at) @ coef[at]).std(axis=0)))
    shares = pd.Series(spreads, names, dtype=float, name="importance") / (sum(spreads) or 1)
    return shares.sort_values(ascending=False, kind="stable")
