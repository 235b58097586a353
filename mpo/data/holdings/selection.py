"""Which of a file's tables hold its positions."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import dataclass

from mpo.data.holdings.columns import Columns, find_columns, settle_unit
from mpo.data.holdings.headings import meaning
from mpo.data.holdings.history import latest_rows, why_trades, without_prices_paid
from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import SHAPE, Reading
from mpo.data.holdings.sections import Row, Sections, Table
from mpo.data.tables.grid import extent
from mpo.data.tables.numbers import is_number

_POSITIONS_TITLE = re.compile(r"^(?!change|net ).*(?:posi[tcz]|holdings)", re.I)
_BALANCES_TITLE = re.compile(r"cash|net asset value", re.I)
_DATE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}|[A-Z][a-z]{2,8}\.? \d\d?, \d{4}")


@dataclass(frozen=True)
class Selection:
    """The tables of positions and their columns, surest first, and what may hold balances."""

    held: list[tuple[Table, Columns]]
    summaries: list[Table]
    loose: list[Row]


def select_tables(sections: Sections, reading: Reading) -> Selection:
    """Choose the tables that are surest to be positions, and say which are passed over."""
    tables = [table for table in sections.tables if table.rows]
    loose = sections.loose
    summaries = []
    if sections.is_statement and any(_POSITIONS_TITLE.search(table.title) for table in tables):
        others = [table for table in tables if not _POSITIONS_TITLE.search(table.title)]
        summaries = [table for table in others if _BALANCES_TITLE.match(table.title)]
        unread = dict.fromkeys(table.title for table in others if table not in summaries)
        if unread:
            reading.notes.append(f"Sections that are not read: {', '.join(unread)}.")
        tables = [table for table in tables if table not in others]
    elif not tables or (_has_assets(loose, reading) and not _has_assets(_rows(tables), reading)):
        rows = [row for row in loose if extent(row.cells) > 1 and not row.cells[0].endswith(":")]
        rows = [
            row for row in rows if any(map(is_number, row.cells[1:])) or _has_assets([row], reading)
        ]
        if not rows:
            raise reading.error("no holdings were found", None, SHAPE)
        loose = [row for row in loose if row not in rows]
        tables.append(Table(rows[0].line, [""] * extent(rows[0].cells), rows=rows))
    candidates = _without_trades(tables, reading)
    evidence = [_evidence(table, columns, reading) for table, columns in candidates]
    best, _ = max(
        candidates, key=lambda each: (_evidence(each[0], each[1], reading), len(each[0].rows))
    )
    held: list[tuple[Table, Columns]] = []
    for (table, columns), (has_assets, is_valued, is_counted, _) in zip(
        candidates, evidence, strict=True
    ):
        is_alike = _headings(table) == _headings(best)
        if is_alike or (is_valued and (has_assets or is_counted)):
            columns = settle_unit(table, columns, reading)
            latest = latest_rows(table, columns, reading)
            place = 0 if table is best else len(held)
            held.insert(place, (latest, without_prices_paid(table, columns, reading)))
        elif has_assets:
            reading.warnings.append(
                f"{reading.file.name}: the table at line {table.line} names assets, but is not "
                "read, as it gives no market values."
            )
        else:
            summaries.append(table)
    used = {table.line for table in summaries} | {table.line for table, _ in held}
    for table in tables:
        if table.line not in used:
            # A label with its amount, below a table that is not read, is no part of that table.
            loose = loose + [
                row for row in table.rows if extent(row.cells) == 2 < len(table.header)
            ]
    _require_one_date([table for table, _ in held], reading)
    return Selection(held, summaries, loose)


def without_repeats(read: list[tuple[Table, list[Position]]], reading: Reading) -> list[Position]:
    """The rows of the tables, in the file's order, less any table that shows others again.

    That is one in another layout, one pasted twice, or one that combines all the accounts.
    """
    surest, _ = read[0]
    kept: list[tuple[Table, list[Position]]] = []
    for table, own in read:
        earlier = [position for _, positions in kept for position in positions]
        is_copy = any(_text(table) == _text(other) for other, _ in kept)
        is_alike = _headings(table) == _headings(surest)
        if not is_copy and (is_alike or not _repeats(own, earlier, table, reading)):
            kept.append((table, own))
    if len(kept) > 2:
        for table, own in kept:
            others = [each for other, positions in kept if other is not table for each in positions]
            if _sizes(own) and _same_sizes(own, others) == {*_sizes(own), *_sizes(others)}:
                kept = [each for each in kept if each[0] is not table]
                break
    lines = {table.line for table, _ in kept}
    for table, _ in read:
        if table.line not in lines:
            reading.notes.append(f"The table at line {table.line} repeats others, and is not read.")
    return sorted((each for _, own in kept for each in own), key=lambda position: position.line)


def _text(table: Table) -> list[list[str]]:
    return [[table.title], *(row.cells for row in table.rows)]


def _repeats(own: list[Position], earlier: list[Position], table: Table, reading: Reading) -> bool:
    """Whether a table has only amounts that were read already. To have some is ambiguous."""
    same = _same_sizes(own, earlier)
    if same and same != set(_sizes(own)):
        cause = f"this table repeats another's amount of {min(same)}, but not all of its amounts"
        raise reading.error(cause, table.line, "Keep one of the two tables.")
    return bool(same)


def _same_sizes(own: list[Position], others: list[Position]) -> set[str]:
    """The assets of which two sets of rows hold the same amount."""
    sizes = _sizes(others)
    return {
        asset
        for asset, size in _sizes(own).items()
        if math.isclose(size, sizes.get(asset, math.nan), rel_tol=1e-3)
    }


def _sizes(positions: list[Position]) -> dict[str, float]:
    sizes: dict[str, float] = defaultdict(float)
    for position in positions:
        if position.kind == "asset":
            sizes[position.asset] += (
                position.shares if math.isnan(position.worth) else position.worth
            )
    return sizes


def _rows(tables: list[Table]) -> list[Row]:
    return [row for table in tables for row in table.rows]


def _headings(table: Table) -> list[str]:
    return table.header[: extent(table.header)]


def _has_assets(rows: list[Row], reading: Reading) -> bool:
    return any(reading.names.asset(cell) for row in rows for cell in row.cells[:-1])


def _without_trades(tables: list[Table], reading: Reading) -> list[tuple[Table, Columns]]:
    """The tables that are not lists of trades. A file with nothing else to hold is refused."""
    kept = []
    trades = []
    for table in tables:
        columns = find_columns(table, reading)
        if reason := why_trades(table, columns, reading):
            trades.append((table, reason))
        else:
            kept.append((table, columns))
    if trades and not any(any(_evidence(*each, reading)[::2]) for each in kept):
        table, reason = trades[0]
        raise reading.error(
            f"this is a list of trades, not of positions: {reason}",
            table.line,
            "Export the account's positions instead.",
        )
    for table, _ in trades:
        reading.notes.append(f"The table at line {table.line} lists trades, and is not read.")
    return kept


def _evidence(table: Table, columns: Columns, reading: Reading) -> tuple[bool, bool, bool, bool]:
    """Whether a table has assets of the plan, values, shares and headed names, in that order."""
    cells = [cell for place in columns.names for cell in table.column(place)]
    has_assets = any(map(reading.names.mentions_asset, cells))
    is_named = meaning(table.header[columns.names[0]]) is not None
    return has_assets, columns.value is not None, columns.shares is not None, is_named


def _require_one_date(tables: list[Table], reading: Reading) -> None:
    """Refuse exports of several days that were put in one file."""
    dates = {}
    for table in tables:
        if found := _DATE.search(table.title):
            dates[found[0]] = table.line
    if len(dates) > 1:
        cause = f"the file has positions as of several dates: {', '.join(dates)}"
        raise reading.error(cause, max(dates.values()), "Keep the latest table alone.")
