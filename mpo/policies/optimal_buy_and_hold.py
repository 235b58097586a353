"""The best single trade for a target wealth (Skaf and Boyd 2009, section 5.2)."""

from __future__ import annotations

import numpy as np

from mpo.bounds.base import Bounds, require_independent
from mpo.model.matrix import Array
from mpo.model.objectives.target_wealth import objective_of
from mpo.policies.base import Policy
from mpo.policies.financed import FinancedPolicy
from mpo.solvers.target.recursion import holding_objective


class OptimalBuyAndHold(FinancedPolicy):
    """Make the first trade that is best if no other follows; then trade only as limits demand.

    Later deposits and withdrawals go through the least risky asset.
    """

    key = "optimal_buy_and_hold"
    meets_limits = True

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        require_independent(self.problem)
        self._account = int(self.problem.returns.covariance_at(0).diag().argmin())
        if not self.problem.elapsed:
            self._aim, self._constant = holding_objective(self.problem, self._account)

    def trade(self, period: int, holdings: Array) -> Array:
        if period == 0 and not self.problem.elapsed:
            starts, which = np.unique(holdings, axis=0, return_inverse=True)
            return self.trader.best(0, self._aim, starts, self.tally)[which.ravel()]
        trades = np.zeros_like(holdings)
        trades[:, self._account] = objective_of(self.problem).deposit(period)
        return self.project(period, holdings, trades)

    def planned_cost(self) -> float:
        """The expected cost from the initial holdings, if no later trade meets a fee or a limit."""
        start, aim = self.problem.initial[None], self._aim
        trades = self.trade(0, start)[0]
        held = start[0] + trades
        curved = aim.curvature.form(held) + aim.penalty * trades @ trades
        return float(curved - 2 * aim.pull @ held + self._constant)
