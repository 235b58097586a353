"""A base for a user's own policy, which needs a cvxpy expression alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mpo.model.stage import Stage
from mpo.model.term import Step
from mpo.model.terms.custom import CustomCost
from mpo.policies.planning import PlanningPolicy, with_cost
from mpo.solvers.projection import limits_only


class _Goal(CustomCost):
    function: Callable[[Step], Any]

    def cost(self, step: Step) -> Any:
        return self.function(step)


_Goal.key = "objective"  # named in errors, and not offered to configs


class ConvexPolicy(PlanningPolicy):
    """Subclass this, set `key`, and write `objective`. It is minimised within the limits."""

    objectives = None

    def objective(self, step: Step) -> Any:
        """A convex scalar cvxpy expression in step.holdings, step.trades and step.post_trade."""
        raise NotImplementedError

    def stages_from(self, start: int) -> list[Stage]:
        return [with_cost(limits_only(self.problem.stage(start)), _Goal(function=self.objective))]
