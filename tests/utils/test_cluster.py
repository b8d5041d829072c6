"""Work on a real Dask cluster on loopback, and parallel jobs inside parallel jobs."""

import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed, parallel_config
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_info

from ressm_features import RESSMFeatures, select_model, simulate_cohort
from ressm_features._utils.parallel import in_order, in_parallel, usable_jobs
from ressm_pipelines import compare, simulate_trial
from ressm_pipelines.cli.main import main

distributed = pytest.importorskip("distributed")
QUICK = {"n_warmup": 5, "n_draws": 8, "check_convergence": False, "random_state": 0}


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def cohort():
    return simulate_cohort(12, 3, 5, n_times=60, random_state=0)[0]


def count_tasks(client):
    def finished(dask_worker):
        return dask_worker.state.executed_count

    return sum(client.run(finished).values())


def test_chains_subjects_and_grid_points_equal_the_serial_ones(client, cohort):
    def work():
        model = RESSMFeatures(2, dic=True, **QUICK).fit(cohort["eeg"])
        table = select_model(cohort["eeg"], 2, [1, 2], refit=False, **QUICK).table
        return model.posterior_, model.dic_, model.transform(cohort["eeg"]), table

    serial, before = work(), count_tasks(client)
    with parallel_config("dask", client=client):
        posterior, dic, features, table = work()
    assert count_tasks(client) - before >= 2 + 2 + 12
    assert posterior.identical(serial[0])
    assert dic == serial[1]
    np.testing.assert_array_equal(features, serial[2])
    pd.testing.assert_frame_equal(table, serial[3], check_exact=True)


def test_shared_data_reach_a_worker_once(client):
    def identify(shared, _):
        import time

        time.sleep(0.1)
        shared.append(None)  # a fresh copy would not remember
        return os.getpid(), len(shared)

    with parallel_config("dask", client=client):
        seen = in_order(in_parallel(identify, [], [(n,) for n in range(70)], None))
    assert len(set(seen)) == 70
    assert len({pid for pid, _ in seen} - {os.getpid()}) == 2


def test_a_workers_error_reaches_the_user(client):
    with parallel_config("dask", client=client), pytest.raises(ZeroDivisionError):
        in_order(in_parallel(divmod, 1, [(1,), (0,)], None))


def test_the_command_line_uses_the_scheduler(client, study, tmp_path):
    command = f"features {study} -q --n-states 2 --n-warmup 3 --n-draws 8 --n-jobs 1 -o".split()
    before = count_tasks(client)
    assert main([*command, str(tmp_path / "a.csv"), "--scheduler", client.scheduler.address]) == 0
    assert count_tasks(client) - before >= 2 + 3
    assert main([*command, str(tmp_path / "b.csv")]) == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


def test_a_scheduler_that_is_not_there(study, capsys, monkeypatch):
    monkeypatch.setattr("ressm_pipelines.cli.command._CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["fit", str(study), "-o", str(study / "m.nc"), "--scheduler", address]) == 1
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


def test_folds_survive_a_killed_worker(client, tmp_path):
    cohort = simulate_trial(40, 3, random_state=0)[0]
    here, mark = os.getpid(), str(tmp_path / "killed")

    def power(X):
        if os.getpid() != here and not os.path.exists(mark):  # noqa: PTH110
            os.mkdir(mark)  # noqa: PTH102
            os._exit(1)
        return np.array([each.data.std(axis=(0, 2)) for each in X])

    def work():
        sets = {"RESSM": RESSMFeatures(2, **QUICK), "power": FunctionTransformer(power)}
        sets["predictive"] = RESSMFeatures(2, features="predictive", **QUICK)
        settings = {"n_splits": 2, "n_repeats": 2, "n_permutations": 99, "random_state": 0}
        return compare(
            cohort,
            "improvement",
            "treatment",
            [],
            sets,
            control="placebo",
            higher_is_better=True,
            **settings,
        )

    with parallel_config("dask", client=client):
        result = work()
    assert (tmp_path / "killed").exists()
    serial = work()
    for name in ("predictions", "tests", "effects", "importances", "heterogeneity"):
        pd.testing.assert_frame_equal(
            getattr(result, name), getattr(serial, name), check_exact=True
        )


@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_a_job_inside_a_job_has_one_thread(client, backend):
    def threads(*_):
        blas = [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]
        return usable_jobs(8), max(blas)

    assert usable_jobs(8) == 8
    with parallel_config(backend, **{"client": client} if backend == "dask" else {}):
        assert Parallel(2)(delayed(usable_jobs)(8) for _ in range(2)) == [1, 1]
        assert in_order(in_parallel(threads, None, [(), ()], 2)) == [(1, 1), (1, 1)]


_BLAS_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from threadpoolctl import threadpool_info, threadpool_limits
from ressm_features._utils.parallel import in_order, in_parallel, one_blas_thread

def threads(*_):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

before = threads()
assert in_order(in_parallel(threads, None, [()], 1)) == [{1}]
assert in_order(in_parallel(threads, None, [(), ()], 2)) == [{1}, {1}]
with threadpool_limits(2):
    assert in_order(in_parallel(threads, None, [(), ()], 2)) == [{1}, {1}]
assert threads() == before

entered, left = Event(), Event()
def outlast():
    with one_blas_thread():
        entered.set()
        left.wait()
        return threads()

with ThreadPoolExecutor(1) as pool:
    with one_blas_thread():
        other = pool.submit(outlast)
        entered.wait()
    left.set()
    assert other.result() == {1}
    assert threads() == before
    with one_blas_thread():
        assert threads() == {1}
"""


def test_blas_is_serial_whichever_thread_limited_it_before():
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", _BLAS_IN_THREADS], env=environment, check=True)
