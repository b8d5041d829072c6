"""The one way this package compiles a function."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE = 120  # seconds

# Kernels are serial and release the GIL; callers spread them over threads. Numba's own
# ``parallel=True`` can abort the process when it is entered from several threads at once.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
if numba.version_info.short == (0, 68):  # any other version compiles the same code, more slowly
    from .linking import WholeKernelCompiler

    _OPTIONS["pipeline_class"] = WholeKernelCompiler


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk wherever that is possible."""
    # Numba notices edits to a function's own file only, not to the helpers compiled into it.
    function.__qualname__ += f"_{_digest()}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))
    if is_jitted(dispatcher):  # unless NUMBA_DISABLE_JIT is set
        turn = _one_at_a_time(Path(dispatcher.stats.cache_path), function.__qualname__)
        dispatcher.compile = turn(dispatcher.compile)
    return cast(Function, dispatcher)


def awaits_cache(kernel: Any) -> bool:
    """Say whether a kernel could be found in the cache, but has not been put there yet."""
    folder = kernel.stats.cache_path if is_jitted(kernel) else None
    return folder is not None and not _is_cached(Path(folder), kernel.py_func.__qualname__)


def _is_cached(folder: Path, name: str) -> bool:
    return any(folder.glob(f"*{name}-*.nbc"))


@contextmanager
def _one_at_a_time(folder: Path, name: str) -> Iterator[None]:
    """Let one process compile a kernel while the others wait, and then find it in the cache.

    A process that cannot have the lock in good time compiles for itself.
    """
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            if not _is_cached(folder, name):
                stack.enter_context(FileLock(folder / f"{name}.lock", timeout=_PATIENCE))
        yield


@cache
def _digest() -> str:
    sources = compiled_sources(Path(__file__).parent)
    return sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:8]


def compiled_sources(folder: Path) -> list[Path]:
    """Return the modules that hold compiled code, and those in the folder that they import."""
    imports = {
        path.stem: set(re.findall(r"from \.(\w+) import", path.read_text("utf-8")))
        for path in folder.glob("*.py")
    }
    names = {name for name, used in imports.items() if "compiled" in used}
    while more := {used for name in names for used in imports[name]} - names:
        names |= more
    return [folder / f"{name}.py" for name in sorted(names)]


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))
