"""Shares times price times rate is value: the check of each row, and the units that it reveals."""

from __future__ import annotations

import math
from dataclasses import replace

from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import Reading, listed

_TOLERANCE = 0.03  # a quote may be hours newer than the value, and a bond's has accrued interest
_PRICE_TOLERANCE = 0.15  # within which the price data confirms a value per share
_LARGE_UNITS = {1e3: "thousands", 1e6: "millions"}


def in_revealed_unit(rows: list[Position], reading: Reading) -> list[Position]:
    """One table's rows, with values in thousands or millions multiplied out, though unheaded."""
    ratios = [ratio for row in rows if row.price != 1 and (ratio := _ratio(row)) > 0]
    for unit, name in _LARGE_UNITS.items():
        if ratios and all(_is_near(ratio * unit, 1) for ratio in ratios):
            reading.notes.append(f"Values are in {name}, as shares times price shows.")
            return [replace(row, value=row.value * unit, unit=row.unit * unit) for row in rows]
    return rows


def checked(positions: list[Position], reading: Reading) -> list[Position]:
    """Positions whose rows multiply out, each priced in the currency of its value."""
    currencies = {each.price_currency for each in positions if each.price_currency}
    home = {each.currency for each in positions if _is_near(_ratio(each), 1)}
    repriced = []
    result = []
    for position in positions:
        ratio = _ratio(position)
        if position.kind == "asset" and math.isnan(position.shares) and _is_foreign(position):
            position = replace(position, price=math.nan)
        if position.kind == "asset" and position.value == 0 and math.isnan(ratio):
            _warn_if_priced(position, reading)
        if position.kind != "asset" or math.isnan(ratio) or _multiplies_out(position):
            result.append(_in_whole_units(position))
            continue
        is_converted = _local_multiplies_out(position) and (
            _is_foreign(position)
            or _is_near(ratio, position.rate)
            or (len(currencies) > 1 and position.currency not in home)
        )
        if _is_near(ratio, 0.01):
            currency = "GBP" if position.currency in ("GBX", "GBp") else position.currency
            position = replace(position, currency=currency)
        elif is_converted and position.price_currency == position.currency:
            position = replace(position, currency="", rate=math.nan)
        elif reading.unit == "shares" and not is_converted:
            result.append(replace(position, value=math.nan))
            continue
        elif not _is_explained(position, is_converted, reading):
            raise reading.error(
                f"{abs(position.shares):,.10g} shares of {position.name} at {position.price:,.10g} "
                f"are not worth its value of {abs(position.value):,.2f}",
                position.line,
                "Correct the row, or pass --unit dollars or --unit shares to say which is right.",
            )
        repriced.append(position.asset)
        result.append(replace(position, price=position.value / position.shares))
    if repriced:
        reading.notes.append(
            f"The price of {listed(dict.fromkeys(repriced), 10)} is value over shares, as the "
            "file quotes it in another unit or currency."
        )
    return result


def _warn_if_priced(position: Position, reading: Reading) -> None:
    """Warn of shares that the file values at nothing, and the price data does not."""
    worth = abs(position.shares) * reading.last_prices.get(position.asset, 0)
    if worth >= 1 and reading.unit != "shares":
        reading.warnings.append(
            f"{reading.file.name}: line {position.line} gives {position.shares:,.10g} shares of "
            f"{position.name} a value of 0. Correct it, or pass --unit shares."
        )


def _is_foreign(position: Position) -> bool:
    """Whether a row's price is in another currency than its value."""
    is_local_other = not math.isnan(position.local) and position.local != position.value
    return is_local_other or position.price_currency not in ("", position.currency)


def _local_multiplies_out(position: Position) -> bool:
    """Whether shares times price is the value before conversion, if the row gives that."""
    if math.isnan(position.local):
        return True
    local = replace(position, value=position.local)
    return _multiplies_out(local) or _is_near(_ratio(local), 0.01)


def _is_explained(position: Position, is_converted: bool, reading: Reading) -> bool:
    """Whether a value stands, although it is not shares times price."""
    is_named = position.price_currency or not math.isnan(position.local) or position.rate > 0
    if reading.unit == "dollars" or (is_converted and is_named):
        return True
    last_price = reading.last_prices.get(position.asset, math.nan)
    per_share = position.value / position.shares
    if math.isclose(position.price, last_price, rel_tol=_PRICE_TOLERANCE):
        return False
    return math.isclose(per_share, last_price, rel_tol=_PRICE_TOLERANCE)


def _in_whole_units(position: Position) -> Position:
    """A position in pounds if it was in pence, and priced by the contract if it has one."""
    price = position.price * position.multiplier
    position = replace(position, price=price, multiplier=1.0)
    if position.currency in ("GBX", "GBp"):
        return replace(position, value=position.value / 100, price=price / 100, currency="GBP")
    if math.isnan(position.value):
        if position.price_currency in ("GBX", "GBp"):
            return replace(position, price=price / 100, currency="GBP")
        return replace(position, currency=position.price_currency or position.currency)
    return position


def _ratio(position: Position) -> float:
    """Value over shares times price, or NaN if the row lacks one of them."""
    product = position.shares * position.price * position.multiplier
    return abs(position.value / product) if product else math.nan


def _multiplies_out(position: Position) -> bool:
    """Whether value is shares times price, but for the rounding of a small price or value."""
    product = abs(position.shares * position.price * position.multiplier)
    rounding = 0.5 * position.unit + 0.005 * abs(position.shares)
    gap = abs(abs(position.value) - product)
    return gap <= _TOLERANCE * product or gap <= min(rounding, max(0.5 * product, 0.01))


def _is_near(ratio: float, expected: float) -> bool:
    return math.isclose(ratio, expected, rel_tol=_TOLERANCE)
