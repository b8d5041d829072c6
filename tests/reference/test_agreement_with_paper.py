"""The library's sampler and the paper's sweep give the same posterior on a simulated cohort.

The priors have the paper's form, with more degrees of freedom and larger scales than it uses. The
paper's sweep then mixes within seconds, and every quantity has the moments that the test needs.
"""

from unittest import mock

import numpy as np
import paper_sweep as paper
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from ressm_features.sampler import chain, hierarchy
from ressm_features.sampler.hierarchy import CovariancePrior, draw_precision
from ressm_features.sampler.simd import unpack
from ressm_features.sampler.structures import SegmentPrior, make_signal, make_subject
from ressm_features.sampler.sweep import make_schedule

P, Q, ORDER, K = 4, 2, 2, 30
GROUPS, COUNTS = np.array([0, 1, 0, 1]), [2, 3, 4, 2]
SUBJECTS = np.repeat(range(len(COUNTS)), COUNTS)
A = np.array([[0.5, 0.2, -0.3, 0.0], [-0.2, 0.3, 0.1, 0.2]])
THETA = np.array([[1.5, 0.0], [0.3, 1.5], [-0.8, 0.8], [0.6, 1.0]])
NOISE_VAR, NOISE_PRIOR = 1.0, (1.0, 0.01)
F = paper.low_index(P, Q)
N_WARMUP, N_BATCHES = 100, 25
FALSE_ALARM_RATE = 0.01  # for all comparisons together


def level_priors(size, sd):
    """Return ν and H for each level, such that the covariance has the prior mean sd² I."""
    return dict.fromkeys(["segment", "subject", "group"], (size + 11, 10 * sd**2 * np.eye(size)))


PRIORS = level_priors(A.size, 0.1), level_priors(len(F), 0.2)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def samples():
    rng, n = np.random.default_rng(0), len(SUBJECTS)
    dynamics = A + 0.05 * rng.standard_normal((n, *A.shape))
    loadings = np.tril(THETA + 0.15 * rng.standard_normal((n, P, Q)))
    x = rng.standard_normal((n, K, Q))
    for t in range(ORDER, K):
        x[:, t] += paper.times(dynamics, np.hstack([x[:, t - h] for h in range(1, ORDER + 1)]))
    return x @ loadings.swapaxes(1, 2) + rng.normal(0, NOISE_VAR**0.5, (n, K, P))


def quantities(dynamics, loadings, noise_var):
    """Return what is compared of one draw, by name."""
    values = {"log σ²": np.log(noise_var)}
    for letter, effects in ("A", dynamics), ("Θ", loadings):
        for level in "segment", "subject", "group", "population":
            values[f"{level} {letter}"] = getattr(effects, level).ravel()
        for level in "segment", "subject":
            precisions = getattr(effects, f"{level}_precision")
            values[f"log det of {level} precision of {letter}"] = np.linalg.slogdet(precisions)[1]
    return values


def collect(draws, n_draws):
    kept = [next(draws) for _ in range(N_WARMUP + n_draws)][N_WARMUP:]
    return {name: np.array([draw[name] for draw in kept]) for name in kept[0]}


def paper_draws(samples, rng):
    def start(vector):
        precision = 25 * np.eye(len(vector))
        levels = [np.tile(vector, (n, 1)) for n in (len(SUBJECTS), len(GROUPS), 2)]
        return paper.Effects(*levels, vector, *np.tile(precision, (2, 2, 1, 1)), precision)

    model = paper.Model(samples, SUBJECTS, GROUPS, *PRIORS, *NOISE_PRIOR)
    states = np.zeros((len(samples), K, Q))
    current = start(paper.vec(A)), start(paper.vec(THETA)[F]), np.full(len(samples), NOISE_VAR)
    while True:
        paper.sweep(model, states, *current, rng)
        yield quantities(*current)


def library_draws(samples, rng):
    def in_paper_order(upper, field, order):
        own = np.array([getattr(subject, field) for subject in subjects])
        blocks = [getattr(subject, f"segment_{field}") for subject in subjects]
        segments = np.concatenate(list(map(unpack, blocks, COUNTS)))
        lower = [values.reshape(len(values), -1)[:, order] for values in (segments, own)]
        free = order if field == "dynamics" else slice(None)  # upper levels hold low(Θ) already
        means = upper.group_means[:, free], upper.population[free]
        return paper.Effects(
            *lower, *means, upper.segment.precisions, upper.subject.precisions, None
        )

    levels = [{name: CovariancePrior(*one) for name, one in prior.items()} for prior in PRIORS]
    priors = [hierarchy.HierarchyPrior(**level) for level in levels]
    by_subject = np.split(samples.swapaxes(1, 2), np.cumsum(COUNTS)[:-1])
    signals = [make_signal(own, np.arange(P)) for own in by_subject]
    prior = chain.ModelPrior(*priors, SegmentPrior(*NOISE_PRIOR))
    study = chain.Study(signals, GROUPS, prior, THETA.T)
    subjects = [make_subject(A, THETA.T, NOISE_VAR, count) for count in COUNTS]
    state = chain.init(study, subjects, 1, rng)
    by_column = paper.vec(np.arange(A.size).reshape(A.shape))  # the library stacks the rows of A
    schedule = make_schedule(0, 1)._replace(n_hyper_steps=np.ones(1, dtype=int))
    while True:
        state = chain.step(study, state, schedule, 0)
        yield quantities(
            in_paper_order(state.dynamics, "dynamics", by_column),
            in_paper_order(state.loadings, "loadings", F),
            np.concatenate([unpack(s.noise_var, n) for s, n in zip(subjects, COUNTS, strict=True)]),
        )


def estimate(draws):
    """Return the posterior means and log SDs, and their Monte Carlo variances by batch means."""
    batches = draws.reshape(N_BATCHES, -1, draws.shape[1])
    mean, variance = draws.mean(axis=0), draws.var(axis=0)
    linearised_log_sd = (batches - mean) ** 2 / (2 * variance)
    errors = np.array([batches, linearised_log_sd]).mean(axis=2).var(axis=1, ddof=1) / N_BATCHES
    return np.array([mean, np.log(variance) / 2]), errors


def disagreements(reference, other):
    """Return the largest t statistic of every quantity that exceeds the Bonferroni limit."""
    n_comparisons = 2 * sum(draws.shape[1] for draws in reference.values())
    limit = stats.t.isf(FALSE_ALARM_RATE / n_comparisons / 2, N_BATCHES - 1)
    largest = {}
    for name in reference:
        (first, first_error), (second, second_error) = map(estimate, (reference[name], other[name]))
        t = np.abs(first - second) / np.sqrt(first_error + second_error)
        largest[f"mean of {name}"], largest[f"SD of {name}"] = t.max(axis=1)
    return {name: t for name, t in largest.items() if not t < limit}


@pytest.fixture(scope="module")
def reference(samples):
    return collect(paper_draws(samples, np.random.default_rng(1)), 3000)


def test_posterior_means_and_sds_agree(samples, reference):
    library = collect(library_draws(samples, np.random.default_rng(2)), 1250)
    assert disagreements(reference, library) == {}


def _extra_degree_of_freedom(prior, hyper, scatter, rng):
    return draw_precision(prior, hyper, scatter._replace(n_terms=scatter.n_terms + 1), rng)


def _halved_variance(precision, linear, rng):
    return paper.normal_canonical(2 * linear, 2 * precision, rng)


@pytest.mark.parametrize(
    ("function", "fault", "symptom"),
    [
        ("draw_precision", _extra_degree_of_freedom, "mean of log det"),
        ("_draw_canonical", _halved_variance, "SD of population"),
    ],
)
def test_planted_fault_breaks_the_agreement(samples, reference, function, fault, symptom):
    with mock.patch.object(hierarchy, function, fault):
        library = collect(library_draws(samples, np.random.default_rng(2)), 500)
    assert any(name.startswith(symptom) for name in disagreements(reference, library))
