"""Assets with their own holidays, weekends and frequencies, on one calendar of periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mpo.data.prices.periods import (
    FREQUENCIES,
    FRIDAY,
    PER_YEAR,
    Frequency,
    as_dates,
    asset_frequencies,
    day_numbers,
    elapsed,
    first_days,
    has_weekends,
    period_numbers,
    weekday,
)
from mpo.data.prices.weeks import week_labels
from mpo.errors import InputError, suggest

# The longest step between two values that is not a hole, on the clock of `elapsed`. For daily
# data it allows eight weekdays of holiday, as at the lunar new year.
_LONGEST_STEP = {"daily": 9, "weekly": 10, "monthly": 1, "quarterly": 1, "yearly": 1}
# How many periods in a row a holiday can cover.
_HOLIDAY_PERIODS = {"daily": 8, "weekly": 1, "monthly": 0, "quarterly": 0, "yearly": 0}
_NEVER = -(10**9)


@dataclass(frozen=True, eq=False)
class Calendar:
    """What each asset did in each period. Arrays have a row a period and a column an asset.

    No row depends on a later value, once each asset's frequency and labels are known.

    Attributes:
        dates: The last date in each period that has a value.
        assets: The names of the columns.
        frequency: The length of a period.
        returns: Net returns to estimate from. NaN where the asset has no price, and after a hole.
        spans: How many rows each of `returns` covers: more than 1 after a holiday, and 0 for NaN.
        earned: What a holder gains: the net change in the last known price, across any gap.
        priced: Whether the asset has a price on the row's date, and so can be traded.
        warnings: Doubts about how the assets were aligned.
    """

    dates: pd.DatetimeIndex
    assets: tuple[str, ...]
    frequency: Frequency
    returns: np.ndarray
    spans: np.ndarray
    earned: np.ndarray
    priced: np.ndarray
    warnings: list[str]

    @property
    def frame(self) -> pd.DataFrame:
        """`returns`, by date and asset."""
        return pd.DataFrame(self.returns, self.dates, list(self.assets))

    @property
    def per_year(self) -> float:
        """How many periods a year has."""
        if self.frequency == "daily" and has_weekends(day_numbers(self.dates)):
            return 365.0
        return float(PER_YEAR[self.frequency])

    @cached_property
    def listed(self) -> np.ndarray:
        """Whether the asset has a price, or has lacked one for no longer than a holiday."""
        rows = np.arange(len(self.dates))[:, None]
        seen = self.priced | (self.spans > 0)
        last_seen = np.maximum.accumulate(np.where(seen, rows, _NEVER))
        return rows - last_seen <= _HOLIDAY_PERIODS[self.frequency]

    def part(self, rows: slice, columns: slice | np.ndarray = slice(None)) -> Calendar:
        """Some of the periods, for some of the assets."""
        return replace(
            self,
            dates=self.dates[rows],
            assets=tuple(np.array(self.assets, dtype=object)[columns]),
            returns=self.returns[rows, columns],
            spans=self.spans[rows, columns],
            earned=self.earned[rows, columns],
            priced=self.priced[rows, columns],
        )

    def between(self, start: object, end: object) -> Calendar:
        """The periods dated from `start` to `end`, either of which may be None."""
        limits = [None if date is None else pd.Timestamp(date) for date in (start, end)]
        return self.part(self.dates.slice_indexer(*limits))

    def joint_returns(self) -> tuple[pd.DataFrame, pd.Series]:
        """Returns that cover the same time for every asset, and how many periods each row covers.

        A period in which one market is shut is joined to the next, and the other assets' returns
        are compounded over both. So none is lost, and none is paired with another period's.
        """
        if not (self.spans > 1).any():
            return self.frame, pd.Series(1, self.dates)
        rows = np.arange(len(self.dates))
        earliest_start = rows + 1 - np.maximum(self.spans.max(axis=1), 1)
        # A joint period starts at each row that no return, ending there or later, reaches behind.
        starts = np.flatnonzero(np.minimum.accumulate(earliest_start[::-1])[::-1] == rows)
        starts = np.union1d(starts, [0])
        ends = np.append(starts[1:], len(rows)) - 1
        compounded = _compounded(np.nan_to_num(self.returns, posinf=np.inf), starts, ends)
        lengths = ends - starts + 1
        whole = np.add.reduceat(self.spans, starts) == lengths[:, None]
        returns = np.where(whole, compounded, np.nan)
        dates = self.dates[ends]
        return pd.DataFrame(returns, dates, list(self.assets)), pd.Series(lengths, dates)


@dataclass(frozen=True)
class _Series:
    """One asset's prices or returns, on the days that have one."""

    days: np.ndarray
    values: np.ndarray
    frequency: Frequency


@dataclass(frozen=True)
class _Rows:
    """The periods of a calendar, and the days of daily data on which one may close."""

    frequency: Frequency
    periods: np.ndarray
    trading_days: np.ndarray


def align(
    frame: pd.DataFrame,
    kind: str,
    frequency: Frequency | None = None,
    followers: Sequence[str] = (),
) -> Calendar:
    """Put a table of prices or of returns on one calendar of whole periods.

    Args:
        frame: Values by date and asset, with NaN for gaps.
        kind: "prices" or "returns".
        frequency: The length of a period. By default it is the one that the assets share.
        followers: Columns, such as a benchmark, that take the others' periods and add none.
    """
    names = [str(name) for name in frame.columns]
    frequencies = asset_frequencies(frame)
    frequency = _chosen_frequency(frequency, dict(zip(names, frequencies, strict=True)))
    opening_sundays, warnings = week_labels(frame, kind, frequencies)
    days = day_numbers(frame.index)
    series = {}
    for name, own, values in zip(names, frequencies, frame.to_numpy().T, strict=True):
        known = ~np.isnan(values)
        shift = 1 if name in opening_sundays else 0
        series[name] = _Series(days[known] + shift, values[known], own)
    leaders = [each for name, each in series.items() if name not in followers]
    rows, last_days = _whole_periods(leaders, kind, frequency)
    columns = [_on_rows(each, kind, rows) for each in series.values()]
    returns, spans, earned, priced = (np.column_stack(part) for part in zip(*columns, strict=True))
    calendar = Calendar(
        as_dates(last_days), tuple(names), frequency, returns, spans, earned, priced, warnings
    )
    has_return = spans[:, [name not in followers for name in names]].any(axis=1)
    first = int(has_return.argmax()) if has_return.any() else len(last_days)
    return calendar.part(slice(first, None))


def _chosen_frequency(wanted: Frequency | None, own: dict[str, Frequency]) -> Frequency:
    key = "returns.frequency"
    coarsest = max(own, key=lambda name: FREQUENCIES.index(own[name]))
    finest = min(own, key=lambda name: FREQUENCIES.index(own[name]))
    shared = own[coarsest]
    if wanted is not None and wanted not in FREQUENCIES:
        raise InputError(f"'{wanted}' is not known", key=key, remedy=suggest(wanted, FREQUENCIES))
    wanted = wanted or own[finest]
    if FREQUENCIES.index(wanted) >= FREQUENCIES.index(shared):
        return wanted
    if own[finest] == shared:
        raise InputError(
            f"the data are {shared}, so they give no {wanted} returns",
            key=key,
            remedy=f"Set `{key}: {shared}`, or use finer data.",
        )
    raise InputError(
        f"{finest} is {own[finest]}, but {coarsest} is {shared} and gives no {wanted} returns",
        key=key,
        remedy=f"Set `{key}: {shared}`, or leave {coarsest} out of `assets`.",
    )


def _trading_days(daily: list[_Series]) -> np.ndarray:
    """The days of daily data, less the weekends on which an asset that keeps weekdays is shut."""
    days = np.unique(np.concatenate([np.empty(0, np.int64), *(each.days for each in daily)]))
    weekends = days[weekday(days) > FRIDAY]
    shut = np.zeros(len(weekends), dtype=bool)
    for each in daily if len(weekends) else ():
        is_listed = weekends - _latest(each.days, weekends) <= 14
        works_this_day = np.isin(weekends, each.days) | np.isin(weekends - 7, each.days)
        shut |= is_listed & ~works_this_day
    return np.setdiff1d(days, weekends[shut])


def _latest(days: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """For each limit, the last of `days` that is not after it."""
    return np.append(_NEVER, days)[np.searchsorted(days, limits, side="right")]


def _counted_days(series: _Series, trading_days: np.ndarray) -> np.ndarray:
    """The day on which each value counts. One from a shut weekend waits until it is over."""
    days = series.days
    if series.frequency != "daily" or not len(trading_days):
        return days
    next_trading_day = np.append(trading_days, -_NEVER)[np.searchsorted(trading_days, days)]
    monday = days + 7 - weekday(days)
    return np.where(weekday(days) > FRIDAY, np.minimum(next_trading_day, monday), days)


def _whole_periods(
    leaders: list[_Series], kind: str, frequency: Frequency
) -> tuple[_Rows, np.ndarray]:
    """The periods in which these assets have values, and the last such day of each."""
    trading_days = _trading_days([each for each in leaders if each.frequency == "daily"])
    coarse = [each for each in leaders if each.frequency != "daily"]
    days = np.unique(np.concatenate([trading_days, *(each.days for each in coarse)]))
    periods = period_numbers(days, frequency)
    last_days = days[_is_last(periods)]
    if frequency != "daily" and len(days):
        opening = first_days(periods[-1:], frequency)[0]
        present = [each.frequency for each in leaders if (each.days[-1:] >= opening).any()]
        finest = min(present, key=FREQUENCIES.index)
        if finest == frequency:
            unfinished = kind == "prices" and _is_early_quote(last_days, frequency)
        else:
            weekly_or_coarser = [each.days for each in coarse if each.frequency == finest]
            fine_days = trading_days if finest == "daily" else np.concatenate(weekly_or_coarser)
            unfinished = _stops_early(np.sort(fine_days), finest, frequency)
        if unfinished:
            last_days = last_days[:-1]
    return _Rows(frequency, period_numbers(last_days, frequency), trading_days), last_days


def _is_last(groups: np.ndarray) -> np.ndarray:
    """Which of these sorted numbers is the last of its value."""
    return np.diff(groups, append=-_NEVER) != 0


def _is_early_quote(days: np.ndarray, frequency: Frequency) -> bool:
    """Whether the last price comes far less than a period after the one before."""
    return len(days) > 2 and bool(days[-1] - days[-2] < 0.55 * 365 / PER_YEAR[frequency])


def _stops_early(days: np.ndarray, own: Frequency, frequency: Frequency) -> bool:
    """Whether data that are finer than the periods stop before their last period does."""
    following = first_days(period_numbers(days[-1:], frequency) + 1, frequency)
    if own == "daily":
        recent = days[days > days[-1] - 56]
        counts = np.bincount(weekday(recent), minlength=7)
        is_trading_day = counts > counts.max() / 3
        return bool(is_trading_day[weekday(np.arange(days[-1] + 1, following[0]))].any())
    left = elapsed(following, own)[0] - elapsed(days[-1:], own)[0]
    return bool(left > (7 if own == "weekly" else 1))


@np.errstate(over="ignore", invalid="ignore")
def _on_rows(series: _Series, kind: str, rows: _Rows) -> tuple[np.ndarray, ...]:
    """One asset's column of a calendar's returns, spans, earned and priced."""
    size = len(rows.periods)
    returns = np.full(size, np.nan)
    spans = np.zeros(size, dtype=np.int32)
    earned = np.zeros(size)
    priced = np.zeros(size, dtype=bool)
    periods = period_numbers(_counted_days(series, rows.trading_days), rows.frequency)
    row_of = np.searchsorted(rows.periods, periods)
    row_of = row_of[row_of < size]
    if not len(row_of):
        return returns, spans, earned, priced
    values = series.values

    # The first and last of the asset's values in each row that has any.
    lasts = np.flatnonzero(_is_last(row_of))
    firsts = np.append(0, lasts[:-1] + 1)
    if kind == "prices":
        earned[row_of[lasts[1:]]] = values[lasts[1:]] / values[lasts[:-1]] - 1
    else:
        earned[row_of[lasts]] = _compounded(values, firsts, lasts)

    closing = _closes_period(series, lasts, rows.periods[row_of[lasts]], rows.frequency)
    firsts = firsts[closing]
    closes = lasts[closing]
    if not len(closes):
        return returns, spans, earned, priced
    at = row_of[closes]
    priced[at] = _is_current(series, closes, rows.periods[at], rows)

    # A return runs from the close before, if at most a holiday lies between them.
    previous = np.append(closes[0], closes[:-1])
    clock = elapsed(series.days, series.frequency)
    skipped = rows.periods[at] - rows.periods[row_of[previous]] - 1
    if series.frequency == "daily":
        unbroken = (skipped == 0) | (clock[firsts] - clock[previous] <= _LONGEST_STEP["daily"])
    else:
        unbroken = skipped <= (_HOLIDAY_PERIODS[rows.frequency] if kind == "prices" else 0)
    unbroken[0] = False
    if kind == "prices":
        valid = unbroken
        gains = values[closes] / values[previous] - 1
    else:
        valid = ~_has_hole(series, periods, firsts, closes, rows.frequency)
        gains = _compounded(values, np.where(unbroken, previous + 1, firsts), closes)
    returns[at[valid]] = gains[valid]
    spans[at[valid]] = np.where(unbroken, at - row_of[previous], 1)[valid]
    return returns, spans, earned, priced


def _closes_period(
    series: _Series, lasts: np.ndarray, periods: np.ndarray, frequency: Frequency
) -> np.ndarray:
    """Whether the last value in each period is near enough to its end to be its close."""
    days = series.days[lasts]
    own = series.frequency
    inside = period_numbers(days, frequency) == periods
    if own == frequency:
        return inside
    following = first_days(periods + 1, frequency)
    return inside & (elapsed(following, own) - elapsed(days, own) <= _LONGEST_STEP[own])


def _is_current(
    series: _Series, closes: np.ndarray, periods: np.ndarray, rows: _Rows
) -> np.ndarray:
    """Whether each close is as recent as any: a daily one is of its period's last trading day."""
    if series.frequency != "daily":
        return np.ones(len(closes), dtype=bool)
    period_ends = first_days(periods + 1, rows.frequency) - 1
    return series.days[closes] >= _latest(rows.trading_days, period_ends)


def _has_hole(
    series: _Series,
    periods: np.ndarray,
    firsts: np.ndarray,
    closes: np.ndarray,
    frequency: Frequency,
) -> np.ndarray:
    """Whether finer returns leave part of each period out. The first may follow one holiday."""
    own = series.frequency
    if own == frequency:
        return np.zeros(len(closes), dtype=bool)
    clock = elapsed(series.days, own)
    opening = elapsed(first_days(periods, frequency), own)
    steps = clock - np.maximum(np.append(_NEVER, clock[:-1]), opening - 1)
    after_hole = steps > _LONGEST_STEP[own]
    if own == "daily":
        after_hole[0] = steps[0] > 2
    holes = np.append(0, np.cumsum(after_hole))
    return holes[closes + 1] > holes[firsts]


@np.errstate(over="ignore", invalid="ignore")
def _compounded(returns: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """The net return of each run of rows, from first to last. A run of one keeps its digits."""
    growth = np.concatenate([1 + returns, np.ones_like(returns[:1])])
    edges = np.column_stack([firsts, lasts + 1]).ravel()
    compounded = np.multiply.reduceat(growth, edges)[::2] - 1
    single = firsts == lasts
    compounded[single] = returns[lasts[single]]
    return compounded
