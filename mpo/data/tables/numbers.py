"""Numbers as people write them: 1,234.5, 1.234,5, $12, (3), 0.1% and 10 bp."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Literal

import numpy as np

from mpo.errors import InputError

Mark = Literal["point", "comma"]


class Stored(str):
    """The text of a cell that its file stores as a number, so that its decimal mark is a point."""

    __slots__ = ()


_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪円元원]|zł|Kč|kr\.?|Fr\.|Rs\.?|"
    r"USD|EUR|GB[PXp]|CHF|JPY|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN)"
)
_NUMBER = re.compile(
    rf"(?P<before>(?:[-+( ]|{_CURRENCY}){{0,6}})"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '][0-9]{3})*)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf"(?P<after>(?:[-) %]|(?i:bps?)|{_CURRENCY}){{0,6}})"
)
_SPELLINGS = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d\d)*(?:[, ']\d{3})+)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. ']\d{3})+)(?:,\d*)?"),
}
_SIGNS = str.maketrans("−–’", "--'")
_MISSING = re.compile(
    r"[-–—.?*]*|n[./ ]?[ad]\.?|nan|nat|null|none|nil|missing|<na>|\\n|k\. ?a\.|#.*", re.I | re.S
)
_ENOUGH_EVIDENCE = 200


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a usual mark for no value."""
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not (math.isnan(to_number(cell, "point")) and math.isnan(to_number(cell, "comma")))


def has_unit(cell: str) -> bool:
    """Whether a number is typed in percent or in basis points."""
    return "%" in cell or "bp" in cell.replace("GBP", "").replace("GBp", "").lower()


def to_number(cell: str, mark: Mark) -> float:
    """The finite value of a cell, or NaN. Percent and basis points become fractions."""
    parts = _split(cell)
    mark = "point" if isinstance(cell, Stored) else mark
    if parts is None or not _SPELLINGS[mark].fullmatch(parts["digits"]):
        return math.nan
    digits = parts["digits"].replace(" ", "").replace("'", "")
    if mark == "point":
        digits = digits.replace(",", "")
    else:
        digits = digits.replace(".", "").replace(",", ".")
    around = parts["before"] + parts["after"]
    signs = around.count("-") + around.count("(")
    if signs > 1 or around.count("(") != around.count(")"):
        return math.nan
    shift = (2 if "%" in around else 4) if has_unit(parts["after"]) else 0
    value = float(f"{digits}e{int(parts['power'] or 0) - shift}")
    return (-value if signs else value) if math.isfinite(value) else math.nan


def to_numbers(cells: Sequence[str], mark: Mark) -> np.ndarray:
    """`to_number` of each cell, and fast where the cells are plain."""
    joined = "".join(cells)
    if "_" in joined or (mark == "comma" and "." in joined):
        return np.array([to_number(cell, mark) for cell in cells], dtype=float)
    plain = cells if mark == "point" else [cell.replace(",", ".") for cell in cells]
    try:
        values = np.array([float(cell or "nan") for cell in plain], dtype=float)
    except ValueError:
        values = np.array([_plain_or_not(cell, mark) for cell in cells], dtype=float)
    values[np.isinf(values)] = np.nan
    return values


def percent_text(value: float) -> Stored:
    """A stored fraction as the percentage that a spreadsheet shows, with nothing rounded."""
    return Stored(f"{Decimal(repr(value)).scaleb(2):f}%")


def decimal_mark(
    rows: Iterable[tuple[int, Sequence[str]]], *, separator: str, file: Path, remedy: str
) -> Mark:
    """The decimal mark that the cells of these (line, cells) rows show.

    1.5, 1,234.567 and $1,234 settle it, and 1.234 does not. Where nothing settles it, a point is
    a decimal point if commas separate the cells. Any other such file is refused, with `remedy`.
    """
    votes: Counter[Mark] = Counter()
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        for cell in cells:
            if ("." not in cell and "," not in cell) or isinstance(cell, Stored):
                continue
            point, comma = (not math.isnan(to_number(cell, mark)) for mark in ("point", "comma"))
            if point != comma:
                votes["point" if point else "comma"] += 1
            elif point and re.match(r"[-(]?[$£]", cell):
                votes["point"] += 1
            elif point:
                doubtful.setdefault("," if "," in cell else ".", (line, cell))
        if votes.total() >= _ENOUGH_EVIDENCE:
            break
    if votes:
        return "comma" if votes["comma"] > votes["point"] else "point"
    if not doubtful or (separator == "," and "." in doubtful):
        return "point"
    line, cell = min(doubtful.values())
    raise InputError(
        f"'{cell}' is ambiguous: it may be {to_number(cell, 'point'):.10g} or "
        f"{to_number(cell, 'comma'):.10g}, and no other number shows the decimal mark",
        file=file,
        line=line,
        remedy=remedy,
    )


def _split(cell: str) -> re.Match[str] | None:
    if len(cell) > 400:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return _NUMBER.fullmatch(cell.removeprefix("'"))


def _plain_or_not(cell: str, mark: Mark) -> float:
    try:
        return float(cell if mark == "point" else cell.replace(",", "."))
    except ValueError:
        return to_number(cell, mark)
