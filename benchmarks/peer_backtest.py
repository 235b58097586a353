"""One back-test in cvxportfolio, run by an interpreter that has it. `backtest.peer` calls this.

It reads a folder's settings.json and CSV files, prints the seconds and the wealth at each date,
and writes the post-trade weights to weights.csv.
"""

import json
import sys
import time
from pathlib import Path

import cvxportfolio as cvx
import pandas as pd

folder = Path(sys.argv[1])
given = json.loads((folder / "settings.json").read_text())


def table(name, levels=1):
    return pd.read_csv(folder / f"{name}.csv", index_col=list(range(levels)), parse_dates=[0])


returns = table("returns")


def trading_cost():
    """spread |u| + impact u² / capital, as the volume is the capital and the volatility 1."""
    one = pd.Series(1.0, returns.columns)
    if not given["impact"]:
        return cvx.TransactionCost(a=given["spread"] * one)
    rates = {"a": given["spread"] * one, "b": given["impact"] * one}
    return cvx.TransactionCost(**rates, sigma=one, exponent=2.0)


def planned(forecast, risk, limits):
    objective = forecast - given["aversion"] * risk - trading_cost()
    return cvx.MultiPeriodOptimization(
        objective, limits, planning_horizon=given["horizon"], **given.get("solver", {})
    )


def long_only():
    limits = [cvx.LongOnly(), cvx.LeverageLimit(1)]
    return planned(cvx.ReturnsForecast(), cvx.FullCovariance(), limits)


def decay():
    forecast = cvx.ReturnsForecast(table("alphas"), decay=given["decay"])
    return planned(forecast, cvx.FullCovariance(table("covariances", levels=2)), [])


def replay():
    trades = table("trades")
    return cvx.FixedTrades(trades.assign(cash=-trades.sum(axis=1)))


policy = {"long_only": long_only, "decay": decay, "replay": replay}[given["policy"]]()
data = cvx.UserProvidedMarketData(
    returns=returns.assign(cash=given["cash_rate"]),
    volumes=returns * 0 + given["capital"],
    cash_key="cash",
    min_history=pd.Timedelta(0),
)
holdings = pd.Series(given.get("initial", 0.0), returns.columns)
holdings["cash"] = given["capital"] - holdings.sum()
began = time.perf_counter()
simulator = cvx.MarketSimulator(market_data=data, costs=[trading_cost()])
result = simulator.backtest(policy, start_time=given["start"], end_time=given["end"], h=holdings)
seconds = time.perf_counter() - began
result.w_plus[returns.columns].to_csv(folder / "weights.csv")
print(json.dumps({"seconds": seconds, "wealth": result.v.tolist()}))
