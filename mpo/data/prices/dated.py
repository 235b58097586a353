"""One file as numbers by date and asset, before it is known what the numbers measure."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mpo.ceilings import ASSETS, require_memory
from mpo.data.prices.blocks import find_block, has_dates
from mpo.data.prices.header import Column, read_columns
from mpo.data.prices.layouts import Layout, find_layout
from mpo.data.prices.options import ReadOptions
from mpo.data.tables.dates import read_dates
from mpo.data.tables.grid import option, read_grid
from mpo.data.tables.headings import clean_name
from mpo.data.tables.numbers import Mark, decimal_mark, has_unit, is_missing, is_number, to_numbers
from mpo.errors import InputError

_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


@dataclass(frozen=True)
class Reading:
    """How a file was read, and what was left out of it."""

    file: Path
    how: dict[str, str]
    dropped: list[str]


@dataclass(frozen=True)
class Dated:
    """`typed` means that the cells carry % or bp, so that `frame` is known to hold fractions."""

    frame: pd.DataFrame
    typed: bool
    reading: Reading
    warnings: list[str]


def read_dated(path: str | Path, options: ReadOptions, roles: Sequence[str]) -> Dated:
    """Read a file, taking its values from the first field whose meaning is among `roles`."""
    grid = read_grid(
        path,
        encoding=options.encoding,
        separator=options.separator,
        sheet=options.sheet,
        wanted=has_dates,
    )
    file = grid.file
    block = find_block(grid, options.table)
    columns = read_columns(block, file)
    cells = [row[block.date_column] for row in block.rows]
    dates = read_dates(cells, block.stamps, block.lines, options.date_order, file)
    at = block.date_column
    mark = options.decimal or decimal_mark(
        (
            (line, row[:at] + row[at + 1 :])
            for line, row in zip(block.lines, block.rows, strict=True)
        ),
        separator=grid.separator,
        file=file,
        remedy=f"Set {option('decimal', 'point')} or {option('decimal', 'comma')}.",
    )
    layout = find_layout(columns, cells, field=options.field, roles=roles, mark=mark, file=file)
    how = grid.how | block.how | {"layout": layout.name, "dates": dates.form, "decimal": mark}
    how |= {"field": layout.field} if layout.field else {}
    reading = Reading(file, how, block.dropped + _unused(columns, layout))
    values = np.column_stack([_values(c, mark, block.lines, reading) for c in layout.columns])
    typed = _is_typed(layout, values, options, block.lines, file)
    frame = _by_day(layout, values, dates.moments, np.array(block.lines), reading)
    return Dated(frame, typed, reading, grid.warnings + dates.warnings)


def require_asset_count(count: int, file: Path | None) -> None:
    """Refuse more assets than the ceiling."""
    if count > ASSETS:
        raise InputError(
            f"there are {count:,} assets, and the limit is {ASSETS:,}",
            file=file,
            remedy="Keep the assets that are needed.",
        )


def _unused(columns: list[Column], layout: Layout) -> list[str]:
    used = {id(column) for column in layout.columns}
    unused = [column for column in columns if id(column) not in used and column is not layout.owner]
    names = dict.fromkeys(column.heading or "(no heading)" for column in unused)
    return [f"columns not used: {', '.join(names)}"] if names else []


def _values(column: Column, mark: Mark, lines: list[int], reading: Reading) -> np.ndarray:
    """A column's numbers. A word is a gap, and a number that is misspelt is an error."""
    values = to_numbers(column.cells, mark)
    name = column.asset or column.heading
    words = set()
    for place in np.flatnonzero(np.isnan(values)).tolist():
        cell = column.cells[place]
        if not cell or cell in words or is_missing(cell):
            continue
        if any(map(str.isdigit, cell)) or cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            other = option("decimal", "comma" if mark == "point" else "point")
            raise InputError(
                f"'{cell[:40]}' under '{name}' is not a number"
                + (f" with a decimal {mark}" if is_number(cell) else ""),
                file=reading.file,
                line=lines[place],
                remedy=f"Correct it, or {f'set {other}' if is_number(cell) else 'leave it empty'}.",
            )
        words.add(cell)
        reading.dropped.append(f"'{cell[:40]}' under '{name}', first on line {lines[place]}: a gap")
    if (coded := np.isin(values, _MISSING_CODES)).any():
        reading.dropped.append(f"{coded.sum()} of '{name}' coded as missing ({values[coded][0]:g})")
        values[coded] = np.nan
    return values


def _is_typed(
    layout: Layout, values: np.ndarray, options: ReadOptions, lines: list[int], file: Path
) -> bool:
    """Whether the cells carry their unit. Under `kind: percent`, bare ones are converted here."""
    typed = np.zeros(values.shape, dtype=bool)
    for place, column in enumerate(layout.columns):
        if has_unit("".join(column.cells)):
            typed[:, place] = [has_unit(cell) for cell in column.cells]
    bare = ~typed & (np.nan_to_num(values) != 0)
    if options.kind == "percent":
        values[bare] /= 100
    elif options.kind is None and typed.any() and bare.any():
        row, place = np.argwhere(bare if bare.sum() < typed.sum() else typed)[0]
        raise InputError(
            f"only some numbers carry % or bp: see '{layout.columns[place].cells[row]}'",
            file=file,
            line=lines[row],
            remedy=f"Write them alike, or say what the bare ones are with "
            f"{option('kind', 'returns')} or {option('kind', 'percent')}.",
        )
    return bool(typed.any())


def _usual_spellings(cells: Sequence[str]) -> dict[str, str]:
    """The asset of each cell. Names that differ only in case are one, spelt as it most often is."""
    usual: dict[str, str] = {}
    names = {cell: clean_name(cell) for cell, _ in Counter(cells).most_common()}
    return {cell: usual.setdefault(name.casefold(), name) for cell, name in names.items()}


def _by_day(
    layout: Layout,
    values: np.ndarray,
    moments: np.ndarray,
    lines: np.ndarray,
    reading: Reading,
) -> pd.DataFrame:
    """A row for each day that has a value, and a column for each asset."""
    rows, columns = np.nonzero(~np.isnan(values))
    numbers, assets = values[rows, columns], layout.assets
    if not len(rows):
        raise InputError("every value is missing", file=reading.file, remedy="Download it again.")
    if empty := len(values) - len(np.unique(rows)):
        reading.dropped.append(f"{empty:,} row{'s' * (empty > 1)} with a date but no value")
    if layout.owner is not None:
        names = _usual_spellings(layout.owner.cells)
        owners = [names[layout.owner.cells[row]] for row in rows.tolist()]
        if "" in owners:
            line = int(lines[rows[owners.index("")]])
            raise InputError(
                "the row names no asset", file=reading.file, line=line, remedy="Add it."
            )
        places = {name: place for place, name in enumerate(dict.fromkeys(owners))}
        columns, assets = np.array([places[name] for name in owners]), list(places)
    require_asset_count(len(assets), reading.file)
    days, day_of_row = np.unique(moments.astype("datetime64[D]"), return_inverse=True)
    require_memory(32 * len(days) * len(assets), f"Reading {reading.file}", "Keep fewer assets.")
    slots = day_of_row[rows] * len(assets) + columns
    table = np.full(len(days) * len(assets), np.nan)
    table[slots] = numbers
    if np.count_nonzero(~np.isnan(table)) < len(slots):
        order = np.lexsort((moments[rows], slots))
        slots, numbers, rows = slots[order], numbers[order], rows[order]
        repeat = slots[1:] == slots[:-1]
        same_time = repeat & (moments[rows[1:]] == moments[rows[:-1]])
        differs = ~np.isclose(numbers[1:], numbers[:-1], rtol=1e-6, atol=0)
        for at in np.flatnonzero(same_time & differs)[:1]:
            day, asset = divmod(slots[at], len(assets))
            raise InputError(
                f"{assets[asset]} has two values for {days[day]}: {numbers[at + 1]:.10g} here, and "
                f"{numbers[at]:.10g} on line {lines[rows[at]]}",
                file=reading.file,
                line=int(lines[rows[at + 1]]),
                remedy="Remove one of them.",
            )
        if copies := len(set(rows[1:][same_time])):
            reading.dropped.append(f"{copies:,} repeated row{'s' * (copies > 1)}")
        if (repeat & ~same_time).any():
            reading.how["intraday"] = "the last value of each day"
        last = np.append(~repeat, True)
        table[slots[last]] = numbers[last]
    index = pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")
    return pd.DataFrame(table.reshape(len(days), -1), index=index, columns=assets).dropna(how="all")
