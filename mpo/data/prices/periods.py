"""Returns over calendar periods, from prices or from finer returns."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from mpo.errors import InputError, suggest

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]

# From fine to coarse, with the longest typical gap in days and the periods in a year.
_FREQUENCIES: dict[Frequency, tuple[float, float]] = {
    "daily": (4, 252),
    "weekly": (10, 52),
    "monthly": (45, 12),
    "quarterly": (135, 4),
    "yearly": (np.inf, 1),
}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
# The longest step between observations that is not a hole, in the units of `_ticks`. For daily
# data that allows six weekdays of holiday, as at the lunar new year.
_LONGEST_STEP = {"daily": 7, "weekly": 10, "monthly": 1, "quarterly": 1, "yearly": 1}
_NEVER = -(10**9)


def own_frequency(frame: pd.DataFrame) -> Frequency:
    """How often the typical asset of a table has a value."""
    days = _days(frame.index)
    columns = frame.notna().to_numpy().T[:: max(1, frame.shape[1] // 50)]
    gaps = [np.median(np.diff(days[known])) for known in columns if known.sum() > 1]
    return _frequency_of(np.median(gaps) if gaps else 1)


def periods_per_year(index: pd.Index) -> float:
    """252 for trading days, 365 if weekends have rows too, and otherwise 52, 12, 4 or 1."""
    days = _days(index)
    frequency = _frequency_of(np.median(np.diff(days)) if len(days) > 1 else 1)
    return (
        365.0 if frequency == "daily" and _has_weekends(days) else float(_FREQUENCIES[frequency][1])
    )


@np.errstate(over="ignore")
def resample(frame: pd.DataFrame, kind: str, frequency: Frequency | None) -> pd.DataFrame:
    """The net return of each whole period, dated by the period's last row."""
    own = own_frequency(frame)
    frequency = frequency or own
    order = list(_FREQUENCIES)
    if frequency not in order:
        raise InputError(
            f"'{frequency}' is not known", key="returns.frequency", remedy=suggest(frequency, order)
        )
    if order.index(frequency) < order.index(own):
        raise InputError(
            f"the data are {own}, so they give no {frequency} returns",
            key="returns.frequency",
            remedy=f"Choose from {', '.join(order[order.index(own) :])}, or use finer data.",
        )
    if frequency == "daily" and kind == "returns":
        return frame.copy()
    days, values = _days(frame.index), frame.to_numpy()
    known = ~np.isnan(values)
    ticks = _ticks(days, own)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(days))[:, None], -1))
    latest_tick = np.where(latest >= 0, ticks[latest], _NEVER)
    previous_tick = _shifted(latest_tick, _NEVER)
    carried = np.take_along_axis(values, np.maximum(latest, 0), axis=0)
    if frequency == "daily":
        unbroken = ticks[:, None] - previous_tick <= _LONGEST_STEP[own]
        returns = np.where(unbroken, values / _shifted(carried, np.nan) - 1, np.nan)
        return _from_first_value(pd.DataFrame(returns, frame.index, frame.columns))
    periods = _periods(days, frequency)
    starts = np.flatnonzero(np.diff(periods, prepend=_NEVER))
    ends = np.append(starts[1:], len(days)) - 1
    periods = periods[starts]
    closed = latest[ends] >= starts[:, None]
    if frequency != own:
        following = _ticks(_first_day(periods + 1, frequency), own)
        closed &= following[:, None] - latest_tick[ends] <= _LONGEST_STEP[own]
    if kind == "prices":
        closes = np.where(closed, carried[ends], np.nan)
        returns = closes / _shifted(closes, np.nan) - 1
        returns[np.diff(periods, prepend=_NEVER) != 1] = np.nan
    else:
        if frequency != own:
            opening = _ticks(_first_day(_periods(days, frequency), frequency), own)[:, None]
            closed &= ~np.logical_or.reduceat(
                known & _after_hole(ticks, previous_tick, opening, own), starts
            )
        compounded = np.multiply.reduceat(1 + np.nan_to_num(values), starts) - 1
        single = np.add.reduceat(known, starts, dtype=int) == 1
        returns = np.where(closed, np.where(single, carried[ends], compounded), np.nan)
    whole = len(ends) - _ends_early(days, ends, own, frequency, kind)
    table = pd.DataFrame(returns, frame.index[ends], frame.columns)
    return _from_first_value(table.iloc[:whole])


def _after_hole(
    ticks: np.ndarray, previous: np.ndarray, opening: np.ndarray, own: str
) -> np.ndarray:
    """Where part of a period is missing before a return. A first return may follow one holiday."""
    step = ticks[:, None] - np.maximum(previous, opening - 1)
    first_step = 2 if own == "daily" else _LONGEST_STEP[own]
    return step > np.where(previous == _NEVER, first_step, _LONGEST_STEP[own])


def _ends_early(
    days: np.ndarray, ends: np.ndarray, own: Frequency, frequency: Frequency, kind: str
) -> bool:
    """Whether the data stop before their last period does."""
    if frequency == own:
        typical = 365 / _FREQUENCIES[own][1]
        return kind == "prices" and len(ends) > 2 and days[-1] - days[ends[-2]] < 0.55 * typical
    following = _first_day(_periods(days[-1:], frequency) + 1, frequency)
    if own == "daily" and _has_weekends(days):
        return bool(following[0] - days[-1] > 1)
    left = _ticks(following, own)[0] - _ticks(days[-1:], own)[0]
    return bool(left > (7 if own == "weekly" else 1))


def _days(index: pd.Index) -> np.ndarray:
    return index.to_numpy().astype("datetime64[D]").astype(np.int64)


def _frequency_of(gap: float) -> Frequency:
    return next(name for name, (longest, _) in _FREQUENCIES.items() if gap <= longest)


def _has_weekends(days: np.ndarray) -> bool:
    return bool(np.mean((days + 3) % 7 >= 5) > 0.2) if len(days) else False


def _ticks(days: np.ndarray, own: Frequency) -> np.ndarray:
    """Time in weekdays for daily data, in days for weekly data, and otherwise in periods."""
    if own == "daily":
        return 5 * ((days + 3) // 7) + np.minimum((days + 3) % 7, 5)
    return days if own == "weekly" else _periods(days, own)


def _periods(days: np.ndarray, frequency: Frequency) -> np.ndarray:
    """The number of each day's period. Weeks start on Monday."""
    if frequency == "weekly":
        return (days + 3) // 7
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    return months // _MONTHS[frequency]


def _first_day(periods: np.ndarray, frequency: Frequency) -> np.ndarray:
    if frequency == "weekly":
        return 7 * periods - 3
    months = (periods * _MONTHS[frequency]).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(np.int64)


def _shifted(values: np.ndarray, fill: float) -> np.ndarray:
    return np.concatenate([np.full_like(values[:1], fill), values[:-1]])


def _from_first_value(returns: pd.DataFrame) -> pd.DataFrame:
    return returns.loc[np.logical_or.accumulate(returns.notna().to_numpy().any(axis=1))]
