from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ressm_pipelines import scores


def test_losses_by_hand():
    assert scores.transformed_rmse([1, 3], [1, 0], [1, 0], 0.25) == pytest.approx(12.5**0.5)
    assert scores.doubly_robust_loss([[0, 1], [2, 0]], [0, 1]) == 5


def test_policy_value_counts_a_person_once():
    rewards, actions = np.array([[1, 9], [9, 2], [6, 9]]), np.array([0, 1, 0])
    expected = pytest.approx((3, (7 / 3) ** 0.5))
    assert scores.policy_value(rewards, actions) == expected
    twice = [0, 0, 1, 1, 2, 2]
    assert scores.policy_value(rewards[twice], actions[twice], groups=twice) == expected


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 2)), min_size=2, max_size=6))
def test_toc_and_rate_average_over_every_order_of_ties(rows):
    effects, priority = np.array(rows, dtype=float).T
    n = len(rows)
    orders = [list(o) for o in permutations(range(n)) if (np.diff(priority[list(o)]) <= 0).all()]
    tops = [[effects[order[: k + 1]].mean() for k in range(n)] for order in orders]
    curve = np.mean(tops, axis=0) - effects.mean()
    fraction, gain = scores.toc_curve(effects, priority)
    assert gain == pytest.approx(curve, abs=1e-9)
    for weighting, area in {"autoc": curve.mean(), "qini": (fraction * curve).mean()}.items():
        assert scores.rate(effects, priority, weighting).value == pytest.approx(area, abs=1e-9)


@pytest.mark.parametrize("weighting", ["autoc", "qini"])
@pytest.mark.parametrize(("slope", "ties"), [(0, False), (3, False), (3, True)])
def test_rate_standard_error_matches_its_spread(weighting, slope, ties):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(2, 400, 200))
    estimates = [
        scores.rate(slope * x + e, x > 0.5 if ties else x, weighting)
        for x, e in zip(X, noise, strict=True)
    ]
    value, se = np.transpose(estimates)
    assert se.mean() == pytest.approx(value.std(), rel=0.12)


def test_bad_arrays_are_refused():
    with pytest.raises(ValueError, match="priority is missing or infinite in rows 1"):
        scores.rate([1, 2], [0, np.nan])
    with pytest.raises(ValueError, match="shapes"):
        scores.doubly_robust_loss([1, 2], [[1], [2]])
    with pytest.raises(ValueError, match="column numbers"):
        scores.policy_value(np.eye(2), [0, -1])
