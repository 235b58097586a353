"""Terms in the state x and the input u of a linear system. Some suit a portfolio too."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.form import Form, Usage
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix, is_semidefinite
from mpo.model.parameters import (
    Amount,
    Covariance,
    Number,
    ParameterError,
    PerAsset,
    Schedule,
    Shape,
    require_one,
)
from mpo.model.pieces import Huber
from mpo.model.term import Cost, Limit, Step
from mpo.model.terms.position_limits import Position
from mpo.model.terms.ranges import between, range_constraints, range_excess


def _part(values: Schedule | None, period: int, *shape: int) -> Array:
    return np.zeros(shape) if values is None else values[period]


class GeneralQuadratic(Cost):
    """x'(xx)x + 2 x'(xu)u + u'(uu)u + (x)'x + (u)'u + constant, convex in (x, u)."""

    key = "quadratic"
    at_end = True
    is_cash = False
    systems = ("portfolio", "linear")
    xx: Covariance | None = None
    xu: Annotated[Schedule, Shape(("asset", "input"))] | None = None
    uu: Annotated[Schedule, Shape(("input", "input"), semidefinite=True)] | None = None
    x: PerAsset | None = None
    u: Annotated[Schedule, Shape(("input",))] | None = None
    constant: Number | None = None

    def __post_init__(self) -> None:
        require_one(self, "xx", "xu", "uu", "x", "u", "constant")
        if self.xu is not None and not all(
            is_semidefinite(self._parts(t, *self.xu[t].shape)[0]) for t in range(self.periods())
        ):
            raise ParameterError(
                "the cost is not convex: [[xx, xu], [xu', uu]] is indefinite",
                "Make `xu` smaller, or `xx` and `uu` larger.",
            )

    def _parts(self, t: int, n: int, m: int) -> tuple[Array, Array, float]:
        cross = _part(self.xu, t, n, m)
        hessian = np.block([[_part(self.xx, t, n, n), cross], [cross.T, _part(self.uu, t, m, m)]])
        gradient = np.concatenate([_part(self.x, t, n), _part(self.u, t, m)])
        return hessian, gradient, float(_part(self.constant, t))

    def value(self, step: Step) -> Array:
        sizes = step.holdings.shape[-1], step.trades.shape[-1]
        hessian, gradient, constant = self._parts(step.period, *sizes)
        both = np.concatenate([step.holdings, step.trades], axis=-1)
        return Matrix.of(hessian).form(both) + both @ gradient + constant

    def expression(self, step: Step) -> Any:
        hessian, gradient, constant = self._parts(step.period, step.holdings.size, step.trades.size)
        both = cp.hstack([step.holdings, step.trades])
        curved = step.unit * cp.sum_squares(Matrix.of(hessian).root() @ both)
        return curved + gradient @ both + constant / step.unit

    def form(self, form: Form) -> None:
        sizes = len(form.holdings), len(form.trades)
        hessian, gradient, constant = self._parts(form.period, *sizes)
        both = Affine.stack([form.holdings, form.trades])
        form.cost(both.square(Matrix.of(hessian)) + both.dot(gradient, constant))


class Output(Cost):
    """weight ||C x - target||^2: tracking, or the fit to measurements."""

    key = "output"
    at_end = True
    systems = ("linear",)
    C: Annotated[Schedule, Shape(("output", "asset"))]
    target: Annotated[Schedule, Shape(("output",))]
    weight: float = 1.0

    def __post_init__(self) -> None:
        if self.weight < 0:
            raise ParameterError("the weight is negative", "Use a weight of 0 or more.")

    def value(self, step: Step) -> Array:
        error = step.holdings @ self.C[step.period].T - self.target[step.period]
        return self.weight * (error**2).sum(axis=-1)

    def expression(self, step: Step) -> Any:
        error = self.C[step.period] @ step.holdings - self.target[step.period] / step.unit
        return self.weight * step.unit * cp.sum_squares(error)

    def form(self, form: Form) -> None:
        error = form.holdings.times(self.C[form.period]).minus(self.target[form.period])
        form.cost(error.square(Matrix.of(np.full(len(error), self.weight))))


class HuberCost(Cost):
    """||u||^2 / 2 up to ||u|| = width, and width (||u|| - width / 2) beyond."""

    key = "huber"
    at_end = True
    systems = ("linear",)
    width: Amount

    def value(self, step: Step) -> Array:
        length = np.linalg.norm(step.trades, axis=-1)
        inner = np.minimum(length, self.width[step.period])
        return inner * (length - inner / 2)

    def expression(self, step: Step) -> Any:
        width = float(self.width[step.period]) / step.unit
        return step.unit / 2 * cp.huber(cp.norm(step.trades), width)

    def form(self, form: Form) -> None:
        width = float(self.width[form.period])
        form.piece(Huber(form.trades, weight=width, width=width))


class StateRange(Position):
    """min <= A x + B u + c <= max: the next state before its noise, which an input can decide."""

    key = "state"
    systems = ("linear",)


class InputRange(Limit):
    """min <= u <= max."""

    key = "input"
    at_end = True
    systems = ("linear",)
    min: Annotated[Schedule, Shape(("input",), missing=-np.inf)] | None = None
    max: Annotated[Schedule, Shape(("input",), missing=np.inf)] | None = None

    def __post_init__(self) -> None:
        require_one(self, "min", "max")

    def excess(self, step: Step) -> Array:
        return range_excess(step.trades, between(self.min, self.max, step.period))

    def constraints(self, step: Step) -> list[Any]:
        return range_constraints(step.trades, between(self.min, self.max, step.period), step.unit)

    def form(self, form: Form) -> None:
        form.box(form.trades, *between(self.min, self.max, form.period), squared=True)


class Polyhedron(Limit):
    """(x) x + (u) u <= max, row by row."""

    key = "linear"
    at_end = True
    systems = ("linear",)
    u: Annotated[Schedule, Shape(("row", "input"))]
    x: Annotated[Schedule, Shape(("row", "asset"))] | None = None
    max: Annotated[Schedule, Shape(("row",))]

    def _on_state(self, period: int, size: int) -> Array:
        return _part(self.x, period, len(self.u[period]), size)

    def excess(self, step: Step) -> Array:
        on_state = self._on_state(step.period, step.holdings.shape[-1])
        total = step.holdings @ on_state.T + step.trades @ self.u[step.period].T
        return (total - self.max[step.period]).max(axis=-1)

    def constraints(self, step: Step) -> list[Any]:
        on_state = self._on_state(step.period, step.holdings.size)
        total = on_state @ step.holdings + self.u[step.period] @ step.trades
        return [total <= self.max[step.period] / step.unit]

    def form(self, form: Form) -> None:
        on_state, on_input = self._on_state(form.period, len(form.holdings)), self.u[form.period]
        most, used = self.max[form.period], np.hstack([on_state, on_input]) != 0
        if used.sum(axis=0).max() > 1 or not used.any(axis=1).all():
            form.linear(form.holdings.times(on_state) + form.trades.times(on_input), -np.inf, most)
            return
        # Rows that share no variable are projected exactly, together with the variables' bounds.
        for a, b, bound in zip(on_state, on_input, most, strict=True):
            form.budget(bound, Usage(form.holdings, a, -a), Usage(form.trades, b, -b))
