"""Where a holdings file keeps its positions, and which column is which."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from mpo.data.tables.grid import Grid, extent
from mpo.data.tables.headings import clean_name, fold, is_units, role
from mpo.data.tables.numbers import is_number
from mpo.errors import InputError

Unit = Literal["dollars", "shares"]

SHAPE = "Write a header such as `asset,dollars` or `asset,shares`, then a row for each asset."
_NAME_ROLES = ("asset", "identifier", "name")
_AMOUNT_ROLES = ("value", "shares", "position", "weight")


@dataclass(frozen=True)
class Position:
    """The text of one row. A cell is empty if the file has no such column."""

    line: int
    name: str
    description: str = ""
    value: str = ""
    shares: str = ""
    price: str = ""
    currency: str = ""
    side: str = ""


def read_positions(grid: Grid, unit: Unit | None) -> tuple[list[Position], list[str]]:
    """The rows of the first table of positions, and notes on what was passed over."""
    rows, cash = _statement_section(grid)
    rows = {line: row for line, row in rows.items() if not row[0].startswith("#")}
    top = next((line for line, row in rows.items() if _is_header(row)), None)
    if top is None:
        return _two_columns(grid, rows, unit)
    header = rows[top]
    columns = _columns(header, unit, grid, top)
    positions, notes = [], []
    for line, row in rows.items():
        if line <= top or row[: extent(row)] == header[: extent(header)]:
            continue
        if _is_header(row):
            notes.append(f"The table from line {line} on is not read.")
            break
        if is_units(row):
            continue
        if _is_remark(row, columns, len(header)):
            if 0 < len(row[0]) < 30:
                notes.append(f"Line {line} has no amount, and is left out: {row[0]}")
            continue
        short = len(row) <= max(columns.get("value", 0), columns.get("shares", 0))
        if extent(row) > len(header) or (short and role(row[0]) != "total"):
            raise _ragged(grid, line, len(row), len(header))
        cells = {key: row[at] if at < len(row) else "" for key, at in columns.items()}
        label = next((cell for cell in row if cell and not is_number(cell)), "")
        if not cells["name"] and role(label) == "total":
            cells["name"] = label
        positions.append(Position(line, **cells | {"name": clean_name(cells["name"])}))
    return positions + cash, notes


def _statement_section(grid: Grid) -> tuple[dict[int, list[str]], list[Position]]:
    """The rows by line, and cash. Of a statement in named sections, only the open positions."""
    rows = dict(zip(grid.lines, grid.rows, strict=True))
    section = {
        line: row[2:]
        for line, row in rows.items()
        if row[:2] in (["Open Positions", "Header"], ["Open Positions", "Data"])
        and extent(row) > 2
        and row[2] != "Lot"
    }
    cash = [
        Position(line, "Cash balance", value=row[4])
        for line, row in rows.items()
        if row[:3] == ["Cash Report", "Data", "Ending Cash"] and len(row) > 4
    ]
    return (section, cash[:1]) if section else (rows, [])


def _is_header(row: list[str]) -> bool:
    if any(map(is_number, row)):
        return False
    roles = {role(cell) for cell in row}
    return bool(roles & {*_AMOUNT_ROLES}) and bool(roles & {*_NAME_ROLES})


def _is_remark(row: list[str], columns: dict[str, int], width: int) -> bool:
    """Whether a row is a line of prose or a subtitle, and not a name that lacks its amount."""
    if any(map(is_number, row)):
        return False
    filled = [cell for cell in row if cell]
    return (len(filled) == 1 and (" " in filled[0] or columns["name"] > 0)) or (
        len(filled) <= width // 3 or len(row[0]) > 60
    )


def _columns(header: list[str], unit: Unit | None, grid: Grid, line: int) -> dict[str, int]:
    """The place in a row of each field of `Position` that the file has."""

    def first(*roles: str) -> int | None:
        places = [
            place
            for meaning in roles
            for place, heading in enumerate(header)
            if role(heading) == meaning and "%" not in heading
        ]
        return places[0] if places else None

    def named(*words: str) -> int | None:
        return next((at for word in words for at, h in enumerate(header) if fold(h) == word), None)

    value = named("marketvalue", "currentvalue", "positionvalue", "value")
    value = first("value") if value is None else value
    shares = first("shares", "position")
    if value is None and shares is None:
        raise _weights(grid, line)
    if value is not None and fold(header[value]) in ("holding", "holdings", "amount", "balance"):
        if shares is None and unit == "shares":
            value, shares = None, value
    elif value is None and shares is not None and role(header[shares]) == "position":
        if unit is None:
            raise _unknown_unit(grid, line, header[shares])
        if unit == "dollars":
            value, shares = shares, None
    places = {
        "name": first(*_NAME_ROLES),
        "description": first("name"),
        "value": value,
        "shares": shares,
        "price": first("close", "price"),
        "currency": named("currency", "currencyprimary"),
        "side": named("side", "longshort"),
    }
    return {key: place for key, place in places.items() if place is not None}


def _two_columns(
    grid: Grid, rows: dict[int, list[str]], unit: Unit | None
) -> tuple[list[Position], list[str]]:
    """Names and amounts, under no header or under one that is not fully understood."""
    rows = {line: row for line, row in rows.items() if extent(row) > 1}
    top = next((line for line, row in rows.items() if is_number(row[1])), None)
    if top is None:
        raise InputError("no holdings were found", file=grid.file, remedy=SHAPE)
    notes = []
    above = [line for line, row in rows.items() if line < top and not row[0].endswith(":")]
    if above:
        heading = rows[above[-1]][1]
        if any(map(str.isdigit, heading[:2])):
            top = above[-1]
        elif role(heading) == "weight":
            raise _weights(grid, above[-1])
        elif unit is None and role(heading) not in ("value", "shares"):
            raise _unknown_unit(grid, above[-1], heading)
        unit = unit or ("shares" if role(heading) == "shares" else "dollars")
    elif unit is None:
        notes.append(
            "The file has no header, so amounts are dollars. For shares, pass --unit shares."
        )
    positions = []
    for line, row in rows.items():
        if line >= top:
            if extent(row) > 2:
                raise InputError(
                    "the row has more than two cells, and no header says which is the holding",
                    file=grid.file,
                    line=line,
                    remedy=SHAPE,
                )
            amount = {"shares" if unit == "shares" else "value": row[1]}
            positions.append(Position(line, clean_name(row[0]), **amount))
    return positions, notes


def _ragged(grid: Grid, line: int, cells: int, width: int) -> InputError:
    return InputError(
        f"the row has {cells} cells, and the header has {width}",
        file=grid.file,
        line=line,
        remedy="Give it one cell for each column, and quote any that holds the separator.",
    )


def _weights(grid: Grid, line: int) -> InputError:
    return InputError(
        "the file gives weights, and trades need dollars or shares",
        file=grid.file,
        line=line,
        remedy=SHAPE,
    )


def _unknown_unit(grid: Grid, line: int, heading: str) -> InputError:
    return InputError(
        f"the heading '{heading}' does not say whether amounts are dollars or shares",
        file=grid.file,
        line=line,
        remedy="Pass --unit dollars or --unit shares.",
    )
