"""Simulated trials with dropout, censoring or ordered categories, for the tests of outcomes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from ressm_pipelines import OrderedCategories, RepeatedMeasures, TimeToEvent

FEATURES = [f"x{number}" for number in range(10)]
LEVELS = ["much worse", "worse", "unchanged", "better", "much better"]
HORIZON = 1.0


class Design(NamedTuple):
    """The settings of a trial. The defaults lose 25% of the subjects, most of them controls."""

    kind: str
    n: int
    treated_share: float = 0.5
    loss: tuple[float, float] = (0.4, 0.1)  # among the controls, and among the treated
    selection: float = 1.5  # how strongly the last score, or a covariate, predicts leaving
    prognosis: float = 0.8  # the first feature's slope, where the noise has an SD of 1
    effect: float = 0.5
    modifier: float = 0.0
    n_covariates: int = 2
    n_visits: int = 4
    correlation: float = 0.6  # of the noise at neighbouring visits
    gaps: float = 0.0  # the share of earlier visits, and of the first covariate, that is missing
    baseline: bool = False
    heavy_tails: bool = False


def potential_outcomes(design: Design, n: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the features, the covariates, and the complete outcomes as (arm, subject, visit)."""
    features, covariates = rng.normal(size=(n, 10)), rng.normal(size=(n, design.n_covariates))
    signal = (
        design.prognosis * features[:, 0]
        + covariates @ 0.5 ** np.arange(1, 7)[: design.n_covariates]
    )
    signal = signal + np.outer([0, 1], design.effect + design.modifier * features[:, 1])
    if design.kind == "censoring":  # Weibull times, of which about half pass the horizon
        return features, covariates, (1.2 * np.exp(0.6 * signal) * rng.weibull(1.5, n))[..., None]
    shape = n, design.n_visits + 1
    noise = rng.standard_t(5, shape) * 0.6**0.5 if design.heavy_tails else rng.normal(size=shape)
    for visit in range(1, shape[1]):
        noise[:, visit] *= np.sqrt(1 - design.correlation**2)
        noise[:, visit] += design.correlation * noise[:, visit - 1]
    return features, covariates, signal[..., None] * np.linspace(0, 1, shape[1]) + noise


def endpoint(design: Design, outcomes: np.ndarray) -> np.ndarray:
    """Return the numbers whose means the effect compares."""
    if design.kind == "censoring":
        return np.minimum(outcomes[..., 0], HORIZON)
    if design.kind == "ordinal":
        return 1.0 + np.digitize(outcomes[..., -1], [-1.5, -0.5, 0.3, 1.5])
    return outcomes[..., -1] - design.baseline * outcomes[..., 0]


def dropped_out(
    scores: np.ndarray, loss: float, slope: float, rng: np.random.Generator
) -> np.ndarray:
    """Mark the visits of one arm after its subjects left, which they do by their last score."""

    def staying(intercept: float) -> np.ndarray:
        return expit(intercept + slope * scores[:, :-1]).cumprod(axis=1)

    intercept = brentq(lambda value: staying(value)[:, -1].mean() - (1 - loss), -100, 100)
    left = rng.random((len(scores), 1)) > staying(intercept)
    return np.column_stack([np.zeros(len(scores), dtype=bool), left])


def censoring_times(
    times: np.ndarray, loss: float, risk: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw exponential times that censor a share of one arm before the event and the horizon."""
    exposure = risk * np.minimum(times, HORIZON)
    rate = brentq(lambda value: np.exp(-value * exposure).mean() - (1 - loss), 0, 1e4)
    return rng.exponential(1 / (rate * risk))


def simulate(design: Design, rng: np.random.Generator) -> tuple[pd.DataFrame, Any, list[str]]:
    """Return a trial, its outcome and its covariates. The column "complete" has lost nothing."""
    n = design.n
    features, covariates, both = potential_outcomes(design, n, rng)
    arm = rng.permutation(np.arange(n) < design.treated_share * n).astype(int)
    outcomes, names = both[arm, np.arange(n)], [f"c{k}" for k in range(design.n_covariates)]
    trial = pd.DataFrame(np.hstack([features, covariates]), columns=[*FEATURES, *names])
    trial = trial.assign(arm=arm, complete=endpoint(design, outcomes))
    if names:
        trial.loc[rng.random(n) < design.gaps, names[0]] = np.nan
    if design.kind == "ordinal":
        trial["state"] = np.take(LEVELS, trial["complete"].astype(int) - 1)
        trial["complete"] = outcomes[:, -1]
        return trial, OrderedCategories("state", LEVELS), names
    if design.kind == "censoring":
        times, ends = outcomes[:, 0], np.empty(n)
        risk = np.exp(-design.selection * covariates[:, 0]) if names else np.ones(n)
        for own, loss in zip((arm == 0, arm == 1), design.loss, strict=True):
            ends[own] = censoring_times(times[own], loss, risk[own], rng)
        trial = trial.assign(time=np.minimum(times, ends), event=times <= ends)
        return trial, TimeToEvent("time", "event", HORIZON), names
    missed = rng.random(outcomes.shape) < design.gaps
    missed[:, [0, -1]] = False
    for own, loss in zip((arm == 0, arm == 1), design.loss, strict=True):
        missed[own] |= dropped_out(outcomes[own], loss, design.selection, rng)
    visits = [f"y{visit}" for visit in range(outcomes.shape[1])]
    trial[visits] = np.where(missed, np.nan, outcomes)
    if design.baseline:
        return trial, RepeatedMeasures(visits[1:], baseline=visits[0]), names
    return trial, RepeatedMeasures(visits), names
