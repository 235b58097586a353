"""Where in a file its table of dated rows is: below the preamble and above the footer."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from mpo.data.tables.dates import Stamp, any_stamp, numeric_stamp, written_stamp
from mpo.data.tables.grid import Grid, extent, option
from mpo.data.tables.headings import fold, role
from mpo.data.tables.numbers import is_number
from mpo.errors import InputError

_SAMPLED_ROWS = 40
_SAMPLED_COLUMNS = 30
_EVENT = re.compile(r"[\d.,:/ ]+(dividend|stock splits?|capital gains?)", re.I)
_DATE_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "ano", "annee", "anno", "jaar", "rok", "年"),
    "month": ("month", "mon", "mo", "mm", "monat", "mes", "mois", "mese", "maand", "月"),
    "day": ("day", "dd", "tag", "dia", "jour", "giorno", "dag", "日"),
    "quarter": ("quarter", "qtr", "quartal", "trimestre"),
    "week": ("week", "woche", "kw", "semana", "semaine"),
}
_SHAPE = "A table needs a header, a column of dates such as 2020-01-31, and numbers beside them."


@dataclass(frozen=True)
class Block:
    """One table. `above` holds the undated rows over it, of which the last are its header."""

    date_column: int
    stamps: dict[str, Stamp]
    above: list[list[str]]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    how: dict[str, str] = field(default_factory=dict)


def has_dates(grid: Grid) -> bool:
    """Whether a grid holds a table by date, and not just a note with a date in it."""
    column = date_column(grid.rows)
    if column is None:
        return False
    return sum(bool(any_stamp(_cell(row, column))) for row in _sample(grid.rows)) > 1


def is_by_date(grid: Grid) -> bool:
    """Whether a grid has a column of dates, or dates across its top."""
    return date_column(grid.rows) is not None or _transposed(grid) is not None


def dated_today(grid: Grid, today: str) -> Grid | None:
    """A table with no dates, given a first column that says today. None if it has dates."""
    cells = (cell for row in grid.rows for cell in row)
    if any(written_stamp(cell) or role(cell) == "date" for cell in cells):
        return None
    if date_column(grid.rows) is not None:
        return None
    rows = [[today if any(map(is_number, row)) else "", *row] for row in grid.rows]
    return replace(grid, rows=rows)


def find_block(grid: Grid, table: int | None) -> Block:
    """The chosen table of a file, by default its first."""
    how = {}
    if turned := _transposed(grid):
        grid, how = turned, {"orientation": "dates across the top"}
    grid = _with_whole_dates(grid)
    column = date_column(grid.rows)
    blocks = [] if column is None else _blocks(grid, column)
    if not blocks:
        raise InputError(
            "no rows with a date and a number were found", file=grid.file, remedy=_SHAPE
        )
    number = 1 if table is None else table
    if not 1 <= number <= len(blocks):
        raise InputError(
            f"there is no table {number}: the file has {len(blocks)}",
            file=grid.file,
            remedy=f"Set {option('table', 'N')}, counting from 1.",
        )
    block = blocks[number - 1]
    if len(blocks) > 1:
        how["table"] = f"{number} of {len(blocks)}{_title(block)}"
        block.dropped.extend(
            f"table {place}{_title(other)}, which {option('table', str(place))} reads"
            for place, other in enumerate(blocks, 1)
            if other is not block
        )
    return replace(block, how=how)


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _sample(rows: list[list[str]]) -> list[list[str]]:
    return rows[:: max(1, len(rows) // _SAMPLED_ROWS)]


def _title(block: Block) -> str:
    titled = len(block.above) > 1 and extent(block.above[-2]) == 1
    return f" ({block.above[-2][0]})" if titled else ""


def date_column(rows: list[list[str]]) -> int | None:
    """The first column of dates. Bare numbers count only under a date heading, or in front."""
    sample = _sample(rows)

    def count(column: int, parse: Callable[[str], Stamp | None]) -> int:
        return sum(parse(_cell(row, column)) is not None for row in sample)

    width = max(map(len, sample), default=0)
    headed = {
        column
        for row in rows[:_SAMPLED_ROWS]
        for column, cell in enumerate(row)
        if not cell[:1].isdigit() and role(cell) == "date"
    }
    columns = sorted({*range(min(width, _SAMPLED_COLUMNS)), max(0, width - 1), *headed})
    written = {column: count(column, written_stamp) for column in columns}
    most = max(written.values())
    candidates = [column for column in columns if written[column] >= max(1, 0.8 * most)]
    if candidates and (most > 0.25 * len(sample) or headed & {*candidates}):
        return min(candidates, key=lambda column: column not in headed)
    for column in [*sorted(headed), 0]:
        if count(column, numeric_stamp) > max(most, 0.3 * len(sample)):
            return column
    return candidates[0] if len(candidates) == 1 else None


def _transposed(grid: Grid) -> Grid | None:
    for top, header in enumerate(grid.rows[:_SAMPLED_ROWS]):
        width = extent(header)
        if width > 2 and all(map(written_stamp, header[1:width])):
            rows = [row for row in grid.rows[top:] if extent(row) > 1]
            if any(written_stamp(row[0]) for row in _sample(rows)):
                return None
            turned = [[_cell(row, column) for row in rows] for column in range(width)]
            return replace(grid, rows=turned, lines=[grid.lines[top]] * width)
    return None


def _with_whole_dates(grid: Grid) -> Grid:
    """The grid with one column of dates, if it has them only in parts, such as Year and Month."""
    for top, header in enumerate(grid.rows[:_SAMPLED_ROWS]):
        if any(map(written_stamp, header[:_SAMPLED_COLUMNS])) and any(map(is_number, header)):
            break
        places = {
            part: place
            for place, cell in enumerate(header[:_SAMPLED_COLUMNS])
            for part, words in _DATE_PARTS.items()
            if fold(cell) in words
        }
        if "year" not in places or len(places) == 1:
            continue
        body = grid.rows[top + 1 :]
        if any(written_stamp(cell) for row in body[:1] for cell in row):
            break
        dates = [_whole_date({part: _cell(row, at) for part, at in places.items()}) for row in body]
        if not any(map(written_stamp, dates)):
            break
        rows = [
            [date, *(cell for place, cell in enumerate(row) if place not in places.values())]
            for date, row in zip(["date", *dates], [header, *body], strict=True)
        ]
        return replace(grid, rows=grid.rows[:top] + rows)
    return grid


def _whole_date(cells: dict[str, str]) -> str:
    """The date that one row's parts make. A row with no year, such as a footer, keeps its text."""
    parts = {part: cell.removesuffix(".0") for part, cell in cells.items()}
    year = parts["year"]
    if not year.isdigit():
        return year
    if "month" in parts and "day" in parts:
        return f"{year}-{parts['month']}-{parts['day']}"
    if "week" in parts:
        return f"{year}-W{parts['week'].lstrip('Ww').zfill(2)}"
    if "month" in parts:
        return f"{year}-{parts['month'].zfill(2)}"
    return f"{year}-Q{parts.get('quarter', '').lstrip('Qq')}"


def _blocks(grid: Grid, column: int) -> list[Block]:
    cells = [_cell(row, column) for row in grid.rows]
    stamps = {cell: stamp for cell in set(cells) if (stamp := any_stamp(cell))}
    blocks: list[Block] = []
    undated: list[int] = []
    for place, (cell, row) in enumerate(zip(cells, grid.rows, strict=True)):
        if cell not in stamps or (len(row) == 1 and (undated or not blocks)):
            undated.append(place)
            continue
        if undated or not blocks:
            between = [grid.rows[at] for at in undated]
            if not blocks or _starts_table(between, blocks[-1]):
                _require_dates(grid, undated, column, inside=False)
                blocks.append(Block(column, stamps, between))
            else:
                _require_dates(grid, undated, column, inside=True)
                blocks[-1].dropped.append(_described(grid, undated, "with no date"))
            undated = []
        if _EVENT.fullmatch(_cell(row, column + 1)):
            blocks[-1].dropped.append(_described(grid, [place], "of a dividend or split"))
            continue
        blocks[-1].rows.append(row)
        blocks[-1].lines.append(grid.lines[place])
    if blocks and undated:
        _require_dates(grid, undated[:1], column, inside=False)
        blocks[-1].dropped.append(_described(grid, undated, "below the table"))
    return [
        block
        for block in blocks
        if any(is_number(cell) for row in block.rows for cell in row[:column] + row[column + 1 :])
    ]


def _starts_table(between: list[list[str]], block: Block) -> bool:
    """Whether undated rows end in a new header. The same one again, untitled, is a page break."""
    last = between[-1]
    if extent(last) < 2 or last[0].startswith("#") or all(row in block.above for row in between):
        return False
    titled = len(between) > 1 and extent(between[-2]) == 1 and not last[0]
    return titled or not any(map(is_number, last))


def _require_dates(grid: Grid, places: list[int], column: int, *, inside: bool) -> None:
    """Refuse a row of data whose date cannot be read. Outside a table, only a near miss is one."""
    for place in places:
        row = grid.rows[place]
        cell = _cell(row, column)
        if row[0].startswith("# ") or "total" in (role(row[0]), role(cell)):
            continue
        near_miss = 2 * sum(char.isdigit() for char in cell) > len(cell)
        if (inside or near_miss) and any(map(is_number, row[:column] + row[column + 1 :])):
            raise InputError(
                f"'{cell[:40]}' is not a date" if cell else "the row has numbers but no date",
                file=grid.file,
                line=grid.lines[place],
                remedy="Write a date such as 2020-01-31, or remove the row.",
            )


def _described(grid: Grid, places: list[int], what: str) -> str:
    first, last = grid.lines[places[0]], grid.lines[places[-1]]
    start = " ".join(filter(None, grid.rows[places[0]]))[:50]
    return f"line {first}{f' to {last}' if last > first else ''}, {what}: {start}"
