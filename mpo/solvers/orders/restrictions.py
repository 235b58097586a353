"""Limits that the search for orders adds to a plan's first stage."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mpo.model.form import Form, Usage
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.rates import Rates
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit, Step


def restricted(stage: Stage, limit: Limit) -> Stage:
    """The stage with one more limit, on rows of its own. It suits the interior-point solvers."""
    form = Form(stage.period, stage.variables, stage.returns, stage.benchmark)
    form.add(limit)
    extra = form.stage(stage.transition)
    budgets = [replace(budget, rows=budget.rows + stage.size) for budget in extra.budgets]
    return replace(
        stage,
        pieces=(*stage.pieces, *extra.pieces),
        budgets=(*stage.budgets, *budgets),
        terms=(*stage.terms, *extra.terms),
        slow=(*stage.slow, *extra.slow),
    )


class Affordable(Limit):
    """Purchases less sales, plus the fees, are at most the cash."""

    cash: float
    fees: tuple[Cost, ...]

    def excess(self, step: Step) -> Array:
        spent = sum((fee.value(step) for fee in self.fees), step.trades.sum(axis=1))
        return np.asarray(spent - self.cash)

    def constraints(self, step: Step) -> list[Any]:
        spent = cp.sum(step.trades) + sum(fee.expression(step) for fee in self.fees)
        return [spent <= self.cash / step.unit]

    def form(self, form: Form) -> None:
        rates = Rates.of(form.apart(self.fees))
        if rates is None:
            form.leave_to_cvxpy(self)
            return
        form.budget(
            self.cash,
            Usage(form.trades, rates.buy + 1, rates.sell - 1, rates.square, rates.power),
            Usage(form.post_trade, rates.long, rates.short),
            *(Usage(each.rows, each.plus, each.minus, power=each.power) for each in rates.others),
        )


class Branch(Limit):
    """Some of the order lists: bounds on each trade, and on each position's share of value."""

    lower: Array
    upper: Array
    least_share: Array
    most_share: Array

    def constraints(self, step: Step) -> list[Any]:
        found = []
        sides = (-1.0, self.lower, self.least_share), (1.0, self.upper, self.most_share)
        for sign, edges, shares in sides:
            for asset in np.flatnonzero(np.isfinite(edges)):
                found.append(sign * (step.trades[asset] - edges[asset] / step.unit) <= 0)
            for asset in np.flatnonzero(np.isfinite(shares)):
                found.append(sign * (step.post_trade[asset] - shares[asset] * step.value) <= 0)
        return found

    def form(self, form: Form) -> None:
        form.box(form.trades, self.lower, self.upper)
        form.shares(form.post_trade, self.least_share, self.most_share)
