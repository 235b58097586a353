"""Frequencies, and the days, weeks, months, quarters and years that dates fall in.

A day is a whole number, counted from 1 January 1970.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]

FREQUENCIES: tuple[Frequency, ...] = ("daily", "weekly", "monthly", "quarterly", "yearly")
PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1}
MONDAY = 0
FRIDAY = 4
SUNDAY = 6

_LONGEST_TYPICAL_GAP = {"daily": 4, "weekly": 10, "monthly": 45, "quarterly": 135, "yearly": np.inf}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
# An asset with fewer values than this does not show a frequency of its own.
_TELLING_VALUES = 4


def day_numbers(index: pd.Index) -> np.ndarray:
    """The day of each date."""
    return index.to_numpy().astype("datetime64[D]").astype(np.int64)


def as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    """The date of each day."""
    return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[ns]"), name="date")


def weekday(days: np.ndarray) -> np.ndarray:
    """0 for a Monday, up to 6 for a Sunday."""
    return (days + 3) % 7


def has_weekends(days: np.ndarray) -> bool:
    """Whether both Saturdays and Sundays are usual among these days."""
    return len(days) > 0 and bool(np.mean(weekday(days) > FRIDAY) > 0.23)


def asset_frequencies(frame: pd.DataFrame) -> list[Frequency]:
    """How often each column has a value. One with very few is taken to be like the others."""
    days = day_numbers(frame.index)
    known = frame.notna().to_numpy().T
    counts = known.sum(axis=1)
    gaps = np.array([_typical_gap(days[column]) for column in known])
    telling = counts >= max(2, min(_TELLING_VALUES, counts.max()))
    usual = np.median(gaps[telling]) if telling.any() else 1
    return [_frequency_of(gap) for gap in np.where(telling, gaps, usual)]


def own_frequency(frame: pd.DataFrame) -> Frequency:
    """The finest frequency that every column of a table can give."""
    return max(asset_frequencies(frame), key=FREQUENCIES.index)


def periods_per_year(index: pd.Index) -> float:
    """252 for trading days, 365 if weekends have rows too, and otherwise 52, 12, 4 or 1."""
    days = day_numbers(index)
    frequency = _frequency_of(_typical_gap(days))
    if frequency == "daily" and has_weekends(days):
        return 365.0
    return float(PER_YEAR[frequency])


def known_until(frame: pd.DataFrame) -> pd.Timestamp:
    """The last day that a table's last row stands for.

    That is the end of its period if the row is dated by the period's start, and the Sunday if it
    is dated on the Friday before.
    """
    day = day_numbers(frame.index[-1:])
    frequency = min(asset_frequencies(frame), key=FREQUENCIES.index)
    period = period_numbers(day, frequency)
    if day[0] == first_days(period, frequency)[0]:
        day = first_days(period + 1, frequency) - 1
    if weekday(day)[0] == FRIDAY and not has_weekends(day_numbers(frame.index)):
        day = day + 2
    return as_dates(day)[0]


def period_numbers(days: np.ndarray, frequency: Frequency) -> np.ndarray:
    """The number of each day's period. Weeks start on Monday."""
    if frequency == "daily":
        return days
    if frequency == "weekly":
        return (days + 3) // 7
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return months // _MONTHS[frequency]


def first_days(periods: np.ndarray, frequency: Frequency) -> np.ndarray:
    """The first day of each numbered period."""
    if frequency == "daily":
        return periods
    if frequency == "weekly":
        return 7 * periods - 3
    months = (periods * _MONTHS[frequency]).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(np.int64)


def elapsed(days: np.ndarray, frequency: Frequency) -> np.ndarray:
    """A clock for data of a frequency: weekdays if daily, days if weekly, and otherwise periods."""
    if frequency == "daily":
        return 5 * period_numbers(days, "weekly") + np.minimum(weekday(days), 5)
    if frequency == "weekly":
        return days
    return period_numbers(days, frequency)


def _typical_gap(days: np.ndarray) -> float:
    return float(np.median(np.diff(days))) if len(days) > 1 else 1.0


def _frequency_of(gap: float) -> Frequency:
    return next(name for name in FREQUENCIES if gap <= _LONGEST_TYPICAL_GAP[name])
