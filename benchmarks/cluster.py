"""The default comparison of a real cohort on a local Dask cluster, with a worker killed midway.

The arms are simulated. The exit status is 1 if any table differs from that of a run without Dask.
"""

import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster
from joblib import parallel_config

from ressm_pipelines import compare

from .common import make_parser, read_labelled, show


def kill_a_busy_worker(client: Client, killed: list[int]) -> None:
    """Wait until some worker has finished a fold and is in the midst of another, and kill it."""
    while not killed:
        time.sleep(0.2)
        states = client.run(
            lambda dask_worker: (
                dask_worker.state.executed_count,
                dask_worker.state.executing_count,
            )
        )
        for address, (finished, running) in states.items():
            if finished >= 2 and running and not killed:
                killed += client.run(lambda: psutil.Process().pid, workers=[address]).values()
                psutil.Process(killed[0]).kill()


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cohort", nargs="?", default="schizophrenia")
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()
    cohort, outcomes = read_labelled(args.data, args.cohort)
    cohort["arm"] = np.random.default_rng(0).permutation(len(cohort)) % 2
    settings, killed = {"n_repeats": args.repeats, "random_state": 0, "higher_is_better": True}, []
    plain = compare(cohort, outcomes, "arm", n_jobs=2, **settings)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        threading.Thread(target=kill_a_busy_worker, args=[client, killed], daemon=True).start()
        with parallel_config("dask", client=client):
            result = compare(cohort, outcomes, "arm", **settings)
    tables = {k: v for k, v in vars(plain).items() if isinstance(v, pd.DataFrame) and len(v)}
    same = {
        name: table.to_csv() == getattr(result, name).to_csv() for name, table in tables.items()
    }
    show(f"Equal to the last digit, with {len(killed)} worker killed", pd.Series(same))
    sys.exit(not (killed and all(same.values())))
