"""backtest."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mpo.experiment.comparing import conclude, discard_stale
from mpo.experiment.results import Result
from mpo.experiment.session import Place, Session, load, session
from mpo.experiment.session import progress as bar
from mpo.experiment.verbs import names
from mpo.simulation.backtest import Walk, walk
from mpo.simulation.exposures import exposure_rows
from mpo.simulation.performance import funded, growth, performance, relative_performance
from mpo.simulation.promise import promise_summary
from mpo.solvers.kernels.notice import clock
from mpo.spec.config import Overrides, Source
from mpo.spec.market import HistoricalMarket

NEGLIGIBLE = 1e-6  # of the capital: a holding that is only a solver's rounding
SHOWN = 10


def _summary(market: HistoricalMarket, result: Walk) -> dict[str, Any]:
    years = (len(result.dates) - 1) / market.per_year
    wealth = growth(result.wealth, result.deposit)
    index = market.benchmark[1][: len(wealth)]
    leverage = result.share_of_wealth(result.holdings)[:-1]
    details = result.policy.describe().details if result.policy else {}
    return {
        "start": f"{result.dates[0]:%Y-%m-%d}",
        "end": f"{result.dates[-1]:%Y-%m-%d}",
        "periods": len(result.dates) - 1,
        "capital": market.capital,
        **performance(wealth, market.cash_rate, market.per_year),
        "final_wealth": float(result.wealth[-1]),
        "deposits": float(result.deposit.sum()),
        "heuristic": details.get("heuristic"),
        **relative_performance(wealth, index, market.per_year),
        "promised": promise_summary(result.promised, wealth, index, market.per_year),
        "turnover": float(result.share_of_wealth(result.trades)[:-1].sum() / years),
        "leverage": float(leverage.mean()),
        "max_leverage": float(leverage.max()),
        "borrowed": max(-float(result.cash.min()), 0.0),
        "costs": float(result.costs.sum()),
        "infeasible_dates": result.counts["infeasible"],
        "unconverged": result.counts["unconverged"],
        "projected": result.counts["projected"],
        "rules_waived": result.counts["rules_waived"],
        "ruined": result.ruined,
        "suspensions": _held_suspensions(market, result),
    }


def _held_suspensions(market: HistoricalMarket, result: Walk) -> list[dict[str, Any]]:
    """The suspensions and delistings that caught a holding, with its value at the last price."""
    caught = []
    dates = result.dates
    for suspension in market.suspensions():
        row = int(np.searchsorted(dates, suspension.start))
        if row == len(dates):
            continue
        value = float(result.holdings[row, market.assets.index(suspension.asset)])
        if abs(value) > NEGLIGIBLE * market.capital:
            resumed = suspension.resumed
            caught.append(
                {
                    "asset": suspension.asset,
                    "start": f"{suspension.start:%Y-%m-%d}",
                    "resumed": None if resumed is None else f"{resumed:%Y-%m-%d}",
                    "value": value,
                }
            )
    return caught


def _suspension_warnings(market: HistoricalMarket) -> list[str]:
    found = []
    for suspension in market.suspensions():
        if suspension.start <= market.dates[0] and not market.holds_initially(suspension.asset):
            continue
        opening = f"{suspension.asset} has no price from {suspension.start:%Y-%m-%d}"
        if suspension.resumed is None:
            found.append(
                f"{opening} on, and may be delisted. The back-test cannot sell it, and values any "
                "holding at its last price. If holders got another amount, add that as a price."
            )
        else:
            found.append(
                f"{opening} until {suspension.resumed:%Y-%m-%d}. The back-test keeps any holding "
                "until then, and earns the whole change in price."
            )
    if len(found) > SHOWN:
        return [*found[:SHOWN], f"There are {len(found) - SHOWN:,} more such gaps in the prices."]
    return found


def _record(work: Session, market: HistoricalMarket, name: str, fingerprint: str) -> None:
    began = clock()
    with bar(name, len(market.dates) - 1, work.show) as advance:
        result = walk(market, name, advance)
    entry = {**_summary(market, result), "seconds": clock() - began, "fingerprint": fingerprint}
    dates = np.asarray(result.dates, dtype="datetime64[ns]")
    benchmark = funded(market.benchmark[1][: len(dates)], result.deposit)
    if not result.ruined:
        work.manifest["benchmark"]["final_wealth"] = float(benchmark[-1])
    tables = {
        f"backtest/{name}": {
            "date": dates,
            "wealth": result.wealth,
            "cash": result.cash,
            "deposit": result.deposit,
            "costs": result.costs,
            "turnover": result.share_of_wealth(result.trades),
            "leverage": result.share_of_wealth(result.holdings),
            "benchmark": benchmark,
            **result.promised,
        },
        f"backtest_positions/{name}": {
            "date": np.repeat(dates, len(market.assets)),
            "asset": list(market.assets) * len(dates),
            "trade": result.trades.ravel(),
            "post_trade": result.holdings.ravel(),
        },
    }
    if rows := exposure_rows(dates, result.exposures, market.blueprint.reader.factor_names):
        columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        tables[f"backtest_exposures/{name}"] = columns
    work.record("backtests", name, entry, tables)


def backtest(
    config: Source,
    policies: str | Sequence[str] | None = None,
    *,
    out: Place | None = None,
    overrides: Overrides = (),
    progress: bool = False,
) -> Result:
    """Trade through the config's price history, knowing at each date only what came before it.

    The dates, the lag and the rebalancing are set in the config's `backtest` section.

    Args:
        config, policies, out, overrides, progress: As for `run`.

    Returns:
        The saved run, as a `Result`. See its `performance`, `weights` and `table("backtest/NAME")`.
    """
    loaded, folder = load(config, out, overrides)
    with session(loaded, folder, show=progress) as work:
        market, manifest = HistoricalMarket(loaded), work.manifest
        label, wealth = market.benchmark
        work.describe_setting()
        entries = loaded.policies(
            names(policies), loaded.blueprint.objective(loaded.blueprint.reader).policies
        )
        fingerprints = {entry.name: loaded.fingerprint(entry) for entry in entries}
        commit = partial(conclude, work) if discard_stale(work) else work.writer.commit
        manifest["backtest_settings"] = loaded.digest(loaded.section("backtest"))
        if not manifest["backtests"]:
            manifest["benchmark"] = {
                "name": label,
                **performance(wealth, market.cash_rate, market.per_year),
            }
        estimates, warnings = market.signal_findings()
        if estimates and not (manifest["bounds"] or manifest["policies"]):
            manifest["problem"]["signals"] = estimates
        warnings += _suspension_warnings(market) + market.warnings()
        if manifest["bounds"] or manifest["policies"]:
            warnings += manifest.get("warnings", [])
        manifest["warnings"] = list(dict.fromkeys(warnings))
        for name, fingerprint in fingerprints.items():
            if name not in manifest["backtests"]:
                _record(work, market, name, fingerprint)
            run = commit()
        return Result(run)
