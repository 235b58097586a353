"""Linear limits on sectors, factors and shares of the portfolio's value."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mpo.model.form import Form
from mpo.model.matrix import Array
from mpo.model.parameters import Cap, Floor, ParameterError, Schedule, Shape, require_one
from mpo.model.term import Limit, Step
from mpo.model.terms.ranges import Range, between, range_constraints, range_excess, share_rows

Loadings = Annotated[Schedule, Shape(("factor", "asset"), missing=0.0)]
Groups = Annotated[Schedule, Shape(("factor", "asset"), missing=0.0, members=True)]


class _Linear(Limit):
    """lower <= R z <= upper."""

    def rows(self, period: int) -> tuple[Array, Range]:
        raise NotImplementedError

    def excess(self, step: Step) -> Array:
        rows, limits = self.rows(step.period)
        return range_excess(step.post_trade @ rows.T, limits)

    def constraints(self, step: Step) -> list[Any]:
        rows, limits = self.rows(step.period)
        return range_constraints(rows @ step.post_trade, limits, step.unit)

    def form(self, form: Form) -> None:
        rows, limits = self.rows(form.period)
        form.linear(form.post_trade.times(rows), *limits)


def _shares(loadings: Array, limits: Range) -> tuple[Array, Range]:
    rows = share_rows(loadings, limits)
    return rows if len(rows) else 0 * loadings, (np.array([-np.inf]), np.zeros(1))


class Weight(_Linear):
    """min 1'z <= z <= max 1'z."""

    key = "weight"
    min: Floor | None = None
    max: Cap | None = None

    def __post_init__(self) -> None:
        require_one(self, "min", "max")

    def rows(self, period: int) -> tuple[Array, Range]:
        limits = between(self.min, self.max, period)
        return _shares(np.eye(len(limits[0])), limits)


class Neutral(_Linear):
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

    def rows(self, period: int) -> tuple[Array, Range]:
        return self.factors(period), (np.zeros(1), np.zeros(1))


class Exposure(Neutral):
    """min <= F z <= max, in dollars, or as fractions of 1'z with `relative: true`."""

    key = "exposure"
    min: Annotated[Schedule, Shape(("factor",), missing=-np.inf)] | None = None
    max: Annotated[Schedule, Shape(("factor",), missing=np.inf)] | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one(self, "min", "max")

    def rows(self, period: int) -> tuple[Array, Range]:
        limits = between(self.min, self.max, period)
        factors = self.factors(period)
        return _shares(factors, limits) if self.relative else (factors, limits)
