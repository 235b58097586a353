"""Certainty-equivalent model predictive control (Boyd et al. 2014, chapter 6)."""

from __future__ import annotations

from typing import Annotated

from annotated_types import Ge, Le

from mpo import ceilings
from mpo.bounds.base import Bounds
from mpo.model.parameters import PerTime
from mpo.model.stage import Stage
from mpo.policies.base import Policy
from mpo.policies.planning import PlanningPolicy


class Mpc(PlanningPolicy):
    """Plan as if every return were its mean, and make the first trade.

    With a `lookahead` the plan stops after that many periods, at the bound's value function unless
    `terminal_cost` is false. Without one, an infinite horizon is planned for `bound.chain` periods.
    """

    key = "mpc"
    lookahead: Annotated[int, Ge(1), Le(ceilings.HORIZON), PerTime.LENGTH] | None = None
    terminal_cost: bool = True

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self._ends = bounds.values() if self.lookahead and self.terminal_cost else None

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
        return [*head, last]
