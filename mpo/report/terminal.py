"""Runs in the terminal: the verdict, then one table or all of them."""

from __future__ import annotations

import sys
from collections.abc import Iterator

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from mpo.report import (
    active,
    cautions,
    comparison,
    costs,
    liquidation,
    performance,
    signals,
    tables,
    workings,
    worth,
)
from mpo.report.findings import Findings
from mpo.report.tables import Table
from mpo.report.text import count, printable
from mpo.report.verdict import history, paragraphs, remarks
from mpo.store.run import Run

HISTORY_TABLES = (performance.backtests, performance.promises)
MODEL_TABLES = (
    tables.policies,
    tables.bounds,
    active.account,
    worth.signal_values,
    tables.statistics,
    tables.differences,
    signals.estimates,
    costs.breakdown,
    costs.limits,
    workings.solvers,
    workings.bound_details,
    workings.policy_details,
)
GUTTER = 2
NARROWEST_PROSE = 22  # columns; longer text wraps before a table is split


def show(runs: list[Run], verbose: bool = False, history_leads: bool = True) -> None:
    """The verdicts, the main table, and whatever changes how they are read.

    `verbose` adds the other tables. Several runs share tables, with a column for each.
    """
    console = Console(highlight=False)
    everyone = [Findings(run) for run in runs]
    single = len(runs) == 1
    prefixes = [""] if single else [f"{label}: " for label in comparison.labels(everyone)]
    for prefix, found in zip(prefixes, everyone, strict=True):
        _say_verdict(console, paragraphs(found, history_leads), prefix)
    if single:
        groups = [HISTORY_TABLES, MODEL_TABLES] if history_leads else [MODEL_TABLES, HISTORY_TABLES]
        described = [describe(everyone[0]) for group in groups for describe in group]
    else:
        described = [comparison.results(everyone), comparison.settings(everyone)]
    if single:
        for table in liquidation.tables(everyone[0]):
            _print(console, table)
    _print_tables(console, described, verbose)
    for prefix, found in zip(prefixes, everyone, strict=True):
        for remark in remarks(found):
            _say(console, f"Note: {prefix}{remark}")
        for warning in found.run.manifest.get("warnings", []):
            print(printable(f"Warning: {prefix}{warning}"), file=sys.stderr)
    for scope in dict.fromkeys(map(cautions.scope, everyone)):
        _say(console, scope or "")


def show_backtest(run: Run, verbose: bool = False) -> None:
    """The back-tests alone, though the run may also hold bounds and simulations."""
    console = Console(highlight=False)
    found = Findings(run)
    _say_verdict(console, [list(history(found))])
    described = [describe(found) for describe in (*HISTORY_TABLES, signals.estimates)]
    _print_tables(console, described, verbose)
    for name in list(found.backtests)[1:]:
        for caution in cautions.about_backtest(found, name):
            _say(console, f"Note: {caution}")
    for note in [] if found.bounds or found.policies else run.manifest.get("notes", []):
        _say(console, f"Note: {note}")
    for warning in run.manifest.get("warnings", []):
        print(printable(f"Warning: {warning}"), file=sys.stderr)


def show_table(table: Table) -> None:
    """One table, if it has any rows."""
    if table.rows:
        _print(Console(highlight=False), table)


def _say_verdict(console: Console, parts: list[list[str]], prefix: str = "") -> None:
    for headline, *rest in parts:
        _say(console, prefix + headline, "bold")
        _say(console, " ".join(rest))
        console.print()


def _print_tables(console: Console, described: list[Table], verbose: bool) -> None:
    filled = [table for table in described if table.rows]
    for table in filled if verbose else filled[:1]:
        _print(console, table)
    if len(filled) > 1 and not verbose:
        _say(console, f"--verbose adds {count(len(filled) - 1, 'more table')}.", "dim")


def _say(console: Console, words: str, style: str = "") -> None:
    if words:
        console.print(Text(printable(words), style))


def _print(console: Console, table: Table) -> None:
    header, *rows = ([printable(cell) for cell in row] for row in (table.header, *table.rows))
    widths = []
    for column, label in enumerate(header):
        cells = max(cell_len(row[column]) for row in rows)
        word = min(max(map(cell_len, label.split()), default=0), NARROWEST_PROSE)
        widths.append(max(min(cells, NARROWEST_PROSE) if table.is_prose(column) else cells, word))
    _say(console, table.title, "bold")
    for columns in _parts(widths, console.width):
        spare = console.width - sum(widths[column] + GUTTER for column in columns) + GUTTER
        grid = rich.table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False
        )
        grid.width = console.width - spare if spare < 0 else None
        for column in columns:
            wanted = max(cell_len(row[column]) for row in (header, *rows))
            extra = max(min(wanted - widths[column], spare), 0)
            spare -= extra
            grid.add_column(
                Text(header[column]),
                justify="left" if table.is_prose(column) else "right",
                overflow="fold",
                width=widths[column] + extra,
            )
        for number, row in enumerate(rows):
            style = "bold" if number == table.strong else None
            grid.add_row(*(Text(row[column]) for column in columns), style=style)
        if columns[1] > 1:
            console.print()
        console.print(grid, crop=False)
    _say(console, table.note, "dim")
    console.print()


def _parts(widths: list[int], room: int) -> Iterator[list[int]]:
    """The columns in groups that fit, each led by the first, so that no number is ever cut."""
    group = [0, 1]
    for column in range(2, len(widths)):
        if sum(widths[each] + GUTTER for each in group) + widths[column] > room:
            yield group
            group = [0]
        group.append(column)
    yield group
