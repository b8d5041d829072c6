"""A causal forest that works as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from ressm_features._utils.parameters import check_count, resolve_seed

from ..design.blocks import View
from ..design.targets import against_control, drop_single_arm
from ..nuisance import standardised
from ..scores import mean_with_se
from .effect_model import EffectModel
from .grf import TREES_PER_BAG, Forest, draw_roles


class CausalForest(EffectModel):
    """Estimate the conditional average treatment effect (CATE) with an honest forest.

    The effect is the expected outcome under treatment minus that under control, which for a binary
    outcome is a risk difference. A generalised random forest is grown on cross-fitted residuals of
    the outcome and the treatment. With three or more arms, one forest estimates all their effects.

    A matrix from `make_features` is called wide if more than 500 of its features are not
    interpretable on their own, as the entries of a covariance matrix are not. The forest then uses
    the covariates, up to 500 interpretable features, and the first five principal components of
    each other family of features. The components are learned from the training rows.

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
    n_estimators : int, default=400
        The number of trees, rounded up to a multiple of 4. Intervals get steadier with more.
    min_samples_leaf : int, optional
        The fewest subjects in a leaf. With two arms, the default is a twentieth of the subjects,
        but at least 3 and at most 5. It grows in proportion to the number of arms. Each tree
        chooses its splits on a quarter of the subjects.
    max_depth : int, optional
        The greatest depth of a tree. By default there is no limit.
    max_features : int, float, "sqrt" or "log2", optional
        The number of features that are tried at each split. By default all are.
    n_jobs : int, optional
        The number of threads that grow the trees.
    random_state : int, RandomState or None
        Seeds the cross-fitting and the trees.

    Attributes
    ----------
    arms_ : ndarray of shape (n_arms,)
        The labels, the control first.
    average_effect_, average_effect_se_ : float or ndarray of shape (n_arms − 1,)
        The doubly robust average effect and its standard error; with three or more arms, one for
        each of ``arms_[1:]``.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the heterogeneity that the splits found, or zeros if no tree split.
        Some feature ranks first even if the effect is constant, so run `heterogeneity_test` first.
        A principal component's share is spread over its columns by their squared loadings.
    importances_ : Series
        The shares of the columns and components that the forest used, by name, largest first.
    nuisance_ : Nuisance
        Outcome and propensity models from the training rows, for scoring held-out subjects.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 3)), rng.integers(2, size=200)
    >>> outcome = 2 * treated * X[:, 1] + rng.normal(size=200)
    >>> forest = CausalForest(random_state=0).fit(X, np.column_stack([outcome, treated]))
    >>> forest.importances_.index[0]
    'x1'
    """

    def __init__(
        self,
        propensity: Any = None,
        *,
        control: Any = None,
        higher_is_better: bool = True,
        n_estimators: int = 400,
        min_samples_leaf: int | None = None,
        max_depth: int | None = None,
        max_features: int | float | str | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.propensity = propensity
        self.control = control
        self.higher_is_better = higher_is_better
        self.n_estimators = n_estimators
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.max_features = max_features
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None, *, view: View | None = None) -> Self:
        """Grow the forest and estimate the average effect.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Numbers measured before treatment, in any units.
        y : DataFrame or array-like of shape (n_subjects, 2)
            The outcome, then the treatment. If `X` and `y` have subject ids in their index, the
            rows are matched by id.
        groups : array-like of shape (n_subjects,), optional
            The person of each row. A person's sessions are averaged, so that they count once.
        view : View, optional
            The reduction of these rows, if it has been learned already. `compare` passes one to
            all its learners, to save time.

        Returns
        -------
        self
        """
        self.check_parameters()
        rows = self._training_rows(X, y, groups).averaged()
        table, columns, outcome, codes, arms, groups, _ = rows
        self._view = view or View(table.to_numpy(), columns)
        nuisance = self._nuisance(rows, self._view)
        predictions = nuisance.cross_fit(*rows.data)
        self._grow(
            self._view(table.to_numpy()),
            outcome - (predictions.outcomes * predictions.propensities).sum(axis=1),
            (np.eye(len(arms))[codes] - predictions.propensities)[:, 1:],
        )
        effects = against_control(predictions.rewards(outcome, codes))
        averages = np.transpose([mean_with_se(effect, groups) for effect in effects.T])
        self.average_effect_, self.average_effect_se_ = map(drop_single_arm, averages)
        self.nuisance_, self.arms_ = nuisance.fit(*rows.data), arms
        return self

    def check_parameters(self) -> None:
        """Refuse a wrong size of the forest, without fitting anything."""
        check_count("n_estimators", self.n_estimators, TREES_PER_BAG + 1)
        for name in ("min_samples_leaf", "max_depth"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), 1)
        self._n_tried(1)

    def _grow(self, X: np.ndarray, outcome: np.ndarray, treatment: np.ndarray) -> None:
        """Fit the forest to the residuals."""
        leaf, pairs = self.min_samples_leaf, (treatment.shape[1] + 1) / 2
        leaf = pairs * np.clip(len(X) // (20 * pairs), 3, 5) if leaf is None else leaf
        limits = int(leaf), int(self.max_depth or len(X)), self._n_tried(X.shape[1])
        rng = np.random.default_rng(resolve_seed(self.random_state))
        roles = draw_roles(len(X), -(-self.n_estimators // TREES_PER_BAG), rng)
        self._scaler, self._unit = StandardScaler().fit(X), outcome.std() or 1.0
        data = standardised(X, self._scaler), treatment, outcome / self._unit
        self._forest = Forest(*data, roles, limits, rng, self.n_jobs)

    def _n_tried(self, n_features: int) -> int:
        """Return the number of features that `max_features` stands for."""
        given: Any = self.max_features
        rules: dict[Any, Any] = {None: int, "auto": int, "sqrt": np.sqrt, "log2": np.log2}
        if given in rules:
            return max(int(rules[given](n_features)), 1)
        if isinstance(given, float | np.floating) and 0 < given <= 1:
            return max(int(given * n_features), 1)
        return check_count("max_features", given, 1)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each feature's share of the heterogeneity, in the order of the columns."""
        check_is_fitted(self, "arms_")
        return self._view.spread(self._forest.feature_importances_)

    @property
    def importances_(self) -> pd.Series:
        """The importances by feature name, largest first."""
        check_is_fitted(self, "arms_")
        names = self._view.names
        shares = pd.Series(self._forest.feature_importances_[: len(names)], names)
        return shares.rename("importance").sort_values(ascending=False, kind="stable")

    def predict(self, X: Any) -> np.ndarray:
        """Predict each subject's CATE: the outcome in an arm minus that in the control.

        The shape is (n_subjects,) with two arms. With more, it is (n_subjects, n_arms − 1), in the
        order of ``arms_[1:]``.
        """
        matrix = self._new_rows(X)
        scaled = standardised(self._view(matrix), self._scaler)
        return self._unit * drop_single_arm(self._forest.predict(scaled))
