"""A config's price history as the market that a back-test walks through."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mpo.data.estimation.estimate import sample
from mpo.data.prices.periods import FREQUENCIES, day_numbers, period_numbers
from mpo.data.prices.suspensions import Suspension, suspensions
from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import Portfolio
from mpo.model.financing import NOTHING, Financing
from mpo.model.ledger import Ledger
from mpo.model.matrix import Array
from mpo.model.orders import Quotes
from mpo.model.parameters import Schedule, constant
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Normal
from mpo.model.state import Shock, State
from mpo.model.terms.position_limits import Universe
from mpo.policies.base import Policy
from mpo.simulation.backtest import DatedPlan
from mpo.spec.benchmark import index_returns
from mpo.spec.config import Config
from mpo.spec.dated import Dated, as_of
from mpo.spec.node import Node
from mpo.spec.signals import with_signals
from mpo.spec.slips import slips
from mpo.spec.template import ProblemTemplate, Template
from mpo.spec.units import rate_warnings, term_warnings

DEFAULT_HISTORY = 24
LEAST_FREE_SHARE = 1e-9  # of the wealth: less is not worth a plan


def _over_all_assets(model: ReturnModel, listed: Array) -> ReturnModel:
    """The moments of the listed assets' next returns, with zeros for the other assets."""
    if listed.all():
        return model
    mean = np.zeros(len(listed))
    mean[listed] = model.mean_at(0) - 1
    covariance = np.zeros((len(listed), len(listed)))
    covariance[np.ix_(listed, listed)] = model.covariance_at(0).array()
    return Normal(mean=constant(mean), covariance=constant(covariance))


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
        self.may_borrow = self.account is None or self.account.borrow_rate is not None
        self.lag = self.settings.lag
        self._days = self.dates.to_numpy().astype("datetime64[D]")
        self._cash_rates = self.settings.cash_rate
        if self.account is not None:
            if "cash_rate" in self._node.fields():
                raise self._node.fields()["cash_rate"].error(
                    "an account has its own rate of interest", "Move it to `account.cash_rate`."
                )
            self._cash_rates = self.account.cash_rate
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
        self._booked: tuple[State, int, Ledger | None] | None = None
        self._estimated: tuple[tuple[int, bytes], ReturnModel, Benchmark | None] | None = None
        self._universes = [
            term.assets for term in self.blueprint.terms.values() if isinstance(term, Universe)
        ]
        self._rebalances = self._rebalancing_dates()
        self._require_prompt_deposits()
        self.cash_rate = self._mean_rate(self._cash_rates)

    def _rebalancing_dates(self) -> Array:
        """Whether each date is the first of the back-test, or of a new interval."""
        interval = self.settings.rebalance
        if isinstance(interval, int):
            return np.arange(len(self.dates)) % interval == 0
        frequency = self._calendar.frequency
        if FREQUENCIES.index(interval) < FREQUENCIES.index(frequency):
            raise self._node.fields()["rebalance"].error(
                f"the returns are {frequency}, so trades cannot be {interval}",
                f"Write `{frequency}`, or use finer prices.",
            )
        intervals = period_numbers(day_numbers(self.dates), interval)
        return np.append(True, np.diff(intervals) > 0)

    def _require_prompt_deposits(self) -> None:
        """A policy invests a deposit in its own period, so its trade cannot wait."""
        base = self._template.base
        if not any(base.financing.deposit(period) for period in range(base.horizon)):
            return
        if self.lag or not self._rebalances.all():
            raise self._node.fields()["lag" if self.lag else "rebalance"].error(
                "deposits and withdrawals are traded at once, in every period",
                "Remove it. To trade less often, set `returns.frequency`.",
            )

    def _mean_rate(self, rates: Schedule) -> float:
        if not isinstance(rates, Dated) and len(rates.items) == 1:
            return float(rates[0])
        return float(np.mean([self._on(rates, k) for k in self.periods]))

    def _on(self, schedule: Schedule, k: int) -> Array:
        """A schedule's value for the period that starts at date k."""
        return as_of(schedule, self._days[k])[self._periods_used(k)]

    def rebalances(self, period: int) -> bool:
        return bool(self._rebalances[period])

    def members(self, k: int) -> Array:
        members = np.ones(len(self.assets), bool)
        for universe in self._universes:
            members &= self._on(universe, k) > 0
        return members

    def exits(self, k: int, state: State) -> Array:
        if not self._universes:
            return np.zeros_like(state.holdings)
        return np.where(self.priced(k) & ~self.members(k), 0.0 - state.holdings, 0.0)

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
        members = self.members(k)
        listed = self._calendar.listed[row] & self._has_history(row) & members[self._risky]
        return self._spread(listed, bool(listed.any())) & members

    def priced(self, k: int) -> Array:
        return self._spread(self._calendar.priced[self._first + k], True)

    def returns(self, k: int) -> Array:
        riskless = float(as_of(self._riskless_rates, self._days[k])[0])
        return self._spread(self._calendar.earned[self._first + k + 1], riskless)

    @property
    def _riskless_rates(self) -> Schedule:
        return self._section.riskless[1] if self._section.riskless else NOTHING

    def _capital(self, wealth: float) -> float:
        """What `capital` stands for in the config's values."""
        return wealth if self.settings.scale_with_wealth else self.capital

    def _past(self, k: int, listed: Array) -> pd.DataFrame:
        """The listed assets' net returns that are estimated from at date k."""
        row = self._first + k
        # Holidays join periods, so a window of returns may need more rows than its length.
        rows = slice(max(row + 1 - 3 * self._window, 0), row + 1)
        return sample(self._calendar.part(rows, listed[self._risky]), self._window)[0]

    def _past_values(self, k: int, listed: Array) -> Array:
        """The numbers of `_past`. With a return for every asset and period, they are a slice."""
        row = self._first + k
        rows = slice(max(row + 1 - self._window, 0), row + 1)
        keep = listed[self._risky]
        if (self._calendar.spans[rows, keep] == 1).all():
            return np.asarray(self._calendar.returns[rows, keep])
        return np.asarray(self._past(k, listed).to_numpy())

    def _model(self, k: int, listed: Array, net: Array) -> ReturnModel:
        if self._history.estimation.missing == "common":
            net = net[~np.isnan(net).any(axis=1)]
        date = self._days[k]
        keep = listed[self._risky]
        risky = self._history.fit(net, self._history.forecast(date)[keep], keep, date)
        return self._section.around(risky, int(listed[: np.argmin(self._risky)].sum()), date)

    def _beliefs(self, k: int, listed: Array) -> tuple[ReturnModel, Benchmark | None]:
        """The model of returns and the benchmark at date k, over the listed assets."""
        key = k, listed.tobytes()
        if self._estimated is None or self._estimated[0] != key:
            section = self.blueprint.benchmark
            own = self.blueprint.own_signals
            has_index = section is not None and section.index is not None
            past = self._past(k, listed) if own or has_index else None
            benchmark = section.over(listed, past, self._days[k]) if section else None
            net = own.unpredictable(past, self._first + k) if own else self._past_values(k, listed)
            self._estimated = key, self._model(k, listed, net), benchmark
        return self._estimated[1:]

    def plan(self, period: int, state: State) -> DatedPlan | None:
        if self._planned is None or self._planned[0] is not state:
            self._planned = state, self._plan(period, state)
        return self._planned[1]

    def _plan(self, k: int, state: State) -> DatedPlan | None:
        listed, priced = self.listed(k), self.priced(k)
        state = self._after_exits(k, state)
        free = self._free_wealth(k, state, listed)
        if free is None:
            return None
        model, benchmark = self._beliefs(k, listed)
        problem = self._template.at(model, benchmark, self._capital(free), listed, self._days[k])
        signals = self.blueprint.signals
        known = signals.at_date(self._first + k, model, listed) if signals else None
        problem = with_signals(problem, known)
        # What is owed on shorts outside the plan is not the account's to invest.
        owed = max(-float(state.holdings[0, ~listed].sum()), 0.0)
        held = replace(problem.state(state.holdings[:, listed]), cash=state.cash - owed)
        problem = problem.from_period(self._periods_used(k), held)
        discount = problem.discount
        is_open = problem.objective.has_stages and self.account is None
        if "discount" not in self.config.sections and is_open:
            discount = 1 / (
                1 + max(float(self._on(self._cash_rates, k)), 0.0)
            )  # what cash would earn
        return DatedPlan(replace(problem, discount=discount, elapsed=k), listed, priced)

    def _free_wealth(self, k: int, state: State, listed: Array) -> float | None:
        """The wealth that is not tied up in other assets. None if there is nothing to trade."""
        wealth = float(state.wealth[0])
        free = wealth - max(float(state.holdings[0, ~listed].sum()), 0.0)
        if not (listed & self.priced(k)).any() or free <= LEAST_FREE_SHARE * wealth:
            return None
        return free

    def _after_exits(self, k: int, state: State) -> State:
        """The state once what has left the universe is sold."""
        exits = self.exits(k, state)
        ledger = self.ledger(k, state) if exits.any() else None
        if ledger is None:
            return state
        return replace(
            state, holdings=state.holdings + exits, cash=ledger.cash_after(k, state, exits)
        )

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

    def lots(self, k: int) -> Array:
        rules = self._template.base.orders
        if rules is None or self._prices is None:
            return np.zeros(len(self.assets))
        return np.asarray(rules.lot * self._spread(np.nan_to_num(self._prices[k]), 0.0))

    def smallest_orders(self, k: int, state: State) -> Array:
        reader = replace(self.blueprint.reader, capital=self._capital(float(state.wealth[0])))
        rules = self.blueprint.orders(reader)
        lots = self.lots(k)
        if rules is None:
            return lots
        least = rules.min_trade.at(state.wealth)[0]
        in_lots = np.maximum(np.ceil(least / np.where(lots > 0, lots, 1.0)), 1.0) * lots
        return np.where(lots > 0, in_lots, least)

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
        capital = plan.problem.capital or self.capital
        return self._policies[name].at(capital, plan.listed, self._days[period])

    def ledger(self, period: int, state: State) -> Ledger | None:
        """Over all the assets. The back-test ends once the wealth is gone."""
        if self._booked is None or self._booked[0] is not state or self._booked[1] != period:
            self._booked = state, period, self._ledger(period, state)
        return self._booked[2]

    def _ledger(self, period: int, state: State) -> Ledger | None:
        wealth = float(state.wealth[0])
        if wealth <= 0:
            return None
        used = self._periods_used(period)
        listed = self.listed(period)
        involved = listed | (state.holdings[0] != 0)
        paid = self._template.fees(self._capital(wealth), self._days[period], involved)
        returns = self._template.base.returns
        if listed.any() and any(fee.custom for fee in paid.values()):  # it may read the covariance
            returns = _over_all_assets(self._beliefs(period, listed)[0], listed)
        return Ledger(
            dynamics=self._dynamics(period, involved),
            financing=self._financing(period, state, listed).shifted(used),
            fees={name: fee.shifted(used) for name, fee in paid.items()},
            returns=returns,
            elapsed=period,
        )

    def _dynamics(self, k: int, held: Array) -> Portfolio:
        """With date k's dividends. They go into cash while their own account is not listed."""
        whole, size = self._template.base.dynamics, len(self.assets)
        assert isinstance(whole, Portfolio)
        if whole.dividend_yield is None:
            return Portfolio(size=size)
        is_taken = np.append(self.listed(k), True)[whole.dividend_account]
        return Portfolio(
            size=size,
            dividend_yield=constant(self._yields(k, held)),
            dividend_account=whole.dividend_account if is_taken else size,
        )

    def _yields(self, k: int, held: Array) -> Array:
        """The stated dividend on a dollar of each `held` asset. A suspended one pays none."""
        whole = self._template.base.dynamics
        assert isinstance(whole, Portfolio)
        if whole.dividend_yield is None:
            return np.zeros(len(self.assets))
        pays = held & self._spread(self._calendar.listed[self._first + k], True)
        stated = as_of(whole.dividend_yield, self._days[k], pays)
        return np.asarray(pays * stated[self._periods_used(k)])

    def _financing(self, k: int, state: State, listed: Array) -> Financing:
        """The interest on cash at date k, and the deposits, if there is a plan to invest them."""
        date = self._days[k]
        if (account := self._template.account(date)) is not None:
            return account
        financing = Financing()
        if self._template.base.financing.pays_own_way:
            free = self._free_wealth(k, state, listed)
            if free is not None:
                financing = self._template.objective.at(
                    self._capital(free), listed, date
                ).financing()
        return replace(financing, cash_rate=as_of(self._cash_rates, date))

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
            shares = self._on(weights, k)[chosen]
            if shares.any():
                holdings[self.priced(k) & ~self.members(k)] = 0.0
                holdings[chosen] = (growth[-1] - holdings[~chosen].sum()) * shares / shares.sum()
            gains = holdings * self.returns(k)
            dividends = holdings @ self._yields(k, holdings != 0)
            holdings += gains
            growth.append(growth[-1] + float(gains.sum() + dividends))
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
        riskless = self._mean_rate(self._riskless_rates)
        rates = {"The riskless rate": riskless}
        if self.account is None:
            rates["backtest.cash_rate"] = self.cash_rate
        found = slips(self.blueprint)
        if first := self._plan(0, self.initial):
            found += term_warnings(first.problem)
        found += self._history.backtest_warnings(self._calendar.part(rows), self.dates[:-1])
        if self._template.base.orders is not None and self._prices is None:
            found.append("The data are returns and not prices, so the back-test leaves out `lot`.")
        if "dividends" in self.config.sections:
            found.append(
                "The back-test pays `dividends` on top of the data's returns. If those include "
                "dividends, as adjusted prices do, remove the key."
            )
        found += self._history.decay_warnings(self.blueprint.reader.horizon, self.dates[-1])
        return found + self.config.sources.warnings + rate_warnings(rates, self.per_year)

    def signal_findings(self) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """The signals' estimates as of the last date, and the doubts about them."""
        own = self.blueprint.own_signals
        return own.backtest_findings(self._first + len(self.dates) - 1) if own else ({}, [])
