"""A config's price history as the market that a back-test walks through."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mpo.data.estimation.estimate import periods_per_year
from mpo.errors import suggest
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.term import Cost
from mpo.policies.base import Policy
from mpo.spec.config import Config
from mpo.spec.reader import Reader

HOLIDAY = 6  # trading days without a price after which an asset has left
DEFAULT_HISTORY = 24


class HistoricalMarket:
    def __init__(self, config: Config) -> None:
        self.config, self.blueprint, self.settings = config, config.blueprint, config.backtest
        self._node = config.sections.get("backtest", config.root.child("backtest", {}))
        section = self.blueprint.returns
        if section is None or section.history is None:
            raise config.root.error(
                "a back-test needs price files", "Use `returns: {model: history, prices: FILE}`."
            )
        self._section, self._history, self.assets = section, section.history, self.blueprint.assets
        estimation = self._history.estimation
        frame = self._history.returns.loc[_stamp(estimation.start) : _stamp(self.settings.end)]
        self._net, self._known = frame.to_numpy(), frame.notna().to_numpy()
        self._earned = np.nan_to_num(self._net)
        self._risky = np.array([name in self._history.assets for name in self.assets])
        self._window = estimation.window or len(frame)
        self._least = self.settings.min_history or min(self._window, DEFAULT_HISTORY)
        self._seen = np.vstack([np.zeros(frame.shape[1]), self._known.cumsum(axis=0)])
        self._first = self._first_row(frame)
        self.dates = frame.index[self._first :]
        if self.settings.horizon == "shrinking" and self.blueprint.reader.horizon:
            self.dates = self.dates[: self.blueprint.reader.horizon + 1]
        self.per_year = periods_per_year(frame.index)
        # Only the dates up to the start decide whether the data are daily.
        gaps = np.diff(frame.index[: self._first + 1]) / np.timedelta64(1, "D")
        self._patience = HOLIDAY if np.median(gaps) < 4 else 0
        self.cash_rate = self.settings.cash_rate
        reader = self.blueprint.reader
        stake = self.settings.capital or reader.capital
        self.initial = self.blueprint.holdings("initial", replace(reader, capital=stake))
        self.capital = stake or float(self.initial.sum())
        if self.capital <= 0:
            raise self._node.error(
                "a back-test needs money to start with", "Set `backtest.capital`."
            )

    def _first_row(self, frame: pd.DataFrame) -> int:
        start = (
            int(frame.index.searchsorted(_stamp(self.settings.start))) if self.settings.start else 0
        )
        ready = [row for row in range(len(frame) - 1) if self._counts(row).max() >= self._least]
        if not ready or start > ready[-1] or (self.settings.start and start < ready[0]):
            span = (
                f"from {frame.index[ready[0]]:%Y-%m-%d} to {frame.index[ready[-1]]:%Y-%m-%d}"
                if ready
                else "on no date"
            )
            raise self._node.error(
                f"with {self._least} returns to estimate from and one to earn, "
                f"a back-test can start {span}",
                "Change `backtest.start`, or lower `backtest.min_history`.",
            )
        return max(start, ready[0])

    def _counts(self, row: int) -> Array:
        return np.asarray(self._seen[row + 1] - self._seen[max(row + 1 - self._window, 0)])

    def _spread(self, risky: Array, riskless: float | bool) -> Array:
        values = np.full(len(self.assets), riskless, dtype=risky.dtype)
        values[self._risky] = risky
        return values

    def listed(self, k: int) -> tuple[Array, Array]:
        row = self._first + k
        tradable = self._known[row] & (self._counts(row) >= self._least)
        left = ~self._known[max(row - self._patience, 0) : row + 1].any(axis=0)
        return self._spread(tradable, True) & tradable.any(), self._spread(left, False)

    def returns(self, k: int) -> Array:
        rate = float(self._section.riskless[1][0]) if self._section.riskless else 0.0
        return self._spread(self._earned[self._first + k + 1], rate)

    def _reader(self, wealth: float, keep: Array | None = None) -> Reader:
        return replace(
            self.blueprint.reader,
            keep=keep,
            capital=wealth if self.settings.scale_with_wealth else self.capital,
        )

    def plan(
        self, k: int, chosen: Array, holdings: Array, wealth: float, policy: str
    ) -> tuple[Problem, Policy]:
        row, columns = self._first + k, chosen[self._risky]
        net = self._net[max(row + 1 - self._window, 0) : row + 1, columns]
        if self._history.estimation.missing == "common":
            net = net[~np.isnan(net).any(axis=1)]
        risky = self._history.fit(net, self._history.forecast(self.dates[k])[columns])
        model = self._section.around(risky, int(chosen[: np.argmin(self._risky)].sum()))
        reader = self._reader(wealth, None if chosen.all() else chosen)
        problem = self.blueprint.build(model, reader)
        if (
            "discount" not in self.config.sections
            and self.cash_rate > 0
            and problem.objective.key == "revenue"
        ):
            problem = replace(problem, discount=1 / (1 + self.cash_rate))  # what cash would earn
        problem = (
            problem.from_period(k, holdings) if self.settings.horizon == "shrinking" else problem
        )
        problem = replace(problem, initial=holdings, initial_covariance=None, elapsed=k)
        return problem, self.config.policies([policy])[0].build(reader)

    def costs(self, k: int, wealth: float) -> list[Cost]:
        terms = self.blueprint.terms(self._reader(wealth)).values()
        costs = [term for term in terms if isinstance(term, Cost) and term.is_cash]
        return (
            [cost.shifted(k) for cost in costs] if self.settings.horizon == "shrinking" else costs
        )

    @cached_property
    def benchmark(self) -> tuple[str, Array]:
        """Its name, and the wealth that it gives at each date with no costs."""
        name, steps = self.settings.benchmark, range(len(self.dates) - 1)
        if name is None:
            chosen = [self.listed(k)[0] & self._risky for k in steps]
            returns = np.array(
                [self.returns(k)[chosen[k]].sum() / max(chosen[k].sum(), 1) for k in steps]
            )
        elif name in self._history.everything.columns:
            column = self._history.everything[name].reindex(self.dates[1:])
            if (gaps := column.isna()).rolling(self._patience + 1).min().any():
                raise self._node.fields()["benchmark"].error(
                    f"'{name}' has no return on {gaps.sum()} dates, from {gaps.idxmax():%Y-%m-%d}",
                    "Move `backtest.start` or `backtest.end`, or choose another.",
                )
            returns = column.fillna(0.0).to_numpy()
        else:
            known = map(str, self._history.everything.columns)
            raise self._node.fields()["benchmark"].error(
                f"the price data have no column '{name}'", suggest(name, known)
            )
        return name or "equal weights", self.capital * np.cumprod(np.append(1.0, 1 + returns))


def _stamp(date: object) -> pd.Timestamp | None:
    return None if date is None else pd.Timestamp(date)
