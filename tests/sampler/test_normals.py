"""The bulk generator of normal variates, against exact functions and the normal law."""

import numpy as np
from dense_model import reference_normals, splitmix64
from entries import entry
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ressm_features.sampler.algebra import fill_normal


def variates(seed, count):
    values = np.empty(count)
    entry(fill_normal)(values, np.uint64(seed))
    return values


def test_the_reference_is_splitmix64():
    assert list(splitmix64(0, 2)) == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@settings(deadline=None)
@given(st.integers(0, 2**53), st.integers(1, 100))
def test_series_equal_the_exact_functions(seed, n_pairs):
    expected = reference_normals(seed, 2 * n_pairs)
    np.testing.assert_allclose(variates(seed, 2 * n_pairs), expected, rtol=0, atol=1e-9)


def test_variates_are_normal_far_into_the_tails():
    values = variates(1, 4_000_000)
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 91), np.inf]
    expected = len(values) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 1e-4


def test_neighbours_pairs_and_seeds_are_independent():
    values, others = variates(2, 400_000), variates(3, 400_000)
    shifted = [np.roll(values, lag) for lag in (1, 2, 8, 40, len(values) // 2)]
    for partner in [*shifted, others]:
        for shape in np.positive, np.square:
            assert abs(np.corrcoef(shape(values), shape(partner))[0, 1]) < 5 / np.sqrt(200_000)
