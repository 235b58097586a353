"""The control-Lyapunov policy and its no-trade cone (Skaf and Boyd 2009, section 4.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array
from mpo.model.objectives.target_wealth import financing
from mpo.model.terms.position_limits import LongOnly
from mpo.model.terms.trading_costs import Spread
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
    """The allowed trade that would be best if there were no fees or limits after it."""

    key = "control_lyapunov"

    def with_frictions(self, period: int, holdings: Array) -> Array:
        return self.trader.best(period, self.rules[period].aim, holdings, self.tally)

    def cone(self, period: int) -> NoTradeCone | None:
        """None unless the fees are linear, `long_only` is the only limit, and no cash flows."""
        limit, terms = financing(self.problem), self.problem.listed.values()
        rates = limit.rates(period, len(self.problem.assets))
        plain = all(isinstance(term, Spread | LongOnly) for term in terms)
        if rates is None or not plain or not rates.any() or limit.deposits[period]:
            return None
        long_only = any(isinstance(term, LongOnly) for term in terms)
        return NoTradeCone(self.rules[period].aim, rates[0], rates[1], long_only)
