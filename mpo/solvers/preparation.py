"""Readying a planner for many paths: fixed step sizes, tuned on a few trial paths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mpo.errors import SolverError
from mpo.model.loop import Event, simulate
from mpo.model.paths import Paths
from mpo.model.problem import Problem
from mpo.model.state import Decision, State
from mpo.solvers.backends import choose
from mpo.solvers.batch import Batch, Trial, Tuning
from mpo.solvers.controller import Controller
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.plan import NoPlanError, Plan, SplitPlan
from mpo.solvers.planner import Planner

TRIAL_PERIODS = 40  # the most that the trial paths run for
TRIAL_STREAM = 0


def prepare(planner: Planner, plans_to_end: bool) -> None:
    first = planner.plans.stages_from(0)
    planner.is_shared = plans_to_end and choose(first) == "riccati"
    planner.block = 256 if len(first) == 1 else 64
    if len(first) == 1 and _descends(planner):
        return
    plans = _plans_on_the_mean_path(planner)
    batches = [each.prepare(plan) for each, plan in plans.items() if isinstance(plan, SplitPlan)]
    if len(batches) == len(planner.controllers) and batches[0].splitting.backend == "riccati":
        _tune(planner, batches)


def _trial_stop(problem: Problem) -> int:
    return min(problem.horizon // 3 + 1, TRIAL_PERIODS, max(problem.horizon - 1, 0))


class _UnsettledError(Exception):
    """Coordinate descent did not converge on a trial path."""


@dataclass(frozen=True)
class _ByDescent:
    planner: Planner

    def step(self, period: int, state: State, carry: Any) -> Decision:
        controller, _ = self.planner.controller(period)
        states = self.planner.problem.vector(period, state)
        if not controller.descends(states, self.planner.plans.pull(period, state)):
            raise _UnsettledError
        return self.planner.step(period, state, carry)


def _descends(planner: Planner) -> bool:
    """Whether coordinate descent makes every trade of the trial paths. It needs no step sizes."""
    problem = planner.problem
    is_closed_for_it = problem.objective.closing_trade(problem, problem.initial) is not None
    periods = problem.horizon + (problem.infinite or not is_closed_for_it)
    if not periods or any(planner.controller(t)[0].descent is None for t in range(periods)):
        return False
    stop = min(_trial_stop(problem) + 1, periods - 1)
    try:
        simulate(_ByDescent(planner), Paths.for_training(problem, TRIAL_STREAM, 4 * WIDTH, stop))
    except _UnsettledError:
        return False
    return stop > 0


def _plans_on_the_mean_path(planner: Planner) -> dict[Controller, Plan]:
    problem = planner.problem
    plans: dict[Controller, Plan] = {}
    state = problem.start
    warm = None
    typical = problem.state()
    if problem.signals is not None:  # at their mean of zero, nothing would be traded
        typical = Paths.for_training(problem, TRIAL_STREAM, 1, 0).initial
    for period in range(problem.horizon + 1):
        controller, first = planner.controller(period)
        if controller not in plans:
            pull = planner.plans.pull(period, typical)
            try:
                plans[controller] = controller.nominal(
                    state, warm, None if pull is None else pull[0]
                )
            except (NoPlanError, SolverError):
                break  # the paths will meet the same trouble, one by one, and report it
        plan = plans[controller]
        warm = plan.warm if isinstance(plan, SplitPlan) else None
        state = problem.stage(period).transition.mean(state, plan.decisions[first])
    return plans


def _tune(planner: Planner, batches: list[Batch]) -> None:
    """Run trial paths part of the way, and tune on the states and the warm starts they bring."""
    problem = planner.problem
    latest = max(problem.horizon - 1, 0)
    stop = _trial_stop(problem)
    periods = sorted({stop, min(2 * stop, latest)}) if planner.is_shared else [stop]
    controller, _ = planner.controller(stop)
    tuned = controller.batch
    assert tuned is not None
    if controller.descent is None:
        tuning = tuned.start_tuning()
        for batch in batches:  # only the one that is tuned is worth factoring twice
            batch.apply(tuning if batch is tuned else Tuning(single=tuning.single))
    count = WIDTH * (8 if len(controller.stages) == 1 else 1)
    paths = Paths.for_training(problem, TRIAL_STREAM, count, periods[-1])
    trials: list[Trial] = []

    def collect(period: int, event: Event | None = None) -> None:
        if period in periods:
            state = event.following if event else paths.initial
            carry = event.decision.carry if event else None
            first = planner.controller(period)[1]
            iterates = tuned.resume(first, count, carry).iterates
            pull = planner.plans.pull(period, state)
            trials.append(tuned.trial(first, problem.vector(period, state), iterates, pull))

    collect(0)
    if periods[-1]:
        simulate(planner, paths, lambda event: collect(event.period + 1, event))
    if controller.descends(trials[0].states, trials[0].pull):
        return
    for each in planner.controllers.values():
        each.descent = None
    tuned.start_tuning()
    tuning = tuned.tune(trials)
    for batch in batches:
        batch.apply(tuning)
