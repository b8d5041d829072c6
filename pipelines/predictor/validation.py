"""Another study whose outcomes are known: reading it, and scoring a locked predictor in it."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import Message, keeping_warnings, warn
from ressm_features._utils.words import listing

from ..design.matrix import as_list
from ..design.targets import tidy_labels
from ..evaluation.external import Trial, outcome_metrics, trial_metrics
from ..evaluation.statistics import check_level
from ..significance.resampling import stratum_codes
from ..study.checks import check_study
from ..study.endpoints import Endpoint, Spec, outcome_columns, outcome_name
from ..study.participants import intake
from ..study.study import Roles, Study, exclude, study_of, widened, with_columns
from ..study.validity import (
    REFUSAL_LEVEL,
    check_trial,
    predictors_of_arm,
    warn_if_features_predict_arm,
)
from .comparability import check_comparable, describe_flags
from .inputs import as_trained, check_levels, label_codes, recordings_of
from .model import (
    FittedModel,
    choose_arms,
    design_matrix,
    gains_over_average,
    is_feature,
    predicted_effects,
    predicted_outcomes,
)
from .training import Hashes, row_digests


class NewStudy(NamedTuple):
    """A checked study in a predictor's terms. It has the rows with an outcome, an arm and EEG."""

    study: Study
    spec: Spec
    table: pd.DataFrame  # those rows of the cohort
    observed: np.ndarray  # on the scale of the predictions
    received: np.ndarray | None  # each row's position in the predictor's arms, if it has any


def read_new_study(
    model: FittedModel,
    cohort: pd.DataFrame,
    outcome: Spec | None,
    treatment: str | None,
    person: str | None,
    confirmed: Sequence[str],
    *,
    purpose: Literal["validate", "recalibrate"],
    by_arm: bool,
) -> NewStudy:
    """Apply the training labels to a cohort, and check it as a study.

    The study has arms only if it is read `by_arm`. Dropout and censoring are modelled within it.
    """
    if treatment is not None and not model.arms:
        raise ValueError("This predictor has no arms. Leave out `treatment`.")
    spec, treatment = model.definition.in_columns(outcome), treatment or model.treatment
    cohort, design = widened(cohort, [spec], person), model.design
    if (baseline := model.definition.baseline) in model.covariates:  # it may have another name here
        cohort = with_columns(cohort, [own := outcome_columns(spec)[0]])
        cohort[baseline] = cohort[own]
    ids = [] if person in cohort.index.names else as_list(person)
    labelled = [*outcome_columns(spec), *as_list(treatment), *ids]
    cohort = with_columns(cohort, [*model.eeg_columns, *model.covariates, *labelled])
    cohort = as_trained(design, cohort, model.preparation_)
    for name in labelled:
        cohort[name] = tidy_labels(cohort[name])
    if not isinstance(spec, Endpoint):
        cohort[spec] = model.definition.as_numbers(cohort[spec])
    if treatment is not None:
        codes = label_codes(cohort[treatment], model.arms)
        cohort[treatment] = codes.map(dict(enumerate(model.arms)))
    _refuse_known_subjects(model, cohort, for_validation=purpose == "validate")

    roles = Roles(
        [spec], treatment, as_list(design.covariates), model.eeg_columns, person,
        [name for name in model.strata if by_arm and name in model.covariates],
        design.site, as_list(design.columns),
    )  # fmt: skip
    exclusions, keep = exclude(cohort, roles)
    if purpose == "recalibrate" and not isinstance(spec, Endpoint):
        roles = roles._replace(outcomes=[])  # which may be constant, unlike a study's
    study = study_of(
        cohort,
        keep,
        roles if by_arm else roles._replace(treatment=None),
        np.array(model.arms if by_arm else [], dtype=object),
        {outcome_name(spec): model.higher_is_better},
    )
    study = check_study(cohort, study, exclusions, purpose=purpose, confirmed=confirmed).study
    table = cohort[keep]
    observed = (
        study.outcomes[spec.name].values if isinstance(spec, Endpoint) else table[spec].to_numpy()
    )
    received = None if treatment is None else codes.to_numpy()[keep].astype(int)
    return NewStudy(study, spec, table, observed, received)


def _refuse_known_subjects(
    model: FittedModel, cohort: pd.DataFrame, *, for_validation: bool
) -> None:
    """Refuse the training subjects, and in a validation also those of any recalibration."""
    if (known := _recognised(model, cohort, [model.hashes])).any():
        reason = "Validation needs new" if for_validation else "Recalibration needs local"
        raise ValueError(
            f"The predictor was trained on the recording of subject {listing(cohort.index[known])} "
            f"({known.sum()} of {len(known)}), or on an overlapping one. {reason} people, so leave "
            "those rows out."
        )
    if for_validation and (update := model.recalibration) is not None:
        known = _recognised(model, cohort, update.hashes)
        if update.digests.size:
            values = check_levels(model.design, cohort)[model.covariates]
            known |= np.isin(row_digests(values), update.digests)
        if known.any():
            raise ValueError(
                f"The predictor was recalibrated on subject {listing(cohort.index[known])} "
                f"({known.sum()} of {len(known)}). Validation needs people whom it was neither "
                "trained nor recalibrated on, so leave those rows out."
            )


def _recognised(model: FittedModel, cohort: pd.DataFrame, hashes: list[Hashes]) -> np.ndarray:
    known = np.zeros(len(cohort), dtype=bool)
    for column in model.eeg_columns:
        present = cohort[column].notna().to_numpy()
        if recordings := recordings_of(model.design, cohort[present], column).recordings:
            for each in hashes:
                known[present] |= each.recognise(recordings)
    return known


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
        study, _, table, observed, received = read_new_study(
            model, cohort, outcome, treatment, person, as_list(confirmed),
            purpose="validate", by_arm=effects,
        )  # fmt: skip
        table, X = design_matrix(model, table)
        unusual, _, facts, shift, differences = check_comparable(model, table, X, study.persons)
        if shift or facts:
            text = "Everybody is scored, including those for whom predict would abstain."
            warn(
                " ".join(filter(None, [shift, facts, text])),
                kind="shift" if shift else "acquisition",
            )
        _warn_of_subjects(model, table.index, unusual)
        if study.treatment is not None:
            if related := predictors_of_arm(study, X, REFUSAL_LEVEL):
                raise ValueError(
                    f"The inputs {listing(related, 3)} predict the arm, so the arms were not "
                    f"randomised and the rule cannot be scored. Use `effects=False`."
                )
            check_trial(study, X.loc[:, ~is_feature(X)], None)
            warn_if_features_predict_arm(study, "the predictor", X.loc[:, is_feature(X)])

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
    scores = pd.DataFrame(
        [(name, *estimate, len(X)) for name, estimate in found.items()],
        columns=["metric", "value", "low", "high", "n"],
    )
    subjects = pd.DataFrame(
        {"observed": observed, "prediction": predicted, "unusual": unusual}, table.index
    )
    return Validation(scores, level, study, subjects, X, differences, notes, intake(cohort))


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
