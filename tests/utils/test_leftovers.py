"""Writes that fail, and joblib's backends."""

import errno
import os

import pytest
from joblib import parallel_config

from ressm_features import read_cohort
from ressm_features._utils.atomic import write_files
from ressm_features._utils.parallel import in_order, in_parallel


def test_a_failed_write_names_its_file_and_keeps_the_earlier_result(tmp_path):
    def no_space(draft):
        raise OSError(errno.ENOSPC, "", str(draft))

    (tmp_path / "a").write_text("earlier")
    with pytest.raises(OSError, match=r"Cannot write .*b\.csv: No space left") as caught:
        write_files({tmp_path / "a": "new", tmp_path / "b.csv": no_space})
    assert caught.value.errno == errno.ENOSPC
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_multiprocessing_backend_runs_every_task_elsewhere(study):
    with parallel_config("multiprocessing"):
        tasks = [(number,) for number in range(11)]
        results = in_order(in_parallel(lambda a, b: (a + b, os.getpid()), 5, tasks, 2))
        assert len(read_cohort(study, n_jobs=2)) == 3
    sums, processes = zip(*results, strict=True)
    assert list(sums) == list(range(5, 16))
    assert os.getpid() not in processes
