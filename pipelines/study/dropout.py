"""An endpoint for every subject of an arm, despite missed visits or censored times.

Each visit is regressed on the covariates and the earlier visits, among the subjects who were still
in the study. These regressions are the multivariate normal model that a mixed model for repeated
measures fits with an unstructured covariance. They split the endpoint into the part that the
covariates predict and one residual for each visit.

Imputing a dropout's endpoint would set the residuals of the missed visits to zero. A prognostic
feature would then seem weaker in the arm that lost more subjects, and so pass for a modifier of the
effect. The residuals that were observed are therefore scaled up to stand for the missing ones. This
leaves the arm's mean as it is, and restores the endpoint's covariance with any feature.

A censored time is replaced by its pseudo-value of the restricted mean survival time.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.columns import describe_columns
from ..design.matrix import encoded_covariates

# Ridge penalties on standardised columns. That of the covariates is multiplied by their number, so
# that a small arm can bear many. That of the visits only keeps collinear ones apart.
_COVARIATE_PENALTY = 0.5
_VISIT_PENALTY = 0.01
_EM_STEPS = 8  # fixed, so that the values change smoothly when the jackknife leaves a subject out
_LEAST_VARIANCE = 1e-6  # of a visit's residual, as a share of the visit's variance


_LEAST_UNCENSORED = 0.05  # a floor for the probability of still being followed, to bound weights


class Visits(NamedTuple):
    """The visits of a study's rows, from which any subset's endpoints can be computed."""

    measured: np.ndarray  # (row, visit), with NaN for a missed visit
    contrast: np.ndarray  # the weight of each visit in the endpoint
    covariates: np.ndarray = np.empty(0)  # from `encode_covariates`

    def values(self, rows: np.ndarray) -> np.ndarray:
        """Return the endpoints of some rows of one arm, using those rows alone."""
        return endpoints(self.measured[rows], self.contrast, self.covariates[rows])


class _Regressions(NamedTuple):
    """The model ``visits = design @ on_design + visits @ on_earlier + residuals``."""

    on_design: np.ndarray  # (term, visit)
    on_earlier: np.ndarray  # (visit, visit), zero on and below the diagonal
    variances: np.ndarray  # of each visit's residual
    equations: np.ndarray  # (visit, column, column): the penalised normal equations
    penalties: np.ndarray  # (visit, column), which are 1 for the columns that a visit does not use

    def n_parameters(self) -> np.ndarray:
        """Return the effective number in each visit's regression."""
        shrunk = np.linalg.inv(self.equations).diagonal(axis1=1, axis2=2) * self.penalties
        return np.sum(1 - shrunk, axis=1)


def encode_covariates(covariates: pd.DataFrame) -> np.ndarray:
    """Return the covariates as numbers with NaN in their gaps, and then indicators of the gaps."""
    covariates = covariates.dropna(axis=1, how="all")
    if not covariates.shape[1]:
        return np.empty((len(covariates), 0))
    encoded = encoded_covariates(covariates)
    gaps = covariates.isna().rename(columns=str)
    sources = [(column.category or [column.name])[0] for column in describe_columns(encoded)]
    values = np.where(gaps.reindex(columns=sources, fill_value=False), np.nan, encoded)
    return np.hstack([values, gaps.loc[:, gaps.any()].to_numpy(dtype=float)])


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return z-scores with zeros in the gaps, the means, and the SDs (zero for a constant)."""
    seen = ~np.isnan(values)
    counts = np.maximum(seen.sum(axis=0), 1)
    means = np.where(seen, values, 0).sum(axis=0) / counts
    centred = np.where(seen, values - means, 0)
    scales = np.sqrt(np.square(centred).sum(axis=0) / counts)
    scales[scales <= 1e-12 * np.abs(means)] = 0
    return centred / np.where(scales > 0, scales, np.inf), means, scales


def endpoints(measured: np.ndarray, contrast: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return one number for each subject, whose mean is that of the endpoint had nobody left."""
    seen, used = ~np.isnan(measured), contrast != 0
    if seen[:, used].all():
        return measured[:, used] @ contrast[used]
    visits, means, scales = standardise(measured)
    terms, _, spreads = standardise(covariates)
    design = np.column_stack([np.ones(len(terms)), terms[:, spreads > 0]])
    in_study = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]

    # Only a visit that was missed before a later one needs the EM algorithm.
    gaps, uncertainty = in_study & ~seen, np.zeros((len(contrast),) * 3)
    for _ in range(_EM_STEPS if (gappy := gaps.any(axis=1)).any() else 0):
        model = _regress(design, visits, in_study, uncertainty)
        known = design[gappy], visits[gappy], in_study[gappy], gaps[gappy]
        visits[gappy], uncertainty = _expect(model, *known)
    model = _regress(design, visits, in_study, uncertainty)

    predicted = design @ model.on_design
    residuals = in_study * (visits - visits @ model.on_earlier - predicted)
    # The inverse of the share who stayed, counted in the residuals' degrees of freedom.
    stayed = np.maximum(in_study.sum(axis=0), 1)
    spent = np.minimum(model.n_parameters(), stayed / 2)
    weights = (len(visits) - spent) / (stayed - spent)
    carried = np.linalg.solve(np.eye(len(contrast)) - model.on_earlier, scales * contrast)
    return means @ contrast + (predicted + weights * residuals) @ carried


def _regress(
    design: np.ndarray, visits: np.ndarray, in_study: np.ndarray, uncertainty: np.ndarray
) -> _Regressions:
    """Fit each visit's regression. `uncertainty` is what `_expect` gives."""
    n_terms, numbers = design.shape[1], np.arange(visits.shape[1])
    columns, own = np.hstack([design, visits]), n_terms + numbers
    products = (in_study.T[:, None] * columns.T).reshape(-1, len(columns)) @ columns
    products = products.reshape(len(numbers), -1, columns.shape[1])
    products[:, n_terms:, n_terms:] += uncertainty
    used = np.arange(columns.shape[1]) < own[:, None]
    penalties = np.where(used, _VISIT_PENALTY, 1)
    penalties[:, :n_terms] = _COVARIATE_PENALTY * (n_terms - 1)
    penalties[:, 0] = 1e-12
    equations = products * (used[:, None] & used[..., None])
    equations += penalties[..., None] * np.eye(columns.shape[1])
    targets = used * products[numbers, own]
    slopes = np.linalg.solve(equations, targets[..., None])[..., 0]
    left = products[numbers, own, own] - np.sum(slopes * targets, axis=1)
    variances = np.maximum(left / np.maximum(in_study.sum(axis=0), 1), _LEAST_VARIANCE)
    return _Regressions(slopes.T[:n_terms], slopes.T[n_terms:], variances, equations, penalties)


def _expect(
    model: _Regressions,
    design: np.ndarray,
    visits: np.ndarray,
    in_study: np.ndarray,
    gaps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill the `gaps` with their means, given each row's visits until it left the study.

    Return also, for each visit, the sum of the gaps' covariances over the rows still in the study.
    """
    n_visits, rows = visits.shape[1], np.arange(len(visits))[:, None]
    to_residuals = np.eye(n_visits) - model.on_earlier
    # Each row's gaps come first, and are padded with other visits, which get no weight.
    places = np.argsort(~gaps, axis=1, kind="stable")[:, : gaps.sum(axis=1).max()]
    is_gap = gaps[rows, places]
    slopes = to_residuals[places] * is_gap[..., None]
    weighted = slopes * (in_study / model.variances)[:, None]
    padding = ~is_gap[..., None] * np.eye(places.shape[1])
    covariance = np.linalg.inv(weighted @ slopes.swapaxes(1, 2) + padding) - padding
    residuals = visits @ to_residuals - design @ model.on_design
    visits[rows, places] -= (covariance @ (weighted @ residuals[..., None]))[..., 0]
    by_last = np.zeros((n_visits,) * 3)
    last = in_study.sum(axis=1)[:, None, None] - 1
    np.add.at(by_last, (last, places[..., None], places[:, None]), covariance)
    return visits, _from_the_end(by_last)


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
