"""Returns drawn with replacement from the rows of a history."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mpo.model.matrix import Array, Matrix
from mpo.model.returns.base import ReturnModel


class Bootstrap(ReturnModel):
    gross: Array  # a row a date

    @cached_property
    def _moments(self) -> tuple[Array, Matrix]:
        mean = self.gross.mean(axis=0)
        centred = self.gross - mean
        return mean, Matrix.of(centred.T @ centred / len(centred))

    def mean_at(self, period: int) -> Array:
        return self._moments[0]

    def covariance_at(self, period: int) -> Matrix:
        return self._moments[1]

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        return self.gross[generator.integers(len(self.gross), size=len(periods))]
