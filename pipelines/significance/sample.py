"""From one outcome and some feature sets to the rows, terms and draws that their tests use."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.words import in_words, listing

from ..design.blocks import Array, principal_axes, residuals
from .adjustment import Adjustment, FeatureSet, adjust, covariates_to_complete
from .covariates import Covariates, Mask
from .latent import Latent
from .questions import Sample, check_size
from .resampling import Assignments, Codes, Permutations


class Design(NamedTuple):
    """What all the outcomes and feature sets of a study share."""

    subjects: pd.Index
    covariates: Covariates
    persons: Codes
    permutations: Permutations | None  # only a test of prognosis needs them
    assignments: Assignments | None


class Prepared(NamedTuple):
    """One feature set and one outcome, ready to be tested."""

    sample: Sample
    features: FeatureSet  # as they were given, in the rows of the sample
    adjustment: Adjustment


def prepare(
    design: Design,
    name: str,
    outcome: Array,
    sets: Mapping[str, FeatureSet],
    rng: np.random.Generator,
    imputed_with: Callable[[Array], Array] | None = None,
    latent: Latent | None = None,
) -> dict[str, Prepared]:
    """Return each feature set's sample for the outcome called `name`, which is NaN where missing.

    Each set has its own terms of the covariates. `imputed_with` is the method of an `Outcome` that
    is imputed.

    Raises
    ------
    TooFewSubjectsError
        If the covariates and strata leave too few degrees of freedom.
    """
    rows = _complete_cases(design, name, ~np.isnan(outcome), sets)
    check_size(rows.sum(), 1)
    covariates, persons = design.covariates.of_rows(rows), design.persons[rows]
    orders = design.permutations.of_rows(rows, rng) if design.permutations else None
    assignments = design.assignments.of_rows(rows, rng) if design.assignments else None
    again = partial(_on_rows, imputed_with, rows) if imputed_with else None
    latent = latent.of_rows(rows) if latent else None
    sample = Sample(outcome[rows], covariates.basis(), persons, orders, assignments, again, latent)
    scores, prepared = _scores(sample), {}
    for label, features in sets.items():
        features = features.of_rows(rows)
        adjustment = adjust(covariates, features, scores, persons)
        prepared[label] = Prepared(
            sample._replace(covariates=adjustment.basis), features, adjustment
        )
    return prepared


def _on_rows(function: Callable[[Array], Array], rows: Mask, values: Array) -> Array:
    """Apply a function of all the study's rows to some of them. The others are missing."""
    padded = np.full(len(rows), np.nan)
    padded[rows] = values
    return function(padded)[rows]


def _complete_cases(design: Design, name: str, rows: Mask, sets: Mapping[str, FeatureSet]) -> Mask:
    """Leave out, with a warning, the rows that lack a covariate which the features reflect."""
    missing = design.covariates.missing
    if not missing[rows].to_numpy().any():
        return rows
    needed = covariates_to_complete(
        design.covariates.of_rows(rows),
        [features.of_rows(rows) for features in sets.values()],
        design.persons[rows],
    )
    gaps = missing[needed].to_numpy(dtype=bool)
    if not (out := rows & gaps.any(axis=1)).any():
        return rows
    lacking = [f"missing {in_words(np.array(needed)[own])}" for own in gaps[out]]
    kept = rows & ~out
    warn(
        f"The tests of {name} use {len(np.unique(design.persons[kept]))} of "
        f"{len(np.unique(design.persons[rows]))} people, because {in_words(needed, 'or')} is "
        f"missing for {listing(design.subjects[out])}. Features can stand in for a missing "
        "covariate, and would then seem to add to it. Fill in the gaps to test everyone.",
        kind="tests",
        subjects=dict(zip(design.subjects[out], lacking, strict=True)),
    )
    return kept


def _scores(sample: Sample) -> Array:
    """Return the outcome's residual on the linear terms, and its product with each contrast."""
    basis, contrasts = sample.covariates, sample.observed_contrasts()
    terms = np.hstack([basis, *(contrast[:, None] * basis for contrast in contrasts.T)])
    residual = residuals(sample.outcome - sample.outcome.mean(), principal_axes(terms)[0])
    return residual[:, None] * np.column_stack([np.ones(len(basis)), contrasts])
