"""Back-tests of MPC: against cvxportfolio's multi-period policy, and at scale.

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
from benchmarks import markets
from benchmarks.harness import Row, command, duration, rms, size, times

CAPITAL = 1e6
SETTINGS = {
    "capital": CAPITAL,
    "horizon": 12,
    "spread": 0.001,
    "impact": 0.05,
    "aversion": 2.5,
    "cash_rate": 0.001,
    "start": "1995-01-01",
    "end": None,
}
CHECKED_UNTIL = "1997-01-01"  # accuracy is measured on the back-test's first two years
TIGHT_CLARABEL = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}


def peer(folder: Path, settings: dict) -> dict:
    """Run peer_backtest.py on a folder. The result has `seconds`, `wealth` and `weights`."""
    if "MPO_PEER_PYTHON" not in os.environ:
        raise SystemExit("Set MPO_PEER_PYTHON to a Python with cvxportfolio, or use `make bench`.")
    (folder / "settings.json").write_text(json.dumps(settings))
    line = [os.environ["MPO_PEER_PYTHON"], Path(__file__).with_name("peer_backtest.py"), folder]
    printed = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
    weights = pd.read_csv(folder / "weights.csv", index_col=0).dropna().to_numpy()
    return json.loads(printed.splitlines()[-1]) | {"weights": weights}


def shares_of_wealth(result: mpo.Result, policy: str, column: str) -> pd.DataFrame:
    """A back-test's `trade` or `post_trade` over the wealth before it, with a row a trade."""
    wealth = result.table(f"backtest/{policy}").set_index("date")["wealth"]
    positions = result.table(f"backtest_positions/{policy}")
    return positions.pivot(index="date", columns="asset")[column].div(wealth, axis=0)[:-1]


def _long_only(prices: str, end: str | None, **options: float) -> dict:
    backtest = {"start": SETTINGS["start"], "cash_rate": SETTINGS["cash_rate"]}
    return {
        "horizon": SETTINGS["horizon"],
        "capital": CAPITAL,
        "terminal": "hold",
        "returns": {"prices": prices},
        "costs": {
            "spread": {"rate": SETTINGS["spread"]},
            "impact": {"coefficient": SETTINGS["impact"] / CAPITAL},
            "risk": {"aversion": f"{SETTINGS['aversion']} / capital"},
        },
        "constraints": {"long_only": True, "total_value": {"max": "100% of capital"}},
        "policies": {"mpc": options},
        "backtest": backtest | ({"end": end} if end else {}),
    }


def _error(weights: np.ndarray, tight: np.ndarray) -> float:
    dates = min(len(weights), len(tight))
    return rms(weights[:dates] - tight[:dates])


def against_peer() -> Iterator[Row]:
    """Each side's error is that of its weights, against its own policy solved tightly."""
    end = None if size(1, 0) else CHECKED_UNTIL
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        prices = markets.monthly_stocks(folder)
        tight = mpo.backtest(_long_only(prices, CHECKED_UNTIL, tolerance=1e-10), out=folder / "a")
        seconds = np.inf
        for attempt in range(size(3, 1)):
            began = time.perf_counter()
            result = mpo.backtest(_long_only(prices, end), out=folder / f"run{attempt}")
            seconds = min(seconds, time.perf_counter() - began)
        settings = SETTINGS | {"policy": "long_only", "end": end}
        theirs = peer(folder, settings)
        their_tight = peer(folder, settings | {"end": CHECKED_UNTIL, "solver": TIGHT_CLARABEL})
    weights = [shares_of_wealth(each, "mpc", "post_trade").to_numpy() for each in (result, tight)]
    their_error = _error(theirs["weights"], their_tight["weights"])
    yield Row(
        f"Back-test of MPC: 20 assets, {len(weights[0])} months, horizon 12",
        f"{duration(seconds)} (error {_error(*weights):.0e})",
        f"cvxportfolio {duration(theirs['seconds'])} (error {their_error:.0e})",
        times(theirs["seconds"] / seconds),
    )


def large() -> Iterator[Row]:
    assets = size(500, 40)
    days = size(252, 10)
    window = 500
    random = np.random.default_rng(1)
    returns = markets.daily_surprises(random, window + days, *markets.daily_risk(assets, 15))
    with tempfile.TemporaryDirectory() as scratch:
        prices = markets.write_prices(Path(scratch), 0.0004 + returns, "B")
        config = {
            "horizon": 5,
            "capital": 1e8,
            "terminal": "hold",
            "returns": {"prices": prices, "covariance": "factor", "factors": 15, "window": window},
            "costs": {
                "spread": {"rate": "5 bp"},
                "impact": {"power": 1.5, "coefficient": 0.02, "volume": 5e7},
                "risk": {"aversion": "5 / capital"},
            },
            "constraints": {"long_only": True, "total_value": {"max": "100% of capital"}},
            "backtest": {"min_history": window},
        }
        finished = command("backtest", config, "--policy", "mpc", "--json")
    entry = finished.json["policies"]["mpc"]
    yield Row(
        f"`mpo backtest` of MPC: {assets} assets, 15 factors, {entry['periods']} days, horizon 5, "
        "3/2-power impact",
        f"{duration(finished.seconds)}, {finished.memory:.2f} GB",
        result=f"{entry['unconverged']} dates unconverged",
    )


PARTS = {"peer": against_peer, "large": large}
