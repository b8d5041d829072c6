"""The generalised random forest of Athey, Tibshirani and Wager (2019), for treatment effects.

econml's forest is the reference in the tests. It sorts every feature anew in every node, which for
hundreds of features takes ten times as long. Here each feature is sorted once for the whole forest.
A node's rows are a span of those orders, and a split divides the span without disturbing them.
"""

import math
from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray

from ressm_features.sampler.compiled import helper, kernel

from ..design.blocks import Array

Rows = NDArray[np.int32]

CHOOSES, ESTIMATES = 1, 2  # what a row does in a tree: choose the splits, or fill the leaves
_BALANCE = 0.05  # the least share of a node's rows on either side of a split
_CLEARLY = 1 + 1e-9  # features that divide the rows alike are tied, whatever the rounding
_RIDGE = 1e-6  # keeps a node whose rows are all in one arm solvable


@kernel
def grow_tree(
    X: Array,
    order: Rows,
    data: Array,
    roles: NDArray[np.int8],
    limits: tuple[int, int, int],
    rng: np.random.Generator,
) -> tuple[NDArray[np.int64], Array, NDArray[np.int64]]:
    """Return each node's feature (-1 in a leaf), threshold and left child, whose sister follows it.

    `X` and its sorting `order` are (feature, row). `data` has the treatments' columns and then the
    outcome. `limits` are the fewest rows of either role in a leaf, the depth, and the features
    that a node tries.
    """
    min_leaf, max_depth, n_tried = limits
    choosing, estimating = _of_role(order, roles, CHOOSES), _of_role(order, roles, ESTIMATES)
    size = 2 * choosing.shape[1] + 1
    features, thresholds = np.empty(size, np.int64), np.zeros(size)
    children, labels = np.zeros(size, np.int64), np.zeros((len(data), data.shape[1] - 1))
    nodes, node = [(0, choosing.shape[1], 0, estimating.shape[1], 0)], 0
    while node < len(nodes):
        start, stop, first, last, depth = nodes[node]
        own, others, feature = choosing[:, start:stop], estimating[:, first:last], -1
        if depth < max_depth and min(stop - start, last - first) >= 2 * min_leaf:
            _influences(data, own[0], labels)
            feature, thresholds[node] = _best_split(X, own, others, labels, min_leaf, n_tried, rng)
        features[node] = feature
        if feature >= 0:
            cut = start + _divide(own, X[feature], thresholds[node])
            middle = first + _divide(others, X[feature], thresholds[node])
            children[node] = len(nodes)
            nodes.append((start, cut, first, middle, depth + 1))
            nodes.append((cut, stop, middle, last, depth + 1))
        node += 1
    return features[:node], thresholds[:node], children[:node]


@helper
def _of_role(order: Rows, roles: NDArray[np.int8], role: int) -> Rows:
    count = 0
    for own in roles:
        count += own == role
    kept = np.empty((len(order), count + 1), np.int32)
    for feature in range(len(order)):
        at = 0
        for row in order[feature]:
            kept[feature, at] = row  # with no branch, which would be mispredicted
            at += roles[row] == role
    return kept[:, :count]


@helper
def _influences(data: Array, rows: Rows, labels: Array) -> None:
    """Set each row's labels to its influence on the slopes of the outcome on the treatments."""
    n_terms = data.shape[1]
    means, swept = np.zeros(n_terms), np.zeros((n_terms, n_terms))
    for row in rows:
        for a in range(n_terms):
            means[a] += data[row, a] / len(rows)
    for row in rows:
        for a in range(n_terms):
            for b in range(n_terms):
                swept[a, b] += (data[row, a] - means[a]) * (data[row, b] - means[b])
    for k in range(n_terms - 1):  # the sweep operator leaves the inverse, and the slopes beside it
        pivot, swept[k, k] = swept[k, k] + _RIDGE, 1.0
        for b in range(n_terms):
            swept[k, b] /= pivot
        for a in range(n_terms - 1):
            if a != k:
                factor, swept[a, k] = swept[a, k], 0.0
                for b in range(n_terms):
                    swept[a, b] -= factor * swept[k, b]
    for row in rows:
        residual = data[row, -1] - means[-1]
        for a in range(n_terms - 1):
            residual -= swept[a, -1] * (data[row, a] - means[a])
        for a in range(n_terms - 1):
            labels[row, a] = 0.0
            for b in range(n_terms - 1):
                labels[row, a] += swept[a, b] * (data[row, b] - means[b]) * residual


@helper
def _best_split(
    X: Array,
    own: Rows,
    others: Rows,
    labels: Array,
    min_leaf: int,
    n_tried: int,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Return the feature and threshold that best separate the labels, whose sum is zero."""
    (n_features, n), n_others = own.shape, others.shape[1]
    fewest = max(min_leaf, math.ceil(_BALANCE * n))
    fewest_others = max(min_leaf, math.ceil(_BALANCE * n_others))
    best, choice, gains = 0.0, (-1, 0.0), np.empty(n)
    offset = int(rng.random() * n_features)  # so that no feature wins all ties
    for number in range(n_features):
        if n_tried < n_features - number and rng.random() * (n_features - number) >= n_tried:
            continue
        n_tried -= 1
        feature = (number + offset) % n_features
        for arm in range(labels.shape[1]):
            left = 0.0
            for at in range(n - fewest):
                left += labels[own[feature, at], arm]
                gains[at] = left * left + (gains[at] if arm else 0.0)
        for at in range(fewest - 1, n - fewest):
            if gains[at] > best * (at + 1) * (n - at - 1):
                low, high = X[feature, own[feature, at]], X[feature, own[feature, at + 1]]
                threshold = low / 2 + high / 2
                lowest = X[feature, others[feature, fewest_others - 1]]
                highest = X[feature, others[feature, n_others - fewest_others]]
                if low <= threshold < high and lowest <= threshold < highest:
                    best = _CLEARLY * gains[at] / ((at + 1) * (n - at - 1))
                    choice = feature, threshold
    return choice


@helper
def _divide(rows: Rows, values: Array, threshold: float) -> int:
    """Move the rows at or below the threshold to the front of every order, and count them."""
    above, n_below = np.empty(rows.shape[1], np.int32), 0
    for feature in range(len(rows)):
        n_below = 0
        for at in range(len(above)):
            row = rows[feature, at]
            rows[feature, n_below] = above[at - n_below] = row
            n_below += values[row] <= threshold
        for at in range(n_below, len(above)):
            rows[feature, at] = above[at - n_below]
    return n_below


TREES_PER_BAG = 4
_IMPORTANT_DEPTH = 4  # deeper splits do not count towards the importances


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
        order, data = np.argsort(columns).astype(np.int32), np.ascontiguousarray(data)

        def grow_bag(bag: Array, own: np.random.Generator) -> list[tuple[Array, Array, Array]]:
            return [grow_tree(columns, order, data, each, limits, own) for each in bag]

        bags = np.split(roles, len(roles) // TREES_PER_BAG)
        tasks = map(delayed(grow_bag), bags, rng.spawn(len(bags)))
        grown = Parallel(n_jobs, require="sharedmem")(tasks)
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
        leaves = np.empty((len(self._roots), len(X)), np.intp)
        for moving, nodes in self._descend(X, *np.indices(leaves.shape).reshape(2, -1)):
            leaves.flat[moving] = nodes
        return _solve(self._equations[leaves].mean(axis=0))[:, :-1]

    def _descend(self, X: Array, trees: Array, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, depth by depth, the pairs of a tree and a row that get there, and their nodes."""
        moving, nodes = np.arange(len(rows)), self._roots[trees]
        while len(moving):
            yield moving, nodes
            inner = self._features[nodes] >= 0
            moving, nodes = moving[inner], nodes[inner]
            above = X[rows[moving], self._features[nodes]] > self._thresholds[nodes]
            nodes = self._left[nodes] + above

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


def _solve(equations: Array) -> Array:
    """Solve normal equations, also those of a leaf whose rows are all in one arm."""
    return (np.linalg.pinv(equations[..., :-1], 1e-6, hermitian=True) @ equations[..., -1:])[..., 0]
