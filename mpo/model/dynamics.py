"""How a state moves. An action gives a post-trade state, and a random shock gives the next one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np

from mpo.model.algebra import Affine, Transition
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import (
    Configurable,
    Covariance,
    PerAsset,
    Rate,
    Schedule,
    Shape,
)
from mpo.model.returns.base import at
from mpo.model.state import Shock

if TYPE_CHECKING:
    from mpo.model.term import Step


@dataclass(frozen=True, eq=False)
class Variables:
    """The three vectors that terms speak of, in a solver's state x and decision v."""

    holdings: Affine
    trades: Affine
    post_trade: Affine

    def vectors(self) -> dict[str, Affine]:
        """By the names that a `Step` has for them."""
        return {"holdings": self.holdings, "trades": self.trades, "post_trade": self.post_trade}

    def idle(self, states: Array) -> Array:
        """The decisions that make no trade."""
        return -self.trades.x.apply(states)

    def decision(self, states: Array, trades: Array) -> Array:
        """The decisions that make these trades."""
        return self.idle(states) + trades

    def after(self, state: Affine) -> Variables:
        return Variables(state, self.trades.after(state), self.post_trade.after(state))


class Dynamics(Configurable):
    def variables(self, period: int) -> Variables:
        raise NotImplementedError

    def post_trade(self, period: int, holdings: Array, trades: Array) -> Array:
        raise NotImplementedError

    def decision(self, step: Step) -> Array:
        """The solvers' decision v that a step stands for."""
        raise NotImplementedError

    def advance(self, period: int, post_trade: Array, shock: Shock) -> Array:
        raise NotImplementedError

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        """The step to the next period, for returns with these moments."""
        raise NotImplementedError

    def realised(self, period: int, shock: Shock, discount: float) -> Transition:
        """The step to the next period, for someone who knows one path's shock."""
        size = len(shock.returns)
        return self.transition(period, shock.returns, Matrix((size, size)), discount)

    def draw_dividends(self, generator: np.random.Generator, periods: Array) -> Array | None:
        """Each asset's yield at some periods, if it is random."""
        return None


class Portfolio(Dynamics):
    """x' = r∘(x + u), plus any dividends. Solvers decide on v = x + u, which keeps it diagonal."""

    size: int
    dividend_yield: Rate | None = None
    dividend_volatility: Rate | None = None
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

    def decision(self, step: Step) -> Array:
        return np.asarray(step.post_trade)

    def advance(self, period: int, post_trade: Array, shock: Shock) -> Array:
        holdings = shock.returns * post_trade
        if self.dividend_yield is not None:
            yields = self.dividend_yield[period] if shock.dividends is None else shock.dividends
            holdings[..., self.dividend_account] += (post_trade * yields).sum(axis=-1)
        return holdings

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        growth = self._growth(period, Shock(mean, np.zeros(0)))
        volatility = self.dividend_volatility
        variance = None if volatility is None else volatility[period] ** 2
        noise = Matrix(covariance.shape)
        return Transition(growth, covariance, noise, discount, variance, self.dividend_account)

    def realised(self, period: int, shock: Shock, discount: float) -> Transition:
        nothing = Matrix((self.size, self.size))
        return Transition(self._growth(period, shock), nothing, nothing, discount)

    def _growth(self, period: int, shock: Shock) -> Affine:
        growth = Matrix.of(shock.returns)
        if self.dividend_yield is not None:
            growth = Matrix.of(self.advance(period, np.eye(self.size), shock).T)
        return Affine(Matrix(growth.shape), growth, np.zeros(self.size))

    def draw_dividends(self, generator: np.random.Generator, periods: Array) -> Array | None:
        """Lognormal, so never negative, and independent of everything else."""
        if self.dividend_yield is None or self.dividend_volatility is None:
            return None
        mean = at(self.dividend_yield, periods)
        ratio = at(self.dividend_volatility, periods) / np.where(mean > 0, mean, np.inf)
        log_variance = np.log1p(ratio**2)
        normal = generator.standard_normal((len(periods), self.size))
        return np.asarray(mean * np.exp(np.sqrt(log_variance) * normal - log_variance / 2))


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

    def decision(self, step: Step) -> Array:
        return np.asarray(step.trades)

    def advance(self, period: int, post_trade: Array, shock: Shock) -> Array:
        return post_trade + shock.returns

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        m = self.B[period].shape[1]
        moved = self.variables(period).post_trade.minus(-mean)
        return Transition(moved, Matrix((m, m)), covariance, discount)
