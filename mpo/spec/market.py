"""A config's price history as the market that a back-test walks through."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mpo.data.estimation.estimate import sample
from mpo.data.prices.suspensions import Suspension, suspensions
from mpo.model.dynamics import Portfolio
from mpo.model.financing import Financing
from mpo.model.ledger import Ledger
from mpo.model.matrix import Array
from mpo.model.orders import Quotes
from mpo.model.parameters import Schedule, constant
from mpo.model.returns.base import ReturnModel
from mpo.model.state import Shock, State
from mpo.policies.base import Policy
from mpo.simulation.backtest import DatedPlan
from mpo.spec.benchmark import index_returns
from mpo.spec.config import Config
from mpo.spec.node import Node
from mpo.spec.signals import with_signals
from mpo.spec.template import ProblemTemplate, Template
from mpo.spec.units import rate_warnings

DEFAULT_HISTORY = 24
LEAST_FREE_SHARE = 1e-9  # of the wealth: less is not worth a plan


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
        self._calendar = self._history.calendar.between(estimation.start, self.settings.end)
        dates = self._calendar.dates
        self._risky = np.array([name in self._history.assets for name in self.assets])
        self._window = estimation.window or len(dates)
        self._least = self.settings.min_history or min(self._window, DEFAULT_HISTORY)
        known = self._calendar.spans > 0
        self._seen = np.vstack([np.zeros(known.shape[1]), known.cumsum(axis=0)])
        self._first = self._first_row(dates)
        self.dates = dates[self._first :]
        if self.settings.horizon == "shrinking" and self.blueprint.reader.horizon:
            self.dates = self.dates[: self.blueprint.reader.horizon + 1]
        self.per_year = self._calendar.per_year
        self.account = self.blueprint.account
        self.cash_rate = self.settings.cash_rate
        if self.account is not None:
            if "cash_rate" in self._node.fields():
                raise self._node.fields()["cash_rate"].error(
                    "an account has its own rate of interest", "Move it to `account.cash_rate`."
                )
            self.cash_rate = float(self.account.cash_rate[0])
        reader = self.blueprint.reader
        stake = self.settings.capital or reader.capital
        holdings = self.blueprint.holdings("initial", replace(reader, capital=stake))
        self.capital = stake or float(holdings.sum())
        if self.capital <= 0:
            raise self._node.error(
                "a back-test needs money to start with", "Set `backtest.capital`."
            )
        self._template = ProblemTemplate(self.blueprint, self.capital)
        cash = self._template.base.initial_cash if self.account else self.capital - holdings.sum()
        self.initial = State.of(holdings, float(cash))
        self.periods = range(len(self.dates) - 1)
        self._policies: dict[str, Template[Policy]] = {}
        self._planned: tuple[State, DatedPlan | None] | None = None

    def _first_row(self, dates: pd.DatetimeIndex) -> int:
        start = 0
        if self.settings.start:
            start = int(dates.searchsorted(pd.Timestamp(self.settings.start)))
        ready = [row for row in range(len(dates) - 1) if self._has_history(row).any()]
        needed = f"{self._least} returns to estimate from"
        if ready and self.blueprint.own_signals is not None:
            first = self.blueprint.own_signals.first_row(ready[-1])
            needed = "the returns that the signals need" if first > ready[0] else needed
            ready = [row for row in ready if row >= first]
        if not ready or start > ready[-1] or (self.settings.start and start < ready[0]):
            span = (
                f"from {dates[ready[0]]:%Y-%m-%d} to {dates[ready[-1]]:%Y-%m-%d}"
                if ready
                else "on no date"
            )
            raise self._node.error(
                f"with {needed} and one to earn, a back-test can start {span}",
                "Change `backtest.start`, or lower `backtest.min_history`.",
            )
        return max(start, ready[0])

    def _has_history(self, row: int) -> Array:
        """Which assets have enough returns to estimate from. A few gaps in the window may stay."""
        in_all = self._seen[row + 1]
        in_window = in_all - self._seen[max(row + 1 - self._window, 0)]
        needed_in_window = max(2, min(self._least, self._window) / 2)
        return np.asarray((in_all >= self._least) & (in_window >= needed_in_window))

    def _spread(self, risky: Array, riskless: float | bool) -> Array:
        values = np.full(len(self.assets), riskless, dtype=risky.dtype)
        values[self._risky] = risky
        return values

    def listed(self, k: int) -> Array:
        row = self._first + k
        listed = self._calendar.listed[row] & self._has_history(row)
        return self._spread(listed, bool(listed.any()))

    def priced(self, k: int) -> Array:
        return self._spread(self._calendar.priced[self._first + k], True)

    def returns(self, k: int) -> Array:
        return self._spread(self._calendar.earned[self._first + k + 1], self._riskless_rate)

    @property
    def _riskless_rate(self) -> float:
        return float(self._section.riskless[1][0]) if self._section.riskless else 0.0

    def _capital(self, wealth: float) -> float:
        """What `capital` stands for in the config's values."""
        return wealth if self.settings.scale_with_wealth else self.capital

    def _past(self, k: int, listed: Array) -> pd.DataFrame:
        """The listed assets' net returns that are estimated from at date k."""
        row = self._first + k
        # Holidays join periods, so a window of returns may need more rows than its length.
        rows = slice(max(row + 1 - 3 * self._window, 0), row + 1)
        return sample(self._calendar.part(rows, listed[self._risky]), self._window)[0]

    def _model(self, k: int, listed: Array, net: Array) -> ReturnModel:
        if self._history.estimation.missing == "common":
            net = net[~np.isnan(net).any(axis=1)]
        risky = self._history.fit(net, self._history.forecast(self.dates[k])[listed[self._risky]])
        return self._section.around(risky, int(listed[: np.argmin(self._risky)].sum()))

    def plan(self, period: int, state: State) -> DatedPlan | None:
        if self._planned is None or self._planned[0] is not state:
            self._planned = state, self._plan(period, state)
        return self._planned[1]

    def _plan(self, k: int, state: State) -> DatedPlan | None:
        listed, priced = self.listed(k), self.priced(k)
        wealth = float(state.wealth[0])
        # Money that is tied up in other assets is not the plan's to invest.
        free = wealth - max(float(state.holdings[0, ~listed].sum()), 0.0)
        if not (listed & priced).any() or free <= LEAST_FREE_SHARE * wealth:
            return None
        past = self._past(k, listed)
        own = self.blueprint.own_signals
        net = own.unpredictable(past, self._first + k) if own else past.to_numpy()
        model = self._model(k, listed, net)
        section = self.blueprint.benchmark
        benchmark = section.over(listed, past) if section else None
        problem = self._template.at(model, benchmark, self._capital(free), listed)
        signals = self.blueprint.signals
        known = signals.at_date(self._first + k, model, listed) if signals else None
        problem = with_signals(problem, known)
        held = replace(problem.state(state.holdings[:, listed]), cash=state.cash)
        problem = problem.from_period(self._periods_used(k), held)
        discount = problem.discount
        is_open = problem.objective.has_stages and self.account is None
        if "discount" not in self.config.sections and is_open:
            discount = 1 / (1 + max(self.cash_rate, 0.0))  # what cash would earn
        return DatedPlan(replace(problem, discount=discount, elapsed=k), listed, priced)

    def _periods_used(self, k: int) -> int:
        """How many of the config's periods are over at date k."""
        return k if self.settings.horizon == "shrinking" else 0

    @cached_property
    def _prices(self) -> Array | None:
        """Each asset's latest price at each date, or None if the data are returns."""
        table = self._history.table
        if table.kind != "prices":
            return None
        prices = table.frame[list(self._history.assets)].ffill()
        return np.asarray(prices.reindex(self.dates, method="ffill"))

    def quotes(self, period: int, state: State, plan: DatedPlan) -> Quotes:
        if plan.problem.orders is None:
            return Quotes()
        prices = None
        if self._prices is not None:
            prices = self._spread(self._prices[period], 1.0)[plan.listed]
        is_stuck = (state.holdings[0] != 0) & ~plan.listed & ~plan.priced
        return Quotes(prices, plan.priced[plan.listed], int(is_stuck.sum()))

    def options(self, name: str, period: int, plan: DatedPlan) -> Policy:
        if name not in self._policies:
            entry = self.config.policies([name])[0]
            self._policies[name] = Template(entry.build, self.blueprint.reader, self.capital)
        return self._policies[name].at(plan.problem.capital or self.capital, plan.listed)

    def ledger(self, period: int, state: State) -> Ledger | None:
        """Over all the assets. The back-test ends once the wealth is gone."""
        wealth = float(state.wealth[0])
        if wealth <= 0:
            return None
        plan = self.plan(period, state)
        used = self._periods_used(period)
        paid = self._template.fees(self._capital(wealth))
        financing = plan.problem.financing if plan else self.account or Financing()
        if self.account is None:
            financing = replace(financing, cash_rate=constant(self.cash_rate))
        return Ledger(
            dynamics=Portfolio(size=len(self.assets)),
            financing=financing,
            fees={name: fee.shifted(used) for name, fee in paid.items()},
            returns=plan.problem.returns if plan else self._template.base.returns,
            elapsed=period,
        )

    def shock(self, period: int) -> Shock:
        return Shock(1 + self.returns(period)[None], np.zeros((1, 0)))

    @cached_property
    def benchmark(self) -> tuple[str, Array]:
        """Its name, and the wealth that it gives at each date with no costs."""
        section = self.blueprint.benchmark
        if self.settings.benchmark is not None:
            node = self._node.fields()["benchmark"]
            return node.text, self.capital * self._index(node, index_returns(node, self._history))
        if section is not None and section.index is not None:
            return section.name, self.capital * self._index(section.node, section.index)
        weights = section.weights if section else None
        name = section.name if section else "equal weights"
        return name, self.capital * self._rebalanced(weights or constant(self._risky))

    def _rebalanced(self, weights: Schedule) -> Array:
        """The growth of these weights in the listed assets. One that is suspended is kept."""
        holdings = np.zeros(len(self.assets))
        growth = [1.0]
        for k in self.periods:
            chosen = self.listed(k)
            shares = weights[self._periods_used(k)][chosen]
            if shares.any():
                holdings[chosen] = (growth[-1] - holdings[~chosen].sum()) * shares / shares.sum()
            gains = holdings * self.returns(k)
            holdings += gains
            growth.append(growth[-1] + float(gains.sum()))
        return np.array(growth)

    def _index(self, node: Node, returns: pd.Series) -> Array:
        """The growth of one column of the price data, on the back-test's dates."""
        earned = returns.reindex(self.dates[1:])
        gaps = earned.isna()
        if gaps.any():
            raise node.error(
                f"'{node.text}' has no return on {gaps.sum()} dates, from {gaps.idxmax():%Y-%m-%d}",
                "Move `backtest.start` or `backtest.end`, or choose another.",
            )
        return np.cumprod(np.append(1.0, 1 + earned.to_numpy()))

    def suspensions(self) -> list[Suspension]:
        """The suspensions and delistings that touch the back-test's dates."""
        found = suspensions(self._calendar.between(None, self.dates[-1]))
        return [each for each in found if each.resumed is None or each.resumed > self.dates[0]]

    def holds_initially(self, asset: str) -> bool:
        """Whether the back-test starts with a position in this asset."""
        return bool(self.initial.holdings[0, self.assets.index(asset)])

    def warnings(self) -> list[str]:
        """Doubts about the data that the back-test reads, and about its interest rates."""
        rows = slice(max(self._first + 1 - self._window, 0), self._first + len(self.dates))
        rates = {"backtest.cash_rate": self.cash_rate, "The riskless rate": self._riskless_rate}
        found = self._history.backtest_warnings(self._calendar.part(rows), self.dates[:-1])
        if self._template.base.orders is not None and self._prices is None:
            found.append("The data are returns and not prices, so the back-test leaves out `lot`.")
        found += self._history.decay_warnings(self.blueprint.reader.horizon, self.dates[-1])
        return found + rate_warnings(rates, self.per_year)

    def signal_findings(self) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """The signals' estimates as of the last date, and the doubts about them."""
        own = self.blueprint.own_signals
        return own.backtest_findings(self._first + len(self.dates) - 1) if own else ({}, [])
