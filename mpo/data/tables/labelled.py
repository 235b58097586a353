"""A small table with a header, and names down its first column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpo.data.tables.dates import written_stamp
from mpo.data.tables.grid import Grid, extent, read_grid
from mpo.data.tables.headings import clean_name, role
from mpo.data.tables.numbers import decimal_mark, has_unit, is_number, to_numbers
from mpo.data.tables.units import is_unit_row, unit_in_title, unit_of
from mpo.errors import InputError

_SHAPE = "Write a header row, then a row for each name, such as `asset,rate` and `AAPL,0.001`."
ONE_ROW_EACH = "Give one row for each asset, such as `asset,volume` and then `AAPL,5e9`."


@dataclass(frozen=True)
class Labelled:
    """`values[i, j]` and `cells[i][j]` belong to `rows[i]` and `columns[j]`, on `lines[i]`.

    A value is NaN where its cell is empty or is not a number. The unit of its column, such
    as % or thousands, is already applied.
    """

    rows: tuple[str, ...]
    columns: tuple[str, ...]
    values: np.ndarray
    cells: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]


def read_labelled(path: str | Path) -> Labelled:
    """Read per-asset values, a covariance matrix, factor loadings or text labels."""
    grid = read_grid(path)
    top = _header_row(grid)
    header, units, body = _rectangle(grid, top)
    lines = tuple(body)
    rows = tuple(clean_name(row[0]) for row in body.values())
    columns = tuple(map(clean_name, header[1:]))
    _require_names(columns, [grid.lines[top]] * len(columns), "column", grid.file)
    _require_undated(rows, body, grid.file)
    _require_names(rows, lines, "row", grid.file)
    mark = decimal_mark(
        ((line, row[1:]) for line, row in body.items()),
        separator=grid.separator,
        file=grid.file,
        remedy="Remove thousands separators, or add a zero to a decimal, as in 1.2340.",
    )
    values = np.array([to_numbers(row[1:], mark) for row in body.values()])
    values = _in_whole_units(values, header, units, body, _title_unit(grid, top))
    cells = tuple(
        tuple(
            clean_name(cell) if cell[:1] == "'" or not cell.isascii() else cell for cell in row[1:]
        )
        for row in body.values()
    )
    end = len(rows) - _ends_with_total(rows, columns, values)
    return Labelled(rows[:end], columns, values[:end], cells[:end], lines[:end])


def _header_row(grid: Grid) -> int:
    """The first row that spans the table and is not a title, a comment or a line of metadata."""
    tabular = [
        place
        for place, row in enumerate(grid.rows[:200])
        if not row[0].startswith("#")
        and extent(row) > 1
        and (len(row) - row.count("") > 1 or not row[0])
    ]
    if not tabular:
        raise InputError(
            "there is no table with two or more columns", file=grid.file, remedy=_SHAPE
        )
    widths = Counter(extent(grid.rows[place]) for place in tabular)
    width = max(widths, key=lambda each: (widths[each], each))
    for place in tabular[:20]:
        row = grid.rows[place]
        if role(row[0]) == "asset" and not row[0].endswith(":") and extent(row) >= width - 1:
            return place
    spanning = [place for place in tabular if extent(grid.rows[place]) >= width]
    for place, following in pairwise(spanning):
        set_apart = grid.lines[following] > grid.lines[place] + 1
        heads_numbers = not any(map(is_number, grid.rows[following])) and any(
            map(is_number, grid.rows[spanning[-1]][1:])
        )
        if not grid.rows[place][0].endswith(":") and not (set_apart and heads_numbers):
            return place
    return spanning[-1]


def _rectangle(grid: Grid, top: int) -> tuple[list[str], list[str], dict[int, list[str]]]:
    """The header, the row of units and the rows by line, without notes or empty columns."""
    header = grid.rows[top]
    width = extent(header)
    if all(is_number(cell) and not cell.isdigit() for cell in header[1:width]):
        raise InputError("there is no header", file=grid.file, line=grid.lines[top], remedy=_SHAPE)
    body = {
        line: row
        for line, row in zip(grid.lines[top + 1 :], grid.rows[top + 1 :], strict=True)
        if not row[0].startswith("#") or (extent(row) == width and is_number(row[width - 1]))
    }
    units = [""] * width
    if body and is_unit_row(next(iter(body.values()))):
        units = body.pop(next(iter(body))) + units
    while body and _is_footnote(body[next(reversed(body))]):
        body.popitem()
    if not body:
        raise InputError("there are no rows below the header", file=grid.file, remedy=_SHAPE)
    for line, row in body.items():
        if len(row) < width or extent(row) > width:
            raise InputError(
                f"the row has {max(extent(row), min(len(row), width))} cells, "
                f"and the header has {width}",
                file=grid.file,
                line=line,
                remedy="Give it one cell for each column, and quote any that holds the separator.",
            )
    used = [at for at in range(width) if header[at] or any(row[at] for row in body.values())]
    numeric = {at for at in used if all(is_number(row[at]) for row in body.values())}
    # In a matrix, a column of numbers may belong to an asset called CODE or RIC.
    headed = [
        at
        for at in used
        if role(header[at]) == "asset"
        and (
            at == used[0]
            or at not in numeric
            or (used[0] in numeric and role(header[used[0]]) is None)
        )
    ]
    if headed and (header[used[0]] or used[0] in numeric):
        used.sort(key=lambda at: at != headed[0])
    if len(used) < 2:
        raise InputError(
            "there is no table with two or more columns", file=grid.file, remedy=_SHAPE
        )
    body = {line: [row[at] for at in used] for line, row in body.items()}
    return [header[at] for at in used], [units[at] for at in used], body


def _is_footnote(row: list[str]) -> bool:
    """Whether a last row is prose, or the fence that closes a table pasted from Markdown."""
    return extent(row) == 1 and (" " in row[0] or row[0] == "```")


def _title_unit(grid: Grid, top: int) -> float:
    """The multiplier that a line above the header gives the table, as `Spreads (bp)` does."""
    for row in grid.rows[:top]:
        title = " ".join(cell for cell in row if cell)
        if (unit := unit_in_title(title)) != 1:
            return unit
    return 1.0


def _in_whole_units(
    values: np.ndarray,
    header: list[str],
    units: list[str],
    body: dict[int, list[str]],
    title_unit: float,
) -> np.ndarray:
    """Apply to each number the nearest unit that the file gives it.

    That is its cell's, its row's in a column headed `unit`, its column's, or the whole table's.
    """
    rows = list(body.values())
    names = {row[0].casefold() for row in rows}
    of_columns = []
    for heading, unit in zip(header[1:], units[1:], strict=True):
        own = 1.0 if heading.casefold() in names else unit_of(heading)[1]
        of_columns.append(own if own != 1 else unit_of(f"({unit.strip('()[]')})")[1])
    if all(unit == 1 for unit in of_columns):
        corner = unit_of(header[0])[1]
        of_columns = [corner if corner != 1 else title_unit] * len(of_columns)
    multipliers = np.tile(of_columns, (len(rows), 1))
    for place, heading in enumerate(header):
        if place and heading.casefold() in ("unit", "units"):
            of_rows = np.array([unit_of(f"({row[place]})")[1] for row in rows])[:, None]
            multipliers = np.where(of_rows != 1, of_rows, multipliers)
    for row, column in np.argwhere(multipliers != 1):
        if has_unit(rows[row][column + 1]):
            multipliers[row, column] = 1.0
    # Dividing by 100 rounds once, and multiplying by 0.01 twice.
    with np.errstate(over="ignore"):
        return np.where(multipliers < 1, values / (1 / multipliers), values * multipliers)


def _require_undated(names: Sequence[str], body: dict[int, list[str]], file: Path) -> None:
    """Refuse a table that repeats its names on several dates."""
    if len(set(names)) == len(names):
        return
    for column in zip(*body.values(), strict=True):
        if len(set(column)) > 1 and all(map(written_stamp, column)):
            raise InputError("the table has rows for several dates", file=file, remedy=ONE_ROW_EACH)


def _require_names(names: Sequence[str], lines: Sequence[int], kind: str, file: Path) -> None:
    seen: set[str] = set()
    for name, line in zip(names, lines, strict=True):
        if not name or name in seen:
            raise InputError(
                f"the {kind} '{name}' appears twice" if name else f"a {kind} has no name",
                file=file,
                line=line,
                remedy=f"Give each {kind} a name of its own.",
            )
        seen.add(name)


def _ends_with_total(rows: Sequence[str], columns: Sequence[str], values: np.ndarray) -> bool:
    """Whether the last row is called a total and is one. A company may be called Total."""
    if len(rows) < 3 or role(rows[-1]) != "total" or rows[-1] in columns:
        return False
    return bool(np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3, atol=0).any())
