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
from mpo.data.holdings import is_cash, read_holdings
from mpo.errors import InfeasibleError, InputError, SolverError, suggest
from mpo.experiment.session import Place, load, working_on
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.term import Cost
from mpo.policies.bands import no_trade_bands
from mpo.policies.base import Policy
from mpo.simulation.backtest import breaches
from mpo.solvers.kernels.jit import clock
from mpo.spec.config import Config, Overrides, Source

MISMATCH = 0.1  # the share of `capital` by which an account may differ from it without a warning
STALE_DAYS = 10  # longer than a market's holidays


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
    files: list[Path]  # the data that the config names

    def json(self) -> dict[str, Any]:
        rows = self.trades.replace([np.inf, -np.inf], np.nan).reset_index().astype(object)
        return {
            **{key: value for key, value in vars(self).items() if key != "files"},
            "trades": rows.where(rows.notna(), None).to_dict("records"),
            "cost": sum(self.costs.values()),
        }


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


def _funding(config: Config, held: float, cash: float | None, needed: float) -> list[str]:
    """Warnings that the plan is for an account of another size. `cash` is beside the holdings."""
    found, capital, worth = [], config.blueprint.reader.capital, held + (cash or 0.0)
    # With no cash line, an account that seems small may have the rest in cash.
    excess = worth - (capital or 0.0)
    if capital and worth > 0 and (excess if cash is None else abs(excess)) > MISMATCH * capital:
        found.append(
            f"The account is worth ${worth:,.0f}, and the config plans for a capital of "
            f"${capital:,.0f}. To plan for the account, pass --set capital={worth:.0f}."
        )
    if cash is not None and needed - max(cash, 0.0) >= 1:
        found.append(
            f"The trades and their cost need ${needed - cash:,.0f} more cash than the account has."
        )
    return found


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


def _trader(options: Policy, problem: Problem, period: int, held: Array) -> tuple[Policy, int]:
    """The policy, and its number for today's period.

    What is left of the problem is planned afresh, so that the value functions suit these holdings.
    A user's policy may read the period in any way, so it gets the whole problem.
    """
    if problem.is_last(period):
        return options.bind(Bounds(replace(problem, initial=held))), period
    if period and not type(options).__module__.startswith("mpo."):
        return options.bind(Bounds(problem)), period
    rest = replace(problem.from_period(period, held), elapsed=period)
    return options.shifted(period).bind(Bounds(rest)), 0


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
        held, cash, (prices, dates) = problem.initial, None, _last_prices(loaded)
        if holdings is not None:
            held, cash, prices, notes = _holdings(loaded, holdings, unit, decimal)
        entry = loaded.policies([policy] if policy else (), problem.objective.policies)[0]
        began = clock()
        trader, at = _trader(entry.build(loaded.blueprint.reader), problem, period, held)
        problem = trader.problem
        step = problem.step(at, held[None], trader.execute(at, held[None]))
        seconds = clock() - began
        if broken := breaches(trader, step):
            cause = f"no trade from these holdings meets {', '.join(broken)} at period {period}"
            raise diagnosis.conflict(problem, trader.scales, period - at) or InfeasibleError(
                cause, key="constraints", remedy="Loosen one."
            )
        if trader.tally["unconverged"] or trader.tally["infeasible_plans"]:
            raise diagnosis.conflict(problem, trader.scales, period - at) or SolverError(
                f"the policy '{entry.name}' did not converge from these holdings."
            )
        listed = {
            name: term
            for name, term in problem.listed.items()
            if isinstance(term, Cost) and term.applies(problem.is_last(at))
        }
        values = {name: float(term.value(step)[0]) for name, term in listed.items()}
        costs = {name: value for name, value in values.items() if listed[name].is_cash}
        needed = float(step.trades.sum()) + sum(costs.values())
        funding = [] if holdings is None else _funding(loaded, float(held.sum()), cash, needed)
        if problem.is_last(at):
            notes.append(f"Period {period} ends the horizon, so `terminal` decides its trades.")
        return TradeList(
            _table(trader, at, held, step.trades[0], prices),
            entry.name,
            period,
            costs,
            {name: value for name, value in values.items() if name not in costs},
            needed,
            seconds,
            loaded.notes
            + notes
            + ([str(label)] if (label := trader.details().get("heuristic")) else []),
            loaded.warnings + _stale(dates) + funding,
            [path for node in loaded.sources.copies()[1] for path in loaded.sources.paths(node)],
        )
