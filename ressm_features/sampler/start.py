"""Where the chains start, and how the states' signs are kept alike during warm-up.

The starts are least-squares fits, with the signs of one Θ shared by everybody.

The likelihood is unchanged when state q changes sign together with column q of Θ and with row and
column q of every A_h. A column that points away from its parent's (a negative cosine) is flipped.
This is no step of the Markov chain, so it is for warm-up only.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .simd import Array
from .structures import Subject, free_entries, make_subject

# ρ₀ for subjects and groups. A column at right angles to its parent's has no wrong sign, and
# flipping it by chance would only make the chains disagree.
CLEARLY_OPPOSED = -0.1


class LeastSquaresFit(NamedTuple):
    """A quick fit of the model with no random effects: principal components, then a VAR."""

    loadings: Array  # (Q, P)
    dynamics: Array  # (Q, mQ)
    noise_var: float
    past_covariance: Array  # (mQ, mQ), of [x(t-1), …, x(t-m)]

    def rotated(self, rotation: Array) -> "LeastSquaresFit":
        """Return the same model for the states ``rotation @ x``."""
        every_lag = np.kron(np.eye(self.dynamics.shape[1] // len(rotation)), rotation)
        return LeastSquaresFit(
            rotation @ self.loadings,
            rotation @ self.dynamics @ every_lag.T,
            self.noise_var,
            every_lag @ self.past_covariance @ every_lag.T,
        )


def channel_covariance(samples: Array, rows: Array) -> Array:
    """Return the mean of y yᵀ over a subject's (segment, channel, time) samples."""
    products = np.zeros((len(rows), len(rows)))
    for segment in samples:
        signal = segment[rows].astype(np.float64)
        products += signal @ signal.T
    return products / (len(samples) * samples.shape[2])


def leading_components(
    covariance: Array, n_states: int, rank: int | None = None
) -> tuple[Array, float]:
    """Return the (Q, P) principal axes, and the mean variance along the others within the rank."""
    variances, axes = np.linalg.eigh(covariance)
    others = variances[-(rank or len(variances)) : -n_states]
    return axes[:, : -n_states - 1 : -1].T, float(others.mean())


def lagged_covariance(samples: Array, rows: Array, axes: Array, order: int) -> Array:
    """Return the mean outer product of [s(t), …, s(t-m)], where s = ``axes`` @ y."""
    n_times, size = samples.shape[2], (order + 1) * len(axes)
    if len(rows) == samples.shape[1]:  # it is cheaper to reorder the axes than the samples
        axes = axes[:, np.argsort(rows)]
    else:
        samples = samples[:, rows]
    scores = np.stack([axes @ segment for segment in samples], axis=1)
    lags = np.concatenate([scores[..., order - h : n_times - h] for h in range(order + 1)])
    products = lags.reshape(size, -1) @ lags.reshape(size, -1).T
    return products / (len(samples) * (n_times - order))


def fit_least_squares(axes: Array, lagged: Array, noise_var: float) -> LeastSquaresFit:
    """Regress the components on their past, and rescale them to unit innovations."""
    n_states = len(axes)
    lagged = lagged + 1e-9 * np.diag(lagged.diagonal())  # even pure sinusoids keep an innovation
    past, cross = lagged[n_states:, n_states:], lagged[:n_states, n_states:]
    coefficients = np.linalg.solve(past, cross.T).T
    root = np.linalg.cholesky(lagged[:n_states, :n_states] - coefficients @ cross.T)
    every_lag = np.kron(np.eye(len(past) // n_states), root)
    whiten = np.linalg.inv(every_lag)
    dynamics = np.linalg.solve(root, coefficients @ every_lag)
    return LeastSquaresFit(root.T @ axes, dynamics, noise_var, whiten @ past @ whiten.T)


def choose_anchors(loadings: Sequence[Array]) -> list[int]:
    """Pick the Q channels that define the states best in all subjects at once.

    This is the pivot order of a QR decomposition, with one pivot for everybody: each step takes
    the channel with the largest geometric mean loading left unexplained by the earlier anchors.
    """
    rest = np.array(loadings)  # (subject, Q, P)
    anchors: list[int] = []
    for _ in range(rest.shape[1]):
        norms = np.maximum(np.linalg.norm(rest, axis=1), np.finfo(float).tiny)
        merit = np.log(norms).mean(axis=0)
        merit[anchors] = -np.inf
        anchors.append(int(merit.argmax()))
        direction = rest[:, :, anchors[-1]] / norms[:, anchors[-1], None]
        rest = rest - np.einsum("sa,sb,sbp->sap", direction, direction, rest)
    return anchors


def rotate_to_anchors(
    start: LeastSquaresFit, channel_order: Array, shared: Array | None = None
) -> LeastSquaresFit:
    """Reorder the channels, anchors first, and rotate the states to make Θ lower triangular.

    Signs follow the ``shared`` loadings, or without them make Θ's diagonal positive.
    """
    start = start._replace(loadings=start.loadings[:, channel_order])
    rotation, loadings = np.linalg.qr(start.loadings)
    signs = signs_towards(loadings, np.eye(*loadings.shape) if shared is None else shared)
    start = start.rotated(signs[:, None] * rotation.T)
    return start._replace(loadings=np.triu(start.loadings))


def start_chain(
    start: LeastSquaresFit, n_segments: int, chain: int, n_chains: int, rng: np.random.Generator
) -> Subject:
    """Start one of several chains over a subject apart, and a lone one at the least-squares fit."""
    if n_chains > 1:
        return disperse(start, n_segments, chain, rng)
    return make_subject(start.dynamics, start.loadings, start.noise_var, n_segments)


def disperse(
    start: LeastSquaresFit, n_segments: int, chain: int, rng: np.random.Generator
) -> Subject:
    """Start one chain over a subject well away from the other chains, as R-hat requires.

    Even and odd chains lie 30% apart in the scale of Θ and 10% in that of A, and all get noise.
    """
    side = 1 if chain % 2 else -1
    n_states, n_channels = start.loadings.shape
    size = np.sqrt(np.mean(start.loadings**2, axis=1, keepdims=True))
    noise = rng.standard_normal(start.loadings.shape) * free_entries(n_states, n_channels)
    loadings = 1.3 ** (side / 2) * (start.loadings + 0.1 * size * noise)
    dynamics = 1.1 ** (side / 2) * start.dynamics + rng.normal(0, 0.02, start.dynamics.shape)
    return make_subject(dynamics, loadings, start.noise_var, n_segments)


def upper_threshold(threshold: float | None) -> float:
    """Return ρ₀ for subjects and groups."""
    return CLEARLY_OPPOSED if threshold is None else threshold


def signs_towards(loadings: Array, parent: Array, threshold: float = 0.0) -> Array:
    """Return -1 for the states of (Q, P) ``loadings`` whose cosine with the parent's is too low."""
    lengths = np.linalg.norm(loadings, axis=1) * np.linalg.norm(parent, axis=1)
    return np.where(np.sum(loadings * parent, axis=1) < threshold * lengths, -1.0, 1.0)


def dynamics_signs(signs: Array, order: int) -> Array:
    """Return the factors, (Q, mQ, ...), by which A changes for state signs of shape (Q, ...)."""
    factors: Array = signs[:, None] * np.concatenate([signs] * order)[None]
    return factors


def track_signs(
    subject: Subject, weight: Array, group_loadings: Array, threshold: float | None = None
) -> tuple[int, int]:
    """Align the segments with their subject, and then all with the group.

    ``threshold`` is ρ₀. By default it is 0 for segments and ``CLEARLY_OPPOSED`` for the subject.
    Return how many columns were flipped in segments and in the subject.
    """
    products = np.einsum("bqpl,qp->qbl", subject.segment_loadings, subject.loadings)
    lengths = np.linalg.norm(subject.segment_loadings, axis=2).swapaxes(0, 1)
    lengths *= np.linalg.norm(subject.loadings, axis=1)[:, None, None]
    within = np.where(products < (threshold or 0.0) * lengths, -1.0, 1.0)
    own = signs_towards(subject.loadings, group_loadings, upper_threshold(threshold))
    counts = int(np.sum(weight * (within < 0))), int((own < 0).sum())
    if any(counts):
        _flip(subject, own, within * own[:, None, None])
    return counts


def scramble_signs(subject: Subject, rng: np.random.Generator) -> None:
    """Leave every column's sign to chance, as a start that knows nothing of the data does."""
    n_blocks, n_states, _, width = subject.segment_loadings.shape
    _flip(subject, *(rng.choice([-1.0, 1.0], s) for s in (n_states, (n_states, n_blocks, width))))


def _flip(subject: Subject, own: Array, segments: Array) -> None:
    """Apply signs of shape (Q,) to the subject, and of shape (Q, block, WIDTH) to its segments."""
    order = subject.dynamics.shape[1] // len(subject.dynamics)
    subject.segment_loadings[...] *= segments.swapaxes(0, 1)[:, :, None]
    subject.segment_dynamics[...] *= np.moveaxis(dynamics_signs(segments, order), 2, 0)
    subject.loadings[...] *= own[:, None]
    subject.dynamics[...] *= dynamics_signs(own, order)
