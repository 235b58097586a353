"""Choosing the value function's settings by simulation, on paths that are never reported."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpo.bounds.base import Bounds
from mpo.model.loop import Event, simulate
from mpo.model.matrix import Array
from mpo.model.paths import Paths
from mpo.model.problem import Problem
from mpo.model.state import Decision, State
from mpo.policies.signals.values import Recursion, Settings, SignalValues, Tuned, signal_setting
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.planner import Planner
from mpo.solvers.preparation import prepare
from mpo.solvers.scales import Scales

TRAINING_STREAM = 1
ASSET_PERIODS = 150_000  # in one simulation of the training paths, if that is 16 to 256 paths
LONGEST = 250  # periods of a training path
ACCURACY = 3e-3  # of a training step
COARSE = 0.1  # the resolution of the value functions in training
EXACT_UP_TO = 40  # assets; with more, periods whose value functions are within FINE share one
FINE = 0.02
RETUNE_AFTER = 250  # dates of a back-test
# Where the search starts. Under limits most assets sit at a bound, and cannot hedge the others.
STARTS = {"trading": 0.25, "curvature": 1.2, "spread": 0.93}
LIMITED_STARTS = {
    "trading": 0.15,
    "joint trading": 0.15,
    "positions": 0.15,
    "risk": 0.3,
    "cash": 1.0,
    "curvature": 0.9,
    "spread": 0.8,
    "mean": 0.5,
    "shift": 0.1,
}
STEPS = {
    "trading": 0.5,
    "joint trading": 0.7,
    "positions": 0.8,
    "risk": 1.2,
    "cash": 1.5,
}  # of logs
FARTHEST = 6  # steps from the start
FACTOR_STEP = 0.2
SHIFT_STEP = 0.15  # of the signals' strength


def _still_suits(tuned: Tuned, recursion: Recursion) -> bool:
    """In a back-test: whether settings are recent, and the signals about as strong as then."""
    is_recent = recursion.problem.elapsed - tuned.elapsed < RETUNE_AFTER
    return is_recent and 1 / 3 < recursion.first.strength.mean() / tuned.strength < 3


def tuned_values(bounds: Bounds, scales: Scales, earlier: SignalValues | None) -> SignalValues:
    """A problem's value functions. `earlier` is what a back-test used at its last date."""
    if "signal values" not in bounds.shared:
        problem = bounds.problem
        recursion = Recursion(problem, scales.size)
        tuned = None if earlier is None else earlier.tuned
        if tuned is None or not _still_suits(tuned, recursion):
            settings = _tune(_for_training(problem), scales, tuned.settings if tuned else None)
            tuned = Tuned(settings, problem.elapsed, float(recursion.first.strength.mean()))
        is_exact = len(problem.assets) <= EXACT_UP_TO
        bounds.shared["signal values"] = recursion.solve(tuned, 0.0 if is_exact else FINE)
    found: SignalValues = bounds.shared["signal values"]
    return found


def _for_training(problem: Problem) -> Problem:
    """Without the terms that would be too slow to simulate many times, and not too long."""
    slow = problem.slow_terms()
    if slow or problem.horizon > LONGEST:
        return replace(problem.without(*slow), horizon=min(problem.horizon, LONGEST))
    return problem


class Training:
    """The mean cost of some settings, always on the same paths."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem = problem
        self.scales = scales
        self.recursion = Recursion(problem, scales.size)
        blocks = ASSET_PERIODS // (problem.horizon * len(problem.assets) * WIDTH)
        count = WIDTH * int(np.clip(blocks, 1, 16))
        self.paths = Paths.for_training(problem, TRAINING_STREAM, count, problem.horizon)
        self._surprises = [self.paths.surprise(period) for period in range(problem.horizon)]
        self._first: Planner | None = None

    def _planner(self, settings: Settings) -> Planner:
        """Step sizes are chosen once, for the first settings."""
        values = self.recursion.solve(Tuned(settings), COARSE)
        planner = Planner(self.problem, values, self.scales, ACCURACY)
        if planner.controller(0)[0].descent is not None:
            return planner
        if self._first is None:
            prepare(planner, plans_to_end=False)
            self._first = planner
        for period in range(self.problem.horizon):
            controller, known = planner.controller(period)[0], self._first.controller(period)[0]
            if controller.batch is None and known.batch is not None:
                controller.batch = known.batch.for_stages(controller.stages)
        return planner

    def cost(self, settings: Settings) -> float:
        """Each period counts its expected return, and not the realised one."""
        problem = self.problem
        total = 0.0

        def add(event: Event) -> None:
            nonlocal total
            period = event.period
            cost = sum(values.sum() for values in problem.charges(event.flows).values())
            if not problem.is_last(period):
                luck = np.vdot(event.flows.step.post_trade, self._surprises[period])
                cost += problem.discount * self.recursion.worths[period + 1] * luck
            total += problem.discount**period * cost

        simulate(_Closing(self._planner(settings)), self.paths, add)
        return total / len(self.paths.initial)


@dataclass(frozen=True, eq=False)
class _Closing:
    """A planner, with the closing trade made for it."""

    planner: Planner

    def step(self, period: int, state: State, carry: Any) -> Decision:
        problem = self.planner.problem
        if not problem.is_last(period):
            return self.planner.step(period, state, carry)
        closing = problem.objective.closing_trade(problem, state.holdings)
        assert closing is not None
        return Decision(closing)


def _steps(recursion: Recursion) -> dict[str, float]:
    """The settings that matter to a problem, each with a change that is worth trying."""
    first = recursion.first
    steps = {name: STEPS[name] for name in first.stand_ins}
    if not steps or not (first.impact.any() or "trading" in steps):
        return {}  # the value function is exact, or is zero
    steps["curvature"] = FACTOR_STEP
    steps |= {signal_setting(each.name): FACTOR_STEP for each in recursion.signals.items}
    if np.ptp(np.append(first.growth, first.cash_growth)) > 0:
        steps["mean"] = FACTOR_STEP
    stage = recursion.problem.stage(0)
    if stage.kinked_on(stage.variables.trades).plus.any():
        steps["spread"] = FACTOR_STEP
    if "positions" in steps:
        steps["shift"] = SHIFT_STEP
    return steps


def _tune(problem: Problem, scales: Scales, earlier: Settings | None) -> Settings:
    from scipy.optimize import minimize

    training = Training(problem, scales)
    steps = _steps(training.recursion)
    if not steps:
        return {}
    starts = (LIMITED_STARTS if "positions" in steps else STARTS) | dict(earlier or {})
    start = {name: starts.get(name, 1.0) for name in steps}

    def settings(point: Array) -> Settings:
        moves = {name: step * x for (name, step), x in zip(steps.items(), point, strict=True)}
        return {
            name: float(start[name] + move if name == "shift" else start[name] * np.exp(move))
            for name, move in moves.items()
        }

    found = minimize(
        lambda point: training.cost(settings(point)),
        np.zeros(len(steps)),
        method="COBYQA",
        bounds=[(-FARTHEST, FARTHEST)] * len(steps),
        options={"maxfev": (5 if earlier else 10) * len(steps), "final_tr_radius": 0.05},
    )
    return settings(found.x)
