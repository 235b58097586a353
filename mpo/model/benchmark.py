"""The portfolio that an account is measured against."""

from __future__ import annotations

from typing import Annotated

from mpo.model.matrix import Array
from mpo.model.parameters import Configurable, Schedule, Shape


class Benchmark(Configurable):
    """Its return is weights'r, with what the weights leave in cash, plus a residual.

    Only an index that the assets do not replicate has a residual, which is independent of them.
    """

    name: str
    weights: Annotated[Schedule, Shape(("asset",), missing=0.0)]
    residual_mean: float = 0.0
    residual_variance: float = 0.0
    is_index: bool = False  # then the weights are only those that track it best

    def net_return(self, period: int, net_returns: Array, cash_rate: float) -> Array:
        """Without the residual's noise, for each row of the assets' net returns."""
        weights = self.weights[period]
        rest = self.residual_mean if self.is_index else (1 - weights.sum()) * cash_rate
        return net_returns @ weights + rest
