"""The mean and the risk of an affine rule from sampled paths (Calafiore 2009, section 4.3).

The trade at t is C_t f_t, where f_t is 1 followed by the whitened surprises that it may see. On
each path the holdings are linear in the C_t, so means are linear and variances quadratic in them.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from mpo import ceilings
from mpo.errors import InputError
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.objectives.mean_variance import MeanVariance
from mpo.model.problem import Problem
from mpo.solvers.recourse.moments import Moments
from mpo.solvers.recourse.rule import Reactions, expected_gains

STREAM = (4, 3, 2009)  # seeds a stream of its own, so that a simulation is out of sample
MOST_COEFFICIENTS = 4000
SAMPLES_EACH = 5  # for each coefficient; with fewer the rule learns the sample


def sample_gains(problem: Problem, count: int) -> Array:
    """Gross returns, (paths, T, assets), moved so that each period has exactly its mean."""
    generator = np.random.default_rng(STREAM)
    periods = np.arange(problem.horizon)
    gains = np.array([problem.returns.draw(generator, periods) for _ in range(count)])
    return np.asarray(gains - gains.mean(axis=0) + expected_gains(problem))


def _whitener(surprises: Array) -> Array:
    """W such that surprises W has the identity as its second moment."""
    values, vectors = np.linalg.eigh(surprises.T @ surprises / len(surprises))
    kept = values > max(1e-12 * values.max(initial=0.0), 1e-20)
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))


def _require_room(problem: Problem, samples: int, memory: int) -> None:
    """Refuse a rule with too many coefficients, or too few samples for them."""
    size = len(problem.assets)
    count = sum(size * (1 + size * min(t, memory)) for t in range(problem.horizon))
    if count > MOST_COEFFICIENTS:
        raise InputError(
            f"with dependent returns the rule has {count:,} coefficients, "
            f"and the limit is {MOST_COEFFICIENTS:,}",
            key="objective.memory",
            remedy="Use a shorter memory or horizon, or fewer assets.",
        )
    if samples < SAMPLES_EACH * count:
        raise InputError(
            f"{samples:,} sampled paths are too few for a rule with {count:,} coefficients",
            key="objective.samples",
            remedy=f"Use {SAMPLES_EACH * count:,} or more.",
        )
    ceilings.require_memory(32.0 * samples * count, "the sample", "Lower `objective.samples`.")


class Sampled(Moments):
    """A rule's moments over sampled paths, for returns that depend on earlier ones."""

    def __init__(self, problem: Problem, objective: MeanVariance, memory: int) -> None:
        count = objective.samples
        size = len(problem.assets)
        horizon = problem.horizon
        _require_room(problem, count, memory)
        self.solver = f"Clarabel, with moments from {count:,} sampled paths"
        self.unit = problem.initial.sum()
        index = objective.index(problem)
        gains = sample_gains(problem, count)
        surprises = gains - expected_gains(problem)
        seen = [surprises[:, max(t - memory, 0) : t].reshape(count, -1) for t in range(horizon)]
        self._whiteners = [_whitener(each) for each in seen]
        features = [
            np.column_stack([np.ones(count), each @ whitener])
            for each, whitener in zip(seen, self._whiteners, strict=True)
        ]
        # Column j of the table holds what feature j adds to each asset. Column 0 is the start.
        starts = np.cumsum([1, *(each.shape[1] for each in features)])
        table = cp.Variable((size, starts[-1]))
        loadings = [table[:, a + 1 : b] for a, b in pairwise(starts)]
        self.loadings = {t: each for t, each in enumerate(loadings) if each.size}
        self.trades = table[:, starts[:-1]].T
        self.constraints = [table[:, 0] == problem.initial / self.unit - index]
        for loading in self.loadings.values():
            self.constraints.append(np.vstack([np.ones(size), np.eye(size)[index]]) @ loading == 0)

        grown = np.ones((count, starts[-1], size))  # by each path, since each column's trade
        form = np.zeros((table.size, table.size))
        holdings: list[Any] = [problem.initial / self.unit]
        index_means = [float(index.any())]
        for t, weight in enumerate(self.unit * objective.variance_weights(problem)[1:]):
            grown[:, starts[t] : starts[t + 1]] = features[t][:, :, None]
            live = grown[:, : starts[t + 1]]
            live *= gains[:, t, None]
            mean = live.mean(axis=0)
            net = cp.sum(cp.multiply(mean.T, table[:, : len(mean)]), axis=1)
            holdings.append(net + mean[0] * index)
            index_means.append(mean[0] @ index)
            if weight:
                centred = (live - mean).reshape(count, -1)
                form[: mean.size, : mean.size] += weight / (count - 1) * (centred.T @ centred)
        self.holdings = cp.vstack(holdings)
        self.index_means = self.unit * np.array(index_means)
        self.post_trade = self.holdings[:-1] + self.trades
        self.risk = cp.quad_form(cp.vec(table, order="F"), form, assume_PSD=True)

    def reactions(self) -> Reactions:
        found: dict[tuple[int, int], Array] = {}
        for t, loading in self.loadings.items():
            matrix = self.unit * loading.value @ self._whiteners[t].T
            parts = np.hsplit(matrix, matrix.shape[1] // len(matrix))
            found |= {(t, origin): part for origin, part in enumerate(parts, t - len(parts))}
        return found
