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
from mpo.solvers.controller import Controller
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.plan import NoPlanError, Plan, SplitPlan
from mpo.solvers.splitting import Iterates, Splitting

# The default tolerances of the splitting loop.
ONE_TRADE, BACKTEST, ONE_STAGE, MANY_STAGES = 1e-8, 1e-5, 1e-5, 3e-4


def with_cost(stage: Stage, cost: Cost) -> Stage:
    """A stage with one more cost, which has no fast form."""
    return replace(stage, terms=(*stage.terms, cost), opaque=(*stage.opaque, cost))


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
        self._accuracy = self.tolerance or (BACKTEST if self.problem.elapsed else ONE_TRADE)
        self._shared, self._block = False, 8
        earlier = previous._controllers.get(0) if isinstance(previous, PlanningPolicy) else None
        self._warm = earlier.warm if earlier else None

    def start(self, paths: int) -> None:
        self._iterates: tuple[Splitting, Iterates] | None = None

    def _controller(self, period: int) -> tuple[Controller, int]:
        """The controller for a period, and the stage of it at which the period begins."""
        start = 0 if self._shared else min(period, self.problem.horizon)
        if start not in self._controllers:
            stages = self.stages_from(start)
            self._controllers[start] = Controller(
                stages, self.problem.returns, self.scales, self._accuracy
            )
            self._controllers[start].warm = self._warm
        return self._controllers[start], period if self._shared else 0

    def prepare(self) -> None:
        """Solve the plans along the mean path, and tune the step sizes on one of them."""
        problem, first = self.problem, self.stages_from(0)
        if any(stage.opaque for stage in first):
            return
        self._controllers = {}
        self._accuracy = self.tolerance or (ONE_STAGE if len(first) == 1 else MANY_STAGES)
        self._shared = self.plans_to_end and choose(first) == "riccati"
        self._block = 256 if len(first) == 1 else 64
        plans: dict[Controller, Plan] = {}
        state, warm, path = problem.initial, None, []
        for period in range(problem.horizon + 1):
            controller, at = self._controller(period)
            if controller not in plans:
                try:
                    plans[controller] = controller.nominal(state, warm)
                except (NoPlanError, SolverError):
                    break  # the paths will meet the same trouble, one by one, and report it
            plan = plans[controller]
            warm = plan.warm if isinstance(plan, SplitPlan) else None
            path.append((state, plan.decisions[at]))
            state = problem.stage(period).link.mean(*path[-1])
        fast = {each: plan for each, plan in plans.items() if isinstance(plan, SplitPlan)}
        period = min(max(len(path) // 3, 1), len(path) - 1)
        controller, at = self._controller(max(period, 0))
        factors = None
        if controller in fast:
            states = self._trial_states(max(period - 1, 0), *path[max(period - 1, 0)])
            if controller.descent and not controller.descends(states):
                for each in fast:
                    each.descent = None
            if not controller.descent and fast[controller].splitting.backend == "riccati":
                factors = controller.tune(fast[controller], at, states)
        for each, plan in fast.items():
            each.prepare(plan, factors)

    def _trial_states(self, period: int, state: Array, decision: Array) -> Array:
        problem, generator = self.problem, np.random.default_rng(0)
        post_trade = problem.stage(period).views.post_trade(state, decision)
        paths = [problem.returns.draw(generator, np.arange(period + 1))[-1] for _ in range(WIDTH)]
        starts = np.array([problem.draw_initial(generator) for _ in range(WIDTH)]) - problem.initial
        return (
            problem.dynamics.advance(period, np.tile(post_trade, (WIDTH, 1)), np.array(paths))
            + starts / 4
        )

    def _warm_iterates(self, controller: Controller, paths: int) -> Iterates | None:
        if controller.batch is None or controller.descent is not None:
            return None
        splitting = controller.batch.splitting
        if self._iterates is None or not self._shared:
            fresh = splitting.iterates(paths, controller.batch.nominal)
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
        return controller.stages[at].views.trades(holdings, decisions)

    @property
    def block(self) -> int:
        return self._block

    @property
    def solver(self) -> str:
        controller, _ = self._controller(0)
        if controller.descent is not None:
            return "coordinate descent"
        if any(stage.opaque for stage in controller.stages) and not self.problem.opaque():
            return "cvxpy with Clarabel, as the policy's own cost has no fast form"
        return solver_note(self.problem, not self.problem.opaque())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_iterates": None}
