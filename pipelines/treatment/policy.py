"""A treatment rule short enough to read, learned from doubly robust rewards."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from ressm_features._utils.messages import warn
from ressm_features._utils.parameters import check_count

from ..design.blocks import View
from ..design.columns import Column
from ..design.targets import matched_rows, order_arms, person_codes
from ..estimators import ScoredSubjects
from ..nuisance import N_FOLDS, person_folds
from ..scores import earned_rewards, mean_with_se
from .effect_model import TrainingRows, TrialModel
from .policy_search import (
    Array,
    Leaf,
    Node,
    Split,
    Tree,
    check_tree_size,
    depth_of,
    policy_tree,
    promising_features,
    walk,
)

#: The paired standard errors by which a deeper tree must beat a shallower one.
MARGIN = 1.5
#: The features searched in each fold, since the cost of depth 2 grows with their square.
N_SCREENED = 24
_ARM_COLOURS = ("#dfe3e8", "#bfdcf0", "#f9d9a8", "#c5e6d4", "#ecc9df", "#f3efb0")


class PolicyTree(TrialModel):
    """The shallow tree that assigns arms so as to give the best mean outcome.

    Each subject's outcome under every arm is estimated by cross-fitted augmented inverse
    probability weighting (AIPW), and the tree maximises the sum of these rewards. Without
    `choose_depth` it finds a rule even in pure noise, so judge the rule with `evaluate` on held-out
    subjects. After `make_features`, the tree splits only on covariates and interpretable features.

    Parameters
    ----------
    max_depth : int, default 2
        Up to depth 2 the search is exact. A deeper tree is grown greedily by econml, and is used
        only if its total reward exceeds that of the exact tree of depth 2.
    higher_is_better : bool, default True
        False for outcomes such as a depression score.
    choose_depth : bool, default False
        Choose the depth, from 0 to `max_depth`, by cross-validation on the training rows. A deeper
        tree must gain clearly, so the rule is usually one arm for all if nothing modifies the
        effect.
    min_samples_leaf : int, default 10
        The fewest training rows in a leaf.
    max_features : int or None, default 500
        The most features that a search of depth 2 or more uses, since its time grows with the
        square of their number. If `X` has more, they are screened singly and in pairs, with a
        warning.
    cost : float or mapping, default 0
        The benefit, in the outcome's unit, that makes an arm worth giving: one number for every
        arm but the control, or one by label (0 if left out).
    control : label, optional
        The control arm, which wins ties. It is required where a single `cost` or `propensity`
        depends on it, unless the arms are coded 0, 1, ...
    propensity : float, sequence, mapping or classifier, optional
        The known probability of the treated arm, or of each arm. Estimated by default.
    random_state : int, optional
        Seeds the cross-fitting.

    Attributes
    ----------
    arms_ : ndarray of shape (n_arms,)
        The labels, the control first.
    costs_ : ndarray of shape (n_arms,)
        Each arm's cost.
    tree_ : Tree
        The rule, on the columns of `X` as given; its actions index `arms_`.
    depth_ : int
        The rule's depth; 0 if it gives everyone the same arm.
    columns_ : list of Column
        The features' names and original units.
    nuisance_ : Nuisance
        The outcome and propensity models that give held-out subjects their rewards.

    Examples
    --------
    >>> X = pd.DataFrame({"age": np.repeat([30, 50], 40)})
    >>> arm = np.tile(["drug", "placebo"], 40)
    >>> y = pd.DataFrame({"response": (X["age"] > 40) == (arm == "drug"), "arm": arm})
    >>> print(PolicyTree(random_state=0).fit(X, y).rule())
    if age <= 40:
        assign placebo (n = 40)
    else:
        assign drug (n = 40)
    This rule maximises the mean outcome.
    """

    def __init__(
        self,
        max_depth: int = 2,
        higher_is_better: bool = True,
        *,
        choose_depth: bool = False,
        min_samples_leaf: int = 10,
        max_features: int | None = 500,
        cost: float | Mapping[Any, float] = 0.0,
        control: Any = None,
        propensity: Any = None,
        random_state: Any = None,
    ) -> None:
        self.max_depth = max_depth
        self.higher_is_better = higher_is_better
        self.choose_depth = choose_depth
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.cost = cost
        self.control = control
        self.propensity = propensity
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None, *, view: View | None = None) -> Self:
        """Learn the rule. The arguments are those of `CausalForest.fit`.

        A person's rows are not averaged, but stay together in cross-fitting.
        """
        self.check_parameters()
        rows = self._training_rows(X, y, groups)
        values, columns, costs = rows.X.to_numpy(), rows.columns, self._costs(rows.arms.tolist())
        view = view or View(values, columns)
        searched = np.flatnonzero([each.readable for each in columns])
        features = searched if len(searched) and not view.is_wide else None
        nuisance = self._nuisance(rows, view, features)
        rewards = nuisance.cross_fit(*rows.data).rewards(rows.outcome, rows.codes)
        rewards = (rewards if self.higher_is_better else -rewards) - costs
        depth, limit = self.max_depth, self.max_features
        if not len(searched):
            warn(
                "No feature is interpretable on its own, so the policy tree gives everyone the "
                "same arm. Add covariates or band power, or use EffectRidge.",
                stacklevel=2,
            )
            depth, searched = 0, np.arange(1)
        elif self.choose_depth and depth:
            depth = self._cross_validated_depth(values[:, searched], rewards, rows)
        if limit is not None and len(searched) > limit and depth >= 2:
            warn(
                f"The policy tree searches the {limit} of {len(searched)} features that promise "
                "most, and can miss an interaction. max_features=None searches all, slowly.",
                stacklevel=2,
            )
            kept = promising_features(values[:, searched], rewards, self.min_samples_leaf, limit)
            searched = searched[kept]
        settings = depth, self.min_samples_leaf, self.random_state
        root = policy_tree(values[:, searched], rewards, *settings).root
        self.nuisance_ = nuisance.fit(*rows.data)
        self.arms_, self.costs_, self.columns_ = rows.arms, costs, columns
        self.tree_ = Tree(_as_printed(root, searched, columns), len(columns))
        return self

    def _cross_validated_depth(self, X: Array, rewards: Array, rows: TrainingRows) -> int:
        """Return the depth whose held-out reward no deeper tree clearly beats."""
        persons, depths = person_codes(rows.groups, len(X)), range(1, self.max_depth + 1)
        n_folds, leaf = min(N_FOLDS, persons.max() + 1), self.min_samples_leaf
        earned = np.empty((self.max_depth + 1, len(X)))
        # The best arm on all rows. Chosen fold by fold, it would do worse than chance between equal
        # arms, and a tree could beat it without finding anything.
        earned[0] = rewards[:, rewards.sum(axis=0).argmax()]
        for train, test in person_folds(rows.codes, persons, n_folds, self.random_state):
            kept = X[:, promising_features(X[train], rewards[train], leaf, N_SCREENED)]
            for depth in depths:
                tree = policy_tree(kept[train], rewards[train], depth, leaf, self.random_state)
                earned[depth, test] = rewards[test, tree.predict(kept[test])]
        chosen = 0
        for depth in depths:
            gain, se = mean_with_se(earned[depth] - earned[chosen], persons)
            if gain > MARGIN * se:
                chosen = depth
        return chosen

    def check_parameters(self) -> None:
        """Refuse wrong parameters, without fitting anything."""
        check_tree_size(self.max_depth, self.min_samples_leaf)
        for name in ("higher_is_better", "choose_depth"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} is True or False, not {getattr(self, name)!r}.")
        if self.max_features is not None:
            check_count("max_features", self.max_features, 1)
        self._costs(list(self.cost) if isinstance(self.cost, Mapping) else ["control", "treated"])

    @property
    def depth_(self) -> int:
        """The depth of the fitted rule."""
        check_is_fitted(self, "tree_")
        return depth_of(self.tree_.root)

    def predict(self, X: Any) -> NDArray:
        """Return the label of the arm that the rule assigns to each subject."""
        values = self._new_rows(X)
        return self.arms_[self.tree_.predict(values)]

    def evaluate(self, X: Any, y: Any, groups: Any = None) -> pd.DataFrame:
        """Estimate the rule's value on held-out subjects, and that of one arm for everyone.

        Parameters
        ----------
        X, y, groups
            As for `fit`, but of other subjects. In a Pipeline, X is ``pipe[:-1].transform(new)``.

        Returns
        -------
        DataFrame
            One row for the ``"tree"`` and one for each ``"always <arm>"``. ``value`` is the mean
            outcome, worsened by the costs, and ``gain`` is how much better the tree does than that
            row. ``se`` and the paired ``gain_se`` are their standard errors.
        """
        self._new_rows(X)
        subjects, groups = ScoredSubjects(self, X, y), matched_rows(X, groups, "groups")
        sign, earned = subjects.sign, self._score_terms(subjects)
        rows = {"tree": (*mean_with_se(sign * earned, groups), np.nan, np.nan)}
        for arm, net in zip(self.arms_, (subjects.rewards - sign * self.costs_).T, strict=True):
            gain = mean_with_se(earned - sign * net, groups)
            rows[f"always {arm}"] = (*mean_with_se(net, groups), *gain)
        index = pd.Index(list(rows), name="policy")
        return pd.DataFrame(list(rows.values()), index, ["value", "se", "gain", "gain_se"])

    def _score_terms(self, subjects: ScoredSubjects) -> Array:
        return earned_rewards(subjects, self.costs_)

    def rule(self) -> str:
        """Write the rule and its aim. After `make_features`, thresholds are in original units."""
        check_is_fitted(self, "tree_")
        return f"{rule_text(self.tree_.root, self.columns_, list(self.arms_))}\n{self._aim()}"

    def plot(self, ax: Any = None) -> Any:
        """Draw the rule on matplotlib axes, new ones by default, and return them."""
        check_is_fitted(self, "tree_")
        ax = plot_tree(self.tree_.root, self.columns_, list(self.arms_), ax)
        ax.text(0.5, 0, self._aim(), transform=ax.transAxes, ha="center", va="top", size=8)
        return ax

    def _aim(self) -> str:
        verb = "maximises" if self.higher_is_better else "minimises"
        costs = ", allowing for the cost of treatment" if self.costs_.any() else ""
        return f"This rule {verb} the mean outcome{costs}."

    def _arms(self, treatment: NDArray) -> NDArray:
        """List the arms. The control matters only where a single number's meaning depends on it."""
        neutral = (self.cost, 0), (self.propensity, 0.5)
        needed = any(np.isscalar(setting) and setting != value for setting, value in neutral)
        return order_arms(treatment, self.control, need_control=needed)

    def _costs(self, arms: list[Any]) -> NDArray[np.float64]:
        given = self.cost if isinstance(self.cost, Mapping) else dict.fromkeys(arms[1:], self.cost)
        numbers = all(np.asarray(cost).dtype.kind in "iuf" for cost in given.values())
        costs = [given.get(arm, 0.0) for arm in arms]
        if not (
            numbers
            and set(given) <= set(arms)
            and all(np.ndim(cost) == 0 and np.isfinite(cost) for cost in costs)
        ):
            raise ValueError(
                f"cost must be a number, or map some of the arms {arms} to numbers, "
                f"not {self.cost!r}."
            )
        return np.array(costs, dtype=np.float64)


def _as_printed(node: Node, searched: NDArray[np.intp], columns: Sequence[Column]) -> Node:
    """Turn a tree on the `searched` columns into one on all of them.

    Each threshold moves to the number that is printed, so the rule shown is the rule applied.
    """
    if isinstance(node, Leaf):
        return node
    column = columns[searched[node.feature]]
    return replace(
        node,
        feature=int(searched[node.feature]),
        threshold=(_short_threshold(node, column) - column.center) / column.scale,
        left=_as_printed(node.left, searched, columns),
        right=_as_printed(node.right, searched, columns),
    )


def _short_threshold(split: Split, column: Column) -> float:
    """Round the threshold, in original units, without moving a training subject across it."""
    exact = column.center + column.scale * split.threshold
    for digits in range(3, 17):
        short = float(f"{exact:.{digits}g}")
        if abs(short - exact) < 0.05 * split.gap * column.scale:
            return short
    return exact


def _question(split: Split, columns: Sequence[Column]) -> tuple[str, Node, Node]:
    """Return a split's condition, and the subtrees where it holds and where it does not."""
    column = columns[split.feature]
    if column.category:
        return " is ".join(column.category), split.right, split.left
    threshold = repr(_short_threshold(split, column)).removesuffix(".0")
    return f"{column.name} <= {threshold}", split.left, split.right


def rule_text(root: Node, columns: Sequence[Column], arms: Sequence[Any]) -> str:
    """Write a tree as nested conditions, with each leaf's number of training subjects."""

    def lines(node: Node, indent: str) -> Iterator[str]:
        if isinstance(node, Leaf):
            whom = "" if indent else " to everyone"
            yield f"{indent}assign {arms[node.action]}{whom} (n = {node.n_subjects})"
            return
        condition, yes, no = _question(node, columns)
        yield f"{indent}if {condition}:"
        yield from lines(yes, indent + "    ")
        yield f"{indent}else:"
        yield from lines(no, indent + "    ")

    return "\n".join(lines(root, ""))


def plot_tree(root: Node, columns: Sequence[Column], arms: Sequence[Any], ax: Any = None) -> Any:
    """Draw a tree on matplotlib axes, new ones by default, and return them."""
    n_leaves = sum(isinstance(node, Leaf) for node in walk(root))
    depth = depth_of(root)
    if ax is None:
        import matplotlib.pyplot as plt

        size = max(4, 2 * n_leaves), 1.2 * (depth + 1)
        _, ax = plt.subplots(figsize=size, layout="constrained")
    slots = iter(range(n_leaves))

    def box(x: float, y: float, text: str, face: str, edge: str = "0.35") -> None:
        style = {"boxstyle": "round,pad=0.4", "facecolor": face, "edgecolor": edge}
        ax.text(x, y, text, ha="center", va="center", size=9, bbox=style, parse_math=False)

    def draw(node: Node, y: int) -> float:
        if isinstance(node, Leaf):
            x: float = next(slots)
            colour = _ARM_COLOURS[node.action % len(_ARM_COLOURS)]
            box(x, y, f"assign {arms[node.action]}\nn = {node.n_subjects}", colour)
            return x
        condition, yes, no = _question(node, columns)
        below = {"yes": draw(yes, y - 1), "no": draw(no, y - 1)}
        x = sum(below.values()) / 2
        for answer, child in below.items():
            ax.plot([x, child], [y, y - 1], color="0.5", linewidth=1)
            box((x + child) / 2, y - 0.5, answer, "white", "none")
        box(x, y, condition.replace(" <= ", "\n≤ "), "white")
        return x

    draw(root, 0)
    ax.set(xlim=(-0.6, n_leaves - 0.4), ylim=(-depth - 0.4, 0.4))
    ax.set_axis_off()
    return ax
