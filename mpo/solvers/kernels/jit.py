"""How kernels are compiled and cached."""

from __future__ import annotations

import hashlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def _sources(path: Path) -> set[Path]:
    """A kernel's file, and the files beside it that it draws on."""
    names = re.findall(r"^from mpo\.solvers\.kernels\.(\w+) ", path.read_text("utf-8"), re.M)
    return {path}.union(*(_sources(path.with_name(f"{name}.py")) for name in names))


def _cache_folder(path: Path) -> str | None:
    """A writable folder named after a kernel's source, or None.

    numba checks only the file of the outermost function, so it would miss a change to another.
    """
    source = b"".join(each.read_bytes() for each in sorted(_sources(path)))
    name = hashlib.sha256(source).hexdigest()[:16]
    own = os.environ.get("MPO_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    user = platformdirs.user_cache_path("mpo", appauthor=False)
    for folder in ([Path(own) / name] if own else []) + [user / name]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


# Kernels allocate nothing, so reference counting is off. They meet infinite bounds, so only
# reordering and fused multiply-adds are allowed.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Before it reads its cache, numba spends 0.4 s importing all that it could compile, which these
# kernels do not need. Skipping that uses a private method, so only in versions that were tried.
_QUICK_LOAD = {(0, 68)}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        dispatcher = numba.njit(cache=bool(folder), nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    if folder:
        _miss_when_damaged(dispatcher._cache)
    return cast(Function, dispatcher)


def _miss_when_damaged(cache: Any) -> None:
    """Have a kernel compiled again if its cached files cannot be read."""
    quick = numba.version_info.short in _QUICK_LOAD
    load = cache._load_overload if quick else cache.load_overload

    def load_or_miss(signature: Any, context: Any) -> Any:
        try:
            return load(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            cache.flush()  # saving reads the index too, so that is replaced by an empty one
            return None

    cache.load_overload = load_or_miss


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


class _Notice(event.Listener):
    """Says once that kernels are being compiled, and keeps the time apart from the solve's."""

    seconds = 0.0
    _depth, _start = 0, 0.0

    def on_start(self, happening: Any) -> None:
        # The functions that numba makes for a user's jitclass have no module.
        module = happening.data["dispatcher"].py_func.__module__ or ""
        ours = module.startswith("mpo.")
        if self._depth == 0 and ours:
            if not self.seconds:
                print("Compiling the solver kernels, once; they are cached.", file=sys.stderr)
            self._start = time.perf_counter()
        self._depth += bool(self._depth or ours)

    def on_end(self, happening: Any) -> None:
        if self._depth == 1:
            self.seconds += time.perf_counter() - self._start
        self._depth -= bool(self._depth)


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)


def clock() -> float:
    """Wall time in seconds, stopped while kernels compile."""
    return time.perf_counter() - _NOTICE.seconds
