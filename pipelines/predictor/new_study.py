"""Reading subjects whose outcome is known, to validate or to recalibrate a predictor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing

from ..design.matrix import as_list
from ..design.targets import tidy_labels
from ..study.endpoints import Endpoint, Spec, has_outcome, outcome_columns, outcome_name, widened
from ..study.outcomes import Outcome, read_outcome
from ..study.plausibility import refuse_implausible_values
from ..study.study import Roles, checked_cohort, person_codes
from .hashes import Hashes, row_digests
from .inputs import as_trained, check_levels, label_codes, recordings_of, with_columns
from .model import FittedModel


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
