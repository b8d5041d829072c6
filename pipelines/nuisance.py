"""Outcome and propensity models, and the doubly robust rewards built on them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from .design.blocks import Array, View
from .design.columns import as_matrix, as_pandas
from .design.targets import arm_codes, average_sessions, matched_rows, order_arms, person_codes

N_FOLDS = 5
POOR_OVERLAP = 0.05
SMALLEST_PROPENSITY = 0.01


class OverlapWarning(UserWarning):
    """Some subjects had almost no chance of being in one of the arms."""


class Nuisance(BaseEstimator):
    """Each arm's expected outcome and probability, given the features.

    The outcome model is linear, and is fitted by ridge regression in three stages. The first uses
    only the features that are significantly correlated with the outcome, so that hundreds of weak
    features do not shrink their slopes. The second fits all the features to the residuals. The
    third adds any significant differences between the arms' slopes.

    Parameters
    ----------
    arms : array-like, optional
        The labels, in the order of the columns returned. Sorted, by default.
    propensity : float, sequence, mapping or classifier, optional
        Known probabilities: that of the second of two arms, one for each of `arms`, or one by
        label. By default they are estimated as the arms' shares, unless some feature predicts the
        arm (at 0.1%, Bonferroni-corrected), and then by logistic regression. A scikit-learn
        classifier replaces that model.
    random_state : int, optional
        Seeds a classifier given as `propensity`, if it has no seed of its own.
    features : array-like of int, optional
        The only columns for the outcome model, which saves time. Where the propensity depends on
        the features, any of them may be a confounder, and all are used.
    view : View, optional
        The reduction of a wide `X` to principal components, which both models then use.

    Attributes
    ----------
    arms_ : ndarray of shape (n_arms,)
    """

    def __init__(
        self,
        arms: Any = None,
        propensity: Any = None,
        random_state: Any = None,
        features: Any = None,
        view: View | None = None,
    ) -> None:
        self.arms = arms
        self.propensity = propensity
        self.random_state = random_state
        self.features = features
        self.view = view

    def fit(self, X: Any, outcome: Any, treatment: Any, groups: Any = None) -> Self:
        """Learn both models; rows that share a label in `groups` are one person's sessions."""
        outcome, treatment, groups = _matched(X, outcome, treatment, groups)
        default = self.arms is None
        self.arms_ = order_arms(treatment, need_control=False) if default else np.asarray(self.arms)
        codes = arm_codes(treatment, self.arms_)
        persons = person_codes(groups, len(codes))
        _count_persons(codes, persons, self.arms_, minimum=1)
        X = self._matrix(X)
        if groups is not None:
            X, outcome, codes = (average_sessions(v, codes, persons) for v in (X, outcome, codes))
            codes = codes.astype(int)
        self._scaler = StandardScaler().fit(X)
        X = standardised(X, self._scaler)
        self._range = outcome.min(), outcome.max()
        self._fit_propensity(X, codes)
        used = self.features if self.features is not None and self.is_randomised else slice(None)
        self._slopes = np.zeros((X.shape[1], len(self.arms_)))
        fitted = _fit_outcomes(X[:, used], outcome, codes, len(self.arms_))
        self._slopes[used], self._intercepts = fitted
        return self

    def cross_fit(self, X: Any, outcome: Any, treatment: Any, groups: Any = None) -> "Predictions":
        """Predict for each subject by models of the other folds, without fitting this one.

        It needs `arms`. The arguments are those of `fit`, and a person's rows stay in one fold.
        """
        outcome, treatment, groups = _matched(X, outcome, treatment, groups)
        matrix, codes = self._matrix(X), arm_codes(treatment, self.arms)
        persons = person_codes(groups, len(codes))
        n_folds = min(N_FOLDS, _count_persons(codes, persons, self.arms, minimum=2))
        model = Nuisance(self.arms, self.propensity, self.random_state, self.features)
        outcomes, propensities = np.empty((2, len(codes), len(self.arms)))
        for train, test in person_folds(codes, persons, n_folds, self.random_state):
            own = None if groups is None else persons[train]
            model.fit(matrix[train], outcome[train], treatment[train], own)
            outcomes[test], propensities[test] = model.predict(matrix[test])
        _warn_on_poor_overlap(propensities, X)
        return Predictions(outcomes, propensities)

    def _matrix(self, X: Any) -> np.ndarray:
        return self.view(as_matrix(X)) if self.view else as_matrix(X)

    def _fit_propensity(self, X: np.ndarray, codes: np.ndarray) -> None:
        self._classifier = None
        self._columns = np.ones(X.shape[1], dtype=bool)
        if hasattr(self.propensity, "fit"):
            classifier = clone(self.propensity)
            if classifier.get_params().get("random_state", 0) is None:
                classifier.set_params(random_state=self.random_state)
            self._classifier = classifier.fit(X, codes)
        elif self.propensity is not None:
            self._shares = known_propensity(self.propensity, self.arms_)
        else:
            self._shares = np.bincount(codes) / len(codes)
            # With two arms, one comparison is enough.
            compared = range(1 if len(self.arms_) == 2 else 0, len(self.arms_))
            r2 = np.max([_squared_correlations(X, 1.0 * (codes == arm)) for arm in compared], 0)
            if r2.max() > _critical_square(0.001 / len(compared) / len(r2), len(X)):
                # Assignment is evidently not random, so missing a confounder is the greater risk.
                p = np.minimum(stats.beta.sf(r2, 0.5, (len(X) - 2) / 2) * len(compared), 1)
                self._columns = stats.false_discovery_control(p) < 0.2
                self._classifier = LogisticRegression(max_iter=1000).fit(X[:, self._columns], codes)

    def predict(self, X: Any) -> "Predictions":
        """Give every arm's expected outcome and probability."""
        check_is_fitted(self)
        X = standardised(self._matrix(X), self._scaler)
        outcomes = np.clip(X @ self._slopes + self._intercepts, *self._range)
        if self._classifier is None:
            return Predictions(outcomes, np.tile(self._shares, (len(X), 1)))
        estimated = self._classifier.predict_proba(X[:, self._columns])
        estimated = np.maximum(estimated, SMALLEST_PROPENSITY)
        return Predictions(outcomes, estimated / estimated.sum(axis=1, keepdims=True))

    def rewards(self, X: Any, outcome: Any, treatment: Any) -> np.ndarray:
        """Give held-out subjects' doubly robust rewards, of shape (n_subjects, n_arms)."""
        outcome, treatment, _ = _matched(X, outcome, treatment)
        return self.checked_predictions(X).rewards(outcome, arm_codes(treatment, self.arms_))

    def checked_predictions(self, X: Any) -> "Predictions":
        """Predict, and warn of subjects who had almost no chance of some arm."""
        predictions = self.predict(X)
        _warn_on_poor_overlap(predictions.propensities, X)
        return predictions

    @property
    def is_randomised(self) -> bool:
        """Whether every subject has the same probability of each arm."""
        return self._classifier is None


class Predictions(NamedTuple):
    """Expected outcomes and probabilities, each of shape (n_subjects, n_arms)."""

    outcomes: np.ndarray
    propensities: np.ndarray

    def rewards(self, outcome: Any, codes: np.ndarray) -> np.ndarray:
        """Correct the expected outcome in the arm received by its weighted residual (AIPW)."""
        received = codes[:, None] == np.arange(self.outcomes.shape[1])
        residual = np.asarray(outcome, dtype=float)[:, None] - self.outcomes
        return self.outcomes + received * residual / self.propensities


def person_folds(
    codes: np.ndarray, persons: np.ndarray, n_folds: int, random_state: Any
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each fold's training and held-out rows, balanced by arm, with a person in one fold.

    scikit-learn's ``StratifiedGroupKFold`` loses the balance when it shuffles, in some versions,
    and can then leave a small arm out of the training rows.
    """
    persons = pd.factorize(persons)[0]
    if persons.max() + 1 == len(persons) and np.bincount(codes).min() >= n_folds:
        splitter = StratifiedKFold(n_folds, shuffle=True, random_state=random_state)
        return list(splitter.split(codes, codes))
    received = np.zeros((codes.max() + 1, persons.max() + 1), dtype=bool)
    received[codes, persons] = True
    order = np.lexsort([check_random_state(random_state).permutation(received.shape[1]), *received])
    fold = np.argsort(order)[persons] % n_folds
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)]


def doubly_robust_rewards(
    X: Any,
    outcome: Any,
    treatment: Any,
    arms: Any,
    *,
    propensity: Any = None,
    groups: Any = None,
    random_state: Any = None,
) -> np.ndarray:
    """Estimate each subject's outcome under every arm, by cross-fitted AIPW.

    Parameters
    ----------
    X : array-like of shape (n_subjects, n_features)
    outcome, treatment : array-like of shape (n_subjects,)
    arms : array-like of shape (n_arms,)
        The treatment labels, in the order of the columns returned.
    propensity : float, sequence, mapping or classifier, optional
        See `Nuisance`.
    groups : array-like of shape (n_subjects,), optional
        The person of each row. A person's rows stay in one fold.
    random_state : int, optional
        Seeds the folds.

    Returns
    -------
    ndarray of shape (n_subjects, n_arms)
        Noisy for one subject, but unbiased if the propensity or the outcome model is right.
    """
    outcome, treatment, groups = _matched(X, outcome, treatment, groups)
    predictions = Nuisance(arms, propensity, random_state).cross_fit(X, outcome, treatment, groups)
    return predictions.rewards(outcome, arm_codes(treatment, arms))


def known_propensity(propensity: Any, arms: Any) -> np.ndarray:
    """Turn a number, sequence or mapping into one probability for each of `arms`."""
    labels = np.asarray(arms).tolist()
    if isinstance(propensity, Mapping) or hasattr(propensity, "keys"):
        shares = np.array([propensity.get(label, np.nan) for label in labels], dtype=float)
    else:
        shares = np.asarray(propensity, dtype=float)
    if shares.ndim == 0:
        shares = np.array([1 - shares, shares])
    if shares.shape != (len(labels),) or not (shares > 0).all() or abs(shares.sum() - 1) > 0.011:
        raise ValueError(
            f"`propensity` must give each of the arms {labels} a positive probability, "
            f"summing to 1; with two arms, that of the second is enough. Got {propensity!r}."
        )
    return shares / shares.sum()


def standardised(X: np.ndarray, scaler: StandardScaler) -> np.ndarray:
    """Apply a fitted scaler. Its ``transform`` is slower, and may return a DataFrame."""
    if X.shape[1] != (fitted := scaler.n_features_in_):
        raise ValueError(f"X has {X.shape[1]} features, but {fitted} were fitted.")
    return (X - scaler.mean_) / scaler.scale_


def _matched(X: Any, outcome: Any, treatment: Any, groups: Any = None) -> tuple[Array, Array, Any]:
    """Put the outcome, the treatment and the groups in the order of `X`'s rows."""
    outcome = np.asarray(matched_rows(X, outcome, "outcome"), dtype=float)
    treatment = np.asarray(matched_rows(X, treatment, "treatment"))
    check_consistent_length(X, outcome, treatment)
    return outcome, treatment, matched_rows(X, groups, "groups")


def _count_persons(codes: np.ndarray, persons: np.ndarray, arms: Any, minimum: int) -> int:
    """Count the people in the smallest arm, and refuse too few."""
    counts = [len(set(persons[codes == arm])) for arm in range(len(arms))]
    smallest = int(np.argmin(counts))
    if counts[smallest] < minimum:
        rows = listing(np.flatnonzero(codes == smallest)) or "none"
        raise ValueError(
            f"Arm {np.asarray(arms).tolist()[smallest]!r} has too few subjects (rows: {rows}); "
            f"each arm needs at least {minimum}. Check that the treatment is y's second column."
        )
    return counts[smallest]


def _warn_on_poor_overlap(propensities: np.ndarray, X: Any) -> None:
    if (poor := propensities.min(axis=1) < POOR_OVERLAP).any():
        rows = (
            X.index[poor] if isinstance(X := as_pandas(X), pd.DataFrame) else np.flatnonzero(poor)
        )
        warn(
            f"Poor overlap: {poor.sum()} of {len(poor)} rows ({listing(rows)}) have a propensity "
            f"below {POOR_OVERLAP} for some arm, so their effects rest on extrapolation. Restrict "
            "the analysis to subjects who could have been in any arm.",
            OverlapWarning,
            stacklevel=3,
        )


def _squared_correlations(X: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return each column's squared correlation with the target, or 0 if either is constant."""
    X, target = X - X.mean(axis=0), target - target.mean()
    squares = np.einsum("ij,ij->j", X, X) * (target @ target)
    varies = (np.ptp(X, axis=0) > 1e-9) & (squares > 0)
    return np.divide((target @ X) ** 2, squares, out=np.zeros_like(squares), where=varies)


def _critical_square(level: float, n_rows: int) -> float:
    """Return the squared correlation that is significant at `level`. Below 5 rows, none is."""
    return 1 - special.betaincinv((n_rows - 2) / 2, 0.5, level) if n_rows >= 5 else np.inf


def _ridge_slopes(X: np.ndarray, target: np.ndarray, *, screen: bool) -> np.ndarray:
    """Fit ridge, tuned by leave-one-out, on all columns or on those clearly related."""
    slopes = np.zeros(X.shape[1])
    if screen:
        keep = _squared_correlations(X, target) > _critical_square(0.05 / X.shape[1], len(X))
    else:
        keep = np.ptp(X, axis=0) > 1e-9
    if keep.any() and len(X) >= 5 and target.std() > 0:
        # Many columns get a heavy least penalty: leave-one-out cannot be trusted to choose it.
        penalties = keep.sum() * np.logspace(-1 if screen else 0, 4, 9)
        slopes[keep] = RidgeCV(penalties).fit(X[:, keep], target).coef_
    return slopes


def _fit_outcomes(
    X: np.ndarray, outcome: np.ndarray, codes: np.ndarray, n_arms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the arms' slopes (n_features, n_arms) and intercepts (n_arms,)."""
    members = [codes == arm for arm in range(n_arms)]
    centres = np.array([X[rows].mean(axis=0) for rows in members])
    means = np.array([outcome[rows].mean() for rows in members])
    X, outcome = X - centres[codes], outcome - means[codes]
    shared = _ridge_slopes(X, outcome, screen=True)
    shared += _ridge_slopes(X, outcome - X @ shared, screen=False)
    residual = outcome - X @ shared
    slopes = np.array([shared + _ridge_slopes(X[r], residual[r], screen=True) for r in members])
    return slopes.T, means - (centres * slopes).sum(axis=1)
