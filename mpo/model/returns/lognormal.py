"""Lognormal returns, given by their logarithm's moments or by their own."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated

import numpy as np

from mpo.model.matrix import Array, Matrix, is_semidefinite, square_root
from mpo.model.parameters import (
    ByPeriod,
    ParameterError,
    PerTime,
    ReturnCovariance,
    Schedule,
    Shape,
    combine,
)
from mpo.model.returns.base import Gaussian, ReturnModel, at, correlated
from mpo.model.returns.normal import Normal


class Lognormal(ReturnModel):
    """log r is normal with mean `log_mean` and covariance `log_covariance`."""

    key = "lognormal"
    log_mean: Annotated[Schedule, Shape(("asset",), per_time=PerTime.ADDS)]
    log_covariance: ReturnCovariance

    def __post_init__(self) -> None:
        if any(np.abs(item).max() > 20 for item in self.log_mean.items + self.log_covariance.items):
            raise ParameterError("a moment is above 20", "Give fractions: 0.01 is about 1%.")

    @cached_property
    def _moments(self) -> ByPeriod[tuple[Array, Matrix]]:
        def moments(log_mean: Array, log_covariance: Array) -> tuple[Array, Matrix]:
            mean = np.exp(log_mean + log_covariance.diagonal() / 2)
            return mean, Matrix.of(np.outer(mean, mean) * np.expm1(log_covariance))

        return combine(moments, self.log_mean, self.log_covariance)

    @cached_property
    def _roots(self) -> Schedule:
        return self.log_covariance.map(square_root)

    def mean_at(self, period: int) -> Array:
        return self._moments[period][0]

    def covariance_at(self, period: int) -> Matrix:
        return self._moments[period][1]

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        return np.exp(at(self.log_mean, periods) + correlated(generator, self._roots, periods))

    def gaussian(self) -> Gaussian | None:
        return Gaussian(self.log_mean, self._roots, is_log=True)


def relative_moments(model: ReturnModel) -> Schedule:
    """E[r r'] / (E[r] E[r]'), less one, by period."""
    return ByPeriod(
        tuple(
            model.covariance_at(t).array() / np.outer(model.mean_at(t), model.mean_at(t))
            for t in range(model.periods())
        )
    )


class Moments(Normal):
    """The lognormal with this net `mean` and `covariance`, or the normal where there is none."""

    key = "moments"

    @cached_property
    def _lognormal(self) -> Lognormal | None:
        relative = relative_moments(self)
        if any((item <= -1).any() for item in relative.items):
            return None
        logs = relative.map(np.log1p)
        if not all(is_semidefinite(item, 1e-13) for item in logs.items):
            return None
        means = combine(lambda mean, log: np.log1p(mean) - log.diagonal() / 2, self.mean, logs)
        return Lognormal(log_mean=means, log_covariance=logs)

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        if self._lognormal is None:
            return super().draw(generator, periods)
        return self._lognormal.draw(generator, periods)

    def gaussian(self) -> Gaussian | None:
        return super().gaussian() if self._lognormal is None else self._lognormal.gaussian()

    def notes(self) -> list[str]:
        if self._lognormal is None:
            return [
                "No lognormal has these moments, so returns are drawn from the normal that has."
            ]
        return []
