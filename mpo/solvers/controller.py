"""The first decision of a plan, for a batch of paths: what every planning policy needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.solvers.batch import Batch
from mpo.solvers.plan import (
    NoPlanError,
    Plan,
    SplitPlan,
    WarmStart,
    by_interior_point,
    by_splitting,
    interior_solver,
)
from mpo.solvers.projection import Projection
from mpo.solvers.scales import Scales
from mpo.solvers.separable import Descent, Separable
from mpo.solvers.splitting import Iterates


class Controller:
    """Stages solved again and again from new states.

    Until `prepare` has fixed the step sizes, each path is solved on its own with adaptive ones.
    """

    def __init__(self, stages: Sequence[Stage], scales: Scales, accuracy: float) -> None:
        self.stages = stages
        self.scales = scales
        self.accuracy = accuracy
        self.batch: Batch | None = None
        self.warm: WarmStart | None = None
        self._separable: dict[Stage, Separable] = {}
        self._projections: dict[Stage, Projection] = {}
        self._conic: dict[tuple[int, bool], Any] = {}
        alone = len(stages) == 1 and Descent.suits(self.separable(0))
        self.descent = Descent(self.separable(0)) if alone else None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_conic": {}}

    def separable(self, first: int) -> Separable:
        stage = self.stages[first]
        if stage not in self._separable:
            self._separable[stage] = Separable(stage)
        return self._separable[stage]

    def nominal(self, state: Array, warm: WarmStart | None = None) -> Plan:
        plan = by_splitting(self.stages, state, self.scales, min(self.accuracy, 1e-6), warm)
        return plan or by_interior_point(self.stages, state, self.scales)

    def descends(self, states: Array) -> bool:
        """Whether coordinate descent converges from these states."""
        accuracy, size = self.accuracy / 100, self.scales.size
        return self.descent is not None and bool(
            self.descent.solve(states, accuracy, size)[1].all()
        )

    def prepare(self, plan: SplitPlan) -> Batch:
        self.batch, self.warm = Batch(plan, self.scales, self.accuracy), None
        return self.batch

    def decide(
        self, first: int, states: Array, iterates: Iterates | None, tally: Counter[str]
    ) -> Array:
        """Decisions that meet the stage's limits wherever any decision can."""
        if self.descent is not None:
            decisions, converged = self.descent.solve(states, self.accuracy / 10, self.scales.size)
            if converged.all():
                return decisions
            slow = np.flatnonzero(~converged)
            decisions[slow] = self._split(first, states[slow], None, tally, len(states))
            return decisions
        return self._split(first, states, iterates, tally, len(states))

    def _split(
        self, first: int, states: Array, iterates: Iterates | None, tally: Counter[str], paths: int
    ) -> Array:
        if self.batch is None:
            decisions = np.array([self._one(first, state, tally) for state in states])
        else:
            count = len(states)
            # A lone path of a batch stays on the block kernel, so its rounding does not change.
            given = np.repeat(states, 2, axis=0) if count == 1 < paths else states
            outcome = self.batch.solve(first, given, iterates or self.batch.start(len(given)))
            decisions = self.separable(first).snap(given, outcome.decisions, outcome.rows)[:count]
            for path in np.flatnonzero(~outcome.converged[:count]):
                decisions[path] = self._one(first, states[path], tally)
        stage = self.stages[first]
        if stage not in self._projections:
            self._projections[stage] = Projection(stage, self.scales)
        return self._projections[stage](states, decisions)[0]

    def _one(self, first: int, state: Array, tally: Counter[str]) -> Array:
        stages, separable = self.stages[first:], self.separable(first)
        if plan := by_splitting(stages, state, self.scales, self.accuracy, self.warm):
            if self.batch is None:  # a path of a simulation must not depend on the others
                self.warm = plan.warm
            return np.asarray(
                separable.snap(state[None], plan.outcome.decisions, plan.outcome.rows)[0]
            )
        for soft in (False, True):  # where no plan meets the limits, the one that breaks them least
            if (first, soft) not in self._conic:
                self._conic[first, soft] = interior_solver(stages, self.scales, soft)
            if (status := self._conic[first, soft].solve(state)) != "infeasible":
                break
        if status == "unbounded" and not soft:
            raise NoPlanError(status)
        tally["infeasible_plans" if soft else "unconverged"] += soft or status != "solved"
        idle = -stages[0].variables.trades.x.apply(state)
        if status not in ("solved", "inaccurate"):
            return idle
        decision = self._conic[first, soft].trajectory()[1][0]
        dust = np.abs(decision - idle) < 1e-9 * self.scales.size
        return separable.clip(idle, np.where(dust, idle, decision))
