"""One self-financing trade by the active-set kernel, where the limits are piecewise linear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.form import Form, Usage, Values
from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.target_wealth import financing
from mpo.model.pieces import Piece, ShareLimit
from mpo.model.problem import Problem
from mpo.model.term import Limit, Term
from mpo.solvers.kernels.active_set import (
    INFEASIBLE,
    SOLVED,
    STALLED,
    Limits,
    Paths,
    Work,
    best_trades,
)
from mpo.solvers.target.batch import Batch

MOST_ASSETS = 600  # beyond this, an interior-point method on the factors is quicker
NEWTON_STEPS = 60


class _Rows(Form):
    """Collects the fast forms of limits as the kernel's boxes and rows."""

    def __init__(self, problem: Problem, period: int) -> None:
        super().__init__(
            period, problem.dynamics.variables(period), problem.returns, problem.benchmark
        )
        self.size = len(problem.assets)
        self.fits = True
        self.boxes = np.tile([[-np.inf], [np.inf]], (2, 1, self.size))  # on u, and on z
        self.rows: list[tuple[Array, float, bool]] = []

    def _view(self, rows: Affine) -> int:
        """0 for the trades and 1 for the post-trade holdings. The kernel takes no other rows."""
        self.fits &= rows is self.trades or rows is self.post_trade
        return int(rows is self.post_trade)

    def row(self, slopes: Array, bound: float, equal: bool) -> None:
        """Add a limit, by its slopes in buys, sales, longs and shorts."""
        largest = np.abs(slopes).max() or 1.0
        self.rows.append((slopes / largest, bound / largest, equal))

    def box(self, rows: Affine, lower: Values, upper: Values, squared: bool = False) -> None:
        box = self.boxes[self._view(rows)]
        box[0] = np.maximum(box[0], lower)
        box[1] = np.minimum(box[1], upper)

    def equal(self, rows: Affine) -> None:
        self.linear(rows, 0.0, 0.0)

    def linear(self, rows: Affine, lower: Values, upper: Values) -> None:
        on_trades = -rows.x.array()
        total = rows.x.array() + rows.v.array()
        slopes = np.stack([on_trades, -on_trades, total, -total], axis=1)
        for each, low, high in zip(slopes, lower - rows.offset, upper - rows.offset, strict=True):
            if np.isfinite(high):
                self.row(each, high, low == high)
            if np.isfinite(low) and low != high:
                self.row(-each, -low, False)

    def shares(self, rows: Affine, least: Values, most: Values) -> None:
        sides = (np.broadcast_to(side, len(rows)) for side in (least, most))
        if np.isfinite(least).any() or np.isfinite(most).any():
            self.linear(ShareLimit.of(rows, self.value, *sides).rows, -np.inf, 0.0)

    def budget(self, bound: Values, *usages: Usage) -> None:
        slopes = np.zeros((4, self.size))
        for rows, plus, minus, _, _ in usages:
            slopes[2 * self._view(rows)] += plus
            slopes[2 * self._view(rows) + 1] += minus
        self.row(slopes, float(bound), False)

    def piece(self, piece: Piece) -> None:
        self.fits = False

    def leave_to_cvxpy(self, term: Term) -> None:
        self.fits = False

    def limits(self, budget: Array, equal: bool) -> Limits:
        """The collected rows, after the budget's."""
        slopes, bounds, flags = map(np.array, zip((budget, 0.0, equal), *self.rows, strict=True))
        return Limits(slopes, bounds, flags, (slopes[:, ::2] + slopes[:, 1::2]).any(axis=0))


def _run(hessian: Matrix, limits: Limits, paths: Paths) -> tuple[Array, Array, Array]:
    """The trades, the budget's multipliers, and the statuses."""
    count, size = paths.holdings.shape
    paths = Paths(*(np.require(part, float, ["C", "W"]) for part in paths))
    post_trade = np.empty((count, size))
    prices = np.empty(count)
    status = np.empty(count, int)
    dense = np.ascontiguousarray(hessian.array())
    work = Work.sized(size, len(limits.bounds))
    best_trades(dense, limits, paths, work, post_trade, prices, status)
    return post_trade - paths.holdings, prices, status


@dataclass(frozen=True, eq=False)
class Polyhedral:
    """One period's fees and limits, in the form that the active-set kernel takes."""

    relaxed: Limits  # with the budget 1'u + fees <= cash
    plain: Limits  # with 1'u = cash
    boxes: Array  # lower and upper, on the trade and on the post-trade holdings
    impact: Array  # the price of u² in the budget

    @staticmethod
    def of(problem: Problem, period: int) -> Polyhedral | None:
        """None where a fee or a limit has another form, or there are too many assets."""
        size = len(problem.assets)
        if size > MOST_ASSETS:
            return None
        rates = problem.rates(financing(problem).convex_fees, period)
        if rates is None or rates.others or rates.power.any():
            return None
        form = _Rows(problem, period)
        for term in problem.listed.values():
            if isinstance(term, Limit):
                term.form(form)
        one, none = np.ones(size), np.zeros(size)
        relaxed = form.limits(
            np.array([1 + rates.buy, rates.sell - 1, rates.long, rates.short]), equal=False
        )
        plain = form.limits(np.array([one, -one, none, none]), equal=True)
        return Polyhedral(relaxed, plain, form.boxes, rates.square) if form.fits else None

    def solve(self, batch: Batch, relaxed: bool) -> tuple[Array, Array]:
        """The trades, and each path's status."""
        holdings = batch.holdings
        frozen = batch.frozen
        sell, buy = self.boxes[0]
        floor, cap = self.boxes[1]
        least = holdings + sell
        most = holdings + buy
        if frozen is not None:
            least = np.where(frozen, holdings, least)
            most = np.where(frozen, holdings, most)
        # Where the two boxes do not meet, the one on the trade is kept.
        lower, upper = (np.minimum(np.maximum(side, least), most) for side in (floor, cap))
        none = np.zeros_like(holdings)
        paths = Paths(holdings, batch.pull, lower, upper, none, none, batch.cash)
        trades, prices, status = _run(batch.hessian, self.relaxed if relaxed else self.plain, paths)
        if relaxed and self.impact.any():
            self._pay_impact(batch.hessian, paths, trades, prices, status)
        if np.isfinite(self.boxes[0]).any() or frozen is not None:
            status[((lower > cap) | (upper < floor)).any(axis=1) & (status == SOLVED)] = INFEASIBLE
        return trades, status

    def _pay_impact(
        self, hessian: Matrix, paths: Paths, trades: Array, prices: Array, status: Array
    ) -> None:
        """Newton's method on the quadratic fee, in place, from the trades that ignore it."""
        left = np.arange(len(trades))
        for _ in range(NEWTON_STEPS):
            given = Paths(*(part[left] for part in paths))
            old = trades[left]
            extra = 2 * np.maximum(prices[left, None], 0) * self.impact
            fee_slope = 2 * self.impact * old
            given = given._replace(
                pull=given.pull + extra * (given.holdings + old),
                extra=extra,
                fee_slope=fee_slope,
                cash=given.cash + (self.impact * old**2).sum(axis=1),
            )
            trades[left], prices[left], status[left] = _run(hessian, self.relaxed, given)
            size = (np.abs(given.holdings) + np.abs(old)).sum(axis=1)
            left = left[np.abs(trades[left] - old).max(axis=1) > 1e-10 * size]
            if not len(left):
                return
        status[left] = STALLED
