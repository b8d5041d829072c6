"""What a killed run leaves behind, writes that fail, and joblib's backends."""

import errno
import os
import subprocess
import sys

import psutil
import pytest
from joblib import parallel_config

from ressm_features import read_cohort
from ressm_features._utils.atomic import write_files
from ressm_features._utils.parallel import in_order, in_parallel

WRITER = """
import sys
from pathlib import Path
from ressm_features._utils.atomic import write_files
folder = Path(sys.argv[1])
write_files({folder / "a": "secret", folder / "b": lambda _: (print(flush=True), input())})
"""
POOL = """
import os, sys
from joblib import parallel_config
from ressm_features._utils.parallel import in_parallel
with parallel_config(sys.argv[1]):
    for _ in in_parallel(max, 0, [(1,), (2,)], 2):
        print(flush=True), input()
"""


def started(script, argument):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-c", script, argument], **pipes)
    assert process.stdout.readline()
    return process


def test_drafts_are_removed_once_their_process_is_dead(tmp_path):
    (tmp_path / ".ressm-0123456789ab.part").write_text("from an earlier release")
    with started(WRITER, tmp_path) as process:
        write_files({tmp_path / "c": ""})
        assert [path.read_text() for path in tmp_path.glob("*.part")] == ["secret"]
        process.kill()
    write_files({tmp_path / "c": ""})
    assert {path.name for path in tmp_path.iterdir()} == {"c", ".ressm.sha256"}


def test_a_failed_write_names_its_file_and_keeps_the_earlier_result(tmp_path):
    def no_space(draft):
        raise OSError(errno.ENOSPC, "", str(draft))

    (tmp_path / "a").write_text("earlier")
    with pytest.raises(OSError, match=r"Cannot write .*b\.csv: No space left") as caught:
        write_files({tmp_path / "a": "new", tmp_path / "b.csv": no_space})
    assert caught.value.errno == errno.ENOSPC
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_workers_end_with_their_parent(backend):
    with started(POOL, backend) as process:
        children = psutil.Process(process.pid).children()
        process.kill()
    assert len(children) >= 2

    def is_alive(child):
        return child.is_running() and child.status() != psutil.STATUS_ZOMBIE

    for _ in range(300):
        if not (children := list(filter(is_alive, psutil.wait_procs(children, 0.1)[1]))):
            break
    for child in children:
        child.kill()
    assert not children


def test_the_multiprocessing_backend_runs_every_task_elsewhere(study):
    with parallel_config("multiprocessing"):
        tasks = [(number,) for number in range(11)]
        results = in_order(in_parallel(lambda a, b: (a + b, os.getpid()), 5, tasks, 2))
        assert len(read_cohort(study, n_jobs=2)) == 3
    sums, processes = zip(*results, strict=True)
    assert list(sums) == list(range(5, 16))
    assert os.getpid() not in processes
