"""Any table file as rows of text cells, each row with its line number."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mpo.ceilings import require_memory
from mpo.data.tables.archives import Member, read_members
from mpo.data.tables.binary import parquet_rows, workbook_sheets
from mpo.data.tables.text import decode
from mpo.errors import InputError, suggest

# In order of preference: a file that has semicolons throughout may have decimal commas too.
_SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_BYTES_PER_CELL = 100


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not blank. `how` and `warnings` describe the reading."""

    file: Path
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    how: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def option(name: str, value: str) -> str:
    """A reading option, spelt both as a config key and as a flag."""
    return f"`returns.{name}: {value}` (--{name.replace('_', '-')} {value})"


def extent(row: Sequence[str]) -> int:
    """The length of a row without its empty trailing cells."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return end


def _is_table(grid: Grid) -> bool:
    return sum(extent(row) > 1 for row in grid.rows) > 1


def read_grid(
    source: str | Path | Member,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    wanted: Callable[[Grid], bool] = _is_table,
) -> Grid:
    """Read text, xlsx or parquet, known by content. The default sheet is the first `wanted`.

    The file may be compressed, or be a zip archive of one table.
    """
    member = source if isinstance(source, Member) else _only_member(source)
    path = member.path
    content = member.content
    if content.startswith(b"PK\x03\x04"):
        grid = _sheet_grid(content, path, sheet, wanted)
    elif content.startswith(b"PAR1") and b"\x00" in content:
        # Its numbers are spelt as in a comma-separated file.
        grid = replace(
            _grid(path, parquet_rows(content, path), {"format": "parquet"}), separator=","
        )
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "this is an old .xls workbook, or an encrypted one",
            file=path,
            remedy="Save it as plain xlsx or CSV.",
        )
    else:
        grid = _text_grid(content, path, encoding, separator)
    if not grid.rows:
        raise InputError("the file is empty", file=path, remedy="Export or download it again.")
    return grid


def _only_member(path: str | Path) -> Member:
    members = read_members(path)
    if len(members) > 1:
        raise InputError(
            f"this archive holds {len(members)} tables, and one is needed",
            file=path,
            remedy="Unpack it, and name one of them.",
        )
    return members[0]


def _grid(path: Path, rows: list[list[str]], how: dict[str, str]) -> Grid:
    lines = [line for line, row in enumerate(rows, 1) if any(row)]
    return Grid(path, [rows[line - 1] for line in lines], lines, how=how)


def _sheet_grid(
    content: bytes, path: Path, sheet: str | int | None, wanted: Callable[[Grid], bool]
) -> Grid:
    sheets = workbook_sheets(content, path)
    names = list(sheets)
    if sheet is not None:
        known = {str(place): name for place, name in enumerate(names, 1)}
        known |= {name.casefold(): name for name in names}
        if (chosen := known.get(str(sheet).casefold())) is None:
            raise InputError(
                f"there is no sheet '{sheet}'", file=path, remedy=suggest(str(sheet), names)
            )
        names = [chosen]
    grid = Grid(path, [], [])
    for name in names:
        others = ", ".join(other for other in sheets if other != name)
        how = {"format": "xlsx", "sheet": name} | ({"other sheets": others} if others else {})
        candidate = _grid(path, sheets[name](), how)
        if wanted(candidate):
            return candidate
        grid = grid if grid.rows else candidate
    return grid


def _text_grid(content: bytes, path: Path, encoding: str | None, separator: str | None) -> Grid:
    decoded = decode(content, path, encoding)
    text = decoded.text
    if re.match(r"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*\{)", text[:200], re.I):
        raise InputError(
            "this is a web page, XML or JSON, not a table",
            file=path,
            remedy="Download it again as CSV or xlsx.",
        )
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.I):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    mark = _named_separator(separator, path) if separator else _detect_separator(text)
    require_memory(
        _BYTES_PER_CELL * (text.count(mark) + 2 * text.count("\n")),
        f"Reading {path}",
        "Remove the columns or rows that are not needed.",
    )
    rows, lines = _split(text, mark, path)
    name = next((name for name, known in _SEPARATORS.items() if known == mark), mark)
    warnings = []
    if decoded.guessed:
        warnings.append(
            f"{path.name} is not Unicode, and is read as {decoded.encoding}. If names look wrong, "
            f"set {option('encoding', 'NAME')}."
        )
    return Grid(
        path, rows, lines, mark, {"encoding": decoded.encoding, "separator": name}, warnings
    )


def _named_separator(separator: str, path: Path) -> str:
    mark = _SEPARATORS.get(separator.lower(), separator.replace("\\t", "\t"))
    if len(mark) != 1 or mark in '"\r\n\x00':
        raise InputError(
            f"{separator!r} cannot be a separator",
            file=path,
            remedy=f"Give one character, or one of: {', '.join(_SEPARATORS)}.",
        )
    return mark


def _detect_separator(text: str) -> str:
    """The preferred separator among those that most lines have, outside quotes."""
    lines = [line.strip() for line in text[: 2**20].split("\n")[:300]]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines if line and line[0] != "#"]
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    most = max(counts.values())
    if most <= 0.2 * len(lines) and sum(" " in line for line in lines) > 0.8 * len(lines):
        return " "
    return next(mark for mark in counts if counts[mark] >= 0.65 * most) if most else ","


def _split(text: str, mark: str, path: Path) -> tuple[list[list[str]], list[int]]:
    if mark == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True)
    rows, lines, line = [], [], 1
    odd_quotes = text.count('"') % 2
    unclosed = "a quotation mark is never closed, or a cell is far too long"
    try:
        for cells in reader:
            if reader.line_num > line and odd_quotes:
                raise csv.Error
            if any(row := [cell.strip() for cell in cells]):
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(unclosed, file=path, line=line, remedy="Mend that line.") from None
    return rows, lines
