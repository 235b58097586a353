"""The self-financing trade that is best for a quadratic outlook, for a batch of paths."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.target_wealth import financing, objective_of
from mpo.model.problem import Problem
from mpo.solvers.kernels.active_set import SOLVED, STALLED
from mpo.solvers.target.interior import Interior
from mpo.solvers.target.polyhedral import MOST_ASSETS, Polyhedral
from mpo.solvers.target.recursion import Outlook

SLACK = 1e-12  # of the portfolio's size: a smaller excess is rounding
HEURISTIC = (
    "Fixed fees are handled by a heuristic, which drops small trades one by one. "
    "They are paid in full, but a better set of trades may exist."
)


def dollar_size(problem: Problem) -> float:
    """The size of the portfolio, in dollars."""
    objective = objective_of(problem)
    flows = max(abs(objective.deposit(t)) for t in range(problem.horizon))
    return max(objective.target, float(np.abs(problem.initial).sum()), flows) or 1.0


class Trader:
    """A path with no feasible trade gets one that breaks the limits as little as it can."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._unit = problem, dollar_size(problem)
        self._identity = Matrix.of(np.ones(len(problem.assets)))
        self._polyhedral: dict[int, Polyhedral | None] = {}
        self._interior: dict[tuple[int, Matrix], Interior] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_interior": {}}

    def _fast(self, period: int) -> Polyhedral | None:
        if period not in self._polyhedral:
            self._polyhedral[period] = Polyhedral.of(self.problem, period)
        return self._polyhedral[period]

    @property
    def is_heuristic(self) -> bool:
        limit = financing(self.problem)
        return any(limit.fixed(t, len(self.problem.assets)).any() for t in range(limit.periods()))

    @property
    def solver(self) -> str:
        name = "active set"
        if len(self.problem.assets) > MOST_ASSETS:
            name = f"cvxpy with Clarabel, as there are over {MOST_ASSETS} assets"
        elif self._fast(0) is None:
            name = "cvxpy with Clarabel, as a fee or a limit is not piecewise linear"
        return f"{name}, with a heuristic for fixed fees" if self.is_heuristic else name

    def nearest(self, period: int, holdings: Array, trades: Array, tally: Counter[str]) -> Array:
        """The self-financing trades within the limits that are nearest to these."""
        step = self.problem.step(period, holdings, trades)
        excess = np.max([limit.excess(step) for limit in self.problem.limits.values()], axis=0)
        moved = excess > SLACK * (np.abs(holdings) + np.abs(trades)).sum(axis=1)
        tally["projected"] += int(moved.sum())
        if moved.any():
            trades, outlook = trades.copy(), Outlook(self._identity, step.post_trade[moved])
            trades[moved] = self.best(period, outlook, holdings[moved], tally)
        return trades

    def best(self, period: int, outlook: Outlook, holdings: Array, tally: Counter[str]) -> Array:
        limit = financing(self.problem)
        cash = np.full(len(holdings), limit.deposits[period])
        pull = outlook.pull + outlook.penalty * holdings
        fixed = limit.fixed(period, holdings.shape[1])
        if fixed.any():
            trades, status = self._prune(period, outlook, pull, holdings, cash, fixed)
        else:
            trades, status = self._convex(period, outlook, pull, holdings, cash, None)
        tally["unconverged"] += int(np.count_nonzero(status == STALLED))
        return trades

    def _convex(
        self,
        period: int,
        outlook: Outlook,
        pull: Array,
        holdings: Array,
        cash: Array,
        frozen: Array | None,
    ) -> tuple[Array, Array]:
        """Without fixed fees, and with no trade where `frozen` is set."""
        period, hessian = min(period, self.problem.varies_until), outlook.curvature
        if outlook.penalty:
            hessian = hessian + self._identity * outlook.penalty
        if fast := self._fast(period):
            trades, status = fast.solve(hessian, pull, holdings, cash, frozen)
        else:
            trades, status = np.empty_like(holdings), np.full(len(holdings), STALLED)
        for path in np.flatnonzero(status == STALLED):
            if (key := (period, outlook.curvature)) not in self._interior:
                self._interior[key] = Interior(self.problem, period, hessian, self._unit)
            still = np.zeros(holdings.shape[1], bool) if frozen is None else frozen[path]
            found = self._interior[key].solve(pull[path], holdings[path], cash[path], still)
            trades[path], status[path] = np.where(still, 0.0, found[0]), found[1]
        return trades, status

    def _prune(
        self, period: int, outlook: Outlook, pull: Array, holdings: Array, cash: Array, fixed: Array
    ) -> tuple[Array, Array]:
        """Freeze the trade that is smallest against its fee, solve again, and keep the best."""
        count, charged = len(holdings), fixed > 0
        frozen, left = np.zeros(holdings.shape, bool), np.arange(count)
        trades, best = np.zeros_like(holdings), np.zeros(holdings.shape)
        status, least = np.full(count, STALLED + 1), np.full(count, np.inf)
        while len(left):
            paying = charged & ~frozen[left]
            spare = cash[left] - (paying * fixed).sum(axis=1)
            trades[left], found = self._convex(
                period, outlook, pull[left], holdings[left], spare, frozen[left]
            )
            unused = paying & (trades[left] == 0)  # their fees were set aside and are not due
            cost = outlook(holdings, trades)[left]
            better = (found < status[left]) | ((found == status[left]) & (cost < least[left]))
            better &= ~unused.any(axis=1)
            chosen = left[better]
            best[chosen], status[chosen], least[chosen] = (
                trades[chosen],
                found[better],
                cost[better],
            )
            worth = np.where(paying, np.abs(trades[left]) / np.where(charged, fixed, 1), np.inf)
            frozen[left] |= paying & (worth == worth.min(axis=1, keepdims=True))
            hopeless = (found != SOLVED) & (status[left] == SOLVED)
            left = left[paying.any(axis=1) & ~hopeless]
        return best, status
