"""The generalised random forest of Athey, Tibshirani and Wager (2019), for treatment effects.

econml's forest is the reference in the tests. It sorts every feature anew in every node, which for
hundreds of features takes ten times as long.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ressm_features._utils.parallel import in_order, in_parallel

from ..design.blocks import Array
from .grf_kernel import CHOOSES, ESTIMATES, grow_tree

TREES_PER_BAG = 4
_IMPORTANT_DEPTH = 4  # deeper splits do not count towards the importances
_BATCH = 10  # bags to a task


def draw_roles(n_rows: int, n_bags: int, rng: np.random.Generator) -> Array:
    """Return (tree, row) roles. A bag's trees share half the rows, and each halves those anew."""
    roles, size = np.zeros((n_bags, TREES_PER_BAG, n_rows), np.int8), n_rows // 2
    halves = np.tile(np.where(np.arange(size) < size // 2, CHOOSES, ESTIMATES), (TREES_PER_BAG, 1))
    for bag in roles:
        bag[:, rng.permutation(n_rows)[:size]] = rng.permuted(halves, axis=1)
    return roles.reshape(-1, n_rows)


class Forest:
    """Honest trees on the residuals of the treatments and of the outcome.

    `roles` come from `draw_roles`, and `limits` are those of `grow_tree`.
    """

    def __init__(
        self,
        X: Array,
        treatments: Array,
        outcome: Array,
        roles: Array,
        limits: tuple[int, int, int],
        rng: np.random.Generator,
        n_jobs: int | None = None,
    ) -> None:
        # Splits see orthonormal treatments. Otherwise the noise of the control, which is in every
        # contrast, would count once for each of the other arms.
        orthonormal = np.linalg.qr(treatments - treatments.mean(axis=0))[0] * np.sqrt(len(X))
        columns, data = np.array(X.T, order="C"), np.column_stack([orthonormal, outcome])
        shared = columns, np.argsort(columns).astype(np.int32), np.ascontiguousarray(data), limits
        bags = np.split(roles, len(roles) // TREES_PER_BAG)
        seeded = list(zip(bags, rng.spawn(len(bags)), strict=True))
        tasks = [(seeded[at : at + _BATCH],) for at in range(0, len(seeded), _BATCH)]
        grown = in_order(in_parallel(_grow_bags, shared, tasks, n_jobs))
        features, thresholds, children = zip(*(t for trees in grown for t in trees), strict=True)
        # All trees' nodes stand in one row.
        sizes = [len(each) for each in features]
        self._roots = np.cumsum([0, *sizes[:-1]])
        self._features, self._thresholds = np.concatenate(features), np.concatenate(thresholds)
        self._left = np.concatenate(children) + np.repeat(self._roots, sizes)

        # A node's normal equations: the mean of [treatments, 1]ᵀ [treatments, 1, outcome].
        terms = np.column_stack([treatments, np.ones(len(X)), outcome])
        products = terms[:, :-1, None] * terms[:, None]
        sums, depths = np.zeros((sum(sizes), *products.shape[1:])), np.zeros(sum(sizes))
        trees, rows = np.nonzero(roles == ESTIMATES)
        for depth, (moving, nodes) in enumerate(self._descend(X, trees, rows)):
            np.add.at(sums, nodes, products[rows[moving]])
            depths[nodes] = depth
        counts = sums[:, -1, -2]
        self._equations = sums / counts[:, None, None]
        self.feature_importances_ = self._importances(counts, depths, X.shape[1])

    def predict(self, X: Array) -> Array:
        """Return each row's effects, which solve the mean equations of its leaves."""
        return _solve(self._leaf_equations(X).mean(axis=0))[:, :-1]

    def _descend(self, X: Array, trees: Array, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, depth by depth, the pairs of a tree and a row that get there, and their nodes."""
        moving, nodes = np.arange(len(rows)), self._roots[trees]
        while len(moving):
            yield moving, nodes
            inner = self._features[nodes] >= 0
            moving, nodes = moving[inner], nodes[inner]
            above = X[rows[moving], self._features[nodes]] > self._thresholds[nodes]
            nodes = self._left[nodes] + above

    def _leaf_equations(self, X: Array) -> Array:
        leaves = np.empty((len(self._roots), len(X)), np.intp)
        for moving, nodes in self._descend(X, *np.indices(leaves.shape).reshape(2, -1)):
            leaves.flat[moving] = nodes
        return self._equations[leaves]

    def _importances(self, counts: Array, depths: Array, n_features: int) -> Array:
        """Sum the squared differences of effects that each feature makes, less when deeper."""
        inner = np.flatnonzero((self._features >= 0) & (depths <= _IMPORTANT_DEPTH))
        left, right = self._left[inner], self._left[inner] + 1
        gaps = (_solve(self._equations[left]) - _solve(self._equations[right]))[:, :-1]
        weights = counts[left] * counts[right] / counts[inner] / (1 + depths[inner]) ** 2
        shares = weights * np.sum(gaps**2, axis=1)
        trees = np.searchsorted(self._roots, inner, "right") - 1
        shares /= np.maximum(np.bincount(trees, shares)[trees], 1e-300)  # every tree counts alike
        return np.bincount(self._features[inner], shares, n_features) / (shares.sum() or 1)


def _grow_bags(
    shared: tuple[Array, Array, Array, tuple[int, int, int]],
    bags: Sequence[tuple[Array, np.random.Generator]],
) -> Sequence[tuple[Array, Array, Array]]:
    columns, order, data, limits = shared
    return [
        grow_tree(columns, order, data, roles, limits, rng) for bag, rng in bags for roles in bag
    ]


def _solve(equations: Array) -> Array:
    """Solve normal equations, also those of a leaf whose rows are all in one arm."""
    return (np.linalg.pinv(equations[..., :-1], 1e-6, hermitian=True) @ equations[..., -1:])[..., 0]
