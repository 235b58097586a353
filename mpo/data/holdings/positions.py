"""The rows of a table as positions: what each is, how much of it, and on which side."""

from __future__ import annotations

import math
import re
from dataclasses import replace

from mpo.data.holdings.columns import Columns
from mpo.data.holdings.currencies import currency_named, is_currency, rate_to_multiply_by
from mpo.data.holdings.headings import (
    is_about_something_else,
    is_in_account_currency,
    meaning,
    words,
)
from mpo.data.holdings.names import is_cash, is_total, ticker_within
from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import Reading
from mpo.data.holdings.sections import Row, Table
from mpo.data.tables.dates import written_stamp
from mpo.data.tables.grid import extent
from mpo.data.tables.headings import clean_name, fold
from mpo.data.tables.numbers import is_missing, is_number
from mpo.data.tables.units import unit_of

_DEAREST_CURRENCY = 2  # a row such as USD with a higher price is a fund of that name
_SIDE_HEADINGS = ("side", "longshort", "shortlong", "ls", "direction", "buysell", "bs")
_LONG = ("long", "l", "buy", "b", "bought", "+")
_SHORT = ("short", "s", "sh", "ss", "sell", "sold", "sellshort", "shortsell", "soldshort", "-")
_TAX_TERM = re.compile(r"term|period|holding|gain|tax|duration|maturity|horizon", re.I)
_HELD = r"(?:(?:open )?positions?|sales?|holdings|equit(?:y|ies)|stocks?|securities|book)"
_SHORT_TITLE = re.compile(rf"\W*(?:{_HELD}\W+)*(?:sold )?shorts?(?:\W+{_HELD})*[\W\d]*", re.I)
_SHORT_AMOUNT = re.compile(r"short(?: (?:quantity|qty|shares|units|position|(?:market )?value))?")
_MONEY_FUND = re.compile(r"money market|\bsweep\b", re.I)
_MONEY_WORD = re.compile(r"\b(?:cash|money|mmkt|mmf|liquidity|deposits?|fdic|geldmarkt)\b", re.I)
_OPTION_KIND = re.compile(r"opt|fop|calls?|puts?|warrants?|(?:equity.* )?options?", re.I)
_OPTION_TERMS = re.compile(r"\d.*\b(?:call|put)$|^(?:call|put)\b.*\d|\d{6}[CP]\d|\d [CP]$", re.I)


def is_side_heading(heading: str) -> bool:
    """Whether a column says if each position is long or short."""
    return fold(heading).removeprefix("position").removesuffix("indicator") in _SIDE_HEADINGS


def account_column(table: Table) -> int | None:
    """The column that says which account a row is in."""
    pattern = re.compile(r"\b(?:account|acct|portfolio|depot|konto|broker)\b", re.I)
    for place, heading in enumerate(table.header):
        if pattern.search(words(heading)) and meaning(heading) in (None, "identifier", "name"):
            return place
    return None


def read_positions(
    table: Table, columns: Columns, reading: Reading
) -> tuple[list[Position], list[Row]]:
    """The rows that have an amount, totals among them, and the other rows that have numbers."""
    reader = _RowReader(table, columns, reading)
    positions = []
    loose = []
    watched = []
    empty = []
    is_in_list = True
    for place, row in enumerate(table.rows):
        position = reader.read(row)
        if place and row.line > table.rows[place - 1].line + 1:
            is_in_list = False
        is_in_list = is_in_list or position.kind == "asset"
        if not is_in_list and _is_footer(position, columns):
            loose.append(row)
        elif not (math.isnan(position.value) and math.isnan(position.shares)):
            positions.append(position)
        elif position.price > 0 and position.kind != "cash" and not is_total(position.name):
            watched.append(position)
        elif position.kind == "asset":
            empty.append(position)
        else:
            loose.append(row)
    held = {position.asset for position in positions}
    for position in empty:
        if position.asset not in held:
            cause = f"'{position.name}' has no amount"
            raise reading.error(cause, position.line, "Fill it in, or remove the row.")
    for position in watched:
        reading.notes.append(
            f"{position.name} (line {position.line}) has a price and no amount, and counts as 0."
        )
    return positions, loose


def _is_footer(position: Position, columns: Columns) -> bool:
    """Whether a row is a label and a figure that only happens to stand in the column of shares."""
    is_pair = sum(map(bool, position.row.cells)) == 2
    is_label = " " in position.name or position.kind == "cash"
    return is_pair and is_label and columns.value is not None and math.isnan(position.value)


class _RowReader:
    """Reads the rows of one table."""

    def __init__(self, table: Table, columns: Columns, reading: Reading) -> None:
        self.table = table
        self.columns = columns
        self.reading = reading
        self.account = account_column(table)
        self.units = [unit_of(heading)[1] for heading in table.header]

    def read(self, row: Row) -> Position:
        """A row's names and numbers. Its amounts are NaN if it has none."""
        columns = self.columns
        position = Position(
            row,
            self._names(row),
            "unknown",
            value=self._number(row, columns.value),
            shares=self._number(row, columns.shares),
            price=self._number(row, columns.price),
            local=self._number(row, columns.local),
            rate=self._number(row, columns.rate),
            multiplier=next(iter(self.reading.amounts([row.cell(columns.multiplier)])), 1) or 1,
            currency=self._currency(row, columns.value, columns.currency),
            price_currency=self._currency(row, columns.price, columns.price_currency),
            account=row.cell(self.account),
            unit=1.0 if columns.value is None else self.units[columns.value],
        )
        position = self._identified(position)
        self._require_shape(position)
        if columns.rate is not None:
            last_price = self.reading.last_prices.get(position.asset, math.nan)
            rate = rate_to_multiply_by(position, self.table.header[columns.rate], last_price)
            position = replace(position, rate=rate)
        if position.kind == "cash":
            return self._cash(position)
        if position.kind == "unknown" and (not position.name or is_total(position.name)):
            return position
        if position.shares < 0 or position.value < 0 or self._is_short(row):
            return replace(position, value=-abs(position.value), shares=-abs(position.shares))
        return position

    def _number(self, row: Row, place: int | None) -> float:
        if place is None:
            return math.nan
        cell = row.cell(place)
        if place == self.columns.price and re.fullmatch(r"[\d.,]+ ?(?:p|%)", cell):
            return self.reading.amount(cell[:-1].strip()) / 100
        return self.reading.amount(cell) * self.units[place]

    def _currency(self, row: Row, amount: int | None, codes: int | None) -> str:
        """The currency of an amount, from its cell, its heading or a column of codes."""
        heading = "" if amount is None else self.table.header[amount]
        if is_in_account_currency(heading):
            return ""
        if amount is not None and self.units[amount] == 0.01:
            return "GBP" if re.search("GB[pX]|pence", heading) else ""
        code = row.cell(codes)
        if not is_currency(code):
            code = code.upper() if re.fullmatch("[A-Za-z]{3}", code) else ""
        own = currency_named(row.cell(amount)) or currency_named(heading)
        if own == "$" and code.endswith("D") and not currency_named(heading):
            return code
        return own or currency_named(code) or code

    def _names(self, row: Row) -> tuple[str, ...]:
        names = [clean_name(row.cell(place)) for place in self.columns.names]
        names = [name for name in names if name.isalpha() or not is_missing(name)]
        names = [
            name for name in names if self.reading.names.asset(name) or not written_stamp(name)
        ]
        if names:
            return tuple(names)
        return tuple(cell for cell in row.cells if is_total(cell) or is_cash(cell))[:1]

    def _identified(self, position: Position) -> Position:
        names = self.reading.names
        if position.row.marked_total:
            return position
        is_bare = all(
            names.asset(name) and not _OPTION_TERMS.search(name) for name in position.names
        )
        if position.names and is_bare and self._is_option(position):
            position = replace(position, names=(f"{position.name} option",))
        if names.is_ignored(position.names):
            return replace(position, kind="ignored")
        if asset := self._asset(position):
            return replace(position, kind="asset", asset=asset)
        if self._is_cash(position):
            return replace(position, kind="cash")
        if names.is_open and position.name and not is_total(position.name):
            return replace(position, kind="asset", asset=position.name)
        return position

    def _asset(self, position: Position) -> str | None:
        """The asset that any of a row's identifiers stands for."""
        names = self.reading.names
        if renamed := [name for name in position.names if names.renamed(name)]:
            return names.asset(renamed[0])
        candidates = position.names
        if self._is_option(position):
            return next(
                filter(None, map(names.asset, filter(_OPTION_TERMS.search, candidates))), None
            )
        for name in candidates:
            if asset := names.asset(name):
                return asset
        has_ticker = bool(re.fullmatch(r"[A-Z.\-/]{1,6}", position.name))
        tickers = [] if has_ticker or is_total(position.name) else map(ticker_within, candidates)
        return next(filter(None, map(names.asset, tickers)), None)

    def _is_option(self, position: Position) -> bool:
        """Whether a row is an option, which may be listed under the ticker of its share."""
        if math.isclose(abs(position.value), abs(position.shares * position.price), rel_tol=0.1):
            return False
        others = [cell for cell in position.row.cells if cell not in position.names]
        return any(map(_OPTION_KIND.fullmatch, others)) or any(
            map(_OPTION_TERMS.search, position.names)
        )

    def _is_cash(self, position: Position) -> bool:
        """Whether a row is money, or a fund that is as good as money."""
        if any(is_cash(self.reading.names.renamed(name) or "") for name in position.names):
            return True
        if any(map(_MONEY_FUND.search, position.names)) and not is_total(position.name):
            return True
        price = position.price
        if math.isnan(price) and position.shares:
            price = position.value / position.shares
        is_foreign_cash = is_cash(position.name) and currency_named(position.name) not in (
            "",
            "USD",
        )
        if is_foreign_cash or (is_currency(position.name) and not price > _DEAREST_CURRENCY):
            return True
        if not math.isnan(price) and price not in (0, 1):
            return False
        if any(map(is_cash, position.names)) or re.fullmatch(r"\w+\*\*", position.name):
            return True
        if is_total(position.name) or is_about_something_else(position.name):
            return False
        if is_cash(position.row.title) and (price == 1 or self.columns.shares is None):
            return self.table.title == position.row.title or price == 1
        # An account's type may be "Cash" too, so other cells count only if they say more.
        others = [cell for cell in position.row.cells if fold(cell) != "cash"]
        is_uncounted = self.columns.shares is not None and math.isnan(position.shares)
        if price == 1 or is_uncounted:
            return any(map(_MONEY_WORD.search, position.names)) or any(
                is_cash(cell) or _MONEY_FUND.search(cell) for cell in others
            )
        return False

    def _cash(self, position: Position) -> Position:
        """Cash, whose currency may be in its name, and whose amount may have slipped a column."""
        if not position.currency and self.columns.local is None and math.isnan(position.price):
            heading = "" if self.columns.value is None else self.table.header[self.columns.value]
            if not is_in_account_currency(heading) and math.isnan(position.shares + position.value):
                position = replace(position, currency=currency_named(position.name))
        if math.isnan(position.worth) and "pending" in position.name.casefold():
            after_name = position.row.cells[self.columns.names[0] + 1 :]
            amounts = set(self.reading.amounts(after_name))
            if len(amounts) == 1:
                return replace(position, value=amounts.pop(), price=math.nan)
        return position

    def _is_short(self, row: Row) -> bool:
        """Whether a column, or the title above the row, says that it is short."""
        for place, heading in enumerate(self.table.header):
            cell = row.cell(place)
            side = fold(cell)
            if not side or place in self.columns.names:
                continue
            if is_side_heading(heading):
                if side not in _LONG + _SHORT and not is_missing(cell):
                    cause = f"'{cell[:40]}' under '{heading}' is neither long nor short"
                    raise self.reading.error(cause, row.line, "Write `long` or `short`.")
                return side in _SHORT
            if side in ("short", "soldshort", "shortposition") and not _TAX_TERM.search(heading):
                return True
            if side == "s" and {"l", "s"} == set(map(fold, self.table.column(place))):
                return not _TAX_TERM.search(heading) and "size" not in heading.casefold()
            if _SHORT_AMOUNT.fullmatch(words(heading).casefold()) and any(
                self.reading.amounts([cell])
            ):
                raise self.reading.error(
                    f"short positions have a column of their own, '{heading}'",
                    row.line,
                    "Give one column of amounts, in which they are negative.",
                )
        return bool(_SHORT_TITLE.fullmatch(row.title))

    def _require_shape(self, position: Position) -> None:
        """Refuse a row whose cells have slipped, or whose amount is not a number."""
        row = position.row
        places = [place for place in (self.columns.value, self.columns.shares) if place is not None]
        is_held = position.kind == "asset"
        width = len(self.table.header)
        is_long = extent(row.cells) > width and (is_held or any(map(is_number, row.cells)))
        is_cut = is_held and 1 < len(row.cells) <= max(places)
        if is_long or is_cut:
            raise self.reading.error(
                f"the row has {len(row.cells)} cells, and the header has {width}",
                row.line,
                "Give it one cell for each column, and quote any that holds the separator.",
            )
        for cell in map(row.cell, places):
            if is_missing(cell) or self.reading.amounts([cell]) or position.kind == "ignored":
                continue
            looks_numeric = re.match(r"\W*\d", cell) and not written_stamp(cell)
            if (
                is_held
                or position.kind == "cash"
                or (looks_numeric and not is_total(position.name))
            ):
                example = "1234.5" if self.reading.mark == "point" else "1234,5"
                raise self.reading.error(
                    f"'{cell[:40]}' is not an amount of dollars or shares",
                    row.line,
                    f"Write a number such as {example}.",
                )
