"""Approximate dynamic programming (Boyd et al. 2014, chapter 5)."""

from __future__ import annotations

from typing import Literal

from mpo.bounds.base import Bounds
from mpo.model.stage import Stage
from mpo.policies.base import Policy
from mpo.policies.planning import PlanningPolicy


class Adp(PlanningPolicy):
    """Minimise this period's cost plus the mean of a bound's next value function.

    With an infinite horizon this is the iterated policy of O'Donoghue (2012, section 3.3.3), and
    `values: single` gives the policy of one value function.
    """

    key = "adp"
    values: Literal["riccati", "sdp", "quadratic", "no_transaction_costs", "single"] = "riccati"

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self._values_ahead = bounds.values(self.values)

    @property
    def is_greedy(self) -> bool:
        return self.values in ("riccati", "sdp")

    def stages_from(self, start: int) -> list[Stage]:
        stage = self.problem.stage(start)
        if self.problem.is_last(start):
            return [stage]
        return [stage.plus(stage.transition.expected(self._values_ahead[start + 1]))]
