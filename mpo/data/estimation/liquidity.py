"""Each asset's volume and volatility at each date, from the periods up to that date."""

from __future__ import annotations

import pandas as pd

from mpo.data.prices.calendar import Calendar
from mpo.data.prices.periods import day_numbers, period_numbers
from mpo.data.prices.table import PriceTable
from mpo.errors import InputError


def dollar_volumes(table: PriceTable, calendar: Calendar, window: int | None) -> pd.DataFrame:
    """The mean dollars traded in a period, over `window` periods: a month's, and at least 3.

    Periods with no trades are left out of the mean.
    """
    assets = list(calendar.assets)
    if table.volumes is None or table.kind != "prices":
        raise InputError(
            "the price files do not give both prices and volumes",
            remedy="Use files with a `Volume` column, or give `volume` in dollars a period.",
        )
    dollars = table.volumes[assets] * table.frame[assets]
    periods = period_numbers(day_numbers(dollars.index), calendar.frequency)
    first = period_numbers(day_numbers(calendar.dates[:1]), calendar.frequency)[0]
    dollars = dollars[periods >= first]
    rows = calendar.dates.searchsorted(dollars.index)
    totals = dollars.groupby(rows).sum().reindex(range(len(calendar.dates)))
    totals = totals.where(totals > 0).set_axis(calendar.dates)
    window = window or max(round(calendar.per_year / 12), 3)
    return totals.rolling(window, min_periods=1).mean()


def volatilities(calendar: Calendar, window: int | None) -> pd.DataFrame:
    """The deviation of a period's return, over `window` periods: a quarter's, and at least 24."""
    window = window or max(round(calendar.per_year / 4), 24)
    return calendar.frame.rolling(max(window, 2), min_periods=2).std()
