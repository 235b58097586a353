"""Whole commands, as a user runs them."""

import tempfile
from collections.abc import Iterator

from benchmarks.harness import Row, command, duration, launch, size, timed
from mpo.experiment.examples import example
from mpo.experiment.reproduce.boyd2014 import EXAMPLES

LONG_ONLY = example("boyd2014/long-only")


def _best(repeats: int, *arguments: object) -> float:
    return min(command(*arguments).seconds for _ in range(size(repeats, 1)))


def first() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = {"MPO_CACHE_DIR": cache}
        cold = launch("run", example("stocks"), environment=environment)
        warm = launch("run", example("stocks"), environment=environment)
    what = "The first `mpo run configs/stocks.yaml`, with compilation"
    yield Row(what, duration(cold.seconds), f"the second {duration(warm.seconds)}")


def start() -> Iterator[Row]:
    yield timed("`mpo --help`", _best(5, "--help"))
    yield timed("`mpo bound`, long-only", _best(3, "bound", LONG_ONLY))


def workers() -> Iterator[Row]:
    for policy, paths in (("adp", size(512, 8)), ("mpc", size(5000, 8))):
        line = ["simulate", LONG_ONLY, "--policy", policy, "--paths", paths, "--jobs"]
        one = _best(2, *line, 1)
        two = _best(2, *line, 2)
        what = f"Two workers, {paths:,} {policy.upper()} paths"
        yield Row(what, duration(two), f"one worker {duration(one)}", f"{one / two:.2f}×")


def paper() -> Iterator[Row]:
    yield timed("`mpo reproduce boyd2014`", command("reproduce", "boyd2014").seconds)
    seconds = 0.0
    for name in EXAMPLES:
        for policy, paths in (("adp", size(50_000, 8)), ("mpc", size(5000, 8))):
            config = example(f"boyd2014/{name}")
            seconds += command("simulate", config, "--policy", policy, "--paths", paths).seconds
    yield timed("Table 7.1 at the paper's path counts", seconds)


PARTS = {"first": first, "start": start, "workers": workers, "paper": paper}
