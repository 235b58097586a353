"""The fast form of a user's term, read from its cvxpy expression.

A cost is recognised if it is a weighted sum of absolute values, positive and negative parts,
squares, 3/2 powers and lengths of affine functions, and a limit if it is affine. The term then runs
in the same solvers as a built-in one, and whatever reads a stage cannot tell them apart.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.expressions import is_atom
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Huber

Statement = Callable[[], None]  # adds one part of a term to the form


class _NoFastFormError(Exception):
    """The expression has a part that only cvxpy can take."""


def _slopes(expression: Any, variables: Sequence[Any]) -> tuple[list[Array], Array]:
    """An affine expression as a matrix for each variable, and an offset."""
    known = {variable.id for variable in variables}
    if any(variable.id not in known for variable in expression.variables()):
        raise _NoFastFormError
    for variable in variables:
        variable.save_value(np.zeros(variable.shape))
    gradients = {variable.id: gradient for variable, gradient in expression.grad.items()}
    matrices = []
    for variable in variables:
        gradient = gradients.get(variable.id, np.zeros((variable.size, expression.size)))
        if gradient is None:
            raise _NoFastFormError
        dense = gradient.toarray() if hasattr(gradient, "toarray") else np.asarray(gradient)
        matrices.append(dense.reshape(variable.size, expression.size).T)
    return matrices, np.ravel(np.asarray(expression.value, dtype=float), order="F")


def _with_placeholders(expression: Any, found: list[tuple[Any, Any]]) -> Any:
    """The expression with a new variable in the place of each nonlinear function."""
    if expression.is_affine():
        return expression
    if is_atom(expression, "affatom"):
        return expression.copy([_with_placeholders(each, found) for each in expression.args])
    found.append((expression, cp.Variable(expression.shape)))
    return found[-1][1]


class Recogniser:
    """`symbols` has the cvxpy variable that stands for each of the form's vectors."""

    def __init__(self, form: Form, symbols: Mapping[Affine, Any]) -> None:
        self._form = form
        self._vectors = list(symbols)
        self._symbols = list(symbols.values())

    def add_cost(self, expression: Any) -> bool:
        """State the cost in the form, if all of it can be; the result says whether it was."""
        return self._add(partial(self._cost, expression))

    def add_limits(self, constraints: Sequence[Any]) -> bool:
        """Likewise, for a list of constraints."""
        return self._add(lambda: [self._limit(each) for each in constraints])

    @staticmethod
    def _add(read: Callable[[], list[Statement]]) -> bool:
        try:
            statements = read()
        except _NoFastFormError:
            return False
        for statement in statements:
            statement()
        return True

    def _rows(self, expression: Any) -> Affine:
        if not expression.is_affine():
            raise _NoFastFormError
        return self._combined(*_slopes(expression, self._symbols))

    def _combined(self, matrices: Sequence[Array], offset: Array) -> Affine:
        parts = [vector.times(each) for vector, each in zip(self._vectors, matrices, strict=True)]
        total = sum(parts[1:], parts[0])
        on_state, on_decision = (
            part if part.array().any() else Matrix(part.shape) for part in (total.x, total.v)
        )
        return Affine(on_state, on_decision, total.offset + offset)

    def _entries(self, rows: Affine) -> tuple[Affine, Array, Array] | None:
        """If each row is a multiple of one trade, or each of one post-trade holding, plus a
        constant: that vector, and each row's entry and multiple."""
        both = np.hstack([rows.x.array(), rows.v.array()])
        for vector in (self._form.trades, self._form.post_trade):
            own = np.hstack([vector.x.array(), vector.v.array()])
            lengths = np.maximum((own**2).sum(axis=1), 1e-300)
            overlaps = both @ own.T
            entries = (overlaps**2 / lengths).argmax(axis=1)
            multiples = overlaps[np.arange(len(both)), entries] / lengths[entries]
            exact = np.array_equal(multiples[:, None] * own[entries], both)
            if exact and multiples.all() and not vector.offset.any():
                return vector, entries, multiples
        return None

    def _limit(self, constraint: Any) -> Statement:
        rows = self._rows(constraint.expr)
        is_equality = isinstance(constraint, cp.constraints.Equality)
        found = self._entries(rows)
        if found is None:
            # Each row is brought to dollars, whatever units the user wrote it in.
            largest = np.abs(np.hstack([rows.x.array(), rows.v.array()])).max(axis=1)
            rows = rows.times(1 / np.where(largest > 0, largest, 1.0))
            return partial(self._form.linear, rows, 0.0 if is_equality else -np.inf, 0.0)
        vector, entries, multiples = found
        edges = -rows.offset / multiples
        lower = np.full(len(vector), -np.inf)
        upper = np.full(len(vector), np.inf)
        np.maximum.at(lower, entries, np.where(is_equality | (multiples < 0), edges, -np.inf))
        np.minimum.at(upper, entries, np.where(is_equality | (multiples > 0), edges, np.inf))
        return partial(self._form.box, vector, lower, upper)

    def _cost(self, expression: Any) -> list[Statement]:
        found: list[tuple[Any, Any]] = []
        outer = _with_placeholders(expression, found)
        if not outer.is_affine():
            raise _NoFastFormError
        count = len(self._symbols)
        matrices, offset = _slopes(outer, [*self._symbols, *(symbol for _, symbol in found)])
        statements = [self._linear(self._combined(matrices[:count], offset), np.ones(1))]
        for (function, _), weights in zip(found, matrices[count:], strict=True):
            statements += self._function(function, weights[0])
        return statements

    def _linear(self, rows: Affine, weights: Array) -> Statement:
        """A cost that is linear in a portfolio's trades joins their kinks, as a spread's does."""
        cost = rows.dot(weights)
        trades = self._form.trades
        rates = trades.v.apply(cost.v)
        if rates.any() and np.array_equal(trades.dot(rates).x, cost.x) and not cost.constant:
            return partial(self._form.kink, trades, rates, -rates)
        return partial(self._form.cost, cost)

    def _function(self, function: Any, weights: Array) -> list[Statement]:
        """`weights` has an entry for each of the function's."""
        argument = function.args[0]
        if getattr(function, "axis", None) is not None:
            raise _NoFastFormError
        if is_atom(function, "abs", "norm1"):
            return [self._kink(self._rows(argument), weights, weights)]
        if is_atom(function, "maximum", "minimum") and len(function.args) == 2:
            # max(a, b) = b + (a - b)+ and min(a, b) = b - (a - b)-.
            other = function.args[1] + np.zeros(function.shape)
            difference = self._rows(argument - other)
            sides = (weights, 0.0) if is_atom(function, "maximum") else (0.0, -weights)
            return [self._kink(difference, *sides), self._linear(self._rows(other), weights)]
        if is_atom(function, "power"):
            exponent = float(function.p.value)
            is_absolute = is_atom(argument, "abs")
            rows = self._rows(argument.args[0] if is_absolute else argument)
            if exponent == 2:
                return [self._square(rows, weights)]
            if exponent == 1.5 and is_absolute:
                return [self._kink(rows, 0.0, 0.0, weights)]
        elif is_atom(function, "quad_over_lin") and function.args[1].is_constant():
            return [self._square(self._rows(argument), weights / function.args[1].value)]
        elif is_atom(function, "quadform") and function.args[1].is_constant():
            given = function.args[1].value
            matrix = weights[0] * (given.toarray() if hasattr(given, "toarray") else given)
            square = self._rows(argument).square(Matrix.of((matrix + matrix.T) / 2))
            return [partial(self._form.cost, square)]
        elif is_atom(function, "pnorm") and function.p == 2:
            return [partial(self._form.piece, Huber(self._rows(argument), float(weights[0])))]
        raise _NoFastFormError

    def _square(self, rows: Affine, weights: Array) -> Statement:
        weights = np.broadcast_to(weights, len(rows))
        found = None if rows.offset.any() else self._entries(rows)
        if found is not None:
            rows, entries, multiples = found
            weights = np.bincount(entries, weights * multiples**2, len(rows))
        return partial(self._form.cost, rows.square(Matrix.of(weights)))

    def _kink(
        self, rows: Affine, plus: Array | float, minus: Array | float, power: Array | float = 0.0
    ) -> Statement:
        found = None if rows.offset.any() else self._entries(rows)
        if found is None:
            return partial(self._form.kink, rows, plus, minus, power)
        vector, entries, multiples = found
        sizes = np.abs(multiples)
        rates = (
            sizes * np.where(multiples > 0, plus, minus),
            sizes * np.where(multiples > 0, minus, plus),
            sizes**1.5 * power,
        )
        totals = [np.bincount(entries, rate, len(vector)) for rate in rates]
        return partial(self._form.kink, vector, *totals)
