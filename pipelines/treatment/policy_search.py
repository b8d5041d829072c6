"""The shallow tree that earns the highest total reward, by exact or greedy search.

Splitting a set of subjects between arms a and b along a feature earns the set's total reward under
b plus a prefix sum of ``reward[a] - reward[b]`` in that feature's order. A segment tree keeps the
largest and smallest prefix sum as subjects join the set one at a time, at O(log n) each. So depth
2 costs O(p² n log n) for each pair of arms, where trying every tree costs O(p² n²). A quicker
upper bound rules out most features at the root before that search.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata
from sklearn.utils import check_array, check_consistent_length

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import check_count
from ressm_features.sampler.compiled import helper, kernel

Array = NDArray[np.float64]

#: Segment-tree updates, a few nanoseconds each, beyond which the user is told to expect a wait.
_LONG_SEARCH = 2e10


@dataclass(frozen=True)
class Leaf:
    """The column of rewards to choose, and the number of training subjects who got here."""

    action: int
    n_subjects: int


@dataclass(frozen=True)
class Split:
    """Subjects with ``X[:, feature] <= threshold`` go left.

    `gap` is the distance between the training values on either side of the threshold.
    """

    feature: int
    threshold: float
    gap: float
    left: "Leaf | Split"
    right: "Leaf | Split"


Node = Leaf | Split


def walk(node: Node) -> Iterator[Node]:
    """Yield a node and all below it, left before right."""
    yield node
    if isinstance(node, Split):
        yield from walk(node.left)
        yield from walk(node.right)


def depth_of(node: Node) -> int:
    """Return the most questions that a tree asks about a subject."""
    return 0 if isinstance(node, Leaf) else 1 + max(depth_of(node.left), depth_of(node.right))


@dataclass(frozen=True)
class Tree:
    """A rule that chooses a column of rewards for each row of `n_features` features."""

    root: Node
    n_features: int

    def predict(self, X: Any) -> NDArray[np.intp]:
        """Return each subject's action, as a column number of the rewards."""
        X = check_array(X, dtype=np.float64, input_name="X")
        if X.shape[1] != self.n_features:
            raise ValueError(f"X has {X.shape[1]} features, but the tree needs {self.n_features}.")

        def actions(node: Node) -> NDArray[np.intp]:
            if isinstance(node, Leaf):
                return np.full(len(X), node.action, dtype=np.intp)
            goes_left = X[:, node.feature] <= node.threshold
            return np.where(goes_left, actions(node.left), actions(node.right))

        return actions(self.root)


def best_policy_tree(X: Any, rewards: Any, max_depth: int = 2, min_samples_leaf: int = 1) -> Tree:
    """Find the tree with the highest total reward, among all trees of at most `max_depth`.

    Among equally good trees it takes one with the fewest leaves, and in a leaf the first of
    equally good actions. Thresholds lie midway between training values.

    Parameters
    ----------
    X : array-like of shape (n_subjects, n_features)
        The features, in any unit: only their order matters.
    rewards : array-like of shape (n_subjects, n_actions)
        What each subject earns under each action. Higher is better.
    max_depth : {0, 1, 2}, default 2
        The most questions asked about a subject.
    min_samples_leaf : int, default 1
        The fewest subjects on either side of a split.

    Returns
    -------
    Tree
        Its ``predict`` gives column numbers of `rewards`.

    Examples
    --------
    >>> best_policy_tree([[1], [2], [3]], [[1, 0], [0, 1], [1, 0]]).predict([[2], [9]])
    array([1, 0])
    """
    check_tree_size(max_depth, min_samples_leaf)
    if max_depth > 2:
        raise ValueError(
            f"The exact search stops at depth 2, not {max_depth}. Use PolicyTree to go deeper."
        )
    return policy_tree(X, rewards, max_depth, min_samples_leaf)


def policy_tree(
    X: Any, rewards: Any, max_depth: int, min_samples_leaf: int = 1, random_state: Any = None
) -> Tree:
    """Search exactly up to depth 2. Beyond it, take econml's greedy tree if that earns more.

    The parameters are those of `best_policy_tree`; `random_state` breaks ties between features.
    """
    search = _Search(X, rewards, min_samples_leaf)
    rows = np.arange(len(search.X))
    exact = Tree(search.best(rows, min(max_depth, 2)), search.X.shape[1])
    if max_depth <= 2:
        return exact

    from econml.policy import PolicyTree  # slow to import

    ranks = search.ranks.T.astype(np.float64)  # econml cannot split values that differ by 1e-8
    model = PolicyTree(
        max_depth=max_depth,
        min_samples_split=2,
        min_samples_leaf=min_samples_leaf,
        min_balancedness_tol=0.5,
        honest=False,
        random_state=random_state,
    )
    grown = model.fit(ranks, search.rewards).tree_

    def convert(node: int, rows: NDArray[np.intp]) -> Node:
        if grown.children_left[node] < 0:
            return search.best(rows, 0)
        feature = int(grown.feature[node])
        goes_left = ranks[rows, feature] <= grown.threshold[node]
        left, right = rows[goes_left], rows[~goes_left]
        children = (
            convert(grown.children_left[node], left),
            convert(grown.children_right[node], right),
        )
        actions = {n.action for child in children for n in walk(child) if isinstance(n, Leaf)}
        if len(actions) == 1:
            return Leaf(actions.pop(), len(rows))
        return search.split(feature, left, right, *children)

    trees = exact, Tree(convert(0, rows), ranks.shape[1])
    return max(trees, key=lambda tree: search.rewards[rows, tree.predict(search.X)].sum())


def promising_features(
    X: Array, rewards: Array, min_samples_leaf: int, count: int
) -> NDArray[np.intp]:
    """Return `count` columns: a quarter for their merit in a pair, the rest for that alone."""
    if X.shape[1] <= count:
        return np.arange(X.shape[1])
    merits = split_merits(X, rewards, min_samples_leaf)
    merits[np.argsort(-_pair_merits(X, rewards), kind="stable")[: count // 4]] = np.inf
    return np.sort(np.argsort(-merits, kind="stable")[:count])


def _pair_merits(X: Array, rewards: Array) -> Array:
    """Return each feature's strongest interaction with another, both being cut at the median."""
    sides = (np.median(X, axis=0) < X) * 1.0
    sides += (np.median(X, axis=0) <= X) * 1.0  # ties count as half, so indicators always vary
    sides -= sides.mean(axis=0)
    contrasts = rewards[:, 1:] - rewards[:, :1]
    merits = np.zeros(X.shape[1])
    for contrast in (contrasts - contrasts.mean(axis=0)).T:
        for start in range(0, len(merits), 500):  # all pairs at once could fill the memory
            part = slice(start, start + 500)
            products = (sides[:, part].T * contrast) @ sides
            merits[part] = np.maximum(merits[part], np.abs(products).max(axis=1))
    return merits


def split_merits(X: Array, rewards: Array, min_samples_leaf: int) -> Array:
    """Return what each feature's best single split earns, beyond the actions' mean rewards.

    Without those means, features can be ranked even when one action is best on both sides.
    """
    order = np.argsort(X, axis=0)
    left = np.cumsum((rewards - rewards.mean(axis=0))[order], axis=0)[:-1]  # and right is -left
    sizes = np.arange(1, len(X))[:, None]
    allowed = np.diff(np.take_along_axis(X, order, axis=0), axis=0) > 0
    allowed &= np.minimum(sizes, len(X) - sizes) >= min_samples_leaf
    return np.where(allowed, np.ptp(left, axis=2), 0.0).max(axis=0)


def check_tree_size(max_depth: Any, min_samples_leaf: Any) -> None:
    """Refuse a depth or leaf size that is not a sensible whole number."""
    check_count("max_depth", max_depth, 0)
    check_count("min_samples_leaf", min_samples_leaf, 1)


class _Search:
    """One problem's data, and the best subtree for any of its rows."""

    def __init__(self, X: Any, rewards: Any, min_leaf: int) -> None:
        self.X = check_array(X, dtype=np.float64, input_name="X")
        rewards = check_array(rewards, dtype=np.float64, order="C", input_name="rewards")
        check_consistent_length(self.X, rewards)
        # Only differences between actions matter; without the rest, sums lose fewer digits.
        regrets = rewards - rewards.max(axis=1, keepdims=True)
        self.rewards = regrets / (-regrets.min() or 1.0)
        self.ranks = np.ascontiguousarray(rankdata(self.X, "dense", axis=0).T - 1, dtype=np.int64)
        self.min_leaf = int(min_leaf)
        # A split must earn more than rounding could, which breaks ties for the smaller tree.
        self.split_cost = 1e-13 * len(rewards)

    def best(self, rows: NDArray[np.intp], depth: int) -> Node:
        """Return the best subtree of at most `depth` for `rows`."""
        if depth == 2:  # which is only ever searched at the root, with all the rows
            self._warn_if_long()
            orders = np.argsort(self.ranks)
        totals = self.rewards[rows].sum(axis=0)
        value, choice = totals.max(), None
        sizes = np.arange(1, len(rows))
        large_enough = np.minimum(sizes, len(rows) - sizes) >= self.min_leaf
        bounds = self._split_bounds(rows, large_enough) if depth == 1 else None
        for feature, rank in enumerate(self.ranks if depth else ()):
            if bounds is not None and bounds[feature] <= value:
                continue
            order = rows[np.argsort(rank[rows], kind="stable")]
            if depth == 2 and not could_exceed(orders, self.rewards, order, self.min_leaf, value):
                continue
            cuts = np.flatnonzero(large_enough & (np.diff(rank[order]) > 0))
            if not cuts.size:
                continue
            left = self._growing(order, depth - 1)[:-1]
            right = self._growing(order[::-1], depth - 1)[-2::-1]
            values = (left + right)[cuts] - self.split_cost
            if values.max() > value + self.split_cost / 4:
                value = values.max()
                cut = cuts[np.argmax(values >= value - self.split_cost / 4)] + 1
                choice = feature, order[:cut], order[cut:]
        if choice is None:
            return Leaf(int(np.argmax(totals >= value - self.split_cost / 4)), len(rows))
        return self.split(*choice, self.best(choice[1], depth - 1), self.best(choice[2], depth - 1))

    def _split_bounds(self, rows: NDArray[np.intp], allowed: NDArray[np.bool_]) -> Array:
        """Return the most that one split on each feature could earn, if it could part ties."""
        sums = self.rewards[rows].T[:, np.argsort(self.ranks[:, rows])].cumsum(axis=2)
        left = sums[..., :-1]
        earned = left.max(axis=0) + (sums[..., -1:] - left).max(axis=0)
        return earned.max(axis=1, where=allowed, initial=-np.inf)

    def _warn_if_long(self) -> None:
        (n_features, n), n_arms = self.ranks.shape, self.rewards.shape[1]
        if n_features**2 * n * np.log2(n) * n_arms * (n_arms - 1) > _LONG_SEARCH:
            warn(
                f"The exact search of depth 2 on {n} subjects and {n_features} features will "
                "take a minute or more. Halving the features quarters the time; "
                "`max_depth=1` is instant.",
                stacklevel=5,
            )

    def _growing(self, order: NDArray[np.intp], depth: int) -> Array:
        """Return the best total reward of each set ``order[: i + 1]``, at depth 0 or 1."""
        if depth == 0:
            return self.rewards[order].cumsum(axis=0).max(axis=1)
        order = np.ascontiguousarray(order, dtype=np.int64)
        return growing_values(self.ranks, self.rewards, order, self.min_leaf, self.split_cost)

    def split(
        self,
        feature: int,
        below: NDArray[np.intp],
        above: NDArray[np.intp],
        left: Node,
        right: Node,
    ) -> Split:
        """Join two subtrees by a threshold between their rows."""
        low, high = float(self.X[below, feature].max()), float(self.X[above, feature].min())
        middle = low / 2 + high / 2
        return Split(feature, middle if low <= middle < high else low, high - low, left, right)


# A node's fields. Node 1 is the root, 2i and 2i + 1 are i's children, and the leaves are ranks.
SUM, HIGH, LOW, COUNT = range(4)


@kernel
def growing_values(
    ranks: NDArray[np.int64],
    rewards: Array,
    order: NDArray[np.int64],
    min_leaf: int,
    split_cost: float,
) -> Array:
    """Find the best reward with at most one split, for each set ``order[: i + 1]``.

    Parameters
    ----------
    ranks : ndarray of shape (n_features, n_subjects)
        Dense ranks from 0: tied subjects share a leaf, and so are never separated.
    rewards : ndarray of shape (n_subjects, n_arms)
    order : ndarray of shape (n_subjects,)
        The order in which subjects join.
    min_leaf : int
        The fewest subjects on either side of a split.
    split_cost : float
        Subtracted for splitting.
    """
    n, n_arms = rewards.shape
    totals = np.empty((n_arms, n))
    best = np.full(n, -np.inf)
    for arm in range(n_arms):
        total = 0.0
        for i in range(n):
            total += rewards[order[i], arm]
            totals[arm, i] = total
            best[i] = max(best[i], total)

    for rank in ranks:
        size, top = 1, rank.max()
        while size <= top:
            size *= 2
        for a in range(n_arms):
            for b in range(a):
                tree = np.zeros((2 * size, 4))
                for i in range(n):
                    row = order[i]
                    _insert(tree, size + rank[row], rewards[row, a] - rewards[row, b])
                    bound = (
                        max(totals[b, i] + tree[1, HIGH], totals[a, i] - tree[1, LOW]) - split_cost
                    )
                    if bound > best[i] and i + 1 >= 2 * min_leaf:  # seldom, after a few features
                        high, low = _allowed_extremes(tree, size, min_leaf)
                        best[i] = max(best[i], totals[b, i] + high - split_cost)
                        best[i] = max(best[i], totals[a, i] - low - split_cost)
    return best


@helper
def _insert(tree: Array, leaf: int, gain: float) -> None:
    """Add a subject to a leaf and update the leaf's ancestors."""
    # Unsigned indices spare Numba its test for negative ones, in the innermost loop.
    node, one = np.uint64(leaf), np.uint64(1)
    tree[node, SUM] = tree[node, HIGH] = tree[node, LOW] = tree[node, SUM] + gain
    tree[node, COUNT] += 1
    while node > one:
        node >>= one
        left = node + node
        right = left + one
        before = tree[left, SUM]
        tree[node, SUM] = before + tree[right, SUM]
        tree[node, HIGH] = max(tree[left, HIGH], before + tree[right, HIGH])
        tree[node, LOW] = min(tree[left, LOW], before + tree[right, LOW])
        tree[node, COUNT] += 1


@helper
def _locate(tree: Array, size: int, count: float) -> tuple[int, float]:
    """Return the leaf of the `count`-th subject by rank, and the sum over earlier leaves."""
    node, before = 1, 0.0
    while node < size:
        node *= 2
        if tree[node, COUNT] < count:
            count -= tree[node, COUNT]
            before += tree[node, SUM]
            node += 1
    return node, before


@helper
def _allowed_extremes(tree: Array, size: int, min_leaf: int) -> tuple[float, float]:
    """Return the largest and smallest prefix sum that leaves `min_leaf` subjects on each side."""
    leaf, before = _locate(tree, size, float(min_leaf))
    stop, _ = _locate(tree, size, tree[1, COUNT] - min_leaf + 1)
    high, low = -np.inf, np.inf
    while leaf < stop:
        node, width = leaf, 1
        while node % 2 == 0 and leaf + 2 * width <= stop:  # the widest node that starts here
            node, width = node // 2, 2 * width
        high = max(high, before + tree[node, HIGH])
        low = min(low, before + tree[node, LOW])
        before += tree[node, SUM]
        leaf += width
    return high, low


@kernel
def could_exceed(
    orders: NDArray[np.int64], rewards: Array, order: NDArray[np.int64], min_leaf: int, value: float
) -> bool:
    """Tell whether a tree of depth 2 whose root cuts `order` might earn more than `value`.

    Without limits on the leaves' sizes, moving one subject across the root's cut changes the best
    total by no more than the range of that subject's rewards. So a cut that falls short of `value`
    rules out its neighbours too.

    Parameters
    ----------
    orders : ndarray of shape (n_features, n_subjects)
        The subjects, sorted by each feature.
    rewards, order, min_leaf
        As for `growing_values`.
    """
    n, n_arms = rewards.shape
    reach, sides = np.zeros(n + 1), np.empty((n_arms, n, 2))
    for i in range(n):
        reach[i + 1] = reach[i] + rewards[order[i]].max() - rewards[order[i]].min()
    cut, settled, shortfall = min_leaf, np.zeros(n + 1, np.bool_), 0.0
    while cut <= n - min_leaf:
        if settled[cut]:
            cut += 1
            continue
        tried = cut  # look ahead, in the hope that it falls almost as far short as the last one
        while tried < n - min_leaf and reach[tried + 1] - reach[cut] < 0.7 * shortfall:
            if settled[tried + 1]:
                break
            tried += 1
        for i in range(n):
            for arm in range(n_arms):
                sides[arm, order[i], 0] = rewards[order[i], arm] * (i < tried)
                sides[arm, order[i], 1] = rewards[order[i], arm] * (i >= tried)
        shortfall = value - _best_totals(orders, sides)
        if shortfall < 0:
            return True
        for other in range(n + 1):
            settled[other] |= abs(reach[other] - reach[tried]) <= shortfall
    return False


@helper
def _best_totals(orders: NDArray[np.int64], sides: Array) -> float:
    """Return the most that one split on each side could earn, ignoring ties and leaves' sizes."""
    best_left = best_right = -np.inf
    for a in range(len(sides)):
        for b in range(a):
            left_high = left_low = right_high = right_low = 0.0
            gains = sides[a] - sides[b]
            for rows in orders:
                left = right = 0.0
                for row in rows:
                    left += gains[np.uint64(row), 0]
                    right += gains[np.uint64(row), 1]
                    left_high, left_low = max(left_high, left), min(left_low, left)
                    right_high, right_low = max(right_high, right), min(right_low, right)
            best_left = max(
                best_left, sides[b, :, 0].sum() + left_high, sides[a, :, 0].sum() - left_low
            )
            best_right = max(
                best_right, sides[b, :, 1].sum() + right_high, sides[a, :, 1].sum() - right_low
            )
    return best_left + best_right
