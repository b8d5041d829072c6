"""Covariances, hyperparameters and means above the subjects, against SciPy's densities."""

import itertools
from unittest import mock

import numpy as np
import pytest
from dense_model import assert_drawn_from, random_precision, twin_generators
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import block_diag

from ressm_features.model.priors import Prior, fixed_prior
from ressm_features.sampler import hierarchy
from ressm_features.sampler.chain import Frozen, UpperDraws, freeze, frozen_law
from ressm_features.sampler.hierarchy import (
    CovariancePrior,
    Hierarchy,
    HierarchyPrior,
    Spread,
    scatter_of,
)

P_VALUE = 1e-4
SCALE = np.array([[2.0, 0.8, -0.5], [0.8, 1.0, 0.2], [-0.5, 0.2, 1.5]])
LEARNED = CovariancePrior(4, 0.1 * np.eye(3), np.array([np.eye(3), SCALE]), np.log([2, 1, 0.5]), 1)
ROWS = [np.random.default_rng(count).standard_normal((count, 3)) for count in (2, 6)]
SCATTERS = [scatter_of(rows) for rows in ROWS]


def learned_parameters(hyper):
    e, first, second = np.exp(hyper)
    return 4 + e, 0.1 * np.eye(3) + (4 + e) * (first * np.eye(3) + second * SCALE)


def evidence(hyper):
    """Use p(rows) = p(rows | Σ) p(Σ) / p(Σ | rows), which holds at any Σ."""
    dof, scale = learned_parameters(hyper)
    return sum(
        stats.norm.logpdf(rows).sum()
        + stats.invwishart.logpdf(np.eye(3), dof, scale)
        - stats.invwishart.logpdf(np.eye(3), dof + len(rows), scale + rows.T @ rows)
        for rows in ROWS
    )


@pytest.mark.parametrize(
    ("prior", "dof", "scale"),
    [(CovariancePrior(3, SCALE), 3, SCALE), (LEARNED, *learned_parameters(LEARNED.guess))],
    ids=["fixed", "learned"],
)
def test_precision_is_wishart(prior, dof, scale):
    rng, rows = np.random.default_rng(0), ROWS[1]
    dof, scale = dof + len(rows), scale + rows.T @ rows
    given = prior, prior.guess, SCATTERS[1]
    draws = np.array([hierarchy.draw_precision(*given, rng) for _ in range(3000)])
    for v in [*np.eye(3), *rng.standard_normal((3, 3))]:
        forward = draws @ v @ v / (v @ np.linalg.solve(scale, v))
        backward = (v @ scale @ v) / (np.linalg.inv(draws) @ v @ v)
        assert stats.kstest(forward, stats.chi2(dof).cdf).pvalue > P_VALUE
        assert stats.kstest(backward, stats.chi2(dof - 2).cdf).pvalue > P_VALUE
    assert_allclose(hierarchy.expected_covariance(*given), stats.invwishart(dof, scale).mean())


def test_each_block_has_the_law_that_it_has_within_the_full_covariance():
    """A diagonal block of an inverse Wishart matrix is inverse Wishart too."""
    blocks, rng = (slice(0, 2), slice(2, 3)), np.random.default_rng(0)
    given = LEARNED._replace(blocks=blocks), LEARNED.guess, scatter_of(ROWS[1], blocks)
    dof, scale = learned_parameters(LEARNED.guess)
    full = stats.invwishart(dof + len(ROWS[1]), scale + ROWS[1].T @ ROWS[1])
    draws = np.linalg.inv([hierarchy.draw_precision(*given, rng) for _ in range(3000)])
    expected = full.rvs(3000, rng)
    for entry in (0, 0), (0, 1), (2, 2):
        assert stats.ks_2samp(draws[:, *entry], expected[:, *entry]).pvalue > P_VALUE
    inside = block_diag(np.ones((2, 2)), 1)
    assert not (draws * (1 - inside)).any()
    assert_allclose(hierarchy.expected_covariance(*given), full.mean() * inside)


def test_evidence_of_blocks_is_the_product_of_multivariate_t_densities():
    prior, gaps = LEARNED._replace(blocks=(slice(0, 2), slice(2, 3))), []
    for hyper in np.random.default_rng(0).normal(0, 2, (5, 3)):
        dof, scale = learned_parameters(hyper)
        expected = 0
        for block, rows in itertools.product(prior.blocks, ROWS):
            for n, row in enumerate(rows):  # each row given the earlier ones
                shape = (scale + rows[:n].T @ rows[:n])[block, block] / (dof + n - 2)
                expected += stats.multivariate_t(shape=shape, df=dof + n - 2).logpdf(row[block])
        gaps.append(hierarchy.log_evidence(prior, hyper, SCATTERS) - expected)
    assert np.ptp(gaps) < 1e-8


def test_log_evidence_up_to_a_constant():
    points = np.random.default_rng(0).normal(0, 2, (8, 3))
    gaps = [hierarchy.log_evidence(LEARNED, hyper, SCATTERS) - evidence(hyper) for hyper in points]
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("index", range(3))
def test_hyperparameter_step_keeps_its_conditional(index):
    rng, grid = np.random.default_rng(index), np.linspace(-6, 6, 241)
    unit = np.eye(3)[index]
    density = np.exp([evidence(LEARNED.guess + u * unit) - u**2 / 2 for u in grid])
    cdf = (np.cumsum(density) - density / 2) / density.sum()
    starts, ends = np.interp(rng.random(400), cdf, grid), []
    for start in starts:
        hyper = LEARNED.guess + start * unit
        for _ in range(4):
            hyper = hierarchy.draw_hyperparameter(LEARNED, hyper, index, SCATTERS, rng)
        assert_array_equal(np.delete(hyper, index), np.delete(LEARNED.guess, index))
        ends.append(hyper[index] - LEARNED.guess[index])
    assert np.all(starts != ends)
    assert stats.kstest(np.interp(ends, grid, cdf), "uniform").pvalue > P_VALUE


def normal_product(factors):
    """Return the mean and precision of v given factors N(v | centre, precision⁻¹)."""
    design = np.vstack([np.linalg.cholesky(precision).T for _, precision in factors])
    target = np.concatenate([centre @ np.linalg.cholesky(p) for centre, p in factors])
    return np.linalg.lstsq(design, target)[0], design.T @ design


@pytest.mark.parametrize("top_precision", [0.0, 2.0])
@pytest.mark.parametrize("n_groups", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_population_and_group_means(n_groups, top_precision, seed):
    source = np.random.default_rng([seed, n_groups])
    members = [source.standard_normal((2 + group, 3)) for group in range(n_groups)]
    between, *within = (random_precision(source, 3) for _ in range(n_groups + 1))
    top_mean, population, *means = source.standard_normal((n_groups + 2, 3))
    current = Hierarchy(population, np.array(means), Spread(within, np.zeros(0)), None)
    prior = HierarchyPrior(None, None, CovariancePrior(6, SCALE), top_mean, top_precision)
    rng, twin = twin_generators(seed)
    with mock.patch.object(hierarchy, "draw_precision", return_value=between) as wishart:
        new_population, new_means = hierarchy.draw_means(current, prior, members, rng)

    above = [(top_mean, top_precision * np.eye(3))] if top_precision else []
    if n_groups == 1:
        assert_array_equal(new_population, new_means[0])
    else:
        used, _, scatter, _ = wishart.call_args.args
        assert used is prior.group
        assert scatter.n_terms == n_groups
        assert_allclose(scatter.matrix, sum(np.outer(gap, gap) for gap in means - population))
        law = normal_product(above + [(mean, between) for mean in means])
        assert_drawn_from(law, new_population, twin.standard_normal(3))
        above = [(new_population, between)]
    for mean, rows, precision in zip(new_means, members, within, strict=True):
        law = normal_product(above + [(row, precision) for row in rows])
        assert_drawn_from(law, mean, twin.standard_normal(3))


@pytest.mark.parametrize("shares", [[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.2, 0.5, 0.3]])
def test_frozen_law_has_the_moments_of_the_mixture(shares):
    rng = np.random.default_rng(0)
    means = rng.standard_normal((3, 4))
    subject, segment = (np.array([random_precision(rng, 4) for _ in means]) for _ in range(2))
    law = frozen_law(Frozen(means, subject, segment), np.array(shares))
    mean = np.average(means, 0, shares)
    second = np.average(subject + means[:, :, None] * means[:, None], 0, shares)
    assert_allclose(law.mean, mean)
    assert_allclose(np.linalg.inv(law.subject_precision), second - np.outer(mean, mean))
    assert_allclose(np.linalg.inv(law.segment_precision), np.average(segment, 0, shares))


def test_freeze_averages_the_chains_and_adds_the_groups_uncertainty():
    levels = np.array([1.0, 10.0]).reshape(2, 1, 1, 1) * np.ones((2, 2, 1, 1))
    draws = np.array([[[1.0], [2.0]], [[3.0], [6.0]]])
    frozen = freeze([UpperDraws(None, k * draws, k * levels) for k in (1, 3)], np.array([2, 4]))
    assert_allclose([part.ravel() for part in frozen], [[4, 8], [3, 2.5], [20, 20]])


def test_published_prior():
    prior = fixed_prior(Prior(), n_states=3, order=2, n_channels=5)
    assert prior.segment == (1.0, 0.01, 0.0)
    for levels, size in (prior.dynamics, 18), (prior.loadings, 12):
        assert levels.top_precision == 0
        for level, extra, kappa in zip(levels[:3], (0, 0, 3), (0.001, 0.02, 100), strict=True):
            dof, scale = level.parameters(level.guess)
            assert dof == size + extra
            assert_array_equal(scale, kappa * np.eye(size))


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf])
def test_prior_names_a_bad_value(value):
    with pytest.raises(ValueError, match="noise_scale must be a positive number"):
        Prior(noise_scale=value)


@pytest.mark.parametrize(("e", "weight"), [(1e-3, 1e-3), (5, 2.5), (1e9, 5)])
def test_a_bounded_prior_never_outweighs_its_bound(e, weight):
    dof, _ = LEARNED._replace(most_weight=5).parameters(np.log([e, 1, 1]))
    assert dof - LEARNED.dof == pytest.approx(weight, rel=1e-3)


def test_pooled_groups_share_the_covariance_of_all_their_rows():
    def draw(prior, scatters):
        start = hierarchy.Spread([], LEARNED.guess)
        return hierarchy.draw_spread(start, prior, scatters, np.random.default_rng(0), 3)

    pooled = draw(LEARNED._replace(pooled=True), SCATTERS)
    joined = draw(LEARNED, [scatter_of(np.vstack(ROWS))])
    assert_allclose(pooled.hyper, joined.hyper)
    assert_allclose(pooled.precisions, 2 * joined.precisions)
