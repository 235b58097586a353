"""A column of dates, read by the evidence of the whole column."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpo.data.tables.grid import option
from mpo.data.tables.stamps import Stamp, full_year
from mpo.errors import InputError

_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_DAY = 86_400


@dataclass(frozen=True)
class Dates:
    """A moment for each row, as datetime64[s] on the clock of the file's own time zone."""

    moments: np.ndarray
    form: str
    warnings: list[str]


def read_dates(
    cells: Sequence[str],
    stamps: dict[str, Stamp],
    lines: Sequence[int],
    order: str | None,
    file: Path,
) -> Dates:
    """The dates of `cells`, each of which has its entry in `stamps`."""
    distinct = {cell: stamps[cell] for cell in cells}
    unsettled = {cell: stamp for cell, stamp in distinct.items() if not stamp.settled}
    form = Counter(stamp.form for stamp in distinct.values()).most_common(1)[0][0]
    warnings = []
    if unsettled and order is None:
        order, reason = _detect_order(list(unsettled.values()))
        if order is None:
            cell = next((c for c, s in unsettled.items() if s.parts[0] != s.parts[1]), cells[0])
            raise InputError(
                f"'{cell}' is ambiguous: no date in the file shows whether the day or the month "
                "comes first",
                file=file,
                line=lines[cells.index(cell)],
                remedy=f"Set {option('date_order', 'dmy')} or {option('date_order', 'mdy')}.",
            )
        if reason:
            warnings.append(
                f"{file.name}: dates are read as {_ORDERS[order]}, {reason}. If that is wrong, set "
                f"{option('date_order', 'mdy' if order == 'dmy' else 'dmy')}."
            )
    order = order or "ymd"
    seconds = {}
    for cell, stamp in distinct.items():
        if (day := _day(stamp, order)) is None:
            reading = "" if stamp.settled else f" when read as {_ORDERS[order]}"
            advice = "" if stamp.settled else f", or set {option('date_order', 'ORDER')}"
            raise InputError(
                f"'{cell}' is not a date from 1700 to 2200{reading}",
                file=file,
                line=lines[cells.index(cell)],
                remedy=f"Correct it{advice}.",
            )
        seconds[cell] = day * _DAY + stamp.seconds
    moments = np.array([seconds[cell] for cell in cells], dtype=np.int64)
    if (early := _local_midnights(moments)).any():
        moments[early] += _DAY - moments[early] % _DAY
        warnings.append(
            f"{file.name}: times that fall from Sunday to Thursday are taken for midnight in a "
            "zone further east, and are dated the next day."
        )
    return Dates(moments.astype("datetime64[s]"), _ORDERS[order] if unsettled else form, warnings)


def _day(stamp: Stamp, order: str) -> int | None:
    """Days since 1970, or None if there is no such date."""
    year, month, day = (stamp.parts[("ymd" if stamp.settled else order).index(p)] for p in "ymd")
    year = year if stamp.settled else full_year(year)
    try:
        return (
            datetime.date(year, month, day).toordinal() - _EPOCH if 1700 <= year <= 2200 else None
        )
    except ValueError:
        return None


def _detect_order(stamps: list[Stamp]) -> tuple[str | None, str]:
    """The order, with the reason for it if it is likely but not certain."""
    readings = {order: [_day(stamp, order) for stamp in stamps] for order in _ORDERS}
    valid = {order: np.array(days) for order, days in readings.items() if None not in days}
    if not valid:
        return min(readings, key=lambda order: readings[order].count(None)), ""
    if "ymd" in valid and len(valid) > 1:
        year_first = valid.pop("ymd")
        if all(_travel(year_first) < _travel(days) for days in valid.values()):
            return "ymd", "which keeps them closest together"
    if len(valid) == 1 or np.array_equal(valid["dmy"], valid["mdy"]):
        return next(iter(valid)), ""
    even = [order for order, days in valid.items() if _evenly_spaced(days)]
    if len(even) == 1:
        return even[0], "since only that spaces them evenly"
    if all(stamp.form == "dotted" for stamp in stamps):
        return "dmy", "as is the custom with dots"
    return None, ""


def _travel(days: np.ndarray) -> int:
    return int(np.abs(np.diff(days)).sum())


def _evenly_spaced(days: np.ndarray) -> bool:
    """Whether dates step by months or more. Within one year they could be days of a month too."""
    gaps = np.diff(np.unique(days))
    if len(gaps) < 2 or gaps.sum() < 365 or gaps.min() < 25:
        return False
    return bool(np.quantile(gaps, 0.9 if len(gaps) > 11 else 1) <= 1.3 * gaps.min())


def _local_midnights(moments: np.ndarray) -> np.ndarray:
    """Which moments are an eastern market's midnight written in UTC, and so a day early."""
    clock, weekday = moments % _DAY, (moments // _DAY + 3) % 7
    early = np.zeros(len(moments), dtype=bool)
    for time in np.unique(clock[(weekday == 6) & (clock >= 10 * 3600)])[:48]:
        weekdays = set(weekday[clock == time].tolist())
        if len(weekdays) >= 4 and not weekdays & {4, 5}:
            early |= clock == time
    return early
