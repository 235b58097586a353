"""Affine rules for large problems: a short sequence of closed-form reactions and nominal plans.

A cost such as c E|s| is at most c (E s²)^(1/2), which is concave in E s² and so lies below its
tangent. With the tangent in its place every cost is quadratic, and the best rule is a backward
pass and one deterministic plan. Moving the tangents to that rule never raises the objective.
They creep, so while the objective falls they are moved further the way that they last went.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from mpo.model.algebra import Affine, Quadratic
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Huber, Kinked
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.term import Cost, Step
from mpo.solvers.plan import InteriorPlan, Plan, SplitPlan, by_interior_point, by_splitting
from mpo.solvers.recourse.fluctuations import Period, ReactionGains
from mpo.solvers.recourse.rule import CostForm, Rule
from mpo.solvers.scales import measure

ROUNDS = 150
SMOOTHED_ROUNDS = 10
PROGRESS = 1e-5  # a round that gains less than this share of the objective is the last
ACCURACY = 1e-8
MOMENTUM = 0.9
FASTEST = 4.0  # the largest factor of change in E s² that is carried on


@dataclass(frozen=True, eq=False)
class _PowerCost:
    """The cost coefficient'|s|^power of s = rows(x, v); if `pooled`, of the length of s."""

    rows: Affine
    coefficient: Array
    power: float = 1.0
    pooled: bool = False

    def squares(self, state: Array, decision: Array, covariance: Array) -> Array:
        """E s²."""
        matrix = np.hstack([self.rows.x.array(), self.rows.v.array()])
        variance = np.maximum(((matrix @ covariance) * matrix).sum(axis=1), 0)
        squares = self.rows(state, decision) ** 2 + variance
        return np.asarray(squares.sum(keepdims=True) if self.pooled else squares)

    def value(self, squares: Array) -> float:
        """The cost at these values of E s²."""
        return float(self.coefficient @ squares ** (self.power / 2))

    def tangent(self, squares: Array) -> Quadratic:
        """The quadratic cost that has this cost's slope in E s² at `squares`."""
        slope = self.coefficient * self.power / 2 * squares ** (self.power / 2 - 1)
        return self.rows.square(Matrix.of(np.broadcast_to(slope, len(self.rows))))


def _power_costs(stage: Stage) -> tuple[list[_PowerCost], Quadratic]:
    """The stage's costs that are not quadratic, as power costs plus an affine function."""
    costs = []
    rest = Quadratic.zero(*stage.cost.vx.shape)
    for piece in stage.pieces:
        if isinstance(piece, Huber):
            costs.append(_PowerCost(piece.rows, np.array([piece.weight]), pooled=True))
        elif isinstance(piece, Kinked):
            if (piece.plus + piece.minus).any():
                costs.append(_PowerCost(piece.rows, (piece.plus + piece.minus) / 2))
            if piece.power.any():
                costs.append(_PowerCost(piece.rows, piece.power, 1.5))
            rest += piece.rows.dot((piece.plus - piece.minus) / 2)
    return costs, rest


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A rule that one round found, with its objective."""

    gains: ReactionGains
    plan: Plan
    value: float
    risk: float  # the part of the value that is a quadratic cost of fluctuations
    squares: list[list[Array]]  # E s², by period and power cost


def _tangent_point(before: Array, now: Array, smoothing: float) -> Array:
    """The E s² to take a tangent at."""
    before = before + smoothing**2
    now = now + smoothing**2
    return np.asarray(now * np.clip(now / before, 1 / FASTEST, FASTEST) ** MOMENTUM)


class Reweighting:
    """Finds an affine rule by replacing its costs with their tangents, round after round.

    `periods` has the quadratic costs of fluctuations. Surprises act on z - `offset`.
    """

    def __init__(
        self, problem: Problem, periods: Sequence[Period], memory: int, offset: Array | float = 0.0
    ) -> None:
        self.problem = problem
        self.periods = periods
        self.memory = memory
        self.stages = problem.stages()
        self.offset = np.broadcast_to(offset, (len(periods), len(problem.entries)))
        self.scales = measure(self.stages, problem.start)
        split = {stage: _power_costs(stage) for stage in set(self.stages)}
        self.power_costs, self.affine_costs = zip(
            *(split[stage] for stage in self.stages), strict=True
        )

    def _plan(self, stages: Sequence[Stage], gains: ReactionGains, before: Plan | None) -> Plan:
        """The best mean holdings, given what their fluctuations cost under `gains`."""
        size = self.offset.shape[1]
        decision = Affine(Matrix((size, size)), Matrix.of(np.ones(size)), np.zeros(size))
        charged = [
            stage.plus(decision.minus(offset).square(Matrix.of(penalty)))
            for stage, offset, penalty in zip(stages, self.offset, gains.penalties, strict=False)
        ] + [stages[-1]]
        initial = self.problem.start
        plan = None
        if not isinstance(before, InteriorPlan):  # once splitting has failed, it keeps failing
            warm = before.warm if isinstance(before, SplitPlan) else None
            plan = by_splitting(charged, initial, self.scales, ACCURACY, warm)
        return plan or by_interior_point(charged, initial, self.scales)

    def _assess(self, gains: ReactionGains, plan: Plan, form: CostForm) -> _Candidate:
        """The objective of a rule, with the cost of random trades counted as `form` says."""
        total = 0.0
        risk = 0.0
        squares = []
        for t, covariance in enumerate(gains.covariances(plan.decisions - self.offset)):
            point = (plan.states[t], plan.decisions[t])
            stage = self.stages[t]
            counted = covariance if form == "upper" else np.zeros_like(covariance)
            squares.append([each.squares(*point, counted) for each in self.power_costs[t]])
            step = Step.at(stage, point[0][None], point[1][None])
            cost = float(stage.cost(*point) + self.affine_costs[t](*point))
            cost += sum(map(_PowerCost.value, self.power_costs[t], squares[t]))
            cost += sum(term.value(step)[0] for term in stage.slow if isinstance(term, Cost))
            total += self.problem.discount**t * cost
            risk += self.problem.discount**t * float((self.periods[t].hessian * covariance).sum())
        return _Candidate(gains, plan, float(total + risk), risk, squares)

    def _rounds(self, start: _Candidate) -> Iterator[_Candidate]:
        """The rule after each move of the tangents. The first trade keeps its exact costs."""
        replaced = {term for stage in self.stages for term in stage.terms if term not in stage.slow}
        names = [name for name, cost in self.problem.costs.items() if cost in replaced]
        smooth = [
            replace(each, cost=stage.cost + rest)
            for each, stage, rest in zip(
                self.problem.without(*names).stages(), self.stages, self.affine_costs, strict=True
            )
        ]
        before = start
        latest = start
        zero = Quadratic.zero(*smooth[0].cost.vx.shape)
        for count in range(ROUNDS):
            # A tangent at E s² = 0 is vertical, and would hold a trade at zero for ever.
            smoothing = self.scales.size * 0.1 / 3 ** min(count, SMOOTHED_ROUNDS)
            if count <= SMOOTHED_ROUNDS or latest.value >= before.value:
                before = latest
            stages = [self.stages[0]]
            periods = [self.periods[0]]
            for t in range(1, len(smooth)):
                points = map(
                    _tangent_point, before.squares[t], latest.squares[t], repeat(smoothing)
                )
                extra = sum(map(_PowerCost.tangent, self.power_costs[t], points), zero)
                stages.append(smooth[t].plus(extra))
                hessian = self.periods[t].hessian + extra.hessian()
                periods.append(replace(self.periods[t], hessian=hessian))
            gains = ReactionGains(periods, self.memory)
            plan = self._plan(stages, gains, latest.plan if count else None)
            before = latest
            latest = self._assess(gains, plan, "upper")
            yield latest

    def _improve(self, start: _Candidate) -> tuple[_Candidate, int | None]:
        """The best rule found, and the rounds that it took, if they came to rest."""
        best = last = start
        rounding = ACCURACY * self.scales.size * self.scales.price * len(self.stages)
        for count, latest in enumerate(self._rounds(start), 1):
            best = latest if latest.value < best.value else best
            negligible = PROGRESS * (abs(latest.value) + latest.risk) + rounding
            if count > SMOOTHED_ROUNDS and abs(last.value - latest.value) <= negligible:
                return best, count
            last = latest
        return best, None

    def solve(self, form: CostForm) -> Rule:
        """The best rule found. The lower form needs no rounds, as its reactions trade for free."""
        gains = ReactionGains(self.periods, self.memory)
        best = self._assess(gains, self._plan(self.stages, gains, None), form)
        solver = "closed-form reactions and one plan"
        converged = True
        if form == "upper" and any(self.power_costs[1:]):
            best, count = self._improve(best)
            converged = count is not None
            rounds = f"{count} times" if converged else f"{ROUNDS} times without coming to rest"
            solver = f"closed-form reactions, reweighted {rounds}"
        if slow := [name for name in self.problem.slow_terms() if name in self.problem.costs]:
            solver += f"; the reactions take no account of {', '.join(slow)}"
        held = best.plan.decisions
        return Rule(
            (held - best.plan.states)[:-1],
            held[:-1],
            best.gains.reactions(held - self.offset),
            best.value,
            {"fluctuation_cost": best.risk},
            solver,
            converged,
        )
