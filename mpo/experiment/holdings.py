"""What the user holds today, as dollars in each of a config's assets."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mpo.data.holdings import is_cash, read_holdings
from mpo.errors import InputError, suggest
from mpo.model.matrix import Array
from mpo.spec.config import Config

STALE_DAYS = 10  # longer than a market's holidays


@dataclass(frozen=True, eq=False)
class CurrentHoldings:
    """The account that today's trades start from."""

    dollars: Array  # in each asset, in the config's order
    cash: float | None  # beside the assets: None if not stated, and 0 if a riskless asset holds it
    prices: dict[str, float]  # of a share, where it is known
    notes: list[str]  # what was read, and what was left
    warnings: list[str]


def current_holdings(
    config: Config,
    given: str | os.PathLike[str] | pd.Series | Mapping[str, float] | None,
    *,
    unit: Literal["dollars", "shares"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
) -> CurrentHoldings:
    """Value a holdings file, or amounts by name. With neither, take the config's `initial`."""
    prices, dates = _last_prices(config)
    if given is None:
        return CurrentHoldings(config.problem.initial, None, prices, [], _stale(dates))
    return CurrentHoldings(*_holdings(config, given, unit, decimal), _stale(dates))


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


def _holdings(
    config: Config, given: Any, unit: Any, decimal: Any
) -> tuple[Array, float | None, dict[str, float], list[str]]:
    """Dollars in each asset, cash beside them, the prices that are known, and notes."""
    assets, (prices, dates) = config.problem.assets, _last_prices(config)
    file, cash, notes, own = None, None, [], {}
    if isinstance(given, Mapping | pd.Series):
        amounts, in_shares = (
            {str(name): float(value) for name, value in given.items()},
            unit == "shares",
        )
    else:
        file = Path(given)
        read = read_holdings(file, unit=unit, decimal=decimal, assets=assets)
        amounts, in_shares = read.dollars or read.shares or {}, read.dollars is None
        cash, notes, own = read.cash, list(read.notes), read.prices
    section = config.blueprint.returns
    riskless = assets[section.riskless[0]] if section and section.riskless else None
    if riskless and is_cash(riskless):
        own = {riskless: 1.0, **own}
    prices |= own
    for name, amount in amounts.items():
        if name not in assets or not np.isfinite(amount):
            cause = (
                f"'{name}' is not an asset of the config"
                if name not in assets
                else f"the holding of {name} is not a number"
            )
            raise InputError(
                cause,
                file=file,
                key="holdings",
                remedy=suggest(name, assets) if name not in assets else "Give one.",
            )
        if in_shares and name not in prices:
            raise InputError(
                f"{name} is in shares, and its price is not known",
                file=file,
                remedy="Add a price column, or give dollars.",
            )
    if in_shares and (used := sorted({dates[name] for name in amounts if name not in own})):
        when = f"{used[0]} to {used[-1]}" if used[1:] else used[0]
        notes.append(f"Shares are valued at the price data's last prices, of {when}.")
    dollars = {
        name: amount * (prices[name] if in_shares else 1.0) for name, amount in amounts.items()
    }
    if riskless and (cash is not None or riskless in dollars):
        dollars[riskless], cash = dollars.get(riskless, 0.0) + (cash or 0.0), 0.0
    return np.array([dollars.get(name, 0.0) for name in assets]), cash, prices, notes
