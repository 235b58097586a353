"""The best linear reactions to independent returns, under quadratic costs, in closed form.

The surprise e of period s moves the next holdings by diag(z_s) e, where z_s is the mean post-trade
holding. Such fluctuations are uncorrelated, so their costs add. A rule steers each one for `memory`
trades, and after that it drifts. Its cost from period t on is x'P x, where P depends only on t and
on the trades that are left; a backward pass finds each P. The mean holdings then pay z'(P∘Σ)z.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpo.model.algebra import Affine, Quadratic
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.solvers.recourse.rule import Reactions
from mpo.solvers.riccati import minimise, solutions


@dataclass(frozen=True, eq=False)
class Period:
    """What one period does to a fluctuation x of the holdings and v of the post-trade holdings."""

    hessian: Array  # it costs (x, v)' hessian (x, v)
    fixed: Array  # fixed (x, v) = 0
    growth: Array  # x' = growth v + e∘v
    covariance: Array  # of e
    discount: float

    @staticmethod
    def of(stage: Stage, hessian: Array, fixed: Array | None = None) -> Period:
        """A stage's period. Without `fixed`, a fluctuation keeps to the stage's equalities."""
        if fixed is None:
            rows = stage.equality
            fixed = np.zeros((0, len(hessian)))
            fixed = fixed if rows is None else np.hstack([rows.x.array(), rows.v.array()])
        transition = stage.transition
        return Period(
            hessian,
            fixed,
            transition.mean.v.array(),
            transition.return_covariance.array(),
            transition.discount,
        )

    def cost(self, gain: Array, ahead: Array) -> Array:
        """The weight on x when v = gain x, and v has the weight `ahead` besides."""
        both = np.vstack([np.eye(len(gain)), gain])
        weight = both.T @ self.hessian @ both + gain.T @ ahead @ gain
        return np.asarray((weight + weight.T) / 2)

    def best_gain(self, ahead: Array) -> Array:
        """The gain of least cost that keeps to `fixed`; of several, the one that trades least."""
        size = len(ahead)
        # With the trade u = v - x as the decision, a direction that costs nothing is not traded.
        held = self.hessian[size:, size:] + ahead
        cross = Matrix.of(held + self.hessian[size:, :size])
        zeros = np.zeros(size)
        cost = Quadratic(Matrix((size, size)), cross, Matrix.of(held), zeros, zeros)
        on_x, on_v = np.hsplit(self.fixed, 2)
        equality = Affine(Matrix.of(on_x + on_v), Matrix.of(on_v), np.zeros(len(on_v)))
        gain, _ = minimise(cost, solutions(equality) if len(equality) else None)
        return np.eye(size) + gain.matrix().array()


class ReactionGains:
    """The gains for periods 0..T, of which the last is the closing trade.

    With `feedback` a rule may also steer the product of a surprise and an earlier fluctuation.
    That is not affine in the returns, and no rule whatever has a lower cost.
    """

    def __init__(self, periods: Sequence[Period], memory: int, feedback: bool = False) -> None:
        self.periods = periods
        self.horizon = len(periods) - 1
        self.memory = self.horizon if feedback else memory
        size = len(periods[0].growth)
        none = np.zeros((size, size))
        hold = np.eye(size)
        closing = periods[-1].best_gain(none)
        self.gains = {(self.horizon, 0): closing}  # by period and by the trades that are left
        weights = {0: periods[-1].cost(closing, none)}
        self.penalties: list[Array] = []  # on the mean post-trade holdings, for t = 0..T-1
        for t in reversed(range(self.horizon)):
            period = periods[t]
            later = weights
            weights = {}
            new_weight = later[self._trades_left(t + 1)]
            self.penalties.insert(0, period.discount * new_weight * period.covariance)
            compounding = (new_weight if feedback else later[0]) * period.covariance
            oldest = max(self._trades_left(0) - t, 1)
            for left in (0, *range(oldest, self._trades_left(t) + 1)):
                carried = period.growth.T @ later[max(left - 1, 0)] @ period.growth
                ahead = period.discount * (carried + compounding)
                self.gains[t, left] = period.best_gain(ahead) if left else hold
                weights[left] = period.cost(self.gains[t, left], ahead)

    def _trades_left(self, t: int) -> int:
        """How many trades will steer a fluctuation that is first seen at t."""
        return min(self.memory, self.horizon - t)

    def covariances(self, exposed: Array) -> Iterator[Array]:
        """The covariance of (x, v) at t = 0..T, when surprises act on the means `exposed`."""
        size = exposed.shape[1]
        groups = {0: np.zeros((size, size))}  # by the trades that are left
        for t, period in enumerate(self.periods):
            joint = np.zeros((2 * size, 2 * size))
            following: dict[int, Array] = defaultdict(lambda: np.zeros((size, size)))
            for left, covariance in groups.items():
                both = np.vstack([np.eye(size), self.gains[t, left]])
                part = both @ covariance @ both.T
                joint += part
                following[max(left - 1, 0)] += period.growth @ part[size:, size:] @ period.growth.T
            yield joint
            if t < self.horizon:
                following[0] += joint[size:, size:] * period.covariance
                following[self._trades_left(t + 1)] += (
                    np.outer(exposed[t], exposed[t]) * period.covariance
                )
            groups = following

    def reactions(self, exposed: Array) -> Reactions:
        """The trade at each period for a unit of each earlier surprise, at the means `exposed`."""
        found = {}
        for origin, held in enumerate(exposed[: self.horizon]):
            moved = np.diag(held * (self.periods[origin].covariance.diagonal() > 0))
            for t, left in enumerate(range(self._trades_left(origin + 1), 0, -1), origin + 1):
                steered = self.gains[t, left] @ moved
                found[t, origin] = steered - moved
                moved = self.periods[t].growth @ steered
        return found
