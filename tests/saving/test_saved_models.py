import datetime
import json
import pickle
import warnings
from copy import deepcopy

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from make_saved_model import CHANNELS, SAMPLES, digests, simulated_raw
from sklearn.exceptions import NotFittedError

from ressm_features import (
    PreparationWarning,
    Prior,
    RESSMFeatures,
    load,
    read_recording,
)
from ressm_features.saving.container import FORMAT_VERSION
from ressm_features.saving.values import decode, encode

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def quick(**changes):
    return RESSMFeatures(**{"n_states": 2, "n_warmup": 5, "n_draws": 5} | changes)


def read(seed, **settings):
    return read_recording(simulated_raw(seed), subject=f"Zoë {seed}", **settings)


@pytest.fixture(scope="module")
def recordings():
    return [read(seed, h_freq=40, max_segments=2 + seed % 3) for seed in range(4)]


@pytest.fixture(scope="module")
def model(recordings):
    return quick(features="full").fit(recordings)


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.nc"
    model.save(path)
    return path


def assert_same(first, second):
    assert type(first) is type(second)
    if isinstance(first, xr.Dataset | xr.DataArray):
        xr.testing.assert_identical(first, second)
    elif isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    elif isinstance(first, dict):
        assert sorted(first, key=str) == sorted(second, key=str)
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, tuple | list):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert first == second or (first != first and second != second)


def reloaded(model, folder):
    model.save(folder / "model.nc")
    return load(folder / "model.nc")


def test_every_attribute_comes_back_and_features_are_identical(model, saved, recordings):
    loaded = load(str(saved))
    assert_same(vars(loaded), vars(model))
    for name in ("posterior_", "segments_"):
        for key, variable in getattr(model, name).variables.items():
            assert getattr(loaded, name)[key].dtype == variable.dtype
    np.testing.assert_array_equal(loaded.transform(recordings), model.transform(recordings))
    np.testing.assert_array_equal(loaded.transform_std(recordings), model.transform_std(recordings))


@pytest.mark.parametrize(
    "groups",
    [
        (1, 2),
        (False, True),
        (1, "b"),
        (("a", 1), ("a", 2.5)),
        (pd.Interval(0, 40), pd.Interval(40, 99)),
        (datetime.date(2020, 1, 2), pd.Timestamp("2021-03-04 05:06", tz="UTC")),
    ],
)
def test_group_labels_keep_their_types(recordings, tmp_path, groups):
    cohort = [each.replace(group=groups[n % 2]) for n, each in enumerate(recordings)]
    model = quick(prior=Prior(noise_shape=2), anchors=np.array(["Cz", "Fz"]), order=np.int64(1))
    model.set_output(transform="pandas").fit(cohort)
    loaded = reloaded(model, tmp_path)
    assert_same(vars(loaded), vars(model))
    assert_same(loaded.transform(cohort[:2]), model.transform(cohort[:2]))


@pytest.mark.parametrize(
    "rng",
    [
        np.random.RandomState(1),
        np.random.RandomState(np.random.PCG64(1)),
        np.random.default_rng(1),
        np.random.Generator(np.random.Philox(1)),
    ],
)
def test_a_generator_resumes_where_it_was(model, tmp_path, rng):
    rng.standard_normal()
    loaded = reloaded(deepcopy(model).set_params(random_state=rng), tmp_path)
    assert_same(loaded.random_state.standard_normal(3), rng.standard_normal(3))


def test_new_kinds_of_fitted_attribute_need_no_code(model, tmp_path):
    model = deepcopy(model)
    model.table_ = pd.DataFrame(
        {
            "r hat": [1.0, np.nan],
            "ok": [True, False],
            "level/1": ["a", None],
            3: pd.Categorical(["x", "y"], ["y", "x"], ordered=True),
            "n": pd.array([1, None], "Int64"),
        },
        index=pd.MultiIndex.from_tuples([("s1", 1), ("s2", 2)], names=["subject", None]),
    )
    model.small_ = {"a/b": np.eye(2, dtype="f4"), 1: np.array([True]), None: np.empty((0, 3))}
    model.numbers_ = np.float64(0.1), -np.inf, np.nan
    model.labelled_ = model.segments_["noise_var_segment"]
    assert_same(vars(reloaded(model, tmp_path)), vars(model))


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
def test_plain_values_survive_strict_json(value):
    assert_same(decode(json.loads(json.dumps(encode(value, "x", {}), allow_nan=False)), {}), value)


def test_other_tools_read_the_file_and_find_no_eeg(model, saved, recordings):
    with xr.open_datatree(saved, engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == FORMAT_VERSION
        np.testing.assert_array_equal(tree["posterior_/A_subject"], model.posterior_["A_subject"])
        sizes = {size for node in tree.subtree for size in node.sizes.values()}
    assert max(sizes) < recordings[0].n_times
    assert recordings[0].data[0, 0, :4].tobytes() not in saved.read_bytes()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_sample_of_each_format_still_loads(version):
    model = load(SAMPLES / f"format-{version}.nc")
    expected = json.loads((SAMPLES / f"format-{version}.json").read_text())
    content = digests(vars(model), "model")
    assert {name: content.get(name) for name in expected["content"]} == expected["content"]
    new = read_recording(simulated_raw(99), preparation=model.preparation_)
    errors = model.transform([new]).iloc[0] - pd.Series(expected["features"])
    # Another processor may round differently, and its chains then go their own way.
    assert (errors.abs() < 0.5 * pd.Series(expected["std"])).all()


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=path.name) as error:
        load(path)
    return str(error.value)


def test_any_cut_or_changed_byte_is_noticed(saved, tmp_path):
    whole = saved.read_bytes()
    for at in [0, 3, 9, 50, 100, *range(200, len(whole), len(whole) // 40), len(whole) - 1]:
        assert "truncated or damaged" in refusal(tmp_path / "cut.nc", whole[:at])
        changed = whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]
        assert "truncated or damaged" in refusal(tmp_path / "changed.nc", changed)


def test_foreign_files_are_named(model, tmp_path):
    path = tmp_path / "other.nc"
    assert "is a pickle" in refusal(path, pickle.dumps(model))
    assert "not a saved RESSM model" in refusal(path, b"subject,age\n1,20\n")
    model.posterior_.to_netcdf(path, engine="h5netcdf")
    assert "not a saved RESSM model" in refusal(path, path.read_bytes())
    with pytest.raises(FileNotFoundError, match="is a folder"):
        load(tmp_path)


def test_newer_files_ask_for_an_upgrade(model, saved, tmp_path, monkeypatch):
    path = tmp_path / "newer.nc"
    path.write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert "newer format version" in refusal(path, path.read_bytes())
    monkeypatch.setattr("ressm_features.saving.values.RECORDS", {})
    assert "Upgrade" in refusal(path, saved.read_bytes())


@pytest.mark.parametrize("step", ["xarray.DataTree.to_netcdf", "os.fsync"])
def test_a_failed_save_spares_the_earlier_file(model, tmp_path, monkeypatch, step):
    def fail(*args, **kwargs):
        raise KeyboardInterrupt

    (tmp_path / "model.nc").write_text("earlier")
    monkeypatch.setattr(step, fail)
    with pytest.raises(KeyboardInterrupt):
        model.save(tmp_path / "model.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_full_disk_is_a_plain_error(model, saved, tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "model.nc").write_text("earlier")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (2000, saved.stat().st_size // 2, saved.stat().st_size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                model.save(tmp_path / "model.nc")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_what_cannot_be_saved_is_named(model, tmp_path):
    with pytest.raises(NotFittedError):
        quick().save(tmp_path / "model.nc")
    with pytest.raises(TypeError, match="Cannot save verbose"):
        deepcopy(model).set_params(verbose=object()).save(tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())


def with_extra_channel(seed):
    extra = simulated_raw(50).pick(["Fz"]).rename_channels({"Fz": "C4"})
    return simulated_raw(seed).add_channels([extra]).reorder_channels(["C4", *CHANNELS[::-1]])


def test_the_kept_preparation_treats_a_larger_cap_as_the_training_files(model):
    new = read_recording(with_extra_channel(0), preparation=model.preparation_)
    with warnings.catch_warnings():
        warnings.simplefilter("error", PreparationWarning)
        model.transform([new, read(1, h_freq=40, outlier_ratio=None)])
    np.testing.assert_array_equal(new.data, read(0, h_freq=40, max_segments=2).data)


def test_another_preparation_is_refused(model):
    with pytest.raises(ValueError, match=r"Zoë 7 has `h_freq=45.0` instead of 40.0"):
        model.transform([read(7)])
    with pytest.raises(ValueError, match="average reference that includes C4"):
        model.transform([read_recording(with_extra_channel(0), h_freq=40)])


def test_mixed_settings_are_refused_and_unknown_ones_not_kept(recordings):
    with pytest.raises(ValueError, match=r"Zoë 7 has `h_freq=45.0`"):
        quick().fit([*recordings, read(7)])
    assert quick().fit([each.data for each in recordings]).preparation_ is None


def test_the_length_and_rate_of_epochs_are_kept():
    import mne

    epochs = [
        mne.make_fixed_length_epochs(simulated_raw(seed), 1.2, preload=True, verbose="error")
        for seed in range(2)
    ]
    model = quick().fit([read_recording(each, sfreq=None) for each in epochs])
    faster = simulated_raw(5).resample(250, verbose="error")
    new = read_recording(faster, preparation=model.preparation_)
    assert (new.sfreq, new.n_times) == (125, 150)
