"""Whole commands, as a user runs them."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import Row, best_time, duration, within
from mpo.experiment.examples import example
from mpo.experiment.reproduce.boyd2014 import EXAMPLES


def _seconds(*commands: list[object], repeats: int = 1) -> float:
    """Of some commands in turn, in an empty folder."""

    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            for command in commands:
                line = [sys.executable, "-m", "mpo", *map(str, command)]
                subprocess.run(line, cwd=folder, check=True, capture_output=True)

    return best_time(work, repeats)


def rows() -> Iterator[Row]:
    config = example("boyd2014/long-only")
    yield within("`mpo --help`", _seconds(["--help"], repeats=5), 0.5)
    yield within("`mpo bound`, the whole process", _seconds(["bound", config], repeats=5), 2)
    yield within("`mpo reproduce boyd2014`", _seconds(["reproduce", "boyd2014"]), 60)
    for policy, paths, target in (("adp", 512, 0.9), ("mpc", 5000, 1.7)):
        command = ["simulate", config, "--policy", policy, "--paths", paths, "--jobs"]
        one, two = (_seconds([*command, jobs], repeats=2) for jobs in (1, 2))
        what, peer = f"Two workers, {paths:,} {policy.upper()} paths", f"one worker {duration(one)}"
        yield Row(what, duration(two), peer, f"{one / two:.2f}×", f"{target}×", one / two >= target)
    commands = [
        ["simulate", example(f"boyd2014/{name}"), "--policy", policy, "--paths", paths]
        for name in EXAMPLES
        for policy, paths in (("adp", 50_000), ("mpc", 5000))
    ]
    yield within("Table 7.1 at the paper's path counts, two cores", _seconds(*commands), 360)
