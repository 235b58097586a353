"""Dated tables that hold more than a number for each asset: matrices, and lists of members."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mpo.ceilings import require_memory
from mpo.data.prices.blocks import date_column, find_block
from mpo.data.prices.columns import Column, read_columns
from mpo.data.prices.dated import Reading, block_decimal_mark, column_values
from mpo.data.prices.layouts import holds_numbers
from mpo.data.prices.options import ReadOptions
from mpo.data.tables.dates import any_stamp, read_dates
from mpo.data.tables.grid import Grid, extent
from mpo.data.tables.headings import fold, one_spelling, role
from mpo.data.tables.numbers import has_unit, is_number
from mpo.data.tables.units import unit_of
from mpo.errors import InputError, suggest

_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_SHAPE = "Write a row for each date and name, under a header such as `date,asset,AAPL,MSFT`."


@dataclass(frozen=True)
class Panel:
    """`values[d, i, j]` belongs to `days[d]`, `rows[i]` and `columns[j]`. A gap is NaN.

    `is_long` says that the file has a line for each entry, and so may leave out the zeros.
    """

    days: np.ndarray
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    values: np.ndarray
    is_long: bool
    warnings: list[str]


def with_numbers_for_members(grid: Grid) -> Grid:
    """A table of members with 1 and 0 for yes and no, or with a 1 beside each listed name."""
    at = date_column(grid.rows)
    if at is None:
        return grid
    dated = [place for place, row in enumerate(grid.rows) if at < len(row) and any_stamp(row[at])]
    top = max(dated[0] - 1, 0)
    header = grid.rows[top]
    names = [place for place, cell in enumerate(header) if role(cell) in ("asset", "identifier")]
    rows = list(grid.rows)
    for place in dated:
        rows[place] = [
            cell if column in names else _FLAGS.get(cell.lower(), cell)
            for column, cell in enumerate(rows[place])
        ]
    cells = (
        cell
        for place in dated
        for column, cell in enumerate(rows[place])
        if column != at and column not in names
    )
    if not any(map(is_number, cells)):
        width = extent(header)
        rows[top] = [*header[:width], "value"]
        for place in dated:
            rows[place] = [*(rows[place] + [""] * width)[:width], "1"]
    return replace(grid, rows=rows)


def read_panel(grid: Grid, options: ReadOptions, wanted: Sequence[str], groups: bool) -> Panel:
    """Read a matrix for each date: a line for each of its rows, or a line for each entry.

    `wanted` names the columns to use, if not all. With `groups`, a line names its asset's group,
    and the entry for that pair is 1.
    """
    file = grid.file
    block = find_block(with_numbers_for_members(grid) if groups else grid, options.table)
    columns = read_columns(block, file)
    stamps = [row[block.date_column] for row in block.rows]
    dates = read_dates(stamps, block.stamps, block.lines, options.date_order, file)
    mark = block_decimal_mark(block, grid, options)
    owner = _owner(columns, file)
    others = [column for column in columns if column is not owner]
    texts = [column for column in others if not holds_numbers(column) and any(column.cells)]
    numeric = [column for column in others if holds_numbers(column)]
    reading = Reading(file, {})
    days, day_of_line = np.unique(dates.moments.astype("datetime64[D]"), return_inverse=True)
    row_of_line, rows = _numbered(owner, block.lines, file)

    def numbers(column: Column) -> np.ndarray:
        is_bare = ~np.array([has_unit(cell) for cell in column.cells])
        unit = 0.01 if options.kind == "percent" and column.multiplier == 1 else column.multiplier
        return column_values(column, mark, block.lines, reading) * np.where(is_bare, unit, 1.0)

    repeats = len(set(zip(day_of_line, row_of_line, strict=True))) < len(stamps)
    is_long = groups or (len(texts) == 1 and len(wanted or numeric) == 1 and repeats)
    if groups:
        label = _only(_called(others, wanted, file) if wanted else texts, file)
        column_of_entry, names = _numbered(label, block.lines, file)
        entries = np.ones((len(stamps), 1))
    elif is_long:
        column_of_entry, names = _numbered(texts[0], block.lines, file)
        entries = numbers(_only(_called(numeric, wanted, file), file))[:, None]
    else:
        chosen = _called(numeric, wanted, file)
        names = tuple(column.heading for column in chosen)
        if not names or "" in names or len(set(names)) < len(names):
            raise InputError(
                "the columns of numbers need names of their own", file=file, remedy=_SHAPE
            )
        entries = np.column_stack([numbers(column) for column in chosen])
    places = column_of_entry[:, None] if is_long else np.arange(len(names))[None]
    size = len(days), len(rows), len(names)
    require_memory(32.0 * np.prod(size), f"Reading {file}", "Keep fewer dates, or use factors.")
    values = np.full(size, np.nan)
    where = day_of_line[:, None], row_of_line[:, None], places
    values[where] = entries
    clashes = ~np.isclose(values[where], entries, rtol=1e-6, atol=0, equal_nan=True).all(axis=1)
    if clashes.any():
        line = int(clashes.argmax())
        raise InputError(
            f"{rows[row_of_line[line]]} has two rows for {days[day_of_line[line]]}, which differ",
            file=file,
            line=block.lines[line],
            remedy="Remove one of them.",
        )
    return Panel(days, rows, names, values, is_long, grid.warnings + dates.warnings)


def _owner(columns: list[Column], file: Path) -> Column:
    """The column that names each line's row of the matrix."""
    texts = [column for column in columns if not holds_numbers(column)]
    headed = [c for c in [*texts, *columns[:1]] if role(c.heading) in ("asset", "identifier")]
    if not headed and not texts:
        raise InputError(
            "a matrix is needed, and no column names its rows", file=file, remedy=_SHAPE
        )
    return (headed or texts)[0]


def _numbered(column: Column, lines: list[int], file: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """A number for each line's name, and the names in the order in which they first appear."""
    if "" in column.cells:
        line = lines[column.cells.index("")]
        cause = f"the row has no name under '{column.heading}'"
        raise InputError(cause, file=file, line=line, remedy="Add it.")
    spellings = one_spelling(column.cells)
    numbers, names = pd.factorize(np.array([spellings[cell] for cell in column.cells], object))
    return numbers, tuple(names)


def _called(columns: list[Column], wanted: Sequence[str], file: Path) -> list[Column]:
    """The columns with these headings, or all if none is named."""
    by_heading = {fold(column.heading): column for column in columns}
    for name in wanted:
        if fold(unit_of(name)[0]) not in by_heading:
            remedy = suggest(name, [column.heading for column in columns])
            raise InputError(f"there is no column '{name}'", file=file, remedy=remedy)
    return [by_heading[fold(unit_of(name)[0])] for name in wanted] or columns


def _only(columns: list[Column], file: Path) -> Column:
    if len(columns) != 1:
        raise InputError(
            "it is not clear which column names the groups",
            file=file,
            remedy="Write `date,asset,sector`, or name the column with `column`.",
        )
    return columns[0]
