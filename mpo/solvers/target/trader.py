"""The self-financing trade that is best for a quadratic objective, for a batch of paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.target_wealth import financing, objective_of
from mpo.model.problem import Problem
from mpo.model.state import PROJECTED, UNCONVERGED
from mpo.solvers.kernels.active_set import STALLED
from mpo.solvers.target.batch import Batch
from mpo.solvers.target.interior import Interior
from mpo.solvers.target.polyhedral import MOST_ASSETS, Polyhedral
from mpo.solvers.target.pruning import prune
from mpo.solvers.target.recursion import TradeObjective

# A limit or the budget may be missed by this share of the portfolio's size, as rounding.
SLACK = 1e-12
INTERIOR_SLACK = 1e-8  # where Clarabel solves
ROOT_STEPS = 100


def dollar_size(problem: Problem) -> float:
    """The size of the portfolio, in dollars."""
    objective = objective_of(problem)
    flows = max(abs(objective.deposit(t)) for t in range(problem.horizon))
    return max(objective.target, float(np.abs(problem.initial).sum()), flows) or 1.0


class Trader:
    """Finds self-financing trades within the limits, by the active-set kernel or else Clarabel.

    A path with no feasible trade gets one that breaks the limits as little as it can.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._unit = dollar_size(problem)
        self._identity = Matrix.of(np.ones(len(problem.assets)))
        self._polyhedral: dict[int, Polyhedral | None] = {}
        self._interior: dict[tuple[int, Matrix], Interior] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_interior": {}}

    def _fast(self, period: int) -> Polyhedral | None:
        """The period's problem for the active-set kernel, if it has that form."""
        if period not in self._polyhedral:
            self._polyhedral[period] = Polyhedral.of(self.problem, period)
        return self._polyhedral[period]

    @property
    def is_heuristic(self) -> bool:
        """Whether there are fixed fees, with which a trade is not proven optimal."""
        limit = financing(self.problem)
        return any(limit.fixed(t, len(self.problem.assets)).any() for t in range(limit.periods()))

    @property
    def block(self) -> int:
        """How many paths to take at once: enough to hide the cost of a call, but no more."""
        return 1024 if self._fast(0) and len(self.problem.assets) <= 30 else 64

    @property
    def solver(self) -> str:
        """Which solver makes the trades, and why if it is not the fast one."""
        name = "active set"
        if len(self.problem.assets) > MOST_ASSETS:
            name = f"cvxpy with Clarabel, as there are over {MOST_ASSETS} assets"
        elif self._fast(0) is None:
            name = "cvxpy with Clarabel, as a fee or a limit is not piecewise linear"
        return f"{name}, with a heuristic for fixed fees" if self.is_heuristic else name

    def nearest(self, period: int, holdings: Array, trades: Array) -> tuple[Array, Array]:
        """The nearest self-financing trades within the limits, and each path's status."""
        step = self.problem.step(period, holdings, trades)
        excess = np.max([limit.excess(step) for limit in self.problem.limits.values()], axis=0)
        moved = excess > SLACK * (np.abs(holdings) + np.abs(trades)).sum(axis=1)
        status = PROJECTED * moved
        if moved.any():
            trades = trades.copy()
            aim = TradeObjective(self._identity, step.post_trade[moved])
            trades[moved], found = self.best(period, aim, holdings[moved])
            status[moved] |= found
        return trades, status

    def best(self, period: int, aim: TradeObjective, holdings: Array) -> tuple[Array, Array]:
        """The allowed trades that do best by `aim`, and each path's status."""
        limit, period = financing(self.problem), min(period, self.problem.varies_until)
        cash = np.full(len(holdings), limit.deposits[period])
        pull = aim.pull + aim.penalty * holdings
        batch = Batch(period, aim.hessian, pull, holdings, cash)
        if (fixed := limit.fixed(period, holdings.shape[1])).any():
            trades, status = prune(batch, fixed, self._spend)
        else:
            trades, status = self._spend(batch)
        return trades, UNCONVERGED * (status == STALLED)

    def _solve(self, batch: Batch, relaxed: bool) -> tuple[Array, Array, Array]:
        """The trades, the statuses, and the error that the solver may leave in each budget."""
        if fast := self._fast(batch.period):
            trades, status = fast.solve(batch, relaxed)
        else:
            trades = np.empty_like(batch.holdings)
            status = np.full(len(batch.cash), STALLED)
        if (slow := status == STALLED).any():
            if (key := (batch.period, batch.hessian)) not in self._interior:
                self._interior[key] = Interior(self.problem, *key, self._unit)
            trades[slow], status[slow] = self._interior[key].solve(batch.take(slow), relaxed)
        size = np.einsum("pi->p", np.abs(batch.holdings) + np.abs(trades)) + np.abs(batch.cash)
        return trades, status, np.where(slow, INTERIOR_SLACK * (size + self._unit), SLACK * size)

    def _unspent(self, batch: Batch, trades: Array) -> Array:
        """The cash that each trade leaves after its fees; negative if it overspends."""
        step = self.problem.step(batch.period, batch.holdings, trades)
        fees = sum(fee.value(step) for fee in financing(self.problem).convex_fees)
        return batch.cash - np.einsum("pi->p", trades) - fees

    def _spend(self, batch: Batch) -> tuple[Array, Array]:
        """The trades with 1'u + fees = cash, fixed fees aside.

        The relaxation to <= is convex, and optimal where it spends everything. Where it would
        throw money away, as above the target, its trade is moved toward the best one with
        1'u = cash, which overspends by its fees, until the budget is met. Both are within the
        limits, and so is every trade between them.
        """
        if not financing(self.problem).convex_fees:
            return self._solve(batch, relaxed=False)[:2]
        trades, status, slack = self._solve(batch, relaxed=True)
        over = np.flatnonzero(self._unspent(batch, trades) > slack)
        if len(over):
            part = batch.take(over)
            overspent, found, _ = self._solve(part, relaxed=False)
            trades[over], met = self._between(part, trades[over], overspent, slack[over])
            status[over] = np.where(met, np.maximum(status[over], found), STALLED)
        return trades, status

    def _between(
        self, batch: Batch, underspent: Array, overspent: Array, slack: Array
    ) -> tuple[Array, Array]:
        """The mix of two trades that leaves nothing unspent, by the Illinois method.

        Also which paths converged. If even `overspent` leaves money over, it is taken.
        """
        older = np.zeros(len(slack))
        newer = np.ones(len(slack))
        before = self._unspent(batch, underspent)
        gap = self._unspent(batch, overspent)
        trades = overspent
        going = gap < -slack
        for _ in range(ROOT_STEPS):
            if not going.any():
                break
            secant = gap * (newer - older) / np.where(going, gap - before, 1.0)
            share = np.where(going, newer - secant, newer)
            trades = np.where(
                going[:, None], underspent + share[:, None] * (overspent - underspent), trades
            )
            latest = self._unspent(batch, trades)
            crossed = (latest > 0) != (gap > 0)
            older = np.where(crossed, newer, older)
            before = np.where(crossed, gap, before / 2)
            newer = share
            gap = latest
            going = going & (np.abs(latest) > slack)
        return trades, ~going
