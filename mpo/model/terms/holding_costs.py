"""Costs of the post-trade holdings z, paid at t = 0..T-1."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Amount, ParameterError, Rate
from mpo.model.pieces import Huber
from mpo.model.term import Cost, Step


def deviation(covariance: Matrix, post_trade: Array) -> Array:
    """The standard deviation of next period's value, for each path."""
    return np.sqrt(np.maximum(covariance.form(post_trade), 0))


class ShortFee(Cost):
    """rate'(z)-."""

    key = "short_fee"
    rate: Rate

    def value(self, step: Step) -> Array:
        return -(np.minimum(step.post_trade, 0) @ self.rate[step.period])

    def expression(self, step: Step) -> Any:
        return self.rate[step.period] @ cp.neg(step.post_trade)

    def form(self, form: Form) -> None:
        form.kink(form.post_trade, 0.0, self.rate[form.period])


class TotalShortFee(Cost):
    """coefficient (1'(z)- - threshold)+^power."""

    key = "total_short_fee"
    coefficient: Amount
    power: float = 2.0
    threshold: Amount | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.power <= 4:
            raise ParameterError(f"the power is {self.power:g}", "Use a power from 1 to 4.")

    def _free(self, period: int) -> float:
        return 0.0 if self.threshold is None else float(self.threshold[period])

    def value(self, step: Step) -> Array:
        short = -np.minimum(step.post_trade, 0).sum(axis=-1) - self._free(step.period)
        return self.coefficient[step.period] * np.maximum(short, 0) ** self.power

    def expression(self, step: Step) -> Any:
        short = cp.sum(cp.neg(step.post_trade)) - self._free(step.period) / step.unit
        weight = self.coefficient[step.period] * step.unit ** (self.power - 1)
        return weight * cp.power(cp.pos(short), self.power)


class Risk(Cost):
    """aversion z'Σz."""

    key = "risk"
    is_cash = False
    aversion: Amount

    def value(self, step: Step) -> Array:
        return self.aversion[step.period] * step.covariance.form(step.post_trade)

    def expression(self, step: Step) -> Any:
        weight = self.aversion[step.period] * step.unit
        return weight * cp.sum_squares(step.covariance.root() @ step.post_trade)

    def form(self, form: Form) -> None:
        form.cost(form.post_trade.square(form.covariance * float(self.aversion[form.period])))


class DeviationRisk(Cost):
    """aversion sqrt(z'Σz)."""

    key = "std_risk"
    is_cash = False
    aversion: Amount

    def value(self, step: Step) -> Array:
        return self.aversion[step.period] * deviation(step.covariance, step.post_trade)

    def expression(self, step: Step) -> Any:
        return self.aversion[step.period] * cp.norm(step.covariance.root() @ step.post_trade)

    def form(self, form: Form) -> None:
        rows = form.post_trade.times(form.covariance.root())
        form.piece(Huber(rows, float(self.aversion[form.period])))
