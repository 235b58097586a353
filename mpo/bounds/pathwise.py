"""Bounds that are means over sampled paths. The simulation layer draws the paths."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpo.bounds.base import method
from mpo.bounds.bellman import certify, exactness, for_policies
from mpo.bounds.chain import ACCURACY, Chain, solve_dual
from mpo.bounds.known_returns import KnownReturns
from mpo.errors import SolverError
from mpo.model.algebra import Value
from mpo.model.matrix import Array, Matrix
from mpo.model.needs import INDEPENDENT, MARKOV, OPEN, STAGES
from mpo.model.paths import Paths
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import Shock
from mpo.solvers.plan import NoPlanError, Plan
from mpo.solvers.scales import measure

PATH_ACCURACY = 30 * ACCURACY  # of a path's plan. A rougher one would only loosen the bound
TRAINING_STEPS = 1.5, 1.2, 1.0, 0.7, 0.5
TRAINING_STREAM = 100
SHRINKAGE = 0.8  # of the fit, which is noisy
TRAINING_PERIODS = 800  # in each round, over at most 24 paths


@method("pathwise", STAGES, MARKOV, sampled=True)
class Pathwise:
    """Perfect foresight, charged the martingale of the Bellman bound's value functions.

    On one path that cost is V_0(x_0) plus the sum of the Bellman residuals
    cost_t + E V_t+1 - V_t. The residuals are convex and the same on every path; only the dynamics
    differ. They also have the bound's own gains and no curvature left over, so a path's dual value
    takes one cheap backward pass.

    Limits that bind make the true value function more curved than V, which foresight exploits. So
    each decision v also pays (v - planned v)'G d, where d is the surprise that its period brings to
    the planned state. That has mean zero without foresight, whatever G is, and G is fitted.

    With signals or an account the bound of this name comes from a policy's marginal costs instead.
    """

    block = 16

    def __init__(self, problem: Problem, tune: bool = True) -> None:
        certificate = for_policies(problem, certify(problem))
        self.problem, self.bellman = problem, certificate.value
        self.scales = measure(problem.stages(), problem.start)
        chain, self._values = certificate.chain, certificate.dual.values
        ahead = [*self._values[1:], self._values[-1] if problem.infinite else None]
        self._stages = [
            residual(stage, value, following)
            for stage, value, following in zip(chain.stages, self._values, ahead, strict=True)
        ]
        self._gains, self._warm = chain.gains, certificate.dual.warm
        self._zeros = [np.zeros_like(chain.curvatures[0])] * len(ahead)
        self._planned = certificate.dual.plan.states, certificate.dual.plan.decisions
        self._known: KnownReturns | None = None
        has_dividends = getattr(problem.dynamics, "dividend_yield", None) is not None
        if chain.is_strict and self._warm is not None and problem.horizon and not has_dividends:
            self._known = KnownReturns.of(
                self._stages, self._gains, problem.start, self.scales, self._warm, PATH_ACCURACY
            )
        self.penalty: Array | None = None  # G
        if tune and chain.is_strict and self._warm is not None and not exactness(problem):
            with suppress(NoPlanError, SolverError):
                self.penalty = self._fit()

    def __call__(self, initial: Array, shocks: Sequence[Shock]) -> float:
        """One path's value, less the part of it that the initial state alone decides."""
        try:
            return self._solve(initial, shocks, self.penalty)[0]
        except NoPlanError as failure:
            if failure.status != "infeasible":
                raise
            return self.bellman  # even foresight cannot meet the limits, so any number is a bound

    def _solve(
        self, initial: Array, shocks: Sequence[Shock], penalty: Array | None
    ) -> tuple[float, Plan, Array]:
        """The value, the decisions that foresight makes, and each period's surprise."""
        found = self._from_tables(initial, shocks, penalty) if self._known else None
        value, plan, surprises = found or self._from_stages(initial, shocks, penalty)
        # Without G, the Bellman bound's own tangents give exactly 0, so the better one is taken.
        return self.bellman + (max(value, 0.0) if penalty is None else value), plan, surprises

    def _from_tables(
        self, initial: Array, shocks: Sequence[Shock], penalty: Array | None
    ) -> tuple[float, Plan, Array] | None:
        assert self._known is not None
        growth = np.array([shock.returns for shock in shocks])
        planned = self._planned[1][: len(growth)]
        surprises = (growth - self._known.mean_growth) * planned
        slopes = np.zeros_like(planned) if penalty is None else surprises @ penalty.T
        found = self._known.solve(initial, growth, slopes)
        if found is None:
            return None
        constant = self.problem.discount ** np.arange(len(growth)) @ (slopes * planned).sum(axis=1)
        return found[0] - float(constant), found[1], surprises

    def _from_stages(
        self, initial: Array, shocks: Sequence[Shock], penalty: Array | None
    ) -> tuple[float, Plan, Array]:
        problem = self.problem
        stages, surprises = [], []
        for t, (stage, shock, x, v) in enumerate(
            zip(self._stages, shocks, *self._planned, strict=False)
        ):
            transition = problem.dynamics.realised(t, shock, problem.discount)
            cost = stage.cost
            surprises.append(transition.mean(x, v) - stage.transition.mean(x, v))
            if penalty is not None:
                slope = penalty @ surprises[-1]
                cost = replace(cost, v=cost.v + slope, constant=cost.constant - slope @ v)
            stages.append(replace(stage, transition=transition, cost=cost))
        stages.append(replace(self._stages[-1], transition=self._stages[-1].transition.certain()))
        chain = Chain(stages, self._gains, self._zeros, False, np.zeros(len(stages)))
        dual = solve_dual(problem, chain, stages, initial, self.scales, self._warm, PATH_ACCURACY)
        return float(dual.values[0](initial)) - dual.margin, dual.plan, np.array(surprises)

    def _fit(self) -> Array | None:
        """Damped Newton steps towards the G at which decisions ignore the coming surprise.

        The paths are not among those that estimate the bound. None unless it helps on fresh ones.
        """
        problem, (n, m) = self.problem, (len(self.problem.assets), len(self.problem.inputs))
        count = int(np.clip(TRAINING_PERIODS // max(problem.horizon, 1), 8, 24))
        if count * problem.horizon < 10 * n:
            return None
        streams = iter(range(TRAINING_STREAM, TRAINING_STREAM + 100))

        def draw() -> list[tuple[Array, list[Shock]]]:
            paths = Paths.for_training(problem, next(streams), count, problem.horizon)
            states = problem.vector(0, paths.initial)
            return [(state, paths.shocks_of(row)) for row, state in enumerate(states)]

        def slopes(plan: Plan) -> list[Array]:
            points = zip(self._stages[:-1], plan.states, plan.decisions, strict=False)
            return [2 * (each.cost.vv.apply(v) + each.cost.vx.apply(x)) for each, x, v in points]

        penalty = np.zeros((m, n))
        for step in TRAINING_STEPS:
            solved = [self._solve(*path, penalty) for path in draw()]
            forces = np.array([slopes(plan) for _, plan, _ in solved])
            forces = (forces - forces.mean(axis=0)).reshape(-1, m)
            surprises = np.vstack([each for _, _, each in solved])
            gram = surprises.T @ surprises
            gram += (0.01 * np.trace(gram) / n or 1.0) * np.eye(n)
            penalty = penalty + step * np.linalg.solve(gram, surprises.T @ forces).T
        penalty, fresh = SHRINKAGE * penalty, draw() + draw()
        gains = [self._solve(*path, penalty)[0] - self._solve(*path, None)[0] for path in fresh]
        return penalty if np.mean(gains) > 0 else None


@method("pointwise", STAGES, INDEPENDENT, OPEN, sampled=True)
class Pointwise:
    """The Bellman bound optimised for each initial state: the value of the min-max policy."""

    block = 4

    def __init__(self, problem: Problem) -> None:
        certificate = certify(problem)
        self.problem, self.bellman = problem, certificate.value
        self._start, self._value = certificate.multipliers, certificate.dual.values[0]

    def __call__(self, initial: Array, shocks: Sequence[Shock]) -> float:
        known = replace(self.problem, initial=initial, initial_covariance=None)
        gain = certify(known, self._start, 10 * ACCURACY).value - float(self._value(initial))
        return self.bellman + max(gain, 0.0)


def residual(stage: Stage, value: Value, ahead: Value | None) -> Stage:
    state = stage.variables.holdings
    cost = state.square(Matrix.of(-value.quadratic)) + state.dot(-value.linear, -value.constant)
    return stage.plus(cost if ahead is None else cost + stage.transition.expected(ahead))
