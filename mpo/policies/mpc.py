"""Certainty-equivalent model predictive control (Boyd et al. 2014, chapter 6)."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from mpo import ceilings
from mpo.bounds.base import Bounds
from mpo.model.matrix import Array
from mpo.model.parameters import PerTime
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.policies.base import Policy
from mpo.policies.planning import PlanningPolicy
from mpo.policies.signals.forecasts import dollar_worths, forecasts


class Mpc(PlanningPolicy):
    """Plan as if every return were its forecast, and make the first trade.

    With a `lookahead` the plan stops after that many periods, at the bound's value function unless
    `terminal_cost` is false. Without one, an infinite horizon is planned for `bound.chain` periods.
    """

    key = "mpc"
    lookahead: Annotated[int, Ge(1), Le(ceilings.HORIZON), PerTime.LENGTH] | None = None
    terminal_cost: bool = True

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self._ends = None
        if self.lookahead and self.terminal_cost and self.problem.signals is None:
            self._ends = bounds.values()
        elif self.lookahead and self.terminal_cost:
            self.use_signal_values(bounds, previous)

    @property
    def plans_to_end(self) -> bool:
        return self.lookahead is None and not self.problem.infinite

    def periods_from(self, start: int) -> range:
        problem = self.problem
        stop = start + (self.lookahead or max(problem.horizon, 1) + (not problem.infinite))
        return range(start, stop if problem.infinite else min(stop, problem.horizon + 1))

    def stages_from(self, start: int) -> list[Stage]:
        periods = self.periods_from(start)
        *head, last = map(self.problem.stage, periods)
        if self._ends is not None and not self.problem.is_last(periods[-1]):
            last = last.plus(last.transition.certain().expected(self._ends[periods.stop]))
        if self.signal_values is not None:
            (last,) = self.signal_values.stages_from(periods[-1])
        return [*head, last]

    @cached_property
    def _worths(self) -> Array:
        return dollar_worths(self.problem)

    def pull(self, period: int, state: State) -> Array | None:
        """The plan's holdings grow at the mean return, and the signals' part is paid in cash."""
        if self.problem.signals is None or self.problem.is_last(period):
            return None
        last = self.periods_from(period)[-1]
        pull, signals = forecasts(self.problem, state, self._worths[period + 1 : last + 1])
        later = replace(state, signals=signals)
        ending = None if self.signal_values is None else self.signal_values.pull(last, later)
        return pull if ending is None else np.concatenate([pull, ending], axis=1)
