"""A back-test's saved tables as returns and weights."""

from __future__ import annotations

import pandas as pd

from mpo.store.run import Run


def ledger(run: Run, policy: str) -> pd.DataFrame:
    """The back-test's table, by date."""
    return run.table(f"backtest/{policy}").set_index("date")


def returns(table: pd.DataFrame, column: str = "wealth") -> pd.Series:
    """The return from each date to the next, at the later date. A deposit is no return."""
    invested = (table[column] + table["deposit"]).shift()
    return (table[column] / invested.where(invested > 0) - 1).iloc[1:]


def drawdown(table: pd.DataFrame, column: str = "wealth") -> pd.Series:
    """The fall from the highest point so far, as a negative share."""
    growth = (1 + returns(table, column)).cumprod().reindex(table.index)
    growth.iloc[0] = 1.0
    return growth / growth.cummax() - 1


def yearly_returns(table: pd.DataFrame, column: str = "wealth") -> pd.Series:
    """By calendar year. A period counts in the year in which it ends."""
    gross = 1 + returns(table, column)
    return gross.groupby(pd.DatetimeIndex(gross.index).year).prod() - 1


def weights(run: Run, policy: str) -> pd.DataFrame:
    """By date and asset: the holding after the trade, over the value then, cash included."""
    positions = run.table(f"backtest_positions/{policy}")
    held = positions.pivot(index="date", columns="asset", values="post_trade")
    value = held.sum(axis=1) + ledger(run, policy)["cash"]
    return held[positions["asset"].unique()].div(value.where(value > 0), axis=0)
