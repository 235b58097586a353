"""The problem of foresight where only the risk charge couples the assets.

It needs no factorisation for each path, and its work grows as the covariance's product does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpo.bounds.foresight import Gap, Walked
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Kinked
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers.kernels import tridiagonal as kernel
from mpo.solvers.kernels.tridiagonal import HELD, RISKY, TRADES

RELAXATION = 1.7
ROUND = 25  # iterations between two dual values
MOST_ROUNDS = 200
SETTLED = 0.003  # of the gap: when two rounds take off less, the solver stops
NEGLIGIBLE = 1e-7  # of the policy's risk charge: so small a gap is zero


@dataclass(frozen=True, eq=False)
class _Costs:
    """plus (s)+ + minus (s)- + square s² + power |s|^1.5 within limits, by period and asset."""

    plus: Array
    minus: Array
    lower: Array
    upper: Array
    square: Array
    power: Array

    @staticmethod
    def of(pieces: list[Kinked], squares: Array) -> _Costs:
        parts = np.array([[p.plus, p.minus, p.lower, p.upper, p.power] for p in pieces])
        plus, minus, lower, upper, power = parts.swapaxes(0, 1)
        return _Costs(plus, minus, lower, upper, squares, power)

    def __call__(self, s: Array) -> Array:
        """For each period."""
        rate = np.where(s > 0, self.plus, self.minus) + self.square * np.abs(s)
        if self.power.any():
            rate += self.power * np.sqrt(np.abs(s))
        return np.asarray(np.einsum("ti,ti->t", rate, np.abs(s)))

    def over(self, rho: Array) -> Array:
        """As the kernel reads them."""
        rates = self.plus / rho, self.minus / rho
        curves = 1 + 2 * self.square / rho, 1.5 * self.power / rho
        return np.array([*rates, self.lower, self.upper, *curves]).reshape(6, -1)


def _impact(stage: Stage) -> Array:
    return stage.cost.xx.diag()


def _risk(stage: Stage) -> Matrix:
    whole = stage.cost.vv
    own = 0.0 if whole.diagonal is None else whole.diagonal
    return replace(whole, diagonal=own - _impact(stage))


def _is_separable(stage: Stage) -> bool:
    cost, variables = stage.cost, stage.variables
    own = variables.trades, variables.post_trade
    return (
        not (stage.slow or stage.budgets or stage.payment)
        and all(piece in stage.kinked and piece.rows in own for piece in stage.pieces)
        and not stage.kinked_on(variables.post_trade).power.any()
        and cost.xx.is_diagonal
        and cost.vx.is_diagonal
        and np.array_equal(_impact(stage), -cost.vx.diag())
        and stage.transition.mean.v.is_diagonal
    )


class _Solver:
    """Products with a positive definite matrix's inverse, through its factors if it has any."""

    def __init__(self, matrix: Matrix) -> None:
        self._dense = None
        diagonal, factor = matrix.diagonal, matrix.factor
        if matrix.dense is None and factor is not None and diagonal is not None and diagonal.all():
            self._scale = 1 / diagonal
            self._left = factor * self._scale
            self._right = np.linalg.solve(np.eye(len(factor)) + self._left @ factor.T, self._left)
        else:
            self._dense = np.linalg.inv(matrix.array())

    def __call__(self, rows: Array) -> Array:
        if self._dense is not None:
            return np.asarray(rows @ self._dense)
        return np.asarray(rows * self._scale - rows @ self._left.T @ self._right)


class SeparableForesight:
    @staticmethod
    def of(problem: Problem) -> SeparableForesight | None:
        """None unless the problem is of this kind, with one risk charge that spares no holdings."""
        *stages, last = problem.stages()
        distinct = set(stages)
        if not all(_is_separable(stage) and stage.boxed for stage in distinct):
            return None
        is_plain_end = _is_separable(last) and not _risk(last).array().any()
        if not is_plain_end or last.kinked_on(last.variables.post_trade) in last.pieces:
            return None
        risk = _risk(stages[0]).array()
        if not all(np.array_equal(_risk(stage).array(), risk) for stage in distinct):
            return None
        curvatures = np.linalg.eigvalsh(risk)
        return SeparableForesight(problem) if curvatures[0] > 1e-7 * curvatures[-1] > 0 else None

    def __init__(self, problem: Problem) -> None:
        *stages, last = problem.stages()
        self.problem = problem
        self.weights = problem.discount ** np.arange(problem.horizon + 1)
        trades = [stage.kinked_on(stage.variables.trades) for stage in (*stages, last)]
        impacts = np.array([_impact(stage) for stage in (*stages, last)])
        self.on_holdings = np.array([stage.cost.x for stage in (*stages[1:], last)])
        self.on_decisions = np.array([stage.cost.v for stage in stages])
        self.target = (
            np.zeros(len(problem.assets)) if problem.terminal is None else problem.terminal
        )
        if problem.terminal is None:  # the holdings are kept, which is to sell them at no cost
            trades[-1] = Kinked.free(last.variables.trades)
            impacts[-1] = 0.0
            self.on_holdings[-1] += last.cost.v
        held = [stage.kinked_on(stage.variables.post_trade) for stage in stages]
        self.trading = _Costs.of(trades, impacts)
        self.holding = _Costs.of(held, 0 * self.on_decisions)
        self.is_held = any(piece.has_cost or piece.has_limit for piece in held)
        self.risk = _risk(stages[0])
        self.curvature = 2 * self.risk.diag()
        self.solve_risk = _Solver(self.risk)
        self.solve_proximal = _Solver(self.risk * 2 + Matrix.of(self.curvature))

    def gap(self, path: Walked) -> Gap:
        problem = _PathProblem(self, path)
        own = problem.objective(path.decisions[:-1])
        negligible = NEGLIGIBLE * self.risk.form(path.decisions[:-1]).sum()
        gaps = [np.inf, np.inf]
        for _ in range(MOST_ROUNDS):
            problem.iterate()
            gap = own - problem.dual_value()
            gaps.append(min(gap, gaps[-1]))
            is_settled = gaps[-3] - gaps[-1] <= SETTLED * gaps[-1] and gap <= 1.02 * gaps[-1]
            if is_settled or gaps[-1] <= negligible:
                return Gap(gaps[-1])
        return Gap(gaps[-1], is_converged=False)


class _PathProblem:
    """One path's problem, less some constants, with the solver started at the policy's trades."""

    def __init__(self, shared: SeparableForesight, path: Walked) -> None:
        self.shared = shared
        discount = shared.problem.discount
        self.returns = np.array([shock.returns for shock in path.shocks])
        self.start = path.states[0]
        self.slopes = shared.on_decisions + discount * (
            self.returns * shared.on_holdings + path.penalties
        )
        holdings = path.decisions[:-1]
        trades = self._trades(holdings)
        marginal = np.vstack([0 * self.start, shared.on_holdings - path.costates])
        self.rho = np.zeros((3, *trades.shape))
        self.rho[TRADES] = self._stiffness(trades[1:], marginal[1:]) * shared.curvature
        self.rho[HELD] = (1.0 if shared.is_held else 1e-6) * shared.curvature
        self.rho[RISKY] = shared.curvature
        self.y = np.zeros_like(self.rho)
        self.y[TRADES] = trades
        self.y[HELD:, :-1] = holdings
        self.q = self.y.copy()
        self.q[TRADES] += marginal / self.rho[TRADES]
        self.q[RISKY] += 2 * shared.risk.apply(self.y[RISKY]) / self.rho[RISKY]
        self.z = np.vstack([self.start, holdings, shared.target]).ravel()
        self._data = (
            self._system(),
            self.rho.reshape(3, -1),
            shared.trading.over(self.rho[TRADES]),
            shared.holding.over(self.rho[HELD, :-1]),
            bool(shared.trading.square.any() or shared.trading.power.any()),
        )

    def _stiffness(self, trades: Array, marginal: Array) -> float:
        """The step size of the trades over that of the risk: their prices over their sizes."""
        root = np.sqrt(self.shared.curvature)
        prices, sizes = np.linalg.norm(marginal[:-1] / root), np.linalg.norm(trades[:-1] * root)
        return float(np.clip(prices / (sizes + 1e-300), 0.5, 500.0))

    def _system(self) -> Array:
        """The tridiagonal system of each asset, factored backwards in time."""
        on_trades = self.rho[TRADES, 0]
        system = np.zeros((5, *self.rho.shape[1:]))
        system[kernel.GROWTH] = np.vstack([np.ones_like(self.start), self.returns])
        earlier = system[kernel.EARLIER] = on_trades * system[kernel.GROWTH]
        later = system[kernel.LATER, :-1] = self.shared.problem.discount * earlier[1:]
        system[kernel.CONSTANT, :-1] = -self.slopes
        system[kernel.CONSTANT, -2] += later[-1] * self.shared.target
        diagonal = self.rho[:, :-1].sum(axis=0) + later * self.returns
        coupling = later * earlier[1:]
        pivots = system[kernel.PIVOT]
        for t in reversed(range(len(diagonal))):
            pivots[t] = 1 / (diagonal[t] - coupling[t] * pivots[t + 1])
        return system.reshape(5, -1)

    def _trades(self, holdings: Array) -> Array:
        before = np.vstack([self.start, self.returns * holdings])
        return np.vstack([holdings, self.shared.target]) - before

    def objective(self, holdings: Array) -> float:
        shared = self.shared
        held = shared.holding(holdings) + shared.risk.form(holdings)
        held += np.einsum("ti,ti->t", self.slopes, holdings)
        return float(
            shared.weights[:-1] @ held + shared.weights @ shared.trading(self._trades(holdings))
        )

    def iterate(self) -> None:
        q, y = self.q.reshape(3, -1), self.y.reshape(3, -1)
        for _ in range(ROUND):
            kernel.iterate(*self._data, RELAXATION, q, y, self.z, len(self.start))
            self.y[RISKY] = self.shared.solve_proximal(self.q[RISKY] * self.shared.curvature)

    def dual_value(self) -> float:
        """A lower bound, however far the solver has come.

        Each proximal step gives a tangent below its cost. With the tangents in the place of those
        costs only the risk is left, and its least value has a closed form.
        """
        shared = self.shared
        prices = self.rho * (self.q - self.y)
        on_trades, on_holdings = prices[TRADES], prices[HELD, :-1]
        trades, holdings = self.y[TRADES], self.y[HELD, :-1]
        values = shared.trading(trades) - np.einsum("ti,ti->t", on_trades, trades)
        values[:-1] += shared.holding(holdings) - np.einsum("ti,ti->t", on_holdings, holdings)
        values[0] -= on_trades[0] @ self.start
        values[-1] += on_trades[-1] @ shared.target
        slopes = self.slopes + on_holdings + on_trades[:-1]
        slopes -= shared.problem.discount * self.returns * on_trades[1:]
        values[:-1] -= np.einsum("ti,ti->t", shared.solve_risk(slopes), slopes) / 4
        return float(shared.weights @ values)
