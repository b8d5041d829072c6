"""A joint-distribution test of ``chain.step`` (Geweke, 2004).

Each chain starts from an exact draw of the prior, and then alternates simulating data with one
step of the sampler. If the step is right, parameters and data keep their joint distribution, under
which every pivot below is uniform. Chains are independent, so the spread of their averages gives
valid standard errors however slowly each one mixes.
"""

import numpy as np
from scipy.special import chdtr, fdtr, gammainc, ndtr
from scipy.stats import wishart

from ressm_features.model.priors import adaptive_prior
from ressm_features.sampler import chain
from ressm_features.sampler.hierarchy import CovariancePrior, Hierarchy, HierarchyPrior, Spread
from ressm_features.sampler.simd import pack, unpack
from ressm_features.sampler.start import LeastSquaresFit
from ressm_features.sampler.structures import SegmentPrior, Subject, make_moments, make_signal
from ressm_features.sampler.sweep import make_schedule, make_trace

# With 100 chains or more, a right sampler passes all its statistics over 99 times in 100.
THRESHOLD = 4.5

Q, ORDER, P, K = 2, 2, 3, 6
GROUPS = np.array([0, 1, 0, 1])
COUNTS = [2, 3, 9, 2]  # nine segments need two blocks
STARTS = np.cumsum(COUNTS)[:-1]
FREE = np.triu(np.ones((Q, P), dtype=bool))


def _hierarchy_prior(mean, variance):
    size = len(mean)
    identity, smooth = np.eye(size), 0.7 ** np.abs(np.subtract.outer(range(size), range(size)))

    def learned(var):
        shapes, guess = np.array([identity, smooth]), np.log([3, var / 2, var / 2])
        return CovariancePrior(size + 3, var * identity, shapes, guess, 0.5)

    group = CovariancePrior(size + 6, 5 * variance * smooth)
    return HierarchyPrior(learned(variance / 2), learned(variance), group, mean, 1 / variance)


PRIOR = chain.ModelPrior(
    _hierarchy_prior(np.array([0.4, 0.1, -0.2, 0.0, -0.1, 0.3, 0.1, -0.1]), 0.1**2),
    _hierarchy_prior(np.array([1.5, 0.5, -0.5, 1.0, 0.5]), 0.4**2),
    SegmentPrior(4.0, 1.5, 0.6),
)


def _default_prior():
    """Return what ``adaptive_prior`` builds, pooled and bounded, made fit to be drawn from.

    The flat priors, the groups' vague one and σ²'s are those of PRIOR, and the hyperparameters' SD
    is 1. Otherwise the draws would not exist, or their data would overflow.
    """
    loadings = np.array([[1.5, 0.5, -0.5], [0.0, 1.0, 0.5]])
    start = LeastSquaresFit(loadings, np.zeros((Q, ORDER * Q)), 0.5, np.eye(ORDER * Q) + 0.3)
    shapes = np.array([(count, K) for count in COUNTS])
    real = adaptive_prior([start], loadings.T @ loadings + np.eye(P), shapes, np.bincount(GROUPS))
    dynamics, loadings = (
        tame._replace(
            segment=own.segment._replace(guess_sd=1.0), subject=own.subject._replace(guess_sd=1.0)
        )
        for tame, own in zip(PRIOR[:2], real[:2], strict=True)
    )
    return PRIOR._replace(dynamics=dynamics, loadings=loadings)


DEFAULT_PRIOR = _default_prior()


def _wishart_parameters(prior, hyper):
    if not len(hyper):
        return prior.dof, prior.scale
    weight = np.exp(hyper[0])
    dof = prior.dof + weight / (1 + weight / prior.most_weight)
    return dof, prior.scale + dof * np.einsum("k,kab->ab", np.exp(hyper[1:]), prior.shapes)


def _draw_hierarchy(prior, rng):
    """Return the upper levels, the subjects' vectors and their segments', from the prior."""

    def spread(level, count):
        hyper = rng.normal(level.guess, level.guess_sd)
        dof, scale = _wishart_parameters(level, hyper)
        draws = [wishart.rvs(dof, np.linalg.inv(scale), 1, rng) for _ in range(count)]
        return Spread(draws[:1] * count if level.pooled else draws, hyper)

    def around(mean, precision, count):
        root = np.linalg.cholesky(np.linalg.inv(precision))
        return mean + rng.standard_normal((count, len(mean))) @ root.T

    population = rng.normal(prior.top_mean, prior.top_precision**-0.5)
    means = around(population, spread(prior.group, 1).precisions[0], 2)
    subject, segment = spread(prior.subject, 2), spread(prior.segment, 2)
    own = [around(means[group], subject.precisions[group], 1)[0] for group in GROUPS]
    segments = list(map(around, own, [segment.precisions[group] for group in GROUPS], COUNTS))
    return Hierarchy(population, means, subject, segment), own, segments


def _draw_state(prior, rng):
    def triangular(vectors):
        theta = np.zeros((*vectors.shape[:-1], Q, P))
        theta[..., FREE] = vectors
        return theta

    dynamics, a, segment_a = _draw_hierarchy(prior.dynamics, rng)
    loadings, theta, segment_theta = _draw_hierarchy(prior.loadings, rng)
    subjects = [
        Subject(
            a[i].reshape(Q, -1),
            triangular(theta[i]),
            pack(segment_a[i].reshape(count, Q, -1)),
            pack(triangular(segment_theta[i])),
            pack(PRIOR.segment.noise_scale / rng.standard_gamma(PRIOR.segment.noise_shape, count)),
        )
        for i, count in enumerate(COUNTS)
    ]
    traces = [make_trace(subject, 1) for subject in subjects]
    moments = list(map(make_moments, subjects))
    return chain.State(subjects, dynamics, loadings, moments, traces, rng.spawn(len(subjects) + 2))


def _segments(state):
    """Return A, Θ and σ² of all the cohort's segments."""
    return [
        np.concatenate([unpack(s[field], n) for s, n in zip(state.subjects, COUNTS, strict=True)])
        for field in (2, 3, 4)
    ]


def _data_factor(a, theta, noise_var):
    """Return the Cholesky factor of each segment's covariance of y, the states integrated out."""
    n = len(a)
    x = np.tile(np.eye(K * Q).reshape(K, Q, -1), (n, 1, 1, 1))  # as a map from the innovations
    x[:, :ORDER] /= np.sqrt(PRIOR.segment.initial_precision)
    for t in range(ORDER, K):
        x[:, t] += a @ np.concatenate([x[:, t - h] for h in range(1, ORDER + 1)], axis=1)
    y = (theta.swapaxes(1, 2)[:, None] @ x).reshape(n, K * P, -1)
    return np.linalg.cholesky(y @ y.swapaxes(1, 2) + noise_var[:, None, None] * np.eye(K * P))


def _hierarchy_pivots(now, prior, own, segments):
    size = len(prior.top_mean)
    gaps, dof = now.group_means - now.population, prior.group.dof - size + 1
    squares = np.sum(gaps * np.linalg.solve(prior.group.scale, gaps.T).T, axis=1)
    yield "population", ndtr((now.population - prior.top_mean) * prior.top_precision**0.5)
    yield "groups", fdtr(size, dof, squares * dof / size)
    for name, deviations, groups in (
        ("subject", own - now.group_means[GROUPS], GROUPS),
        ("segment", segments - np.repeat(own, COUNTS, axis=0), np.repeat(GROUPS, COUNTS)),
    ):
        spread, level = getattr(now, name), getattr(prior, name)
        precisions = np.array(spread.precisions)
        white = np.einsum("na,nab->nb", deviations, np.linalg.cholesky(precisions)[groups])
        yield f"{name}s", ndtr(white)
        dof, scale = _wishart_parameters(level, spread.hyper)
        root = np.linalg.cholesky(scale)
        bartlett = np.linalg.cholesky(root.T @ precisions @ root)
        diagonal = np.diagonal(bartlett, axis1=1, axis2=2)
        yield f"{name} precision, diagonal", chdtr(dof - np.arange(size), diagonal**2)
        yield f"{name} precision, rest", ndtr(bartlett[:, np.tri(size, k=-1, dtype=bool)])
        hyper = ndtr((spread.hyper - level.guess) / level.guess_sd)
        yield f"{name} log e", hyper[0]
        yield f"{name} log τ", hyper[1:]


def _pivots(prior, state, segments, white_data):
    a, theta, noise_var = segments
    own_a = np.array([subject.dynamics.ravel() for subject in state.subjects])
    own_theta = np.array([subject.loadings[FREE] for subject in state.subjects])
    for letter, *arguments in (
        ("A", state.dynamics, prior.dynamics, own_a, a.reshape(len(a), -1)),
        ("Θ", state.loadings, prior.loadings, own_theta, theta[:, FREE]),
    ):
        for name, values in _hierarchy_pivots(*arguments):
            yield f"{letter} {name}", values
    yield "σ²", gammainc(PRIOR.segment.noise_shape, PRIOR.segment.noise_scale / noise_var)
    for channel in range(P):
        yield f"y channel {channel}", ndtr(white_data[:, :, channel])
    yield "y first samples", ndtr(white_data[:, :ORDER])
    yield "y whole segments", chdtr(K * P, np.sum(white_data**2, axis=(1, 2)))
    yield "y later samples", ndtr(white_data[:, ORDER:])


def _chain_averages(prior, n_steps, partial, rng):
    schedule = make_schedule(2 * partial, 1, partial=partial)  # a whole sweep, then any partial
    schedule.n_hyper_steps[:] = 1
    state, sums = _draw_state(prior, rng), {}
    factor = _data_factor(*_segments(state))
    for _ in range(n_steps):
        y = factor @ rng.standard_normal((len(factor), K * P, 1))
        samples = np.split(y.reshape(-1, K, P).swapaxes(1, 2), STARTS)
        signals = [make_signal(own, np.arange(P)) for own in samples]
        study = chain.Study(signals, GROUPS, prior, np.zeros((Q, P)))
        for sweep in range(len(schedule.draws)):
            state = chain.step(study, state, schedule, sweep)
        segments = _segments(state)
        factor = _data_factor(*segments)
        white = np.linalg.solve(factor, y).reshape(-1, K, P)
        for name, u in _pivots(prior, state, segments, white):
            for kind, value in ("centre", u - 0.5), ("spread", (u - 0.5) ** 2 - 1 / 12):
                key = f"{name}: {kind}"
                sums[key] = sums.get(key, 0.0) + value.sum() / value.size / n_steps
    return sums


def z_scores(n_chains, n_steps, seed=0, prior=PRIOR, partial=False):
    """Return the z-score of every statistic, by name."""
    rngs = np.random.default_rng(seed).spawn(n_chains)
    chains = [_chain_averages(prior, n_steps, partial, rng) for rng in rngs]
    table = np.array([list(averages.values()) for averages in chains])
    z = table.mean(axis=0) / table.std(axis=0, ddof=1) * np.sqrt(n_chains)
    return dict(zip(chains[0], z.tolist(), strict=True))
