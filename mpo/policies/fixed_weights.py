"""Rebalancing to fixed weights."""

from __future__ import annotations

from typing import Annotated, ClassVar

import numpy as np

from mpo.bounds.base import Bounds
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.parameters import Schedule, Shape
from mpo.policies.base import Policy


class FixedWeights(Policy):
    """Hold `weights` of the portfolio's value, equal by default.

    A portfolio that starts empty first invests `capital`, by default the config's.
    """

    key = "fixed_weights"
    objectives: ClassVar[tuple[str, ...] | None] = ("revenue",)
    weights: Annotated[Schedule, Shape(("asset",), missing=0.0)] | None = None
    capital: float | None = None

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        self._stake = self.capital or self.problem.capital or 0.0
        if not self._stake and not self.problem.initial.any():
            raise InputError(
                f"the policy '{self.key}' has nothing to invest",
                remedy="Set `capital`, or start from `initial` holdings.",
            )
        if (
            self.weights
            and not all(np.isclose(item.sum(), 1, atol=1e-3) for item in self.weights.items)
            and not self.problem.elapsed
        ):
            raise InputError(
                f"the weights of the policy '{self.key}' do not add up to 1",
                remedy="Give fractions of the portfolio's value.",
            )

    def trade(self, period: int, holdings: Array) -> Array:
        weights = np.ones(holdings.shape[1]) if self.weights is None else self.weights[period]
        value = holdings.sum(axis=1, keepdims=True)
        value = np.where(holdings.any(axis=1, keepdims=True) | (period > 0), value, self._stake)
        return np.asarray(value * weights / (weights.sum() or 1.0) - holdings)
