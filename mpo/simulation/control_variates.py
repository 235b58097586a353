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
