"""A chain of Bellman inequalities with given multipliers for its quadratic limits.

The Riccati pass gives the curvatures. What remains is the dual of one deterministic plan, and any
tangents that its solver holds give value functions that satisfy every inequality.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpo.bounds import tail
from mpo.errors import SolverError
from mpo.model.algebra import Quadratic, Transition, Value
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers.plan import Plan, SplitPlan, WarmStart, by_interior_point, by_splitting
from mpo.solvers.riccati import Gain, curvature_pass, value_pass
from mpo.solvers.scales import Scales

ACCURACY = 1e-5  # of the plan; the bound's error is of the order of its square


def plan_stages(
    stages: Sequence[Stage], ahead: Sequence[Array | None], endless: bool
) -> list[Stage]:
    """The plan: each stage pays for the risk that it passes to the curvature ahead of it."""
    planned = [
        stage if curvature is None else stage.plus(stage.transition.risk(curvature))
        for stage, curvature in zip(stages, ahead, strict=True)
    ]
    return tail.with_tail(planned, ahead[-1]) if endless and ahead[-1] is not None else planned


@dataclass(frozen=True, eq=False)
class Chain:
    stages: list[Stage]  # with the multipliers' terms in their costs
    gains: list[Gain]
    curvatures: list[Array]
    endless: bool

    @staticmethod
    def of(stages: list[Stage], endless: bool, guess: Array | None = None) -> Chain:
        finite = stages[:-1] if endless else stages
        last = [tail.stationary_curvature(stages[-1], guess)] if endless else []
        gains, curvatures = curvature_pass(
            [stage.cost for stage in finite],
            [stage.equality for stage in finite],
            [stage.transition for stage in finite],
            last[0][1] if last else None,
        )
        gains, curvatures = gains + [g for g, _ in last], curvatures + [p for _, p in last]
        return Chain(stages, gains, curvatures, endless)

    @property
    def is_strict(self) -> bool:
        """Whether every direction has curvature, so that any tangents give a finite value."""
        return not any(len(gain.flat) for gain in self.gains)

    def plan(self) -> list[Stage]:
        ahead = [*self.curvatures[1:], self.curvatures[-1] if self.endless else None]
        return plan_stages(self.stages, ahead, self.endless)

    def values(
        self, costs: Sequence[Quadratic], transitions: Sequence[Transition]
    ) -> tuple[list[Value], Array]:
        """The value functions for these linear terms, and each stage's flat_slope."""
        count, last = len(costs) - self.endless, []
        if self.endless:
            last = [
                tail.stationary_value(
                    costs[-1], self.gains[-1], self.curvatures[-1], transitions[-1]
                )
            ]
        ahead = last[0].value if last else None
        backups = value_pass(costs[:count], self.gains, self.curvatures, transitions, ahead) + last
        return [backup.value for backup in backups], np.array(
            [backup.flat_slope for backup in backups]
        )


@dataclass(frozen=True, eq=False)
class Dual:
    plan: Plan
    values: list[Value]
    margin: float  # to be taken off the value, for what is left of the flat_slopes

    @property
    def warm(self) -> WarmStart | None:
        return self.plan.warm if isinstance(self.plan, SplitPlan) else None


def solve_dual(
    problem: Problem,
    chain: Chain,
    planned: list[Stage],
    initial: Array,
    scales: Scales,
    warm: WarmStart | None = None,
    accuracy: float = ACCURACY,
) -> Dual:
    """Solve the plan, put its tangents in the place of the non-quadratic terms, and back up.

    Where a direction has no curvature the value is finite only if the tangents cancel the slope
    along it. That takes a tighter solve, and it is checked.
    """

    def certify(plan: Plan) -> Dual | None:
        costs = [stage.cost + plan.tangent(t, stage) for t, stage in enumerate(chain.stages)]
        values, flat_slopes = chain.values(costs, [stage.transition for stage in chain.stages])
        if flat_slopes.max() > 1e-7 * scales.price + 1e-13:
            return None
        reach = np.abs(plan.decisions).sum(axis=1) + scales.size
        return Dual(plan, values, float(flat_slopes @ reach))

    accuracy = accuracy if chain.is_strict else 1e-11
    if (fast := by_splitting(planned, initial, scales, accuracy, warm)) and (dual := certify(fast)):
        return dual
    if dual := certify(by_interior_point(planned, initial, scales)):
        return dual
    raise SolverError(
        "the bound could not be proven: some trades have no quadratic cost or risk, and the "
        "solver's multipliers do not price them exactly. A small `impact` cost removes the cause."
    )


def with_multipliers(stages: Sequence[Stage], multipliers: Array) -> list[Stage]:
    changed, start = [], 0
    for stage in stages:
        cost = stage.cost
        for squares in stage.squares:
            cost = cost + squares.penalty(multipliers[start : start + len(squares.bounds)])
            start += len(squares.bounds)
        changed.append(replace(stage, cost=cost) if stage.squares else stage)
    return changed
