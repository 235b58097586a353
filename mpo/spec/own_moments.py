"""The user's own mean and risk model, stated beside price files in place of estimates."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from mpo.model.matrix import Array
from mpo.model.parameters import (
    Accrual,
    Configurable,
    Mean,
    ParameterError,
    PerTime,
    ReturnCovariance,
    Schedule,
    Shape,
    constant,
)
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.lognormal import Moments
from mpo.model.returns.normal import Factor
from mpo.spec.node import Node
from mpo.spec.reader import keys

_BY_FACTOR = Shape(("factor", "factor"), semidefinite=True, per_time=PerTime.ADDS)
_DEVIATIONS = Shape(("asset",), minimum=0, per_time=PerTime.DEVIATION)


class OwnMoments(Configurable):
    """Keys of `returns`. `specific_risk` is the square root of `specific_variance`."""

    mean: Mean | None = None
    covariance: ReturnCovariance | None = None
    loadings: Annotated[Schedule, Shape(("factor", "asset"))] | None = None
    factor_covariance: Annotated[Schedule, _BY_FACTOR] | None = None
    specific_variance: Accrual | None = None
    specific_risk: Annotated[Schedule, _DEVIATIONS] | None = None

    def __post_init__(self) -> None:
        specific = [each for each in (self.specific_variance, self.specific_risk) if each]
        if self.periods() > 1:
            raise ParameterError(
                "beside `prices`, moments change by date, and not `by_period`",
                "Give a dated table: {file: ...}.",
            )
        if self.mean is not None and (self.mean[0] <= -1).any():
            raise ParameterError("a mean return is -100% or less", "Give net fractions.")
        if self.loadings is None and not specific and self.factor_covariance is None:
            return
        if self.covariance is not None:
            raise ParameterError("both `covariance` and a factor model are given", "Keep one.")
        if self.loadings is None or len(specific) != 1:
            raise ParameterError(
                "a factor model needs `loadings`, and `specific_variance` or `specific_risk`",
                "Give the loadings, and one of the other two.",
            )

    @property
    def has_risk(self) -> bool:
        return self.covariance is not None or self.loadings is not None

    def means(self, forecast: Array) -> Array:
        """The forecasts, with the stated mean for any that is NaN."""
        if self.mean is None:
            return forecast
        return np.where(np.isnan(forecast), self.mean[0], forecast)

    def model(self, mean: Array) -> ReturnModel:
        """The stated risk model with this mean. One of factors stays in that form."""
        if self.covariance is not None:
            return Moments(mean=constant(mean), covariance=self.covariance)
        specific = self.specific_risk.map(np.square) if self.specific_risk else None
        specific = specific or self.specific_variance
        assert self.loadings is not None and specific is not None
        return Factor(
            mean=constant(mean),
            loadings=self.loadings,
            factor_covariance=self.factor_covariance,
            specific_variance=specific,
        )


def own_keys(fields: dict[str, Node]) -> list[str]:
    """The keys that state moments. A word under `mean` or `covariance` names an estimator."""

    def names_estimator(name: str) -> bool:
        value = fields[name].value
        return name in ("mean", "covariance") and isinstance(value, str) and value[:1].isalpha()

    return [name for name in fields if name in keys(OwnMoments) and not names_estimator(name)]
