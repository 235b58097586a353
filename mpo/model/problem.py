"""The problem that bounds, policies and the simulator share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpo.model.algebra import Transition, Value
from mpo.model.dynamics import Dynamics
from mpo.model.financing import Financing
from mpo.model.form import Form
from mpo.model.ledger import Ledger, fees
from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.base import Objective
from mpo.model.rates import Rates
from mpo.model.returns.base import ReturnModel
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.model.term import Cost, Limit, Step, Term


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
    initial_covariance: Array | None = None
    terminal: Array | None = None  # None keeps the holdings
    discount: float = 1.0  # the factor by which a period shrinks a cost
    infinite: bool = False
    capital: float | None = None  # the dollars that relative values refer to
    elapsed: int = 0  # the periods that a back-test has traded before this problem's first
    tighten: bool = False  # whether the bound uses the products of two-sided limits

    @cached_property
    def terms(self) -> dict[str, Term]:
        return self.objective.terms(self)

    @property
    def costs(self) -> dict[str, Cost]:
        return {name: term for name, term in self.terms.items() if isinstance(term, Cost)}

    @property
    def limits(self) -> dict[str, Limit]:
        return {name: term for name, term in self.terms.items() if isinstance(term, Limit)}

    @cached_property
    def financing(self) -> Financing:
        return self.objective.financing()

    @cached_property
    def ledger(self) -> Ledger:
        closing_period = None if self.infinite else self.horizon
        return Ledger(
            self.dynamics, self.financing, fees(self.listed), self.returns, closing_period
        )

    @property
    def independent(self) -> bool:
        """Whether the returns of different periods are independent, as a Bellman bound needs."""
        return self.returns.independent

    def state(self, holdings: Array | None = None) -> State:
        """The initial state, or the same with other holdings, a row for each path."""
        return State.of(self.initial if holdings is None else holdings)

    def vector(self, period: int, state: State) -> Array:
        """A state as the solvers' x, with a row for each path."""
        return state.holdings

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
            initial=state.holdings[0],
            initial_covariance=None,
        )

    def transition(self, period: int, returns: ReturnModel | None = None) -> Transition:
        model = returns or self.returns
        moments = model.mean_at(period), model.covariance_at(period)
        return self.dynamics.transition(period, *moments, self.discount)

    def step(self, period: int, holdings: Array, trades: Array) -> Step:
        post_trade = self.dynamics.post_trade(period, holdings, trades)
        return Step(period, holdings, trades, post_trade, self.returns)

    def start_value(self, value: Value) -> float:
        """The mean of a value function over the initial state."""
        spread = self.initial_covariance
        extra = 0.0 if spread is None else (value.quadratic * spread).sum()
        return float(value(self.start) + extra)

    @cached_property
    def varies_until(self) -> int:
        """The period from which the data stay the same."""
        parts = [self.dynamics, self.returns, *self.terms.values()]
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
            terms = [term for term in self.terms.values() if term.applies(last)]
            self._stages[period] = self.stage_of(terms, period)
        return self._stages[period]

    def stage_of(self, terms: Iterable[Term], period: int) -> Stage:
        """The stage that some terms alone would make."""
        form = Form(period, self.dynamics.variables(period), self.returns, self.tighten)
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
        found = {term for stage in self.stages() for term in stage.slow}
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
