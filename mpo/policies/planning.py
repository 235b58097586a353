"""What the policies that solve a plan and make its first trade have in common."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

from annotated_types import Gt, Le

from mpo.bounds import diagnosis
from mpo.bounds.base import Bounds
from mpo.bounds.bellman import solver_note
from mpo.bounds.runaway_signals import require_bounded
from mpo.model.matrix import Array
from mpo.model.needs import STAGES, Need
from mpo.model.stage import Stage
from mpo.model.state import Decision, State
from mpo.model.term import Cost
from mpo.policies.base import Description, Policy
from mpo.policies.signals.tuning import tuned_values
from mpo.policies.signals.values import SignalValues
from mpo.solvers.descent import Descents
from mpo.solvers.plan import NoPlanError
from mpo.solvers.planner import Planner
from mpo.solvers.preparation import prepare
from mpo.solvers.scales import Scales, scales_of

# The default tolerances of the splitting loop.
ONE_TRADE, BACKTEST, ONE_STAGE, MANY_STAGES = 1e-7, 1e-4, 1e-4, 1e-3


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

    def pull(self, period: int, state: State) -> Array | None:
        """What the signals add to that plan, or None if there are none.

        It has the shape (paths, stages, m): each path's first few decisions v also earn pull'v.
        """
        return None

    @property
    def plans_to_end(self) -> bool:
        """Whether every later plan is a tail of the first, so that one factorisation serves all."""
        return False

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.problem)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        accuracy = self.tolerance or (ONE_TRADE if previous is None else BACKTEST)
        self.planner = Planner(self.problem, self, self.scales, accuracy)
        self.signal_values: SignalValues | None = None
        if self.problem.signals is not None and previous is None:
            require_bounded(self.problem, self.scales)

    def use_signal_values(self, bounds: Bounds, previous: Policy | None) -> None:
        """Tune the value functions, unless a back-test's last ones still serve."""
        earlier = previous.signal_values if isinstance(previous, PlanningPolicy) else None
        self.signal_values = tuned_values(bounds, self.scales, earlier)

    def prepare(self) -> None:
        first = self.stages_from(0)
        if not (self.planner.is_prepared or any(stage.slow for stage in first)):
            accuracy = self.tolerance or (ONE_STAGE if len(first) == 1 else MANY_STAGES)
            self.planner = Planner(self.problem, self, self.scales, accuracy)
            prepare(self.planner, self.plans_to_end)

    def step(self, period: int, state: State, carry: Any) -> Decision:
        try:
            return self.planner.step(period, state, carry)
        except NoPlanError as failure:
            stages = self.stages_from(min(period, self.problem.horizon))
            raise diagnosis.unbounded_policy(
                self.key, self.problem, self.scales, stages
            ) from failure

    def descents(self) -> Descents | None:
        has_own_step = type(self).step is not PlanningPolicy.step
        if has_own_step or self.pull(0, self.problem.state()) is not None:
            return None
        return self.planner.descents()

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
        tuned = self.signal_values.tuned.settings if self.signal_values else {}
        details = {f"tuned: {name}": value for name, value in tuned.items()}
        return Description(solver, self.planner.block, details=details)
