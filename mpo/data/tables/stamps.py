"""One cell as the parts of a date, before the order of day and month is known."""

from __future__ import annotations

import datetime
import re
import unicodedata
from typing import NamedTuple

from mpo.data.tables.headings import fold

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
