"""Telling the user that kernels are being compiled, and keeping that time out of others."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# By the last part of the name of a kernel's module.
TITLES = {
    "account": "an account's trades",
    "active_set": "self-financed trades",
    "coordinate": "one-period trades",
    "ldl": "the factorisation of large plans",
    "loop": "the solver of plans",
    "orders": "the search for orders",
    "riccati": "the factorisation of plans",
    "simulation": "the simulation",
    "tridiagonal": "the bound for signals",
}


class _Notice:
    def __init__(self) -> None:
        self.seconds = 0.0
        self.on_first: Callable[[], None] = lambda: None
        self._titles: list[str] = []

    @contextmanager
    def compiling(self, module: str) -> Iterator[None]:
        began = time.perf_counter()
        title = TITLES.get(module.rpartition(".")[2], module)
        if not self._titles:
            print("Compiling the solver kernels, once; they are cached.", file=sys.stderr)
            self.on_first()
        form = ", in another form" if title in self._titles else ""
        self._titles.append(title)
        print(f"  {self.seconds:3.0f} s  {title}{form}", file=sys.stderr, flush=True)
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - began


NOTICE = _Notice()


def clock() -> float:
    """Wall time in seconds, stopped while kernels compile."""
    return time.perf_counter() - NOTICE.seconds
