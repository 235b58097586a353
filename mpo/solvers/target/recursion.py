"""The recursion for a target wealth with no fees or limits (Skaf and Boyd 2009, section 3)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpo import ceilings
from mpo.errors import InputError
from mpo.model.algebra import Value
from mpo.model.dynamics import Portfolio
from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.target_wealth import objective_of
from mpo.model.problem import Problem
from mpo.solvers.riccati import back_up, minimise, solutions
from mpo.solvers.target.linear import solve_definite

DENSE_VALUES = 200  # the most assets for which a function of wealth is written out as a matrix
DENSE_BYTES = 2e9


@dataclass(frozen=True, eq=False)
class TradeObjective:
    """What a trade should minimise: z'(curvature)z - 2 pull'z + penalty ||u||²."""

    curvature: Matrix
    pull: Array
    penalty: float = 0.0

    @cached_property
    def hessian(self) -> Matrix:
        """Of the whole function, in z."""
        if not self.penalty:
            return self.curvature
        return self.curvature + Matrix.of(np.full(self.curvature.shape[0], self.penalty))


@dataclass(frozen=True, eq=False)
class Rule:
    """The best trade without frictions: z = base + fund 1'x + (inertia)x."""

    aim: TradeObjective
    base: Array
    fund: Array
    inertia: Matrix

    def trades(self, holdings: Array) -> Array:
        """The trade from each row of holdings."""
        invested = self.base + self.fund * holdings.sum(axis=-1, keepdims=True)
        return invested + self.inertia.apply(holdings) - holdings


@dataclass(frozen=True, eq=False)
class Solution:
    """The least expected error without fees or limits, and the policy that attains it."""

    optimum: float
    rules: list[Rule]  # at t = 0..T-1
    values: list[Value] | None  # V_0..V_T, unless they would be large
    targets: Array | None  # the wealth at which V_t is least, where it depends on wealth alone


def wealth_error(size: int, weight: float, level: float, rest: float = 0.0) -> Value:
    """weight (1'x - level)² + rest."""
    linear = np.full(size, -2 * weight * level)
    return Value(np.full((size, size), weight), linear, weight * level**2 + rest)


def require_dense(task: str, size: int, matrices: int, remedy: str) -> None:
    """Refuse a task whose size × size matrices would not fit in memory."""
    ceilings.require_memory(8.0 * size**2 * matrices, task, remedy, DENSE_BYTES)


def solve(problem: Problem) -> Solution:
    """The optimal policy of a target-wealth problem, its fees and limits aside."""
    penalised = any(map(objective_of(problem).penalty, range(problem.horizon)))
    try:
        return _by_holdings(problem) if penalised else _by_wealth(problem)
    except np.linalg.LinAlgError:
        raise InputError(
            "some mix of the assets is certain to be worth nothing a period later, so the second "
            "moment of the returns is singular",
            key="returns",
            remedy="Keep one riskless asset at most and no asset that others replicate, or "
            "shrink the covariance.",
        ) from None


@dataclass(frozen=True, eq=False)
class _Market:
    """One period's returns r, dividends included, with mean m and second moment P."""

    mean: Array
    second: Matrix
    replica: Array  # P⁻¹m: the holdings whose next value is nearest to one dollar
    replica_error: float  # 1 - m'P⁻¹m, the mean-square error of that
    fund: Array  # P⁻¹1 / 1'P⁻¹1: the dollar of holdings with the least second moment
    fund_moment: float  # 1 / 1'P⁻¹1, that second moment

    @staticmethod
    def at(problem: Problem, period: int) -> _Market:
        mean = problem.returns.mean_at(period)
        covariance = problem.returns.covariance_at(period)
        assert isinstance(problem.dynamics, Portfolio)
        if problem.dynamics.dividend_yield is not None:
            mean = mean + problem.dynamics.dividend_yield[period]
        if problem.dynamics.dividend_volatility is not None:
            covariance += Matrix.of(problem.dynamics.dividend_volatility[period] ** 2)
        second = covariance + Matrix(covariance.shape, factor=mean[None])
        replica, fund = solve_definite(second, np.array([mean, np.ones(len(mean))]))
        if (riskless := covariance.diag() == 0).any():
            replica = riskless / mean
            replica_error = 0.0
        else:  # as a sum of squares, which does not cancel
            replica_error = float((1 - mean @ replica) ** 2 + covariance.form(replica))
        return _Market(mean, second, replica, replica_error, fund / fund.sum(), 1 / fund.sum())


def _by_wealth(problem: Problem) -> Solution:
    """V_t(x) = a_t (1'x - target_t)² + b_t. No n × n array is formed for a factor model."""
    objective = objective_of(problem)
    size = len(problem.assets)
    horizon = problem.horizon
    weights, levels = objective.goals(horizon)
    distinct = min(max(problem.returns.periods(), problem.dynamics.periods()), horizon)
    markets = [_Market.at(problem, t) for t in range(distinct)]
    a = weights.copy()
    targets = levels.copy()
    b = np.zeros(horizon + 1)
    rules = []
    for t in reversed(range(horizon)):
        market = markets[min(t, distinct - 1)]
        ahead = targets[t + 1]
        a[t] = a[t + 1] * market.fund_moment
        b[t] = b[t + 1] + a[t + 1] * ahead**2 * market.replica_error
        targets[t] = ahead * market.replica.sum() - objective.deposit(t)
        aim = TradeObjective(market.second, ahead * market.mean)
        base = ahead * market.replica - targets[t] * market.fund
        rules.append(Rule(aim, base, market.fund, Matrix((size, size))))
        if weights[t]:
            share = weights[t] / (weights[t] + a[t])
            apart = levels[t] - targets[t]
            b[t] += share * a[t] * apart**2
            a[t] = a[t] + weights[t]
            targets[t] = targets[t] + share * apart
    spread = 0.0 if problem.initial_covariance is None else problem.initial_covariance.sum()
    optimum = a[0] * ((problem.initial.sum() - targets[0]) ** 2 + spread) + b[0]
    values = None
    if size <= DENSE_VALUES:
        values = [wealth_error(size, *each) for each in zip(a, targets, b, strict=True)]
    return Solution(float(optimum), rules[::-1], values, targets)


def _by_holdings(problem: Problem) -> Solution:
    """With a trade penalty, V_t is a full quadratic in the holdings."""
    objective = objective_of(problem)
    size = len(problem.assets)
    horizon = problem.horizon
    require_dense("`trade_penalty`", size, 3 * horizon + 10, "Remove it, or use fewer assets.")
    weights, levels = objective.goals(horizon)
    variables = problem.dynamics.variables(0)
    total = np.ones((1, size))
    values = [wealth_error(size, 1.0, objective.target)]
    rules = []
    for t in reversed(range(horizon)):
        transition = problem.transition(t)
        penalty = objective.penalty(t)
        error = variables.holdings.times(total).minus(levels[t])
        cost = error.square(Matrix.of(weights[t : t + 1]))
        cost += variables.trades.square(Matrix.of(np.full(size, penalty)))
        allowed = solutions(variables.trades.times(total).minus(objective.deposit(t)))
        gain, curvature = minimise(cost, allowed, transition, values[-1].quadratic)
        if len(gain.flat):
            raise np.linalg.LinAlgError
        backup = back_up(cost, gain, curvature, transition, values[-1])
        ahead = transition.expected(values[-1])
        aim = TradeObjective(Matrix.of(ahead.vv.array()), -ahead.v / 2, penalty)
        rules.append(Rule(aim, backup.offset, np.zeros(size), gain.matrix()))
        values.append(backup.value)
    return Solution(max(problem.start_value(values[-1]), 0.0), rules[::-1], values[::-1], None)


def holding_objective(problem: Problem, account: int) -> tuple[TradeObjective, float]:
    """The first trade's objective if later ones only move deposits and withdrawals into `account`.

    The expected cost is that function plus the constant which comes with it.
    """
    objective = objective_of(problem)
    size = len(problem.assets)
    horizon = problem.horizon
    require_dense("the best buy-and-hold portfolio", size, 10, "Use fewer assets.")
    weights, levels = objective.goals(horizon)
    ahead = problem.transition(horizon - 1).expected(wealth_error(size, 1.0, objective.target))
    for t in reversed(range(1, horizon)):
        flow = np.zeros(size)
        own = wealth_error(size, weights[t], levels[t])
        flow[account] = objective.deposit(t)
        constant = float(ahead(np.zeros(size), flow) + objective.penalty(t) * flow @ flow)
        value = Value(
            ahead.vv.array() + own.quadratic,
            ahead.v + 2 * ahead.vv.apply(flow) + own.linear,
            constant + own.constant,
        )
        ahead = problem.transition(t - 1).expected(value)
    return TradeObjective(ahead.vv, -ahead.v / 2, objective.penalty(0)), ahead.constant
