"""What the policies that solve a plan and make its first trade have in common."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

from annotated_types import Gt, Le

from mpo.bounds import diagnosis
from mpo.bounds.base import Bounds
from mpo.bounds.bellman import solver_note
from mpo.model.needs import STAGES, Need
from mpo.model.stage import Stage
from mpo.model.state import Decision, State
from mpo.model.term import Cost
from mpo.policies.base import Description, Policy
from mpo.solvers.plan import NoPlanError
from mpo.solvers.planner import Planner
from mpo.solvers.preparation import prepare
from mpo.solvers.scales import Scales, measure

# The default tolerances of the splitting loop.
ONE_TRADE, BACKTEST, ONE_STAGE, MANY_STAGES = 1e-7, 1e-5, 1e-4, 1e-3


def with_cost(stage: Stage, cost: Cost) -> Stage:
    """A stage with one more cost, which has no fast form."""
    return replace(stage, terms=(*stage.terms, cost), slow=(*stage.slow, cost))


class PlanningPolicy(Policy):
    """Its carry is the solver's last solution, from which the next solve starts."""

    needs: ClassVar[tuple[Need, ...]] = (STAGES,)
    tolerance: Annotated[float, Gt(0), Le(0.1)] | None = None

    def stages_from(self, start: int) -> list[Stage]:
        """The plan that begins at a period."""
        raise NotImplementedError

    @property
    def plans_to_end(self) -> bool:
        """Whether every later plan is a tail of the first, so that one factorisation serves all."""
        return False

    @cached_property
    def scales(self) -> Scales:
        return measure(self.problem.stages(), self.problem.start)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        accuracy = self.tolerance or (ONE_TRADE if previous is None else BACKTEST)
        self.planner = Planner(self.problem, self.stages_from, self.scales, accuracy)

    def prepare(self) -> None:
        first = self.stages_from(0)
        if not (self.planner.is_prepared or any(stage.slow for stage in first)):
            accuracy = self.tolerance or (ONE_STAGE if len(first) == 1 else MANY_STAGES)
            self.planner = Planner(self.problem, self.stages_from, self.scales, accuracy)
            prepare(self.planner, self.plans_to_end)

    def step(self, period: int, state: State, carry: Any) -> Decision:
        try:
            return self.planner.step(period, state, carry)
        except NoPlanError as failure:
            stages = self.stages_from(min(period, self.problem.horizon))
            raise diagnosis.unbounded_policy(
                self.key, self.problem, self.scales, stages
            ) from failure

    def overstep(self) -> None:
        return None

    def describe(self) -> Description:
        controller, _ = self.planner.controller(0)
        is_fast = not self.problem.slow_terms()
        solver = solver_note(self.problem, is_fast)
        if controller.descent is not None:
            solver = "coordinate descent"
        elif is_fast and any(stage.slow for stage in controller.stages):
            solver = "cvxpy with Clarabel, as the policy's own cost has no fast form"
        return Description(solver, self.planner.block)
