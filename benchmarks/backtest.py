"""A 20-asset, 30-year monthly back-test of MPC, against cvxportfolio's multi-period policy.

MPO_PEER_PYTHON names an interpreter that has cvxportfolio. `make bench` makes one.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mpo
from benchmarks.harness import Row, ratio, within

SETTINGS = {"capital": 1e6, "horizon": 12, "spread": 0.001, "impact": 0.05, "aversion": 2.5}
SETTINGS |= {"cash_rate": 0.001}


def _config(folder: Path) -> dict:
    random, months = np.random.default_rng(0), 420
    returns = 0.008 + 0.04 * random.standard_normal((months, 1)) * random.uniform(0.5, 1.5, 20)
    returns += 0.06 * random.standard_normal((months, 20))
    dates = pd.date_range("1990-01-01", periods=months + 1, freq="MS", name="date")
    prices = 100 * np.vstack([np.ones(20), np.cumprod(1 + returns, axis=0)])
    names = [f"S{k}" for k in range(20)]
    pd.DataFrame(prices, dates, names).to_csv(folder / "prices.csv")
    pd.DataFrame(returns, dates[:-1], names).to_csv(folder / "returns.csv")
    capital = SETTINGS["capital"]
    return {
        "horizon": SETTINGS["horizon"],
        "capital": capital,
        "terminal": "hold",
        "returns": {"prices": str(folder / "prices.csv")},
        "costs": {
            "spread": {"rate": SETTINGS["spread"]},
            "impact": {"coefficient": SETTINGS["impact"] / capital},
            "risk": {"aversion": f"{SETTINGS['aversion']} / capital"},
        },
        "constraints": {"long_only": True, "total_value": {"max": "100% of capital"}},
        "backtest": {"start": "1995-01-01", "cash_rate": SETTINGS["cash_rate"]},
    }


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, times = Path(scratch), []
        config = _config(folder)
        for attempt in range(3):
            began = time.perf_counter()
            result = mpo.backtest(config, "mpc", out=folder / f"run{attempt}")
            times.append(time.perf_counter() - began)
        yield within("Back-test of MPC: 20 assets, 360 months, horizon 12", min(times), 10)
        if "MPO_PEER_PYTHON" not in os.environ:
            return
        wealth = result.table("backtest/mpc").set_index("date")["wealth"]
        trades = result.table("backtest_positions/mpc").pivot(index="date", columns="asset")[
            "trade"
        ]
        names = result.run.manifest["problem"]["assets"]
        trades[names].div(wealth, axis=0)[:-1].to_csv(folder / "trades.csv")
        (folder / "settings.json").write_text(json.dumps(SETTINGS))
        command = [
            os.environ["MPO_PEER_PYTHON"],
            Path(__file__).with_name("peer_backtest.py"),
            folder,
        ]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    peer = json.loads(printed.splitlines()[-1])
    yield ratio("The same back-test", min(times), "cvxportfolio", peer["seconds"], 20)
    theirs = np.array(peer["wealth"])
    error = np.abs(theirs / wealth.to_numpy()[: len(theirs)] - 1).max()
    what = "Largest relative difference in wealth, on the same trades"
    yield Row(what, "", "cvxportfolio's simulator", f"{error:.0e}", "1e-09", error <= 1e-9)
