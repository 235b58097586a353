"""What the benchmarks share. Each other module has `rows()`, which yields its measurements."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    what: str
    ours: str
    peer: str  # empty where the target is not a ratio
    result: str
    target: str
    met: bool


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def ratio(what: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    """Two times in seconds, and how many times faster ours should be."""
    times = theirs / ours
    shown = f"{times:,.0f}×" if times >= 10 else f"{times:.1f}×"
    return Row(
        what, duration(ours), f"{peer} {duration(theirs)}", shown, f"{target:g}×", times >= target
    )


def within(what: str, seconds: float, most: float) -> Row:
    return Row(what, duration(seconds), "", "", duration(most), seconds <= most)


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)
