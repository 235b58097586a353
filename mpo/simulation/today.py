"""Today alone, as a source for the loop."""

from __future__ import annotations

from dataclasses import dataclass

from mpo.model.ledger import Ledger
from mpo.model.loop import Event, Trader, simulate
from mpo.model.problem import Problem
from mpo.model.state import State


@dataclass(frozen=True, eq=False)
class Today:
    problem: Problem
    period: int
    initial: State

    @property
    def periods(self) -> range:
        return range(self.period, self.period + 1)

    def ledger(self, period: int, state: State) -> Ledger:
        return self.problem.ledger

    def shock(self, period: int) -> None:
        return None

    def traded_by(self, trader: Trader) -> Event:
        events: list[Event] = []
        simulate(trader, self, events.append)
        return events[0]
