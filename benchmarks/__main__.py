"""Prints the table of docs/performance.md. Name modules to run only those."""

import importlib
import sys

from threadpoolctl import threadpool_limits

MODULES = ("steps", "control", "target", "recourse", "scale", "backtest", "whole")

print("| Measurement | mpo | Peer | Result | Target | Met |", "|---" * 6 + "|", sep="\n")
for name in sys.argv[1:] or MODULES:
    module = importlib.import_module(f"benchmarks.{name}")
    with threadpool_limits(1):
        for row in module.rows():
            cells = row.what, row.ours, row.peer, row.result, row.target, "yes" if row.met else "no"
            print(f"| {' | '.join(cells)} |", flush=True)
