"""The only accounting: how a trade and the market's move change holdings and cash."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import Dynamics
from mpo.model.financing import Account, Financing
from mpo.model.matrix import Array
from mpo.model.returns.base import ReturnModel
from mpo.model.state import Shock, State
from mpo.model.term import Cost, Step, Term


def fees(terms: Mapping[str, Term]) -> dict[str, Cost]:
    """The costs among some terms that are paid in cash."""
    return {name: term for name, term in terms.items() if isinstance(term, Cost) and term.is_cash}


@dataclass(frozen=True, eq=False)
class Flows:
    """What one period's trade did, with a row for each path."""

    step: Step
    deposit: float
    fees: Mapping[str, Array]  # each cost that is paid in cash
    paid: Array  # their sum
    cash: Array  # after the deposit, the trades and the fees


@dataclass(frozen=True, eq=False)
class Ledger:
    dynamics: Dynamics
    financing: Financing
    fees: Mapping[str, Cost]
    returns: ReturnModel  # what is believed of them, for terms that read the covariance
    benchmark: Benchmark | None = None
    closing_period: int | None = None
    elapsed: int = 0  # the period that the terms and the financing count as their first

    def book(self, period: int, state: State, trades: Array) -> Flows:
        """Make the trades at today's prices."""
        is_last = period == self.closing_period
        period -= self.elapsed
        post_trade = self.dynamics.post_trade(period, state.holdings, trades)
        step = Step(
            period, state.holdings, trades, post_trade, self.returns, benchmark=self.benchmark
        )
        fees = {name: fee.value(step) for name, fee in self.fees.items() if fee.applies(is_last)}
        paid = sum(fees.values(), np.zeros(len(state)))
        deposit = 0.0 if is_last else self.financing.deposit(period)
        purchases = np.einsum("pi->p", trades)
        cash = state.cash + deposit - purchases - paid
        if isinstance(self.financing, Account):
            step = replace(step, cash_before=state.cash[:, None], cash=cash[:, None])
        return Flows(step, deposit, fees, paid, cash)

    def cash_after(self, period: int, state: State, trades: Array) -> Array:
        """The cash after some trades and the costs of trading, with no fee for holding."""
        charged = {name: fee for name, fee in self.fees.items() if fee.at_end}
        paid = replace(self, fees=charged).book(period, state, trades).paid
        return np.asarray(state.cash - trades.sum(axis=1) - paid)

    def settle(
        self, period: int, state: State, trades: Array, shock: Shock | None
    ) -> tuple[State, Flows]:
        """Book the trades, and let a period pass. With no shock, none passes."""
        flows = self.book(period, state, trades)
        if shock is None:
            return State(flows.step.post_trade, flows.cash, state.signals), flows
        return self.advance(flows, shock), flows

    def advance(self, flows: Flows, shock: Shock) -> State:
        """The state one period after a booked trade."""
        step = flows.step
        holdings = self.dynamics.advance(step.period, step.post_trade, shock)
        cash = self.financing.with_interest(step.period, flows.cash)
        income = self.dynamics.income(step.period, step.post_trade, shock)
        return State(holdings, cash + income, shock.signals, shock.returns)
