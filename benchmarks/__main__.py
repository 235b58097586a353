"""Prints the rows of docs/performance.md."""

import argparse
import importlib
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator

from threadpoolctl import threadpool_limits

from benchmarks.harness import QUICK, Row

MODULES = (
    "steps",
    "backtest",
    "whole",
    "account",
    "signals",
    "control",
    "target",
    "recourse",
    "orders",
    "scale",
)


def catalogue() -> dict:
    """Every benchmark by its name: `module.part` if the module has PARTS, and else `module`."""
    found = {}
    for name in MODULES:
        module = importlib.import_module(f"benchmarks.{name}")
        if hasattr(module, "PARTS"):
            found |= {f"{name}.{part}": rows for part, rows in module.PARTS.items()}
        else:
            found[name] = module.rows
    return found


def measure(name: str, rows: Callable[[], Iterator[Row]]) -> bool:
    """Print a benchmark's rows. One that fails returns False, so that the others still run."""
    began = time.perf_counter()
    try:
        with threadpool_limits(1):
            for row in rows():
                print(f"| {row.what} | {row.ours} | {row.peer} | {row.result} |", flush=True)
    except Exception:
        traceback.print_exc()
        return False
    print(f"({name} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)
    return True


def main() -> None:
    known = catalogue()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"a module, or any of: {', '.join(known)}. By default, all"
    )
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes, only to check that the benchmarks work"
    )
    arguments = parser.parse_args()
    if arguments.quick:
        os.environ[QUICK] = "1"
    chosen = []
    for name in arguments.names or MODULES:
        matches = [each for each in known if name in (each, each.split(".")[0])]
        if not matches:
            parser.error(f"there is no benchmark '{name}'. Choose from {', '.join(known)}")
        chosen += matches
    print("| Measurement | mpo | For comparison | Result |", "|---|---|---|---|", sep="\n")
    failed = [name for name in chosen if not measure(name, known[name])]
    if failed:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
