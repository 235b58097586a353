"""Walking forward on history: plan on the past, trade, pay real costs from cash, earn returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mpo.bounds.base import Bounds
from mpo.errors import InputError, MpoError
from mpo.model.loop import Event, Source, simulate
from mpo.model.matrix import Array
from mpo.model.orders import Quotes
from mpo.model.problem import Problem
from mpo.model.state import FLAGS, Decision, State
from mpo.policies.base import Policy
from mpo.policies.execution import Execution
from mpo.simulation.promise import Promise, promise, promise_columns

BROKE_A_LIMIT = 8  # a flag of a date's status, beside those that policies set


class DatedPlan(NamedTuple):
    """What is planned at one date."""

    problem: Problem  # over the listed assets, from what is held of them
    listed: Array  # which assets have a history, and are at most on holiday
    priced: Array  # which have a price today; the others cannot be traded


class Market(Source, Protocol):
    """History as it unfolds. Nothing that it says of a date depends on a later one."""

    dates: Any  # the dates on which to trade, then the one on which the last trade is valued

    def plan(self, period: int, state: State) -> DatedPlan | None:
        """None if nothing can be traded."""

    def quotes(self, period: int, state: State, plan: DatedPlan) -> Quotes:
        """The date's prices of the plan's assets, for its orders."""

    def options(self, name: str, period: int, plan: DatedPlan) -> Policy:
        """The named policy, with its options for the plan's assets and capital."""


class _Replanned(NamedTuple):
    policy: Policy
    carry: Any


@dataclass(frozen=True, eq=False)
class Replanning:
    """Binds the named policy to each date's problem, and makes its first trade."""

    market: Market
    name: str

    def step(self, period: int, state: State, carry: _Replanned | None) -> Decision:
        trades = np.zeros_like(state.holdings)
        plan = self.market.plan(period, state)
        if plan is None:
            return Decision(trades, carry)
        problem = plan.problem
        previous, inner_carry = carry or (None, None)
        policy = self.market.options(self.name, period, plan).bind(Bounds(problem), previous)
        execution = Execution(policy, self.market.quotes(period, state, plan))
        decision = execution.step(0, problem.state(), inner_carry)
        step = problem.ledger.book(0, problem.state(), decision.trades).step
        status = decision.status | BROKE_A_LIMIT * bool(execution.limits.broken(step))
        trades[:, plan.listed] = decision.trades
        return Decision(_filled(trades, plan.priced), _Replanned(policy, decision.carry), status)


def _filled(orders: Array, priced: Array) -> Array:
    """The orders that can be filled. Purchases that an unfilled sale was to pay for are cut."""
    trades = np.where(priced, orders, 0.0)
    shortfall = -float(orders[:, ~priced].sum())
    purchases = np.maximum(trades, 0.0)
    if shortfall > 0 and purchases.any():
        trades -= purchases * min(1.0, shortfall / purchases.sum())
    return trades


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
    latest: list[_Replanned | None] = [None]

    def record(event: Event) -> None:
        latest[0] = event.decision.carry
        events.append(event._replace(decision=event.decision._replace(carry=None)))
        plan = market.plan(event.period, event.state)
        promises.append(promise(plan.problem, plan.listed, event) if plan else Promise())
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
        counts=Counter({key: int(np.count_nonzero(statuses & flags[key])) for key in flags}),
        policy=latest[0] and latest[0].policy,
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
