"""The published prior, and the adaptive one that is the default."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ..sampler.chain import ModelPrior
from ..sampler.hierarchy import CovariancePrior, HierarchyPrior
from ..sampler.simd import Array
from ..sampler.start import LeastSquaresFit
from ..sampler.structures import SegmentPrior, column_spans, free_entries

# Real EEG varies less in some directions than the model's white noise would make it, and there a
# covariance would shrink for ever, taking the chains' mobility with it. The adaptive prior adds
# this share of the sampling variance of one segment's (or subject's) own estimate.
_FLOOR = 0.01

# Real subjects differ in A along a few directions far more than the prior's shapes foresee. A prior
# that counts for many subjects would narrow the groups' intervals there, so it may count for no
# more than this share of the smallest group.
_MOST_WEIGHT = 0.25


@dataclass(frozen=True)
class Prior:
    """Fixed hyperparameters. The defaults are the published ones, ``prior="paper"``.

    Each covariance has an inverse Wishart prior with the scale matrix κI. Its degrees of freedom
    are its dimension at the segment and subject levels, and three more at the group level. Values
    for Θ and σ² refer to the data after ``scale`` has been applied.

    Parameters
    ----------
    kappa_segment_dynamics, kappa_segment_loadings : float, default=0.001
        κ_v and κ_u, for the variation of A and Θ between a subject's segments.
    kappa_subject_dynamics, kappa_subject_loadings : float, default=0.02
        κ_γ and κ_ψ, for the variation of A and Θ between a group's subjects.
    kappa_group_dynamics, kappa_group_loadings : float, default=100
        κ_a and κ_θ, for the variation of A and Θ between groups.
    noise_shape, noise_scale : float, default=1 and 0.01
        The shape and scale of the inverse gamma prior of the noise variance σ².

    Examples
    --------
    >>> Prior(kappa_subject_loadings=0.1).kappa_group_loadings
    100.0
    """

    kappa_segment_dynamics: float = 0.001
    kappa_segment_loadings: float = 0.001
    kappa_subject_dynamics: float = 0.02
    kappa_subject_loadings: float = 0.02
    kappa_group_dynamics: float = 100.0
    kappa_group_loadings: float = 100.0
    noise_shape: float = 1.0
    noise_scale: float = 0.01

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not (math.isfinite(value) and value > 0):
                raise ValueError(f"Prior: {field.name} must be a positive number, not {value!r}.")


def fixed_prior(prior: Prior, n_states: int, order: int, n_channels: int) -> ModelPrior:
    """Spell out a ``Prior`` for a model of the given size."""

    def hierarchy(size: int, segment: float, subject: float, group: float) -> HierarchyPrior:
        return HierarchyPrior(
            CovariancePrior(size, segment * np.eye(size)),
            CovariancePrior(size, subject * np.eye(size)),
            CovariancePrior(size + 3, group * np.eye(size)),
        )

    return ModelPrior(
        hierarchy(
            order * n_states**2,
            prior.kappa_segment_dynamics,
            prior.kappa_subject_dynamics,
            prior.kappa_group_dynamics,
        ),
        hierarchy(
            int(free_entries(n_states, n_channels).sum()),
            prior.kappa_segment_loadings,
            prior.kappa_subject_loadings,
            prior.kappa_group_loadings,
        ),
        SegmentPrior(prior.noise_shape, prior.noise_scale),
    )


def adaptive_prior(
    starts: Sequence[LeastSquaresFit], covariance: Array, shapes: Array, group_sizes: Array
) -> ModelPrior:
    """Build the prior that learns its own centre and strength. It has no units of its own.

    Parameters
    ----------
    starts : sequence of LeastSquaresFit
        Every subject's least-squares fit.
    covariance : ndarray of shape (P, P)
        The typical covariance of the channels.
    shapes : ndarray of shape (subject, 2)
        Every subject's number of segments, and of samples in a segment.
    group_sizes : ndarray of shape (group,)
    """
    n_states, n_channels = starts[0].loadings.shape
    n_lagged, power = len(starts[0].past_covariance), float(covariance.diagonal().mean())
    n_segments, n_times = shapes.mean(axis=0)

    def hierarchy(
        basis: Sequence[Array], sampling: Array, var: float, unit: float, most: float = np.inf
    ) -> HierarchyPrior:
        size = len(sampling)
        normalised = np.array([shape / shape.diagonal().mean() for shape in basis])
        guess = np.log([size] + [var / len(basis)] * len(basis))
        segment_floor = _FLOOR * sampling * group_sizes.sum() * n_segments
        subject_floor = _FLOOR * sampling * group_sizes.mean() / n_segments
        return HierarchyPrior(
            # A segment-level covariance for each group would look precise, yet reflect the group's
            # few subjects, and would move all their estimates together.
            CovariancePrior(size + 1, segment_floor, normalised, guess, pooled=True),
            CovariancePrior(size + 1, subject_floor, normalised, guess, most_weight=most),
            CovariancePrior(size + 3, Prior.kappa_group_dynamics * unit * np.eye(size)),
        )

    # A varies alike in all entries, or more on the diagonal, or where it is least determined.
    regression = np.mean([np.linalg.inv(start.past_covariance) for start in starts], axis=0)
    sampling = np.kron(np.eye(n_states), regression) / n_times
    diagonal = np.diag(np.tile(np.eye(n_states), n_lagged // n_states).ravel())
    basis = [np.eye(len(sampling)), diagonal, sampling]
    dynamics = hierarchy(basis, sampling, 0.05**2, 1.0, _MOST_WEIGHT * group_sizes.min())

    # Θ varies alike in all entries, or in maps as smooth as the EEG itself.
    free = free_entries(n_states, n_channels).ravel()
    smooth = np.kron(np.eye(n_states), covariance)[np.ix_(free, free)]
    identity = np.eye(len(smooth))
    noise = np.median([s.noise_var / s.past_covariance.diagonal().mean() for s in starts])
    size = np.median([np.mean(start.loadings**2) for start in starts])
    loadings = hierarchy([identity, smooth], noise / n_times * identity, 0.2**2 * size, power)

    return ModelPrior(
        dynamics, loadings, SegmentPrior(Prior.noise_shape, Prior.noise_scale * power)
    )


def by_state(prior: ModelPrior, n_states: int, n_channels: int) -> ModelPrior:
    """Make the columns of Θ vary independently: Q covariances of about P rows, not one of QP."""
    blocks, loadings = column_spans(n_states, n_channels), prior.loadings
    segment, subject, group = (
        level._replace(blocks=blocks)
        for level in (loadings.segment, loadings.subject, loadings.group)
    )
    return prior._replace(loadings=loadings._replace(segment=segment, subject=subject, group=group))
