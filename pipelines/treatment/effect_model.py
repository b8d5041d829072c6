"""What the learners of a treatment's effect, and of a treatment rule, share."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted

from ressm_features._utils.words import listing

from ..design.blocks import View
from ..design.columns import Column, as_matrix, as_pandas, check_names, describe_columns
from ..design.targets import (
    arm_codes,
    average_sessions,
    checked_weights,
    matched_rows,
    order_arms,
    person_codes,
    split_target,
)
from ..estimators import ScoredSubjects
from ..nuisance import Nuisance
from ..scores import loss_reductions


class TrainingRows(NamedTuple):
    """The checked arguments of ``fit``, in the order of `X`."""

    X: pd.DataFrame
    columns: list[Column]
    outcome: np.ndarray
    codes: np.ndarray  # positions in `arms`
    arms: np.ndarray
    groups: np.ndarray | None  # each row's person
    weights: np.ndarray | None

    @property
    def data(self) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray | None]:
        """The arguments of `Nuisance.fit`."""
        return self.X, self.outcome, self.arms[self.codes], self.groups

    def averaged(self) -> Self:
        """Give a row for each person and arm, since sessions are not independent evidence.

        The groups remain only if some person was in more than one arm.
        """
        if self.groups is None:
            return self
        persons = person_codes(self.groups, len(self.codes))

        def mean(values: np.ndarray) -> np.ndarray:
            return average_sessions(values, self.codes, persons)

        labels = pd.unique(self.groups)[mean(persons).astype(int)]
        return self._replace(
            X=pd.DataFrame(mean(self.X.to_numpy()), index=labels, copy=False),
            outcome=mean(self.outcome),
            codes=mean(self.codes).astype(int),
            groups=labels if len(labels) > persons.max() + 1 else None,
            weights=None if self.weights is None else mean(self.weights),
        )


def check_alpha(alpha: float) -> None:
    """Refuse an error rate that is not a probability."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha}.")


class TrialModel(BaseEstimator):
    """Base class of the models whose ``y`` has two columns, the outcome and the arm."""

    __metadata_request__fit: ClassVar = {"groups": True}

    propensity: Any
    control: Any
    random_state: Any
    nuisance_: Nuisance
    arms_: np.ndarray

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score held-out subjects. Higher is better.

        An effect model's score is how far its doubly robust loss is below that of predicting no
        effect, on average over the arms. A rule's score is its value net of any costs, negated if
        lower outcomes are better.
        """
        self._new_rows(X)
        terms = self._score_terms(ScoredSubjects(self, X, y))
        return float(np.average(terms, weights=matched_rows(X, sample_weight, "sample_weight")))

    def _score_terms(self, subjects: ScoredSubjects) -> np.ndarray:
        return loss_reductions(subjects)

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
        if not (is_table := isinstance(X := as_pandas(X), pd.DataFrame)):
            check_array(X, ensure_all_finite=False, ensure_min_samples=2)
        outcome, treatment = split_target(matched_rows(X, y))
        check_consistent_length(X, outcome)
        if groups is not None:
            groups = np.asarray(matched_rows(X, groups, "groups"))
        if weights is not None:
            weights = checked_weights(matched_rows(X, weights, "sample_weight"), len(outcome))
        arms, matrix = self._arms(treatment), as_matrix(X)
        check_names(self, X, reset=True)
        # A table without columns has become one constant column.
        columns = describe_columns(X if is_table and X.shape[1] else matrix)
        table = pd.DataFrame(matrix, index=X.index if is_table else None, copy=False)
        codes = arm_codes(treatment, arms)
        return TrainingRows(table, columns, outcome, codes, arms, groups, weights)

    def _nuisance(self, rows: TrainingRows, view: View, features: Any = None) -> Nuisance:
        return Nuisance(rows.arms, self.propensity, self.random_state, features, view)

    def _new_rows(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "arms_")
        matrix = as_matrix(X)
        check_names(self, X, reset=False)
        return matrix

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags


class EffectModel(TrialModel):
    """Base class of the models that predict the outcome in each arm minus that in the control."""

    def effect(self, X: Any) -> np.ndarray:
        """Give each subject's effect, as `predict` does. This name marks an effect model."""
        return self.predict(X)
