"""trade: today's trade list."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mpo.bounds import diagnosis
from mpo.bounds.base import Bounds
from mpo.data.holdings import read_holdings
from mpo.errors import InfeasibleError, InputError, SolverError, suggest
from mpo.experiment.session import Place, load, working_on
from mpo.model.matrix import Array
from mpo.model.term import Cost
from mpo.policies.bands import no_trade_bands
from mpo.policies.base import Policy
from mpo.simulation.backtest import breaches
from mpo.solvers.kernels.jit import clock
from mpo.spec.config import Config, Overrides, Source


@dataclass(frozen=True, eq=False)
class TradeList:
    trades: pd.DataFrame  # a row an asset, in dollars
    policy: str
    period: int
    costs: dict[str, float]  # paid in cash this period
    charges: dict[str, float]  # such as risk, which are not
    cash_needed: float  # purchases less sales, plus the costs
    seconds: float
    notes: list[str]
    warnings: list[str]

    def json(self) -> dict[str, Any]:
        rows = self.trades.replace([np.inf, -np.inf], np.nan).reset_index().astype(object)
        return {
            **vars(self),
            "trades": rows.where(rows.notna(), None).to_dict("records"),
            "cost": sum(self.costs.values()),
        }


def _last_prices(config: Config) -> tuple[dict[str, float], str]:
    history = config.blueprint.returns and config.blueprint.returns.history
    if not history or history.table.kind != "prices":
        return {}, ""
    frame = history.table.frame
    return frame.ffill().iloc[-1].dropna().to_dict(), f"{frame.index[-1]:%Y-%m-%d}"


def _holdings(
    config: Config, given: Any, unit: Any, decimal: Any
) -> tuple[Array, dict[str, float], list[str]]:
    """Dollars in each asset, the prices that are known, and notes."""
    assets, (prices, date) = config.problem.assets, _last_prices(config)
    file, notes, own = None, [], {}
    if isinstance(given, Mapping | pd.Series):
        amounts, in_shares = (
            {str(name): float(value) for name, value in given.items()},
            unit == "shares",
        )
    else:
        file = Path(given)
        read = read_holdings(file, unit=unit, decimal=decimal, assets=assets)
        amounts, in_shares = read.dollars or read.shares or {}, read.dollars is None
        notes, own = list(read.notes), read.prices
        section = config.blueprint.returns
        if read.cash and section and section.riskless:
            name = assets[section.riskless[0]]
            amounts, own = {name: read.cash, **amounts}, {name: 1.0, **own}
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
    if in_shares and set(amounts) - set(own):
        notes.append(f"Shares are valued at the price data's last prices, of {date}.")
    dollars = {
        name: amount * (prices[name] if in_shares else 1.0) for name, amount in amounts.items()
    }
    return np.array([dollars.get(name, 0.0) for name in assets]), prices, notes


def _table(
    policy: Policy, period: int, holdings: Array, trades: Array, prices: Mapping[str, float]
) -> pd.DataFrame:
    problem = policy.problem
    if problem.inputs != problem.assets:
        return pd.DataFrame({"trade": trades}, index=pd.Index(problem.inputs, name="input"))
    table = pd.DataFrame(
        {"holding": holdings, "trade": trades, "post_trade": holdings + trades},
        index=pd.Index(problem.assets, name="asset"),
    )
    if prices:
        table["price"] = pd.Series(prices, dtype=float)
        table["shares"] = table["trade"] / table["price"]
    if problem.is_last(period):
        return table
    if bands := no_trade_bands(policy, period, holdings):
        table["band_lower"], table["band_upper"] = bands
    return table


def trade(
    config: Source,
    holdings: Place | pd.Series | Mapping[str, float] | None = None,
    *,
    period: int = 0,
    policy: str | None = None,
    unit: Literal["dollars", "shares"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    overrides: Overrides = (),
) -> TradeList:
    """The trades to make from these holdings, by default the config's `initial`."""
    loaded, _ = load(config, None, overrides)
    with working_on(loaded):
        problem = loaded.problem
        if period < 0 or (period > problem.horizon and not problem.infinite):
            raise InputError(
                f"there is no period {period}",
                key="--period",
                remedy=f"Give 0 to {problem.horizon}.",
            )
        notes: list[str] = []
        held, prices = problem.initial, _last_prices(loaded)[0]
        if holdings is not None:
            held, prices, notes = _holdings(loaded, holdings, unit, decimal)
        entry = loaded.policies([policy] if policy else (), problem.objective.policies)[0]
        began = clock()
        # What is left of the problem is planned afresh, so the value functions suit these holdings.
        problem = (
            replace(problem.from_period(period, held), elapsed=period)
            if period < problem.horizon or problem.infinite
            else replace(problem, initial=held)
        )
        at = period if problem.horizon == loaded.problem.horizon and not problem.infinite else 0
        trader = entry.build(loaded.blueprint.reader).shifted(period - at).bind(Bounds(problem))
        step = problem.step(at, held[None], trader.execute(at, held[None]))
        seconds = clock() - began
        if broken := breaches(trader, step):
            cause = f"no trade from these holdings meets {', '.join(broken)} at period {period}"
            raise diagnosis.conflict(problem, trader.scales, period) or InfeasibleError(
                cause, key="constraints", remedy="Loosen one."
            )
        if trader.tally["unconverged"]:
            raise diagnosis.conflict(problem, trader.scales, period) or SolverError(
                f"the policy '{entry.name}' did not converge from these holdings."
            )
        listed = {
            name: term
            for name, term in problem.listed.items()
            if isinstance(term, Cost) and term.applies(problem.is_last(at))
        }
        values = {name: float(term.value(step)[0]) for name, term in listed.items()}
        costs = {name: value for name, value in values.items() if listed[name].is_cash}
        return TradeList(
            _table(trader, at, held, step.trades[0], prices),
            entry.name,
            period,
            costs,
            {name: value for name, value in values.items() if name not in costs},
            float(step.trades.sum()) + sum(costs.values()),
            seconds,
            loaded.notes
            + notes
            + ([str(label)] if (label := trader.details().get("heuristic")) else []),
            loaded.warnings,
        )
