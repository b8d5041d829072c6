"""What the full-rank families learn from the training subjects.

Each subject's covariance matrix varies around a multiple of the population's by an inverse Wishart
distribution. Its posterior mean is then a weighted average of the two, in which the population
counts for a fixed length of EEG. That length is learned without labels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .._utils.parallel import in_order, in_parallel, one_blas_thread
from ..matrix_log import matrix_function, shrunk_logarithm
from ..recordings.base import CheckedCohort
from ..recordings.recording import Recording
from ..recordings.settings import Preparation
from ..sampler.hierarchy import cholesky
from ..sampler.simd import Array
from ..saving.values import RECORDS
from .spectra import Layout, Moments, Spectra, moments_of, once_per_layout

_ODDS = np.logspace(-3, 1, 41)  # the population's weight over that of a half recording


def packed_inverse(matrix: Array) -> Array:
    """Return one triangle of a positive definite matrix's inverse, in half the memory."""
    upper = lapack.dpotri(np.linalg.cholesky(matrix).T, overwrite_c=True)[0]
    return lapack.dtrttp(upper)[0]


def unpacked(triangle: Array, size: int) -> Array:
    """Return the symmetric matrix of a triangle from `packed_inverse`."""
    upper = np.triu(lapack.dtpttr(size, triangle)[0])
    return upper + np.triu(upper, 1).T


def inverse_root(matrix: Array) -> Array:
    """Return the symmetric whitening matrix, which favours no order of the channels."""
    return matrix_function(matrix, lambda values: values**-0.5)


def principal_axes(covariance: Array) -> Array:
    """Return the eigenvectors as rows, the strongest first, with their largest entries positive."""
    axes = np.linalg.eigh(covariance)[1].T[::-1]
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1), None])


class Centre(NamedTuple):
    """The population's matrix of one kind."""

    mean: Array
    whitener: Array
    prior_seconds: float = 0.0  # the length of EEG that it counts for

    def whitened(self, matrix: Array) -> Array:
        """Return W M W for a positive definite M. Its Cholesky factor saves a third of the work."""
        half = blas.dtrmm(1.0, cholesky(matrix), self.whitener.T, side=1, lower=1)
        return half @ half.T

    def shrink(self, matrix: Array, seconds: float) -> tuple[Array, Array]:
        """Return a subject's posterior mean, and its logarithm in the tangent space here."""
        share = self.prior_seconds / (self.prior_seconds + seconds)
        tangent, size = shrunk_logarithm(self.whitened(matrix), share)
        return (1 - share) * matrix + share * size * self.mean, tangent

    def best_prior_seconds(self, halves: Sequence[Array], seconds: float) -> float:
        """Return the length at which one half, of `seconds`, best predicts the other."""
        first, second = halves
        values, vectors = np.linalg.eigh(self.whitened(first))
        filters = self.whitener @ vectors
        observed = np.sum(filters * (second @ filters), axis=0)
        size = np.exp(np.log(values).mean())
        expected = (values + _ODDS[:, None] * size) / (1 + _ODDS[:, None])
        # The Gaussian deviance, at the best overall scale.
        deviance = np.log(expected).mean(axis=1) + np.log(np.mean(observed / expected, axis=1))
        return float(seconds * _ODDS[deviance.argmin()])


def centre_of(arithmetic: Array, mean_inverse: Array) -> Centre:
    """Take the midpoint of the arithmetic and the harmonic mean.

    It is close to the Riemannian mean, and needs one pass over the subjects.
    """
    root = matrix_function(arithmetic, np.sqrt)
    mean = root @ inverse_root(root @ mean_inverse @ root) @ root
    return Centre(mean, inverse_root(mean))


def yule_walker(toeplitz: Array, n_channels: int) -> tuple[Array, Array]:
    """Return B, of shape (target, lag × source), and the covariance of the innovations."""
    present, past = slice(n_channels), slice(n_channels, None)
    effects = lapack.dpotrs(cholesky(toeplitz[past, past]), toeplitz[past, present], lower=1)[0].T
    return effects, toeplitz[present, present] - effects @ toeplitz[past, present]


MAX_LAG, MAX_RANK = 0.055, 64
_BATCH = 16  # subjects to a task
_N_HALVED = 16  # subjects, spread over the amplitudes, from whom the shrinkage is learned


class FullRankPopulation(NamedTuple):
    """All that scoring a subject needs."""

    layout: Layout
    centres: list[Centre]  # in the order of `Moments.matrices`
    innovation_whitener: Array  # of the population's own autoregression
    past_root: Array


RECORDS.update(
    Centre=Centre, FullRankPopulation=FullRankPopulation, Layout=Layout, Preparation=Preparation
)


def fit_population(
    data: CheckedCohort,
    max_lag: float = MAX_LAG,
    max_rank: int = MAX_RANK,
    *,
    shrink: bool = True,
    n_jobs: int | None = None,
) -> FullRankPopulation:
    """Learn the population's matrices from checked recordings, holding one subject at a time."""
    subjects = list(zip(data.cohort.recordings, data.cohort.labels, strict=True))
    layout = Layout(tuple(sorted(data.ch_names)), data.sfreq, max_lag, data.amplitude, None)
    with one_blas_thread():
        if len(data.ch_names) > max_rank:
            covariance = sum(Spectra(layout, *subject).covariance() for subject in subjects)
            layout = layout._replace(components=principal_axes(np.asarray(covariance))[:max_rank])
        # Batches of a fixed size, so that the sums do not depend on the number of threads.
        batches = [(subjects[at : at + _BATCH],) for at in range(0, len(subjects), _BATCH)]
        sums = in_order(in_parallel(_sum_pairs, layout, batches, n_jobs))
        centres = [centre_of(*np.sum(kind, 0) / len(subjects)) for kind in zip(*sums, strict=True)]
        if shrink:
            step = math.ceil(len(subjects) / _N_HALVED)
            chosen = [subjects[i] for i in np.argsort(data.amplitudes)[::step]]
            lengths = in_order(in_parallel(_prior_seconds, (centres, layout), chosen, n_jobs))
            medians = np.median(lengths, axis=0).tolist()
            centres = [c._replace(prior_seconds=s) for c, s in zip(centres, medians, strict=True)]
        mean, size = centres[0].mean, len(layout.nodes)
        whitener = inverse_root(yule_walker(mean, size)[1])
        root = matrix_function(mean[size:, size:], np.sqrt)
    return FullRankPopulation(layout, centres, whitener, root)


def _sum_pairs(layout: Layout, subjects: Sequence[tuple[Recording, str]]) -> list[Array]:
    """Sum the subjects' matrices of each kind, and beside them their inverses."""
    sums: list[Array] = []
    every = []
    for recording, label in subjects:
        moments, inverses = _with_inverses(recording, layout._replace(scale=1.0), label)
        sums = sums or [np.zeros_like(each) for each in inverses]
        every.append(moments)
        for total, inverted in zip(sums, inverses, strict=True):
            total += inverted
    # The large matrix is linear in the moments, so it is assembled only once.
    summed = Moments._make(map(sum, zip(*every, strict=True)))
    pairs = zip(summed.matrices, sums, strict=True)
    return [np.array([matrix, unpacked(total, len(matrix))]) for matrix, total in pairs]


@once_per_layout
def _with_inverses(recording: Recording, layout: Layout, label: str) -> tuple[Moments, list[Array]]:
    moments = moments_of(recording, layout, label)
    return moments, [packed_inverse(matrix) for matrix in moments.matrices]


@once_per_layout
def _halves(recording: Recording, layout: Layout, label: str) -> tuple[Moments, Moments]:
    spectra = Spectra(layout, recording, label)
    early = np.arange(spectra.n_segments) < spectra.n_segments / 2
    return spectra.moments(early.astype(float)), spectra.moments((~early).astype(float))


def _prior_seconds(
    population: tuple[Sequence[Centre], Layout], recording: Recording, label: str
) -> list[float]:
    centres, layout = population
    first, second = _halves(recording, layout._replace(scale=1.0), label)
    pairs = zip(centres, first.matrices, second.matrices, strict=True)
    return [centre.best_prior_seconds(halves, first.seconds) for centre, *halves in pairs]
