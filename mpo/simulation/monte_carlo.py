"""Blocks of paths: run the missing ones, keep them, and add them up in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpo.model.matrix import Array
from mpo.simulation.recording import Block
from mpo.simulation.workers import Workers


class Job(Protocol):
    @property
    def block(self) -> int: ...

    def __call__(self, start: int, stop: int) -> Block: ...


class Checkpoints(Protocol):
    def load(self, start: int, stop: int) -> Block | None: ...

    def save(self, start: int, stop: int, block: Block) -> None: ...


@dataclass(frozen=True, eq=False)
class Totals:
    paths: dict[str, Array]
    sums: dict[str, Array]
    samples: dict[str, Array]
    trajectories: dict[str, Array]


class _Adder:
    """Adds blocks in the order of their paths, so that no sum depends on which worker was first."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
        self._sums: dict[str, Array] = {}
        self._waiting: dict[int, tuple[int, Block]] = {}
        self._next = 0

    def add(self, start: int, stop: int, block: Block) -> None:
        self._waiting[start] = stop, block
        while self._next in self._waiting:
            self._next, block = self._waiting.pop(self._next)
            for key, values in block.items():
                kind, name = key.split("/", 1)
                if kind == "sum":
                    self._sums[name] = self._sums.get(name, 0) + values
                elif len(values):
                    self._rows[kind][name].append(values)

    def totals(self) -> Totals:
        path, sample, trajectory = (
            {name: np.concatenate(parts) for name, parts in self._rows[kind].items()}
            for kind in ("path", "sample", "trajectory")
        )
        return Totals(path, self._sums, sample, trajectory)


def run_paths(
    job: Job,
    paths: int,
    workers: Workers,
    checkpoints: Checkpoints | None = None,
    advance: Callable[[int], None] = lambda paths: None,
) -> Totals:
    adder, missing = _Adder(), []
    for start in range(0, paths, job.block):
        stop = min(start + job.block, paths)
        if block := checkpoints and checkpoints.load(start, stop):
            adder.add(start, stop, block)
            advance(stop - start)
        else:
            missing.append((start, stop))
    for (start, stop), block in workers.map(job, missing):
        if checkpoints:
            checkpoints.save(start, stop, block)
        adder.add(start, stop, block)
        advance(stop - start)
    return adder.totals()
