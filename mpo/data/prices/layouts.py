"""Which cells are whose values: wide, long, a field for each asset, or one asset to a file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, permutations
from pathlib import Path
from unicodedata import normalize

import numpy as np

from mpo.data.prices.columns import Column, are_fields
from mpo.data.tables.archives import COMPRESSED_SUFFIXES
from mpo.data.tables.dates import written_stamp
from mpo.data.tables.grid import option
from mpo.data.tables.headings import clean_name, fold, has_role, role
from mpo.data.tables.numbers import Mark, is_missing, is_number, to_numbers
from mpo.data.tables.units import unit_of
from mpo.errors import InputError, suggest

_VENDOR_WORDS = re.compile(
    r"historical[ _-]?(data|prices?|quotes?)|(stock|etf)[ _]price[ _]history|price[ _]history|"
    r"datos[ _]históricos([ _]del?\b)?|dados[ _]históricos|historische[ _](daten|data|kurse)|"
    r"données[ _]historiques|dati[ _]storici|dane[ _]historyczne|geçmiş[ _]verileri|"
    r"прошлые[ _]данные|历史数据|過去データ|과거[ _]데이터|^download[ _]data|\(\d+\)$|"
    r"[ _-](daily|weekly|monthly|prices|data|history)$",
    re.I,
)


class NoSuchFieldError(InputError):
    """The `field` option names no column of a file."""


@dataclass(frozen=True)
class Layout:
    """The columns of values. `owner` names each row's asset, or else `assets` each column's."""

    name: str
    columns: list[Column]
    assets: list[str]
    owner: Column | None = None
    field: str | None = None

    @cached_property
    def row_assets(self) -> list[str]:
        """Each row's asset, in a long table. Names that differ only in case or width are one."""
        cells = self.owner.cells if self.owner else []
        usual: dict[str, str] = {}
        spellings = {}
        for cell, _ in Counter(cells).most_common():
            name = clean_name(cell)
            spellings[cell] = usual.setdefault(normalize("NFKC", name).casefold(), name)
        return [spellings[cell] for cell in cells]


def find_layout(
    columns: list[Column],
    dates: Sequence[str],
    *,
    field: str | None,
    roles: Sequence[str],
    mark: Mark,
    file: Path,
) -> Layout:
    """`roles` are the meanings of the fields that may hold the values, the best first."""
    if columns[0].asset is not None:
        chosen = _choose_field([c for c in columns if holds_numbers(c)], field, roles, file)
        kept = _each_assets_field(columns, chosen, field, roles)
        assets = [column.asset or "" for column in kept]
        return Layout("fields by asset", kept, assets, field=chosen.heading)
    owner = _owner_column(columns, dates)
    numeric = [column for column in columns if column is not owner and holds_numbers(column)]
    numeric = [c for c in numeric if not _is_count(c) or _is_wanted(c, field, roles)] or numeric
    if not numeric:
        raise InputError(
            "no column beside the dates holds numbers",
            file=file,
            remedy=f"Check the file, or set {option('separator', 'CHARACTER')}.",
        )
    if owner:
        chosen = _choose_field(numeric, field, roles, file)
        return Layout("long", [chosen], [], owner, chosen.heading)
    headings = [column.heading for column in numeric]
    one_field = len(numeric) == 1 and (headings == [""] or _is_only_a_field(numeric[0], roles))
    if are_fields(headings) or one_field or (field and len(numeric) > 1):
        chosen = _choose_field(numeric, field, roles, file)
        return Layout("one asset", [chosen], [name_from_file(file)], field=chosen.heading)
    _require_wide(columns, numeric, dates, mark, file)
    return Layout("wide", numeric, headings)


def holds_numbers(column: Column) -> bool:
    """Whether a fair share of a column's first values are numbers."""
    first = list(islice((cell for cell in column.cells if cell and not is_missing(cell)), 12))
    return bool(first) and 3 * sum(map(is_number, first)) >= len(first)


def name_from_file(file: Path) -> str:
    """The asset that a file is named after, without the words that vendors add."""
    if file.suffix.lower() in COMPRESSED_SUFFIXES:
        file = file.with_suffix("")
    stem = clean_name(file.stem)
    if stooq := re.fullmatch(r"([\^a-z0-9_-]+?)(?:(?:_us)?_[dwmqy]|\.us)", stem):
        return stooq[1].upper()
    return _VENDOR_WORDS.sub("", stem).strip(" _-") or stem


def _is_wanted(column: Column, field: str | None, roles: Sequence[str]) -> bool:
    if field is not None:
        return _is_called(column, field)
    return any(has_role(column.heading, meaning) for meaning in roles)


def _is_called(column: Column, name: str) -> bool:
    """Whether this is a column's heading, with its unit or without."""
    return fold(column.heading) in (fold(name), fold(unit_of(name)[0]))


def _is_only_a_field(column: Column, roles: Sequence[str]) -> bool:
    """Whether a heading says what its values are, and is unlikely to be an asset's name."""
    may_be_name = column.heading.isupper() or column.heading in ("Alpha", "Mu")
    return _is_wanted(column, None, roles) and not may_be_name


def _is_count(column: Column) -> bool:
    """Whether a column holds row numbers, parts of the date or a volume, as whole numbers."""
    counting = fold(column.heading) in ("", "unnamed0", "year", "month", "volume")
    return (counting or column.heading == "index") and all(cell.isdigit() for cell in column.cells)


def _owner_column(columns: list[Column], dates: Sequence[str]) -> Column | None:
    """The column that names each row's asset, if the table is long."""
    repeats = len(set(dates)) <= 0.75 * len(dates)
    for meaning in ("asset", "identifier", "name"):
        for column in columns:
            if role(column.heading) == meaning and any(column.cells):
                constant = meaning != "name" and len(set(column.cells)) == 1 < len(dates)
                if repeats or constant or not holds_numbers(column):
                    return column
    for column in columns if repeats else ():
        if all(column.cells) and not holds_numbers(column):
            pairs = len(set(zip(dates, column.cells, strict=True)))
            if pairs > len(set(dates)):
                return column
    return None


def _choose_field(
    columns: list[Column], field: str | None, roles: Sequence[str], file: Path
) -> Column:
    headings = list(dict.fromkeys(column.heading for column in columns))
    if field is not None:
        for column in columns:
            if _is_called(column, field):
                return column
        raise NoSuchFieldError(
            f"there is no column of numbers called '{field}'",
            file=file,
            remedy=f"{suggest(field, headings)} It is set by {option('field', 'NAME')}.",
        )
    for meaning in roles:
        if matches := [column for column in columns if has_role(column.heading, meaning)]:
            repeated = len({(c.heading, c.asset) for c in matches}) < len(matches)
            rivals = meaning == "forecast" and len({c.heading for c in matches}) > 1
            if repeated or rivals:
                break
            return max(matches, key=lambda column: "clos" in fold(column.heading))
    unknown = [column for column in columns if role(column.heading) != "trading"]
    not_prices = [c for c in unknown if role(c.heading) not in ("adjusted", "close", "price")]
    for candidates in (unknown, not_prices):
        one_for_each_asset = len({column.asset for column in candidates}) == len(candidates)
        if one_for_each_asset and len({column.heading for column in candidates}) == 1:
            return candidates[0]
    raise InputError(
        f"it is not clear which column holds the values: {', '.join(headings[:12])}",
        file=file,
        remedy=f"Name one that appears once, with {option('field', 'NAME')}.",
    )


def _each_assets_field(
    columns: list[Column], chosen: Column, field: str | None, roles: Sequence[str]
) -> list[Column]:
    """The chosen field of each asset, or its next best where the asset has no such numbers."""
    kept = [c for c in columns if c.heading == chosen.heading and holds_numbers(c)]
    for meaning in roles if field is None else ():
        found = {column.asset for column in kept}
        kept += [
            column
            for column in columns
            if column.asset not in found
            and has_role(column.heading, meaning)
            and holds_numbers(column)
        ]
    return kept


def _require_wide(
    columns: list[Column], numeric: list[Column], dates: Sequence[str], mark: Mark, file: Path
) -> None:
    """Refuse a table that only looks like an asset to a column."""
    counts = Counter(column.heading for column in numeric)
    if "" in counts:
        raise InputError(
            "a column of numbers has no heading",
            file=file,
            remedy="Put a header over the table, with a name for each asset.",
        )
    for column in columns[: columns.index(numeric[-1])]:
        if written_stamp(column.cells[0]) and list(column.cells) != list(dates):
            raise InputError(
                "there is a second column of dates, which differs from the first",
                file=file,
                remedy="Keep one column of dates, or save each asset in a file of its own.",
            )
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(
            f"the column '{repeated[0]}' appears twice", file=file, remedy="Rename or remove one."
        )
    trading = [name for name in counts if role(name) == "trading" and not name.isupper()]
    in_percent = [column for column in numeric if "%" in column.heading + column.unit]
    ends_in_change = 5 <= len(numeric) <= 6 and in_percent == numeric[-1:]
    if (
        len(trading) > 2
        or ends_in_change
        or (4 <= len(numeric) <= 8 and _has_high_and_low(numeric, mark))
    ):
        raise InputError(
            f"the columns look like one asset's open, high, low and close: {', '.join(counts)}",
            file=file,
            remedy=f"Name the closing price with {option('field', 'NAME')}.",
        )


def _has_high_and_low(columns: list[Column], mark: Mark) -> bool:
    """Whether two columns always hold between them two others, which often cross each other."""
    values = np.array([to_numbers(column.cells[:200], mark) for column in columns])
    values = values[:, ~np.isnan(values).any(axis=0)]
    if values.shape[1] < 15:
        return False
    above = np.array([(column >= values).all(axis=1) for column in values])
    for high, low, first, second in permutations(range(len(columns)), 4):
        if above[high, [first, second]].all() and above[[first, second], low].all():
            crossings = np.diff(values[first] > values[second]).mean()
            if (
                crossings > 0.2
                and np.median(values[high] / 1.1 - values[low]) < 0 < values[low].min()
            ):
                return True
    return False
