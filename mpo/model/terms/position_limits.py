"""Limits on the size of the post-trade holdings z."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mpo.model.form import Form, Usage
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.parameters import (
    Amount,
    Cap,
    Floor,
    Number,
    ParameterError,
    Schedule,
    Shape,
    require_one,
)
from mpo.model.term import Limit, MayBeActive, Step
from mpo.model.terms.ranges import Range, between, range_constraints, range_excess


class LongOnly(Limit):
    """z >= 0."""

    key = "long_only"

    def excess(self, step: Step) -> Array:
        return -step.post_trade.min(axis=-1)

    def constraints(self, step: Step) -> list[Any]:
        return [step.post_trade >= 0]

    def form(self, form: Form) -> None:
        form.box(form.post_trade, 0.0, np.inf)


class Position(MayBeActive, Limit):
    """min <= z <= max, in dollars. With `active`, z is counted from the benchmark's holdings."""

    key = "position"
    min: Floor | None = None
    max: Cap | None = None

    def __post_init__(self) -> None:
        require_one(self, "min", "max")

    def excess(self, step: Step) -> Array:
        return range_excess(self.positions(step), between(self.min, self.max, step.period))

    def constraints(self, step: Step) -> list[Any]:
        limits = between(self.min, self.max, step.period)
        return range_constraints(self.positions(step), limits, step.unit)

    def form(self, form: Form) -> None:
        form.box(self.positions(form), *between(self.min, self.max, form.period))


class Universe(Limit):
    """z = 0 for every asset that is not listed."""

    key = "universe"
    assets: Annotated[Schedule, Shape(("asset",), members=True, riskless=1.0)]

    def _limits(self, period: int) -> Range:
        size = np.where(self.assets[period] > 0, np.inf, 0.0)
        return -size, size

    def excess(self, step: Step) -> Array:
        return range_excess(step.post_trade, self._limits(step.period))

    def constraints(self, step: Step) -> list[Any]:
        return range_constraints(step.post_trade, self._limits(step.period), step.unit)

    def form(self, form: Form) -> None:
        if not (self.assets[form.period] > 0).all():
            form.box(form.post_trade, *self._limits(form.period))


class TotalValue(Limit):
    """min <= 1'z <= max."""

    key = "total_value"
    min: Number | None = None
    max: Number | None = None

    def __post_init__(self) -> None:
        require_one(self, "min", "max")

    def excess(self, step: Step) -> Array:
        total = step.post_trade.sum(axis=-1, keepdims=True)
        return range_excess(total, between(self.min, self.max, step.period))

    def constraints(self, step: Step) -> list[Any]:
        total = cp.sum(step.post_trade, keepdims=True)
        return range_constraints(total, between(self.min, self.max, step.period), step.unit)

    def form(self, form: Form) -> None:
        lower, upper = between(self.min, self.max, form.period)
        if self.min is None:
            form.budget(upper[0], Usage(form.post_trade, 1.0, -1.0))
        elif self.max is None:
            form.budget(-lower[0], Usage(form.post_trade, -1.0, 1.0))
        else:
            form.linear(form.post_trade.times(np.ones((1, len(form.post_trade)))), lower, upper)


class _LongShort(Limit):
    """long 1'(z)+ + short 1'(z)- <= share v + dollars, for the value v."""

    def weights(self, period: int) -> tuple[float, float, float, float]:
        """(long, short, share, dollars)."""
        raise NotImplementedError

    def excess(self, step: Step) -> Array:
        long, short, share, dollars = self.weights(step.period)
        owed = -np.minimum(step.post_trade, 0).sum(axis=-1)
        used = long * step.post_trade.sum(axis=-1) + (long + short) * owed
        return np.asarray(used - share * step.value[:, 0] - dollars)

    def constraints(self, step: Step) -> list[Any]:
        long, short, share, dollars = self.weights(step.period)
        owed = cp.sum(cp.neg(step.post_trade))
        used = long * cp.sum(step.post_trade) + (long + short) * owed
        return [used <= share * step.value + dollars / step.unit]

    def form(self, form: Form) -> None:
        long, short, share, dollars = self.weights(form.period)
        usages = [Usage(form.post_trade, long - share, short + share)]
        if form.variables.cash is not None:
            usages.append(Usage(form.variables.cash, -share, share))
        form.budget(dollars, *usages)


class TotalShort(_LongShort):
    """1'(z)- <= max."""

    key = "total_short"
    max: Amount

    def weights(self, period: int) -> tuple[float, float, float, float]:
        return 0.0, 1.0, 0.0, float(self.max[period])


class ShortRatio(_LongShort):
    """1'(z)- <= max v."""

    key = "short_ratio"
    max: Amount

    def weights(self, period: int) -> tuple[float, float, float, float]:
        return 0.0, 1.0, float(self.max[period]), 0.0


class Leverage(_LongShort):
    """||z||_1 <= max A, where A is `capital`, or v without it, or both with `count_value`."""

    key = "leverage"
    max: Amount
    capital: Amount | None = None
    count_value: bool = False

    def weights(self, period: int) -> tuple[float, float, float, float]:
        ratio = float(self.max[period])
        capital = 0.0 if self.capital is None else float(self.capital[period])
        share = ratio if self.count_value or self.capital is None else 0.0
        return 1.0, 1.0, share, ratio * capital


class Concentration(Limit):
    """The sum of the `count` largest entries of z <= max v."""

    key = "concentration"
    count: int
    max: Amount

    def __post_init__(self) -> None:
        if self.count < 1:
            raise ParameterError("the count is below 1", "Give the number of largest positions.")

    def excess(self, step: Step) -> Array:
        largest = np.sort(step.post_trade, axis=-1)[..., -self.count :].sum(axis=-1)
        return largest - self.max[step.period] * step.value[:, 0]

    def constraints(self, step: Step) -> list[Any]:
        held = step.post_trade
        largest = cp.sum_largest(held, self.count) if self.count < held.size else cp.sum(held)
        return [largest <= self.max[step.period] * step.value]

    def form(self, form: Form) -> None:
        form.largest(form.post_trade, self.count, share=float(self.max[form.period]))
