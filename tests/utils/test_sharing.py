"""Sending one object to many worker processes."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest

from ressm_features import Recording
from ressm_features._utils.parallel import Parcel, in_order, in_parallel


def mapped(path, values, mode="r"):
    np.save(path, values)
    return np.load(path, mmap_mode=mode)


def random_view(array, rng):
    cuts = [slice(rng.integers(n), None, rng.choice([-2, -1, 1, 3])) for n in array.shape]
    return np.asarray(array)[tuple(cuts)].transpose(rng.permutation(array.ndim))


@pytest.mark.parametrize("seed", range(8))
def test_any_view_of_any_array_arrives_as_it_was(tmp_path, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=rng.integers(1, 6, 3)).astype(rng.choice(["f4", "f8", ">i2"]))
    values = np.asarray(values, order=rng.choice(["C", "F"]))
    file = mapped(tmp_path / "values.npy", values)
    sent = [values, file, file + 1, file[:0], np.array([None, "a"]), np.zeros(0)]
    sent += [random_view(each, rng) for each in [values, file] * 5]
    for before, after in zip(sent, pickle.loads(pickle.dumps(Parcel(sent))).contents, strict=True):
        assert (after.shape, after.dtype.name) == (before.shape, before.dtype.name)
        np.testing.assert_array_equal(after, before)


def _describe(table, row):
    data = owner = table["eeg"].iloc[row].data
    while not isinstance(owner, np.memmap | None):
        owner = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
    return data.sum(), getattr(owner, "filename", None)


def in_workers(samples):
    table = pd.DataFrame({"eeg": [Recording(each, 100) for each in samples]})
    tasks = [(row,) for row in range(len(table))]
    sums, files = zip(
        *in_order(in_parallel(_describe, table, tasks, 2, prefer="processes")), strict=True
    )
    np.testing.assert_array_equal(sums, [each.data.sum() for each in table["eeg"]])
    return set(files)


def test_workers_map_the_recordings_in_a_table(tmp_path):
    values = np.random.default_rng(0).normal(size=(6, 10, 8, 500))
    assert in_workers(mapped(tmp_path / "eeg.npy", values)) == {tmp_path / "eeg.npy"}
    columns_first = mapped(tmp_path / "fortran.npy", np.asfortranarray(values.round()))
    in_workers(columns_first)
    (temporary,) = in_workers(values)
    assert temporary is not None


@pytest.mark.skipif(os.name == "nt", reason="Windows does not delete a mapped file.")
def test_workers_see_what_is_not_in_the_file(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 2, 4, 50))
    changed = mapped(tmp_path / "changed.npy", values, "c")
    changed *= 2
    deleted = mapped(tmp_path / "deleted.npy", values)
    (tmp_path / "deleted.npy").unlink()
    assert in_workers(changed) == in_workers(deleted) == {None}
