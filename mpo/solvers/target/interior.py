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

SETTLED = 1e-9  # of the portfolio's size: a smaller trade, or gap in the budget, is rounding
ROUNDS = 30


def _square(matrix: Matrix, vector: Any) -> Any:
    if matrix.dense is not None:
        return cp.quad_form(vector, matrix.array(), assume_PSD=True)
    total = 0 if matrix.factor is None else cp.sum_squares(matrix.factor @ vector)
    return total if matrix.diagonal is None else total + matrix.diagonal @ cp.square(vector)


class Interior:
    """Compiled once for a period and a Hessian."""

    def __init__(self, problem: Problem, period: int, hessian: Matrix, unit: float) -> None:
        size, typical = len(problem.assets), float(hessian.diag().mean())
        self._problem, self._period, self._unit, self._typical = problem, period, unit, typical
        self._hessian = hessian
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
        budgets = financing(problem).outlay(step) <= self._cash, cp.sum(trades) == self._cash
        self._programs = {
            status: [cp.Problem(cp.Minimize(aim), [*ties, *rules, budget]) for budget in budgets]
            for status, aim, rules in (
                (SOLVED, goal, hard),
                (INFEASIBLE, goal + 1e4 * breach, soft),
            )
        }

    def solve(self, pull: Array, holdings: Array, cash: float, frozen: Array) -> tuple[Array, int]:
        """The trade that minimises z'Hz - 2 pull'z and costs `cash`, and its status."""
        self._holdings.value, self._frozen.value = holdings / self._unit, frozen.astype(float)
        self._slope.value = (self._hessian.apply(holdings) - pull) / (self._typical * self._unit)
        for status, programs in self._programs.items():
            outcome, trades = self._spend(programs, holdings, cash)
            if outcome != "infeasible":
                return trades, status if outcome == "solved" else STALLED
        return trades, INFEASIBLE

    def _spend(
        self, programs: list[Any], holdings: Array, cash: float
    ) -> tuple[conic.Status, Array]:
        """The relaxation first. If it leaves money over, 1'u is fixed at what the fees allow."""
        program, budget = programs[0], cash
        trades, tiny = np.zeros_like(holdings), SETTLED * (self._unit + np.abs(holdings).sum())
        for _ in range(ROUNDS):
            self._cash.value = budget / self._unit
            if (outcome := conic.solve(program)) not in ("solved", "inaccurate"):
                return outcome, trades
            trades = self._unit * self._trades.value
            trades[np.abs(trades) < tiny / len(trades)] = 0.0
            step = self._problem.step(self._period, holdings[None], trades[None])
            fees = sum(float(fee.value(step)[0]) for fee in financing(self._problem).convex_fees)
            if abs(cash - fees - trades.sum()) <= 30 * (tiny + SETTLED * np.abs(trades).sum()):
                return outcome, trades
            program, budget = programs[1], cash - fees
        return "inaccurate", trades
