"""A plan for each period, whose first decision is that period's trade."""

from __future__ import annotations

from typing import Any, Protocol

from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import Decision, State
from mpo.solvers.controller import DESCENT_ACCURACY, Controller
from mpo.solvers.descent import Descents, tolerances
from mpo.solvers.scales import Scales

SLOW_BLOCK = 8  # paths, where each is solved on its own


class Plans(Protocol):
    """What is to be solved at each period."""

    def stages_from(self, start: int) -> list[Stage]: ...

    def pull(self, period: int, state: State) -> Array | None:
        """Of shape (paths, stages, m): each path's first few decisions v also earn pull'v."""


class Planner:
    """Builds each period's controller when it is first needed. Equal plans share one.

    If `is_shared`, every later plan is a tail of the first, and one controller serves them all.
    """

    def __init__(self, problem: Problem, plans: Plans, scales: Scales, accuracy: float) -> None:
        self.problem = problem
        self.plans = plans
        self.scales = scales
        self.accuracy = accuracy
        self.controllers: dict[tuple[Stage, ...], Controller] = {}
        self._by_start: dict[int, Controller] = {}
        self.is_shared = False
        self.block = SLOW_BLOCK

    @property
    def is_prepared(self) -> bool:
        return self.block > SLOW_BLOCK

    def controller(self, period: int) -> tuple[Controller, int]:
        """The controller for a period, and the stage of it at which the period begins."""
        start = 0 if self.is_shared else min(period, self.problem.horizon)
        if start not in self._by_start:
            stages = tuple(self.plans.stages_from(start))
            if stages not in self.controllers:
                self.controllers[stages] = Controller(stages, self.scales, self.accuracy)
            self._by_start[start] = self.controllers[stages]
        return self._by_start[start], period if self.is_shared else 0

    def step(self, period: int, state: State, carry: Any) -> Decision:
        controller, first = self.controller(period)
        states = self.problem.vector(period, state)
        solved = controller.decide(first, states, carry, self.plans.pull(period, state))
        trades = controller.stages[first].variables.trades(states, solved.decisions)
        return Decision(trades, solved.carry, solved.status)

    def descents(self) -> Descents | None:
        """Of every period before the last, if each has one."""
        controllers = [self.controller(period)[0] for period in range(self.problem.horizon)]
        solvers = [each.descent for each in controllers if each.descent is not None]
        if len(solvers) < len(controllers):
            return None
        return Descents(solvers, *tolerances(DESCENT_ACCURACY * self.accuracy, self.scales.size))

    def costates(self, period: int, state: State, carry: Any) -> tuple[Array | None, Any]:
        """The slope of a one-stage plan's cost in the solvers' state, and a warm start."""
        controller, _ = self.controller(period)
        states = self.problem.vector(period, state)
        return controller.costates(states, carry, self.plans.pull(period, state))
