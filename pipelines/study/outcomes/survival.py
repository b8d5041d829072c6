"""Censored times: the Kaplan-Meier curve, Cox's model, and pseudo-values of the restricted mean."""

from typing import Any, NamedTuple

import numpy as np

from .imputation import standardise

_LEAST_UNCENSORED = 0.05  # a floor for the probability of still being followed, to bound weights


class CensoredTimes(NamedTuple):
    """The times of a study's rows, from which any subset's pseudo-values can be computed."""

    time: np.ndarray
    event: np.ndarray
    horizon: float
    covariates: np.ndarray = np.empty(0)  # from `encode_covariates`

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Return the pseudo-values of some rows of one arm, using those rows alone."""
        lost = np.isnan(self.time + self.event)[rows]  # they count as censored at the start
        time, event = (np.where(lost, 0, each[rows]) for each in (self.time, self.event))
        return pseudo_values(time, event, self.horizon, self.covariates[rows])


def kaplan_meier(time: Any, event: Any) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the probability of remaining without the event.

    Parameters
    ----------
    time, event : array-like of shape (n_subjects,)
        The times, and whether each ended in the event. Rows that lack either are ignored.

    Returns
    -------
    times, survival : ndarray
        A step function that starts at (0, 1) and ends at the longest follow-up. Each value holds
        from its time until the next, as Matplotlib's ``step(..., where="post")`` draws it.
    """
    time, event = np.asarray(time, dtype=float), np.asarray(event, dtype=float)
    known = ~np.isnan(time + event)
    times, own, counts = np.unique(time[known], return_inverse=True, return_counts=True)
    hazards = np.bincount(own, event[known], len(times)) / _from_the_end(counts)
    return np.append(0.0, times), np.append(1.0, np.cumprod(1 - hazards))


def cox_coefficients(
    time: np.ndarray, event: np.ndarray, terms: np.ndarray, penalty: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Fit Cox's model with Breslow's ties and a ridge penalty. Return also the information."""
    order = np.argsort(time)
    time, event, terms = time[order], event[order].astype(bool), terms[order]
    first = np.searchsorted(time, time[event])  # the first row of each event's risk set
    coefficients, ridge = np.zeros(terms.shape[1]), penalty * np.eye(terms.shape[1])
    for _ in range(30):  # Newton's method, in steps that are too short to overshoot
        risks = np.exp(terms @ coefficients)
        totals = _from_the_end(risks)[first]
        means = _from_the_end(risks[:, None] * terms)[first] / totals[:, None]
        expected = risks * np.cumsum(np.bincount(first, 1 / totals, len(time)))
        information = (terms.T * expected) @ terms - means.T @ means + ridge
        step = np.linalg.solve(information, (event - expected) @ terms - ridge @ coefficients)
        coefficients += step / max(np.linalg.norm(step), 1)
        if np.linalg.norm(step) < 1e-7:
            break
    return coefficients, information


def pseudo_values(
    time: np.ndarray, event: np.ndarray, horizon: float, covariates: np.ndarray
) -> np.ndarray:
    """Return each subject's doubly robust pseudo-value of the restricted mean survival time.

    It is the time that a Cox model expects, plus that model's errors during the subject's
    follow-up, each weighted by the inverse of the probability of still being followed, which comes
    from a second Cox model. The mean is right if either model is. Without covariates it is the area
    under the Kaplan-Meier curve, and without censoring each value is the subject's own time.
    """
    event, censored = (event == 1) & (time < horizon), (event == 0) & (time < horizon)
    if not censored.any():
        return np.minimum(time, horizon)
    terms = standardise(covariates)[0]
    times, hazards = _hazards(time, event, terms)
    exits, leaving = _hazards(time, censored, terms)
    followed = np.cumprod(np.column_stack([np.ones(len(time)), 1 - leaving]), axis=1)
    followed = np.maximum(followed[:, np.searchsorted(exits, times)], _LEAST_UNCENSORED)

    survival = np.cumprod(1 - hazards, axis=1)
    area_after = _from_the_end((survival * np.diff(times, append=horizon)).T).T
    # The further time that is expected by a subject who has survived each event time.
    remaining = np.divide(area_after, survival, out=np.zeros_like(survival), where=survival > 0)
    errors = (time[:, None] >= times) * hazards - event[:, None] * (time[:, None] == times)
    expected = times[0] + area_after[:, 0] if len(times) else horizon
    return expected + np.sum(remaining * errors / followed, axis=1)


def _hazards(
    time: np.ndarray, event: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct times of the events, and each subject's hazard at each of them."""
    risks = np.exp(terms @ cox_coefficients(time, event, terms, terms.shape[1])[0])
    times, counts = np.unique(time[event], return_counts=True)
    baseline = counts / (risks @ (time[:, None] >= times))
    return times, np.minimum(np.outer(risks, baseline), 1 - 1e-9)


def _from_the_end(values: np.ndarray) -> np.ndarray:
    """Sum each row and all the later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]
