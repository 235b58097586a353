"""A config's price history as the market that a back-test walks through."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mpo.data.estimation.estimate import sample
from mpo.data.prices.calendar import align
from mpo.data.prices.suspensions import Suspension, suspensions
from mpo.errors import InputError, suggest
from mpo.model.dynamics import Portfolio
from mpo.model.financing import Financing
from mpo.model.ledger import Ledger
from mpo.model.matrix import Array
from mpo.model.parameters import constant
from mpo.model.returns.base import ReturnModel
from mpo.model.state import Shock, State
from mpo.policies.base import Policy
from mpo.simulation.backtest import DatedPlan
from mpo.spec.config import Config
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
        self.cash_rate = self.settings.cash_rate
        reader = self.blueprint.reader
        stake = self.settings.capital or reader.capital
        holdings = self.blueprint.holdings("initial", replace(reader, capital=stake))
        self.capital = stake or float(holdings.sum())
        if self.capital <= 0:
            raise self._node.error(
                "a back-test needs money to start with", "Set `backtest.capital`."
            )
        self.initial = State.of(holdings, self.capital - float(holdings.sum()))
        self.periods = range(len(self.dates) - 1)
        self._template = ProblemTemplate(self.blueprint, self.capital)
        self._policies: dict[str, Template[Policy]] = {}
        self._planned: tuple[State, DatedPlan | None] | None = None

    def _first_row(self, dates: pd.DatetimeIndex) -> int:
        start = 0
        if self.settings.start:
            start = int(dates.searchsorted(pd.Timestamp(self.settings.start)))
        ready = [row for row in range(len(dates) - 1) if self._has_history(row).any()]
        if not ready or start > ready[-1] or (self.settings.start and start < ready[0]):
            span = (
                f"from {dates[ready[0]]:%Y-%m-%d} to {dates[ready[-1]]:%Y-%m-%d}"
                if ready
                else "on no date"
            )
            raise self._node.error(
                f"with {self._least} returns to estimate from and one to earn, "
                f"a back-test can start {span}",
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

    def _model(self, k: int, listed: Array) -> ReturnModel:
        """The listed assets' returns, as the past up to date k shows them."""
        row, columns = self._first + k, listed[self._risky]
        # Holidays join periods, so a window of returns may need more rows than its length.
        past = self._calendar.part(slice(max(row + 1 - 3 * self._window, 0), row + 1), columns)
        net = sample(past, self._window)[0].to_numpy()
        if self._history.estimation.missing == "common":
            net = net[~np.isnan(net).any(axis=1)]
        risky = self._history.fit(net, self._history.forecast(self.dates[k])[columns])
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
        problem = self._template.at(self._model(k, listed), self._capital(free), listed)
        held = replace(state, holdings=state.holdings[:, listed])
        problem = problem.from_period(self._periods_used(k), held)
        discount = problem.discount
        if "discount" not in self.config.sections and problem.objective.has_stages:
            discount = 1 / (1 + max(self.cash_rate, 0.0))  # what cash would earn
        return DatedPlan(replace(problem, discount=discount, elapsed=k), listed, priced)

    def _periods_used(self, k: int) -> int:
        """How many of the config's periods are over at date k."""
        return k if self.settings.horizon == "shrinking" else 0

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
        financing = plan.problem.financing if plan else Financing()
        return Ledger(
            dynamics=Portfolio(size=len(self.assets)),
            financing=replace(financing, cash_rate=constant(self.cash_rate)),
            fees={name: fee.shifted(used) for name, fee in paid.items()},
            returns=plan.problem.returns if plan else self._template.base.returns,
            elapsed=period,
        )

    def shock(self, period: int) -> Shock:
        return Shock(1 + self.returns(period)[None], np.zeros((1, 0)))

    @cached_property
    def benchmark(self) -> tuple[str, Array]:
        """Its name, and the wealth that it gives at each date with no costs."""
        name = self.settings.benchmark
        growth = self._equal_weights() if name is None else self._index(name)
        return name or "equal weights", self.capital * growth

    def _equal_weights(self) -> Array:
        """The growth of equal amounts in the listed assets. One that is suspended is kept."""
        holdings = np.zeros(len(self.assets))
        growth = [1.0]
        for k in range(len(self.dates) - 1):
            chosen = self.listed(k) & self._risky
            if chosen.any():
                holdings[chosen] = (growth[-1] - holdings[~chosen].sum()) / chosen.sum()
            gains = holdings * self.returns(k)
            holdings += gains
            growth.append(growth[-1] + float(gains.sum()))
        return np.array(growth)

    def _index(self, name: str) -> Array:
        """The growth of one column of the price data, on the assets' dates."""
        table = self._history.table
        node = self._node.fields()["benchmark"]
        if name not in table.frame.columns:
            known = map(str, table.frame.columns)
            raise node.error(f"the price data have no column '{name}'", suggest(name, known))
        calendar = self._history.calendar
        if name not in calendar.assets:
            frame = table.frame[[*calendar.assets, name]]
            try:
                calendar = align(frame, table.kind, calendar.frequency, followers=[name])
            except InputError as error:
                remedy = "Choose another, or a coarser `returns.frequency`."
                raise node.error(error.cause, remedy) from None
        column = calendar.assets.index(name)
        # Beside this column, a week that was dated by the Sunday before may move to its Monday.
        rows = calendar.dates.get_indexer(self.dates, method="bfill")
        started = calendar.listed[rows[0], column] or calendar.spans[rows[1], column] > 0
        gaps = ~calendar.listed[rows, column]
        gaps[0] = not started
        if gaps.any():
            first_gap = self.dates[gaps][0]
            raise node.error(
                f"'{name}' has no return on {gaps.sum()} dates, from {first_gap:%Y-%m-%d}",
                "Move `backtest.start` or `backtest.end`, or choose another.",
            )
        return np.cumprod(np.append(1.0, 1 + calendar.earned[rows[1:], column]))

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
        return found + rate_warnings(rates, self.per_year)
