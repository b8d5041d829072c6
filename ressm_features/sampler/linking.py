"""Make Numba optimise a kernel once, as a whole.

Numba optimises every function that a kernel calls and generates its machine code, and does both
again in each caller, so that code at depth five is built five times. Only the kernel's copy ever
runs. This module leans on Numba's internals, so ``compiled.py`` uses it with one version alone.
"""

import gc
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """The code of one function. Unless it has a wrapper for Python or C, it stays a mere part."""

    _is_part = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if any(each.name.startswith(("_ZN7cpython", "cfunc.")) for each in module.functions):
            self._is_part = False

    def _optimize_final_module(self) -> None:
        # The loops are vectorised by hand, so higher levels take longer and gain nothing.
        passes, builder = self._codegen._module_pass_manager(opt=1)
        passes.run(self._final_module, builder)

    def finalize(self) -> None:
        if not self._is_part:
            super().finalize()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        if not self._is_part:
            return super()._get_module_for_linking()
        # LLVM links only what is already called, so callers must come before what they call.
        whole, *others = map(JITCodeLibrary._get_module_for_linking, reversed(_callees(self, {})))
        whole = whole.clone()
        for module in others:
            whole.link_in(module, preserve=True)
        return whole

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self._is_part else int(super().get_pointer_to_function(name))

    @property
    def codegen(self) -> Any:
        # Numba would write an address into the machine code, of which a part has none.
        return SimpleNamespace(set_env=lambda *_: None) if self._is_part else self._codegen


def _callees(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    """Add a library to ``found``, after all that it calls."""
    if library not in found:
        for callee in library._linking_libraries:
            _callees(callee, found)
        found[library] = None
    return found


class WholeKernelCompiler(Compiler):
    """Numba's compiler, with ``_Library`` for a function and all that is compiled on its way."""

    def compile_extra(self, func: Any) -> Any:
        """Compile a function. Numba holds its compiler lock throughout."""
        codegen = self.state.targetctx.codegen()
        library_class, thresholds = codegen._library_class, gc.get_threshold()
        codegen._library_class = _Library
        gc.set_threshold(200_000)  # frequent collections take an eighth of the time
        try:
            return super().compile_extra(func)
        finally:
            codegen._library_class = library_class
            gc.set_threshold(*thresholds)
