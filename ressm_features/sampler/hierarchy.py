"""The means and covariances above the subjects. A and Θ each have such a hierarchy."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import gammaln

from .simd import Array
from .structures import GroupLaw


class Scatter(NamedTuple):
    """The sum of outer products of ``n_terms`` deviations from their mean."""

    matrix: Array
    n_terms: int


class CovariancePrior(NamedTuple):
    """Σ ~ IW(ν, H), the same for every group.

    With no ``shapes``, ν = ``dof`` and H = ``scale``. Otherwise the prior learns where to centre
    itself and how firmly, through hyperparameters (log e, log τ_1, log τ_2, …)::

        ν = dof + e        H = scale + ν Σ_k τ_k shapes[k]

    They have independent normal priors with means ``guess`` and the SD ``guess_sd``. e is the
    number of observations that the prior counts for. A finite ``most_weight`` bounds it, by putting
    1 / (1/e + 1/most_weight) in its place.

    If ``pooled``, the groups have one Σ between them.

    With several ``blocks``, Σ is block-diagonal. Each block has the prior that it would have as a
    part of the full matrix: its own part of H, and ν less the dimensions outside it.
    """

    dof: float
    scale: Array
    shapes: Array = np.zeros((0, 0, 0))
    guess: Array = np.zeros(0)
    guess_sd: float = 3.0
    blocks: tuple[slice, ...] = (slice(None),)
    most_weight: float = np.inf
    pooled: bool = False

    def parameters(self, hyper: Array) -> tuple[float, Array]:
        """Return ν and H."""
        if not len(hyper):
            return self.dof, self.scale
        dof = self.dof + 1 / (float(np.exp(-hyper[0])) + 1 / self.most_weight)
        return dof, self.scale + np.tensordot(dof * np.exp(hyper[1:]), self.shapes, axes=1)

    def parts(self, hyper: Array) -> Iterator[tuple[tuple[slice, slice], float, Array]]:
        """Yield each block's place in the matrix, its ν and its H."""
        dof, scale = self.parameters(hyper)
        for block in self.blocks:
            part = scale[block, block]
            yield (block, block), dof - len(scale) + len(part), part


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor of a symmetric matrix, with less overhead than NumPy's."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return np.asarray(factor)


def draw_precision(
    prior: CovariancePrior, hyper: Array, scatter: Scatter, rng: np.random.Generator
) -> Array:
    """Draw Σ⁻¹ from its Wishart conditional, by Bartlett's decomposition."""
    precision = np.zeros(prior.scale.shape)
    for place, dof, scale in prior.parts(hyper):
        size = len(scale)
        bartlett = np.zeros((size, size))
        bartlett[np.tri(size, k=-1, dtype=bool)] = rng.standard_normal(size * (size - 1) // 2)
        np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(dof + scatter.n_terms - np.arange(size))))
        factor = np.linalg.cholesky(scale + scatter.matrix[place])
        root = solve_triangular(factor, bartlett, lower=True, trans="T", check_finite=False)
        precision[place] = root @ root.T
    return precision


def expected_covariance(prior: CovariancePrior, hyper: Array, scatter: Scatter) -> Array:
    """Return the mean of Σ's conditional."""
    covariance = np.zeros(prior.scale.shape)
    for place, dof, scale in prior.parts(hyper):
        divisor = dof + scatter.n_terms - len(scale) - 1
        covariance[place] = (scale + scatter.matrix[place]) / divisor
    return covariance


def log_evidence(prior: CovariancePrior, hyper: Array, scatters: Sequence[Scatter]) -> float:
    """Return the log density of the deviations with each Σ integrated out, up to a constant."""
    result = 0.0
    for place, dof, scale in prior.parts(hyper):
        result -= len(scatters) * _log_normaliser(dof, scale)
        for matrix, n_terms in scatters:
            result += _log_normaliser(dof + n_terms, scale + matrix[place])
    return result


def _log_normaliser(dof: float, scale: Array) -> float:
    half_log_det = np.log(cholesky(scale).diagonal()).sum()
    return float(gammaln((dof - np.arange(len(scale))) / 2).sum() - dof * half_log_det)


def draw_hyperparameter(
    prior: CovariancePrior,
    hyper: Array,
    index: int,
    scatters: Sequence[Scatter],
    rng: np.random.Generator,
) -> Array:
    """Redraw one hyperparameter with the covariances integrated out. Draw those next."""

    def moved(step: float) -> Array:
        return hyper + step * (np.arange(len(hyper)) == index)

    def log_density(step: float) -> float:
        distance = (hyper[index] + step - prior.guess[index]) / prior.guess_sd
        return float(log_evidence(prior, moved(step), scatters) - distance**2 / 2)

    return moved(_slice_step(log_density, 1.5, rng))


def _slice_step(
    log_density: Callable[[float], float], width: float, rng: np.random.Generator
) -> float:
    """Take a slice sampling step from zero, within a randomly placed window (Neal, 2003)."""
    # A generator of its own: the caller's stream does not depend on the number of tries.
    rng = np.random.default_rng(rng.integers(2**63))
    level = log_density(0.0) - rng.standard_exponential()
    low = -width * rng.random()
    high = low + width
    while high - low > 1e-12:
        step = rng.uniform(low, high)
        if log_density(step) > level:
            return step
        low, high = (step, high) if step < 0 else (low, step)
    return 0.0


class HierarchyPrior(NamedTuple):
    """The priors of the three covariances, and of the topmost mean.

    That mean is the population's, or the group's if there is only one. Its prior is flat while
    ``top_precision`` is zero.
    """

    segment: CovariancePrior
    subject: CovariancePrior
    group: CovariancePrior
    top_mean: Array | float = 0.0
    top_precision: float = 0.0


class Spread(NamedTuple):
    """The current draw of one level's covariances."""

    precisions: Sequence[Array]  # one per group
    hyper: Array  # the hyperparameters of their prior
    scatters: Sequence[Scatter] = ()  # what they were drawn from


class Hierarchy(NamedTuple):
    """The current draw of everything above the subjects, for A or for Θ."""

    population: Array  # (size,)
    group_means: Array  # (group, size)
    subject: Spread  # of subjects around their group
    segment: Spread  # of segments around their subject

    def law(self, group: int) -> GroupLaw:
        """Return the prior of a subject in ``group``."""
        precisions = self.subject.precisions[group], self.segment.precisions[group]
        return GroupLaw(self.group_means[group], *precisions)


def draw_hierarchy(
    current: Hierarchy,
    prior: HierarchyPrior,
    members: Sequence[Array],
    segment_scatters: Sequence[Scatter],
    rng: np.random.Generator,
    n_hyper_steps: int = 1,
) -> Hierarchy:
    """Draw everything above the subjects.

    For each group, ``members`` holds its subjects' vectors as rows, and ``segment_scatters`` the
    scatter of its segments around their subjects. If those are empty, that covariance stays.
    """
    population, group_means = draw_means(current, prior, members, rng)
    scatters = [scatter_of(rows - mean) for rows, mean in zip(members, group_means, strict=True)]
    subject = draw_spread(current.subject, prior.subject, scatters, rng, n_hyper_steps)
    segment = current.segment
    if any(scatter.n_terms for scatter in segment_scatters):
        segment = draw_spread(segment, prior.segment, segment_scatters, rng, n_hyper_steps)
    return Hierarchy(population, group_means, subject, segment)


def draw_means(
    current: Hierarchy, prior: HierarchyPrior, members: Sequence[Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw the covariance between groups, then the population's mean and the groups'."""
    n_groups, size = current.group_means.shape
    top_precision = prior.top_precision * np.eye(size)
    top_linear = prior.top_precision * np.broadcast_to(prior.top_mean, size)
    if n_groups == 1:
        between, pull = top_precision, top_linear
    else:
        scatter = scatter_of(current.group_means - current.population)
        between = draw_precision(prior.group, prior.group.guess, scatter, rng)
        linear = top_linear + between @ current.group_means.sum(axis=0)
        population = _draw_canonical(top_precision + n_groups * between, linear, rng)
        pull = between @ population
    means = [
        _draw_canonical(between + len(rows) * within, pull + within @ rows.sum(axis=0), rng)
        for rows, within in zip(members, current.subject.precisions, strict=True)
    ]
    return means[0] if n_groups == 1 else population, np.array(means)


def draw_spread(
    current: Spread,
    prior: CovariancePrior,
    scatters: Sequence[Scatter],
    rng: np.random.Generator,
    n_hyper_steps: int,
) -> Spread:
    """Redraw some hyperparameters, picked at random, and then every group's covariance."""
    if prior.pooled and (n_groups := len(scatters)) > 1:
        total = Scatter(
            np.sum([one.matrix for one in scatters], axis=0), sum(one.n_terms for one in scatters)
        )
        common = draw_spread(current, prior, [total], rng, n_hyper_steps)
        return Spread([*common.precisions] * n_groups, common.hyper, [total] * n_groups)
    hyper = current.hyper
    for index in rng.permutation(len(hyper))[:n_hyper_steps]:
        hyper = draw_hyperparameter(prior, hyper, index, scatters, rng)
    return Spread([draw_precision(prior, hyper, one, rng) for one in scatters], hyper, scatters)


def expected_covariances(current: Hierarchy, prior: HierarchyPrior) -> Array:
    """Return the conditional means of Σ, as (subject or segment level, group, size, size)."""
    return np.array(
        [
            [expected_covariance(level, spread.hyper, scatter) for scatter in spread.scatters]
            for level, spread in (
                (prior.subject, current.subject),
                (prior.segment, current.segment),
            )
        ]
    )


def scatter_of(deviations: Array, blocks: Sequence[slice] = (slice(None),)) -> Scatter:
    """Sum the outer products of the rows, within the blocks along the diagonal."""
    matrix = np.zeros((deviations.shape[1],) * 2)
    for block in blocks:
        matrix[block, block] = deviations[:, block].T @ deviations[:, block]
    return Scatter(matrix, len(deviations))


def _draw_canonical(precision: Array, linear: Array, rng: np.random.Generator) -> Array:
    factor = np.linalg.cholesky(precision)
    half = solve_triangular(factor, linear, lower=True, check_finite=False)
    half += rng.standard_normal(len(linear))
    draw: Array = solve_triangular(factor, half, lower=True, trans="T", check_finite=False)
    return draw
