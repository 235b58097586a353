"""The terms that a closed account adds to a problem. A config does not list them."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.parameters import Schedule
from mpo.model.rates import Rates
from mpo.model.term import Cost, Limit, Step
from mpo.model.terms.ranges import between, share_constraints, share_excess


class CashLimit(Limit):
    """min v <= cash <= max v."""

    min: Schedule | None
    max: Schedule | None

    def excess(self, step: Step) -> Array:
        return share_excess(step.cash, step.value, between(self.min, self.max, step.period))

    def constraints(self, step: Step) -> list[Any]:
        return share_constraints(step.cash, step.value, between(self.min, self.max, step.period))

    def form(self, form: Form) -> None:
        assert form.variables.cash is not None
        form.shares(form.variables.cash, *between(self.min, self.max, form.period))


class Payment(Limit):
    """Purchases, fees and interest come out of cash: cash <= cash before - 1'u - fees.

    The ledger makes that an equality, which with fees is not convex. As an inequality it lets a
    plan throw money away, so the plan's optimum still bounds the account's.
    """

    fees: tuple[Cost, ...]
    premium: float  # what a dollar of debt owes, beyond the interest that cash would have earned
    at_end = True

    @property
    def custom(self) -> bool:  # type: ignore[override]
        return any(fee.custom for fee in self.fees)

    def paid(self, step: Step) -> Array:
        """The fees and the premium, for each path."""
        debt = np.maximum(-step.cash_before[:, 0], 0)
        return sum((fee.value(step) for fee in self.fees), self.premium * debt)

    def excess(self, step: Step) -> Array:
        spent = step.trades.sum(axis=1) + (step.cash - step.cash_before)[:, 0]
        return np.asarray(spent + self.paid(step))

    def constraints(self, step: Step) -> list[Any]:
        spent = cp.sum(step.trades) + cp.sum(step.cash - step.cash_before)
        premium = self.premium * cp.sum(cp.neg(step.cash_before))
        return [spent + premium + sum(fee.expression(step) for fee in self.fees) <= 0]

    def form(self, form: Form) -> None:
        form.pay(self, Rates.of(form.apart(self.fees)))


class DebtCharge(Cost):
    """rate (cash)-, for a plan that ends before its debt's interest is paid."""

    rate: float
    is_cash = False

    def value(self, step: Step) -> Array:
        return self.rate * np.maximum(-step.cash[:, 0], 0)

    def expression(self, step: Step) -> Any:
        return self.rate * cp.sum(cp.neg(step.cash))

    def form(self, form: Form) -> None:
        assert form.variables.cash is not None
        form.kink(form.variables.cash, 0.0, self.rate)


class Conservation(Limit):
    """Trades neither add to an account's value nor take from it, as if fees came from outside."""

    at_end = True

    def form(self, form: Form) -> None:
        form.equal(form.variables.inflow)


class FeesFromCash(Cost):
    """Minus the fees. They are listed as costs, and the closing value has lost them already."""

    at_end = True

    def value(self, step: Step) -> Array:
        return np.asarray(step.trades.sum(axis=1) + (step.cash - step.cash_before)[:, 0])

    def form(self, form: Form) -> None:
        """Stages leave the fees out of their cost, so there is nothing to take back."""
