"""Amounts that stand outside the tables of positions: cash, and the value of the account."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from mpo.data.holdings.currencies import currency_named, is_currency
from mpo.data.holdings.headings import is_about_something_else, meaning
from mpo.data.holdings.names import is_cash, is_total
from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import SHAPE, Reading, listed
from mpo.data.holdings.sections import Row, Table
from mpo.data.holdings.totals import agrees
from mpo.data.tables.headings import fold, role

_ACCOUNT_VALUE = re.compile(
    r"(?:(?:total|net|account|portfolio|asset|assets|market|liquidation) )+"
    r"(?:value|balance|worth)\W*|total assets\W*",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Balance:
    """An amount with its label. `table` is the line of its header, if it has one."""

    row: Row
    label: str
    amount: float
    currency: str
    is_cash: bool
    table: int | None = None

    def __str__(self) -> str:
        return f"{self.label[:40]} {self.amount:,.2f} (line {self.row.line})"


def read_balances(loose: list[Row], tables: list[Table], reading: Reading) -> list[Balance]:
    """The labelled amounts of lines outside any table, and of tables that have no positions."""
    found = [balance for row in loose for balance in _of_line(row, reading)]
    for table in tables:
        found += _of_table(table, reading)
    return sorted(found, key=lambda balance: balance.row.line)


def stated_cash(balances: list[Balance], reading: Reading) -> list[Balance]:
    """The amounts that make up the cash, each counted once."""
    cash = [each for each in balances if each.is_cash]
    converted = [each for each in cash if re.search("base", " ".join(each.row.cells), re.I)]
    if converted:
        return converted[:1]
    totals = [each for each in cash if is_total(each.label)]
    ending = [each for each in cash if re.match("ending|closing", each.label, re.I)]
    cash = ending or totals or cash
    if not cash:
        return []
    first = [each for each in cash if each.table == cash[0].table]
    is_list = cash[0].table is not None or len({each.label for each in first}) == 1
    chosen = first if is_list else cash[:1]
    amount = sum(each.amount for each in chosen)
    for other in cash:
        parts = sum(each.amount for each in cash if each.table == other.table)
        if other not in chosen and min(abs(other.amount - amount), abs(parts - amount)) > 1:
            raise reading.error(
                f"the file gives its cash twice, as {chosen[0]} and as {other}",
                other.row.line,
                "List the label that is not the cash under `holdings.ignore`.",
            )
    return chosen


def outside_cash(
    balances: list[Balance], positions: list[Position], currency: str, reading: Reading
) -> list[Position]:
    """The stated cash as positions, unless the tables have it already.

    `currency` is that of an amount that names none.
    """
    stated = stated_cash(balances, reading)
    if not stated:
        return []
    amount = sum(each.amount for each in stated)
    inside = [each for each in positions if each.kind == "cash" or is_cash(each.asset)]
    plain = [each for each in inside if is_cash(each.name)]
    held = sum(each.worth for each in positions if not math.isnan(each.worth))
    totals = [each.amount for each in _account_values(balances)]
    if inside and not any(agrees(total, held + amount, positions) for total in totals):
        sums = [sum(each.worth for each in rows) for rows in (inside, plain)]
        if any(agrees(amount, summed, inside) for summed in sums):
            return []
        if plain or any(agrees(total, held, positions) for total in totals):
            reading.warnings.append(
                f"{reading.file.name} has {sums[0]:,.2f} of cash among its positions, which is "
                f"used, and also {listed(stated)}, which is not."
            )
            return []
    reading.notes.append(f"Cash from outside the positions: {listed(stated, 10)}.")
    return [
        Position(
            each.row, (each.label,), "cash", value=each.amount, currency=each.currency or currency
        )
        for each in stated
    ]


def account_for(balances: list[Balance], positions: list[Position], reading: Reading) -> None:
    """Check the stated value of the account, and note every other amount that was not used."""
    used = {each.line for each in positions}
    totals = _account_values(balances)
    worth = sum(each.worth for each in positions if not math.isnan(each.worth))
    cash = sum(each.worth for each in positions if each.kind == "cash")
    invested = worth - cash
    is_valued = not any(each.kind == "asset" and math.isnan(each.worth) for each in positions)
    is_comparable = is_valued and len({each.currency for each in positions} - {"", "$"}) < 2
    amounts = [each.amount for each in totals]
    matching = [
        each
        for each in totals
        if agrees(each.amount, worth, positions) or agrees(each.amount, invested, positions)
    ]
    if matching:
        reading.notes.append(f"The account adds up to {listed(matching, 5)}.")
    elif totals and is_comparable and not agrees(sum(amounts), worth, positions):
        reading.warnings.append(
            f"{reading.file.name} states {listed(totals, 5)}, but what was read is worth "
            f"{worth:,.2f}. Check that the export is whole."
        )
    # An amount that only repeats what was read needs no mention.
    left = [
        each
        for each in balances
        if each.amount
        and each not in matching
        and not (each.is_cash and (each.row.line in used or abs(each.amount - cash) < 0.01))
    ]
    held = {each.asset for each in positions if each.asset}
    for each in left:
        missed = {reading.names.asset(cell) for cell in each.row.cells} - {None, *held}
        if missed and not held:
            cause = f"the row names {listed(missed)}, but no header above it says what it holds"
            raise reading.error(cause, each.row.line, SHAPE)
        if missed:
            reading.warnings.append(
                f"{reading.file.name}: line {each.row.line} names {listed(missed)}, but is outside "
                "the table of positions, and is not read."
            )
    if left:
        reading.notes.append(f"Not positions, and left out: {listed(left, 8)}.")


def _account_values(balances: list[Balance]) -> list[Balance]:
    return [
        each
        for each in balances
        if not each.is_cash
        and (_ACCOUNT_VALUE.fullmatch(each.label) or role(each.label) == "total")
        and "cash" not in each.row.title.casefold()
    ]


def _balance(row: Row, label: str, cell: str, reading: Reading, table: Table | None) -> Balance:
    label = label.strip(": ")
    names = reading.names
    in_cash_table = table is not None and is_cash(table.title) and meaning(label) != "total"
    is_money = is_cash(names.renamed(label) or label) or (
        in_cash_table and not is_total(label) and not is_about_something_else(label)
    )
    codes = [each for each in row.cells if is_currency(each)]
    currency = currency_named(cell) or next(map(currency_named, codes), currency_named(label))
    is_money = is_money and not names.is_ignored([label])
    return Balance(
        row, label, reading.amount(cell), currency, is_money, table.line if table else None
    )


def _of_line(row: Row, reading: Reading) -> Iterator[Balance]:
    """Each amount that follows a label, as in `Cash:,500` or `Cash: 500`."""
    label = ""
    for cell in row.cells:
        text, colon, rest = cell.rpartition(":")
        if reading.amounts([cell]):
            if label:
                yield _balance(row, label, cell, reading, None)
            label = ""
        elif colon and not text[-1:].isdigit() and reading.amounts([rest.strip()]):
            yield _balance(row, text, rest.strip(), reading, None)
        elif not label or (not is_cash(label) and not is_currency(cell) and is_cash(cell)):
            label = cell


def _of_table(table: Table, reading: Reading) -> Iterator[Balance]:
    """Amounts labelled by their headings, or else by the text in their rows."""
    labelled = [
        place
        for place, heading in enumerate(table.header)
        if is_cash(heading) and not is_currency(heading) and reading.amounts(table.column(place))
    ]
    is_across = bool(labelled) or (
        len(table.rows) == 1 and any(map(_ACCOUNT_VALUE.fullmatch, table.header))
    )
    for row in table.rows:
        places = [place for place, cell in enumerate(row.cells) if reading.amounts([cell])]
        if is_across and not any(map(is_cash, row.cells)):
            if not is_total(row.cells[0]):
                for place in places:
                    heading = Row(table.line, table.header).cell(place)
                    yield _balance(row, heading, row.cell(place), reading, table)
        elif places:
            texts = [cell for place, cell in enumerate(row.cells) if cell and place not in places]
            labels = [text for text in texts if not is_currency(text)] or texts or [""]
            label = next(filter(is_cash, labels), labels[0])
            place = max(places, key=lambda place: _rank(Row(table.line, table.header).cell(place)))
            yield _balance(row, label, row.cell(place), reading, table)


def _rank(heading: str) -> tuple[bool, ...]:
    """How likely a column is to hold today's amount."""
    return (
        not is_about_something_else(heading),
        meaning(heading) == "value",
        fold(heading) in ("total", "currenttotal"),
        meaning(heading) == "either",
    )
