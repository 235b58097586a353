"""Today's orders for 500 assets: the time that the rules add to the convex trade."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mpo
from benchmarks.harness import Row, duration, size

CAPITAL = 1e7
FACTORS = 10


def _account(assets: int, folder: Path) -> tuple[dict, Path]:
    """A config with a dense covariance, and a holdings file with prices."""
    random = np.random.default_rng(0)
    names = [f"S{index}" for index in range(assets)]
    loadings = random.normal(0, 0.01, (assets, FACTORS))
    loadings[:, 0] += 0.04
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.04, 0.1, assets) ** 2)
    prices = random.uniform(10, 500, assets).round(2)
    shares = np.floor(0.98 * CAPITAL * random.dirichlet(np.ones(assets)) / prices)
    holdings = pd.DataFrame({"symbol": names, "shares": shares, "price": prices})
    holdings.loc[assets] = "Cash", round(CAPITAL - shares @ prices, 2), 1.0
    holdings.to_csv(folder / "holdings.csv", index=False)
    config = {
        "horizon": 6,
        "capital": CAPITAL,
        "assets": names,
        "account": True,
        "returns": {"mean": random.normal(0.008, 0.001, assets), "covariance": covariance},
        "costs": {
            "spread": {"rate": "10 bp"},
            "impact": {"coefficient": "0.05 / capital"},
            "risk": {"aversion": "2 / capital"},
        },
        "constraints": {"long_only": True, "weight": {"max": max(0.05, 10 / assets)}},
    }
    return config, folder / "holdings.csv"


def _timed(config: dict, holdings: Path, policy: str) -> tuple[float, mpo.TradeList]:
    """The quicker of two calls, as the first may load kernels."""
    seconds = np.inf
    for _ in range(2):
        began = time.perf_counter()
        result = mpo.trade(config, holdings, policy=policy)
        seconds = min(seconds, time.perf_counter() - began)
    return seconds, result


def rows() -> Iterator[Row]:
    assets = size(500, 20)
    rules = {"lot": 1, "min_trade": "$500", "min_position": "0.2%", "max_names": assets // 10 + 2}
    with tempfile.TemporaryDirectory() as folder:
        config, holdings = _account(assets, Path(folder))
        for policy in ("adp", "mpc"):
            convex, _ = _timed(config, holdings, policy)
            seconds, result = _timed(config | {"orders": rules}, holdings, policy)
            yield Row(
                f"Orders of {policy} for {assets} assets, under all four rules",
                duration(seconds),
                f"the convex trade {duration(convex)}",
                f"{seconds - convex:+.1f} s; the rules cost ${result.rounding_loss:,.0f}",
            )
