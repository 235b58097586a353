"""Sums with mean zero under any policy, which take most of the luck out of its simulated cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpo.bounds.base import Values
from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.state import State
from mpo.policies.signals.forecasts import dollar_worths


class ControlVariate(Protocol):
    def of_start(self, state: State) -> Array | float:
        """The luck of a random initial state, as a cost."""

    def of_period(self, event: Event) -> Array:
        """The luck of what followed a period's trade, as a cost at the next period."""


@dataclass(frozen=True, eq=False)
class ValueSurprise:
    """V(x') less its mean, for a bound's value functions V."""

    problem: Problem
    values: Values
    simulated: ReturnModel  # whose moments give the mean

    def of_start(self, state: State) -> Array | float:
        if self.problem.initial_covariance is None:
            return 0.0
        first = self.values[0]
        return first(self.problem.vector(0, state)) - self.problem.start_value(first)

    def of_period(self, event: Event) -> Array:
        problem, period = self.problem, event.period
        value = self.values[period + 1]
        transition = problem.transition(period, self.simulated)
        states = problem.vector(period, event.state)
        decisions = problem.dynamics.decision(event.flows.step)
        mean = transition.mean(states, decisions)
        following = problem.vector(period + 1, event.following)
        slope = (following + mean) @ value.quadratic + value.linear
        risk = transition.risk(value.quadratic)
        expected = (risk.vv.form(decisions) + risk.constant) / transition.discount
        return np.asarray(np.einsum("pi,pi->p", following - mean, slope) - expected)


@dataclass(frozen=True, eq=False)
class ReturnSurprise:
    """What the holdings earned beyond what the signals let one expect."""

    problem: Problem
    simulated: ReturnModel
    worths: Array  # of a dollar at each period

    def of_start(self, state: State) -> float:
        return 0.0

    def of_period(self, event: Event) -> Array:
        assert event.following.returns is not None
        expected = self.problem.expected_returns(event.period, event.state, self.simulated)
        surprise = event.following.returns - 1 - expected
        earned = np.einsum("pi,pi->p", event.flows.step.post_trade, surprise)
        return np.asarray(-self.worths[event.period + 1] * earned)


def control_variate(
    problem: Problem, values: Values | None, simulated: ReturnModel
) -> ControlVariate | None:
    """Each needs the moments of every period, so other dependent returns go without."""
    if not simulated.independent:
        return None
    if problem.signals is not None:
        return ReturnSurprise(problem, simulated, dollar_worths(problem))
    return ValueSurprise(problem, values, simulated) if values and problem.independent else None
