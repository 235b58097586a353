"""The pathwise bound's plan for a portfolio, solved again and again with other returns in it.

Only the growth of each asset differs between paths, so one set of tables serves them all, and the
dual value of `mpo.bounds.chain` can be found for all periods at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import Piece
from mpo.model.stage import Stage
from mpo.solvers.plan import ITERATIONS, Plan, SplitPlan, WarmStart, by_splitting
from mpo.solvers.riccati import Gain
from mpo.solvers.scales import Scales
from mpo.solvers.splitting import Iterates, Tolerance
from mpo.solvers.step_size import Rows, solve_adaptively


class KnownReturns:
    """For stages whose least cost is affine in the state, with these gains, as residuals are."""

    @staticmethod
    def of(
        stages: Sequence[Stage],
        gains: Sequence[Gain],
        initial: Array,
        scales: Scales,
        warm: WarmStart,
        accuracy: float,
    ) -> KnownReturns | None:
        """None unless each holding grows by its own return alone, and the plan is small."""
        stages = [replace(stage, transition=stage.transition.certain()) for stage in stages]
        means = [stage.transition.mean for stage in stages]
        if not all(each.x.is_zero and each.v.is_diagonal for each in means):
            return None
        plan = by_splitting(stages, initial, scales, accuracy, warm)
        if plan is None or not plan.splitting.is_compiled:
            return None
        return KnownReturns(plan, gains, scales, accuracy)

    def __init__(
        self, mean_plan: SplitPlan, gains: Sequence[Gain], scales: Scales, accuracy: float
    ) -> None:
        self._splitting, self._warm = mean_plan.splitting, mean_plan.warm
        stages = self._splitting.stages
        self._rows = Rows(stages, scales)
        self._tolerance = Tolerance.relative(accuracy, scales)
        self._discount = stages[0].transition.discount
        self.mean_growth = np.array([stage.transition.mean.v.diag() for stage in stages[:-1]])
        self._on_x = np.array([stage.cost.x for stage in stages])
        self._on_x += [gain.offset_linear for gain in gains]
        self._on_v = np.array([stage.cost.v for stage in stages])
        self._constants = np.array([stage.cost.constant for stage in stages])
        self._constants += [gain.offset_constant for gain in gains]
        self._offsets = np.array([gain.offset for gain in gains])
        self._inverses = np.array([gain.inverse for gain in gains])
        self._feedbacks = np.array([gain.matrix().array() for gain in gains])
        places: dict[Piece, list[tuple[int, Array]]] = defaultdict(list)
        for t, (stage, start) in enumerate(zip(stages, self._splitting.row_starts, strict=False)):
            for piece, rows in stage.split(start + np.arange(stage.size)):
                places[piece].append((t, rows))
        self._places = {
            piece: tuple(map(np.array, zip(*found, strict=True))) for piece, found in places.items()
        }

    def solve(self, initial: Array, growth: Array, slopes: Array) -> tuple[float, Plan] | None:
        """A proven lower bound on the least cost, and the plan. None if that does not converge.

        Each decision v before the last grows by its row of `growth`, and also costs slopes'v.
        """
        if not self._splitting.regrow(growth, self._warm.rho):
            return None
        iterates, pull = self._warm.copy(), -slopes
        outcome = solve_adaptively(
            self._splitting,
            self._rows,
            initial,
            iterates,
            self._tolerance,
            ITERATIONS,
            pull=pull,
        )
        if not (outcome.converged[0] and self._splitting.is_compiled):
            return None
        value = self._dual(initial, growth, slopes, iterates)
        return value, Plan(*self._splitting.trajectory())

    def _dual(self, initial: Array, growth: Array, slopes: Array, iterates: Iterates) -> float:
        """Put a tangent in the place of each piece, and minimise backwards in time."""
        on_x, on_v, constants = self._on_x.copy(), self._on_v.copy(), self._constants.copy()
        on_v[:-1] += slopes
        multipliers = self._splitting.multipliers(iterates)
        for piece, (periods, rows) in self._places.items():
            slope, point = multipliers[rows], iterates.y[0, rows]
            on_x[periods] += piece.rows.x.T.apply(slope)
            on_v[periods] += piece.rows.v.T.apply(slope)
            constants[periods] += piece.value(point) - (slope * (point - piece.rows.offset)).sum(1)
        costate = on_x[-1] + on_v[-1] @ self._feedbacks[-1]
        for t in reversed(range(len(growth))):
            on_v[t] += self._discount * growth[t] * costate
            costate = on_x[t] + on_v[t] @ self._feedbacks[t]
        pushed = (self._inverses @ on_v[..., None])[..., 0]
        constants += (on_v * (self._offsets - pushed / 4)).sum(axis=1)
        return float(self._discount ** np.arange(len(constants)) @ constants + costate @ initial)
