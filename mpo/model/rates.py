"""What a term does, read from its stage, so that a user's term counts as its built-in twin does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Kinked
from mpo.model.stage import Stage


def _is_nil(matrix: Matrix) -> bool:
    return matrix.is_zero or not (matrix.diag() if matrix.is_diagonal else matrix.array()).any()


def _reads_both(rows: Affine) -> bool:
    return not (_is_nil(rows.x) or _is_nil(rows.v))


def weighs_trades(stage: Stage) -> bool:
    """Whether a portfolio's fast costs or limits depend on the trade, and not just on holdings."""
    limited = [piece.rows for piece in stage.pieces]
    if stage.equality is not None:
        limited.append(stage.equality)
    return not _is_nil(stage.cost.vx) or any(map(_reads_both, limited))


def may_be_negative(stage: Stage) -> bool:
    """False if the stage's fast costs are plainly never below zero."""
    cost = stage.cost
    falling = any((piece.plus < 0).any() or (piece.minus < 0).any() for piece in stage.kinked)
    return bool(falling or cost.x.any() or cost.v.any() or cost.constant < 0)


@dataclass(frozen=True, eq=False)
class Rates:
    """A portfolio's costs, where each asset pays for its own trade u and post-trade holding z.

    They are buy'(u)+ + sell'(u)- + square'u² + power'|u|^1.5 + long'(z)+ + short'(z)-, plus the
    `others`, which are kinks elsewhere, such as the deeper levels of an order book.
    """

    buy: Array
    sell: Array
    square: Array
    power: Array
    long: Array
    short: Array
    others: tuple[Kinked, ...]

    @staticmethod
    def of(stage: Stage) -> Rates | None:
        """None if the stage has a limit, or a cost of any other form."""
        cost, variables = stage.cost, stage.variables
        only_kinks = len(stage.kinked) == len(stage.pieces) and not (stage.slow or stage.budgets)
        limited = stage.equality is not None or any(piece.has_limit for piece in stage.kinked)
        diagonal = all(part.is_diagonal for part in (cost.xx, cost.vx, cost.vv))
        if not only_kinks or limited or not diagonal or cost.constant:
            return None
        size = len(variables.trades)
        square = cost.vv.diag()
        trades = stage.kinked_on(variables.trades)
        held = stage.kinked_on(variables.post_trade)
        on_trades = np.array_equal(square, cost.xx.diag())
        on_trades &= np.array_equal(square, -cost.vx.diag())
        if not on_trades or held.power.any() or cost.x[size:].any() or cost.v[size:].any():
            return None
        per_trade = -cost.x[:size]
        per_holding = cost.x[:size] + cost.v[:size]
        return Rates(
            buy=trades.plus + per_trade,
            sell=trades.minus - per_trade,
            square=square[:size],
            power=trades.power,
            long=held.plus + per_holding,
            short=held.minus - per_holding,
            others=tuple(piece for piece in stage.kinked if piece not in (trades, held)),
        )

    def marginal(self, trades: Array) -> tuple[Array, Array]:
        """The slopes of the trading costs just below and just above these trades."""
        below = np.where(trades > 0, self.buy, -self.sell)
        above = np.where(trades < 0, -self.sell, self.buy)
        if not (self.square.any() or self.power.any()):
            return below, above
        curved = 2 * self.square * trades
        curved += 1.5 * self.power * np.sign(trades) * np.sqrt(np.abs(trades))
        return below + curved, above + curved

    @property
    def is_proportional(self) -> bool:
        """Whether there is nothing but a rate on purchases and one on sales."""
        rest = self.square, self.power, self.long, self.short
        return not (self.others or any(part.any() for part in rest))
