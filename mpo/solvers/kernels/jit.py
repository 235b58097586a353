"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core import codegen, compiler

from mpo.solvers.kernels.cache import cache_folder, guard

Function = TypeVar("Function", bound=Callable[..., Any])

# Two short cuts rest on numba's private methods, so they are taken only in versions tried.
_IS_TRIED = numba.version_info.short in {(0, 68)}


class _ForLinking(codegen.JITCodeLibrary):
    """Code that is only linked into a kernel, where it is optimised and made machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """numba will write to the function's environment, so those variables alone are loaded."""
        variables = self._final_module.global_variables
        text = "\n".join(str(each) for each in variables if "NumbaEnv" in each.name)
        self._codegen._add_module(llvmlite.binding.parse_assembly(text))
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _InnerCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), "inner")
        return super().define_pipelines()


# Kernels allocate nothing, so reference counting is off. They meet infinite bounds, so only
# reordering and fused multiply-adds are allowed.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
if _IS_TRIED:
    _INNER["pipeline_class"] = _InnerCompiler


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    folder = cache_folder(Path(function.__code__.co_filename))
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        dispatcher = numba.njit(cache=bool(folder), nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    if folder:
        guard(dispatcher, folder, is_quick=_IS_TRIED)
    return cast(Function, dispatcher)


def _once_for_all_literals(dispatcher: Any) -> Any:
    """numba would compile a function again for each constant that it is called with."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(numba.types.unliteral, given)), named
    )
    return dispatcher


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _once_for_all_literals(numba.njit(**_INNER)(function)))


def inline(function: Function) -> Function:
    """Compile a small function into its callers."""
    return cast(Function, _once_for_all_literals(numba.njit(forceinline=True, **_INNER)(function)))


def spliced(function: Function) -> Function:
    """Paste a function into its one caller. Each level of calls costs a pass of the optimiser."""
    return cast(Function, numba.njit(inline="always", **_INNER)(function))
