"""The time to build an affine policy on the instance of Boyd et al. (2014)."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, best_time, timed
from mpo.bounds.base import Bounds
from mpo.experiment.examples import example
from mpo.policies.affine import Affine
from mpo.spec.config import Config

EXAMPLES = ("unconstrained", "long-only", "leverage-limit", "sector-neutral")


def rows() -> Iterator[Row]:
    for name in EXAMPLES:
        bounds = Bounds(Config(example(f"boyd2014/{name}")).problem)
        seconds = best_time(partial(Affine(memory=1).bind, bounds), repeats=2)
        yield timed(f"Affine policy, {name} (n = 30, T = 99, memory 1)", seconds)
