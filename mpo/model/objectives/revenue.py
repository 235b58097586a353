"""The objective of Boyd et al. (2014): the expected net cash put in, plus charges."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.objectives.base import Measure, Objective
from mpo.model.parameters import ParameterError
from mpo.model.term import Cost, Step, Term
from mpo.model.terms.account import CashLimit, FeesFromCash
from mpo.model.terms.financing import require_rates_below_one

if TYPE_CHECKING:
    from mpo.model.problem import Problem


class CashIn(Cost):
    """1'u."""

    at_end = True

    def value(self, step: Step) -> Array:
        return step.trades.sum(axis=-1)

    def expression(self, step: Step) -> Any:
        return cp.sum(step.trades)

    def form(self, form: Form) -> None:
        form.cost(form.trades.dot(np.ones(len(form.trades))))


class Closing(Cost):
    """At t = T: z = terminal, or, without one, no trade and a credit of the market value 1'x."""

    terminal: Array | None

    def applies(self, last: bool) -> bool:
        return last

    def value(self, step: Step) -> Array:
        return -step.holdings.sum(axis=-1) * (self.terminal is None)

    def expression(self, step: Step) -> Any:
        return -cp.sum(step.holdings) * (self.terminal is None)

    def form(self, form: Form) -> None:
        if self.terminal is None:
            form.equal(form.trades)
            form.cost(form.holdings.dot(-np.ones(len(form.holdings))))
        else:
            form.equal(form.post_trade.minus(self.terminal))


class AccountClosing(Closing):
    """At t = T: the same trade, and a credit of the account's value after it."""

    def value(self, step: Step) -> Array:
        return np.asarray(-step.value[:, 0])

    def expression(self, step: Step) -> Any:
        return -step.value

    def form(self, form: Form) -> None:
        form.equal(form.trades if self.terminal is None else form.post_trade.minus(self.terminal))
        form.cost(form.value.dot(-np.ones(1)))


class Revenue(Objective):
    """Maximise the expected cash taken out, after costs and risk charges."""

    key = "revenue"
    takes_account = True
    policies = ("adp", "mpc")
    bound = "riccati"

    def terms(self, problem: Problem) -> dict[str, Term]:
        if problem.account is not None:
            return self._account_terms(problem)
        closing = {} if problem.infinite else {"closing_value": Closing(terminal=problem.terminal)}
        return {"cash_in": CashIn(), **problem.listed, **closing}

    def _account_terms(self, problem: Problem) -> dict[str, Term]:
        account = problem.account
        assert account is not None
        for name, fee in problem.ledger.fees.items():
            require_rates_below_one(problem, name, fee)
        if "cash" in problem.listed:
            raise ParameterError("the name 'cash' is taken by the account", "Choose another.")
        terms = {"cash_in": FeesFromCash(), **problem.listed}
        if account.cash_floor or account.most_cash:
            terms["cash"] = CashLimit(min=account.cash_floor, max=account.most_cash)
        return terms | {"closing_value": AccountClosing(terminal=problem.terminal)}

    def measure(self, problem: Problem) -> Measure:
        kept = 0.0 if problem.terminal is None or problem.infinite else problem.terminal.sum()
        offset = (
            kept * problem.discount**problem.horizon - problem.initial.sum() - problem.initial_cash
        )
        return Measure("profit", maximise=True, offset=float(offset), dollars=True)

    def closing_trade(self, problem: Problem, holdings: Array) -> Array:
        return np.zeros_like(holdings) if problem.terminal is None else problem.terminal - holdings
