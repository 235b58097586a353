"""The natural sizes of a problem, so that no step size or tolerance depends on its units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import Ball, Kinked, TailLimit
from mpo.model.problem import Problem
from mpo.model.stage import Stage


@dataclass(frozen=True)
class Scales:
    size: float  # of a position
    price: float  # of a marginal cost

    @property
    def curvature(self) -> float:
        return self.price / self.size


def _typical(values: Sequence[Array]) -> float:
    """The geometric mean of the magnitudes that are finite and not negligible, or 0."""
    sizes = np.abs(np.concatenate([np.zeros(0), *values], axis=None))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.exp(np.log(sizes[sizes > 1e-9 * sizes.max()]).mean())) if len(sizes) else 0.0


def scales_of(problem: Problem) -> Scales:
    strengths = [signal.deviation for signal in problem.signals.items] if problem.signals else []
    return measure(problem.stages(), problem.start, strengths)


def measure(stages: Sequence[Stage], initial: Array, pulls: Sequence[Array] = ()) -> Scales:
    """Estimated from the first, a middle and the last stage, and the sizes of any other slopes."""
    first, last = stages[0], stages[-1]
    following = stages[min(1, len(stages) - 1)]
    slopes = [
        first.cost.v + first.transition.discount * first.transition.mean.v.T.apply(following.cost.x)
    ]
    limits, curvatures = [], []
    if first.variables.cash is not None:  # what is at stake is each asset's return over cash
        growth = first.transition.mean.v.diag()
        slopes = [growth - growth[-1]]
    if first.fee_rates is not None:
        slopes += [first.fee_rates.buy, first.fee_rates.sell]
        curvatures.append(first.fee_rates.square)
    given = [initial, np.sqrt(first.transition.noise.diag()), first.transition.mean.offset]
    for stage in (first, stages[len(stages) // 2], last):
        curvatures.append(stage.cost.vv.diag())
        limits.append(np.array([budget.bound for budget in stage.budgets]) / len(initial))
        if stage.equality is not None:
            given.append(stage.equality.offset)
        for piece in stage.pieces:
            if isinstance(piece, Kinked):
                slopes += [piece.plus, piece.minus]
                limits += [piece.lower, piece.upper]
            elif isinstance(piece, Ball) and piece.rows.v.array().any():
                limits.append(piece.numbers() / np.linalg.norm(piece.rows.v.array()))
            elif isinstance(piece, TailLimit):
                row_size = (len(initial) / len(piece.rows)) ** 0.5  # for positions of a dollar
                limits.append(np.array([piece.bound / (piece.weight * piece.count * row_size)]))
    price, curvature, limit = _typical([*slopes, *pulls]), _typical(curvatures), _typical(limits)
    wanted = [size for size in (price / curvature if curvature else 0.0, limit) if size > 0]
    held = max(float(np.sqrt(np.mean(np.square(values)))) for values in given)
    size = max(held, min(wanted, default=0.0)) or 1.0
    return Scales(size, price or curvature * size or 1.0)
