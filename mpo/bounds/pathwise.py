"""Bounds that are means over sampled paths. The simulation layer draws the paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpo.bounds.bellman import certify, for_policies
from mpo.bounds.chain import ACCURACY, Chain, solve_dual
from mpo.model.algebra import Value
from mpo.model.matrix import Array, Matrix
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers.scales import measure


class Pathwise:
    """Perfect foresight, charged the martingale of the Bellman bound's value functions.

    On one path that cost is V_0(x_0) plus the sum of the Bellman residuals
    cost_t + E V_t+1 - V_t. The residuals are convex and the same on every path; only the dynamics
    differ. They also have the bound's own gains and no curvature left over, so a path's dual value
    takes one cheap backward pass.
    """

    block = 16

    def __init__(self, problem: Problem) -> None:
        certificate = for_policies(problem, certify(problem))
        self.problem, self.bellman = problem, certificate.value
        self.scales = measure(problem.stages(), problem.initial)
        chain, self._values = certificate.chain, certificate.dual.values
        ahead = [*self._values[1:], self._values[-1] if problem.infinite else None]
        self._stages = [
            residual(stage, value, following)
            for stage, value, following in zip(chain.stages, self._values, ahead, strict=True)
        ]
        self._gains, self._warm = chain.gains, certificate.dual.warm
        self._zeros = [np.zeros_like(chain.curvatures[0])] * len(ahead)

    def __call__(self, initial: Array, shocks: Array) -> float:
        """One path's value, less the part of it that the initial state alone decides."""
        problem, certain = self.problem, Matrix((shocks.shape[1],) * 2)
        links = [
            problem.dynamics.link(t, shock, certain, problem.discount)
            for t, shock in enumerate(shocks)
        ]
        stages = [
            replace(stage, link=link) for stage, link in zip(self._stages, links, strict=False)
        ]
        stages.append(replace(self._stages[-1], link=self._stages[-1].link.certain()))
        chain = Chain(stages, self._gains, self._zeros, endless=False)
        dual = solve_dual(problem, chain, stages, initial, self.scales, self._warm, 300 * ACCURACY)
        # The Bellman bound's own tangents give exactly 0, so the better of the two is taken.
        return self.bellman + max(float(dual.values[0](initial)) - dual.margin, 0.0)


class Pointwise:
    """The Bellman bound optimised for each initial state: the value of the min-max policy."""

    block = 4

    def __init__(self, problem: Problem) -> None:
        certificate = certify(problem)
        self.problem, self.bellman = problem, certificate.value
        self._start, self._value = certificate.multipliers, certificate.dual.values[0]

    def __call__(self, initial: Array, shocks: Array) -> float:
        known = replace(self.problem, initial=initial, initial_covariance=None)
        gain = certify(known, self._start, 100 * ACCURACY).value - float(self._value(initial))
        return self.bellman + max(gain, 0.0)


def residual(stage: Stage, value: Value, ahead: Value | None) -> Stage:
    state = stage.views.holdings
    cost = state.square(Matrix.of(-value.quadratic)) + state.dot(-value.linear, -value.constant)
    return stage.plus(cost if ahead is None else cost + stage.link.expected(ahead))


SAMPLED: dict[str, type[Pathwise | Pointwise]] = {"pathwise": Pathwise, "pointwise": Pointwise}
