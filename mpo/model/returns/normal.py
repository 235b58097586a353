"""Normal returns, with a full covariance or a factor model, and the noise of a linear system."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated

import numpy as np

from mpo.model.matrix import Array, Matrix, square_root
from mpo.model.parameters import (
    Accrual,
    ByPeriod,
    Mean,
    ParameterError,
    ReturnCovariance,
    Schedule,
    Shape,
    combine,
)
from mpo.model.returns.base import Gaussian, ReturnModel, at, correlated


class _NetMean(ReturnModel):
    mean: Mean

    def __post_init__(self) -> None:
        if any((item <= -1).any() for item in self.mean.items):
            raise ParameterError(
                "a mean return is -100% or less", "Give net fractions: -0.01 is a loss of 1%."
            )

    def mean_at(self, period: int) -> Array:
        return 1 + self.mean[period]


class Normal(_NetMean):
    """Normal returns with net `mean` and `covariance`."""

    key = "normal"
    covariance: ReturnCovariance

    @cached_property
    def _roots(self) -> Schedule:
        return self.covariance.map(square_root)

    def covariance_at(self, period: int) -> Matrix:
        return Matrix.of(self.covariance[period])

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        return 1 + at(self.mean, periods) + correlated(generator, self._roots, periods)

    def gaussian(self) -> Gaussian | None:
        return Gaussian(self.mean.map(lambda mean: 1 + mean), self._roots, is_log=False)


class Factor(_NetMean):
    """Normal returns with covariance F'(factor_covariance)F + diag(specific_variance)."""

    key = "factor"
    loadings: Annotated[Schedule, Shape(("factor", "asset"))]
    specific_variance: Accrual
    factor_covariance: (
        Annotated[Schedule, Shape(("factor", "factor"), semidefinite=True)] | None
    ) = None

    @cached_property
    def _roots(self) -> Schedule:
        if self.factor_covariance is None:
            return self.loadings
        return combine(lambda c, f: square_root(c) @ f, self.factor_covariance, self.loadings)

    def covariance_at(self, period: int) -> Matrix:
        specific = self.specific_variance[period]
        return Matrix((len(specific), len(specific)), specific, None, self._roots[period])

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        common = correlated(generator, self._roots, periods)
        own = generator.standard_normal(common.shape) * np.sqrt(at(self.specific_variance, periods))
        return 1 + at(self.mean, periods) + common + own


class Noise(ReturnModel):
    """The centred normal disturbance of a linear system, which takes the place of returns."""

    size: int
    covariance: Schedule | None

    @cached_property
    def _roots(self) -> Schedule:
        if self.covariance is None:
            return ByPeriod((np.zeros((0, self.size)),))
        return self.covariance.map(square_root)

    def mean_at(self, period: int) -> Array:
        return np.zeros(self.size)

    def covariance_at(self, period: int) -> Matrix:
        if self.covariance is None:
            return Matrix((self.size, self.size))
        return Matrix.of(self.covariance[period])

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        return correlated(generator, self._roots, periods)
