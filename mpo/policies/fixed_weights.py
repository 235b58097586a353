"""Rebalancing to fixed weights."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mpo.bounds.base import Bounds
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.needs import PORTFOLIO
from mpo.model.parameters import Schedule, Shape
from mpo.model.state import Decision, State
from mpo.policies.base import Policy

FEE_ROUNDS = 50


class FixedWeights(Policy):
    """Hold `weights` of the portfolio's value, equal by default.

    A portfolio that starts empty first invests `capital`, by default the config's. One that
    pays its own way invests what it has, and keeps the weights after its fees. In an account the
    weights may add up to less than 1, and the rest is cash.
    """

    key = "fixed_weights"
    needs = (PORTFOLIO,)
    weights: Annotated[Schedule, Shape(("asset",), missing=0.0)] | None = None
    capital: float | None = None

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        problem = self.problem
        financed = problem.financing.pays_own_way
        self._stake = 0.0 if financed else self.capital or problem.capital or 0.0
        if not (financed or self._stake or problem.initial.any()):
            raise InputError(
                f"the policy '{self.key}' has nothing to invest",
                remedy="Set `capital`, or start from `initial` holdings.",
            )
        sums = [item.sum() for item in self.weights.items] if self.weights else []
        if problem.account is not None:
            sums = [max(each, 1.0) if problem.account.borrow_rate is None else 1 for each in sums]
        if not np.allclose(sums, 1, atol=1e-3) and not problem.elapsed:
            raise InputError(
                f"the weights of the policy '{self.key}' do not add up to 1",
                remedy="Give fractions of the portfolio's value.",
            )

    def step(self, period: int, state: State, carry: Any) -> Decision:
        if self.problem.account is not None:
            return Decision(self._in_account(period, state))
        holdings = state.holdings
        value = holdings.sum(axis=1, keepdims=True)
        value = np.where(holdings.any(axis=1, keepdims=True) | (period > 0), value, self._stake)
        return Decision(self._financed(period, state, value * self._shares(period) - holdings))

    def overstep(self) -> float:
        """A baseline keeps even to limits that need hold only in expectation."""
        return 0.0

    def _shares(self, period: int) -> Array:
        size = len(self.problem.assets)
        weights = np.ones(size) if self.weights is None else self.weights[period]
        return weights / (weights.sum() or 1.0)

    def _in_account(self, period: int, state: State) -> Array:
        """The trades to the weights of the value that is left after their own fees."""
        account = self.problem.account
        assert account is not None
        shares = self._shares(period) if self.weights is None else self.weights[period]
        most = np.inf if account.cash_floor is None else 1 - float(account.cash_floor[period])
        if shares.sum() > most:
            shares = most * self._shares(period)
        value = state.wealth
        for _ in range(FEE_ROUNDS):
            trades = value[:, None] * shares - state.holdings
            after_fees = state.wealth - self.problem.ledger.book(period, state, trades).paid
            if (np.abs(after_fees - value) <= 1e-14 * np.abs(value)).all():
                break
            value = after_fees
        return np.asarray(trades)

    def _financed(self, period: int, state: State, trades: Array) -> Array:
        """The trades, with what they leave of the period's deposit spread over the weights."""
        if not self.problem.financing.pays_own_way or self.problem.account is not None:
            return trades
        shares = self._shares(period)
        rounding = 1e-15 * (np.abs(state.holdings) + np.abs(trades)).sum(axis=1)
        for _ in range(FEE_ROUNDS):
            left = self.problem.ledger.book(period, state, trades).cash - state.cash
            if (np.abs(left) <= rounding).all():
                break
            trades = trades + left[:, None] * shares
        return trades
