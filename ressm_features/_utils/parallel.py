"""Independent tasks on this machine's cores, or on the cluster that joblib has been pointed at."""

import io
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, cached_property, partial
from itertools import islice
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import cloudpickle
import numpy as np
import scipy.linalg  # noqa: F401  # its BLAS must be loaded before `_controller` looks for it
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_ALIGNMENT = 64  # bytes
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
        common = Parcel((function, shared))
        streams = get_active_backend(prefer=prefer)[0].supports_return_generator
        return_as = "generator_unordered" if streams else "list"
        pool = Parallel(count, return_as=return_as, prefer=prefer, batch_size=1, mmap_mode="c")
        with one_blas_thread():  # within a limit of the user's, only this thread can set another
            yield from pool(delayed(_work)(common, *each) for each in enumerate(tasks))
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


def _work(common: "Parcel", number: int, task: tuple[Any, ...]) -> tuple[int, Any]:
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

    common = submit(pickle.loads, cloudpickle.dumps([function, shared]))
    waiting = (submit(_work_packed, common, cloudpickle.dumps(each)) for each in enumerate(tasks))
    n_threads = sum(backend.client.nthreads().values())
    first = list(islice(waiting, max(_IN_FLIGHT, 2 * n_threads)))
    running = as_completed(first, loop=backend.client.loop)
    del first  # the cluster forgets a task once nothing here refers to it
    try:
        for future in running:
            running.update(islice(waiting, 1))
            yield future.result()
    finally:
        backend.client.cancel([common, *running.futures])


def _work_packed(common: list[Any], packed: bytes) -> tuple[int, Any]:
    return _work(Parcel(common), *pickle.loads(packed))


_LOCK = Lock()
_LIMITS: list[Any] = []  # an entry for each open block, of which only the first is a limit


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Make BLAS serial, whether its limit belongs to the process or to each thread.

    The first thread to enter sets the process's limit, and the last to leave lifts it.
    """
    limit = partial(_controller().limit, limits=1, user_api="blas")
    with _LOCK:
        _LIMITS.append(nullcontext() if _LIMITS else limit())
    try:
        with limit():
            yield
    finally:
        # Once a thread has set OpenBLAS's limit, threadpoolctl ignores all the others until that
        # thread leaves a ``with``. Leaving this one also restores the limit.
        with _LOCK, _LIMITS.pop():
            pass


class Parcel:
    """An object that is pickled only once, however often it is sent.

    joblib maps large arrays, but not those inside a table's cells, and holds a file open for each.
    So a view of a mapped file travels as its place in that file, and all else as one array.
    """

    def __init__(self, contents: Any) -> None:
        self.contents = contents

    @cached_property
    def _packed(self) -> tuple[np.ndarray, list[slice], dict[int, np.ndarray]]:
        stream, buffers = io.BytesIO(), list[pickle.PickleBuffer]()
        packer = _Packer(stream, buffer_callback=buffers.append)
        packer.files = {}
        packer.dump(self.contents)
        pieces = [stream.getbuffer(), *(buffer.raw() for buffer in buffers)]
        starts = np.cumsum([0, *(len(piece) + -len(piece) % _ALIGNMENT for piece in pieces)])
        whole = np.zeros(starts[-1], np.uint8)
        spans = [slice(at, at + len(piece)) for at, piece in zip(starts, pieces, strict=False)]
        for span, piece in zip(spans, pieces, strict=True):
            whole[span] = piece
        return whole, spans, packer.files

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, self._packed


class _Packer(cloudpickle.Pickler):
    files: dict[int, np.ndarray]

    def persistent_id(self, item: Any) -> tuple[Any, ...] | None:
        if type(item) not in (np.ndarray, np.memmap):
            return None
        file = item
        while isinstance(file.base, np.ndarray):
            file = file.base
        if not isinstance(file, np.memmap):
            return None
        # Another process would see neither a copy-on-write map's changes nor a deleted file.
        if file.mode == "c" or not Path(file.filename or "").is_file():
            return None
        self.files.setdefault(id(file), file.reshape(-1, order="A").view(np.uint8))
        return id(file), item.shape, item.dtype, item.ctypes.data - file.ctypes.data, item.strides


class _Unpacker(pickle.Unpickler):
    files: dict[int, np.ndarray]

    def persistent_load(self, place: tuple[Any, ...]) -> np.ndarray:
        key, shape, dtype, offset, strides = place
        return np.ndarray(shape, dtype, self.files[key], offset, strides)


def _unpack(whole: np.ndarray, spans: list[slice], files: dict[int, np.ndarray]) -> Parcel:
    stream, *buffers = (whole[span].data for span in spans)
    unpacker = _Unpacker(io.BytesIO(stream), buffers=buffers)
    unpacker.files = files
    return Parcel(unpacker.load())
