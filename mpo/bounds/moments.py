"""The means and covariances that are dual to a chain of Bellman inequalities."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpo.bounds import tail
from mpo.bounds.chain import Chain
from mpo.model.algebra import Affine, Transition
from mpo.model.matrix import Array
from mpo.solvers.plan import Plan


@dataclass(frozen=True, eq=False)
class Moments:
    """Of one period, under the linear-quadratic policy v = (feedback) x + offset."""

    state: Array
    decision: Array
    covariance: Array
    feedback: Array

    def mean(self, rows: Affine) -> Array:
        return rows(self.state, self.decision)

    def variance(self, rows: Affine) -> Array:
        loading = rows.x.array() + rows.v.array() @ self.feedback
        return np.maximum(((loading @ self.covariance) * loading).sum(axis=1), 0)

    def following(self, transition: Transition) -> Array:
        """The next state's covariance."""
        loop = transition.mean.x.array() + transition.mean.v.array() @ self.feedback
        spread = self.feedback @ self.covariance @ self.feedback.T
        second_moment = spread + np.outer(self.decision, self.decision)
        return loop @ self.covariance @ loop.T + transition.added_covariance(second_moment)


def trajectory(chain: Chain, plan: Plan, initial_covariance: Array | None) -> Iterator[Moments]:
    """With an infinite horizon, the last moments are the discounted average of all later ones."""
    size = plan.states.shape[1]
    covariance = np.zeros((size, size)) if initial_covariance is None else initial_covariance
    for t, (stage, gain) in enumerate(zip(chain.stages, chain.gains, strict=True)):
        moments = Moments(plan.states[t], plan.decisions[t], covariance, gain.matrix().array())
        if chain.endless and t == len(chain.stages) - 1:
            moments = _averaged(moments, stage.transition)
        yield moments
        covariance = moments.following(stage.transition)


def _averaged(first: Moments, transition: Transition) -> Moments:
    discount = transition.discount
    state = tail.average_state(transition)(first.state, first.decision)
    gap = first.state - state
    source = (1 - discount) * (first.covariance + np.outer(gap, gap) / discount)
    moments = Moments(state, first.decision, source, first.feedback)
    for _ in range(tail.SWEEPS):
        covariance = source + discount * moments.following(transition)
        change = np.abs(covariance - moments.covariance).max()
        moments = Moments(state, first.decision, covariance, first.feedback)
        if not 1e-10 * np.abs(covariance).max() < change < 1e100:
            break
    return moments
