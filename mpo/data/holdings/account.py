"""A holdings file as one account: the steps in their order, and the sums by asset."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mpo.data.holdings import balances, valuation
from mpo.data.holdings.columns import Columns
from mpo.data.holdings.currencies import in_one_currency
from mpo.data.holdings.lots import without_lots
from mpo.data.holdings.names import Names, is_cash
from mpo.data.holdings.position import Position
from mpo.data.holdings.positions import read_positions
from mpo.data.holdings.reading import SHAPE, Reading, Unit, listed
from mpo.data.holdings.sections import Row, Table, read_sections
from mpo.data.holdings.selection import Selection, select_tables, without_repeats
from mpo.data.holdings.totals import without_totals
from mpo.data.tables.grid import Grid, read_grid
from mpo.data.tables.numbers import Mark, decimal_mark
from mpo.data.tables.units import unit_in_title

_PRICE_SPREAD = 1.1  # the ratio beyond which two rows' prices are not of one security on one day


@dataclass(frozen=True)
class Holdings:
    """`dollars` and `shares` are both given if the file has both and no unit is asked for."""

    dollars: dict[str, float] | None
    shares: dict[str, float] | None
    prices: dict[str, float]
    cash: float | None
    notes: list[str]
    warnings: list[str]


def read_holdings(
    path: str | Path,
    *,
    unit: Unit | None = None,
    decimal: Mark | None = None,
    assets: Sequence[str] | None = None,
    names: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    last_prices: Mapping[str, float] | None = None,
) -> Holdings:
    """Read positions and cash, or refuse a file that does not add up.

    Names are matched to `assets` if they are given. `names` and `ignore` are the config's
    `holdings` section. `last_prices` tell price from cost where the headings do not.
    """
    known = Names(assets, names, ignore)
    grid = _read_sheet(path, known)
    mark = decimal or decimal_mark(
        zip(grid.lines, grid.rows, strict=True),
        separator=grid.separator,
        file=grid.file,
        remedy="Pass --decimal point or --decimal comma.",
    )
    reading = Reading(grid.file, mark, unit, known, last_prices or {})
    if others := grid.how.get("other sheets"):
        reading.notes.append(f"The sheet {grid.how['sheet']} is read, and not {others}.")
    selection = select_tables(read_sections(grid, reading), reading)
    rows, loose = _read_tables(selection, reading)
    stated = balances.read_balances(loose, selection.summaries, reading)
    stated_cash = sum(each.amount for each in balances.stated_cash(stated, reading))
    reconciled = without_totals(rows, stated_cash, reading)
    positions = valuation.checked(reconciled.positions, reading)
    base = next((code for code, rate in reconciled.rates.items() if rate == 1), "")
    positions += balances.outside_cash(stated, positions, base, reading)
    balances.account_for(stated, positions, reading)
    planned = _within_plan(positions, reading)
    if not positions:
        raise reading.error("no holdings were found", None, SHAPE)
    return _summed(in_one_currency(planned, reconciled.rates, reading), reading)


def _read_sheet(path: str | Path, names: Names) -> Grid:
    """The file's rows. Of a workbook, those of the first sheet that names an asset, if any does."""

    def names_asset(grid: Grid) -> bool:
        return any(names.mentions_asset(cell) for row in grid.rows for cell in row)

    grid = read_grid(path)
    if "other sheets" not in grid.how or names_asset(grid):
        return grid
    other = read_grid(path, wanted=names_asset)
    return other if names_asset(other) else grid


def _read_tables(selection: Selection, reading: Reading) -> tuple[list[Position], list[Row]]:
    """The rows of every table of positions, and the lines that are in none."""
    read = []
    loose = list(selection.loose)
    titles = [cell for row in selection.loose for cell in row.cells]
    unit = next((unit for unit in map(unit_in_title, titles) if unit > 1), 1.0)
    for table, columns in selection.held:
        own, others = read_positions(table, columns, reading)
        if unit > 1 and all(each.unit == 1 for each in own):
            reading.notes.append(f"Values are multiplied by {unit:,.0f}, as the file says.")
            own = [replace(each, value=each.value * unit, unit=unit) for each in own]
        own = without_lots(valuation.in_revealed_unit(own, reading), reading)
        if source := _sources(table, columns):
            reading.notes.append(source)
        read.append((table, own))
        loose += others
    return without_repeats(read, reading), loose


def _sources(table: Table, columns: Columns) -> str:
    """A note of which column was read as what, where there was a choice."""
    places = {"shares": columns.shares, "price": columns.price, "value": columns.value}
    parts = [
        f"{name} from "
        + (f"'{table.header[place]}'" if table.header[place] else f"column {place + 1}")
        for name, place in places.items()
        if place is not None
    ]
    return f"Columns: {', '.join(parts)}." if len(table.header) > 2 else ""


def _within_plan(positions: list[Position], reading: Reading) -> list[Position]:
    """The assets and the cash. Anything else that is held must be set aside by the config."""
    planned = []
    aside = []
    unknown: dict[str, Position] = {}
    for position in positions:
        if position.kind in ("asset", "cash"):
            planned.append(position)
        elif not position.name:
            cause = "the row names no asset, and is no sum of other rows"
            raise reading.error(cause, position.line, "Fill in its name, or remove the row.")
        elif (
            position.kind == "ignored"
            or reading.names.fits_ignored_pattern(position.names)
            or position.worth == 0
            or (position.shares == 0 and math.isnan(position.worth))
        ):
            aside.append(position)
        else:
            unknown.setdefault(_own_name(position, reading), position)
    if unknown:
        first, *others = unknown
        cause = f"'{first}' is held, but is not one of the assets"
        if others:
            cause += f", and nor {'are' if others[1:] else 'is'} {listed(others)}"
        raise reading.error(cause, unknown[first].line, reading.names.remedy(first))
    if aside:
        items = [f"{_own_name(each, reading)} ({_size(each)})" for each in aside]
        reading.notes.append(f"Set aside, outside the plan: {listed(items)}.")
    return planned


def _own_name(position: Position, reading: Reading) -> str:
    """A row's name, and not the ticker that an option shares with an asset."""
    return next((name for name in position.names if not reading.names.asset(name)), position.name)


def _size(position: Position) -> str:
    if math.isnan(position.worth):
        return f"{position.shares:,.10g} shares"
    return f"{position.worth:,.2f}"


def _summed(positions: list[Position], reading: Reading) -> Holdings:
    """The sums by asset, with notes of what went into them."""
    lots = defaultdict(list)
    cash = []
    for position in positions:
        if position.kind == "asset":
            lots[position.asset].append(position)
        elif not math.isnan(position.worth):
            cash.append(position.worth)
            if not is_cash(position.name):
                reading.notes.append(f"{position.name} ({_size(position)}) is counted as cash.")
    lots_by_asset = {asset: _at_one_price(own, reading) for asset, own in lots.items()}
    dollars, shares = _amounts(lots_by_asset, reading)
    prices = {asset: price for asset, own in lots_by_asset.items() if (price := _price(own)) > 0}
    matched = [
        f"{own[0].name} as {asset}"
        for asset, own in lots.items()
        if asset.casefold() not in map(str.casefold, own[0].names)
    ]
    if matched:
        reading.notes.append(f"Matched: {listed(matched, 10)}.")
    if summed := [f"{asset} ({len(own)})" for asset, own in lots.items() if own[1:]]:
        reading.notes.append(f"Summed over several rows: {listed(summed, 10)}.")
    if short := [asset for asset, amount in (dollars or shares or {}).items() if amount < 0]:
        reading.notes.append(f"Held short: {listed(short, 10)}.")
    summary = f"Read from {reading.file.name}: {len(lots)} holding{'' if len(lots) == 1 else 's'}"
    if dollars:
        summary += f" worth {sum(dollars.values()):,.2f}"
    summary += f", and {sum(cash):,.2f} of cash." if cash else ", and no cash."
    notes = list(dict.fromkeys([summary, *reading.notes]))
    return Holdings(dollars, shares, prices, sum(cash) if cash else None, notes, reading.warnings)


def _at_one_price(lots: list[Position], reading: Reading) -> list[Position]:
    """The rows of one asset, which must agree on its price. Prices paid are dropped."""
    prices = [price for lot in lots if (price := _price([lot])) > 0]
    if not prices or max(prices) <= _PRICE_SPREAD * min(prices) or reading.unit == "dollars":
        return lots
    if reading.unit == "shares" or all(math.isnan(lot.value) for lot in lots):
        reading.notes.append(f"The rows of {lots[0].asset} differ in price, so none is used.")
        return [replace(lot, value=math.nan, price=math.nan) for lot in lots]
    raise reading.error(
        f"the rows of {lots[0].asset} are priced from {min(prices):,.6g} to {max(prices):,.6g}, "
        "so they are not one security on one day",
        lots[-1].line,
        "Remove those that are something else, or pass --unit shares to add up the shares.",
    )


def _amounts(
    lots: dict[str, list[Position]], reading: Reading
) -> tuple[dict[str, float] | None, dict[str, float] | None]:
    """Dollars and shares, each if every lot has it. A price converts one to the other."""
    every = [lot for own in lots.values() for lot in own]
    given = {
        "dollars": not every or any(not math.isnan(lot.value) for lot in every),
        "shares": any(not math.isnan(lot.shares) for lot in every),
    }
    wanted: list[str] = [reading.unit] if reading.unit else [unit for unit in given if given[unit]]
    found = {}
    for unit in wanted:
        totals = {asset: sum(_amount(lot, unit) for lot in own) for asset, own in lots.items()}
        if all(map(math.isfinite, totals.values())):
            found[unit] = totals
    if not found:
        lacking = next((lot for lot in every if math.isnan(_amount(lot, wanted[0]))), every[0])
        remedy = "Fill it in, or leave out --unit." if reading.unit else "Fill it in."
        raise reading.error(f"the row has no amount in {wanted[0]}", lacking.line, remedy)
    return found.get("dollars"), found.get("shares")


def _amount(lot: Position, unit: str) -> float:
    if unit == "dollars":
        return lot.worth
    return lot.value / lot.price if math.isnan(lot.shares) and lot.price else lot.shares


def _price(lots: list[Position]) -> float:
    """The quoted price, or else the value per share, or NaN."""
    prices = [lot.price for lot in lots] + [lot.value / lot.shares for lot in lots if lot.shares]
    return next((price for price in prices if 0 < price < math.inf), math.nan)
