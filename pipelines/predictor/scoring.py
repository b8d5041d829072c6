"""External validation: the checks and scores of a locked predictor in another study."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import Message, keeping_warnings, warn
from ressm_features._utils.words import listing

from ..design.columns import CLINICAL, describe_columns
from ..design.matrix import as_list
from ..evaluation.external import Trial, outcome_metrics, trial_metrics
from ..evaluation.statistics import check_level
from ..significance.resampling import stratum_codes
from ..study.checks import check_people
from ..study.duplicates import describe_duplicates, merge_duplicates
from ..study.endpoints import Spec, has_outcome, outcome_name
from ..study.participants import intake
from ..study.plausibility import check_values
from ..study.study import Study
from ..study.validity import check_trial, predictors_of_arm, warn_if_features_predict_arm
from .comparability import check_comparable, describe_flags
from .model import (
    FittedModel,
    choose_arms,
    design_matrix,
    gains_over_average,
    predicted_effects,
    predicted_outcomes,
)
from .new_study import NewStudy, read_new_study, refuse_local_subjects, refuse_training_subjects

#: The level at which inputs that predict the arm are refused. Chance hardly ever reaches it.
NOT_RANDOMISED = 1e-5


class Validation(NamedTuple):
    """All that a validation found, for its report."""

    scores: pd.DataFrame
    level: float
    study: Study
    subjects: pd.DataFrame  # observed, prediction and unusual
    features: pd.DataFrame  # the design matrix, in training SDs
    differences: pd.DataFrame | None  # of the two cohorts, by family of features
    notes: list[Message]  # the warnings that were given
    intake: dict[str, Any]  # what the reader found


def validate(
    model: FittedModel,
    cohort: pd.DataFrame,
    *,
    outcome: Spec | None = None,
    treatment: str | None = None,
    effects: bool = True,
    person: str | None = None,
    thresholds: Sequence[float] = (0.5,),
    level: float = 0.95,
    confirmed: Sequence[str] = (),
) -> Validation:
    """Check and score a study. The arguments are those of `Predictor.validate`."""
    check_level(level)
    if not all(0 < threshold < 1 for threshold in thresholds):
        raise ValueError(f"`thresholds` must lie between 0 and 1: {thresholds}.")
    # The readers have shown their notes already, so these are only kept for the report.
    notes = [Message(text, "input") for text in getattr(cohort, "attrs", {}).get("notes", ())]
    with keeping_warnings(notes):
        new = read_new_study(model, cohort, outcome, treatment, person, confirmed)
        received = new.codes
        if not effects:
            new = new._replace(arms=np.full(len(new.arms), np.nan))
        refuse_training_subjects(model, new.cohort, "Validation needs new people")
        refuse_local_subjects(model, new.cohort)
        study = _checked_study(model, new, as_list(confirmed))
        table, X = design_matrix(model, new.table)
        unusual, _, facts, shift, differences = check_comparable(model, table, X, study.persons)
        if shift or facts:
            text = "Everybody is scored, including those for whom predict would abstain."
            warn(
                " ".join(filter(None, [shift, facts, text])),
                kind="shift" if shift else "acquisition",
            )
        _warn_of_subjects(model, table.index, unusual)
        if new.codes is not None:
            if related := predictors_of_arm(study, X, NOT_RANDOMISED):
                raise ValueError(
                    f"The inputs {listing(related, 3)} predict the arm, so the arms were not "
                    f"randomised and the rule cannot be scored. Use `effects=False`."
                )
            check_trial(study, X.loc[:, ~is_feature(X)], None)
            warn_if_features_predict_arm(study, "the predictor", X.loc[:, is_feature(X)])

    observed = study.outcomes[outcome_name(new.spec)].values
    predicted, trial = predicted_outcomes(model, X), None
    binary = model.labels is not None
    if received is not None:
        expected, sign = predicted_effects(model, X), 1 if model.higher_is_better else -1
        # The predictions are averaged over the arms of this study, which may have only one.
        shares = np.bincount(received, minlength=len(model.arms)) / len(received)
        predicted = predicted + gains_over_average(model, expected) @ shares
        predicted = predicted.clip(*((1e-12, 1 - 1e-12) if binary else model.definition.bounds))
        if effects:
            choices, strata = choose_arms(model, expected), _allocation_strata(study, received)
            trial = Trial(model.arms, received, expected, *choices, sign, model.cost, strata)
    found = outcome_metrics(observed, predicted, study.persons, binary, thresholds, level)
    if trial is not None:
        found |= trial_metrics(observed, predicted, study.persons, trial, level)
    rows = [(name, *estimate, len(X)) for name, estimate in found.items()]
    scores = pd.DataFrame(rows, columns=["metric", "value", "low", "high", "n"])
    subjects = {"observed": observed, "prediction": predicted, "unusual": unusual}
    return Validation(
        scores,
        level,
        study,
        pd.DataFrame(subjects, table.index),
        X,
        differences,
        notes,
        intake(cohort),
    )


def _allocation_strata(study: Study, received: np.ndarray) -> np.ndarray | None:
    """Return the strata if the arms' shares differ between them."""
    strata = stratum_codes(study.strata, len(received))
    counts = pd.crosstab(strata, received).to_numpy()
    if stats.chi2_contingency(counts).pvalue >= 0.05:
        return None
    if counts.min() < 2:
        raise ValueError(
            f"The arms' shares differ by {listing(study.strata)}, and a stratum has fewer than two "
            "subjects in an arm, so the rule cannot be scored. Leave that stratum out, or score "
            f"the outcome alone with `effects=False`."
        )
    return strata


def _warn_of_subjects(model: FittedModel, subjects: pd.Index, unusual: list[str]) -> None:
    if not model.eeg_columns:
        warn(
            "A predictor without EEG cannot recognise its training subjects. Make sure that none "
            "is in this study."
        )
    if flagged := {who: what for who, what in zip(subjects, unusual, strict=True) if what}:
        warn(
            f"{len(flagged)} of {len(subjects)} subjects are unlike the training cohort, and are "
            f"scored all the same. {describe_flags(flagged)}",
            kind="flag",
            subjects=flagged,
        )


def is_feature(X: pd.DataFrame) -> np.ndarray:
    """Mark the columns of a design matrix that are not covariates."""
    return np.array([column.block != CLINICAL for column in describe_columns(X)])


def _checked_study(model: FittedModel, new: NewStudy, confirmed: Sequence[str]) -> Study:
    """Apply those checks of `compare` that matter when nothing is fitted."""
    table, name, codes = new.table, outcome_name(new.spec), new.codes
    arms = np.array(model.arms * (codes is not None), dtype=object)
    treatment = None if codes is None else arms[codes]
    check_people(new.persons, treatment, arms.tolist())
    enrolled = pd.Index([None if np.isnan(k) else arms[int(k)] for k in new.arms], dtype=object)
    study = Study(
        eeg=table[model.eeg_columns],
        covariates=table[as_list(model.design.covariates)],
        outcomes={name: new.outcome(model)},
        treatment=treatment,
        arms=arms,
        persons=new.persons,
        strata=table[[name for name in model.strata if name in model.covariates]],
        rows=np.flatnonzero(new.usable),
        site=model.design.site,
        columns=table[as_list(model.design.columns)],
        enrolled=pd.DataFrame({name: has_outcome(new.spec, new.cohort)}, enrolled),
    )
    study, duplicates = merge_duplicates(study)
    for text in describe_duplicates(duplicates):
        warn(text, kind="duplicates", subjects=[who for group in duplicates for who in group])
    check_people(study.persons, treatment, arms.tolist())
    check_values(study, confirmed)
    return study
