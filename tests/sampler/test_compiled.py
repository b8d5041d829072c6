import gc
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from filelock import FileLock

from ressm_features.sampler import compiled
from ressm_features.sampler.structures import make_signal


def test_the_digest_covers_what_is_compiled_and_what_feeds_it():
    folder = Path(compiled.__file__).parent
    covered = {path.stem for path in compiled.compiled_sources(folder)}
    decorated = {
        path.stem
        for path in folder.glob("*.py")
        if any(word in path.read_text("utf-8") for word in ("@kernel", "@helper", "numba"))
    }
    assert covered == decorated | {"schedule", "structures"}


def test_both_precisions_have_one_type_and_are_not_copied():
    types = set()
    for dtype in (np.float32, np.float64):
        samples = np.ones((3, 2, 5), dtype)
        signal = make_signal(samples, np.arange(2))
        assert np.shares_memory(signal.samples, samples)
        assert signal.samples.dtype == dtype
        types.add(numba.typeof(signal))
    assert len(types) == 1


@pytest.mark.parametrize("options", [compiled._OPTIONS, {}], ids=["ours", "plain"])
def test_nested_helpers_run_and_raise_whoever_compiles_their_caller(options):
    @compiled.helper
    def ones(size):
        return np.ones(size)

    @compiled.helper
    def count(size):
        return len(ones(size))

    @compiled.helper
    def twice(size):
        return len(ones(size)) + count(size)

    twice.compile((numba.int64,))
    caller = numba.njit(**options)(lambda size: twice(size))
    assert caller(3) == 6
    with pytest.raises(ValueError, match="negative"):
        caller(-1)


def test_a_failed_compilation_leaves_numba_and_the_collector_as_they_were():
    broken = numba.njit(**compiled._OPTIONS)(lambda number: number.missing)
    codegen = broken.targetctx.codegen()
    before = type(codegen.create_library("before")), gc.get_threshold()
    with pytest.raises(numba.TypingError):
        broken(1)
    assert (type(codegen.create_library("after")), gc.get_threshold()) == before


KERNEL = """
from ressm_features.sampler.compiled import kernel

@kernel
def double(number):
    return 2 * number

if __name__ == "__main__":
    print("ready", flush=True)
    input()
    print(double(2), len(double.stats.cache_misses))
"""


def test_processes_that_start_together_compile_once(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_LOCATOR_CLASSES", raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "script.py").write_text(KERNEL)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, tmp_path / "script.py"], **pipes) for _ in "ab"]
    assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 2
    for worker in workers:
        print(file=worker.stdin, flush=True)
    assert sorted(worker.communicate()[0] for worker in workers) == ["4 0\n", "4 1\n"]


def test_a_lock_that_is_never_released_stops_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_PATIENCE", 0.01)
    with FileLock(tmp_path / "name.lock"):
        assert compiled._one_at_a_time(tmp_path, "name")(abs)(-1) == 1
