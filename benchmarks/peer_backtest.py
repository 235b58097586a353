"""Runs in an environment of its own, which holds cvxportfolio. `benchmarks.backtest` calls it."""

import json
import sys
import time
from pathlib import Path

import cvxportfolio as cvx
import pandas as pd

folder = Path(sys.argv[1])
given = json.loads((folder / "settings.json").read_text())
returns, trades = (
    pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True)
    for name in ("returns", "trades")
)
volumes = returns * 0 + given["capital"]
data = cvx.UserProvidedMarketData(
    returns=returns.assign(cash=given["cash_rate"]),
    volumes=volumes,
    cash_key="cash",
    min_history=pd.Timedelta(0),
)


def trading_cost():
    one = pd.Series(1.0, returns.columns)
    rates = {"a": given["spread"] * one, "b": given["impact"] * one}
    return cvx.TransactionCost(**rates, sigma=one, exponent=2.0)


def wealth(policy):
    simulator = cvx.MarketSimulator(market_data=data, costs=[trading_cost()])
    start = trades.index[0]
    return simulator.backtest(policy, start_time=start, initial_value=given["capital"]).v


objective = cvx.ReturnsForecast() - given["aversion"] * cvx.FullCovariance() - trading_cost()
limits = [cvx.LongOnly(), cvx.LeverageLimit(1)]
times = []
for _ in range(3):
    began = time.perf_counter()
    wealth(cvx.MultiPeriodOptimization(objective, limits, planning_horizon=given["horizon"]))
    times.append(time.perf_counter() - began)
replayed = wealth(cvx.FixedTrades(trades.assign(cash=-trades.sum(axis=1))))
print(json.dumps({"seconds": min(times), "wealth": replayed.tolist()}))
