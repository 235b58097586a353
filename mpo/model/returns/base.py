"""The return-model interface: moments by period, and a sampler that has exactly those moments."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Configurable, Schedule


class Gaussian(NamedTuple):
    """Gross returns, or their logarithms, that are centres + (standard normals) roots."""

    centres: Schedule
    roots: Schedule
    is_log: bool


class ReturnModel(Configurable):
    """Gross returns, so 1.01 is a gain of 1%. Period t's return applies to its post-trade state."""

    registry: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        """A model with a `draw` of its own does not inherit the form of its parent's."""
        super().__init_subclass__()
        if "draw" in vars(cls) and "gaussian" not in vars(cls):
            cls.gaussian = ReturnModel.gaussian  # type: ignore[method-assign]

    @property
    def independent(self) -> bool:
        """Whether returns of different periods are independent, as the Bellman bound needs."""
        return True

    def mean_at(self, period: int) -> Array:
        raise NotImplementedError

    def covariance_at(self, period: int) -> Matrix:
        raise NotImplementedError

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        """One row of returns for each entry of `periods`. A path asks for 0, 1, ..., T-1."""
        raise NotImplementedError

    def gaussian(self) -> Gaussian | None:
        """What `draw` does, if it has this form. The compiled loop then does that itself."""
        return None

    def notes(self) -> list[str]:
        """What the user should be told about the distribution."""
        return []

    @cached_property
    def _scenarios(self) -> dict[tuple[int, int, int], Array]:
        return {}

    def scenarios(self, period: int, count: int, seed: int) -> Array:
        """A fixed set of draws of one period's return."""
        key = (min(period, self.periods() - 1), count, seed)
        if key not in self._scenarios:
            self._scenarios[key] = self.draw(np.random.default_rng(seed), np.full(count, key[0]))
        return self._scenarios[key]


def at(schedule: Schedule, periods: Array) -> Array:
    """A schedule's vectors at some periods, ready to broadcast against one row a period."""
    if len(schedule.items) == 1 or not len(periods):
        return schedule[0]
    return np.array([schedule[period] for period in periods])


def correlated(generator: np.random.Generator, roots: Schedule, periods: Array) -> Array:
    """Centred normal rows whose covariances are R'R, for each period's root R."""
    normal = generator.standard_normal((len(periods), max(map(len, roots.items))))
    if len(roots.items) == 1:
        return normal @ roots[0]
    rows = [row[: len(roots[t])] @ roots[t] for row, t in zip(normal, periods, strict=True)]
    return np.reshape(rows, (len(periods), roots[0].shape[1]))
