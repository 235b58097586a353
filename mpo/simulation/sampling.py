"""The random inputs of a path, which depend on the seed and the path's number alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel


@dataclass(frozen=True, eq=False)
class Sampler:
    problem: Problem
    returns: ReturnModel  # the model that is simulated, which the problem may not believe
    seed: int
    periods: int  # the number of returns on a path

    def draw(self, start: int, stop: int) -> tuple[Array, Array]:
        """The initial states, (paths, n), and the returns, (periods, paths, n)."""
        size, periods = len(self.problem.assets), np.arange(self.periods)
        initial, returns = (
            np.empty((stop - start, size)),
            np.empty((self.periods, stop - start, size)),
        )
        for row, path in enumerate(range(start, stop)):
            generator = np.random.Generator(np.random.PCG64([self.seed, path]))
            initial[row] = self.problem.draw_initial(generator)
            returns[:, row] = self.returns.draw(generator, periods)
        return initial, returns

    @property
    def matches_model(self) -> bool:
        """Whether the simulated returns have the moments that the bound was proven for."""
        believed, simulated = self.problem.returns, self.returns
        if simulated is believed:
            return True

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
