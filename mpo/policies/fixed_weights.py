"""Rebalancing to fixed weights."""

from __future__ import annotations

from typing import Annotated, ClassVar

import numpy as np

from mpo.bounds.base import Bounds
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.objectives.target_wealth import TargetWealth
from mpo.model.parameters import Schedule, Shape
from mpo.policies.base import Policy
from mpo.solvers.target.trader import Trader

FEE_ROUNDS = 50


class FixedWeights(Policy):
    """Hold `weights` of the portfolio's value, equal by default.

    A portfolio that starts empty first invests `capital`, by default the config's. One that
    must finance itself invests its deposits instead, and keeps the weights after its fees.
    """

    key = "fixed_weights"
    objectives: ClassVar[tuple[str, ...] | None] = ("revenue", "target_wealth")
    weights: Annotated[Schedule, Shape(("asset",), missing=0.0)] | None = None
    capital: float | None = None

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        financed = isinstance(self.problem.objective, TargetWealth)
        self._trader = Trader(self.problem) if financed else None
        self._stake = 0.0 if financed else self.capital or self.problem.capital or 0.0
        if not (financed or self._stake or self.problem.initial.any()):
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
        value = holdings.sum(axis=1, keepdims=True)
        value = np.where(holdings.any(axis=1, keepdims=True) | (period > 0), value, self._stake)
        return self._financed(period, holdings, value * self._shares(period) - holdings)

    def _shares(self, period: int) -> Array:
        size = len(self.problem.assets)
        weights = np.ones(size) if self.weights is None else self.weights[period]
        return weights / (weights.sum() or 1.0)

    def _financed(self, period: int, holdings: Array, trades: Array) -> Array:
        """The trades, with the period's deposit less its fees spread over the weights."""
        problem, shares, flow = self.problem, self._shares(period), np.zeros((len(holdings), 1))
        for _ in range(FEE_ROUNDS):
            step = problem.step(period, holdings, trades + flow * shares)
            before, flow = flow, np.reshape(problem.objective.inflow(problem, step), (-1, 1))
            if (flow == before).all():
                break
        return step.trades

    def project(self, period: int, holdings: Array, trades: Array) -> Array:
        if self._trader is None:
            return super().project(period, holdings, trades)
        return self._trader.nearest(period, holdings, trades, self.tally)
