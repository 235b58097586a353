"""Single-period Markowitz with costs."""

from __future__ import annotations

import numpy as np

from mpo.model.needs import PORTFOLIO, STAGES
from mpo.model.stage import Stage
from mpo.policies.planning import PlanningPolicy


class Markowitz(PlanningPolicy):
    """Maximise next period's expected value less this period's costs, and look no further."""

    key = "markowitz"
    needs = (PORTFOLIO, STAGES)

    def stages_from(self, start: int) -> list[Stage]:
        stage = self.problem.stage(start)
        if self.problem.is_last(start):
            return [stage]
        value = stage.transition.mean.dot(
            np.full(len(stage.transition.mean), -stage.transition.discount)
        )
        return [stage.plus(value)]
