"""The outcomes of a study, each as one number for each subject."""

from typing import Any

import numpy as np
import pandas as pd

from ..endpoints import (
    OrderedCategories,
    RepeatedMeasures,
    Spec,
    TimeToEvent,
    has_outcome,
    outcome_columns,
    outcome_name,
    widened,
)
from .base import Outcome, read_direction
from .column import directions, read_column, require_direction
from .imputation import encode_covariates
from .survival import kaplan_meier
from .times import read_times
from .visits import read_visits

__all__ = [
    "OrderedCategories",
    "Outcome",
    "RepeatedMeasures",
    "Spec",
    "TimeToEvent",
    "directions",
    "has_outcome",
    "kaplan_meier",
    "outcome_columns",
    "outcome_name",
    "read_outcome",
    "require_direction",
    "widened",
]


def read_outcome(
    spec: Spec,
    table: pd.DataFrame,
    better: Any = True,
    treatment: np.ndarray | None = None,
    covariates: pd.DataFrame | None = None,
    persons: np.ndarray | None = None,
) -> Outcome:
    """Check an outcome's columns, and turn them into one number for each row.

    Parameters
    ----------
    spec : str, RepeatedMeasures, TimeToEvent or OrderedCategories
    table : DataFrame
        The study's rows.
    better : bool or label
        What `directions` gives for this outcome.
    treatment : ndarray, optional
        Each row's arm. Dropout and censoring are dealt with separately in each.
    covariates : DataFrame, optional
        The covariates as recorded, on which dropout and censoring may depend.
    persons : ndarray, optional
        Each row's participant.
    """
    if not isinstance(spec, RepeatedMeasures | TimeToEvent):
        outcome = read_column(spec, table[outcome_name(spec)], better)
        return outcome._replace(direction="") if better is None else outcome
    usable = has_outcome(spec, table)
    arms = {"the study": usable}
    if treatment is not None:
        labels = pd.unique(treatment[usable]).tolist()
        arms = {f"arm {label!r}": usable & (treatment == label) for label in labels}
    persons = np.arange(len(table)) if persons is None else persons
    upward = read_direction(better, spec.name)
    if isinstance(spec, TimeToEvent):
        outcome = read_times(spec, table, upward, arms, persons)
    else:
        outcome = read_visits(spec, table, upward, arms, persons)
    covariates = table[[]] if covariates is None else covariates
    others = encode_covariates(covariates.drop(columns=spec.sources, errors="ignore"))
    outcome = outcome.completed(list(arms.values()), others)
    return outcome._replace(direction="") if better is None else outcome
