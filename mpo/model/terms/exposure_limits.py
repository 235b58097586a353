"""Linear limits on sectors, factors and shares of the portfolio's value v."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mpo.model.form import Form
from mpo.model.matrix import Array
from mpo.model.parameters import Cap, Floor, ParameterError, Schedule, Shape, require_one
from mpo.model.term import Limit, MayBeActive, Step
from mpo.model.terms.ranges import (
    Range,
    between,
    range_constraints,
    range_excess,
    share_constraints,
    share_excess,
)

Loadings = Annotated[Schedule, Shape(("factor", "asset"), missing=0.0)]
Groups = Annotated[Schedule, Shape(("factor", "asset"), missing=0.0, members=True)]


class Weight(MayBeActive, Limit):
    """min v <= z <= max v. With `active`, these are counted from the benchmark's weights."""

    key = "weight"
    min: Floor | None = None
    max: Cap | None = None

    def __post_init__(self) -> None:
        require_one(self, "min", "max")

    def _limits(self, source: Step | Form) -> Range:
        lower, upper = between(self.min, self.max, source.period)
        if not self.active:
            return lower, upper
        assert source.benchmark is not None
        weights = source.benchmark.weights[source.period]
        return lower + weights, upper + weights

    def excess(self, step: Step) -> Array:
        return share_excess(step.post_trade, step.value, self._limits(step))

    def constraints(self, step: Step) -> list[Any]:
        return share_constraints(step.post_trade, step.value, self._limits(step))

    def form(self, form: Form) -> None:
        form.shares(form.post_trade, *self._limits(form))


class Neutral(MayBeActive, Limit):
    """F z = 0, where F is `loadings`, or has a row of ones for each of `groups`."""

    key = "neutral"
    loadings: Loadings | None = None
    groups: Groups | None = None

    def __post_init__(self) -> None:
        if (self.loadings is None) == (self.groups is None):
            raise ParameterError("exactly one of `loadings` and `groups` is needed", "Give one.")

    def factors(self, period: int) -> Array:
        given = self.loadings or self.groups
        assert given is not None
        return given[period]

    def limits(self, period: int) -> Range:
        return np.zeros(1), np.zeros(1)

    def exposures(self, step: Step) -> Array:
        return self.positions(step) @ self.factors(step.period).T

    def excess(self, step: Step) -> Array:
        return range_excess(self.exposures(step), self.limits(step.period))

    def constraints(self, step: Step) -> list[Any]:
        exposures = self.factors(step.period) @ self.positions(step)
        return range_constraints(exposures, self.limits(step.period), step.unit)

    def form(self, form: Form) -> None:
        exposures = self.positions(form).times(self.factors(form.period))
        form.linear(exposures, *self.limits(form.period))


class Exposure(Neutral):
    """min <= F z <= max, in dollars, or as shares of v with `relative: true`."""

    key = "exposure"
    min: Annotated[Schedule, Shape(("factor",), missing=-np.inf)] | None = None
    max: Annotated[Schedule, Shape(("factor",), missing=np.inf)] | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one(self, "min", "max")

    def limits(self, period: int) -> Range:
        return between(self.min, self.max, period)

    def excess(self, step: Step) -> Array:
        if not self.relative:
            return super().excess(step)
        return share_excess(self.exposures(step), step.value, self.limits(step.period))

    def constraints(self, step: Step) -> list[Any]:
        if not self.relative:
            return super().constraints(step)
        exposures = self.factors(step.period) @ self.positions(step)
        return share_constraints(exposures, step.value, self.limits(step.period))

    def form(self, form: Form) -> None:
        if not self.relative:
            super().form(form)
            return
        exposures = self.positions(form).times(self.factors(form.period))
        form.shares(exposures, *self.limits(form.period))
