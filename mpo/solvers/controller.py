"""The first decision of a plan, for a batch of paths: what every planning policy needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.model.state import INFEASIBLE_PLAN, UNCONVERGED
from mpo.solvers.batch import Batch
from mpo.solvers.costates import from_forces, from_multipliers
from mpo.solvers.descent import Descended, descent_for
from mpo.solvers.plan import (
    NoPlanError,
    Plan,
    SplitPlan,
    WarmStart,
    by_interior_point,
    by_splitting,
    interior_solver,
    splitting_patience,
)
from mpo.solvers.projection import Projection
from mpo.solvers.scales import Scales
from mpo.solvers.separable import Separable

DESCENT_ACCURACY = 0.1  # of the splitting loop's, for about the same error


class Solved(NamedTuple):
    """A row a path."""

    decisions: Array
    status: Array
    carry: Any = None  # a warm start for the next period, which that period's solve may overwrite


def _rows(pull: Array | None, paths: Array | int) -> Array | None:
    return None if pull is None else pull[paths]


class Controller:
    """Stages solved again and again from new states.

    Until `prepare` has fixed the step sizes, each path is solved on its own with adaptive ones.
    """

    def __init__(self, stages: Sequence[Stage], scales: Scales, accuracy: float) -> None:
        self.stages = stages
        self.scales = scales
        self.accuracy = accuracy
        self.batch: Batch | None = None
        self._separable: dict[Stage, Separable] = {}
        self._projections: dict[Stage, Projection] = {}
        self._interior: dict[tuple[int, bool], Any] = {}
        self.descent = descent_for(stages[0]) if len(stages) == 1 else None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_interior": {}}

    def separable(self, first: int) -> Separable:
        stage = self.stages[first]
        if stage not in self._separable:
            self._separable[stage] = Separable(stage, self.scales.size)
        return self._separable[stage]

    def nominal(self, state: Array, warm: WarmStart | None, pull: Array | None = None) -> Plan:
        """One path's plan. Its `pull` has a row for each of the first few stages."""
        accuracy = min(self.accuracy, 1e-6)
        plan = by_splitting(self.stages, state, self.scales, accuracy, warm, pull=pull)
        return plan or by_interior_point(self.stages, state, self.scales, pull)

    def _descend(self, states: Array, accuracy: float, pull: Array | None) -> Descended:
        assert self.descent is not None
        own = None if pull is None else pull[:, 0]
        return self.descent.solve(states, accuracy, self.scales.size, own)

    def descends(self, states: Array, pull: Array | None) -> bool:
        """Whether coordinate descent converges from these states."""
        if self.descent is None:
            return False
        return bool(self._descend(states, self.accuracy / 100, pull).converged.all())

    def prepare(self, plan: SplitPlan) -> Batch:
        self.batch = Batch(plan, self.scales, self.accuracy)
        return self.batch

    def decide(self, first: int, states: Array, carry: Any, pull: Array | None = None) -> Solved:
        """Decisions that meet the stage's limits wherever any decision can.

        `pull` has the shape (paths, stages, m): each path's first few decisions v earn pull'v too.
        """
        if self.descent is None:
            return self._split(first, states, carry, len(states), pull)
        decisions, converged, *_ = self._descend(states, DESCENT_ACCURACY * self.accuracy, pull)
        status = np.zeros(len(states), int)
        if not converged.all():
            slow = np.flatnonzero(~converged)
            solved = self._split(first, states[slow], None, len(states), _rows(pull, slow))
            decisions[slow] = solved.decisions
            status[slow] = solved.status
        return Solved(decisions, status)

    def costates(self, states: Array, carry: Any, pull: Array | None) -> tuple[Array | None, Any]:
        """The slope of a lone stage's least cost in each of two or more states, and a warm start.

        They are estimates, and are rough for a path on which the solver is slow. Without a fast
        solver there are none.
        """
        (stage,) = self.stages
        if self.descent is not None:
            found = self._descend(states, self.accuracy, pull)
            return from_forces(stage, states, found, None if pull is None else pull[:, 0]), None
        if self.batch is None:
            return None, None
        carry = self.batch.resume(0, len(states), carry)
        outcome = self.batch.solve(0, states, carry.iterates, pull)
        multipliers = self.batch.multipliers(carry.iterates)[: len(states)]
        return from_multipliers(stage, states, outcome.decisions, multipliers), carry

    def _split(
        self, first: int, states: Array, carry: Any, paths: int, pull: Array | None
    ) -> Solved:
        count = len(states)
        status = np.zeros(count, int)
        if self.batch is None:
            decisions = np.empty((count, len(self.stages[first].cost.v)))
            for path, state in enumerate(states):
                found = self._alone(first, state, carry, _rows(pull, path))
                decisions[path], status[path], carry = found
        else:
            # A lone path of a batch stays on the block kernel, so its rounding does not change.
            given = np.repeat(states, 2, axis=0) if count == 1 < paths else states
            carry = self.batch.resume(first, len(given), carry)
            outcome = self.batch.solve(first, given, carry.iterates, pull)
            decisions = self.separable(first).snap(given, outcome.decisions, outcome.rows)[:count]
            for path in np.flatnonzero(~outcome.converged[:count]).tolist():
                found = self._alone(first, states[path], None, _rows(pull, path))
                decisions[path], status[path], _ = found
        stage = self.stages[first]
        if stage not in self._projections:
            self._projections[stage] = Projection(stage, self.scales)
        hopeless = status & INFEASIBLE_PLAN > 0
        return Solved(self._projections[stage](states, decisions, hopeless)[0], status, carry)

    def _alone(
        self, first: int, state: Array, carry: Any, pull: Array | None
    ) -> tuple[Array, int, WarmStart | None]:
        """One path's decision, its status, and a warm start for the next solve."""
        stages = self.stages[first:]
        separable = self.separable(first)
        warm = carry if isinstance(carry, WarmStart) else None
        patience = splitting_patience(stages)
        if plan := by_splitting(stages, state, self.scales, self.accuracy, warm, patience, pull):
            decision = separable.snap(state[None], plan.outcome.decisions, plan.outcome.rows)[0]
            return decision, 0, plan.warm
        for soft in (False, True):  # where no plan meets the limits, the one that breaks them least
            if (first, soft) not in self._interior:
                self._interior[first, soft] = interior_solver(stages, self.scales, soft)
            solver = self._interior[first, soft]
            outcome = solver.solve(state, pull)
            if outcome != "infeasible":
                break
        if outcome == "unbounded" and not soft:
            raise NoPlanError(outcome)
        status = INFEASIBLE_PLAN if soft else 0 if outcome == "solved" else UNCONVERGED
        idle = stages[0].variables.idle(state)
        if outcome not in ("solved", "inaccurate"):
            return idle, status, warm
        decision = solver.trajectory()[1][0]
        dust = np.abs(decision - idle) < 1e-9 * self.scales.size
        decision = np.where(dust, idle, decision)
        return (
            (decision if soft else separable.mended(state[None], decision[None])[0]),
            status,
            warm,
        )
