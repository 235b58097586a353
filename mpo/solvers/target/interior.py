"""One self-financing trade by Clarabel, for any convex fees and limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.target_wealth import financing
from mpo.model.problem import Problem
from mpo.model.term import Limit, Step
from mpo.solvers import conic
from mpo.solvers.kernels.active_set import INFEASIBLE, SOLVED, STALLED
from mpo.solvers.target.batch import Batch

DUST = 1e-9  # a trade below this share of a typical position is rounding


def _square(matrix: Matrix, vector: Any) -> Any:
    """vector'(matrix)vector for cvxpy, in the matrix's own structure."""
    if matrix.dense is not None:
        return cp.quad_form(vector, matrix.array(), assume_PSD=True)
    total = 0 if matrix.factor is None else cp.sum_squares(matrix.factor @ vector)
    return total if matrix.diagonal is None else total + matrix.diagonal @ cp.square(vector)


class Interior:
    """One period's trading problem as cvxpy programs, compiled once and solved for each path."""

    def __init__(self, problem: Problem, period: int, hessian: Matrix, unit: float) -> None:
        size = len(problem.assets)
        typical = float(hessian.diag().mean())
        self._unit = unit
        self._typical = typical
        self._holdings, self._slope, self._frozen = (cp.Parameter(size) for _ in range(3))
        self._cash = cp.Parameter()
        holdings, trades, post_trade = (cp.Variable(size) for _ in range(3))
        self._trades = trades
        step = Step(period, holdings, trades, post_trade, problem.returns, unit)
        ties = [holdings == self._holdings, post_trade == holdings + trades]
        if financing(problem).fixed(period, size).any():
            ties.append(cp.multiply(self._frozen, trades) == 0)
        limits = [term for term in problem.listed.values() if isinstance(term, Limit)]
        hard = [constraint for term in limits for constraint in term.constraints(step)]
        breach = cp.Variable(nonneg=True)
        soft = [each.expr <= breach for each in hard]
        soft += [-each.expr <= breach for each in hard if isinstance(each, cp.constraints.Equality)]
        goal = _square(hessian * (1 / typical), trades) + 2 * self._slope @ trades
        budgets = cp.sum(trades) == self._cash, financing(problem).outlay(step) <= self._cash
        self._programs = {
            status: [cp.Problem(cp.Minimize(aim), [*ties, *rules, budget]) for budget in budgets]
            for status, aim, rules in (
                (SOLVED, goal, hard),
                (INFEASIBLE, goal + 1e4 * breach, soft),
            )
        }

    def solve(self, batch: Batch, relaxed: bool) -> tuple[Array, Array]:
        """The trades, and each path's status. The budget is 1'u + fees <= cash, or 1'u = cash."""
        holdings = batch.holdings
        unit = self._unit
        frozen = np.zeros(holdings.shape, bool) if batch.frozen is None else batch.frozen
        trades = np.zeros_like(holdings)
        status = np.full(len(holdings), INFEASIBLE)
        for path, held in enumerate(holdings):
            slope = batch.hessian.apply(held) - batch.pull[path]
            self._holdings.value = held / unit
            self._slope.value = slope / (self._typical * unit)
            self._frozen.value = 1.0 * frozen[path]
            self._cash.value = batch.cash[path] / unit
            for found, programs in self._programs.items():
                if (outcome := conic.solve(programs[relaxed])) != "infeasible":
                    status[path] = found if outcome == "solved" else STALLED
                    if outcome in ("solved", "inaccurate"):
                        trades[path] = unit * self._trades.value
                    break
        dust = np.abs(trades) < DUST * (
            unit / holdings.shape[1] + np.abs(holdings).mean(1)[:, None]
        )
        return np.where(frozen | dust, 0.0, trades), status
