import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from pyriemann.utils import mean_riemann
from scipy.linalg import eigvalsh

from ressm_features import FilterBankRiemann, Recording
from ressm_features.baselines.riemann import TangentMap, riemannian_mean


@pytest.fixture
def data():
    return np.random.default_rng(0).normal(size=(6, 8, 4, 256))


@pytest.mark.parametrize("relative", [True, False])
def test_rank_deficient_data_give_the_same_centred_features_in_any_unit(data, relative):
    data -= data.mean(axis=2, keepdims=True)
    model = FilterBankRiemann(relative=relative, sfreq=128)
    features = model.fit_transform(data)
    np.testing.assert_allclose(model.fit_transform(data * 1e-6), features, atol=1e-8)
    np.testing.assert_allclose(features.mean(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(model.transform(data[:1] * 1e-6), features[:1], atol=1e-8)


def test_a_rough_mean_moves_everybody_by_less_than_the_tolerance(data):
    data *= np.random.default_rng(1).lognormal(size=(6, 1, 4, 1))
    exact, rough = (FilterBankRiemann(tol=t, sfreq=128).fit_transform(data) for t in (1e-8, 0.1))
    assert 1e-6 < np.linalg.norm((rough - exact).reshape(6, 4, -1), axis=2).max() < 0.1


def test_length_is_the_riemannian_distance_between_known_covariances():
    mixing = np.eye(4) + 0.3 * np.random.default_rng(1).normal(size=(4, 4))
    sources = np.sin(2 * np.pi * np.array([[20], [26], [32], [38]]) * np.arange(256) / 128)
    model = FilterBankRiemann({"wide": (5, 55)}, relative=False, shrinkage=1e-9, sfreq=128)
    features = model.fit(sources[None, None]).transform((mixing @ sources)[None, None])
    distance = np.linalg.norm(np.log(eigvalsh(mixing @ mixing.T)))
    assert np.linalg.norm(features) == pytest.approx(distance, rel=0.01)


def test_names_point_at_the_band_and_channels(data):
    names = ["Fz", "Cz", "Pz", "Oz"]
    model = FilterBankRiemann().set_output(transform="pandas")
    model.fit([Recording(subject, 128, names) for subject in data])
    data[0, :, [1, 3]] += np.sin(2 * np.pi * 10 * np.arange(256) / 128)
    row = model.transform([Recording(data[0][:, ::-1], 128, names[::-1])]).iloc[0]
    assert row.idxmax() == "riemann_alpha_Cz_Oz"


def test_refuses(data):
    with pytest.raises(ValueError, match="Band beta"):
        FilterBankRiemann(sfreq=40).fit(data)
    with pytest.raises(ValueError, match="different units"):
        FilterBankRiemann(relative=False, sfreq=128).fit(data).transform(data * 1e6)
    with pytest.raises(ValueError, match="max_components"):
        FilterBankRiemann(max_components=0, sfreq=128).fit(data)


def test_components_lose_nothing_of_signals_that_span_no_more(data):
    n = data.shape[2]
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(3 * n, n)))[0]
    model = FilterBankRiemann(max_components=n, sfreq=128)
    reduced, plain = (
        model.fit_transform(mixing @ data),
        FilterBankRiemann(sfreq=128).fit_transform(data),
    )
    np.testing.assert_allclose(reduced @ reduced.T, plain @ plain.T, atol=1e-5)
    table = model.describe_features()
    assert list(table.index[:2]) == ["riemann_delta_pc1_pc1", "riemann_delta_pc1_pc2"]
    assert not table["readable"].any()


@pytest.mark.parametrize("tol", [1e-8, 0.1])
def test_the_mean_and_the_tangent_space_are_pyriemanns(tol):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(7, 20, 60)) * rng.lognormal(0, 0.5, (7, 20, 1))
    covariances = roots @ roots.swapaxes(1, 2)
    mean = riemannian_mean(covariances, tol)
    np.testing.assert_allclose(mean, mean_riemann(covariances, tol=tol), atol=1e-8)
    expected = TangentSpace().fit(mean[None]).transform(covariances)
    np.testing.assert_allclose(TangentMap(mean).transform(covariances), expected, atol=1e-10)
