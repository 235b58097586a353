"""A first config for a user's own price files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpo.data.estimation.estimate import period_returns
from mpo.data.prices.periods import FREQUENCIES, own_frequency
from mpo.experiment.prices import read_prices
from mpo.spec.sources import SAMPLE

ENOUGH = 36  # monthly returns; with fewer, a finer frequency is used
PERIODS = {"yearly": "year", "quarterly": "quarter", "monthly": "month", "weekly": "week"}

# Yahoo marks an index with ^, which some exports drop.
_INDEX = re.compile(r"\^.+|GSPC|SPX|IXIC|NDX|DJI|S&P ?500")
LEFT_OUT = "# Left out of `assets`"
TEMPLATE = """\
# The costs and limits are a plausible start: put in your own.
version: 1
horizon: {horizon:<15} # to plan for. A rate with no unit of time is for one {period}
capital: 1.0e6           # dollars: what the account is worth. Other values refer to it
assets: {assets}
{left_out}initial: 0               # dollars held now: a number, or a mapping like {{NAME: 25000}}
account:                 # no money comes in or goes out; what is not invested is cash
  cash_rate: 0% a year   # add `borrow_rate` to allow borrowing
benchmark: {benchmark:<13} # equal, weights by asset, or an index in the prices

returns:
  model: history
  prices: {prices}
{reading}  frequency: {frequency}
  covariance: ledoit_wolf
  mean_shrinkage: 0.5    # half-way to the assets' common mean, as past means are noisy
  # forecasts: views.csv  # your own expected returns for one {period}, as date,asset,forecast

costs:
  spread: {{rate: 10 bp}}                     # of each dollar traded
  impact: {{coefficient: 0.01 / capital}}     # trading all of the capital at once costs 1% of it
  risk: {{aversion: 2.5 / capital}}           # a charge on variance; more is more cautious

constraints:
  long_only: true
  weight: {{max: {cap}%}}     # of the account's value, in any one asset
  # tracking_error: {{max: 4% a year}}

policies: [adp, mpc, markowitz, buy_and_hold]
simulation: {{paths: 1000, seed: 0}}
{backtest}"""


def _from_folder(pattern: str, folder: Path) -> str:
    """A price file or pattern, as a config in `folder` names it."""
    if pattern == SAMPLE:
        return pattern
    path = Path(pattern).expanduser()
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return path.absolute().as_posix()


def starter_config(patterns: Sequence[str], folder: Path, reading: Mapping[str, Any]) -> str:
    table = read_prices(patterns, **reading)
    # Monthly is tried first, and then finer frequencies.
    possible = FREQUENCIES[FREQUENCIES.index(own_frequency(table.frame)) :][::-1]
    for frequency in possible[min(2, len(possible) - 1) :]:
        returns = period_returns(table, frequency)
        if returns.count().max() >= ENOUGH:
            break
    indices = [name for name in returns.columns if _INDEX.fullmatch(str(name))]
    if len(returns.columns) - len(indices) < 2:  # the indices are what is to be traded
        indices = []
    index_returns, returns = returns[indices], returns.drop(columns=indices)
    # The assets that share at least half of the longest history.
    counts = returns.count().sort_values(ascending=False, kind="stable")
    kept: list[str] = []
    common = returns.notna().any(axis=1)
    for name in counts.index:
        if (shared := common & returns[name].notna()).sum() >= counts.iloc[0] / 2:
            kept, common = [*kept, name], shared
    short = [name for name in returns.columns if name not in kept]

    covering = [name for name in indices if index_returns[name][common].notna().all()]
    comments = {
        "they share too few dates with the rest": short,
        "an index cannot be bought": indices,
    }

    def text(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    places = [_from_folder(each, folder) for each in patterns]
    period = PERIODS.get(frequency, "day")
    longest = counts.iloc[0]
    short_history = f"backtest: {{min_history: {max(2, longest // 2)}}}\n"
    return TEMPLATE.format(
        horizon=f"12 {period}s",
        assets=text([name for name in returns.columns if name in kept]),
        left_out="".join(
            f"{LEFT_OUT}, as {reason}: {json.dumps(names)}\n"
            for reason, names in comments.items()
            if names
        ),
        benchmark=text(covering[0]) if covering and common.sum() >= ENOUGH else "equal",
        period=period,
        prices=text(places[0] if len(places) == 1 else places),
        reading="".join(
            f"  {key}: {text(value)}\n" for key, value in reading.items() if value is not None
        ),
        frequency=frequency,
        cap=min(100, max(20, round(200 / len(kept)))),
        backtest="" if longest >= ENOUGH else short_history,
    )
