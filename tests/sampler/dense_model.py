"""One subject's joint density, written out from the model's equations with no shortcuts.

Given σ² the log density is -|r|²/2 for a vector r of standardised residuals, and r is linear in
any one block of unknowns. That yields every Gaussian conditional without deriving any.
"""

from typing import NamedTuple

import numpy as np

from ressm_features.sampler.simd import pack, unpack
from ressm_features.sampler.structures import (
    GroupLaw,
    Moments,
    SegmentPrior,
    Subject,
    make_parents,
    make_signal,
)


class World(NamedTuple):
    y: np.ndarray  # (J, P, K)
    x: np.ndarray  # (J, Q, K)
    a: np.ndarray  # (Q, mQ)
    theta: np.ndarray  # (Q, P)
    segment_a: np.ndarray  # (J, Q, mQ)
    segment_theta: np.ndarray  # (J, Q, P)
    noise_var: np.ndarray  # (J,)
    a_law: GroupLaw
    theta_law: GroupLaw
    prior: SegmentPrior

    @property
    def order(self):
        return self.a.shape[1] // len(self.a)

    @property
    def free(self):
        states, channels = np.indices(self.theta.shape)
        return channels >= states

    def windows(self):
        """Return [x(t), …, x(t-m)] for t ≥ m."""
        m, n_times = self.order, self.x.shape[2]
        return np.concatenate([self.x[:, :, m - h : n_times - h] for h in range(m + 1)], axis=1)

    def misfit(self):
        return self.y - self.segment_theta.swapaxes(1, 2) @ self.x

    def residuals(self):
        now, past = np.split(self.windows(), [len(self.a)], axis=1)
        parts = [
            self.misfit() / np.sqrt(self.noise_var)[:, None, None],
            now - self.segment_a @ past,
            np.sqrt(self.prior.initial_precision) * self.x[:, :, : self.order],
        ]
        for law, own, segments in (
            (self.a_law, self.a.ravel(), self.segment_a.reshape(len(self.x), -1)),
            (self.theta_law, self.theta[self.free], self.segment_theta[:, self.free]),
        ):
            parts.append((own - law.mean) @ np.linalg.cholesky(law.subject_precision))
            parts.append((segments - own) @ np.linalg.cholesky(law.segment_precision))
        return np.concatenate([part.ravel() for part in parts])

    def log_density(self):
        """Return the log density up to terms in σ² alone."""
        return -np.sum(self.residuals() ** 2) / 2

    def with_entries(self, field, index, values):
        array = getattr(self, field).copy()
        array[index] = np.reshape(values, array[index].shape)
        return self._replace(**{field: array})

    def signal(self):
        return make_signal(self.y, np.arange(self.y.shape[1]))

    def subject(self):
        segments = self.segment_a, self.segment_theta, self.noise_var
        return Subject(self.a.copy(), self.theta.copy(), *map(pack, segments))

    def moments(self):
        pairs = (self.windows(), self.windows()), (self.x, self.x), (self.x, self.y)
        return Moments(*(pack(left @ right.swapaxes(1, 2)) for left, right in pairs))

    def parents(self):
        count = len(self.x)
        laws = self.a_law, self.theta_law
        return make_parents(*laws, self.prior, self.theta.shape, [count])[count]

    def updated(self, subject):
        """Take the parameters from the sampler's ``subject``."""
        a, theta, noise_var = (unpack(array, len(self.x)).copy() for array in subject[2:])
        return World(
            self.y, self.x, subject[0].copy(), subject[1].copy(), a, theta, noise_var, *self[-3:]
        )


def random_precision(rng, size):
    root = rng.standard_normal((size, size + 2))
    return root @ root.T / size + 0.5 * np.eye(size)


def make_world(n_states, order, n_segments=3, n_times=9, initial_precision=0.7, seed=0):
    """Make an arbitrary point of the joint space, with full covariances."""
    rng, n_channels = np.random.default_rng(seed), 2 * n_states + 1
    theta = np.triu(rng.standard_normal((n_segments + 1, n_states, n_channels)))
    a = rng.normal(0, 0.3, (n_segments + 1, n_states, order * n_states))
    laws = [
        GroupLaw(rng.normal(0, 0.5, n), random_precision(rng, n), 3 * random_precision(rng, n))
        for n in (a[0].size, np.count_nonzero(theta[0]))
    ]
    x = rng.standard_normal((n_segments, n_states, n_times))
    y = theta[1:].swapaxes(1, 2) @ x + rng.standard_normal((n_segments, n_channels, n_times))
    noise_var, prior = rng.uniform(0.5, 2, n_segments), SegmentPrior(2.5, 1.5, initial_precision)
    return World(y, x, a[0], theta[0], a[1:], theta[1:], noise_var, *laws, prior)


def conditional(world_at, size):
    """Return the mean and precision of v, where ``world_at(v)`` is the whole model."""
    at_zero = world_at(np.zeros(size)).residuals()
    design = np.array([world_at(unit).residuals() - at_zero for unit in np.eye(size)])
    precision = design @ design.T
    return np.linalg.solve(precision, -design @ at_zero), precision


def relaxed(law, start, relaxation, size=None):
    """Return the law of Adler's step in the first entries, with the others drawn given them."""
    mean, covariance, own = law[0], np.linalg.inv(law[1]), slice(size)
    slopes = covariance[:, own] @ np.linalg.inv(covariance[own, own])
    narrowed = covariance - relaxation**2 * slopes @ covariance[own]
    return mean + relaxation * slopes @ (start - mean[own]), np.linalg.inv(narrowed)


def assert_drawn_from(law, draw, normals):
    """Check that ``draw`` is as far from the mean as the normal variates that made it from zero.

    That holds for all variates only if the mean and the covariance are both right, and it does not
    depend on which square root of the covariance the sampler takes.
    """
    mean, precision = law
    gap = np.ravel(draw) - mean
    assert np.size(normals) == len(mean)
    np.testing.assert_allclose(gap @ precision @ gap, np.sum(np.square(normals)), rtol=1e-7)


def twin_generators(seed):
    """Return one generator for the sampler, and one that tells which variates it got."""
    return np.random.default_rng(seed), np.random.default_rng(seed)


def block_normals(rng, size, n_segments):
    """Return (segment, size) normal variates, in the order in which the blocks consume them."""
    blocks = pack(np.zeros((n_segments, size)))
    for block in blocks:
        block.flat = reference_normals(int(rng.random() * 2**53), block.size)
    return unpack(blocks, n_segments)


def reference_normals(seed, count):
    """Make the sampler's variates again, with Python's integers and the C library's functions."""
    pairs = []
    for bits in splitmix64(seed, count // 2):
        high, low = ((np.uint32(half).view(np.int32) + 0.5) / 2**32 for half in divmod(bits, 2**32))
        pairs.append(np.sqrt(-2 * np.log(high + 0.5)) * np.exp(2j * np.pi * low))
    return np.concatenate([np.real(pairs), np.imag(pairs)])


def splitmix64(state, count):
    for _ in range(count):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        bits = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        yield bits ^ bits >> 31
