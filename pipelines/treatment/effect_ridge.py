"""A penalised R-learner: linear treatment effects from many weak, correlated columns."""

from typing import Any, Self

import numpy as np

from ..design.blocks import split_blocks
from ..design.columns import describe_columns
from ..design.sites import site_columns
from ..prediction.bayesian_ridge import fit_blocks
from .effect_model import EffectModel, drop_single_arm


class EffectRidge(EffectModel):
    """Estimate the conditional average treatment effect (CATE) by ridge regression.

    The outcome's leave-one-out residual is regressed on (treatment − propensity) × features. The
    average effect is not penalised. Each block of `make_features` has a penalty of its own, which
    is averaged over by its likelihood, so the estimate is nearly constant if nothing modifies the
    effect. Within a block, every family of features has the same prior weight, whatever its width.
    With three or more arms, every arm's slopes have the same prior, the control's too.

    Parameters
    ----------
    propensity : float, sequence, mapping or classifier, optional
        The known probability of treatment, or one probability by label. Estimated by default: see
        `Nuisance`. Poor overlap gives an `OverlapWarning`.
    control : label, optional
        The control arm. Required unless the arms are coded False/True or 0, 1, ….
    higher_is_better : bool, default=True
        Tells the policy value and RATE scorers who benefits. Effects keep the outcome's sign.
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
        table, outcome, codes, _, arms, _ = rows
        matrix, nuisance = table.to_numpy(), self._fit_nuisance(rows)
        if nuisance.is_randomised:
            propensities = nuisance.checked_predictions(table).propensities
        else:
            propensities = self._cross_fit(rows).propensities
        centred = np.eye(len(arms))[codes] - propensities
        treated = centred[:, 1:]
        # Of two arms, the control's column would only repeat the other with its sign reversed.
        coding = np.eye(len(arms))[:, 1 if len(arms) == 2 else 0 :]
        blocks = split_blocks(matrix, describe_columns(X)) if self.n_features_in_ else []
        sites = matrix[:, site_columns(describe_columns(X))] if self.n_features_in_ else matrix
        free = np.column_stack([np.ones(len(matrix)), treated, sites])

        # The effect is removed before the prognosis is fitted, and put back afterwards.
        average = np.linalg.lstsq(free, outcome)[0][1 : len(arms)]
        residual = fit_blocks(blocks, outcome, free)[1] + treated @ average
        coef = np.zeros((matrix.shape[1], len(arms) - 1))
        fits = fit_blocks(blocks, residual, free, centred @ coding)[0]
        for block, fit in zip(blocks, fits, strict=True):
            coef[block.positions] = fit.coef @ (coding[1:] - coding[0]).T / block.scales[:, None]
        at_mean = matrix.mean(axis=0) @ coef
        explained = np.sum(treated * (matrix @ coef - at_mean), axis=1)
        average = np.linalg.lstsq(free, residual - explained)[0][1 : len(arms)]
        self.coef_, self.average_effect_ = drop_single_arm(coef), drop_single_arm(average)
        self.intercept_ = drop_single_arm(average - at_mean)
        self.nuisance_, self.arms_ = nuisance, arms
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give each subject's CATE: the outcome in an arm minus that in the control.

        The shape is (n_subjects,) with two arms. With more, it is (n_subjects, n_arms − 1), in the
        order of ``arms_[1:]``.
        """
        return self._new_rows(X) @ self.coef_ + self.intercept_
