"""Checks before any fitting, for too few subjects and for groups that leak the outcome."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import check_count
from ressm_features._utils.words import listing

from ..design.sites import LEAST_PER_SITE
from .study import MIN_PER_ARM, Study

#: Shares of the variance of an outcome's ranks that the hierarchy's groups explain. A split at the
#: median explains 0.75, and a copy of a binary outcome with one label in ten changed 0.64.
GIVES_AWAY = 0.5
SUSPICIOUS = 0.25

_FEWEST_PEOPLE, _FEWEST_IN_ARM = 5, 2

LEAST_COUNTS = {"n_splits": 2, "n_repeats": 0, "n_imputations": 1, "n_permutations": 19}


def check_counts(**counts: Any) -> dict[str, int]:
    """Return the numbers of folds, repeats, imputations or permutations, as plain integers."""
    return {name: check_count(name, value, LEAST_COUNTS[name]) for name, value in counts.items()}


def check_people(persons: np.ndarray, treatment: np.ndarray | None, arms: list[Any]) -> None:
    """Refuse a study, or an arm, that is too small to estimate anything."""
    if (count := len(set(persons))) < _FEWEST_PEOPLE:
        raise ValueError(
            f"There are only {count} people, and at least {_FEWEST_PEOPLE} are needed."
        )
    if few := [arm for arm in arms if len(set(persons[treatment == arm])) < _FEWEST_IN_ARM]:
        raise ValueError(
            f"Arm {listing(map(repr, few))} has fewer than {_FEWEST_IN_ARM} people, so its effect "
            "cannot be estimated. Check the arms' labels, or analyse the outcome alone "
            "(in validate, with effects=False or --no-effects)."
        )


def small_sites(study: Study) -> Iterator[str]:
    """Name the sites that are too small to have a mean of their own."""
    for name, outcome in study.outcomes.items() if study.site else ():
        people = pd.Series(study.persons).groupby(study.covariates[study.site].to_numpy())
        sizes = {site: own[outcome.known[own.index]].nunique() for site, own in people}
        if small := [f"{site!r} has {n}" for site, n in sizes.items() if 0 < n < LEAST_PER_SITE]:
            yield (
                f"Each site needs {LEAST_PER_SITE} subjects with the outcome {name!r}, but in "
                f"{study.site!r}, {listing(small)}. Merge small sites, preferably those with the "
                f"same equipment, or check that `site` names the right column."
            )


def check_sizes(study: Study, n_splits: int) -> None:
    """Refuse a study in which some fold would lack a class, an arm or enough subjects."""
    for text in small_sites(study):
        raise ValueError(text)
    for name, outcome in study.outcomes.items():
        needs = [(f"with the outcome {name!r}", outcome.known, max(2 * n_splits, 6))]
        if outcome.binary:
            for value, verb in ((1, "is"), (0, "is not")):
                whose = f"whose {name!r} {verb} {outcome.positive!r}"
                needs.append((whose, outcome.values == value, n_splits))
        for arm in study.arms.tolist():
            rows = outcome.known & (study.treatment == arm)
            needs.append((f"with {name!r} in arm {arm!r}", rows, max(n_splits, MIN_PER_ARM)))
        for who, rows, least in needs:
            if (count := len(set(study.persons[rows]))) < least:
                raise ValueError(
                    f"Too few subjects {who} for {n_splits} folds: {count}, where {least} are "
                    f"needed (rows: {listing(study.subjects[rows]) or 'none'}). Add subjects, or "
                    f"lower `n_splits`. Several sessions of one person count as one subject."
                )


def check_groups(study: Study) -> None:
    """Refuse a RESSM's hierarchy whose groups tell the outcome or the arm."""
    why = (
        "The RESSM shrinks the estimates of every subject, including held-out subjects, towards "
        "the mean of that subject's group. The features therefore reveal the group even if the "
        "EEG does not. Read the cohort without a group, or with one that is known beforehand, "
        "such as the site."
    )
    for column in study.eeg:
        labels = [repr(getattr(recording, "group", None)) for recording in study.eeg[column]]
        groups = np.array(labels)
        these = f"The groups of the recordings in {column!r} ({listing(sorted(set(labels)))})"
        for name, outcome in study.outcomes.items():
            share = share_explained(outcome.values[outcome.known], groups[outcome.known])
            if share >= GIVES_AWAY:
                raise ValueError(
                    f"{these} give away the outcome {name!r}, which is data leakage. {why}"
                )
            if share >= SUSPICIOUS:
                message = (
                    f"{these} explain {share:.0%} of the variance in the ranks of the outcome "
                    f"{name!r}. {why}"
                )
                warn(message, kind="leak")
        if study.treatment is not None:
            shares = (share_explained(1.0 * (study.treatment == arm), groups) for arm in study.arms)
            if max(shares) >= GIVES_AWAY:
                raise ValueError(
                    f"{these} give away the treatment, which biases the estimated treatment "
                    f"effects. {why}"
                )


def share_explained(values: np.ndarray, groups: np.ndarray) -> float:
    """Return the adjusted R² of the values' ranks on the groups; 1 if groups cut them cleanly."""
    ranks = pd.Series(values).rank()
    by_group = ranks.groupby(groups)
    if not 1 < by_group.ngroups < len(ranks):
        return 0.0
    spans = by_group.agg(["min", "max"]).sort_values("min").to_numpy()
    if (spans[1:, 0] > spans[:-1, 1]).all() and by_group.size().min() > 2:
        return 1.0
    within = ((ranks - by_group.transform("mean")) ** 2).sum() / (len(ranks) - by_group.ngroups)
    return float(1 - within / np.var(ranks.to_numpy(), ddof=1))
