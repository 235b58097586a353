"""Affine rules for large problems: a short sequence of closed-form reactions and nominal plans.

A cost such as c E|s| is at most c (E s²)^(1/2), which is concave in E s² and so lies below its
tangent. With the tangent in its place every cost is quadratic, and the best rule is a backward
pass and one deterministic plan. Moving the tangents to that rule never raises the objective.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpo.model.algebra import Affine, Quadratic
from mpo.model.matrix import Array, Matrix
from mpo.model.problem import Problem
from mpo.model.stage import Kind, Stage
from mpo.model.term import Cost
from mpo.solvers.plan import Plan, SplitPlan, by_interior_point, by_splitting
from mpo.solvers.recourse.fluctuations import Period, Steering
from mpo.solvers.recourse.rule import CostForm, Rule
from mpo.solvers.scales import measure

ROUNDS = 150
PROGRESS = 1e-5  # of the objective: a round that gains less is the last
ACCURACY = 1e-8


@dataclass(frozen=True, eq=False)
class _Bend:
    """The cost coefficient'|s|^power of s = rows(x, v); if `pooled`, of the length of s."""

    rows: Affine
    coefficient: Array
    power: float = 1.0
    pooled: bool = False

    @property
    def matrix(self) -> Array:
        return np.hstack([self.rows.x.array(), self.rows.v.array()])

    def squares(self, state: Array, decision: Array, covariance: Array) -> Array:
        """E s²."""
        variance = np.maximum(((self.matrix @ covariance) * self.matrix).sum(axis=1), 0)
        squares = self.rows(state, decision) ** 2 + variance
        return np.asarray(squares.sum(keepdims=True) if self.pooled else squares)

    def value(self, squares: Array) -> float:
        return float(self.coefficient @ squares ** (self.power / 2))

    def tangent(self, squares: Array) -> Quadratic:
        slope = self.coefficient * self.power / 2 * squares ** (self.power / 2 - 1)
        return self.rows.square(Matrix.of(np.broadcast_to(slope, len(self.rows))))


def _bends(stage: Stage) -> tuple[list[_Bend], Quadratic]:
    """The stage's costs that are not quadratic, as bends plus an affine function."""
    bends, rest = [], Quadratic.zero(*stage.cost.vx.shape)
    for piece in stage.pieces:
        rows, data = piece.rows, piece.data
        if piece.kind is Kind.KINKED and data[:2].any():
            bends.append(_Bend(rows, (data[0] + data[1]) / 2))
            rest += rows.dot((data[0] - data[1]) / 2)
        elif piece.kind is Kind.POWER:
            bends.append(_Bend(rows, data[0], 1.5))
        elif piece.kind is Kind.HUBER:
            bends.append(_Bend(rows, data[:1], pooled=True))
        elif piece.kind is Kind.TIERS:  # (|s| - a)+ = (|s - a| + |s + a|) / 2 - a
            for size, slope in zip(data[::2], data[1::2], strict=True):
                bends += [_Bend(rows.minus(side * size), slope / 2) for side in (1, -1)]
                rest.constant -= float(slope @ size)
    return bends, rest


class Reweighting:
    """`periods` has the quadratic costs of fluctuations. Surprises act on z - `offset`."""

    def __init__(
        self, problem: Problem, periods: Sequence[Period], memory: int, offset: Array | float = 0.0
    ) -> None:
        self.problem, self.periods, self.memory = problem, periods, memory
        self.stages = problem.stages()
        self.offset = np.broadcast_to(offset, (len(periods), len(problem.assets)))
        self.scales = measure(self.stages, problem.initial)
        split = {stage: _bends(stage) for stage in set(self.stages)}
        self.bends, self.rests = zip(*(split[stage] for stage in self.stages), strict=True)

    def _plan(self, stages: Sequence[Stage], steering: Steering, before: Plan | None) -> Plan:
        charged = [
            stage.plus(stage.views.post_trade.minus(offset).square(Matrix.of(penalty)))
            for stage, offset, penalty in zip(stages, self.offset, steering.penalties, strict=False)
        ] + [stages[-1]]
        initial, warm = self.problem.initial, before.warm if isinstance(before, SplitPlan) else None
        return by_splitting(charged, initial, self.scales, ACCURACY, warm) or by_interior_point(
            charged, initial, self.scales, self.problem.returns
        )

    def _assess(
        self, steering: Steering, plan: Plan, form: CostForm
    ) -> tuple[float, float, list[list[Array]]]:
        """The objective, the part of it that quadratic costs of fluctuations make, and each E s²."""
        total, risk, squares = 0.0, 0.0, []
        for t, covariance in enumerate(steering.covariances(plan.decisions - self.offset)):
            point, stage = (plan.states[t], plan.decisions[t]), self.stages[t]
            counted = covariance * (form == "upper")
            squares.append([bend.squares(*point, counted) for bend in self.bends[t]])
            step = self.problem.step(t, point[0][None], (point[1] - point[0])[None])
            cost = float(stage.cost(*point) + self.rests[t](*point))
            cost += sum(map(_Bend.value, self.bends[t], squares[t]))
            cost += sum(term.value(step)[0] for term in stage.opaque if isinstance(term, Cost))
            total += self.problem.discount**t * cost
            risk += self.problem.discount**t * float((self.periods[t].hessian * covariance).sum())
        return total + risk, risk, squares

    def _rounds(self, squares: list[list[Array]]) -> Iterator[tuple[Steering, Plan, float, float]]:
        """The first trade is not random, so it keeps its exact costs."""
        bent = {term for stage in self.stages for term in stage.terms if term not in stage.opaque}
        names = [name for name, cost in self.problem.costs.items() if cost in bent]
        smooth = [
            replace(each, cost=stage.cost + rest)
            for each, stage, rest in zip(
                self.problem.without(*names).stages(), self.stages, self.rests, strict=True
            )
        ]
        plan, blur = None, 0.1 * self.scales.size
        while True:
            stages, periods = [self.stages[0]], [self.periods[0]]
            for t in range(1, len(smooth)):
                blurred = (each + blur**2 for each in squares[t])
                zero = Quadratic.zero(*smooth[t].cost.vx.shape)
                extra = sum(map(_Bend.tangent, self.bends[t], blurred), zero)
                stages.append(smooth[t].plus(extra))
                hessian = self.periods[t].hessian + extra.hessian()
                periods.append(replace(self.periods[t], hessian=hessian))
            steering = Steering(periods, self.memory)
            plan = self._plan(stages, steering, plan)
            value, risk, squares = self._assess(steering, plan, "upper")
            yield steering, plan, value, risk
            blur = max(blur / 3, 1e-6 * self.scales.size)

    def solve(self, form: CostForm) -> Rule:
        steering = Steering(self.periods, self.memory)
        plan = self._plan(self.stages, steering, None)
        value, risk, squares = self._assess(steering, plan, form)
        solver, converged = "closed-form reactions and one plan", True
        if form == "upper" and any(self.bends[1:]):
            last, rounds = np.inf, self._rounds(squares)
            for count in range(1, ROUNDS + 1):
                latest = next(rounds)
                converged = abs(last - latest[2]) <= PROGRESS * (abs(latest[2]) + latest[3])
                if (last := latest[2]) < value:
                    steering, plan, value, risk = latest
                if converged:
                    solver = f"closed-form reactions, reweighted {count} times"
                    break
            else:
                solver = f"closed-form reactions, still improving after {ROUNDS} reweightings"
        if opaque := [name for name in self.problem.opaque() if name in self.problem.costs]:
            solver += f"; the reactions take no account of {', '.join(opaque)}"
        trades = plan.decisions - plan.states
        reactions = steering.reactions(plan.decisions - self.offset)
        figures = {"risk": risk}
        return Rule(trades[:-1], plan.decisions[:-1], reactions, value, figures, solver, converged)
