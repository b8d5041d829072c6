"""The smoothed states, the likelihoods, and the deviances behind the four DICs."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .chain import Map, State, Study, group_parents
from .compiled import kernel
from .simd import Array, as_simd, pack, unpack
from .states import solve_states
from .structures import Parents, Signal, Subject, free_entries

_N_USED = 20  # draws of a chain that are used; each sums over all samples, so few are enough
_TOLERANCE = 1e-7  # of the residual, relative to the right-hand side


def smooth(
    signal: Signal,
    subject: Subject,
    initial_precision: float = 0.0,
    rng: np.random.Generator | None = None,
) -> tuple[Array, Array]:
    """Return the states' conditional means, or with ``rng`` a draw, as (segment, state, time).

    The log determinant of each segment's conditional precision comes second.
    """
    n_segments, _, n_times = signal.samples.shape
    n_states, n_lagged = subject.dynamics.shape
    shape, own = (n_segments, n_times * n_states), np.arange(n_states)
    noise = np.zeros(shape) if rng is None else rng.standard_normal(shape)
    blocks, log_determinants = [], []
    for block, variates in enumerate(pack(noise)):
        states, factor, row_of = solve_block(signal, subject, block, initial_precision, variates)
        inverse_pivots = factor[row_of[:, None], own, n_lagged + own]
        blocks.append(states)
        log_determinants.append(-2 * np.log(inverse_pivots).sum(axis=(0, 1)))
    by_time = unpack(np.array(blocks), n_segments).reshape(n_segments, n_times, -1)
    return by_time.swapaxes(1, 2), np.concatenate(log_determinants)[:n_segments]


@kernel
def solve_block(
    signal: Signal, subject: Subject, block: int, initial_precision: float, noise: Array
) -> tuple[Array, Array, Array]:
    """Call `solve_states` from Python."""
    return solve_states(signal, subject, block, initial_precision, as_simd(noise))


def stack_past(states: Array, order: int) -> Array:
    """Return [x(t-1), …, x(t-m)] for t ≥ m, as (segment, mQ, time)."""
    n_times = states.shape[2]
    return np.hstack([states[..., order - lag : n_times - lag] for lag in range(1, order + 1)])


def innovation_density(states: Array, dynamics: Array) -> Array:
    """Return each segment's log p(x(m), … | the first m states), for A as (segment, Q, mQ)."""
    order = dynamics.shape[2] // dynamics.shape[1]
    innovations = states[..., order:] - dynamics @ stack_past(states, order)
    return _white_density(innovations, 1.0)


def observation_density(signal: Signal, fitted: Array, noise_var: Array) -> Array:
    """Return each segment's log p(y | Θx, σ²), a density in the directions that y spans."""
    n_removed = (len(signal.rows) - signal.rank) * signal.samples.shape[2]
    in_all = _white_density(seen_samples(signal) - fitted, noise_var)
    return in_all + n_removed * np.log(2 * np.pi * noise_var) / 2


def seen_samples(signal: Signal) -> Array:
    """Return the (segment, P, time) samples as the model sees them."""
    return np.multiply(signal.samples[:, signal.rows], signal.gain, dtype=np.float64)


def log_likelihood(signal: Signal, subject: Subject, initial_precision: float = 0.0) -> Array:
    """Return each segment's log p(y | A, Θ, σ²), which is the Kalman filter's.

    It is log p(y, x) - log p(x | y) at the states' conditional mean. With a flat prior on the first
    m states it is the diffuse likelihood, of which only differences have a meaning.
    """
    count = len(signal.samples)
    states, log_determinants = smooth(signal, subject, initial_precision)
    dynamics = unpack(subject.segment_dynamics, count)
    fitted = unpack(subject.segment_loadings, count).swapaxes(1, 2) @ states
    joint = observation_density(signal, fitted, unpack(subject.noise_var, count))
    joint += innovation_density(states, dynamics)
    if initial_precision:
        order = dynamics.shape[2] // dynamics.shape[1]
        joint += _white_density(states[..., :order], 1 / initial_precision)
    return joint - (log_determinants - states[0].size * np.log(2 * np.pi)) / 2


def _white_density(values: Array, variance: Array | float) -> Array:
    squares = np.einsum("jat,jat->j", values, values)
    return -(values[0].size * np.log(2 * np.pi * variance) + squares / variance) / 2


class Deviances:
    """The deviances of one chain. They use their own generators, so the chain is unaffected.

    A deviance is -2 times a log density of the data as the model sees them.

    Attributes
    ----------
    conditional, complete, plugged_in : ndarray of shape (used draw, subject)
        Of p(y | x, Λ) and p(y, x | Λ) at a draw of the states x and parameters Λ, and of
        p(y, x | Λ̂) where Λ̂ holds the means of Λ's full conditionals.
    fitted, noise_var : list of ndarray
        For each subject, the posterior means of Θx and of σ².
    """

    def __init__(self, study: Study, n_draws: int, rng: np.random.Generator) -> None:
        spaced = np.linspace(n_draws - 1, 0, min(_N_USED, n_draws))
        self.used_draws = sorted(spaced.round().astype(int).tolist())
        shape = 3, len(self.used_draws), len(study.signals)
        self.conditional, self.complete, self.plugged_in = np.zeros(shape)
        self.fitted = [
            np.zeros((len(signal.samples), len(signal.rows), signal.samples.shape[2]), np.float32)
            for signal in study.signals
        ]
        self.noise_var = [np.zeros(len(signal.samples)) for signal in study.signals]
        self._rngs = rng.spawn(len(study.signals))

    def __call__(self, study: Study, state: State, draw: int, map_: Map) -> None:
        """Add one of the chain's draws."""
        if draw not in self.used_draws:
            return
        parents = [group_parents(study, state, group) for group in range(study.groups.max() + 1)]

        def add(index: int) -> None:
            own = parents[study.groups[index]][len(study.signals[index].samples)]
            self._add(study, self.used_draws.index(draw), index, state.subjects[index], own)

        list(map_(add, range(len(study.signals))))

    def _add(self, study: Study, row: int, index: int, subject: Subject, parents: Parents) -> None:
        signal = study.signals[index]
        samples, count = seen_samples(signal), len(signal.samples)
        loadings = unpack(subject.segment_loadings, count)
        noise_var = unpack(subject.noise_var, count)
        means, _ = smooth(signal, subject, parents.initial_precision)
        maps = loadings.swapaxes(1, 2) / len(self.used_draws)
        self.fitted[index] += np.matmul(maps, means, dtype=np.float32)
        self.noise_var[index] += noise_var / len(self.used_draws)

        states, _ = smooth(signal, subject, parents.initial_precision, self._rngs[index])
        gram, cross = states @ states.swapaxes(1, 2), states @ samples.swapaxes(1, 2)
        energy, n_values = unpack(signal.energy, count), signal.rank * samples.shape[2]

        def squares(loadings: Array) -> Array:
            return energy + np.sum(loadings * (gram @ loadings - 2 * cross), axis=(1, 2))

        def deviance(loadings: Array, variance: Array) -> float:
            return np.sum(n_values * np.log(2 * np.pi * variance) + squares(loadings) / variance)

        self.conditional[row, index] = conditional = deviance(loadings, noise_var)
        dynamics = unpack(subject.segment_dynamics, count)
        self.complete[row, index] = conditional + _state_deviance(states, dynamics)

        best_noise = mean_noise_var(squares(loadings), n_values, parents)
        best = deviance(mean_loadings(gram, cross, subject, parents), best_noise)
        best_dynamics = mean_dynamics(states, subject, parents)
        self.plugged_in[row, index] = best + _state_deviance(states, best_dynamics)


def _state_deviance(states: Array, dynamics: Array) -> float:
    """Count K samples at any order. Only K - m have an innovation, which would favour a large m."""
    n_times, order = states.shape[2], dynamics.shape[2] // dynamics.shape[1]
    return -2 * innovation_density(states, dynamics).sum() * n_times / (n_times - order)


def information_criteria(study: Study, chains: Sequence[Deviances]) -> dict[str, float]:
    """Return the complete DIC and the three conditional ones, in the data's own units."""
    conditional = np.vstack([chain.conditional for chain in chains])
    complete = np.mean([chain.complete.sum(axis=1) for chain in chains])
    plugged_in = np.mean([chain.plugged_in.sum(axis=1) for chain in chains])
    at_mean = units = 0.0
    for index, signal in enumerate(study.signals):
        fitted = np.array([chain.fitted[index] for chain in chains], np.float64).mean(axis=0)
        noise_var = np.mean([chain.noise_var[index] for chain in chains], axis=0)
        at_mean -= 2 * observation_density(signal, fitted, noise_var).sum()
        units -= 2 * signal.rank * fitted[:, 0].size * np.log(signal.gain)

    p_d = conditional.sum(axis=1).mean() - at_mean
    # Given their groups the subjects are independent, and a sum of their variances is far steadier
    # than the variance of their sum.
    p_v = conditional.var(axis=0, ddof=1).sum() / 2
    criteria = {
        "cDIC": 2 * complete - plugged_in,
        "DIC1": at_mean + 2 * p_d,
        "DIC2": at_mean + 3 * p_d,
        "DIC3": at_mean + 2 * p_v,
    }
    return {name: float(value + units) for name, value in criteria.items()}


def mean_dynamics(states: Array, subject: Subject, parents: Parents) -> Array:
    """Return E[A | x] as (segment, Q, mQ)."""
    n_states, n_lagged = subject.dynamics.shape
    order, prior = n_lagged // n_states, parents.dynamics.segment_precision
    past = stack_past(states, order)
    precision = prior + np.kron(np.eye(n_states), past @ past.swapaxes(1, 2))
    cross = (states[..., order:] @ past.swapaxes(1, 2)).reshape(len(states), -1)
    linear = prior @ subject.dynamics.ravel() + cross
    return np.linalg.solve(precision, linear[..., None]).reshape(-1, n_states, n_lagged)


def mean_loadings(gram: Array, cross: Array, subject: Subject, parents: Parents) -> Array:
    """Return E[Θ | y, x, σ²] as (segment, Q, P), from the sums of x xᵀ and of x yᵀ.

    Conjugate gradients spare each segment a factorisation. The preconditioner solves for each
    column of Θ alone, in the eigenbasis that the sweep draws it in.
    """
    count, (n_states, n_channels) = len(gram), subject.loadings.shape
    free, columns = free_entries(n_states, n_channels), parents.columns
    noise_var = unpack(subject.noise_var, count)[:, None, None]
    gram, cross = gram / noise_var, cross / noise_var
    diagonal = columns.eigenvalues[:, None] + np.einsum("jqq->qj", gram)[..., None]

    def as_loadings(vector: Array) -> Array:
        loadings = np.zeros_like(cross)
        loadings[:, free] = vector.reshape(count, -1)
        return loadings

    def apply_precision(vector: Array) -> Array:
        prior = vector.reshape(count, -1) @ parents.loadings.segment_precision
        return (prior + (gram @ as_loadings(vector))[:, free]).ravel()

    def solve_columns(vector: Array) -> Array:
        rotated = as_loadings(vector).swapaxes(0, 1) @ columns.inverse_basis
        return ((rotated / diagonal) @ columns.basis).swapaxes(0, 1)[:, free].ravel()

    # Solving for the deviation from the subject's Θ leaves the prior with a mean of zero.
    pull = (cross - gram @ subject.loadings)[:, free].ravel()
    precision, preconditioner = (
        LinearOperator((len(pull),) * 2, each, dtype=float)
        for each in (apply_precision, solve_columns)
    )
    deviation, unconverged = cg(precision, pull, M=preconditioner, rtol=_TOLERANCE)
    if unconverged:
        raise ValueError("The states are too collinear for the cDIC. Lower `n_states`.")
    return subject.loadings + as_loadings(deviation)


def mean_noise_var(squares: Array, n_values: int, parents: Parents) -> Array:
    """Return E[σ² | y, Θx], from each segment's sum of so many squared residuals."""
    return (parents.noise_scale + squares / 2) / (parents.noise_shape + n_values / 2 - 1)
