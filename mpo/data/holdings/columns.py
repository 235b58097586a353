"""Which column of a table is which. Shares times price is value, whatever the headings say."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from mpo.data.holdings.currencies import currency_named, is_currency
from mpo.data.holdings.headings import (
    AMOUNTS,
    NAMING,
    is_about_today,
    is_in_account_currency,
    meaning,
    words,
)
from mpo.data.holdings.reading import SHAPE, Reading
from mpo.data.holdings.sections import Table
from mpo.data.tables.dates import written_stamp
from mpo.data.tables.headings import fold
from mpo.data.tables.numbers import is_number
from mpo.data.tables.units import unit_of

_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_PRODUCT_TOLERANCE = 0.005  # of a product that identifies three columns
_PRICE_TOLERANCE = 0.02  # within which a column with no known heading is the price data's price
_MOST_COLUMNS = 25  # of numbers, among which products are sought
_MOST_ROWS = 200


@dataclass(frozen=True)
class Columns:
    """Places in a row. `names` has the surest identifier first.

    `local` is shares times price where `value` is that in the account's currency.
    """

    names: tuple[int, ...]
    value: int | None = None
    shares: int | None = None
    price: int | None = None
    local: int | None = None
    rate: int | None = None
    multiplier: int | None = None
    currency: int | None = None  # of the value, or else of the row
    price_currency: int | None = None

    @property
    def has_amounts(self) -> bool:
        """Whether the table says how much is held."""
        return self.value is not None or self.shares is not None


def find_columns(table: Table, reading: Reading) -> Columns:
    """The columns that the headings and the arithmetic settle between them."""
    names = _name_columns(table, reading)
    numbers = {
        place: _numbers(table, place, reading)
        for place in range(len(table.header))
        if place not in names and reading.amounts(table.column(place))
    }
    headed = Columns(
        names,
        value=_headed(table, numbers, "value"),
        shares=_headed(table, numbers, "shares"),
        price=_headed(table, numbers, "price"),
        rate=_headed(table, numbers, "rate"),
        multiplier=_headed(table, numbers, "multiplier"),
    )
    columns = _by_product(table, headed, numbers, reading)
    return _with_currencies(table, columns)


def settle_unit(table: Table, columns: Columns, reading: Reading) -> Columns:
    """Take a column that may be dollars or shares as --unit says, or refuse the table."""
    free = [
        place
        for place, heading in enumerate(table.header)
        if place not in columns.names
        and meaning(heading) not in ("price", "weight", "other", "value", "shares", "rate")
        and reading.amounts(table.column(place))
    ]
    either = [place for place in free if meaning(table.header[place]) == "either"]
    if columns.has_amounts:
        if either and columns.shares is None and reading.unit == "shares":
            return replace(columns, shares=either[0])
        either = [place for place in either if place != columns.shares]
        if either and columns.value is None and not _is_cost(table, either[0], columns, reading):
            return _with_currencies(table, replace(columns, value=either[0]))
        return columns
    candidates = either or free
    if not candidates and "weight" in map(meaning, table.header):
        cause = "the file gives weights, and trades need dollars or shares"
        raise reading.error(cause, table.line, SHAPE)
    if len(candidates) != 1:
        cause = "no heading says which column is the holding, and nor does shares times price"
        raise reading.error(cause, table.line, "Head it `value` or `shares`.")
    unit = reading.unit or _default_unit(table, candidates[0], columns, reading)
    if unit == "shares":
        return replace(columns, shares=candidates[0])
    return _with_currencies(table, replace(columns, value=candidates[0]))


def _is_cost(table: Table, place: int, columns: Columns, reading: Reading) -> bool:
    """Whether a column is the shares times a price that was paid."""
    shares = _numbers(table, columns.shares, reading)
    return any(
        _multiplies(shares, _numbers(table, other, reading), _numbers(table, place, reading))
        for other, heading in enumerate(table.header)
        if meaning(heading) == "other"
    )


def _numbers(table: Table, place: int | None, reading: Reading) -> np.ndarray:
    return np.array([reading.amount(row.cell(place)) for row in table.rows[:_MOST_ROWS]])


def _default_unit(table: Table, place: int, columns: Columns, reading: Reading) -> str:
    heading = table.header[place]
    if currency_named(heading):
        return "dollars"
    is_plain = fold(unit_of(heading)[0]) in ("", "amount", "holding", "holdings", "balance")
    has_signs = any(map(currency_named, table.column(place)))
    if not has_signs and (not is_plain or columns.price is not None):
        raise reading.error(
            f"the heading '{heading}' does not say whether amounts are dollars or shares",
            table.line,
            "Pass --unit dollars or --unit shares.",
        )
    if not has_signs:
        why = f"'{heading}' is taken for" if heading else "The file has no header, so amounts are"
        reading.notes.append(f"{why} dollars. For shares, pass --unit shares.")
    return "dollars"


def _name_columns(table: Table, reading: Reading) -> tuple[int, ...]:
    """The columns that are headed as names, that hold ISINs, or that hold the config's assets."""
    places = range(len(table.header))
    meanings = [meaning(heading) for heading in table.header]
    headed = [place for kind in NAMING for place in places if meanings[place] == kind]

    def assets_in(place: int) -> int:
        return sum(map(reading.names.mentions_asset, set(table.column(place))))

    free = [
        place
        for place in places
        if meanings[place] in (None, "either")
        and not re.search("underlying|benchmark|currency|side", table.header[place], re.I)
    ]
    most = max(map(assets_in, headed), default=0)
    telling = [
        place
        for place in free
        if any(map(_ISIN.fullmatch, table.column(place)))
        or assets_in(place) > max(most, len(table.rows) / 4 if headed else 0)
    ]
    if headed or telling:
        return (*headed, *sorted(telling, key=assets_in, reverse=True))
    for place in places:
        cells = table.column(place)
        if any(not is_number(cell) and not written_stamp(cell) for cell in cells):
            return (place,)
    return (0,)


def _headed(table: Table, numbers: dict[int, np.ndarray], wanted: str) -> int | None:
    """The column with this meaning. Of several, one that is in the account's currency is best."""

    def rank(place: int) -> tuple[bool, ...]:
        heading = table.header[place]
        return (
            place in numbers,
            not re.search("local|lokal|short", heading, re.I),
            is_in_account_currency(heading),
            wanted == "value" and bool(currency_named(heading)) and _is_full(table, place),
            is_about_today(heading),
            fold(heading) == wanted,
        )

    places = [place for place, heading in enumerate(table.header) if meaning(heading) == wanted]
    if any(meaning(table.header[place]) in AMOUNTS for place in numbers):
        places = [place for place in places if place in numbers or not table.column(place)]
    return max(places, key=rank, default=None)


def _is_full(table: Table, place: int) -> bool:
    return len(table.column(place)) > len(table.rows) / 2


def _by_product(
    table: Table, headed: Columns, numbers: dict[int, np.ndarray], reading: Reading
) -> Columns:
    """Add the columns that are shares, price and value because the first two give the third."""
    meanings = {place: meaning(table.header[place]) for place in numbers}
    allowed = (None, "either", "shares", "price", "value", "total")
    places = [place for place in numbers if meanings[place] in allowed][:_MOST_COLUMNS]
    last_prices = _last_prices(table, headed, reading)
    found = []
    for shares, price, value in permutations(places, 3):
        if shares != headed.shares and (
            headed.shares is not None or meanings[shares] not in (None, "either")
        ):
            continue
        if meanings[price] not in (None, "price") or meanings[value] in ("price", "shares"):
            continue
        # One share times any column is that column, which shows nothing.
        counts = numbers[shares]
        if meanings[price] is None:
            counts = np.where(counts == 1, np.nan, counts)
        if not _multiplies(counts, numbers[price], numbers[value]):
            continue
        is_quoted = meanings[price] == "price" or _mostly_near(
            numbers[price], last_prices, _PRICE_TOLERANCE
        )
        is_counted = meanings[shares] is not None
        # A product alone does not tell shares from price, nor cost from value.
        if is_quoted or (is_counted and (meanings[value] or headed.value is not None)):
            evidence = (value == headed.value, price == headed.price, is_quoted, is_counted)
            found.append((evidence, shares, price, value))
    if not found:
        return _by_one_row(headed, meanings, numbers, last_prices)
    _, shares, price, value = max(found, key=lambda product: product[0])
    if headed.value in (None, value):
        return replace(headed, shares=shares, price=price, value=value)
    if _multiplies_as_headed(headed, numbers):
        return headed
    return replace(headed, shares=shares, price=price, local=value)


def _by_one_row(
    headed: Columns,
    meanings: dict[int, str | None],
    numbers: dict[int, np.ndarray],
    last_prices: np.ndarray,
) -> Columns:
    """Find the shares where few rows multiply out, as when most prices are in other currencies."""
    if headed.shares is not None or headed.value is None or headed.value not in numbers:
        return headed
    prices = [last_prices] if headed.price is None else [last_prices, numbers.get(headed.price)]
    for place in numbers:
        if meanings[place] != "either":
            continue
        for price in prices:
            if price is None:
                continue
            with np.errstate(all="ignore"):
                ratios = np.abs(numbers[place] * price / numbers[headed.value])
            if (np.abs(ratios[price != 1] - 1) <= _PRODUCT_TOLERANCE).any():
                return replace(headed, shares=place)
    return headed


def _multiplies_as_headed(headed: Columns, numbers: dict[int, np.ndarray]) -> bool:
    places = (headed.shares, headed.price, headed.value)
    columns = [numbers[place] for place in places if place is not None and place in numbers]
    if len(columns) < 3:
        return False
    product = np.abs(columns[0] * columns[1])
    return not (np.abs(product - np.abs(columns[2])) > _PRODUCT_TOLERANCE * product).any()


def _multiplies(shares: np.ndarray, price: np.ndarray, value: np.ndarray) -> bool:
    """Whether most rows multiply out, with prices in whole units or in hundredths."""
    with np.errstate(all="ignore"):
        product = np.where(price == 1, np.nan, np.abs(shares * price))
        product = np.where(product > 10 * np.abs(value), product / 100, product)
    return _mostly_near(product, np.abs(value), _PRODUCT_TOLERANCE)


def _mostly_near(figures: np.ndarray, others: np.ndarray, tolerance: float) -> bool:
    """Whether two columns agree in at least half of the rows that have both."""
    both = np.isfinite(figures) & np.isfinite(others) & (others != 0)
    near = np.abs(figures[both] - others[both]) <= tolerance * np.abs(others[both])
    return bool(near.any() and near.mean() >= 0.5)


def _last_prices(table: Table, columns: Columns, reading: Reading) -> np.ndarray:
    """The price data's last price for each row, or NaN."""
    prices = []
    for row in table.rows[:_MOST_ROWS]:
        assets = [reading.names.asset(row.cell(place)) for place in columns.names]
        prices.append(reading.last_prices.get(next(filter(None, assets), ""), math.nan))
    return np.array(prices)


def _with_currencies(table: Table, columns: Columns) -> Columns:
    """Add the columns of currency codes. Of several, each belongs to the amount on its left."""
    places = [
        place
        for place, heading in enumerate(table.header)
        if place not in columns.names and _holds_currencies(heading, table.column(place))
    ]
    if not places:
        return columns

    def beside(amount: int | None) -> int:
        return amount + 1 if amount is not None and amount + 1 in places else places[0]

    return replace(columns, currency=beside(columns.value), price_currency=beside(columns.price))


def _holds_currencies(heading: str, cells: list[str]) -> bool:
    if is_in_account_currency(heading):
        return False
    if re.search(r"\b(?:currency|ccy|währung|devise|valuta|moneda)\b", words(heading), re.I):
        return any(re.fullmatch("[A-Za-z]{3}", cell) or is_currency(cell) for cell in cells)
    return sum(map(is_currency, cells)) > len(cells) / 2
