"""Costs of the post-trade holdings z, paid at t = 0..T-1."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Accrual, Amount, ParameterError
from mpo.model.pieces import Huber
from mpo.model.term import Cost, MayBeActive, Step


def deviation(covariance: Matrix, post_trade: Array) -> Array:
    """The standard deviation of next period's value, for each path."""
    return np.sqrt(np.maximum(covariance.form(post_trade), 0))


class OfVariance(MayBeActive):
    """A term in the variance of the coming period's gain or, with `active`, of that less the
    benchmark's. An index that the assets do not replicate adds a variance of its own."""

    def _residual(self, source: Step | Form) -> float:
        return source.benchmark.residual_variance if self.active and source.benchmark else 0.0

    def variance(self, step: Step) -> Array:
        variance = np.maximum(step.covariance.form(self.positions(step)), 0)
        residual = self._residual(step)
        return variance + residual * step.value[:, 0] ** 2 if residual else variance

    def swings(self, step: Step) -> Any:
        """A cvxpy vector whose squared length is the variance."""
        swings = step.covariance.root() @ self.positions(step)
        residual = self._residual(step)
        return cp.hstack([swings, residual**0.5 * step.value]) if residual else swings

    def swing_rows(self, form: Form) -> Affine:
        """The same vector, as rows of a stage."""
        rows = self.positions(form).times(form.covariance.root())
        residual = self._residual(form)
        if not residual:
            return rows
        return Affine.stack([rows, form.value.times(np.array([residual**0.5]))])


class ShortFee(Cost):
    """rate'(z)-."""

    key = "short_fee"
    rate: Accrual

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


class Risk(OfVariance, Cost):
    """aversion z'Σz."""

    key = "risk"
    is_cash = False
    aversion: Amount

    def value(self, step: Step) -> Array:
        return self.aversion[step.period] * self.variance(step)

    def expression(self, step: Step) -> Any:
        return self.aversion[step.period] * step.unit * cp.sum_squares(self.swings(step))

    def form(self, form: Form) -> None:
        aversion = float(self.aversion[form.period])
        form.cost(self.positions(form).square(form.covariance * aversion))
        if residual := self._residual(form):
            form.cost(form.value.square(Matrix.of(np.array([aversion * residual]))))


class DeviationRisk(OfVariance, Cost):
    """aversion sqrt(z'Σz)."""

    key = "std_risk"
    is_cash = False
    aversion: Amount

    def value(self, step: Step) -> Array:
        return self.aversion[step.period] * np.sqrt(self.variance(step))

    def expression(self, step: Step) -> Any:
        return self.aversion[step.period] * cp.norm(self.swings(step))

    def form(self, form: Form) -> None:
        form.piece(Huber(self.swing_rows(form), float(self.aversion[form.period])))
