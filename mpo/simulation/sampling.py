"""The random inputs of a path, which depend on the seed and the path's number alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array
from mpo.model.paths import Paths
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel


@dataclass(frozen=True, eq=False)
class Sampler:
    problem: Problem
    returns: ReturnModel  # the model that is simulated, which the problem may not believe
    seed: int
    periods: int  # the number of returns on a path

    def generators(self, numbers: Iterable[int]) -> list[np.random.Generator]:
        return [np.random.Generator(np.random.PCG64([self.seed, int(path)])) for path in numbers]

    def paths(self, numbers: Iterable[int]) -> Paths:
        return Paths.draw(self.problem, self.generators(numbers), self.periods, self.returns)

    def draw(self, start: int, stop: int) -> Paths:
        """The paths with the numbers from `start` to `stop`."""
        return self.paths(range(start, stop))

    def fitting(self, paths: int) -> int:
        """That many paths at once, or fewer where their returns would take over 200 MB."""
        entries = len(self.problem.assets) + len(self.problem.signals or ())
        room = 25_000_000 // (max(self.periods, 1) * entries)
        return min(paths, max(16, 2 ** (max(room, 1).bit_length() - 1)))

    @property
    def matches_model(self) -> bool:
        """Whether the simulated returns have the moments that the bound was proven for."""
        believed, simulated = self.problem.returns, self.returns
        if simulated is believed:
            return True
        if self.problem.signals is not None:  # their bound is for one distribution
            return False

        def same(first: Array, second: Array) -> bool:
            return bool(np.abs(first - second).max() <= 1e-12 * np.abs(first).max())

        return (
            simulated.independent
            and believed.independent
            and all(
                same(believed.mean_at(t), simulated.mean_at(t))
                and same(believed.covariance_at(t).array(), simulated.covariance_at(t).array())
                for t in range(max(believed.periods(), simulated.periods()))
            )
        )
