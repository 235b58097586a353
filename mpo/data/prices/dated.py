"""Any table of numbers by date and asset, with no guess about what the numbers measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from mpo.ceilings import ASSETS, require_memory
from mpo.data.prices.blocks import Block, dated_today, find_block, has_dates
from mpo.data.prices.columns import Column, read_columns
from mpo.data.prices.layouts import Layout, NoSuchFieldError, find_layout
from mpo.data.prices.options import DETECT, ReadOptions
from mpo.data.prices.volumes import read_volumes
from mpo.data.tables.archives import Member, read_members
from mpo.data.tables.dates import read_dates
from mpo.data.tables.grid import Grid, option, read_grid
from mpo.data.tables.numbers import Mark, decimal_mark, has_unit, is_missing, is_number, to_numbers
from mpo.errors import InputError

UNDATED = "none, and taken for today"

_MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


@dataclass(frozen=True)
class Reading:
    """How a file was read, what was left out of it, and what had to be guessed."""

    file: Path
    how: dict[str, str]
    dropped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    assets: list[str] = field(default_factory=list)

    @property
    def source(self) -> Path:
        """The file on disk, which is the archive if the table came from one."""
        return next((path for path in self.file.parents if path.is_file()), self.file)


@dataclass(frozen=True)
class DatedFile:
    """One file's values. `typed` means that they were in % or bp, and so are now fractions."""

    frame: pd.DataFrame
    typed: bool
    reading: Reading
    volumes: pd.DataFrame | None = None


def read_dated(
    paths: Sequence[str | Path], options: ReadOptions = DETECT, roles: Sequence[str] = ("value",)
) -> pd.DataFrame:
    """Read wide or long files as one table, with units applied and NaN for gaps.

    Call it inside `options_under`, if the config has these files' options outside `returns`.
    For the warnings too, call `read_files` and then `joined`.

    Args:
        paths: The files. An asset may go on from one to another, if they agree where they meet.
        options: How to read them. Of `kind`, only "percent" changes a value.
        roles: The meanings of the headings to take the values from, the best first, where a
            file has several fields. Examples are "value", "weight", "volume" and "forecast".

    Returns:
        A frame with a sorted index named "date", and a column for each asset.
    """
    return joined(read_files(paths, options, roles))


def read_files(
    paths: Sequence[str | Path],
    options: ReadOptions,
    roles: Sequence[str],
    *,
    today: pd.Timestamp | None = None,
) -> list[DatedFile]:
    """Each of the files, and each table file in those that are archives.

    `options.field` must be in one of them, and in every one that is not wide. A table with no
    dates is dated `today`, or refused if that is None.
    """
    files = []
    lacking = []
    for path in paths:
        for member in read_members(path):
            try:
                files.append(_read(member, options, roles, today))
            except NoSuchFieldError as error:
                files.append(_read_wide(member, options, roles, today, otherwise=error))
                lacking.append(error)
    if lacking and len(lacking) == len(files):
        raise lacking[0]
    return files


def joined(files: Sequence[DatedFile]) -> pd.DataFrame:
    """All files side by side. An asset may go on in a second file, if the two agree."""
    if len(files) == 1:
        return files[0].frame
    series: dict[str, pd.Series] = {}
    sources: dict[str, Path] = {}
    for file in files:
        for name, column in file.frame.items():
            if name in series:
                both = pd.concat([series[name], column], axis=1, sort=True).dropna()
                differs = ~np.isclose(both.iloc[:, 0], both.iloc[:, 1], rtol=1e-6, atol=0)
                if differs.any():
                    raise InputError(
                        f"{name} is also in {sources[name]}, with another value on "
                        f"{both.index[differs][0]:%Y-%m-%d}",
                        file=file.reading.file,
                        remedy="Leave out one of the files, or rename the asset in one.",
                    )
                column = series[name].combine_first(column)
            series[name] = column
            sources[name] = file.reading.file
    require_asset_count(len(series), None)
    return pd.concat(series, axis=1, sort=True).rename_axis("date").copy()


def _read(
    member: Member, options: ReadOptions, roles: Sequence[str], today: pd.Timestamp | None
) -> DatedFile:
    grid = read_grid(
        member,
        encoding=options.encoding,
        separator=options.separator,
        sheet=options.sheet,
        wanted=has_dates,
    )
    return read_dated_grid(grid, options, roles, today)


def block_decimal_mark(block: Block, grid: Grid, options: ReadOptions) -> Mark:
    """The decimal mark of a table's numbers."""
    at = block.date_column
    return options.decimal or decimal_mark(
        (
            (line, row[:at] + row[at + 1 :])
            for line, row in zip(block.lines, block.rows, strict=True)
        ),
        separator=grid.separator,
        file=grid.file,
        remedy=f"Set {option('decimal', 'point')} or {option('decimal', 'comma')}.",
    )


def read_dated_grid(
    grid: Grid, options: ReadOptions, roles: Sequence[str], today: pd.Timestamp | None = None
) -> DatedFile:
    """One table, from its cells. The other arguments are those of `read_files`."""
    file = grid.file
    undated = None if today is None else dated_today(grid, f"{today:%Y-%m-%d}")
    block = find_block(undated or grid, options.table)
    columns = read_columns(block, file)
    cells = [row[block.date_column] for row in block.rows]
    dates = read_dates(cells, block.stamps, block.lines, options.date_order, file)
    mark = block_decimal_mark(block, grid, options)
    layout = find_layout(columns, cells, field=options.field, roles=roles, mark=mark, file=file)
    how = grid.how | block.how | {"layout": layout.name, "dates": dates.form, "decimal": mark}
    if undated:
        how["dates"] = UNDATED
    if layout.field:
        how["field"] = layout.field
    if multipliers := {column.multiplier for column in layout.columns} - {1}:
        how["units"] = "multiplied by " + " or ".join(f"{each:g}" for each in sorted(multipliers))
    dropped = block.dropped + _unused(columns, layout)
    reading = Reading(file, how, dropped, grid.warnings + dates.warnings)
    values = np.column_stack([column_values(c, mark, block.lines, reading) for c in layout.columns])
    if layout.name == "wide" and "price" in roles and options.kind is None:
        layout, values = _without_rates(layout, values, reading)
    values, typed = _with_units(layout, values, options, block.lines, file)
    frame = _by_day(layout, values, dates.moments, np.array(block.lines), reading)
    reading.assets.extend(frame.columns)
    return DatedFile(frame, typed, reading, read_volumes(columns, layout, dates.moments, mark))


def _read_wide(
    member: Member,
    options: ReadOptions,
    roles: Sequence[str],
    today: pd.Timestamp | None,
    *,
    otherwise: InputError,
) -> DatedFile:
    """A file with a column for each asset, to which the `field` option cannot apply."""
    try:
        file = _read(member, replace(options, field=None), roles, today)
    except InputError:
        raise otherwise from None
    if file.reading.how["layout"] != "wide":
        raise otherwise
    return file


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


def column_values(column: Column, mark: Mark, lines: list[int], reading: Reading) -> np.ndarray:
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


def _without_rates(
    layout: Layout, values: np.ndarray, reading: Reading
) -> tuple[Layout, np.ndarray]:
    """A table of prices without its columns in % or bp, such as a yield or a daily change."""
    is_rate = np.array([_is_all_rates(column) for column in layout.columns])
    others = values[:, ~is_rate]
    others = others[~np.isnan(others)]
    if not is_rate.any() or not len(others) or others.min() < 0 or np.median(others) < 1:
        return layout, values
    names = np.array(layout.assets)
    reading.dropped.append(f"columns in % or bp, beside prices: {', '.join(names[is_rate])}")
    columns = list(compress(layout.columns, ~is_rate))
    return replace(layout, columns=columns, assets=names[~is_rate].tolist()), values[:, ~is_rate]


def _is_all_rates(column: Column) -> bool:
    return column.is_rate or all(has_unit(cell) or is_missing(cell) for cell in column.cells)


def _with_units(
    layout: Layout, values: np.ndarray, options: ReadOptions, lines: list[int], file: Path
) -> tuple[np.ndarray, bool]:
    """The values with their units applied, and whether any unit was % or bp.

    A cell's own unit comes first, then its column's, and then `kind: percent`.
    """
    typed = np.zeros(values.shape, dtype=bool)
    divisors = np.ones(values.shape)
    for place, column in enumerate(layout.columns):
        if has_unit("".join(column.cells)):
            typed[:, place] = [has_unit(cell) for cell in column.cells]
        divisors[~typed[:, place], place] = 1 / column.multiplier
        typed[:, place] |= column.is_rate
    bare = ~typed & (np.nan_to_num(values) != 0)
    if options.kind == "percent":
        divisors[bare] *= 100
    elif options.kind is None and typed.any() and bare.any():
        row, place = np.argwhere(bare if bare.sum() <= typed.sum() else typed)[0]
        column = layout.columns[place]
        raise InputError(
            f"only some numbers carry % or bp: see '{column.cells[row]}' under "
            f"'{column.unit or column.heading}'",
            file=file,
            line=lines[row],
            remedy=f"Write them alike, or say what the bare ones are with "
            f"{option('kind', 'returns')} or {option('kind', 'percent')}.",
        )
    return values / divisors, bool(typed.any())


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
        owners = [layout.row_assets[row] for row in rows.tolist()]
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
                remedy="Remove one of them."
                if layout.owner
                else "Remove one of them, or name each row's asset in a column headed `asset`.",
            )
        if copies := len(set(rows[1:][same_time])):
            reading.dropped.append(f"{copies:,} repeated row{'s' * (copies > 1)}")
        if (repeat & ~same_time).any():
            reading.how["intraday"] = "the last value of each day"
        last = np.append(~repeat, True)
        table[slots[last]] = numbers[last]
    index = pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")
    return pd.DataFrame(table.reshape(len(days), -1), index=index, columns=assets).dropna(how="all")
