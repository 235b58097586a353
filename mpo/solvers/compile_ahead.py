"""Compiling the slowest kernels on a spare core, while the first run compiles the others.

Run as a module, it compiles the splitting loop for blocks of paths, in both precisions.
"""

from __future__ import annotations

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from mpo.model.dynamics import Portfolio
from mpo.model.form import Form
from mpo.model.matrix import Matrix
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.kernels.notice import NOTICE
from mpo.solvers.splitting import Splitting, Tolerance


@contextlib.contextmanager
def compiling_ahead(has_spare_core: bool) -> Iterator[None]:
    """Start the other process if this one finds that it has to compile. It ends with the block."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        quiet = subprocess.DEVNULL
        line = [sys.executable, "-P", "-m", __name__]
        with contextlib.suppress(OSError):  # this process then compiles them itself
            started.append(subprocess.Popen(line, stdin=quiet, stdout=quiet, stderr=quiet))

    before = NOTICE.on_first
    NOTICE.on_first = start if has_spare_core else before
    try:
        yield
    finally:
        NOTICE.on_first = before
        for process in started:
            process.kill()
            process.wait()


def _compile_block_loops() -> None:
    portfolio = Portfolio(size=1)
    form = Form(0, portfolio.variables(0))
    form.box(form.post_trade, 0.0, 1.0)
    stage = form.stage(portfolio.transition(0, np.ones(1), Matrix((1, 1)), 1.0))
    splitting = Splitting([stage], np.ones(1))
    for single in (True, False):
        iterates = splitting.iterates(WIDTH, single=single)
        splitting.solve(np.zeros((WIDTH, 1)), iterates, Tolerance(0, 0, 0, 0), 1)


if __name__ == "__main__":
    _compile_block_loops()
