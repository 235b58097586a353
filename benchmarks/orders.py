"""Today's orders for 500 assets: the time that the rules add to the convex trade."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import mpo
from benchmarks.harness import Row, duration, size
from mpo.policies.ordering import Ordering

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


def _timed(config: dict, holdings: Path, policy: str) -> tuple[float, float, mpo.TradeList]:
    """The seconds of a call, and of its part from the convex trade on.

    That part is too small to find as the difference of two calls, whose times vary by as much.
    """
    convex_at = []
    best = Ordering.best

    def noted(*arguments: object) -> object:
        convex_at.append(time.perf_counter())
        return best(*arguments)

    with mock.patch.object(Ordering, "best", noted):
        began = time.perf_counter()
        result = mpo.trade(config, holdings, policy=policy)
        ended = time.perf_counter()
    return ended - began, ended - convex_at[0], result


def rows() -> Iterator[Row]:
    assets = size(500, 20)
    rules = {"lot": 1, "min_trade": "$500", "min_position": "0.2%", "max_names": assets // 10 + 2}
    with tempfile.TemporaryDirectory() as folder:
        config, holdings = _account(assets, Path(folder))
        for policy in ("adp", "mpc"):
            calls = [
                _timed(config | {"orders": rules}, holdings, policy) for _ in range(size(3, 1))
            ]
            seconds, added, result = min(calls, key=lambda call: call[0])
            yield Row(
                f"Orders of `{policy}` for {assets} assets, under all four rules",
                duration(seconds),
                f"up to the convex trade {duration(seconds - added)}",
                f"{duration(added)} more; the rules cost ${result.rounding_loss:,.0f}",
            )
