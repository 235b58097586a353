"""The control-Lyapunov policy and its no-trade cone (Skaf and Boyd 2009, section 4.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array
from mpo.model.objectives.target_wealth import financing
from mpo.model.term import Limit
from mpo.policies.financed import FrictionlessGuide
from mpo.solvers.target.recursion import TradeObjective


@dataclass(frozen=True, eq=False)
class NoTradeCone:
    """The holdings x with max d / (1 + buy) <= min d / (1 - sell), where d = pull - Hx.

    With no shorting, an asset that is not held cannot be sold, and is left out of the minimum.
    """

    aim: TradeObjective
    buy: Array
    sell: Array
    long_only: bool

    def _worth(self, holdings: Array) -> tuple[Array, Array]:
        """What a dollar spent on each asset gains, and what a dollar raised from it loses."""
        gain = self.aim.pull - self.aim.curvature.apply(holdings)
        return gain / (1 + self.buy), gain / (1 - self.sell)

    def contains(self, holdings: Array) -> Array:
        """For one portfolio, or for each row of a batch."""
        gained, lost = self._worth(holdings)
        lost = np.where(self.long_only & (holdings == 0), np.inf, lost)
        allowed = ~(self.long_only & (holdings < 0)).any(axis=-1)
        return allowed & (gained.max(axis=-1) <= lost.min(axis=-1))

    def bands(self, holdings: Array) -> tuple[Array, Array]:
        """Each asset's range within the cone, the others staying as they are. NaN if empty."""
        gained, lost = self._worth(holdings)
        edges, room = np.empty((2, len(holdings))), lost - gained[:, None]
        for asset, column in enumerate(self.aim.curvature.array()):
            held = ~(self.long_only & (holdings == 0)) | (np.arange(len(holdings)) == asset)
            # A pair, one bought and one sold, stays untraded while rate × move <= room.
            rate = (column / (1 - self.sell) - (column / (1 + self.buy))[:, None])[:, held]
            free = room[:, held]
            moves = free / np.where(rate == 0, np.nan, rate)
            lower = holdings[asset] + moves[rate < 0].max(initial=-np.inf)
            upper = holdings[asset] + moves[rate > 0].min(initial=np.inf)
            lower = max(lower, 0.0) if self.long_only else lower
            empty = lower > upper or (free[rate == 0] < 0).any()
            edges[:, asset] = np.nan if empty else (lower, upper)
        if self.contains(holdings):
            return np.fmin(edges[0], holdings), np.fmax(edges[1], holdings)
        return edges[0], edges[1]


class ControlLyapunov(FrictionlessGuide):
    """ADP with the value functions of the same problem without fees or limits."""

    key = "control_lyapunov"

    def with_frictions(self, period: int, holdings: Array) -> tuple[Array, Array]:
        return self.trader.best(period, self.rules[period].aim, holdings)

    def cone(self, period: int) -> NoTradeCone | None:
        """None unless the fees are linear, no shorting is the only limit, and no cash flows."""
        problem = self.problem
        limit = financing(problem)
        rates = problem.rates(limit.convex_fees, period)
        if rates is None or not rates.is_proportional or not (rates.buy + rates.sell).any():
            return None
        limits = [term for term in problem.listed.values() if isinstance(term, Limit)]
        stage = problem.stage_of(limits, period)
        box = stage.kinked_on(stage.variables.post_trade)
        long_only = stage.pieces == (box,) and not (box.lower.any() or np.isfinite(box.upper).any())
        long_only &= stage.equality is None and not (stage.budgets or stage.slow)
        if (limits and not long_only) or limit.deposits[period] or self.trader.is_heuristic:
            return None
        return NoTradeCone(self.rules[period].aim, rates.buy, rates.sell, bool(long_only))
