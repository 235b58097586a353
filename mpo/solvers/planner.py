"""A plan for each period, whose first decision is that period's trade."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import Decision, State
from mpo.solvers.controller import Controller
from mpo.solvers.scales import Scales

SLOW_BLOCK = 8  # paths, where each is solved on its own


class Planner:
    """Builds each period's controller when it is first needed.

    If `is_shared`, every later plan is a tail of the first, and one controller serves them all.
    """

    def __init__(
        self,
        problem: Problem,
        stages_from: Callable[[int], list[Stage]],
        scales: Scales,
        accuracy: float,
    ) -> None:
        self.problem = problem
        self.stages_from = stages_from
        self.scales = scales
        self.accuracy = accuracy
        self.controllers: dict[int, Controller] = {}
        self.is_shared = False
        self.block = SLOW_BLOCK

    @property
    def is_prepared(self) -> bool:
        return self.block > SLOW_BLOCK

    def controller(self, period: int) -> tuple[Controller, int]:
        """The controller for a period, and the stage of it at which the period begins."""
        start = 0 if self.is_shared else min(period, self.problem.horizon)
        if start not in self.controllers:
            stages = self.stages_from(start)
            self.controllers[start] = Controller(stages, self.scales, self.accuracy)
        return self.controllers[start], period if self.is_shared else 0

    def step(self, period: int, state: State, carry: Any) -> Decision:
        controller, first = self.controller(period)
        states = self.problem.vector(period, state)
        solved = controller.decide(first, states, carry)
        trades = controller.stages[first].variables.trades(states, solved.decisions)
        return Decision(trades, solved.carry, solved.status)
