"""Single-period Markowitz with costs."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.model.needs import PORTFOLIO, STAGES
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.policies.planning import PlanningPolicy
from mpo.policies.signals.forecasts import forecasts


class Markowitz(PlanningPolicy):
    """Maximise next period's expected value less this period's costs, and look no further."""

    key = "markowitz"
    needs = (PORTFOLIO, STAGES)

    def stages_from(self, start: int) -> list[Stage]:
        if self.problem.is_last(start):
            return [self.problem.stage(start)]
        stage = self.problem.stage_with_interest(start)
        value = stage.transition.mean.dot(
            np.full(len(stage.transition.mean), -stage.transition.discount)
        )
        return [stage.plus(value)]

    def pull(self, period: int, state: State) -> Array | None:
        if self.problem.signals is None or self.problem.is_last(period):
            return None
        return forecasts(self.problem, state, np.ones(1))[0]
