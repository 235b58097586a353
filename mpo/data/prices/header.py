"""The heading of each column of a dated table, from one header row or several."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mpo.data.prices.blocks import Block
from mpo.data.tables.grid import extent
from mpo.data.tables.headings import clean_name, is_units, role
from mpo.errors import InputError

_VALUE_ROLES = ("adjusted", "close", "price", "return", "value")
_FIELD_ROLES = (*_VALUE_ROLES, "trading")
_HEADER_ROWS = 8


@dataclass(frozen=True)
class Column:
    """`asset` is set where the header names both an asset and, as `heading`, one of its fields."""

    heading: str
    asset: str | None
    cells: Sequence[str]


def read_columns(block: Block, file: Path) -> list[Column]:
    """The columns of a block but for its dates, and but for those that are wholly blank."""
    width = Counter(map(len, block.rows)).most_common(1)[0][0]
    rows = [row for row in block.above[-_HEADER_ROWS:] if _may_be_header(row, block, width)]
    rows = rows[:-1] if len(rows) > 1 and is_units(rows[-1]) else rows
    rows = [row + [""] * (block.date_column + 1 - len(row)) for row in rows]
    if rows and _omits_date_heading(rows[-1], block, width):
        rows[-1] = ["", *rows[-1]]
    headings, assets = _headings(rows, block.date_column, width) if rows else ([""] * width, None)
    named = extent(headings) if rows else width
    named = max(named, block.date_column + 1)
    for line, row in zip(block.lines, block.rows, strict=True):
        if extent(row) > max(named, min(len(headings), width)) or 1 < len(row) < named:
            raise InputError(
                f"the row has {len(row)} cells, and the header has {named}",
                file=file,
                line=line,
                remedy="Give it one cell for each column, and quote any that holds the separator.",
            )
    size = len(headings)
    cells = zip(
        *(row if len(row) == size else (row + [""] * size)[:size] for row in block.rows),
        strict=True,
    )
    columns = [
        Column(clean_name(headings[place]), clean_name(assets[place]) if assets else None, column)
        for place, column in enumerate(cells)
        if place != block.date_column and (headings[place] or any(column))
    ]
    return columns if assets else _split_headings(columns)


def are_fields(headings: Sequence[str]) -> bool:
    """Whether headings are those of open, high, low, close and the like, and not asset names."""
    named = [heading for heading in headings if heading]
    roles = [role(heading) for heading in named if not (heading.isupper() and len(heading) < 4)]
    if not any(meaning in _VALUE_ROLES for meaning in roles):
        return False
    known = sum(role(heading) in _FIELD_ROLES for heading in named)
    # Value and Growth are two assets, while Close and anything else are fields.
    telling = any(meaning in ("adjusted", "close", "price", "trading") for meaning in roles)
    return known == len(named) or known >= 4 or (telling and 2 * known >= len(named))


def _may_be_header(row: list[str], block: Block, width: int) -> bool:
    beside = row[: block.date_column] + row[block.date_column + 1 :]
    if row[0].startswith("#") and role(row[0]) != "date" and row[0] != "#":
        return False
    return any(beside) and not row[0].endswith(":") and (2 * len(row) >= width)


def _omits_date_heading(row: list[str], block: Block, width: int) -> bool:
    """Whether a header starts over the second column, as that of R's write.table does."""
    filled = max(map(extent, block.rows[:100]))
    one_short = block.date_column == 0 and len(row) == filled - 1 == width - 1
    return one_short and bool(row[0]) and role(row[0]) != "date"


def _headings(rows: list[list[str]], dates: int, width: int) -> tuple[list[str], list[str] | None]:
    """The row of headings, and the row of asset names if those headings are fields."""

    def beside(row: list[str]) -> list[str]:
        return row[:dates] + row[dates + 1 : extent(row)]

    for fields, names in (rows[-2:], rows[:-3:-1]) if len(rows) > 1 else ():
        label = role(names[dates])
        spans = len(set(filter(None, beside(names)))) > 1 or len(beside(names)) == len(
            beside(fields)
        )
        labels_assets = label == "asset" or (
            spans and (label in ("name", "date") or not names[dates])
        )
        if labels_assets and are_fields(beside(fields)) and not are_fields(beside(names)):
            size = max(len(fields), len(names))
            return _carried(fields, size, extent(names)), _carried(names, size, size)

    def merit(row: list[str]) -> tuple[bool, bool, bool]:
        names = beside(row)
        spanning = extent(row) >= min(width, max(map(extent, rows)))
        return role(row[dates]) == "date", spanning, len(set(names)) == len(names)

    return max(reversed(rows), key=merit), None


def _carried(row: list[str], size: int, reach: int) -> list[str]:
    """A row of `size` cells in which a merged cell's text is repeated up to `reach`."""
    row = row + [""] * (size - len(row))
    for place in range(1, reach):
        row[place] = row[place] or row[place - 1]
    return row


def _split_headings(columns: list[Column]) -> list[Column]:
    """Separate headings such as AAPL.Close, Close_AAPL or ('Close', 'AAPL'), if all are such."""
    if are_fields([column.heading for column in columns]):
        return columns
    split = []
    for column in columns:
        if not (parts := _field_and_asset(column.heading)):
            return columns
        split.append(Column(*parts, column.cells))
    return split if are_fields([column.heading for column in split]) else columns


def _field_and_asset(heading: str) -> tuple[str, str] | None:
    if pair := re.fullmatch(r"\('(.*)', '(.*)'\)", heading[:200]):
        ways = [(pair[1], pair[2]), (pair[2], pair[1])]
    else:
        cuts = re.finditer(r"[ ._:|]+", heading[:200])
        ways = [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts]
        ways += [(after, before) for before, after in ways]
    ways = [(field, asset) for field, asset in ways if asset and role(field) in _FIELD_ROLES]
    return max(ways, key=lambda way: (not way[0].isupper(), len(way[0])), default=None)
