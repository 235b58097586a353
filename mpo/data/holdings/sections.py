"""A holdings file cut into its tables, and the lines that stand outside them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from mpo.data.holdings.headings import AMOUNTS, NAMING, is_about_something_else, meaning
from mpo.data.holdings.reading import Reading
from mpo.data.tables.dates import written_stamp
from mpo.data.tables.grid import Grid, extent
from mpo.data.tables.headings import role
from mpo.data.tables.numbers import is_missing, is_number
from mpo.data.tables.units import is_unit_row

_STATEMENT_ROWS = ("header", "data", "total", "subtotal", "notes")


@dataclass(frozen=True)
class Row:
    """A line of the file. `title` is the nearest line of text above it."""

    line: int
    cells: list[str]
    title: str = ""
    marked_total: bool = False  # by a statement, which gives the kind of each row

    def cell(self, place: int | None) -> str:
        """The text in a column, which is empty if the row or the table has no such column."""
        return self.cells[place] if place is not None and place < len(self.cells) else ""


@dataclass
class Table:
    """A header, which is blank if the file has none, and the rows below it."""

    line: int
    header: list[str]
    title: str = ""
    rows: list[Row] = field(default_factory=list)

    def column(self, place: int) -> list[str]:
        """The cells of a column that are not empty."""
        return [row.cell(place) for row in self.rows if not is_missing(row.cell(place))]


@dataclass(frozen=True)
class Sections:
    """`loose` has the lines that belong to no table. A statement names the table of each row."""

    tables: list[Table]
    loose: list[Row]
    is_statement: bool = False


def read_sections(grid: Grid, reading: Reading) -> Sections:
    """Cut a file at its headers."""
    rows = [Row(line, cells) for line, cells in zip(grid.lines, grid.rows, strict=True)]
    rows = [row for row in rows if not row.cells[0].startswith("#") or _is_header(row, reading)]
    marked = [row for row in rows if row.cell(1).casefold() in _STATEMENT_ROWS]
    if len(marked) > len(rows) / 2 and any(row.cell(1).casefold() == "header" for row in marked):
        return _statement(marked)
    return _stacked_tables(rows, reading)


def _statement(rows: list[Row]) -> Sections:
    """The tables of a file whose rows begin with the table's name and the kind of row."""
    tables: list[Table] = []
    loose = []
    for row in rows:
        title = row.cells[0]
        kind = row.cells[1].casefold()
        cells = row.cells[2:]
        if kind == "notes" or not any(cells):
            continue
        if kind == "header":
            tables.append(Table(row.line, cells, title))
        elif tables and (tables[-1].title == title or len(cells) == len(tables[-1].header)):
            tables[-1].rows.append(Row(row.line, cells, title, kind != "data"))
        else:
            loose.append(Row(row.line, cells, title))
    return Sections(tables, loose, is_statement=True)


def _stacked_tables(rows: list[Row], reading: Reading) -> Sections:
    tables: list[Table] = []
    loose = []
    title = ""
    starts_block = True
    for place, row in enumerate(rows):
        if place and row.line > rows[place - 1].line + 1:
            starts_block = True
        below = rows[place + 1 : place + 3]
        follows_header = bool(tables) and not tables[-1].rows
        if follows_header and is_unit_row(row.cells) and not _names_asset(row, reading):
            tables[-1].header = _with_units(tables[-1].header, row)
        elif _starts_table(row, below, starts_block or not tables, reading):
            header = row.cells
            if place and not starts_block and not reading.amounts(rows[place - 1].cells):
                header = _joined(rows[place - 1], row)
            tables.append(Table(row.line, header, title))
        elif _is_text(row, reading):
            title = next(cell for cell in row.cells if cell)
            loose.append(row)
            starts_block = True
            continue
        elif tables and (not row.cells[0].endswith(":") or extent(row.cells) > 2):
            tables[-1].rows.append(Row(row.line, row.cells, title))
        else:
            loose.append(row)
        starts_block = False
    return Sections(tables, loose)


def _starts_table(row: Row, below: list[Row], is_expected: bool, reading: Reading) -> bool:
    """Whether a row is a header. Amid a table, it may be a holding that has no numbers."""
    is_known = _is_header(row, reading)
    if is_expected:
        return is_known or _heads_numbers(row, below, reading)
    is_full = not any(map(is_missing, row.cells[: extent(row.cells)]))
    return is_known and (is_full or _heads_numbers(row, below, reading))


def _names_asset(row: Row, reading: Reading) -> bool:
    return any(reading.names.asset(cell) for cell in row.cells)


def _is_text(row: Row, reading: Reading) -> bool:
    """Whether a row is a title or a line of prose, and not a name that lacks its amount."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) > 1 or is_number(filled[0]) or role(filled[0]) in AMOUNTS:
        return False
    return not reading.names.asset(filled[0])


def _is_header(row: Row, reading: Reading) -> bool:
    """Whether a row has no numbers, and has known headings for a name and for an amount."""
    if any(map(is_number, row.cells)):
        return False
    meanings = {meaning(cell) for cell in row.cells if not reading.names.asset(cell)}
    is_named = bool(meanings & {*NAMING}) or len(meanings & {*AMOUNTS, "price"}) > 1
    return is_named and bool(meanings & {*AMOUNTS})


def _heads_numbers(row: Row, below: list[Row], reading: Reading) -> bool:
    """Whether a row of unknown words stands over the numbers of the next row."""
    if extent(row.cells) < 2 or row.cells[0].endswith(":") or _names_asset(row, reading):
        return False
    if any(cell[:1].isdigit() and not written_stamp(cell) for cell in row.cells[:2]):
        return False
    if any(map(is_number, row.cells)):
        return False
    if any(map(written_stamp, row.cells)) and meaning(row.cells[0]) not in NAMING:
        return False
    data = next((other for other in below if not is_unit_row(other.cells)), None)
    if data is None:
        return False
    places = [place for place, cell in enumerate(data.cells) if is_number(cell)]
    headed = [place for place in places if not is_missing(row.cell(place))]
    return len(headed) > len(places) / 2


def _with_units(header: list[str], units: Row) -> list[str]:
    """Headings with the row of units below them put in brackets."""
    merged = []
    for place, heading in enumerate(header):
        unit = units.cell(place).strip("()[]-– ")
        merged.append(f"{heading} ({unit})" if unit else heading)
    return merged


def _joined(upper: Row, lower: Row) -> list[str]:
    """The headings of a header that may run over two rows, as `Cost` over `Value` does."""
    joined = []
    for place, heading in enumerate(lower.cells):
        above = upper.cell(place)
        both = f"{above} {heading}".strip()
        is_word = place > 0 and re.fullmatch(r"[\w./ ]{1,20}", above)
        joined.append(
            both if is_word and (role(both) or is_about_something_else(above)) else heading
        )
    return joined
