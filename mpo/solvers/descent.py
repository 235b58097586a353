"""Coordinate descent for a single portfolio stage, whose costs and limits go asset by asset."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from mpo.model.algebra import Affine, Quadratic
from mpo.model.matrix import Array
from mpo.model.pieces import ShareLimit
from mpo.model.stage import Stage
from mpo.solvers.kernels import account, coordinate
from mpo.solvers.kernels.lanes import WIDTH, aligned

SWEEPS = 300
IN_TURN = 2  # sweeps that take the assets in their own order, before the shuffled ones
PENALTY = 0.25  # on the limit on cash, as a share of an asset's curvature
LONE_FROM = 300  # entries of the work array, which has three for each asset
LARGE = 1e30  # stands for no limit on a share, as infinity times a value may not be a number


class Descended(NamedTuple):
    """A row a path."""

    decisions: Array
    converged: Array
    worth: Array | float = 1.0  # of a dollar of fees
    cash_price: Array | float = 0.0  # what a dollar more to invest is worth, beyond that


class Descents(NamedTuple):
    """How a policy trades, where each period's trade is one descent from the state alone."""

    by_period: list[Descent | AccountDescent]
    tolerance: float
    floor: float


def tolerances(accuracy: float, size: float) -> tuple[float, float]:
    """A sweep has settled if no holding moves by more than a share of the largest, plus a floor."""
    return accuracy, 0.01 * accuracy * size


@cache
def _orders(size: int) -> Array:
    random = np.random.default_rng(0)
    shuffled = [random.permutation(size) for _ in range(SWEEPS - IN_TURN)]
    return np.array([np.arange(size)] * IN_TURN + shuffled)


def _contiguous(values: Array) -> Array:
    return np.require(values, float, ["C", "W"])


def _work(size: int, paths: int) -> Array:
    """A lone path of a small problem takes a block too, which saves compiling another kernel."""
    return aligned(size, WIDTH) if paths > 1 or size < LONE_FROM else aligned(size)


def descent_for(stage: Stage) -> Descent | AccountDescent | None:
    """The solver for a stage, if it is separable and has curvature in every asset."""
    cost, variables = stage.cost, stage.variables
    is_plain = not variables.trades.x.is_zero and cost.vx.is_diagonal and cost.vv.factor is None
    if not is_plain or not stage.boxed or stage.slow:
        return None
    if stage.payment is not None:
        return AccountDescent.of(stage)
    own = variables.trades, variables.post_trade
    is_separable = all(piece.rows in own for piece in stage.pieces) and not stage.budgets
    is_separable &= len(stage.kinked) == len(stage.pieces)
    is_separable &= not stage.kinked_on(variables.post_trade).power.any()
    return Descent(stage) if is_separable and (cost.vv.diag() > 0).all() else None


class Descent:
    """For a portfolio whose cash is outside it."""

    def __init__(self, stage: Stage) -> None:
        cost = stage.cost
        trades = stage.kinked_on(stage.variables.trades)
        held = stage.kinked_on(stage.variables.post_trade)
        inverse = 1 / (2 * cost.vv.diag())
        coupling = cost.vv.array() * (2 * inverse[:, None])
        np.fill_diagonal(coupling, 0.0)
        prices = -2 * cost.vx.diag(), -cost.v, trades.plus, trades.minus, trades.power
        scaled = inverse * np.array([*prices, held.plus, held.minus])
        self.coupling = coupling.ravel()
        self.data = np.vstack([scaled, trades.lower, trades.upper, held.lower, held.upper, inverse])
        self.is_curved = bool(trades.power.any())
        self.orders = _orders(len(inverse))

    def solve(
        self, states: Array, accuracy: float, size: float, pull: Array | None = None
    ) -> Descended:
        """With `pull`, each path's decision v also earns pull'v."""
        paths, n = states.shape
        pull = np.zeros((1, n)) if pull is None else pull
        results = np.empty((paths, n + 1))
        coordinate.descend(
            *(self.coupling, self.data, self.is_curved, self.orders),
            *tolerances(accuracy, size),
            *(_contiguous(states), _contiguous(pull), _work(3 * n + 1, paths), results),
        )
        return Descended(results[:, :n], results[:, n] == 0)


def _shares_of(stage: Stage, rows: Affine | None) -> tuple[Array, Array]:
    """The least and the most share of the value that some rows may have."""
    assert rows is not None
    for piece in stage.pieces:
        if isinstance(piece, ShareLimit) and piece.source is rows:
            return np.maximum(piece.least, -LARGE), np.minimum(piece.most, LARGE)
    return np.full(len(rows), -LARGE), np.full(len(rows), LARGE)


class AccountLimits:
    """An account's fees, and those of its limits that go asset by asset or are on cash."""

    def __init__(self, stage: Stage) -> None:
        variables, rates = stage.variables, stage.fee_rates
        assert rates is not None and stage.payment is not None and variables.cash is not None
        self.premium = stage.payment.premium
        trades = stage.kinked_on(variables.trades)
        held = stage.kinked_on(variables.post_trade)
        least_share, most_share = _shares_of(stage, variables.post_trade)
        self.data = np.zeros((16, len(variables.trades)))
        self.data[account.BUY :] = [
            *(rates.buy, rates.sell, rates.square, rates.power, rates.long, rates.short),
            *(trades.lower, trades.upper, held.lower, held.upper, least_share, most_share),
        ]
        cash = stage.kinked_on(variables.cash)
        least_cash, most_cash = (float(side[0]) for side in _shares_of(stage, variables.cash))
        self.scalars = np.zeros(8)
        self.scalars[account.DEBT_RATE] = cash.minus[0]
        self.scalars[account.LEAST] = 1 - (0.0 if cash.upper[0] == 0 else most_cash)
        self.scalars[account.MOST] = 1 - (0.0 if cash.lower[0] == 0 else least_cash)
        self.scalars[account.CURVED] = rates.power.any()
        self.scalars[account.SHARED] = (np.abs([least_share, most_share]) < LARGE).any()

    def run(
        self,
        states: Array,
        results: Array,
        coupling: Array | None = None,
        pull: Array | None = None,
        settled: tuple[float, float] = (0.0, 0.0),
    ) -> Array:
        """Descend if there is a `coupling`, then polish. Returns the decisions, cash included."""
        paths, n = len(states), self.data.shape[1]
        given = states.copy()
        given[:, n] = np.einsum("pi->p", states) + self.premium * np.minimum(states[:, n], 0)
        account.descend_in_account(
            *(np.zeros(0) if coupling is None else coupling, self.data, self.scalars),
            _orders(n)[: 0 if coupling is None else None],
            *settled,
            given,
            np.zeros((1, n + 1)) if pull is None else _contiguous(pull),
            _work(3 * n + account.OUTPUTS + 2, paths),
            results,
        )
        decisions = results[:, : n + 1].copy()
        decisions[:, n] = results[:, n + account.CASH]
        return decisions

    def polished(self, states: Array, decisions: Array) -> Array:
        """Decisions that are nearly within these limits, moved within them."""
        results = np.zeros((len(states), self.data.shape[1] + account.OUTPUTS))
        results[:, : self.data.shape[1]] = decisions[:, :-1]
        polished = self.run(states, results)
        # Near ruin, a purchase's fee may lower the value by more than it invests, without end.
        return np.where(np.isfinite(polished).all(axis=1, keepdims=True), polished, decisions)


class AccountDescent:
    """For a closed account. The kernel has its value v in the place of its cash."""

    @staticmethod
    def of(stage: Stage) -> AccountDescent | None:
        variables, rates = stage.variables, stage.fee_rates
        if rates is None or rates.others or len(stage.budgets) != 1 or stage.cost.vx.diag()[-1]:
            return None
        limited = variables.post_trade, variables.cash
        own = (variables.trades, variables.cash_before, variables.scaled_inflow, *limited)
        for piece in stage.pieces:
            is_own = piece.source in limited if isinstance(piece, ShareLimit) else piece.rows in own
            if not is_own or piece not in stage.kinked:
                return None
        assert variables.cash is not None
        cash = stage.kinked_on(variables.cash)
        in_dollars = cash.lower[0] not in (0, -np.inf) or cash.upper[0] not in (0, np.inf)
        has_costs = any(piece.has_cost for piece in stage.kinked if piece is not cash)
        if in_dollars or has_costs or cash.plus.any() or cash.power.any():
            return None
        solver = AccountDescent(stage.cost, AccountLimits(stage))
        return solver if (solver.curvature > 0).all() else None

    def __init__(self, cost: Quadratic, limits: AccountLimits) -> None:
        matrix = 2 * cost.vv.array()
        on_cash = matrix[:-1, -1]
        hessian = matrix[:-1, :-1] - on_cash - on_cash[:, None] + matrix[-1, -1]
        self.curvature = hessian.diagonal() + 2 * limits.data[account.SQUARE]
        limits.data[account.ON_HOLDING] = 2 * cost.vx.diag()[:-1]
        limits.data[account.SLOPE] = cost.v[:-1] - cost.v[-1]
        limits.data[account.CURVATURE] = hessian.diagonal()
        limits.data[account.ON_VALUE] = on_cash - matrix[-1, -1]
        limits.scalars[account.VALUE_CURVATURE] = matrix[-1, -1]
        limits.scalars[account.VALUE_SLOPE] = cost.v[-1]
        limits.scalars[account.PENALTY] = PENALTY * np.median(self.curvature)
        np.fill_diagonal(hessian, 0.0)
        self.coupling = hessian.ravel()
        self.data, self.scalars, self.orders = limits.data, limits.scalars, _orders(len(hessian))
        self._limits = limits

    def solve(
        self, states: Array, accuracy: float, size: float, pull: Array | None = None
    ) -> Descended:
        """With `pull`, each path's decision (z, cash) also earns its product with that."""
        n = states.shape[1] - 1
        if pull is not None:
            pull = np.column_stack([pull[:, :n] - pull[:, n:], pull[:, n]])
        results = np.empty((len(states), n + account.OUTPUTS))
        settled = tolerances(accuracy, size)
        decisions = self._limits.run(states, results, self.coupling, pull, settled)
        running, worth, cash_price = results[:, n : n + account.CASH].T
        return Descended(decisions, (running == 0) & (worth > 0), worth, cash_price)
