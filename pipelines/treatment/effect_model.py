"""What the learners of a treatment's effect share."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted

from ressm_features._utils.words import listing

from ..design.blocks import View, small_view
from ..design.columns import as_matrix, as_pandas, check_names, describe_columns
from ..design.targets import (
    against_control,
    arm_codes,
    as_columns,
    average_sessions,
    checked_weights,
    matched_rows,
    order_arms,
    person_codes,
    split_target,
)
from ..nuisance import Nuisance, Predictions, cross_fit


class TrainingRows(NamedTuple):
    """A row for each person and arm, since a person's sessions are not independent evidence."""

    X: pd.DataFrame
    outcome: np.ndarray
    codes: np.ndarray  # positions in `arms`
    persons: np.ndarray
    arms: np.ndarray
    view: View | None  # of a wide X
    weights: np.ndarray | None

    @property
    def crossed_over(self) -> bool:
        """Whether some person was in more than one arm."""
        return len(set(self.persons)) < len(self.persons)


def training_features(X: Any) -> Any:
    """Return a table as a pandas frame, which may have no columns, or check an array's shape."""
    if not isinstance(X := as_pandas(X), pd.DataFrame):
        check_array(X, ensure_all_finite=False, ensure_min_samples=2)
    return X


def check_alpha(alpha: float) -> None:
    """Refuse an error rate that is not a probability."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha}.")


class EffectModel(BaseEstimator):
    """Base class of the models that predict the outcome in each arm minus that in the control."""

    __metadata_request__fit: ClassVar = {"groups": True}

    propensity: Any
    control: Any
    random_state: Any
    nuisance_: Nuisance
    arms_: np.ndarray
    _view: View | None = None

    def predict(self, X: Any) -> np.ndarray:
        """Give each subject's effect."""
        raise NotImplementedError

    def effect(self, X: Any) -> np.ndarray:
        """Give each subject's effect, as `predict` does. This name marks an effect model."""
        return self.predict(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give how far the doubly robust loss is below that of predicting no effect.

        Higher is better. `X` and `y` should be held-out subjects. The arms' losses are averaged.
        """
        y, sample_weight = matched_rows(X, y), matched_rows(X, sample_weight, "sample_weight")
        cate = as_columns(self.predict(X))
        effects = against_control(self.nuisance_.rewards(X, *split_target(y)))
        return float(np.average(np.mean(cate * (2 * effects - cate), 1), weights=sample_weight))

    def _arms(self, treatment: np.ndarray) -> np.ndarray:
        sizes = pd.Series(treatment).value_counts(sort=False)
        if len(sizes) > 2 and sizes.min() < 2:
            raise ValueError(
                f"y's second column holds {len(sizes)} arms, and only one row is in "
                f"{listing(map(repr, sizes.index[sizes < 2].tolist()))}. Put the outcome first "
                "and the treatment second, and check the labels. A dose needs an estimator of "
                "a continuous treatment and no control, as in EconML(CausalForestDML())."
            )
        return order_arms(treatment, self.control)

    def _training_rows(self, X: Any, y: Any, groups: Any, weights: Any = None) -> TrainingRows:
        X = training_features(X)
        outcome, treatment = split_target(matched_rows(X, y))
        groups = matched_rows(X, groups, "groups")
        check_consistent_length(X, outcome)
        if weights is not None:
            weights = checked_weights(matched_rows(X, weights, "sample_weight"), len(outcome))
        arms = self._arms(treatment)
        codes, persons = arm_codes(treatment, arms), person_codes(groups, len(outcome))
        matrix = as_matrix(X)
        check_names(self, X, reset=True)
        rows = X.index if isinstance(X, pd.DataFrame) else None
        if groups is not None:
            weights = None if weights is None else average_sessions(weights, codes, persons)
            matrix, outcome, codes, persons = (
                average_sessions(values, codes, persons)
                for values in (matrix, outcome, codes, persons)
            )
            codes, rows = codes.astype(int), pd.unique(np.asarray(groups))[persons.astype(int)]
        view = small_view(matrix, describe_columns(X)) if isinstance(X, pd.DataFrame) else None
        table = pd.DataFrame(matrix, index=rows, copy=False)
        return TrainingRows(table, outcome, codes, persons, arms, view, weights)

    def _fit_nuisance(self, rows: TrainingRows) -> Nuisance:
        nuisance = Nuisance(rows.arms, self.propensity, self.random_state, view=rows.view)
        return nuisance.fit(rows.X, rows.outcome, rows.arms[rows.codes])

    def _cross_fit(self, rows: TrainingRows) -> Predictions:
        return cross_fit(
            rows.X,
            rows.outcome,
            rows.arms[rows.codes],
            rows.arms,
            propensity=self.propensity,
            groups=rows.persons if rows.crossed_over else None,
            random_state=self.random_state,
            view=rows.view,
        )

    def _new_rows(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "arms_")
        matrix = as_matrix(X)
        check_names(self, X, reset=False)
        return matrix

    def _viewed(self, matrix: np.ndarray) -> np.ndarray:
        return self._view(matrix) if self._view else matrix

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags
