"""The problem that bounds, policies and the simulator share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpo.model.algebra import Transition, Value
from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import Dynamics
from mpo.model.financing import Account, Financing
from mpo.model.form import Form
from mpo.model.ledger import Flows, Ledger, fees
from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.base import Objective
from mpo.model.orders import OrderRules
from mpo.model.rates import Rates
from mpo.model.returns.base import ReturnModel
from mpo.model.signals import Signals
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.model.term import Cost, Limit, Step, Term
from mpo.model.terms.account import Conservation, DebtCharge, Payment


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Act at t = 0..horizon, or for ever, to minimise the expected discounted cost."""

    assets: tuple[str, ...]  # the names of the state's entries
    inputs: tuple[str, ...]  # the names of the action's entries: the assets, for a portfolio
    horizon: int  # if infinite, the last period whose value function differs from the next
    dynamics: Dynamics
    returns: ReturnModel
    objective: Objective
    listed: Mapping[str, Term]  # the config's costs and limits, by name
    initial: Array
    initial_cash: float = 0.0  # of an account
    initial_covariance: Array | None = None
    terminal: Array | None = None  # None keeps the holdings
    account: Account | None = None
    benchmark: Benchmark | None = None
    signals: Signals | None = None  # they add to the mean of `returns`
    orders: OrderRules | None = None  # executed trades obey them; plans and bounds ignore them
    fees_from_outside: bool = False  # a simpler account, whose stages count fees as plain costs
    discount: float = 1.0  # the factor by which a period shrinks a cost
    infinite: bool = False
    capital: float | None = None  # the dollars that relative values refer to
    elapsed: int = 0  # the periods that a back-test has traded before this problem's first
    tighten: bool = False  # whether the bound uses the products of two-sided limits

    @cached_property
    def terms(self) -> dict[str, Term]:
        return self.objective.terms(self)

    @cached_property
    def costs(self) -> dict[str, Cost]:
        return {name: term for name, term in self.terms.items() if isinstance(term, Cost)}

    @cached_property
    def limits(self) -> dict[str, Limit]:
        return {name: term for name, term in self.terms.items() if isinstance(term, Limit)}

    @cached_property
    def financing(self) -> Financing:
        return self.account or self.objective.financing()

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(
            dynamics=self.dynamics,
            financing=self.financing,
            fees=fees(self.listed),
            returns=self.returns,
            benchmark=self.benchmark,
            closing_period=None if self.infinite else self.horizon,
        )

    @property
    def entries(self) -> tuple[str, ...]:
        """The names of the entries of the solvers' state."""
        return self.assets if self.account is None else (*self.assets, "(cash)")

    @property
    def independent(self) -> bool:
        """Whether the returns of different periods are independent, as a Bellman bound needs."""
        return self.returns.independent and self.signals is None

    def state(self, holdings: Array | None = None) -> State:
        """The initial state, or the same with other holdings, a row for each path."""
        signals = None if self.signals is None else self.signals.mean_initial
        return State.of(self.initial if holdings is None else holdings, self.initial_cash, signals)

    def expected_returns(
        self, period: int, state: State, model: ReturnModel | None = None
    ) -> Array:
        """The net returns to expect of a period, with a row for each path of a state."""
        is_own = model in (None, self.returns)
        mean = np.tile((model or self.returns).mean_at(period) - 1, (len(state), 1))
        if self.signals is None:
            return mean
        return mean + self.signals.expected(state.signals, None if is_own else False)

    def vector(self, period: int, state: State) -> Array:
        """A state as the solvers' x, with a row for each path.

        There a debt has run at the cash rate, and the period's payment adds the premium.
        """
        if self.account is None:
            return state.holdings
        premium = self.account.premium(period)
        cash = np.where(state.cash < 0, state.cash / (1 + premium), state.cash)
        return np.column_stack([state.holdings, cash])

    @cached_property
    def start(self) -> Array:
        """The mean initial state, as the solvers' x."""
        return np.asarray(self.vector(0, self.state())[0])

    def is_last(self, period: int) -> bool:
        return period == self.horizon and not self.infinite

    def without(self, *names: str) -> Problem:
        return replace(self, listed={k: term for k, term in self.listed.items() if k not in names})

    def from_period(self, period: int, state: State) -> Problem:
        """What is left of the problem at a later period, from one path's state."""
        return replace(
            self,
            horizon=self.horizon if self.infinite else self.horizon - period,
            dynamics=self.dynamics.shifted(period),
            returns=self.returns.shifted(period),
            objective=self.objective.shifted(period),
            listed={name: term.shifted(period) for name, term in self.listed.items()},
            account=self.account and self.account.shifted(period),
            benchmark=self.benchmark and self.benchmark.shifted(period),
            signals=self.signals and self.signals.starting_at(state.signals[0]),
            initial=state.holdings[0],
            initial_cash=0.0 if self.account is None else float(state.cash[0]),
            initial_covariance=None,
        )

    def transition(self, period: int, returns: ReturnModel | None = None) -> Transition:
        model = returns or self.returns
        moments = model.mean_at(period), model.covariance_at(period)
        return self.dynamics.transition(period, *moments, self.discount)

    def step(self, period: int, holdings: Array, trades: Array) -> Step:
        """Trades from some holdings. An account has its initial cash beside them."""
        if self.account is not None:
            return self.ledger.book(period, self.state(holdings), trades).step
        post_trade = self.dynamics.post_trade(period, holdings, trades)
        return Step(period, holdings, trades, post_trade, self.returns, benchmark=self.benchmark)

    def charges(self, flows: Flows) -> dict[str, Array]:
        """Each of the objective's costs of a booked trade, undiscounted, for each path."""
        is_last = self.is_last(flows.step.period)
        return {
            name: flows.fees[name] if name in flows.fees else cost.value(flows.step)
            for name, cost in self.costs.items()
            if cost.applies(is_last)
        }

    def start_value(self, value: Value) -> float:
        """The mean of a value function over the initial state."""
        spread = self.initial_covariance
        extra = 0.0 if spread is None else (value.quadratic * spread).sum()
        return float(value(self.start) + extra)

    @cached_property
    def varies_until(self) -> int:
        """The period from which the data stay the same."""
        given = [self.dynamics, self.returns, self.benchmark, *self.terms.values()]
        parts = [part for part in given if part is not None]
        if self.account is not None and self.account.periods() > 1:
            return self.horizon
        return self.horizon if self.timed() else max(part.periods() for part in parts) - 1

    def timed(self) -> list[str]:
        """The names of a user's terms that look at the period."""
        custom = {name: term for name, term in self.terms.items() if term.custom}
        step = custom and self.step(0, self.initial[None], np.zeros((1, len(self.inputs))))
        return [name for name, term in custom.items() if step and term.reads_period(step)]

    @cached_property
    def _stages(self) -> dict[int, Stage]:
        return {}

    def stage(self, period: int) -> Stage:
        """One period in solver form. Periods with the same data share one object."""
        last = self.is_last(period)
        if not last:
            period = min(period, self.varies_until)
        if period not in self._stages:
            self._stages[period] = self.stage_of(self._terms_at(period), period)
        return self._stages[period]

    def stage_with_interest(self, period: int, worth: float = 1.0) -> Stage:
        """A period's stage for a plan that ends there, where a dollar will next be `worth` this.

        A debt's premium is in the next period's payment, which such a plan would never see.
        """
        stage, account = self.stage(period), self.account
        if account is None or account.borrow_rate is None:
            return stage
        extra_rate = float(account.borrow_rate[period] - account.cash_rate[period])
        charge = DebtCharge(rate=self.discount * worth * extra_rate)
        return self.stage_of([*self._terms_at(stage.period), charge], stage.period)

    def _terms_at(self, period: int) -> list[Term]:
        """The terms of a period's stage. An account's fees are in its payment, and not its cost."""
        terms = {name: t for name, t in self.terms.items() if t.applies(self.is_last(period))}
        if self.account is None:
            return list(terms.values())
        if self.fees_from_outside:
            return [*terms.values(), Conservation()]
        paid = tuple(fee for name, fee in self.ledger.fees.items() if name in terms)
        others = [term for name, term in terms.items() if name not in self.ledger.fees]
        return [*others, Payment(fees=paid, premium=self.account.premium(period))]

    def stage_of(self, terms: Iterable[Term], period: int) -> Stage:
        """The stage that some terms alone would make."""
        variables = self.dynamics.variables(period)
        form = Form(period, variables, self.returns, self.benchmark, self.tighten)
        for term in terms:
            form.add(term)
        return form.stage(self.transition(period))

    def rates(self, terms: Iterable[Term], period: int) -> Rates | None:
        """Some costs as rates for each asset, or None if they have no such form."""
        applied = [term for term in terms if term.applies(self.is_last(period))]
        return Rates.of(self.stage_of(applied, period))

    def periods_of(self, term: Term) -> range:
        """The periods that between them show every form that a term takes."""
        step = self.step(0, self.initial[None], np.zeros((1, len(self.inputs))))
        return range(self.horizon + 1 if term.reads_period(step) else term.periods())

    def stages(self, first: int = 0) -> list[Stage]:
        return [self.stage(period) for period in range(first, self.horizon + 1)]

    def slow_terms(self) -> list[str]:
        """The names of the terms that have no fast form."""
        found: set[Term] = set()
        for stage in set(self.stages()):
            found.update(stage.slow)
            if stage.payment is not None and stage.fee_rates is None:
                slow = (fee for fee in stage.payment.fees if not self.rates([fee], stage.period))
                found.update(slow)
        return [name for name, term in self.terms.items() if term in found]

    def draw_initial(self, generator: np.random.Generator) -> Array:
        if self.initial_covariance is None:
            return self.initial
        return (
            self.initial + generator.standard_normal(len(self._initial_root)) @ self._initial_root
        )

    @cached_property
    def _initial_root(self) -> Array:
        assert self.initial_covariance is not None
        return Matrix.of(self.initial_covariance).root()
