"""The folder of compiled kernels, which several processes may fill at once."""

from __future__ import annotations

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

from mpo.solvers.kernels.notice import NOTICE

PATIENCE = 120  # seconds to wait for another process's compilation, before doing it too


def _sources(path: Path) -> set[Path]:
    """A kernel's file, and the files beside it that it draws on."""
    names = re.findall(r"^from mpo\.solvers\.kernels\.(\w+) ", path.read_text("utf-8"), re.M)
    return {path}.union(*(_sources(path.with_name(f"{name}.py")) for name in names))


def cache_folder(path: Path) -> str | None:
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


@contextmanager
def _locked(folder: str, what: object) -> Iterator[None]:
    """Keep other processes out, as far as the file system allows."""
    from filelock import FileLock

    name = hashlib.sha256(repr(what).encode()).hexdigest()[:16]
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a timeout is an OSError
            stack.enter_context(FileLock(Path(folder, f"{name}.lock"), timeout=PATIENCE))
        yield


def guard(dispatcher: Any, folder: str, is_quick: bool) -> None:
    """Compile a kernel again if its files are damaged, and wait if another process is compiling it.

    Before it reads its cache, numba spends 0.4 s importing all that it could compile, which these
    kernels do not need. `is_quick` skips that.
    """
    cache, compile_or_load, function = dispatcher._cache, dispatcher.compile, dispatcher.py_func
    load = cache._load_overload if is_quick else cache.load_overload
    save, claims = cache.save_overload, ExitStack()

    def load_or_miss(signature: Any, context: Any) -> Any:
        try:
            return load(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            cache.flush()  # saving reads the index too, so that is replaced by an empty one
            return None

    def load_or_claim(signature: Any, context: Any) -> Any:
        if (found := load_or_miss(signature, context)) is not None:
            return found
        claims.enter_context(NOTICE.compiling(function.__module__))
        claims.enter_context(_locked(folder, (function.__name__, signature)))
        return load_or_miss(signature, context)

    def save_alone(signature: Any, result: Any) -> None:
        with _locked(folder, function.__name__):  # all its forms share one index
            save(signature, result)

    def compile_claimed(signature: Any) -> Any:
        with claims:
            return compile_or_load(signature)

    cache.load_overload, cache.save_overload = load_or_claim, save_alone
    dispatcher.compile = compile_claimed
