"""Dates as people write them.

Each cell is first split into a `Stamp`. The whole column then shows the order of day and month.
"""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpo.data.tables.grid import option
from mpo.data.tables.headings import fold
from mpo.errors import InputError

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari styczeń stycznia ocak январь января jän",
    "february februar février febrero fevereiro febbraio februari luty lutego şubat февраль "
    "февраля",
    "march märz mars marzo março maart marzec marca mart март марта mrz mrt marts",
    "april avril abril aprile kwiecień kwietnia nisan апрель апреля",
    "may mai mayo maio maggio mei maj maja mayıs май мая",
    "june juni juin junio junho giugno czerwiec czerwca haziran июнь июня",
    "july juli juillet julio julho luglio lipiec lipca temmuz июль июля",
    "august août agosto augustus augusti sierpień sierpnia ağustos август августа",
    "september septembre septiembre setembro settembre wrzesień września eylül сентябрь сентября",
    "october oktober octobre octubre outubro ottobre październik października ekim октябрь октября",
    "november novembre noviembre novembro listopad listopada kasım ноябрь ноября",
    "december dezember décembre diciembre dezembro dicembre grudzień grudnia aralık декабрь "
    "декабря",
)
_MONTHS = {
    fold(name)[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FILLER = re.compile(
    r"st|nd|rd|th|er|of|de|del|r|г|m|[年月日년월일]|"
    r"(mon|tue|tues|wed|wednes|thu|thur|thurs|fri|sat|satur|sun)(day)?|mo|di|mi|do|fr|sa|so|"
    r"(mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
)
_CLOCK = re.compile(
    r"(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AaPp][Mm]\b)?"
    r" ?(?:[A-Z]{1,5})? ?(?:[-+]\d\d?(?::?\d\d)?)? ?(?:\[?[A-Za-z]+/[A-Za-z_/]+\]?)?(?= \d{4}$|$)"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_SPAN = re.compile(r"\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)")
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d)")
_BARE = re.compile(r"(\d{4,19})([.,]\d{1,15})?")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})", re.I)
_DAY = 86_400
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Stamp(NamedTuple):
    """`parts` are year, month and day if `settled`, and otherwise stand as they were written."""

    form: str
    parts: tuple[int, int, int]
    settled: bool = True
    seconds: int = 0


def written_stamp(cell: str) -> Stamp | None:
    """A date that could not be a number, with the time on its own clock. Zones are ignored."""
    if not 5 < len(cell) < 70:
        return None
    if _ISO.fullmatch(cell):
        return Stamp("YYYY-MM-DD", (int(cell[:4]), int(cell[5:7]), int(cell[8:])))
    if span := _SPAN.fullmatch(cell):
        return written_stamp(span[1])
    if week := _ISO_WEEK.fullmatch(cell):
        return _week_stamp(int(week[1]), int(week[2]))
    cell = unicodedata.normalize("NFKC", cell).lstrip("'")
    if not (clock := _CLOCK.search(cell)):
        return _calendar_stamp(cell)
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "pm")
    day = cell[: clock.start()] + cell[clock.end() :]
    stamp = _calendar_stamp(day) or numeric_stamp(day)
    seconds = 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    return stamp and stamp._replace(seconds=min(seconds, _DAY - 1))


def numeric_stamp(cell: str) -> Stamp | None:
    """A date that is a bare number: 2020, 202001, 20200131, a spreadsheet serial or Unix time."""
    if dotted := re.fullmatch(r"(0[1-9]|1[0-2])\.((?:19|20)\d\d)", cell):
        return Stamp("MM.YYYY", (int(dotted[2]), int(dotted[1]), 1))
    if not (bare := _BARE.fullmatch(cell)):
        return None
    digits, number = len(bare[1]), int(bare[1])
    fraction = float((bare[2] or "0").replace(",", "."))
    if digits == 5 and 10_000 <= number < 80_000:
        return _elapsed("spreadsheet serial", round((number + fraction - 25_569) * _DAY))
    if digits in (9, 10, 12, 13, 15, 16, 18, 19):
        return _elapsed("Unix time", number // 1000 ** ((digits - 9) // 3))
    if digits == 4 and len(bare[2] or "") == 3 and 1600 < number < 2200 and 0 < fraction < 0.125:
        return Stamp("YYYY.MM", (number, round(100 * fraction), 1))
    if fraction or digits not in (4, 6, 8) or not 1600 < int(bare[1][:4]) < 2200:
        return None
    parts = (int(bare[1][:4]), int(bare[1][4:6] or 1), int(bare[1][6:] or 1))
    return Stamp("YYYYMMDD"[:digits], parts)


def any_stamp(cell: str) -> Stamp | None:
    """A date of either kind."""
    return written_stamp(cell) or numeric_stamp(cell)


def full_year(year: int) -> int:
    """Two-digit years run from 1950 to 2049."""
    return year if year >= 100 else year + (2000 if year < 50 else 1900)


def _elapsed(form: str, seconds: int) -> Stamp:
    day = datetime.date(1970, 1, 1) + datetime.timedelta(days=seconds // _DAY)
    return Stamp(form, (day.year, day.month, day.day), seconds=seconds % _DAY)


def _week_stamp(year: int, week: int) -> Stamp | None:
    try:
        friday = datetime.date.fromisocalendar(year, week, 5)
    except ValueError:
        return None
    return Stamp("year and week", (friday.year, friday.month, friday.day))


def _calendar_stamp(cell: str) -> Stamp | None:
    if quarter := _QUARTER.fullmatch(cell):
        year, number = int(quarter[1] or quarter[4]), int(quarter[2] or quarter[3])
        return Stamp("year and quarter", (year, 3 * number - 2, 1))
    if re.search(r"[^\w ,./\-']|^[-.,]", cell):
        return None
    numbers = re.findall(r"\d+", cell)
    words = [fold(word) for word in re.findall(r"[^\W\d]+", cell)]
    words = [word for word in words if word in _MONTHS or not _FILLER.fullmatch(word)]
    if len(words) > 1 or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if words:
        return _named_month(numbers, _MONTHS[words[0]]) if words[0] in _MONTHS else None
    values = [int(number) for number in numbers]
    years = [len(number) == 4 for number in numbers]
    if years == [True, False, False]:
        return Stamp("year, month, day", (values[0], values[1], values[2]))
    if years in ([False, False, True], [False, False, False]):
        form = "dotted" if "." in cell else "numeric"
        return Stamp(form, (values[0], values[1], values[2]), settled=False)
    if sorted(years) == [False, True] and not re.search("[.,]", cell):
        return Stamp("year and month", (max(values), min(values), 1))
    return None


def _named_month(numbers: list[str], month: int) -> Stamp | None:
    if len(numbers) == 1 and len(numbers[0]) > 1:
        return Stamp("month name and year", (full_year(int(numbers[0])), month, 1))
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return Stamp("day, month name and year", (full_year(int(year)), month, int(day)))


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
