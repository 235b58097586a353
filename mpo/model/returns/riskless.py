"""Any return model with one riskless asset added."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Schedule
from mpo.model.returns.base import ReturnModel, at


class WithRiskless(ReturnModel):
    risky: ReturnModel
    rate: Schedule
    position: int

    @property
    def independent(self) -> bool:
        return self.risky.independent

    def mean_at(self, period: int) -> Array:
        return np.insert(self.risky.mean_at(period), self.position, 1 + self.rate[period])

    def covariance_at(self, period: int) -> Matrix:
        def padded(part: Array | None, *axes: int) -> Array | None:
            for axis in axes:
                part = None if part is None else np.insert(part, self.position, 0.0, axis=axis)
            return part

        risky = self.risky.covariance_at(period)
        size = risky.shape[0] + 1
        parts = padded(risky.diagonal, 0), padded(risky.dense, 0, 1), padded(risky.factor, 1)
        return Matrix((size, size), *parts)

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        risky = self.risky.draw(generator, periods)
        return np.insert(risky, self.position, 1 + at(self.rate, periods), axis=1)

    def notes(self) -> list[str]:
        return self.risky.notes()
