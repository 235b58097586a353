"""The best single trade for a target wealth (Skaf and Boyd 2009, section 5.2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.bounds.base import Bounds
from mpo.model.state import Decision, State
from mpo.policies.base import Policy
from mpo.policies.financed import FinancedPolicy
from mpo.solvers.target.recursion import holding_objective


class OptimalBuyAndHold(FinancedPolicy):
    """Make the first trade that is best if no other follows; then trade only as limits demand.

    Later deposits and withdrawals go through the least risky asset.
    """

    key = "optimal_buy_and_hold"

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self._account = int(self.problem.returns.covariance_at(0).diag().argmin())
        if not self.problem.elapsed:
            self._aim, self._constant = holding_objective(self.problem, self._account)

    def step(self, period: int, state: State, carry: Any) -> Decision:
        if period == 0 and not self.problem.elapsed:
            starts, which = np.unique(state.holdings, axis=0, return_inverse=True)
            trades, status = self.trader.best(0, self._aim, starts)
            return Decision(trades[which.ravel()], status=status[which.ravel()])
        trades = np.zeros_like(state.holdings)
        trades[:, self._account] = self.problem.financing.deposit(period)
        trades, status = self.trader.nearest(period, state.holdings, trades)
        return Decision(trades, status=status)

    def planned_cost(self) -> float:
        """The expected cost from the initial holdings, if no later trade meets a fee or a limit."""
        start, aim = self.problem.initial[None], self._aim
        trades = self.step(0, self.problem.state(), None).trades[0]
        held = start[0] + trades
        curved = aim.curvature.form(held) + aim.penalty * trades @ trades
        return float(curved - 2 * aim.pull @ held + self._constant)
