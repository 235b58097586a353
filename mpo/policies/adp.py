"""Approximate dynamic programming (Boyd et al. 2014, chapter 5)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

from mpo.bounds.base import Bounds
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.needs import MARKOV, Need
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.policies.base import Description, Policy
from mpo.policies.control_lyapunov import ControlLyapunov
from mpo.policies.planning import PlanningPolicy

HAS_VALUES = Need("value functions", lambda problem: problem.objective.hard_limits)


class Adp(PlanningPolicy):
    """Minimise this period's cost plus the mean of the next value function.

    That is a bound's, or with signals a quadratic that is tuned on training paths. With an infinite
    horizon this is the iterated policy of O'Donoghue (2012, section 3.3.3), and `values: single`
    gives the policy of one value function.
    """

    key = "adp"
    needs = (HAS_VALUES, MARKOV)
    values: Literal["riccati", "sdp", "quadratic", "no_transaction_costs", "single"] = "riccati"

    def require_suitable(self, problem: Problem) -> None:
        super().require_suitable(problem)
        if problem.signals is not None and self.values != "riccati":
            raise InputError(
                f"`values: {self.values}` is a bound that needs independent returns",
                key="policies",
                remedy="Leave `values` out: with signals, adp tunes its own.",
            )

    def bind(self, bounds: Bounds, previous: Policy | None = None) -> Any:
        """Towards a target wealth, the value functions are those without fees or limits."""
        self.require_suitable(bounds.problem)
        if not bounds.problem.objective.has_stages:
            return ControlLyapunov().bind(bounds, previous)
        return super().bind(bounds, previous)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        if self.problem.signals is None:
            self._values_ahead = bounds.values(self.values)
        else:
            self.use_signal_values(bounds, previous)

    def describe(self) -> Description:
        return replace(super().describe(), is_greedy=self.values in ("riccati", "sdp"))

    def stages_from(self, start: int) -> list[Stage]:
        if self.signal_values is not None:
            return self.signal_values.stages_from(start)
        stage = self.problem.stage(start)
        if self.problem.is_last(start):
            return [stage]
        return [stage.plus(stage.transition.expected(self._values_ahead[start + 1]))]

    def pull(self, period: int, state: State) -> Array | None:
        return None if self.signal_values is None else self.signal_values.pull(period, state)

    def costates(self, period: int, state: State, carry: Any) -> tuple[Array | None, Any]:
        """Estimates of the slope of the cost to come in each holding, and a warm start."""
        costates, carry = self.planner.costates(period, state, carry)
        if costates is None or self.signal_values is None:
            return costates, carry
        return self.signal_values.at_true_spread(period, costates), carry
