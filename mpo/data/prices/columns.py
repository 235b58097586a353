"""The columns of a dated table, each with its heading and unit, from one header row or several."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpo.data.prices.blocks import Block
from mpo.data.tables.grid import extent
from mpo.data.tables.headings import clean_name, has_role, is_units, role
from mpo.data.tables.units import unit_of
from mpo.errors import InputError

_VALUE_ROLES = ("adjusted", "close", "price", "return", "value")
_FIELD_ROLES = (*_VALUE_ROLES, "trading")
_HEADER_ROWS = 8
_SMALL_MONEY = re.compile(r"pence|gb[px]|cents|zac|¢|(?<![a-z])p(?![a-z.])", re.I)
# Endings of names that look like units: a ticker, as in Macy's (M), or Top 10 Percent.
_PART_OF_A_NAME = re.compile(r"\((?!GBX|BPS|PCT)[A-Z]{1,3}\)$|[ _]BP$|\d[ _]?(%|[Pp]\w+)$")


@dataclass(frozen=True)
class Column:
    """One column of cells.

    Attributes:
        heading: Its heading, without any unit.
        asset: Set where the header names both an asset and, as `heading`, one of its fields.
        cells: Its text in each row.
        unit: The heading, or the cell of a row of units, that gives its unit. Otherwise empty.
    """

    heading: str
    asset: str | None
    cells: Sequence[str]
    unit: str = ""

    @property
    def multiplier(self) -> float:
        """What its bare numbers are to be multiplied by."""
        return unit_of(self.unit)[1]

    @property
    def is_rate(self) -> bool:
        """Whether it is in percent or in basis points, and is not a price quoted so."""
        is_price = role(self.heading) in ("adjusted", "close", "price")
        in_small_money = "%" not in self.unit and _SMALL_MONEY.search(self.unit)
        return self.multiplier < 1 and not is_price and not in_small_money


def read_columns(block: Block, file: Path) -> list[Column]:
    """The columns of a block but for its dates, and but for those that are wholly blank."""
    width = Counter(map(len, block.rows)).most_common(1)[0][0]
    rows = [row for row in block.above[-_HEADER_ROWS:] if _may_be_header(row, block, width)]
    units = rows.pop() if len(rows) > 1 and _gives_units(rows[-1], block.date_column) else []
    rows = [row + [""] * (block.date_column + 1 - len(row)) for row in rows]
    if rows and _omits_date_heading(rows[-1], block, width):
        rows[-1] = ["", *rows[-1]]
    headings, assets = _headings(rows, block.date_column, width) if rows else ([""] * width, None)
    named = extent(headings) if rows else width
    named = max(named, block.date_column + 1)
    needed = _needed_cells(headings[:named], block.date_column)
    for line, row in zip(block.lines, block.rows, strict=True):
        if extent(row) > max(named, min(len(headings), width)) or 1 < len(row) < needed:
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
    units = units + [""] * size
    columns = [
        _column(headings[place], assets[place] if assets else None, column, units[place])
        for place, column in enumerate(cells)
        if place != block.date_column and (headings[place] or any(column))
    ]
    return columns if assets else _split_headings(columns)


def _column(heading: str, asset: str | None, cells: Sequence[str], unit_cell: str) -> Column:
    """A column with its unit, which a row of units gives, or else its heading."""
    heading = clean_name(heading)
    asset = None if asset is None else clean_name(asset)
    bare, multiplier = unit_of(heading)
    is_name = _PART_OF_A_NAME.search(heading) and not (role(bare) or has_role(bare, "forecast"))
    if multiplier == 1 or not bare or is_name:
        return Column(heading, asset, cells, unit_cell)
    return Column(bare, asset, cells, unit_cell if unit_of(unit_cell)[1] != 1 else heading)


def _gives_units(row: list[str], date_column: int) -> bool:
    """Whether a row under the header gives only units, with perhaps a label over the dates."""
    if is_units(row):
        return True
    if role("".join(row[date_column : date_column + 1])) in ("date", "asset", "name"):
        return False
    cells = [cell for place, cell in enumerate(row) if cell and place != date_column]
    scaled = [cell for cell in cells if unit_of(cell)[1] != 1 and not unit_of(cell)[0]]
    others = [cell for cell in cells if cell not in scaled]
    if set(scaled) - {"BP"}:
        return all(is_units([cell]) for cell in others)
    return bool(cells) and is_units(cells)


def _needed_cells(headings: list[str], date_column: int) -> int:
    """How many cells a row must have. Bars may stop short of a volume and what follows it."""
    fields = headings[date_column + 1 :]
    for place, heading in enumerate(headings):
        rest_is_unused = all(role(later) == "trading" for later in headings[place:])
        if has_role(heading, "volume") and rest_is_unused and are_fields(fields):
            return place
    return max(len(headings), date_column + 1)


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
        heads_long_table = any(
            role(name) == "asset" and not name.isupper() for name in beside(names)
        )
        if heads_long_table:
            continue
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
        split.append(replace(column, heading=parts[0], asset=parts[1]))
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
