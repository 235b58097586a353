"""Values with a unit of time, such as `3% a year` and `10 days`, in the config's own periods."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from mpo.model.parameters import PerTime
from mpo.spec.node import Node

# By frequency: what one period is called, and how many a year has. Days are trading days.
FREQUENCIES = {
    "daily": ("day", 252.0),
    "weekly": ("week", 52.0),
    "monthly": ("month", 12.0),
    "quarterly": ("quarter", 4.0),
    "yearly": ("year", 1.0),
}
_PER_YEAR = dict(FREQUENCIES.values())
UNITS = tuple(_PER_YEAR)
_UNIT = r"(?P<unit>day|week|month|quarter|year)"
_RATE = re.compile(rf"(?P<amount>.*?)\s*(?:\s(?:a|per|each)\s|/)\s*{_UNIT}", re.IGNORECASE)
_DURATION = re.compile(rf"(?P<amount>.*?\d)\s*{_UNIT}s?", re.IGNORECASE)


@dataclass(frozen=True)
class Period:
    """How long one of a config's periods is."""

    frequency: str
    per_year: float

    @staticmethod
    def named(frequency: str) -> Period:
        return Period(frequency, FREQUENCIES[frequency][1])

    @property
    def noun(self) -> str:
        return FREQUENCIES[self.frequency][0]

    def count_in(self, unit: str) -> float:
        """How many periods make a day, a week, a month, a quarter or a year."""
        if unit == self.noun:
            return 1.0
        if unit == "day":  # beside longer periods, a day is one of the calendar
            return self.per_year / 365
        if (unit, self.noun) == ("week", "day"):
            return 7.0 if self.per_year > 300 else 5.0
        return self.per_year / _PER_YEAR[unit]


def split_time_unit(text: str) -> tuple[str, str | None, bool]:
    """The amount, the unit if there is one, and whether the text is a length of time."""
    if match := _RATE.fullmatch(text):
        return match["amount"], match["unit"].lower(), False
    if match := _DURATION.fullmatch(text):
        return match["amount"], match["unit"].lower(), True
    return text, None, False


def in_periods(node: Node, amount: float, per_time: PerTime | None, period: Period | None) -> float:
    """The value of a node for one period, where `amount` is its number without its unit."""
    _, unit, is_length = split_time_unit(node.text)
    assert unit is not None
    if per_time is None:
        raise node.error("this value has no unit of time", f"Remove the `{unit}`.")
    if is_length != (per_time is PerTime.LENGTH):
        example = "10 days" if per_time is PerTime.LENGTH else "3% a year"
        raise node.error(f"{node.description} is not allowed", f"Write it like `{example}`.")
    if period is None:
        raise node.error(
            f"{node.description} cannot be converted, as the length of a period is not known",
            f"Add `period` at the top: one of {', '.join(FREQUENCIES)}.",
        )
    count = period.count_in(unit)
    if per_time is PerTime.COMPOUNDS and amount <= -1:
        raise node.error("the rate is -100% or less", "Give a higher one.")
    return float(for_one_period(amount, per_time, count))


def for_one_period(amount: Any, per_time: PerTime, count: float) -> Any:
    """A number or an array for one period, from that for a unit of time with `count` periods."""
    if per_time is PerTime.LENGTH:
        return amount * count
    if per_time is PerTime.COMPOUNDS:
        return (1 + amount) ** (1 / count) - 1
    return amount / (count**0.5 if per_time is PerTime.DEVIATION else count)
