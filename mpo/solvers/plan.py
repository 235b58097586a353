"""Solve a deterministic plan from one state, by splitting where that works and else by Clarabel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpo.errors import MpoError, SolverError
from mpo.model.algebra import Quadratic
from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.solvers.conic import ConicPlan
from mpo.solvers.interior import InteriorPoint
from mpo.solvers.kernels.loop import BUDGET
from mpo.solvers.scales import Scales
from mpo.solvers.splitting import Iterates, Outcome, Splitting, Tolerance
from mpo.solvers.step_size import Rows, solve_adaptively

ITERATIONS = 6000


class NoPlanError(MpoError):
    """The plan is infeasible or unbounded. `mpo.bounds.diagnosis` says why."""

    def __init__(self, status: str) -> None:
        super().__init__(f"the plan is {status}")
        self.status = status


@dataclass(frozen=True, eq=False)
class WarmStart:
    rho: Array
    guess: Array  # of rho, from the curvature alone
    iterates: Iterates

    def copy(self) -> Iterates:
        return Iterates(*(part.copy() for part in self.iterates))

    def of_last(self, stages: Sequence[Stage]) -> WarmStart:
        """The part that belongs to the last stages of its plan."""
        q, y, prices = self.iterates
        row = len(self.rho) - sum(stage.size for stage in stages)
        budget = prices.shape[1] - sum(len(stage.budgets) for stage in stages)
        iterates = Iterates(q[:, row:], y[:, row:], prices[:, budget:])
        return WarmStart(self.rho[row:], self.guess[row:], iterates)


@dataclass(frozen=True, eq=False)
class Plan:
    states: Array
    decisions: Array

    def tangent(self, t: int, stage: Stage) -> Quadratic:
        """An affine function that lies below stage t's non-quadratic terms, where its limits hold.

        `stage` may be the solved stage in other coordinates.
        """
        raise NotImplementedError

    def payment(self, t: int, stage: Stage) -> tuple[float, Array]:
        """Of an account's stage t: the multiplier of its payment in the tangent, and the trades at
        which that touches the fees."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class SplitPlan(Plan):
    splitting: Splitting
    warm: WarmStart
    outcome: Outcome

    def tangent(self, t: int, stage: Stage) -> Quadratic:
        rows = slice(*self.splitting.row_starts[t : t + 2])
        y = self.warm.iterates.y[0, rows]
        slopes = self.warm.rho[rows] * (self.warm.iterates.q[0, rows] - y)
        total = Quadratic.zero(self.states.shape[1], self.decisions.shape[1])
        for piece, (slope, point) in stage.split(np.array([slopes, y])):
            total += piece.rows.dot(slope, float(piece.value(point) - slope @ point))
        return total

    def payment(self, t: int, stage: Stage) -> tuple[float, Array]:
        _, y, prices = self.warm.iterates
        budget = self.splitting.program.stages[t, BUDGET]
        rows = stage.split(y[0, self.splitting.row_starts[t] :])
        trades = next(point for piece, point in rows if piece.rows is stage.variables.trades)
        return float(prices[0, budget]), trades

    def lagrangian(self) -> float:
        """The plan's least cost, with each piece replaced by its tangent.

        Its error is about the square of the solve's, where that of the plain cost is not.
        """
        total = 0.0
        weight = 1.0
        for t, stage in enumerate(self.splitting.stages):
            cost = stage.cost + self.tangent(t, stage)
            total += weight * float(cost(self.states[t][None], self.decisions[t][None])[0])
            weight *= stage.transition.discount
        return total


def centred(plan: SplitPlan) -> WarmStart | None:
    """A start whose multipliers lie in the middle of each kink that the plan rests on.

    An asset that the plan never holds has a range of optimal multipliers. All give the same bound,
    but a policy built on one at the edge of its range trades on the slightest noise. None if no
    holding rests on a kink.
    """
    splitting = plan.splitting
    iterates = plan.warm.copy()
    prices = iter(plan.warm.iterates.prices[0])
    found = False
    for start, stage in zip(splitting.row_starts, splitting.stages, strict=False):
        data = [[p.plus, p.minus, p.lower, p.upper] for p in stage.kinked]
        plus, minus, lower, upper = np.hstack([np.zeros((4, 0)), *data])
        for budget, price in zip(stage.budgets, prices, strict=False):
            plus[budget.rows] += price * budget.plus
            minus[budget.rows] += price * budget.minus
        resting = (iterates.y[0, start : start + len(plus)] == 0) & (lower < 0) & (upper > 0)
        rows = start + np.flatnonzero(resting)
        iterates.q[0, rows] = (plus - minus)[resting] / 2 / plan.warm.rho[rows]
        held = [(p, index) for p, index in stage.split(resting) if p.rows.x.is_zero]
        found |= any(index.any() for _, index in held)
    return replace(plan.warm, iterates=iterates) if found else None


@dataclass(frozen=True, eq=False)
class InteriorPlan(Plan):
    solver: InteriorPoint | ConicPlan

    def tangent(self, t: int, stage: Stage) -> Quadratic:
        return self.solver.tangent(t, stage)

    def payment(self, t: int, stage: Stage) -> tuple[float, Array]:
        trades = stage.variables.trades(self.states[t], self.decisions[t])
        is_known = isinstance(self.solver, InteriorPoint)
        return float(self.solver.budget_prices(t)[0]) if is_known else 0.0, trades  # type: ignore[union-attr]


def interior_solver(
    stages: Sequence[Stage], scales: Scales, soft: bool = False
) -> InteriorPoint | ConicPlan:
    """Clarabel, through cvxpy only if a term needs that. With `soft`, limits may be broken."""
    kind = InteriorPoint if InteriorPoint.suits(stages) else ConicPlan
    return kind(stages, scales, soft=soft)


def splitting_patience(stages: Sequence[Stage]) -> int:
    """The iterations after which Clarabel is the quicker way, which is sooner on a small plan."""
    if not InteriorPoint.suits(stages):
        return ITERATIONS
    return min(max(20 * len(stages[0].cost.v), 600), ITERATIONS)


def by_splitting(
    stages: Sequence[Stage],
    initial: Array,
    scales: Scales,
    accuracy: float,
    warm: WarmStart | None = None,
    iterations: int = ITERATIONS,
    pull: Array | None = None,
) -> SplitPlan | None:
    """None if a term has no fast form or the loop did not converge.

    With `pull`, of shape (stages, m), the first few decisions v also earn pull'v.
    """
    if any(stage.slow for stage in stages):
        return None
    rows = Rows(stages, scales)
    if warm is not None and len(warm.rho) != len(rows.guess):
        warm = None
    splitting = Splitting(stages, rows.guess * (1.0 if warm is None else warm.rho / warm.guess))
    iterates = splitting.iterates(1)
    if warm is not None and warm.iterates.prices.shape == iterates.prices.shape:
        iterates = warm.copy()
        iterates.q[:] = iterates.y + (iterates.q - iterates.y) * (warm.rho / splitting.rho)
    return _converged(splitting, rows, initial, iterates, scales, accuracy, iterations, pull)


def from_nearby(
    plan: SplitPlan, initial: Array, scales: Scales, accuracy: float
) -> SplitPlan | None:
    """The same stages from another state. It takes over the plan's factors and iterates."""
    rows = Rows(plan.splitting.stages, scales)
    return _converged(plan.splitting, rows, initial, plan.warm.iterates, scales, accuracy)


def _converged(
    splitting: Splitting,
    rows: Rows,
    initial: Array,
    iterates: Iterates,
    scales: Scales,
    accuracy: float,
    iterations: int = ITERATIONS,
    pull: Array | None = None,
) -> SplitPlan | None:
    tolerance = Tolerance.relative(accuracy, scales)
    outcome = solve_adaptively(splitting, rows, initial, iterates, tolerance, iterations, pull=pull)
    if not outcome.converged[0] or splitting.factorisation.flat_slope > 1e-9 * scales.price:
        return None
    return SplitPlan(
        *splitting.trajectory(), splitting, WarmStart(splitting.rho, rows.guess, iterates), outcome
    )


def by_interior_point(
    stages: Sequence[Stage], initial: Array, scales: Scales, pull: Array | None = None
) -> InteriorPlan:
    plan = interior_solver(stages, scales)
    status = plan.solve(initial, pull)
    if status in ("infeasible", "unbounded"):
        raise NoPlanError(status)
    if status != "solved":
        raise SolverError(
            "neither operator splitting nor Clarabel solved the plan to full accuracy. "
            "Look for limits that leave almost no room, or values many powers of ten apart."
        )
    return InteriorPlan(*plan.trajectory(), plan)
