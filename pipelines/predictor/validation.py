"""Another study whose outcomes are known: reading it, and scoring a locked predictor in it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ressm_features._utils.messages import Message, keeping_warnings, warn
from ressm_features._utils.words import listing

from ..design.columns import CLINICAL, describe_columns
from ..design.matrix import as_list
from ..design.targets import tidy_labels
from ..evaluation.external import Trial, outcome_metrics, trial_metrics
from ..evaluation.statistics import check_level
from ..significance.resampling import stratum_codes
from ..study.checks import check_people
from ..study.duplicates import describe_duplicates, merge_duplicates
from ..study.endpoints import Endpoint, Spec, has_outcome, outcome_columns, outcome_name, widened
from ..study.outcomes import Outcome, read_outcome
from ..study.participants import intake
from ..study.plausibility import check_values, refuse_implausible_values
from ..study.study import Roles, Study, checked_cohort, person_codes
from ..study.validity import check_trial, predictors_of_arm, warn_if_features_predict_arm
from .comparability import check_comparable, describe_flags
from .inputs import as_trained, check_levels, label_codes, recordings_of, with_columns
from .model import (
    FittedModel,
    choose_arms,
    design_matrix,
    gains_over_average,
    predicted_effects,
    predicted_outcomes,
)
from .training import Hashes, row_digests

#: The level at which inputs that predict the arm are refused. Chance hardly ever reaches it.
NOT_RANDOMISED = 1e-5


class NewStudy(NamedTuple):
    """A study in the predictor's terms. Only `cohort` and `usable` cover the rows left out."""

    cohort: pd.DataFrame  # a single column of outcomes holds numbers here
    usable: np.ndarray
    spec: Spec
    arms: np.ndarray  # of every row, as a position in the predictor's arms, or NaN
    persons: np.ndarray

    @property
    def table(self) -> pd.DataFrame:
        """The rows that have the outcome, the arm and their EEG."""
        return self.cohort[self.usable]

    @property
    def codes(self) -> np.ndarray | None:
        """The arms of those rows, if the study has arms."""
        return None if np.isnan(self.arms).all() else self.arms[self.usable].astype(int)

    def outcome(self, model: FittedModel, *, by_arm: bool = True) -> Outcome:
        """Compute the outcome. Dropout and censoring are modelled within this study alone."""
        arms = None
        if by_arm and self.codes is not None:
            arms = np.array(model.arms, dtype=object)[self.codes]
        covariates = self.table[as_list(model.design.covariates)]
        found = read_outcome(
            self.spec, self.table, model.higher_is_better, arms, covariates, self.persons
        )
        if isinstance(self.spec, Endpoint):
            return found
        return found._replace(values=self.table[self.spec].to_numpy())  # even if it has two values


def read_new_study(
    model: FittedModel,
    cohort: pd.DataFrame,
    outcome: Spec | None,
    treatment: str | None,
    person: str | None,
    confirmed: Sequence[str],
) -> NewStudy:
    """Apply the training labels to a study, and warn of the rows that cannot be used."""
    if treatment is not None and not model.arms:
        raise ValueError("This predictor has no arms. Leave out `treatment`.")
    spec, treatment = model.definition.in_columns(outcome), treatment or model.treatment
    cohort = widened(checked_cohort(cohort), [spec], person)
    if (baseline := model.definition.baseline) in model.covariates:  # it may have another name here
        own = outcome_columns(spec)[0]
        cohort = with_columns(cohort, [own])
        cohort = cohort.assign(**{str(baseline): cohort[own]})
    labelled = [*outcome_columns(spec), *as_list(treatment)]
    if person is not None and person not in cohort.index.names:
        labelled.append(person)
    cohort = with_columns(cohort, [*model.eeg_columns, *model.covariates, *labelled]).copy()
    cohort = as_trained(model.design, cohort, model.preparation_)
    for name in labelled:
        cohort[name] = tidy_labels(cohort[name])
    if not isinstance(spec, Endpoint):
        cohort[spec] = model.definition.as_numbers(cohort[spec])
    arms = np.full(len(cohort), np.nan)
    if treatment is not None:
        arms = label_codes(cohort[treatment], model.arms).to_numpy()

    gaps = cohort[[*as_list(treatment), *model.eeg_columns]].isna()
    gaps.insert(0, outcome_name(spec), ~has_outcome(spec, cohort))
    out = gaps.any(axis=1).to_numpy()
    if out.all():
        raise ValueError(f"No row has a value in all of {listing(gaps)}. Check those columns.")
    if out.any():
        warn(
            f"Left out {out.sum()} of {len(out)} rows, for a missing "
            f"{listing(gaps.columns[gaps.any()])}: subject {listing(cohort.index[out])}.",
            stacklevel=4,
            kind="exclusion",
            subjects=cohort.index[out],
        )
    numbers = [*as_list(model.design.columns), *as_list(model.design.covariates)]
    numbers = [name for name in numbers if name not in (*model.design.levels_, model.design.site)]
    if not model.definition.labels:
        numbers += outcome_columns(spec)
    refuse_implausible_values(cohort.loc[~out, list(dict.fromkeys(numbers))], as_list(confirmed))
    return NewStudy(cohort, ~out, spec, arms, persons_of(model, cohort[~out], person))


def persons_of(model: FittedModel, cohort: pd.DataFrame, person: str | None = None) -> np.ndarray:
    """Give each row its person: rows whose ids or whose recordings' ids agree are one person's."""
    return person_codes(cohort, Roles([], None, [], model.eeg_columns, person, []))


def refuse_training_subjects(model: FittedModel, cohort: pd.DataFrame, reason: str) -> None:
    """Refuse a cohort that has a training recording."""
    if (known := _recognised(model, cohort, [model.hashes])).any():
        raise ValueError(
            f"The predictor was trained on the recording of subject {listing(cohort.index[known])} "
            f"({known.sum()} of {len(known)}), or on an overlapping one. {reason}, so leave those "
            "rows out."
        )


def refuse_local_subjects(model: FittedModel, cohort: pd.DataFrame) -> None:
    """Refuse a cohort that has a subject on whom the predictor was recalibrated."""
    if (update := model.recalibration) is None:
        return
    known = _recognised(model, cohort, update.hashes)
    if update.digests.size:
        values = check_levels(model.design, cohort)[model.covariates]
        known |= np.isin(row_digests(values), update.digests)
    if known.any():
        raise ValueError(
            f"The predictor was recalibrated on subject {listing(cohort.index[known])} "
            f"({known.sum()} of {len(known)}). Validation needs people whom it was neither trained "
            "nor recalibrated on, so leave those rows out."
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
