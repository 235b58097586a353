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
from mpo.model.algebra import Quadratic, Value
from mpo.model.matrix import Array, Matrix
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers.plan import Plan, SplitPlan, WarmStart, by_interior_point, by_splitting
from mpo.solvers.riccati import Backup, Gain, back_up, curvature_pass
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


def _fee_square(stage: Stage, price: float, centre: Array | float = 0.0) -> Quadratic:
    """An account's quadratic fee on the trades less `centre`, at a price for each dollar of it."""
    assert stage.fee_rates is not None
    return stage.variables.trades.minus(centre).square(Matrix.of(price * stage.fee_rates.square))


@dataclass(frozen=True, eq=False)
class Chain:
    """`fee_prices` say how much of the curvature of an account's fees the value functions have.

    The fees stand in a limit, whose tangent would lose that curvature. It can be given back about
    the point of contact, at any price up to the limit's multiplier.
    """

    stages: list[Stage]  # with the multipliers' terms in their costs
    gains: list[Gain]
    curvatures: list[Array]
    endless: bool
    fee_prices: Array

    @staticmethod
    def of(
        stages: list[Stage],
        endless: bool,
        guess: Array | None = None,
        fee_prices: Array | None = None,
    ) -> Chain:
        fee_prices = np.zeros(len(stages)) if fee_prices is None else fee_prices
        finite = stages[:-1] if endless else stages
        last = [tail.stationary_curvature(stages[-1], guess)] if endless else []
        gains, curvatures = curvature_pass(
            [
                stage.cost + _fee_square(stage, price) if price else stage.cost
                for stage, price in zip(finite, fee_prices, strict=False)
            ],
            [stage.equality for stage in finite],
            [stage.transition for stage in finite],
            last[0][1] if last else None,
        )
        gains += [gain for gain, _ in last]
        curvatures += [curvature for _, curvature in last]
        return Chain(stages, gains, curvatures, endless, fee_prices)

    @property
    def is_strict(self) -> bool:
        """Whether every direction has curvature, so that any tangents give a finite value."""
        return not any(len(gain.flat) for gain in self.gains)

    def plan(self) -> list[Stage]:
        ahead = [*self.curvatures[1:], self.curvatures[-1] if self.endless else None]
        return plan_stages(self.stages, ahead, self.endless)

    @property
    def is_forgiving(self) -> bool:
        """Whether the tangents of a rough solve still give a finite value, once rescaled."""
        pairs = zip(self.gains, self.stages, strict=True)
        return all(len(gain.flat) <= _is_scalable(stage) for gain, stage in pairs)

    def values(self, plan: Plan) -> tuple[list[Value], Array] | None:
        """The value functions from a plan's tangents, and each stage's slope where it is flat.

        None if a fee's price is above its multiplier.
        """
        backups: list[Backup] = []
        for t in reversed(range(len(self.stages))):
            stage, gain, curvature = self.stages[t], self.gains[t], self.curvatures[t]
            tangent = plan.tangent(t, stage)
            cost = stage.cost + tangent
            if self.endless and not backups:
                backups.append(tail.stationary_value(cost, gain, curvature, stage.transition))
                continue
            ahead = backups[-1].value if backups else None
            multiplier = np.inf
            if self.fee_prices[t]:
                multiplier, trades = plan.payment(t, stage)
                cost += _fee_square(stage, self.fee_prices[t], trades)
            backup = back_up(cost, gain, curvature, stage.transition, ahead)
            if len(gain.flat) and _is_scalable(stage):
                change = _cancelling(gain.flat @ tangent.v, backup.flat_slopes)
                cost += tangent.affine_part(change)
                multiplier *= 1 + change
                backup = back_up(cost, gain, curvature, stage.transition, ahead)
            if multiplier < self.fee_prices[t]:
                return None
            backups.append(backup)
        slopes = np.array([backup.flat_slope for backup in backups[::-1]])
        return [backup.value for backup in backups[::-1]], slopes


def _is_scalable(stage: Stage) -> bool:
    """Whether an account's pieces are all limits. Any multiple of their tangent is then one too.

    That sets the worth of a dollar, along the one direction in which money has no curvature.
    """
    is_free = all(piece.without_cost() is not None for piece in stage.pieces)
    is_free &= not any(piece.has_cost for piece in stage.kinked)
    return stage.payment is not None and is_free and not stage.slow


def _cancelling(response: Array, slopes: Array) -> float:
    """The multiple of `response` that does most to cancel `slopes`, and leaves a tangent."""
    length = float(response @ response)
    return max(-float(response @ slopes) / length, -0.5) if length else 0.0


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

    def certify(plan: Plan, slack: float = 1.0) -> Dual | None:
        found = chain.values(plan)
        if found is None or found[1].max() > slack * 1e-7 * scales.price + 1e-13:
            return None
        values, flat_slopes = found
        reach = np.abs(plan.decisions).sum(axis=1) + scales.size
        return Dual(plan, values, slack * float(flat_slopes @ reach))

    accuracy = accuracy if chain.is_forgiving else 1e-11
    # An account with no curvature is all but a linear program, on which splitting crawls.
    if chain.is_forgiving or problem.account is None:
        fast = by_splitting(planned, initial, scales, accuracy, warm)
        if fast and (dual := certify(fast)):
            return dual
    plan = by_interior_point(planned, initial, scales)
    if dual := certify(plan) or certify(plan, slack=100.0):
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
