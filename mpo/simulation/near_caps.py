"""Better costates for holdings that are close to a cap.

A policy values a dollar just under a cap at the cost of buying it, and one just over at the cost of
selling it. In truth drift soon forces the sale of either, so the value falls smoothly to that cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mpo.model.matrix import Array
from mpo.model.pieces import ShareLimit
from mpo.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Caps:
    """One period's caps on long and on short positions, as sizes, with a row for each side."""

    dollars: Array
    shares: Array
    exit_costs: Array  # of a dollar that is forced out
    volatility: Array

    @staticmethod
    def of(problem: Problem, period: int) -> Caps | None:
        """None if no position has a cap, or if nothing is lost by meeting one."""
        stage = problem.stage(period)
        held = stage.kinked_on(stage.variables.post_trade)
        dollars = np.array([held.upper, -held.lower])
        shares = np.full_like(dollars, np.inf)
        for piece in stage.pieces:
            if isinstance(piece, ShareLimit) and piece.source is stage.variables.post_trade:
                shares = np.array([piece.most, -piece.least])
        dollars[dollars <= 0] = np.inf
        shares[shares <= 0] = np.inf
        rates = problem.rates(problem.ledger.fees.values(), period)
        if rates is None or np.isinf([dollars, shares]).all():
            return None
        volatility = np.sqrt(problem.returns.covariance_at(period).diag())
        return Caps(dollars, shares, np.array([rates.sell, rates.buy]), volatility + 1e-12)

    def smoothed(self, marginal: Array, holdings: Array, value: Array, width: float) -> Array:
        """Marginal trading costs, with a row for each path. `width` is in standard deviations."""
        value = np.maximum(np.abs(value), 1e-300)[:, None]
        for side, sign in enumerate((1.0, -1.0)):
            if np.isinf(self.dollars[side]).all() and np.isinf(self.shares[side]).all():
                continue
            cap = np.minimum(self.dollars[side], self.shares[side] * value)
            distance = (sign * holdings / cap - 1) / (width * self.volatility)
            is_near = (distance > -4) & (sign * holdings > 0)
            chance = np.zeros_like(distance)
            chance[is_near] = np.minimum(1.3 * ndtr(distance[is_near]), 1.0)
            marginal = marginal - sign * chance * np.maximum(
                sign * marginal + self.exit_costs[side], 0
            )
        return marginal
