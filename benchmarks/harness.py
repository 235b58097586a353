"""What the benchmarks share: rows, their formats, and ways to time work.

A benchmark is a function that yields rows. A module has one, `rows`, or names several in `PARTS`.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import yaml

QUICK = "MPO_BENCH_QUICK"  # the environment variable behind --quick
POLL = 0.2  # seconds between readings of a command's memory


@dataclass(frozen=True)
class Row:
    what: str
    ours: str
    peer: str = ""
    result: str = ""


def size(full: int, quick: int) -> int:
    """The size to measure at, or a tiny one under --quick."""
    return quick if os.environ.get(QUICK) else full


def duration(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds:.0f} s"
    for unit, length in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def times(factor: float) -> str:
    return f"{factor:,.0f}×" if factor >= 9.95 else f"{factor:#.2g}×"


def timed(what: str, seconds: float) -> Row:
    return Row(what, duration(seconds))


def ratio(what: str, ours: float, peer: str, theirs: float) -> Row:
    """Two times in seconds, and how many times faster ours is."""
    return Row(what, duration(ours), f"{peer} {duration(theirs)}", times(theirs / ours))


def rms(errors) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs, in seconds."""
    found = []
    for _ in range(size(repeats, 1)):
        began = time.perf_counter()
        work()
        found.append(time.perf_counter() - began)
    return min(found)


@dataclass(frozen=True)
class Finished:
    """A command that has run."""

    seconds: float
    memory: float  # the peak, in GB, of the resident memory of the process and its workers
    output: str
    has_compiled: bool

    @property
    def json(self) -> dict:
        return json.loads(self.output)


def _resident(process: psutil.Process) -> int:
    total = 0
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            total += each.memory_info().rss
    return total


def launch(*arguments: object, environment: Mapping[str, str] | None = None) -> Finished:
    """Run `mpo` once, in a new process and an empty folder. A mapping stands for a config file."""
    with tempfile.TemporaryDirectory() as scratch:
        line = [sys.executable, "-m", "mpo"]
        for argument in arguments:
            if isinstance(argument, Mapping):
                plain = json.loads(json.dumps(argument, default=np.ndarray.tolist))
                Path(scratch, "config.yaml").write_text(yaml.safe_dump(plain))
                argument = "config.yaml"
            line.append(str(argument))
        peak = 0
        began = time.perf_counter()
        process = psutil.Popen(
            line,
            cwd=scratch,
            env={**os.environ, **(environment or {})},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        while True:
            try:
                output, errors = process.communicate(timeout=POLL)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, _resident(process))
        seconds = time.perf_counter() - began
    if process.returncode:
        raise RuntimeError(f"{' '.join(line)} failed:\n{errors}")
    return Finished(seconds, peak / 1e9, output, "Compiling" in errors)


def command(*arguments: object) -> Finished:
    """Run `mpo` with its kernels cached: a run that had to compile them is repeated."""
    finished = launch(*arguments)
    return launch(*arguments) if finished.has_compiled else finished


def certified_gap(run: dict, policy: str) -> str:
    """From a run's JSON: a policy's gap to the best bound, as a share of that bound's profit."""
    entry = run["policies"][policy]
    gap = entry["best_gap"]
    if gap is None:
        return "not certified"
    most_profit = run["measure"]["offset"] - entry["cost"] + gap["gap"]
    return f"{gap['gap'] / most_profit:.2%} ± {gap['stderr'] / most_profit:.2%}"
