"""Tables that run over time: a list of trades is no account, and of snapshots the last counts."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

from mpo.data.holdings.columns import Columns
from mpo.data.holdings.headings import is_about_today, meaning, words
from mpo.data.holdings.positions import account_column, is_side_heading
from mpo.data.holdings.reading import Reading
from mpo.data.holdings.sections import Row, Table
from mpo.data.tables.dates import any_stamp, full_year, written_stamp

_PURCHASE = re.compile(r"(?:you |market |limit )?(?:buy|bought|purchase|kauf|achat|compra|koop)\b")
_SALE = re.compile(r"(?:you |market |limit )?(?:sell|sold|sale|verkauf|vente|venta|verkoop)\b")
_PAST_TITLE = re.compile(
    r"(?:closed|sold) (?:positions|lots)|reali[sz]ed .{1,30}|(?:open |pending )?orders|"
    r"(?:recent )?(?:trades|transactions)|(?:trade|transaction) history",
    re.I,
)
_OPINION = re.compile(r"rating|recommend|analyst|consensus|signal|opinion|comment|note", re.I)
_OF_A_LOT = re.compile(r"acqui|open|purchas|bought|buy|lot|since|kauf|matur|expir|\bex\b|pay", re.I)
_OF_A_SALE = re.compile(r"post trade|proceeds|date (?:sold|closed)|(?:sale|sold|closed) date", re.I)
_PAYMENT = re.compile(r"(?:net |gross |total )?(?:amount|betrag|montant)(?: \(.*\))?", re.I)
_OF_A_TRADE = re.compile(r"trade|transaction|settle|execut|activity|run date", re.I)
_OF_A_SNAPSHOT = re.compile(r"as ?of|report|snapshot|statement|valuation|position|stichtag", re.I)


def why_trades(table: Table, columns: Columns, reading: Reading) -> str | None:
    """What shows that a table lists trades or payments and not positions, if anything does."""
    if _PAST_TITLE.fullmatch(table.title):
        return f"its title is '{table.title}'"
    if {"side", "weight_before", "weight_after"} <= set(table.header):
        return "it has the columns of the orders that `mpo trade` writes"
    dated = _date_columns(table)
    is_valued_today = any(
        place is not None and is_about_today(table.header[place])
        for place in (columns.value, columns.price)
    )
    for place, heading in enumerate(table.header):
        if _OF_A_SALE.search(words(heading)) and table.column(place) and not is_valued_today:
            return f"it has a column '{heading}'"
        if place in columns.names or _OPINION.search(heading):
            continue
        cells = [cell.casefold() for cell in table.column(place)]
        if is_side_heading(heading) or re.search("action|type", heading, re.I):
            cells = [{"b": "buy", "s": "sell"}.get(cell, cell) for cell in cells]
        purchases = any(map(_PURCHASE.match, cells))
        sales = any(map(_SALE.match, cells))
        if not (purchases or sales) or {"hold", "l"} & set(cells):
            continue
        if is_side_heading(heading) and not dated and not _recurs(table.rows, columns):
            continue
        if sales or not is_valued_today:
            return f"'{heading}' has purchases and sales"
    if is_valued_today or not dated:
        return None
    if _pays_for_shares(table, columns, reading):
        return "money goes out where shares come in"
    amounts = [heading for heading in table.header if _PAYMENT.fullmatch(words(heading))]
    has_value = columns.value is not None and table.header[columns.value] not in amounts
    for place in dated:
        is_snapshot = _OF_A_SNAPSHOT.search(words(table.header[place]))
        if amounts and not has_value and not is_snapshot and len(set(table.column(place))) > 1:
            return f"each '{amounts[0]}' has a date of its own"
        if _OF_A_TRADE.search(words(table.header[place])) and columns.value is not None:
            return f"each amount has its '{table.header[place]}'"
    return None


def latest_rows(table: Table, columns: Columns, reading: Reading) -> Table:
    """The table without earlier snapshots. Lots with their dates of purchase are all kept."""
    headings = {place: words(table.header[place]) for place in _date_columns(table)}
    places = [
        place
        for place, heading in headings.items()
        if not _OF_A_LOT.search(heading) and not _OF_A_TRADE.search(heading)
    ]
    for place in places:
        accounts = _by_account_and_date(table, place)
        if not any(_recurs_across(dates, columns) for dates in accounts):
            continue
        is_snapshot = bool(_OF_A_SNAPSHOT.search(headings[place]))
        if not is_snapshot and _are_lots(table, columns, reading):
            continue
        is_marked = columns.value is not None and is_about_today(table.header[columns.value])
        if not is_snapshot and not is_marked:
            raise reading.error(
                "an asset has rows on several dates, which may be trades or snapshots",
                table.line,
                f"Head '{table.header[place]}' `as of` to use the last date alone, "
                "or `acquired` to add the rows up.",
            )
        earlier = set()
        for dates in accounts:
            last = _last_date(list(dates), table.line, reading)
            earlier |= {row.line for date in dates if date != last for row in dates[date]}
            if len(dates) > 1:
                reading.notes.append(f"Of {len(dates)} dates, only the last, {last}, is read.")
        return replace(table, rows=[row for row in table.rows if row.line not in earlier])
    return table


def without_prices_paid(table: Table, columns: Columns, reading: Reading) -> Columns:
    """The columns without a plain `Price` beside a date of purchase, if there are later prices."""
    if columns.price is None or columns.value is not None or not reading.last_prices:
        return columns
    dates = [words(table.header[place]) for place in _date_columns(table)]
    is_bought = any(_OF_A_LOT.search(date) or _OF_A_TRADE.search(date) for date in dates)
    if not is_bought or table.header[columns.price].casefold() != "price":
        return columns
    reading.notes.append("The file's prices stand beside dates of purchase, and are not used.")
    return replace(columns, price=None)


def _date_columns(table: Table) -> list[int]:
    places = []
    for place, heading in enumerate(table.header):
        is_headed = meaning(heading) == "date" or re.search(r"\bdate\b", words(heading), re.I)
        read = any_stamp if is_headed else written_stamp
        cells = table.column(place)[:200]
        if sum(read(cell) is not None for cell in cells) > len(cells) / 2:
            places.append(place)
    return places


def _name(row: Row, columns: Columns) -> str:
    return next(filter(None, map(row.cell, columns.names)), "").casefold()


def _recurs(rows: list[Row], columns: Columns) -> bool:
    names = [name for row in rows if (name := _name(row, columns))]
    return len(set(names)) < len(names)


def _recurs_across(dates: dict[str, list[Row]], columns: Columns) -> bool:
    """Whether some name has rows on two dates."""
    names = [name for rows in dates.values() for name in {_name(row, columns) for row in rows}]
    names = [name for name in names if name]
    return len(set(names)) < len(names)


def _by_account_and_date(table: Table, place: int) -> list[dict[str, list[Row]]]:
    account = account_column(table)
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in table.rows:
        if any_stamp(row.cell(place)):
            groups[row.cell(account)][row.cell(place)].append(row)
    return list(groups.values())


def _are_lots(table: Table, columns: Columns, reading: Reading) -> bool:
    """Whether each asset's rows are different amounts at one price, as no snapshots would be."""
    prices = defaultdict(list)
    counts = defaultdict(set)
    for row in table.rows:
        shares = reading.amount(row.cell(columns.shares))
        price = reading.amount(row.cell(columns.price))
        if columns.price is None and shares:
            price = reading.amount(row.cell(columns.value)) / shares
        if price > 0 and price != 1:
            prices[_name(row, columns)].append(price)
            counts[_name(row, columns)].add(shares)
    repeated = [name for name in prices if len(prices[name]) > 1]
    at_one_price = all(max(prices[name]) < 1.0001 * min(prices[name]) for name in repeated)
    return at_one_price and any(len(counts[name]) > 1 for name in repeated)


def _pays_for_shares(table: Table, columns: Columns, reading: Reading) -> bool:
    """Whether shares and money have opposite signs wherever a row has both."""
    money = columns.value
    if money is None:
        either = [at for at, heading in enumerate(table.header) if meaning(heading) == "either"]
        money = next((place for place in either if place != columns.shares), None)
    products = [
        reading.amount(row.cell(columns.shares)) * reading.amount(row.cell(money))
        for row in table.rows
    ]
    return sum(product < 0 for product in products) > sum(product > 0 for product in products)


def _last_date(dates: list[str], line: int, reading: Reading) -> str:
    """The latest date, which must be the same whichever of day and month comes first."""
    stamps = {date: stamp for date in dates if (stamp := any_stamp(date))}
    answers = set()
    for day_first in (True, False):
        moments = {}
        for date, stamp in stamps.items():
            year, month, day = stamp.parts
            if not stamp.settled:
                first, second, last = stamp.parts
                year = full_year(last)
                month = second if day_first else first
                day = first if day_first else second
            moments[date] = (year, month, day, stamp.seconds)
        if all(moment[1] <= 12 for moment in moments.values()):
            answers.add(max(moments, key=moments.__getitem__))
    if len(answers) != 1:
        cause = "the dates do not show whether the day or the month comes first"
        raise reading.error(cause, line, "Write them as YYYY-MM-DD.")
    return answers.pop()
