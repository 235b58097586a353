"""What the policies that solve a plan and make its first trade have in common."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Gt, Le

from mpo.bounds import diagnosis
from mpo.bounds.base import Bounds
from mpo.bounds.bellman import solver_note
from mpo.errors import SolverError
from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.model.term import Cost
from mpo.policies.base import Policy
from mpo.solvers.backends import choose
from mpo.solvers.batch import Batch, Tuning
from mpo.solvers.controller import Controller
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.plan import NoPlanError, Plan, SplitPlan
from mpo.solvers.splitting import Iterates, Splitting

# The default tolerances of the splitting loop.
ONE_TRADE, BACKTEST, ONE_STAGE, MANY_STAGES = 1e-7, 1e-5, 1e-4, 1e-3
SLOW_BLOCK = 8  # paths, where each is solved on its own
TRIAL_PERIODS = 40  # the most that the trial paths run for


def with_cost(stage: Stage, cost: Cost) -> Stage:
    """A stage with one more cost, which has no fast form."""
    return replace(stage, terms=(*stage.terms, cost), slow=(*stage.slow, cost))


class PlanningPolicy(Policy):
    objectives: ClassVar[tuple[str, ...] | None] = ("revenue", "control")
    meets_limits = True
    tolerance: Annotated[float, Gt(0), Le(0.1)] | None = None

    def stages_from(self, start: int) -> list[Stage]:
        """The plan that begins at a period."""
        raise NotImplementedError

    @property
    def plans_to_end(self) -> bool:
        """Whether every later plan is a tail of the first, so that one factorisation serves all."""
        return False

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        self._controllers: dict[int, Controller] = {}
        self._accuracy = self.tolerance or (ONE_TRADE if previous is None else BACKTEST)
        self._shared, self._block = False, SLOW_BLOCK
        earlier = previous._controllers.get(0) if isinstance(previous, PlanningPolicy) else None
        self._warm = earlier.warm if earlier else None

    def start(self, paths: int) -> None:
        self._iterates: tuple[Splitting, Iterates] | None = None

    def _controller(self, period: int) -> tuple[Controller, int]:
        """The controller for a period, and the stage of it at which the period begins."""
        start = 0 if self._shared else min(period, self.problem.horizon)
        if start not in self._controllers:
            stages = self.stages_from(start)
            self._controllers[start] = Controller(stages, self.scales, self._accuracy)
            self._controllers[start].warm = self._warm
        return self._controllers[start], period if self._shared else 0

    def prepare(self) -> None:
        """Solve the plans along the mean path, and tune the step sizes on a few random paths."""
        problem, first = self.problem, self.stages_from(0)
        if any(stage.slow for stage in first):
            return
        self._controllers = {}
        self._accuracy = self.tolerance or (ONE_STAGE if len(first) == 1 else MANY_STAGES)
        self._shared = self.plans_to_end and choose(first) == "riccati"
        self._block = 256 if len(first) == 1 else 64
        plans: dict[Controller, Plan] = {}
        state, warm = problem.initial, None
        for period in range(problem.horizon + 1):
            controller, at = self._controller(period)
            if controller not in plans:
                try:
                    plans[controller] = controller.nominal(state, warm)
                except (NoPlanError, SolverError):
                    break  # the paths will meet the same trouble, one by one, and report it
            plan = plans[controller]
            warm = plan.warm if isinstance(plan, SplitPlan) else None
            state = problem.stage(period).transition.mean(state, plan.decisions[at])
        batches = [
            each.prepare(plan) for each, plan in plans.items() if isinstance(plan, SplitPlan)
        ]
        if len(batches) == len(self._controllers) and batches[0].splitting.backend == "riccati":
            self._tune(batches)
        self.start(1)
        self.tally.clear()

    def _tune(self, batches: list[Batch]) -> None:
        problem, random = self.problem, np.random.default_rng(0)
        stop = min(problem.horizon // 3 + 1, TRIAL_PERIODS, max(problem.horizon - 1, 0))
        periods = (
            sorted({stop, min(2 * stop, max(problem.horizon - 1, 0))}) if self._shared else [stop]
        )
        controller = self._controller(stop)[0]
        assert controller.batch is not None
        paths = WIDTH * (8 if len(controller.stages) == 1 else 1)
        if controller.descent is None:
            tuning = controller.batch.first_tuning()
            for batch in batches:  # only the one that is tuned is worth factoring twice
                batch.apply(tuning if batch is controller.batch else Tuning(single=tuning.single))
        returns = [problem.returns.draw(random, np.arange(periods[-1] + 1)) for _ in range(paths)]
        holdings, trials = np.array([problem.draw_initial(random) for _ in range(paths)]), []
        self.start(paths)
        for period, shock in enumerate(np.swapaxes(returns, 0, 1)):
            if period in periods:
                if controller.descends(holdings):
                    return
                for each in self._controllers.values():
                    each.descent = None
                iterates = self._warm_iterates(controller, paths)
                assert iterates is not None
                trials.append(
                    controller.batch.trial(self._controller(period)[1], holdings, iterates)
                )
            if period < periods[-1]:
                post_trade = problem.dynamics.post_trade(
                    period, holdings, self.trade(period, holdings)
                )
                holdings = problem.dynamics.advance(period, post_trade, shock)
        controller.batch.apply(controller.batch.first_tuning())
        tuning = controller.batch.tune(trials)
        for batch in batches:
            batch.apply(tuning)

    def _warm_iterates(self, controller: Controller, paths: int) -> Iterates | None:
        if controller.batch is None or controller.descent is not None:
            return None
        splitting = controller.batch.splitting
        if self._iterates is None or not self._shared:
            fresh = controller.batch.start(paths)
            if self._iterates is not None:
                splitting.carry(fresh, *self._iterates)
            self._iterates = splitting, fresh
        return self._iterates[1]

    def trade(self, period: int, holdings: Array) -> Array:
        controller, at = self._controller(period)
        if self._iterates is not None and not self._iterates[1].fits(len(holdings)):
            self._iterates = None
        try:
            iterates = self._warm_iterates(controller, len(holdings))
            decisions = controller.decide(at, holdings, iterates, self.tally)
        except NoPlanError as failure:
            raise diagnosis.unbounded_policy(
                self.key, self.problem, self.scales, controller.stages[at:]
            ) from failure
        return controller.stages[at].variables.trades(holdings, decisions)

    @property
    def prepared(self) -> bool:
        return self._block > SLOW_BLOCK

    @property
    def block(self) -> int:
        return self._block

    @property
    def solver(self) -> str:
        controller, _ = self._controller(0)
        if controller.descent is not None:
            return "coordinate descent"
        if any(stage.slow for stage in controller.stages) and not self.problem.slow_terms():
            return "cvxpy with Clarabel, as the policy's own cost has no fast form"
        return solver_note(self.problem, not self.problem.slow_terms())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_iterates": None}
