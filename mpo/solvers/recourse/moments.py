"""The mean and the risk of an affine rule as cvxpy expressions, for independent returns.

Everything is counted in units of the initial wealth.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from mpo.model.lazy import cp
from mpo.model.matrix import Array, square_root
from mpo.model.objectives.mean_variance import MeanVariance
from mpo.model.problem import Problem
from mpo.solvers.recourse.fluctuations import Period, ReactionGains
from mpo.solvers.recourse.rule import Reactions, expected_gains


def variance_periods(problem: Problem, objective: MeanVariance) -> list[Period]:
    """A fluctuation costs v_k (1'x)² / w_0. Its trades add up to zero and spare the benchmark."""
    size = len(problem.assets)
    wealth = np.repeat([1.0, 0.0], size)
    rows = np.vstack([np.ones(size), np.eye(size)[objective.index(problem)]])
    periods = []
    for t, weight in enumerate(objective.variance_weights(problem)):
        fixed = np.eye(size) if problem.is_last(t) else rows
        hessian = weight * np.outer(wealth, wealth)
        periods.append(Period.of(problem.stage(t), hessian, np.hstack([-fixed, fixed])))
    return periods


def _squared(weight: Array, columns: Any) -> Any:
    """Tr(columns' weight columns)."""
    import scipy.sparse

    copies = scipy.sparse.eye_array(columns.size // len(weight))
    blocks = scipy.sparse.kron(copies, weight, format="csc")
    return cp.quad_form(cp.vec(columns, order="F"), blocks, assume_PSD=True)


class Moments:
    """A rule's mean holdings, mean trades and risk, as cvxpy expressions in its variables."""

    solver = "Clarabel, with exact moments"
    holdings: Any  # (T + 1, assets), the means
    trades: Any  # (T, assets), the means
    post_trade: Any
    risk: Any
    loadings: dict[int, Any]  # by period: the trade less its mean is this matrix times white noise
    constraints: list[Any]
    index_means: Array  # the benchmark's mean value in dollars, at k = 0..T

    def reactions(self) -> Reactions:
        """The rule's reaction matrices in dollars, once the program is solved."""
        raise NotImplementedError


class _Independent(Moments):
    """The means, which with independent returns do not depend on the reactions."""

    def __init__(self, problem: Problem, objective: MeanVariance) -> None:
        self.unit = problem.initial.sum()
        index = objective.index_holdings(problem)
        self.post_trade = cp.Variable((problem.horizon, len(problem.assets)))
        grown = cp.multiply(expected_gains(problem), self.post_trade)
        self.holdings = cp.vstack([problem.initial[None] / self.unit, grown])
        self.trades = self.post_trade - self.holdings[:-1]
        self.exposed = cp.Variable(self.post_trade.shape)
        self.constraints = [self.exposed == self.post_trade - index[:-1] / self.unit]
        self.index_means = index.sum(axis=1)
        self.loadings = {}
        self.periods = variance_periods(problem, objective)


class ClosedForm(_Independent):
    """Where reactions cost nothing, the best ones leave a risk that is quadratic in the means."""

    solver = "closed-form reactions, and Clarabel for the plan"

    def __init__(
        self, problem: Problem, objective: MeanVariance, memory: int, feedback: bool = False
    ) -> None:
        super().__init__(problem, objective)
        self._gains = ReactionGains(self.periods, memory, feedback)
        penalties = enumerate(self._gains.penalties)
        self.risk = sum(_squared(self.unit * weight, self.exposed[t]) for t, weight in penalties)

    def reactions(self) -> Reactions:
        return self._gains.reactions(self.unit * self.exposed.value)


class Explicit(_Independent):
    """The reactions as variables, with the variance of Lemma 5.1 as a sum of squares.

    With L L' = Σ_s, the fluctuation from period s starts as diag(z_s) L and gains Θ L at each
    trade. Each later surprise times it is a new fluctuation, which is never traded.
    """

    def __init__(self, problem: Problem, objective: MeanVariance, memory: int) -> None:
        super().__init__(problem, objective)
        horizon = problem.horizon
        size = len(problem.assets)
        weights = self.unit * objective.variance_weights(problem)
        drifting = {horizon: np.full((size, size), weights[-1])}
        for t in reversed(range(horizon)):
            period = self.periods[t]
            mean = period.growth.diagonal()
            drifting[t] = weights[t] + drifting[t + 1] * (period.covariance + np.outer(mean, mean))
        self._roots = [square_root(period.covariance) for period in self.periods]
        self._moves: dict[tuple[int, int], Any] = {}
        loadings = defaultdict(list)
        risks = []
        for origin, root in enumerate(self._roots[:horizon]):
            last = min(origin + memory, horizon - 1) if len(root) else origin
            if last == origin:
                weight = drifting[origin + 1] * self.periods[origin].covariance
                risks.append(_squared(weight, self.exposed[origin]))
                continue
            moved = cp.multiply(self.exposed[origin][:, None], root.T)
            for t in range(origin + 1, last + 1):
                period = self.periods[t]
                steered = cp.Variable(root.T.shape)
                weight = (
                    drifting[t] if t == last else weights[t] + drifting[t + 1] * period.covariance
                )
                risks.append(_squared(weight, steered))
                self._moves[t, origin] = steered - moved
                loadings[t].append(self._moves[t, origin])
                self.constraints.append(period.fixed[:, size:] @ self._moves[t, origin] == 0)
                moved = period.growth @ steered
        self.risk = sum(risks)
        self.loadings = {t: cp.hstack(each) for t, each in loadings.items()}

    def reactions(self) -> Reactions:
        return {
            (t, origin): self.unit * move.value @ np.linalg.pinv(self._roots[origin].T)
            for (t, origin), move in self._moves.items()
        }
