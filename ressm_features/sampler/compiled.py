"""The one way this package compiles a function."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels are serial and release the GIL; callers spread them over threads. Numba's own
# ``parallel=True`` can abort the process when it is entered from several threads at once.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk wherever that is possible.

    Its helpers must be in its own file or in this folder. Numba notices an edit to the former, and
    an edit to the latter changes the name under which the kernel is cached.
    """
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Let kernels call a function. It is compiled and cached as a part of them."""
    return register_jitable(**_OPTIONS)(function)
