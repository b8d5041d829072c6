"""How ``compare(n_repeats=0)`` on a table's columns grows with the rows and with the visits."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

from ressm_pipelines import RepeatedMeasures, compare

from .common import show


def measure(n_rows: int, n_visits: int) -> dict[str, float]:
    """Time a simulated trial with 20 features and 3 covariates. With visits, a third drop out."""
    rng, names = np.random.default_rng(0), [f"y{visit}" for visit in range(n_visits)]
    table = pd.DataFrame(rng.normal(size=(n_rows, 23))).add_prefix("x")
    visits = rng.normal(size=(n_rows, n_visits)).cumsum(axis=1)
    if n_visits > 1:
        visits[np.arange(n_visits) > rng.uniform(0, 3 * (n_visits - 1), (n_rows, 1))] = np.nan
        visits[:, 1:-1][rng.random((n_rows, n_visits - 2)) < 0.05] = np.nan
    table = table.assign(arm=np.arange(n_rows) % 2, **dict(zip(names, visits.T, strict=True)))
    outcome = RepeatedMeasures(names[1:], names[0]) if n_visits > 1 else names[0]
    arguments = table, outcome, "arm", list(table)[:3], {"columns": list(table)[3:23]}
    seconds = []
    for _ in range(2):
        start = time.process_time()
        compare(*arguments, n_repeats=0, random_state=0, verbose=False)
        seconds.append(time.process_time() - start)
    if n_visits > 1:
        return {"processor seconds": min(seconds)}
    tracemalloc.start()
    compare(*arguments, n_repeats=0, random_state=0, verbose=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"processor seconds": min(seconds), "peak of arrays (GB)": peak / 1e9}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sizes = [(300, 1), (3000, 1), (300, 3), (300, 30)]
    show("Rows and visits", pd.DataFrame({size: measure(*size) for size in sizes}).T)
