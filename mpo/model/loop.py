"""The only loop through time. Monte Carlo, back-tests, tuning and `mpo trade` all run it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from mpo.model.ledger import Flows, Ledger
from mpo.model.state import Decision, Shock, State


class Trader(Protocol):
    """A policy, or something that stands between one and the market."""

    def step(self, period: int, state: State, carry: Any) -> Decision: ...


class Source(Protocol):
    """Where the shocks come from: random draws, history, or today alone."""

    @property
    def initial(self) -> State: ...

    @property
    def periods(self) -> range: ...

    def ledger(self, period: int, state: State) -> Ledger | None:
        """The costs and the interest of a period. None ends the simulation."""

    def shock(self, period: int) -> Shock | None:
        """What follows a period's trade. None if nothing does."""


class Event(NamedTuple):
    """One period, as it happened."""

    period: int
    state: State
    decision: Decision
    flows: Flows
    following: State


def simulate(
    trader: Trader, source: Source, record: Callable[[Event], object] = lambda event: None
) -> State:
    """Trade through the source's periods, show `record` each of them, and return the last state."""
    state = source.initial
    carry = None
    for period in source.periods:
        ledger = source.ledger(period, state)
        if ledger is None:
            break
        decision = trader.step(period, state, carry)
        following, flows = ledger.settle(period, state, decision.trades, source.shock(period))
        record(Event(period, state, decision, flows, following))
        state = following
        carry = decision.carry
    return state
