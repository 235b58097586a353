"""A closed account: what its steps cost, its certificate, and its accounting."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mpo
from benchmarks import markets
from benchmarks.backtest import CAPITAL, SETTINGS, peer, shares_of_wealth
from benchmarks.harness import Row, certified_gap, command, duration, size, times
from benchmarks.steps import simulated

STOCKS = 20
PATHS = {"adp": 4096, "mpc": 128}
IMPACT = {"impact": {"coefficient": SETTINGS["impact"] / CAPITAL}}


def _stocks(costs: dict, limits: dict) -> dict:
    """A long-only portfolio of seeded stocks over 36 months, which starts from equal weights."""
    random = np.random.default_rng(0)
    betas = random.uniform(0.6, 1.4, STOCKS)
    specific = random.uniform(0.04, 0.09, STOCKS)
    return {
        "horizon": 36,
        "period": "monthly",
        "capital": CAPITAL,
        "initial": CAPITAL / STOCKS,
        "terminal": "hold",
        "returns": {
            "mean": 0.002 + 0.005 * betas + random.normal(0, 0.003, STOCKS),
            "covariance": np.outer(betas, betas) * 0.045**2 + np.diag(specific**2),
        },
        "costs": {"spread": {"rate": "10 bp"}, "risk": {"aversion": "2.5 / capital"}} | costs,
        "constraints": {"long_only": True} | limits,
    }


def _as_account(config: dict) -> dict:
    return config | {"account": {"cash_rate": "3% a year"}}


def steps() -> Iterator[Row]:
    cases = {
        "long-only": _stocks({}, {}),
        "long-only, impact": _stocks(IMPACT, {}),
        "long-only, 10% cap": _stocks({}, {"weight": {"max": "10%"}}),
    }
    for policy, paths in PATHS.items():
        for label, config in cases.items():
            plain = closed = np.inf
            for _ in range(size(3, 1)):  # in turns, so that a slow spell meets both sides
                plain = min(plain, simulated(config, policy, size(paths, 8))[0])
                seconds, result = simulated(_as_account(config), policy, size(paths, 8))
                closed = min(closed, seconds)
            unconverged = result.summary["unconverged"][policy]
            yield Row(
                f"An account's {policy.upper()} step: {label}",
                duration(closed) + (f" ({unconverged} unconverged)" if unconverged else ""),
                f"without an account {duration(plain)}",
                f"{times(closed / plain)} as long",
            )


def certificate() -> Iterator[Row]:
    limits = {"weight": {"max": "10%"}, "tracking_error": {"max": "3% a year"}}
    config = _as_account(_stocks({}, limits)) | {"benchmark": "equal"}
    finished = command("run", config, "--paths", size(1000, 64), "--json")
    gaps = [f"{name} {certified_gap(finished.json, name)}" for name in finished.json["policies"]]
    yield Row(
        "`mpo run`: 20 stocks, 36 months, 10% cap, tracking error of 3% a year",
        duration(finished.seconds),
        result=f"gaps: {', '.join(gaps)}",
    )


def _history(prices: str, limits: dict, end: str) -> dict:
    return _stocks(IMPACT, limits) | {
        "horizon": 6,
        "returns": {"prices": prices},
        "account": {"cash_rate": SETTINGS["cash_rate"]},
        "backtest": {"start": SETTINGS["start"], "end": end},
    }


def replay() -> Iterator[Row]:
    """The peer is given only the trades, as shares of wealth, and does its own accounting."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        end = f"{1995 + size(30, 1)}-01-01"
        config = _history(markets.monthly_stocks(folder), {"weight": {"max": "10%"}}, end)
        result = mpo.backtest(config, ["adp", "mpc", "fixed_weights"], out=folder / "run")
        settings = SETTINGS | {"policy": "replay", "initial": CAPITAL / STOCKS}
        for policy in result.performance.index:
            trades = shares_of_wealth(result, policy, "trade")
            trades.to_csv(folder / "trades.csv")
            ledger = result.table(f"backtest/{policy}")
            theirs = peer(folder, settings | {"end": end})["wealth"]
            difference = np.abs(ledger["wealth"] - np.array(theirs))
            interest = SETTINGS["cash_rate"] * ledger["cash"][:-1].sum()
            yield Row(
                f"An account's `{policy}` trades, replayed: {len(trades)} months",
                f"${ledger['wealth'].iloc[-1]:,.2f}, with ${interest:,.0f} of interest",
                f"cvxportfolio ${theirs[-1]:,.2f}",
                f"differs by at most ${difference.max():.0e}",
            )


def unreachable() -> Iterator[Row]:
    """One stock's price jumps, and a limit on turnover then keeps it above its cap."""
    limits = {"weight": {"max": "10%"}, "turnover": {"max": "1% of capital"}}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        usual = _history(markets.monthly_stocks(folder), limits, f"{1995 + size(3, 1)}-01-01")
        prices = pd.read_csv(usual["returns"]["prices"], index_col="date")
        prices.loc["1995-02-01":, "S000"] *= 20
        prices.to_csv(folder / "jump.csv")
        stuck = usual | {"returns": {"prices": str(folder / "jump.csv")}}
        for policy in ("adp", "mpc"):
            what = f"A back-test date of {policy.upper()} whose limits cannot be met"
            try:
                runs = [
                    mpo.backtest(config, policy, out=folder / f"{policy}{number}")
                    for number, config in enumerate((stuck, stuck, usual))
                ]
            except mpo.MpoError as error:
                yield Row(what, "the back-test stops", result=str(error))
                continue
            _, slow, fast = (run.performance.loc[policy] for run in runs)  # the first loads kernels
            yield Row(
                what,
                duration(slow["seconds"] / slow["periods"]),
                f"without the jump {duration(fast['seconds'] / fast['periods'])}",
                f"{slow['infeasible_dates']} of {slow['periods']} dates reported, against "
                f"{fast['infeasible_dates']}",
            )


PARTS = {"steps": steps, "certificate": certificate, "replay": replay, "unreachable": unreachable}
