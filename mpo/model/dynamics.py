"""How a state moves. An action gives a post-trade state, and a random shock gives the next one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

import numpy as np

from mpo.model.algebra import Affine, Transition
from mpo.model.matrix import Array, Matrix, padded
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

MONEY_UNIT = 0.03


@dataclass(frozen=True, eq=False)
class Variables:
    """What terms speak of, as functions of a solver's state x and decision v.

    In an account, x and v have the cash as a last entry.
    """

    holdings: Affine
    trades: Affine
    post_trade: Affine
    cash_before: Affine | None = None
    cash: Affine | None = None

    def vectors(self) -> dict[str, Affine]:
        """By the names that a `Step` has for them."""
        named = {"holdings": self.holdings, "trades": self.trades, "post_trade": self.post_trade}
        if self.cash_before is None or self.cash is None:
            return named
        return named | {"cash_before": self.cash_before, "cash": self.cash}

    @cached_property
    def value(self) -> Affine:
        """The portfolio's value after the trade, as one row."""
        total = self.post_trade.times(np.ones((1, len(self.post_trade))))
        return total if self.cash is None else total + self.cash

    @cached_property
    def inflow(self) -> Affine:
        """What a portfolio's trade adds to its value, as one row."""
        ones = np.ones((1, self.trades.x.shape[1]))
        return Affine(Matrix.of(-ones), Matrix.of(ones), np.zeros(1))

    @cached_property
    def scaled_inflow(self) -> Affine | None:
        """An account's inflow, in units that make its multiplier about as large as the others."""
        return None if self.cash is None else self.inflow.times(np.array([1 / MONEY_UNIT]))

    @property
    def state(self) -> Affine:
        """x itself."""
        n, m = self.trades.x.shape[1], self.trades.v.shape[1]
        return Affine(Matrix.of(np.ones(n)), Matrix((n, m)), np.zeros(n))

    def idle(self, states: Array) -> Array:
        """The decisions that make no trade."""
        return -self.trades.x.apply(states) if self.cash is None else states.copy()

    def decision(self, states: Array, trades: Array) -> Array:
        """The decisions that make these trades. An account's cash stays as it is."""
        idle = self.idle(states)
        return idle + padded(trades, idle.shape[-1])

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

    def carried_back(self, period: int, shock: Shock, prices: Array) -> Array:
        """What each entry of a decision is worth after a shock, at prices for the next state."""
        raise NotImplementedError

    def income(self, period: int, post_trade: Array, shock: Shock) -> Array | float:
        """The dividends that are paid into cash."""
        return 0.0

    def yields(self, period: int, shock: Shock) -> Array | float:
        """The dividend on a dollar of each asset."""
        return 0.0

    def draw_dividends(self, generator: np.random.Generator, periods: Array) -> Array | None:
        """Each asset's yield at some periods, if it is random."""
        return None


class Portfolio(Dynamics):
    """x' = r∘(x + u), plus any dividends. Solvers decide on v = x + u, which keeps it diagonal."""

    size: int
    dividend_yield: Rate | None = None
    dividend_volatility: Rate | None = None
    dividend_account: int = 0  # the asset that is paid them, or `size` for cash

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
        if self.dividend_yield is not None and self.dividend_account < self.size:
            holdings[..., self.dividend_account] += self._dividends(period, post_trade, shock)
        return holdings

    def income(self, period: int, post_trade: Array, shock: Shock) -> Array | float:
        if self.dividend_yield is None or self.dividend_account < self.size:
            return 0.0
        return self._dividends(period, post_trade, shock)

    def carried_back(self, period: int, shock: Shock, prices: Array) -> Array:
        worth = shock.returns * prices[..., : self.size]
        if self.dividend_yield is not None and self.dividend_account < prices.shape[-1]:
            worth += self.yields(period, shock) * prices[..., self.dividend_account, None]
        return np.asarray(worth)

    def yields(self, period: int, shock: Shock) -> Array | float:
        if self.dividend_yield is None:
            return 0.0
        return self.dividend_yield[period] if shock.dividends is None else shock.dividends

    def _dividends(self, period: int, post_trade: Array, shock: Shock) -> Array:
        return np.asarray((post_trade * self.yields(period, shock)).sum(axis=-1))

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        growth = self._growth(period, Shock(mean, np.zeros(0)))
        volatility = self.dividend_volatility
        variance = None if volatility is None else volatility[period] ** 2
        noise = Matrix(covariance.shape)
        return Transition(growth, covariance, noise, discount, variance, self.dividend_account)

    def realised(self, period: int, shock: Shock, discount: float) -> Transition:
        growth = self._growth(period, shock)
        nothing = Matrix(growth.v.shape)
        return Transition(growth, nothing, nothing, discount)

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


class PortfolioWithCash(Portfolio):
    """A closed account. Its solvers see the cash as one more holding, which earns `cash_rate`."""

    cash_rate: Schedule

    @cached_property
    def _variables(self) -> Variables:
        n = self.size
        first = Matrix((n, n + 1), np.ones(n))
        last = Matrix.of(np.eye(1, n + 1, n))
        none, nothing = Matrix((n, n + 1)), Matrix((1, n + 1))
        return Variables(
            holdings=Affine(first, none, np.zeros(n)),
            trades=Affine(first * -1, first, np.zeros(n)),
            post_trade=Affine(none, first, np.zeros(n)),
            cash_before=Affine(last, nothing, np.zeros(1)),
            cash=Affine(nothing, last, np.zeros(1)),
        )

    def decision(self, step: Step) -> Array:
        return np.hstack([step.post_trade, step.cash])

    def carried_back(self, period: int, shock: Shock, prices: Array) -> Array:
        cash = (1 + self.cash_rate[period]) * prices[..., self.size :]
        return np.concatenate([super().carried_back(period, shock, prices), cash], axis=-1)

    def transition(
        self, period: int, mean: Array, covariance: Matrix, discount: float
    ) -> Transition:
        size = self.size + 1
        risky = super().transition(period, mean, covariance, discount)
        variance = risky.income_variance
        return replace(
            risky,
            return_covariance=covariance.resized(size),
            noise=Matrix((size, size)),
            income_variance=None if variance is None else padded(variance, size),
        )

    def _growth(self, period: int, shock: Shock) -> Affine:
        diagonal = np.append(shock.returns, 1 + self.cash_rate[period])
        growth = Matrix.of(diagonal)
        if self.dividend_yield is not None:
            dense = np.diag(diagonal)
            dense[self.dividend_account, :-1] += self._dividends(period, np.eye(self.size), shock)
            growth = Matrix.of(dense)
        return Affine(Matrix(growth.shape), growth, np.zeros(len(diagonal)))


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
