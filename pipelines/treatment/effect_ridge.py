"""A penalised R-learner: linear treatment effects from many weak, correlated columns."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..design.blocks import Array, split_blocks, take_columns
from ..design.columns import Column, describe_columns
from ..design.sites import site_columns
from ..design.view import split_wide
from ..prediction.bayesian_ridge import fit_blocks
from .effect_intervals import EffectPosterior, effect_posterior
from .effect_model import EffectModel, as_columns, check_alpha, drop_single_arm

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

    _posterior: EffectPosterior | None = None  # earlier releases saved neither
    _importances: pd.Series | None = None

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

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Learn the effect. The arguments are those of `CausalForest.fit`."""
        rows = self._training_rows(X, y, groups)
        table, outcome, codes, arms = rows.X, rows.outcome, rows.codes, rows.arms
        matrix, nuisance = table.to_numpy(), self._fit_nuisance(rows)
        if nuisance.is_randomised:
            propensities = nuisance.checked_predictions(table).propensities
        else:
            propensities = self._cross_fit(rows).propensities
        centred = np.eye(len(arms))[codes] - propensities
        treated = centred[:, 1:]
        # Of two arms, the control's column would only repeat the other with its sign reversed.
        coding = np.eye(len(arms))[:, 1 if len(arms) == 2 else 0 :]
        contrasts = coding[1:] - coding[0]
        columns = describe_columns(X if hasattr(X, "columns") else matrix)
        blocks = split_blocks(matrix, columns) if columns else []
        sites = matrix[:, site_columns(columns)] if columns else matrix
        free = np.column_stack([np.ones(len(matrix)), treated, sites])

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
