"""A broker's export, or a plain list, as holdings."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mpo.data.positions import SHAPE, Position, Unit, read_positions
from mpo.data.tables.grid import read_grid
from mpo.data.tables.headings import role
from mpo.data.tables.numbers import Mark, decimal_mark, has_unit, is_missing, to_number
from mpo.errors import InputError, suggest

_CASH = re.compile(
    r"\W*(?:(?:usd|total|core|net|settled) )?"
    r"(?:cash|usd|pending activity|efectivo|bargeld|liquidités)"
    r"(?:\W+(?:usd|balance|sweep|(?:and )?(?:cash|money market|sweep|equivalents).*))?\W*",
    re.I,
)
_MONEY_MARKET = re.compile(r"money market|\bsweep\b|^cash$", re.I)
_TOTAL = re.compile(r"(sub)?total \w.*|.* totals?:?", re.I)


@dataclass(frozen=True)
class Holdings:
    """`dollars` and `shares` are both given if the file has both and no unit is asked for."""

    dollars: dict[str, float] | None
    shares: dict[str, float] | None
    prices: dict[str, float]
    cash: float | None
    notes: list[str]


class _Lot(NamedTuple):
    """The numbers of a row, each NaN if it is not given."""

    line: int
    value: float
    shares: float
    price: float


def read_holdings(
    path: str | Path,
    *,
    unit: Unit | None = None,
    decimal: Mark | None = None,
    assets: Sequence[str] | None = None,
) -> Holdings:
    """Read positions and cash. Lots are summed, and names are matched to `assets` if given."""
    grid = read_grid(path)
    positions, notes = read_positions(grid, unit)
    mark = decimal or decimal_mark(
        zip(grid.lines, grid.rows, strict=True),
        separator=grid.separator,
        file=grid.file,
        remedy="Pass --decimal point or --decimal comma.",
    )
    lots, cash = _sorted_lots(positions, mark, assets, grid.file, notes)
    if not lots and not cash:
        raise InputError("no holdings were found", file=grid.file, remedy=SHAPE)
    if unit != "shares":
        _require_one_currency(positions, grid.file)
    notes += [f"{name} is the sum of {len(own)} rows." for name, own in lots.items() if own[1:]]
    dollars, shares = _amounts(lots, unit, grid.file)
    prices = {name: price for name, own in lots.items() if (price := _price(own)) > 0}
    return Holdings(dollars, shares, prices, sum(cash) if cash else None, notes)


def is_cash(name: str) -> bool:
    """Whether a name means money itself, whose unit is a dollar."""
    return bool(_CASH.fullmatch(name))


def _sorted_lots(
    positions: list[Position],
    mark: Mark,
    assets: Sequence[str] | None,
    file: Path,
    notes: list[str],
) -> tuple[dict[str, list[_Lot]], list[float]]:
    """The lots of each asset, and the amounts of cash."""
    known = {name.casefold(): name for name in assets or ()} | {name: name for name in assets or ()}
    lots: dict[str, list[_Lot]] = defaultdict(list)
    cash, unknown = [], {}
    for position in positions:
        name = position.name if not is_missing(position.name) or position.name.isalpha() else ""
        name = name or position.description
        asset = known.get(name) or known.get(name.casefold())
        like_cash = (
            is_cash(name)
            or re.fullmatch(r"\w+\*\*", name)
            or _MONEY_MARKET.search(position.description)
        )
        is_total = role(name) == "total" or _TOTAL.fullmatch(name)
        if not asset and not like_cash and (is_total or (not name and position is positions[-1])):
            notes.append(f"Line {position.line} is a total, and is left out.")
            continue
        lot = _lot(position, mark, file)
        amount = lot.shares if math.isnan(lot.value) else lot.value
        if like_cash and not asset:
            cash += [] if math.isnan(amount) else [amount]
            if not is_cash(name):
                notes.append(f"{name} is counted as cash.")
        elif math.isnan(amount) or not name:
            raise InputError(
                f"'{name}' has no amount" if name else "the row names no asset",
                file=file,
                line=position.line,
                remedy="Fill it in, or remove the row.",
            )
        elif asset or assets is None:
            lots[asset or name].append(lot)
        elif amount:
            unknown[name] = position.line
    if unknown:
        first, *others = unknown
        listed = ", ".join(others[:30]) + (", ..." if others[30:] else "")
        raise InputError(
            f"'{first}' is held, but is not one of the assets"
            + (f", and nor {'are' if others[1:] else 'is'} {listed}" if others else ""),
            file=file,
            line=unknown[first],
            remedy=f"{suggest(first, assets or ())} "
            "Or add it to the config's `assets` and its data, or remove the row.",
        )
    return lots, cash


def _lot(position: Position, mark: Mark, file: Path) -> _Lot:
    for cell in (position.value, position.shares):
        if has_unit(cell) or (math.isnan(to_number(cell, mark)) and not is_missing(cell)):
            raise InputError(
                f"'{cell[:40]}' is not an amount of dollars or shares",
                file=file,
                line=position.line,
                remedy=f"Write a number such as {'1234.5' if mark == 'point' else '1234,5'}.",
            )
    value, shares = to_number(position.value, mark), to_number(position.shares, mark)
    if position.side.casefold() == "short" or shares < 0:
        value, shares = -abs(value), -abs(shares)
    return _Lot(position.line, value, shares, to_number(position.price, mark))


def _amounts(
    lots: dict[str, list[_Lot]], unit: Unit | None, file: Path
) -> tuple[dict[str, float] | None, dict[str, float] | None]:
    """Dollars and shares, each if every lot has it. A price converts one to the other."""
    every = [lot for own in lots.values() for lot in own]
    given = {
        "dollars": not every or any(not math.isnan(lot.value) for lot in every),
        "shares": any(not math.isnan(lot.shares) for lot in every),
    }
    wanted = [unit] if unit else [name for name in given if given[name]]
    found = {}
    for name in wanted:
        totals = {asset: sum(_amount(lot, name) for lot in own) for asset, own in lots.items()}
        if all(map(math.isfinite, totals.values())):
            found[name] = totals
    if not found:
        lacking = next((lot for lot in every if math.isnan(_amount(lot, wanted[0]))), every[0])
        raise InputError(
            f"the row has no amount in {wanted[0]}",
            file=file,
            line=lacking.line,
            remedy="Fill it in, or leave out --unit." if unit else "Fill it in.",
        )
    return found.get("dollars"), found.get("shares")


def _amount(lot: _Lot, unit: str) -> float:
    if unit == "dollars":
        return lot.shares * lot.price if math.isnan(lot.value) else lot.value
    return lot.value / lot.price if math.isnan(lot.shares) and lot.price else lot.shares


def _price(lots: list[_Lot]) -> float:
    """The quoted price, or else the value per share, or NaN."""
    prices = [lot.price for lot in lots] + [lot.value / lot.shares for lot in lots if lot.shares]
    return next((price for price in prices if 0 < price < math.inf), math.nan)


def _require_one_currency(positions: list[Position], file: Path) -> None:
    currencies = {
        p.currency.upper(): p.line for p in positions if re.fullmatch("[A-Za-z]{3}", p.currency)
    }
    if len(currencies) > 1:
        raise InputError(
            f"values are in several currencies: {', '.join(currencies)}",
            file=file,
            line=max(currencies.values()),
            remedy="Convert them to one, or pass --unit shares.",
        )
