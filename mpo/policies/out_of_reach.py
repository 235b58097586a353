"""Trading from holdings that the limits on trades keep from meeting the other limits."""

from __future__ import annotations

from typing import Any

from mpo.bounds.base import Bounds
from mpo.bounds.diagnosis import SeemsInfeasibleError
from mpo.bounds.relaxations import without_trade_limits
from mpo.errors import InfeasibleError, MpoError
from mpo.model.problem import Problem
from mpo.model.state import INFEASIBLE_PLAN, Decision, State
from mpo.policies.base import Description, Policy


class OutOfReach(Policy):
    """A policy that was set up without the limits on trades, as no plan could meet them all.

    Its trades are then moved to the nearest that meet the limits, or that break them least.
    """

    unlimited: Policy

    def step(self, period: int, state: State, carry: Any) -> Decision:
        """The carry belongs to the problem with all its limits, so it is left as it is."""
        decision = self.unlimited.step(period, state, None)
        return Decision(decision.trades, carry, decision.status | INFEASIBLE_PLAN)

    def describe(self) -> Description:
        return self.unlimited.describe()

    def overstep(self) -> float:
        return 0.0


def bind_from_any_holdings(
    options: Policy, problem: Problem, previous: Policy | None = None
) -> Policy:
    """Bind a policy to holdings that the market chose, from which there may be no bound or plan.

    Limits that conflict from all holdings are still refused.
    """
    if isinstance(previous, OutOfReach):
        previous = previous.unlimited
    try:
        return options.bind(Bounds(problem), previous)
    except (InfeasibleError, SeemsInfeasibleError) as conflict:
        try:
            unlimited = options.bind(Bounds(without_trade_limits(problem)), previous)
        except MpoError:
            raise conflict from None
    policy = OutOfReach(unlimited=unlimited)
    policy.problem = problem
    return policy
