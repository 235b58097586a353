"""Walking forward on history: plan on the past, trade, pay real costs from cash, earn returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from mpo.errors import InputError, MpoError
from mpo.model.loop import Event, Source, simulate
from mpo.model.matrix import Array
from mpo.model.orders import Quotes
from mpo.model.problem import Problem
from mpo.model.state import FLAGS, Decision, State
from mpo.policies.base import Policy
from mpo.policies.execution import Execution
from mpo.policies.out_of_reach import bind_from_any_holdings
from mpo.simulation.exposures import exposures
from mpo.simulation.fills import Order, filled, paid_for
from mpo.simulation.promise import Promise, promise, promise_columns

BROKE_A_LIMIT = 8  # a flag of a date's status, beside those that policies set
CASH_ROUNDING = 1e-12  # of the wealth: a lack of cash that is only the arithmetic's


class DatedPlan(NamedTuple):
    """What is planned at one date."""

    problem: Problem  # over the listed assets, from what is held of them
    listed: Array  # which assets of the universe have a history, and are at most on holiday
    priced: Array  # which have a price today; the others cannot be traded


class Market(Source, Protocol):
    """History as it unfolds. Nothing that it says of a date depends on a later one."""

    dates: Any  # the dates on which to trade, then the one on which the last trade is valued
    lag: int  # the periods from a decision to its fill
    may_borrow: bool  # False for an account with no `borrow_rate`

    def rebalances(self, period: int) -> bool:
        """Whether the policy is asked for trades at this date."""

    def priced(self, k: int) -> Array:
        """Which assets have a price at a date."""

    def members(self, k: int) -> Array:
        """Which assets are in the universe at a date."""

    def returns(self, k: int) -> Array:
        """The net returns from a date to the next."""

    def lots(self, k: int) -> Array:
        """The dollars in a lot of each asset at a date, or 0 where orders need not be in lots."""

    def smallest_orders(self, k: int, state: State) -> Array:
        """The dollars in the smallest order of each asset that the rules allow, or 0."""

    def exits(self, k: int, state: State) -> Array:
        """The trades that close what is held outside the universe, where it has a price."""

    def plan(self, period: int, state: State) -> DatedPlan | None:
        """None if nothing can be traded. The plan counts on the cash from the exits."""

    def quotes(self, period: int, state: State, plan: DatedPlan) -> Quotes:
        """The date's prices of the plan's assets, for its orders."""

    def options(self, name: str, period: int, plan: DatedPlan) -> Policy:
        """The named policy, with its options for the plan's assets and capital."""


class _Replanned(NamedTuple):
    policy: Policy | None = None  # as it was last bound
    carry: Any = None  # that policy's
    pending: tuple[Order, ...] = ()  # the oldest first


@dataclass(frozen=True, eq=False)
class Replanning:
    """Binds the named policy to each date's problem, and orders its first trade."""

    market: Market
    name: str

    def step(self, period: int, state: State, carry: _Replanned | None) -> Decision:
        carry = carry or _Replanned()
        if self.market.lag:
            return self._lagged(period, state, carry)
        decision = self._decide(period, state, carry)
        trades = filled(decision.trades, self.market.priced(period))
        if not self.market.may_borrow:
            trades = self._without_debt(period, state, trades, 0.0)
        return decision._replace(trades=trades)

    def _decide(self, period: int, state: State, carry: _Replanned) -> Decision:
        """The trades that are wanted, at today's prices."""
        trades = self.market.exits(period, state)
        plan = self.market.plan(period, state) if self.market.rebalances(period) else None
        if plan is None:
            return Decision(trades, carry)
        problem = plan.problem
        options = self.market.options(self.name, period, plan)
        policy = bind_from_any_holdings(options, problem, carry.policy)
        execution = Execution(policy, self.market.quotes(period, state, plan))
        decision = execution.step(0, problem.state(), carry.carry)
        step = problem.ledger.book(0, problem.state(), decision.trades).step
        status = decision.status | BROKE_A_LIMIT * bool(execution.limits.broken(step))
        trades[:, plan.listed] = decision.trades
        return Decision(trades, carry._replace(policy=policy, carry=decision.carry), status)

    def _lagged(self, period: int, state: State, carry: _Replanned) -> Decision:
        """Fill the order that is due, and place a new one as if all others were filled too."""
        pending = list(carry.pending)
        trades = np.zeros_like(state.holdings)
        least_cash = 0.0
        if pending and pending[0].due == period:
            order = pending.pop(0)
            trades = self._fillable(period, state, order.trades(state.holdings))
            least_cash = order.least_cash
        trades = self._without_debt(period, state, trades, least_cash)
        expected = self._after(period, state, trades)
        for order in pending:
            expected = self._after(period, expected, order.trades(expected.holdings))
        decision = self._decide(period, expected, carry)
        if decision.trades.any():
            planned = self._after(period, expected, decision.trades)
            due = period + self.market.lag
            debt = min(float(planned.cash[0]), 0.0) if self.market.may_borrow else 0.0
            pending.append(Order(due, decision.trades != 0, planned.holdings, debt))
        waiting = tuple(order.repriced(self.market.returns(period)) for order in pending)
        return Decision(trades, decision.carry._replace(pending=waiting), decision.status)

    def _fillable(self, period: int, state: State, orders: Array) -> Array:
        """The orders that have a price, and open or add to no position outside the universe."""
        closing = -state.holdings
        reducing = np.clip(orders, np.minimum(closing, 0.0), np.maximum(closing, 0.0))
        allowed = np.where(self.market.members(period), orders, reducing)
        return np.where(self.market.priced(period), allowed, 0.0)

    def _after(self, period: int, state: State, trades: Array) -> State:
        """The state after some trades and their costs. Fees for holding are left to the fill."""
        ledger = self.market.ledger(period, state) if trades.any() else None
        if ledger is None:
            return state
        return replace(
            state, holdings=state.holdings + trades, cash=ledger.cash_after(period, state, trades)
        )

    def _without_debt(self, period: int, state: State, trades: Array, least_cash: float) -> Array:
        """The trades, with purchases cut so that cash does not fall below `least_cash`.

        Those that cover a short are cut last. An account that cannot borrow then sells a share of
        what it holds, if fees still lack cash.
        """
        ledger = self.market.ledger(period, state)
        if ledger is None:
            return trades
        rounding = CASH_ROUNDING * float(state.wealth[0])

        def spare_cash(tried: Array) -> float:
            return float(ledger.book(period, state, tried).cash[0]) - least_cash

        if spare_cash(trades) >= -rounding:
            return trades
        purchases = np.maximum(trades, 0.0) * self.market.members(period)
        lots = self.market.lots(period)
        beyond_cover = np.minimum(purchases, np.maximum(state.holdings + trades, 0.0))
        trades = paid_for(trades, beyond_cover, lots, spare_cash)
        trades = paid_for(trades, purchases - beyond_cover, lots, spare_cash)
        if self.market.may_borrow:
            return trades
        held = np.maximum(state.holdings + trades, 0.0) * self.market.priced(period)
        return paid_for(trades, held, self.market.smallest_orders(period, state), spare_cash)


@dataclass(frozen=True, eq=False)
class Walk:
    """A row a date. Wealth is before that date's trade, and the rest after it."""

    dates: Any
    wealth: Array
    cash: Array
    deposit: Array
    costs: Array
    holdings: Array
    trades: Array
    promised: dict[str, Array]  # the fields of each date's `Promise`
    exposures: list[dict[str, Array]]  # by limit, at each date but the last
    counts: Counter[str]  # of the dates with each flag
    policy: Policy | None  # as it was bound at the last date

    @property
    def ruined(self) -> bool:
        return bool(self.wealth[-1] <= 0)

    def share_of_wealth(self, amounts: Array) -> Array:
        """The sum of the amounts' sizes at each date, over the wealth that there was to invest."""
        invested = self.wealth + self.deposit
        return np.asarray(np.abs(amounts).sum(axis=1) / np.where(invested > 0, invested, np.nan))


def walk(market: Market, name: str, advance: Callable[[int], None] = lambda dates: None) -> Walk:
    events: list[Event] = []
    promises: list[Promise] = []
    exposed: list[dict[str, Array]] = []
    latest: list[_Replanned | None] = [None]

    def record(event: Event) -> None:
        latest[0] = event.decision.carry
        events.append(event._replace(decision=event.decision._replace(carry=None)))
        plan = market.plan(event.period, event.state)
        promises.append(promise(plan.problem, plan.listed, event) if plan else Promise())
        exposed.append(exposures(plan.problem, plan.listed, event) if plan else {})
        advance(1)

    try:
        final = simulate(Replanning(market, name), market, record)
    except MpoError as error:
        raise _dated(error, name, market.dates[len(events)]) from None
    flows = [event.flows for event in events]
    statuses = np.array([np.max(event.decision.status) for event in events], dtype=int)
    flags = FLAGS | {"infeasible": BROKE_A_LIMIT}
    return Walk(
        dates=market.dates[: len(events) + 1],
        wealth=np.concatenate([*(event.state.wealth for event in events), final.wealth]),
        cash=np.concatenate([*(each.cash for each in flows), final.cash]),
        deposit=np.array([*(each.deposit for each in flows), 0.0]),
        costs=np.concatenate([*(each.paid for each in flows), [0.0]]),
        holdings=np.vstack([*(each.step.post_trade for each in flows), final.holdings]),
        trades=np.vstack([*(each.step.trades for each in flows), 0 * final.holdings]),
        promised=promise_columns(promises),
        exposures=exposed,
        counts=Counter({key: int(np.count_nonzero(statuses & flags[key])) for key in flags}),
        policy=latest[0].policy if latest[0] else None,
    )


def _dated(error: MpoError, name: str, date: Any) -> MpoError:
    when = f"policy '{name}' on {str(date)[:10]}"
    if isinstance(error, InputError):
        return InputError(
            f"{when}: {error.cause}",
            file=error.file,
            line=error.line,
            key=error.key,
            remedy=error.remedy,
        )
    return type(error)(f"{when}: {error}")
