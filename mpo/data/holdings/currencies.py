"""The currency of an amount, and the conversion of a file's positions to one currency."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import Reading, listed

_CODES = (
    "USD|EUR|GBP|GBX|GBp|CHF|JPY|CAD|AUD|NZD|CNY|CNH|HKD|SGD|INR|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|"
    "CZK|HUF|ILS|TRY|TWD"
)
_SIGNS = {
    "US$": "USD",
    "CA$": "CAD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "C$": "CAD",
    "A$": "AUD",
    "S$": "SGD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "₹": "INR",
    "₩": "KRW",
    "zł": "PLN",
    "Kč": "CZK",
    "Fr.": "CHF",
    "円": "JPY",
}
# Signs that several currencies share, with the codes that each may stand for.
_SHARED = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN"),
    "¥": ("JPY", "CNY", "CNH"),
    "kr": ("SEK", "NOK", "DKK"),
}
_ANY = re.compile(
    rf"(?<![A-Za-z])(?:{_CODES}|kr)(?![A-Za-z])|{'|'.join(map(re.escape, _SIGNS))}|[$¥₽₺₪]"
)


def currency_named(text: str) -> str:
    """The code of the currency in a heading or an amount, or its sign if several share that."""
    found = _ANY.search(text)
    return _SIGNS.get(found[0], found[0]) if found else ""


def is_currency(cell: str) -> bool:
    """Whether a cell is a currency's code or sign, and nothing else."""
    return bool(_ANY.fullmatch(cell))


def rate_to_multiply_by(position: Position, heading: str, last_price: float) -> float:
    """A row's exchange rate or its inverse, or NaN if nothing shows which converts the row.

    The heading may say, or the row's own value may, or else the price data's last price.
    """
    if not position.rate > 0 or position.rate == 1 or re.search("to.?base", heading, re.I):
        return position.rate
    rates = (position.rate, 1 / position.rate)
    product = position.shares * position.price
    for rate in rates:
        if math.isclose(abs(product * rate), abs(position.value), rel_tol=0.005):
            return rate
    fitting = [
        rate for rate in rates if math.isclose(position.price * rate, last_price, rel_tol=0.05)
    ]
    return fitting[0] if len(fitting) == 1 else math.nan


def in_one_currency(
    positions: list[Position], rates: Mapping[str, float], reading: Reading
) -> list[Position]:
    """Convert by the file's own rates. `rates` are those that its totals show, by currency."""
    positions = _with_codes(positions)
    lines = {each.currency: each.line for each in positions if each.currency and each.worth != 0}
    if len(lines) < 2:
        if set(lines) - {"USD", "$"}:
            reading.notes.append(f"Amounts are in {listed(lines)}, and are used as they stand.")
        return positions
    known = {each.currency: each.rate for each in positions if each.rate > 0} | dict(rates)
    if all(currency in known for currency in lines):
        used = [f"{code} at {known[code]:.6g}" for code in lines if known[code] != 1]
        reading.notes.append(f"Converted at the file's own rates: {listed(used)}.")
        return [_converted(each, known.get(each.currency, 1.0)) for each in positions]
    if reading.unit == "shares":
        return _shares_alone(positions, reading)
    remedy = "Convert them to one"
    if all(each.kind == "cash" or not math.isnan(each.shares) for each in positions):
        remedy += ", or pass --unit shares to value the shares at the price data's last prices"
    cause = f"values are in several currencies: {listed(lines)}"
    raise reading.error(cause, max(lines.values()), f"{remedy}.")


def _with_codes(positions: list[Position]) -> list[Position]:
    """Put a code for a sign such as $, where the file has just one code that it can stand for."""
    present = {each.currency for each in positions}
    codes = {}
    for sign, candidates in _SHARED.items():
        fitting = present.intersection(candidates)
        if len(fitting) == 1:
            codes[sign] = fitting.pop()
    return [replace(each, currency=codes.get(each.currency, each.currency)) for each in positions]


def _converted(position: Position, rate: float) -> Position:
    return replace(position, value=position.worth * rate, price=position.price * rate, currency="")


def _shares_alone(positions: list[Position], reading: Reading) -> list[Position]:
    """Drop the file's prices and values, which cannot be compared with each other."""
    counts = Counter(each.currency for each in positions if each.currency)
    home = "USD" if "USD" in counts else "$" if "$" in counts else counts.most_common(1)[0][0]
    kept = []
    for each in positions:
        if each.kind != "cash":
            kept.append(replace(each, value=math.nan, price=math.nan))
        elif each.currency in ("", home) or each.worth == 0:
            kept.append(each)
        else:
            raise reading.error(
                f"'{each.name}' is cash in {each.currency}, and the file has no rate to {home}",
                each.line,
                "Convert it, or list it under `holdings.ignore`.",
            )
    reading.notes.append(
        f"The file's prices are in several currencies ({listed(counts)}), and are not used. "
        "The price data must be in one."
    )
    return kept
