"""How long the chains run, on how many threads, and with what sign of life."""

from functools import cache
from threading import Lock
from typing import Any, NamedTuple, Self

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

_FIRST_RUN = "the very first run compiles for up to a minute"


class Run(NamedTuple):
    """The settings of the chains."""

    n_warmup: int
    n_draws: int
    n_chains: int
    seed: int
    aligned_start: bool = True
    track_signs: bool = True

    def generator(self, chain: int, *, scoring: bool) -> np.random.Generator:
        """Return one chain's random numbers.

        Every subject is scored with the same ones, so its features depend on its own data alone.
        """
        return np.random.default_rng([self.seed, chain, scoring])

    def spare_generator(self, chain: int) -> np.random.Generator:
        """Return random numbers for whatever watches a chain, which leave the chain's alone."""
        return np.random.default_rng([self.seed, chain, 2])


class Progress:
    """A progress bar that also stops the threads that report to it, once its caller has left.

    A copy sent to another process is silent.
    """

    def __init__(self, total: int = 0, label: str = "", unit: str = "", show: bool = False) -> None:
        self._bar = tqdm(total=total, desc=label, unit=unit, postfix=_FIRST_RUN) if show else None
        self._open = True

    def advance(self) -> None:
        """Count one step."""
        if not self._open:
            raise InterruptedError("The run was abandoned.")
        if self._bar is not None:
            self._bar.set_postfix_str("", refresh=False)
            self._bar.update()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open = False
        if self._bar is not None:
            self._bar.close()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Progress, ()


class _SerialBlas:
    """Keeps BLAS on one thread for as long as any of our threads is at work.

    Our own threads use the cores, and sums are then taken in one order whatever ``n_jobs`` is.
    """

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
                self._limit.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # the sampler has loaded NumPy's and SciPy's BLAS by now


_SERIAL_BLAS = _SerialBlas()


def one_blas_thread() -> _SerialBlas:
    """Return a context in which BLAS is serial."""
    return _SERIAL_BLAS
