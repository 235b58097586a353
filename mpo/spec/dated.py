"""Values that change over time. Each is used as of its date, and never before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.parameters import ByPeriod, Schedule
from mpo.spec.node import Node

Day = np.datetime64


def day(date: Any) -> Day:
    """The day of any kind of date."""
    return np.datetime64(date, "D")


@dataclass(frozen=True, eq=False)
class DatedArray:
    """One key's array on each of some dates. Each stands until the next date.

    Attributes:
        node: The key in the config.
        source: What messages call the table.
        days: The dates, in order.
        values: The array on each date. Where an asset is not `known`, it has a harmless filler.
        assets: The names along the array's axis of assets. Empty if it has none.
        known: Whether each date has a value for each of `assets`.
        checked: Checks one date's array when it is first used, and returns it.
    """

    node: Node
    source: str
    days: Array
    values: Array
    assets: tuple[str, ...]
    known: Array
    checked: Callable[[Array], Array] | None = None
    _latest: dict[int, Array] = field(default_factory=dict)

    def row(self, date: Day | None) -> int:
        """The last row that is dated on or before a date, or -1. None stands for the last date."""
        if date is None:
            return len(self.days) - 1
        return int(self.days.searchsorted(date, side="right")) - 1

    def item(self, row: int) -> Array:
        """The array of one row."""
        if self.checked is None:
            return np.asarray(self.values[row])
        if row not in self._latest:
            self._latest.clear()
            try:
                self._latest[row] = self.checked(self.values[row])
            except InputError as error:
                cause = f"in {self.source} on {self.days[row]}, {error.cause}"
                raise self.node.error(cause, error.remedy) from None
        return self._latest[row]

    def on(self, date: Day | None, needed: Array | None = None) -> Array:
        """The array as of a date. The `needed` assets, by default all, must have values."""
        row = self.row(date)
        if row < 0:
            raise self.node.error(
                f"{self.source} starts on {self.days[0]}, and a value is needed on {date}",
                f"Add earlier rows to it, or start a back-test later: "
                f"`backtest.start: {self.days[0]}`.",
            )
        lacking = ~self.known[row]
        if needed is not None and self.assets:
            lacking &= needed
        if lacking.any():
            raise self._lacks(int(lacking.argmax()), row, date)
        return self.item(row)

    def _lacks(self, column: int, row: int, date: Day | None) -> InputError:
        name = self.assets[column]
        cause = f"{self.source} has no value for {name} as of {date or self.days[row]}"
        remedy = f"Add one, or leave {name} out of `assets`."
        later = self.days[row:][self.known[row:, column]]
        if len(later):
            cause += f": its next is dated {later[0]}"
            remedy = (
                f"Add an earlier one, or start a back-test later: `backtest.start: {later[0]}`."
            )
        return self.node.error(cause, remedy)

    def require_today(self, today: Day | None) -> None:
        """Refuse a table that lacks a value for a plan that is made today."""
        try:
            self.on(today)
        except InputError as error:
            remedy = f"Add the missing values, dated {today or self.days[-1]} or earlier."
            raise self.node.error(error.cause, remedy) from None

    def note(self, date: Day | None) -> str:
        """Which of the dates is used outside a back-test."""
        row = self.row(date)
        note = f"`{self.node.key}` is taken from {self.source} as of {self.days[row]}."
        if row < len(self.days) - 1:
            note += " Its later rows come after the last price, and are not used."
        return note


@dataclass(frozen=True, eq=False)
class Dated(ByPeriod[Array]):
    """A schedule that holds today's value, and the table from which a back-test takes others."""

    table: DatedArray

    @staticmethod
    def of(table: DatedArray, today: Day | None) -> Dated:
        return Dated((table.item(max(table.row(today), 0)),), table)


def as_of(schedule: Schedule, date: Day | None, needed: Array | None = None) -> Schedule:
    """Any schedule as it was known on a date. With no date, it stays as it is today."""
    if date is None or not isinstance(schedule, Dated):
        return schedule
    return ByPeriod((schedule.table.on(date, needed),))
