"""The fitted parts of a predictor, and the numbers that they give for new patients."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from ressm_features import Preparation
from ressm_features._utils.messages import recording_warnings, warn
from ressm_features.recordings.base import PreparationWarning

from ..design.blocks import Array
from ..design.columns import CLINICAL, as_pandas, describe_columns
from ..design.matrix import DesignMatrix, as_list
from ..treatment.effect_ridge import EffectRidge
from .inputs import OutcomeDefinition, as_trained, check_levels, check_preparation, recordings_of
from .training import Hashes, Laboratory, Limits, Recalibration, Training

#: The rule is personalised if the test that the effect varies has a p-value below this.
RULE_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """What a `Predictor` holds. What an earlier release did not store is None."""

    outcome: str
    treatment: str | None
    labels: list[Any] | None
    arms: list[Any]
    higher_is_better: bool
    cost: float
    n_subjects: int
    preparation_: Preparation | None
    design: DesignMatrix
    outcome_model: Any
    effect_model: EffectRidge | None
    limits: Limits
    hashes: Hashes
    stored_definition: OutcomeDefinition | None
    training: Training | None
    recalibration: Recalibration | None
    plausible: dict[str, tuple[float, float]] | None
    strata: tuple[str, ...]
    modifier_p_value: float | None

    @property
    def definition(self) -> OutcomeDefinition:
        """The outcome's columns, labels, scale and direction."""
        return self.stored_definition or OutcomeDefinition.of_column(
            self.outcome, self.labels, self.higher_is_better
        )

    @property
    def eeg_columns(self) -> list[str]:
        """The columns of recordings that a patient needs."""
        return list(self.design.eeg_)

    @property
    def covariates(self) -> list[str]:
        """The other columns that a patient needs: table features, covariates and the site."""
        own = self.design.columns, self.design.covariates, self.design.site
        return list(dict.fromkeys(name for names in own for name in as_list(names)))

    @property
    def laboratory(self) -> Laboratory | None:
        """What new patients are compared with. An earlier release did not store it."""
        source = self.recalibration or self.training
        return None if source is None else source.laboratory

    @property
    def personalised(self) -> bool:
        """Whether the recommended arm depends on the patient. An earlier release had no test."""
        return bool(self.arms) and (self.modifier_p_value or 0) < RULE_LEVEL

    @property
    def has_intervals(self) -> bool:
        """Whether each patient's effect comes with an interval."""
        return self.effect_model is not None and self.stored_definition is not None


def design_matrix(model: FittedModel, cohort: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Check new patients. Return their table as it was spelled in training, and their features."""
    cohort = as_trained(model.design, cohort, model.preparation_)
    for column in model.eeg_columns:
        check_preparation(recordings_of(model.design, cohort, column), model.preparation_)
    cohort = check_levels(model.design, cohort)
    with recording_warnings() as notes:
        X = as_pandas(model.design.transform(cohort))
    for text in dict.fromkeys(notes):
        # The transformer would also object to the settings that a laboratory is free to choose.
        if not (text.category is PreparationWarning and model.preparation_):
            warn(text, stacklevel=4)
    return cohort, X


def is_feature(X: pd.DataFrame) -> np.ndarray:
    """Mark the columns of a design matrix that are not covariates."""
    return np.array([column.block != CLINICAL for column in describe_columns(X)])


def original_scores(model: FittedModel, X: pd.DataFrame) -> Array:
    """Return the predictions before any recalibration, as log odds if the outcome is binary."""
    ridge = model.outcome_model
    if model.labels is None:
        return ridge.predict(X)
    return ridge.calibration_.intercept + ridge.calibration_.slope * ridge.decision_function(X)


def predicted_outcomes(model: FittedModel, X: pd.DataFrame) -> Array:
    """Return the expected outcomes, or the probabilities of a binary one."""
    scores = original_scores(model, X)
    if (update := model.recalibration) is not None:
        scores = update.intercept + update.slope * scores
    return scores.clip(*model.definition.bounds) if model.labels is None else expit(scores)


def predicted_effects(model: FittedModel, X: pd.DataFrame, shift: Array | None = None) -> Array:
    """Return the effect of every arm, plus `shift` or the recalibration's. The control's is 0."""
    assert model.effect_model is not None
    if shift is None and model.recalibration is not None:
        shift = model.recalibration.effect_shift
    return _by_arm(model, model.effect_model.predict(X) + (0 if shift is None else shift))


def gains_over_average(model: FittedModel, effects: Array) -> Array:
    """Return what each arm adds to a prediction, which averages over the training study's arms."""
    shares = None if model.training is None else model.training.arm_shares
    return effects - np.average(effects, axis=1, weights=shares)[:, None]


def effect_intervals(model: FittedModel, X: pd.DataFrame, level: float) -> tuple[Array, Array]:
    """Return the lower and upper limits of `predicted_effects`, or NaN if there are none."""
    assert model.effect_model is not None
    try:
        low, high = model.effect_model.predict_interval(X, 1 - level)
    except ValueError as error:  # `X` is the predictor's own matrix, so it is not at fault
        reason = str(error)
        if not model.has_intervals:
            reason = (
                "This predictor was locked by an earlier release, which did not store the "
                "uncertainty of the effects. Lock it again on the training study to get them."
            )
        warn(f"The effects have no intervals. {reason}", stacklevel=3, kind="intervals")
        low = high = np.full((len(X), len(model.arms) - 1), np.nan)
    if (update := model.recalibration) is not None and update.effect_shift_se is not None:
        quantile = stats.t.isf((1 - level) / 2, update.n_subjects - 1)
        middle = (low + high) / 2 + update.effect_shift
        margin = np.hypot((high - low) / 2, quantile * update.effect_shift_se)
        low, high = middle - margin, middle + margin
    return _by_arm(model, low), _by_arm(model, high)


def choose_arms(model: FittedModel, effects: Array) -> tuple[Array, Array]:
    """Return the position of the best treated arm, and that of the arm to give."""
    assert model.effect_model is not None
    if not model.personalised:
        effects = np.tile(np.append(0, model.effect_model.average_effect_), (len(effects), 1))
    benefits = effects[:, 1:] if model.higher_is_better else -effects[:, 1:]
    best = 1 + benefits.argmax(axis=1)
    return best, np.where(benefits.max(axis=1) > model.cost, best, 0)


def _by_arm(model: FittedModel, effects: Array) -> Array:
    effects = np.column_stack([np.zeros(len(effects)), effects])
    return effects if model.labels is None else effects.clip(-1, 1)
