"""How a state moves. An action gives a post-trade state, and a random shock gives the next one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from mpo.model.algebra import Affine, Transition
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Configurable, Covariance, PerAsset, Schedule, Shape


@dataclass(frozen=True, eq=False)
class Variables:
    """The three vectors that terms speak of, in a solver's state x and decision v."""

    holdings: Affine
    trades: Affine
    post_trade: Affine

    def vectors(self) -> dict[str, Affine]:
        """By the names that a `Step` has for them."""
        return {"holdings": self.holdings, "trades": self.trades, "post_trade": self.post_trade}

    def after(self, state: Affine) -> Variables:
        return Variables(state, self.trades.after(state), self.post_trade.after(state))


class Dynamics(Configurable):
    def variables(self, period: int) -> Variables:
        raise NotImplementedError

    def post_trade(self, period: int, holdings: Array, trades: Array) -> Array:
        raise NotImplementedError

    def advance(self, period: int, post_trade: Array, shock: Array) -> Array:
        raise NotImplementedError

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        """The step to the next period, for a shock with these moments."""
        raise NotImplementedError


class Portfolio(Dynamics):
    """x' = r∘(x + u), plus any dividends. Solvers decide on v = x + u, which keeps it diagonal."""

    size: int
    dividend_yield: Schedule | None = None
    dividend_account: int = 0

    @cached_property
    def _variables(self) -> Variables:
        one, none = Matrix.of(np.ones(self.size)), Matrix((self.size, self.size))
        zero = np.zeros(self.size)
        return Variables(
            Affine(one, none, zero), Affine(one * -1, one, zero), Affine(none, one, zero)
        )

    def variables(self, period: int) -> Variables:
        return self._variables

    def post_trade(self, period: int, holdings: Array, trades: Array) -> Array:
        return holdings + trades

    def advance(self, period: int, post_trade: Array, shock: Array) -> Array:
        holdings = shock * post_trade
        if self.dividend_yield is not None:
            holdings[..., self.dividend_account] += post_trade @ self.dividend_yield[period]
        return holdings

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        growth, none = Matrix.of(mean), Matrix(covariance.shape)
        if self.dividend_yield is not None:
            growth = Matrix.of(self.advance(period, np.eye(self.size), mean).T)
        return Transition(Affine(none, growth, np.zeros(self.size)), covariance, none, discount)


class LinearSystem(Dynamics):
    """x' = A x + B u + c + w, where w is normal with covariance `noise`. Solvers decide on u."""

    A: Annotated[Schedule, Shape(("asset", "asset"))]
    B: Annotated[Schedule, Shape(("asset", "input"))]
    c: PerAsset | None = None
    noise: Covariance | None = None

    def variables(self, period: int) -> Variables:
        n, m = self.B[period].shape
        offset = np.zeros(n) if self.c is None else self.c[period]
        return Variables(
            Affine(Matrix.of(np.ones(n)), Matrix((n, m)), np.zeros(n)),
            Affine(Matrix((m, n)), Matrix.of(np.ones(m)), np.zeros(m)),
            Affine(Matrix.of(self.A[period]), Matrix.of(self.B[period]), offset),
        )

    def post_trade(self, period: int, holdings: Array, trades: Array) -> Array:
        return self.variables(period).post_trade(holdings, trades)

    def advance(self, period: int, post_trade: Array, shock: Array) -> Array:
        return post_trade + shock

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        m = self.B[period].shape[1]
        moved = self.variables(period).post_trade.minus(-mean)
        return Transition(moved, Matrix((m, m)), covariance, discount)
