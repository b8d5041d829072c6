"""On the first run, compiling in other processes while the command loads and reads its files.

The command then finds the code in Numba's cache, or waits for it there.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ressm_features.sampler.compiled import awaits_cache
from ressm_features.sampler.parents import GroupLaw, SegmentPrior, make_parents
from ressm_features.sampler.schedule import make_schedule
from ressm_features.sampler.structures import make_moments, make_signal, make_subject
from ressm_features.sampler.sweep import advance
from ressm_features.sampler.trace import make_trace

from ..treatment.grf import grow_tree
from ..treatment.policy_search import could_exceed, growing_values


def compile_sampler() -> None:
    """Make no sweep of the smallest subject."""
    signal = make_signal(np.ones((2, 2, 4)), np.arange(2))
    subject = make_subject(np.ones((1, 1)), np.ones((1, 2)), 1.0, 2)
    dynamics, loadings = (GroupLaw(np.zeros(n), np.eye(n), np.eye(n)) for n in (1, 2))
    parents = make_parents(dynamics, loadings, SegmentPrior(1, 1), (1, 2), [2])[2]
    changing = make_moments(subject), np.random.default_rng(0), make_trace(subject, 1)
    advance(signal, subject, parents, *changing, make_schedule(0, 1), 0, 0)


def compile_trees() -> None:
    """Grow both kinds of tree on two rows, giving way to the sampler, which takes longest."""
    if hasattr(os, "nice"):
        os.nice(10)
    ones, order, roles = np.ones((2, 2)), np.indices((2, 2), np.int64)[1], np.ones(2, np.int8)
    grow_tree(ones, order.astype(np.int32), ones, roles, (2, 1, 1), np.random.default_rng(0))
    growing_values(order, ones, order[0], 1, 0.0)
    could_exceed(order, ones, order[0], 1, 0.0)


@contextmanager
def compiling() -> Iterator[None]:
    """Start a process for each part that is not compiled yet, and end it on leaving."""
    parts = [("sampler", advance), ("trees", growing_values)]
    started = []
    with suppress(OSError):  # the command can compile for itself
        for part in (part for part, kernel in parts if awaits_cache(kernel)):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__, part]
            started.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
    try:
        yield
    finally:
        for process in started:
            process.kill()  # Numba's cache files are whole or absent
            process.wait()


if __name__ == "__main__":
    {"sampler": compile_sampler, "trees": compile_trees}[sys.argv[1]]()
