"""Each arm's odds ratio or hazard ratio against the control, from a logistic or a Cox model."""

import numpy as np
from scipy import special, stats

from .dropout import CensoredTimes, cox_coefficients
from .outcomes import Outcome

_EVENTS_PER_TERM = 5  # with fewer, the coefficients of the strata and covariates are shrunk
_NEGLIGIBLE = 1e-5  # a ridge penalty that only keeps collinear or separating terms finite


def ratios(
    outcome: Outcome,
    rows: np.ndarray,
    treated: np.ndarray,
    strata: np.ndarray,
    covariates: np.ndarray,
    persons: np.ndarray,
) -> np.ndarray:
    """Return the ratio, its 95% limits and its p-value, with a row for each arm but the control.

    `rows` marks the outcomes that were recorded, and the other arrays hold those rows alone.
    `treated` and `strata` are indicators, and the `covariates` are standardised. The interval is
    Wald's, with a sandwich variance if a person has several rows. A ratio is NaN if its arm or the
    control has no event, or for an odds ratio nothing else.
    """
    times = outcome.incomplete if isinstance(outcome.incomplete, CensoredTimes) else None
    if times is None:
        classes = np.array([outcome.values[rows] == 1, outcome.values[rows] == 0])
    else:
        classes = np.array([(times.event == 1) & (times.time < times.horizon)])[:, rows]
    terms, n_effects = np.hstack([treated, strata, covariates]), treated.shape[1]
    penalties = np.full(terms.shape[1], _NEGLIGIBLE)
    if classes.sum(axis=1).min() < _EVENTS_PER_TERM * (terms.shape[1] - 1):
        penalties[n_effects:] = [1] * strata.shape[1] + [covariates.shape[1]] * covariates.shape[1]
    if times is None:
        slopes, information, scores = _logistic(classes[0], terms, penalties)
    else:
        slopes, information = cox_coefficients(times.time[rows], classes[0], terms, penalties)
        scores = _cox_scores(times.time[rows], classes[0], terms, slopes)

    inverse = np.linalg.inv(information)[:n_effects]
    variances, freedom, sizes = inverse.diagonal(), np.inf, np.bincount(persons)
    if sizes.max() > 1:  # Unequal clusters count as fewer equal ones.
        freedom = max(sizes.sum() ** 2 / np.square(sizes).sum() - n_effects - 1, 1)
        influences = np.array([np.bincount(persons, each) for each in inverse @ scores.T])
        variances = np.square(influences).sum(axis=1) * (freedom + n_effects + 1) / freedom
    seen = (classes @ np.column_stack([~treated.any(axis=1), treated])).all(axis=0)
    logs, errors = np.where(seen[0] & seen[1:], slopes[:n_effects], np.nan), np.sqrt(variances)
    margins = np.outer(stats.t.isf(0.025, freedom) * errors, [0, -1, 1])
    with np.errstate(over="ignore"):
        limits = np.exp(logs[:, None] + margins)
    return np.column_stack([limits, 2 * stats.t.sf(np.abs(logs) / errors, freedom)])


def _logistic(
    event: np.ndarray, terms: np.ndarray, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients, with the intercept last, the information and each row's score."""
    terms = np.column_stack([terms, np.ones(len(terms))])
    slopes, ridge = np.zeros(terms.shape[1]), np.diag(np.append(penalties, _NEGLIGIBLE))
    for _ in range(50):  # Newton's method, in steps that are too short to overshoot
        risks = special.expit(terms @ slopes)
        information = (terms.T * risks * (1 - risks)) @ terms + ridge
        step = np.linalg.solve(information, (event - risks) @ terms - ridge @ slopes)
        slopes += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-7:
            break
    return slopes, information, terms * (event - risks)[:, None]


def _cox_scores(
    time: np.ndarray, event: np.ndarray, terms: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return each row's score residuals, with Breslow's ties."""
    own = np.unique(time, return_inverse=True)[1]
    risks = np.exp(terms @ slopes)
    sums = np.array([np.bincount(own, risks * each) for each in [1, *terms.T]]).T
    at_risk = np.cumsum(sums[::-1], axis=0)[::-1]
    means, hazards = at_risk[:, 1:] / at_risk[:, :1], np.bincount(own, event) / at_risk[:, 0]
    expected = terms * hazards.cumsum()[own, None] - np.cumsum(hazards[:, None] * means, 0)[own]
    return event[:, None] * (terms - means[own]) - risks[:, None] * expected
