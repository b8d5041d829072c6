"""Independent tasks on this machine's cores, or on the cluster that joblib has been pointed at."""

import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice
from threading import Lock
from typing import Any, TypeVar

import cloudpickle
import scipy.linalg  # noqa: F401  # its BLAS must be loaded before `_controller` looks for it
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .lifetime import end_with_parent
from .sharing import Parcel

Result = TypeVar("Result")

_TASKS_PER_WORKER = 4
_IN_FLIGHT = 64  # tasks on a cluster at once, at least; the scheduler holds their arguments


def in_parallel(
    function: Callable[..., Result],
    shared: Any,
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    *,
    prefer: str = "threads",
) -> Iterator[tuple[int, Result]]:
    """Call ``function(shared, *task)`` for each task. Yield its number and result as it finishes.

    A backend set with ``joblib.parallel_config`` overrides `prefer`. Tasks that run side by side
    have one thread each, whatever they ask for.
    """
    if len(tasks) > 1 and (backend := cluster_backend()) is not None:
        yield from _on_cluster(backend, function, shared, tasks)
    elif len(tasks) > 1 and (count := usable_jobs(n_jobs)) > 1:
        with one_blas_thread():  # within a limit of the user's, only this thread can set another
            yield from _on_this_machine(function, shared, tasks, count, prefer)
    else:
        for number, task in enumerate(tasks):
            with one_blas_thread():
                result = function(shared, *task)
            yield number, result


def in_order(results: Iterable[tuple[int, Result]]) -> list[Result]:
    """Wait for all the results of `in_parallel`, and list them as their tasks were."""
    finished = dict(results)
    return [finished[number] for number in range(len(finished))]


def in_worker() -> bool:
    """Tell whether this code runs inside a parallel job."""
    return bool(_in_dask_task() or get_active_backend()[0].nesting_level)


def usable_jobs(n_jobs: int | None) -> int:
    """Return how many of this machine's cores to use: one, inside another parallel job."""
    if in_worker() or cluster_backend():
        return 1
    return int(effective_n_jobs(n_jobs))


def n_workers(n_jobs: int | None) -> int:
    """Return how many tasks `in_parallel` runs at once, here or on the cluster."""
    backend = cluster_backend()
    return (
        max(sum(backend.client.nthreads().values()), 1)
        if backend is not None
        else usable_jobs(n_jobs)
    )


def _on_this_machine(
    function: Callable[..., Result],
    shared: Any,
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int,
    prefer: str,
) -> Iterator[tuple[int, Result]]:
    backend = get_active_backend(prefer=prefer)[0]
    options: dict[str, Any] = {"prefer": prefer, "batch_size": 1, "mmap_mode": "c"}
    if "initializer" not in backend.backend_kwargs:  # the user's own takes precedence
        options["initializer"] = end_with_parent
    common = Parcel((function, shared))
    calls = (delayed(_work)(common, *each) for each in enumerate(tasks))
    if backend.supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator_unordered", **options)(calls)
        return
    # The "multiprocessing" backend returns only complete lists, so it gets a few tasks at a time.
    with Parallel(n_jobs, **options) as parallel:
        while batch := list(islice(calls, _TASKS_PER_WORKER * n_jobs)):
            yield from parallel(batch)


def _work(common: Parcel, number: int, task: tuple[Any, ...]) -> tuple[int, Any]:
    function, shared = common.contents
    with one_blas_thread(), parallel_config("sequential"):
        return number, function(shared, *task)


def _in_dask_task() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def cluster_backend() -> Any:
    """Return joblib's Dask backend, if tasks are to go to one, and otherwise None."""
    backend = get_active_backend()[0]
    is_dask = type(backend).__name__ == "DaskDistributedBackend"
    return backend if is_dask and not _in_dask_task() else None


def _on_cluster(
    backend: Any, function: Callable[..., Result], shared: Any, tasks: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, Result]]:
    """Submit to the backend's own client.

    ``joblib.Parallel`` would send `shared` with every task, or scatter it, and scattered data are
    lost with the worker that holds them. As a task's result, it reaches each worker once and can
    be made again.
    """
    from distributed import as_completed

    def submit(*call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return backend.client.submit(*call, **{**backend.submit_kwargs, "pure": False})

    common = submit(_unpack, cloudpickle.dumps([function, shared]))
    waiting = (submit(_work_packed, common, cloudpickle.dumps(each)) for each in enumerate(tasks))
    first = list(islice(waiting, max(_IN_FLIGHT, 2 * n_workers(None))))
    running = as_completed(first, loop=backend.client.loop)
    del first  # the cluster forgets a task once nothing here refers to it
    try:
        for future in running:
            running.update(islice(waiting, 1))
            yield future.result()
    finally:
        backend.client.cancel([common, *running.futures])


def _unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


def _work_packed(common: list[Any], packed: bytes) -> tuple[int, Any]:
    return _work(Parcel(common), *pickle.loads(packed))


class _SharedLimit:
    """A limit that the first thread to enter sets, and the last to leave lifts."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._n_users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                # Once a thread has set OpenBLAS's limit, threadpoolctl ignores all the others
                # until that thread leaves a ``with``. Leaving this one also restores the limit.
                with self._limit:
                    pass


_SHARED_LIMIT = _SharedLimit()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Make BLAS serial, whether its limit belongs to the process or to each thread."""
    with _SHARED_LIMIT, _controller().limit(limits=1, user_api="blas"):
        yield
