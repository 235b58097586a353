"""What the user holds today, as dollars in each of a config's assets."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mpo.data.holdings import Holdings, Names, is_cash, read_holdings
from mpo.data.tables.export import write_csv
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.spec.config import Config
from mpo.spec.slips import looks_like_weights

STALE_DAYS = 10  # longer than a market's holidays
FAR_APART = 1.5  # the ratio of two prices of one asset that draws a warning


@dataclass(frozen=True, eq=False)
class CurrentHoldings:
    """The account that today's trades start from."""

    dollars: Array  # in each asset, in the config's order
    cash: float | None  # beside the assets: None if not stated, and 0 if a riskless asset holds it
    prices: dict[str, float]  # of a share, where it is known
    notes: list[str]  # what was read, and what was left
    warnings: list[str]
    cash_asset: int | None = None  # the place of a riskless asset that is the cash balance itself


def current_holdings(
    config: Config,
    given: str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, float] | None,
    *,
    unit: Literal["dollars", "shares"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> CurrentHoldings:
    """Value a file, a table or amounts by name. With none, take the config's `initial`."""
    prices, dates = _last_prices(config)
    doubts = _stale(dates) + _planned_earlier(config, dates)
    if given is None:
        notes = ["No holdings are given, so the trades start from the config's `initial`."]
        return CurrentHoldings(config.problem.initial, None, prices, notes, doubts)
    assets = config.problem.assets
    settings = config.holdings
    settings.require_assets(assets)
    section = config.blueprint.returns
    riskless = assets[section.riskless[0]] if section and section.riskless else None
    # A riskless asset that is called cash is read as cash, wherever the file keeps that.
    securities = [name for name in assets if name != riskless or not is_cash(name)]
    read_file = partial(
        read_holdings,
        unit=unit,
        decimal=decimal,
        assets=securities,
        names=settings.names,
        ignore=settings.ignore,
        last_prices=prices,
    )
    file = None
    if isinstance(given, Mapping | pd.Series):
        read = _from_mapping(given, unit, Names(securities, settings.names, settings.ignore))
    elif isinstance(given, pd.DataFrame):
        read = _from_frame(given, read_file)
    elif isinstance(given, str | os.PathLike):
        file = Path(given)
        read = read_file(file)
    else:
        raise InputError(
            f"a {type(given).__name__} does not say which asset each amount is of",
            key="holdings",
            remedy='Pass a file, a DataFrame, or a dict such as {"IBM": 200_000, "cash": 50_000}.',
        )
    notes = list(read.notes)
    warnings = read.warnings + _far_apart(read.prices, prices) + doubts
    own_prices = dict(read.prices)
    cash_asset = None
    if riskless and is_cash(riskless):
        cash_asset = assets.index(riskless)
        own_prices.setdefault(riskless, 1.0)
    prices |= own_prices
    if read.dollars is not None:
        dollars = dict(read.dollars)
    else:
        dollars = _valued(read.shares or {}, prices, file)
        if used := sorted({dates[name] for name in dollars if name not in own_prices}):
            when = f"{used[0]} to {used[-1]}" if used[1:] else used[0]
            notes.append(f"Shares are valued at the price data's last prices, of {when}.")
    cash = read.cash
    if riskless and (cash is not None or riskless in dollars):
        dollars[riskless] = dollars.get(riskless, 0.0) + (cash or 0.0)
        cash = 0.0
    held = np.array([dollars.get(name, 0.0) for name in assets])
    warnings += _weights_warning(held, cash, config.blueprint.reader.capital)
    return CurrentHoldings(held, cash, prices, notes, warnings, cash_asset)


def _weights_warning(held: Array, cash: float | None, capital: float | None) -> list[str]:
    total = float(np.abs(held).sum()) + abs(cash or 0.0)
    if not looks_like_weights(total, capital):
        return []
    return [
        f"The holdings come to ${total:,.2f}. If they are weights, multiply them by the account's "
        "value, as trades need dollars or shares."
    ]


def _from_frame(frame: pd.DataFrame, read_file: Callable[[Path], Holdings]) -> Holdings:
    """A table with a row for each position, read as the same table would be from a file."""
    if frame.columns.nlevels > 1:
        remedy = "Pass a frame with a row for each asset, and columns such as `asset` and `shares`."
        raise InputError("the table has several levels of columns", key="holdings", remedy=remedy)
    is_labelled = not pd.api.types.is_integer_dtype(frame.index) or frame.index.name is not None
    if is_labelled and frame.index.names == [None]:
        frame = frame.rename_axis("asset")
    with tempfile.TemporaryDirectory(prefix="mpo-") as folder:
        path = Path(folder) / "the table"
        write_csv(frame, path, index=is_labelled)
        try:
            return read_file(path)
        except InputError as error:
            row = (error.line or 0) - 2  # lines count from 1, and the first is the header
            place = f"holdings.iloc[{row}]" if row >= 0 else "holdings"
            remedy = re.sub(r"--unit (\w+)", r'unit="\1"', error.remedy or "")
            raise InputError(error.cause, key=place, remedy=remedy) from None


def _from_mapping(
    given: pd.Series | Mapping[str, float], unit: str | None, names: Names
) -> Holdings:
    """Amounts by name, matched as the names in a file are."""
    amounts: dict[str, float] = {}
    cash = None
    aside = []
    for key, value in given.items():
        name = str(key)
        try:
            amount = float(value)
        except (TypeError, ValueError):
            amount = np.nan
        if not np.isfinite(amount):
            cause = f"the holding of {name} is not a number"
            raise InputError(cause, key="holdings", remedy="Give one.")
        if names.is_ignored([name]):
            aside.append(name)
        elif asset := names.asset(name):
            amounts[asset] = amounts.get(asset, 0.0) + amount
        elif is_cash(names.renamed(name) or name):
            cash = (cash or 0.0) + amount
        elif names.fits_ignored_pattern([name]):
            aside.append(name)
        else:
            cause = f"'{name}' is not an asset of the config"
            raise InputError(cause, key="holdings", remedy=names.remedy(name))
    notes = [f"Set aside, outside the plan: {', '.join(aside)}."] if aside else []
    if unit == "shares":
        return Holdings(None, amounts, {}, cash, notes, [])
    return Holdings(amounts, None, {}, cash, notes, [])


def _valued(
    shares: Mapping[str, float], prices: Mapping[str, float], file: Path | None
) -> dict[str, float]:
    """Shares as dollars."""
    for name in shares:
        if name not in prices:
            raise InputError(
                f"{name} is in shares, and its price is not known",
                file=file,
                remedy="Add a price column, or give dollars.",
            )
    return {name: count * prices[name] for name, count in shares.items()}


def _far_apart(own: Mapping[str, float], last: Mapping[str, float]) -> list[str]:
    """A warning of prices in the holdings file that are not like those of the price data."""
    apart = [
        f"{name} ({price:,.6g} against {last[name]:,.6g})"
        for name, price in own.items()
        if name in last and not last[name] / FAR_APART <= price <= last[name] * FAR_APART
    ]
    if not apart:
        return []
    listed = ", ".join(apart[:10]) + (", ..." if apart[10:] else "")
    return [
        f"The holdings file's prices, which are used, are far from the price data's last for "
        f"{listed}. Check that both are today's, of one security and in one currency."
    ]


def _last_prices(config: Config) -> tuple[dict[str, float], dict[str, str]]:
    """Each asset's last price, and its date."""
    history = config.blueprint.returns and config.blueprint.returns.history
    if not history or history.table.kind != "prices":
        return {}, {}
    frame = history.table.frame[list(history.assets)].dropna(axis=1, how="all")
    dates = {str(name): f"{column.last_valid_index():%Y-%m-%d}" for name, column in frame.items()}
    return frame.ffill().iloc[-1].to_dict(), dates


def _stale(dates: Mapping[str, str]) -> list[str]:
    """A warning of assets whose prices stop well before the others'."""
    latest = max(dates.values(), default="")
    old = [
        f"{name} ({date})"
        for name, date in dates.items()
        if (pd.Timestamp(latest) - pd.Timestamp(date)).days > STALE_DAYS
    ]
    if not old:
        return []
    listed = ", ".join(old[:10]) + (", ..." if old[10:] else "")
    return [f"The prices run to {latest}, but stop earlier for {listed}. Update the files."]


def _planned_earlier(config: Config, dates: Mapping[str, str]) -> list[str]:
    """A warning that `returns.end` holds the plan back, while shares have the latest prices."""
    history = config.blueprint.returns and config.blueprint.returns.history
    latest = max(dates.values(), default="")
    if not history or not latest or (pd.Timestamp(latest) - history.today).days <= STALE_DAYS:
        return []
    return [
        f"The plan uses nothing after `returns.end`, {history.today:%Y-%m-%d}, but the last prices "
        f"are those of {latest}. For today's forecasts and signals, remove that key."
    ]
