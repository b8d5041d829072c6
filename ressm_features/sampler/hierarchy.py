"""The levels above the subject. A and Θ each have such a hierarchy, and the same conditionals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .covariance import (
    CovariancePrior,
    Scatter,
    draw_hyperparameter,
    draw_precision,
    expected_covariance,
)
from .parents import GroupLaw
from .simd import Array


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
