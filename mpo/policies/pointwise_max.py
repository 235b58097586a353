"""The pointwise-maximum policy (O'Donoghue 2012, equation 3.12)."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.bounds.base import Bounds
from mpo.model.algebra import Quadratic
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.needs import INDEPENDENT, STAGES, STATIONARY
from mpo.model.stage import Stage
from mpo.model.term import Cost, Step
from mpo.policies.base import Policy
from mpo.policies.planning import PlanningPolicy, with_cost


class _Largest(Cost):
    """The largest of some convex quadratics in (x, v)."""

    quadratics: tuple[Quadratic, ...]
    idle: Array  # the decision is the trade plus this matrix times the holdings

    def expression(self, step: Step) -> Any:
        both = cp.hstack([step.holdings, step.trades + self.idle @ step.holdings])
        return cp.max(
            cp.hstack(
                [
                    cp.sum_squares(np.sqrt(step.unit) * Matrix.of(each.hessian()).root() @ both)
                    + np.concatenate([each.x, each.v]) @ both
                    + each.constant / step.unit
                    for each in self.quadratics
                ]
            )
        )


class PointwiseMax(PlanningPolicy):
    """Minimise this period's cost plus the largest mean of all the chain's value functions."""

    key = "pointwise_max"
    needs = (STAGES, INDEPENDENT, STATIONARY)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        stage = self.problem.stage(0)
        expected = tuple(map(stage.transition.expected, bounds.values().items))
        self._stage = with_cost(
            stage, _Largest(quadratics=expected, idle=-stage.variables.trades.x.array())
        )

    def stages_from(self, start: int) -> list[Stage]:
        return [self._stage]
