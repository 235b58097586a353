"""One period in the form that the fast solvers take: a quadratic, equalities, and simple pieces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from mpo.model.algebra import Affine, Link, Quadratic
from mpo.model.dynamics import Views
from mpo.model.matrix import Array, Matrix

if TYPE_CHECKING:
    from mpo.model.term import Term


class Kind(IntEnum):
    """The functions whose proximal operators are compiled, with the layout of their data."""

    KINKED = 0  # plus'(s)+ + minus'(s)-, within bounds; rows plus, minus, lower, upper
    POWER = 1  # coefficient'|s|^1.5; one row
    TIERS = 2  # sum over k of slope_k'(|s| - size_k)+; rows size_1, slope_1, size_2, ...
    BALL = 3  # ||s|| <= radius
    CONE = 4  # ||s[1:]|| <= s[0]
    HUBER = 5  # weight ||s||^2 / (2 width) up to width, weight (||s|| - width / 2) beyond it
    EXTERNAL = 6  # known only through a proximal operator written in Python


@dataclass(frozen=True, eq=False)
class Piece:
    """A simple convex function of the vector s = rows(x, v)."""

    kind: Kind
    rows: Affine
    data: Array

    def value(self, s: Array) -> float:
        """The function at a point of its domain."""
        if self.kind is Kind.KINKED:
            return float(self.data[0] @ np.maximum(s, 0) + self.data[1] @ np.maximum(-s, 0))
        if self.kind is Kind.POWER:
            return float(self.data[0] @ np.abs(s) ** 1.5)
        if self.kind is Kind.TIERS:
            return float((self.data[1::2] * np.maximum(np.abs(s) - self.data[::2], 0)).sum())
        if self.kind is Kind.HUBER:
            (weight, width), length = self.data, float(np.linalg.norm(s))
            return weight * (length**2 / (2 * width) if length < width else length - width / 2)
        return 0.0

    def excess(self, s: Array) -> Array:
        """How far each row of a batch is outside the domain; not positive inside it."""
        if self.kind is Kind.KINKED:
            return np.maximum(self.data[2] - s, s - self.data[3]).max(axis=-1)
        if self.kind is Kind.BALL:
            return np.linalg.norm(s, axis=-1) - self.data[0]
        if self.kind is Kind.CONE:
            return np.linalg.norm(s[..., 1:], axis=-1) - s[..., 0]
        return np.zeros(s.shape[:-1])


@dataclass(frozen=True, eq=False)
class External(Piece):
    """A function that a user gives by its proximal operator, and perhaps by its value."""

    prox: Callable[[Array, float], Array]  # of a point and a step size rho
    function: Callable[[Array], float] | None
    convex: bool

    def value(self, s: Array) -> float:
        return 0.0 if self.function is None else float(self.function(s))


@dataclass(frozen=True, eq=False)
class Budget:
    """plus'(s)+ + minus'(s)- <= bound, on some kinked rows, numbered through the stage."""

    rows: Array
    plus: Array
    minus: Array
    bound: float

    def excess(self, s: Array) -> Array:
        s = s[..., self.rows]
        return np.maximum(s, 0) @ self.plus + np.maximum(-s, 0) @ self.minus - self.bound


@dataclass(frozen=True, eq=False)
class Squares:
    """Quadratic limits that the stage implies: s_i^2 <= bounds_i, or ||s||^2 <= its one bound."""

    rows: Affine
    bounds: Array
    source: Affine  # the rows of the piece whose limits these restate

    def penalty(self, multipliers: Array) -> Quadratic:
        weights = np.broadcast_to(multipliers, len(self.rows))
        penalty = self.rows.square(Matrix.of(weights))
        penalty.constant -= float(multipliers @ self.bounds)
        return penalty

    def excess(self, squares: Array) -> Array:
        return (squares if len(self.bounds) > 1 else squares.sum()) - self.bounds


@dataclass(frozen=True, eq=False)
class Stage:
    views: Views
    cost: Quadratic
    link: Link
    equality: Affine | None = None  # equality(x, v) = 0
    pieces: tuple[Piece, ...] = ()
    budgets: tuple[Budget, ...] = ()
    squares: tuple[Squares, ...] = ()
    boxed: bool = True  # whether the pieces' bounds repeat every equality
    terms: tuple[Term, ...] = ()  # those that gave a piece or a budget, or have no fast form
    opaque: tuple[Term, ...] = ()  # those with no fast form
    period: int = 0

    @property
    def size(self) -> int:
        """The number of rows in all the pieces."""
        return sum(len(piece.rows) for piece in self.pieces)

    def plus(self, cost: Quadratic) -> Stage:
        return replace(self, cost=self.cost + cost)

    def smoothed(self) -> Stage:
        """The stage without the pieces that say no more than its squares do."""

        def restated(piece: Piece) -> bool:
            if not any(squares.source is piece.rows for squares in self.squares):
                return False
            if piece.kind is Kind.BALL:
                return True
            lower, upper = piece.data[2:]
            paired = (np.isfinite(lower) == np.isfinite(upper)) & (lower < upper)
            return bool(paired.all()) and not (self.budgets or piece.data[:2].any())

        return replace(self, pieces=tuple(each for each in self.pieces if not restated(each)))

    def after(self, state: Affine) -> Stage:
        """This stage with `state(x, v)` in the place of x."""
        return replace(
            self,
            views=self.views.after(state),
            cost=self.cost.after(state),
            link=replace(self.link, mean=self.link.mean.after(state)),
            equality=None if self.equality is None else self.equality.after(state),
            pieces=tuple(replace(piece, rows=piece.rows.after(state)) for piece in self.pieces),
            squares=(),
        )

    def split(self, values: Array) -> list[tuple[Piece, Array]]:
        """Each piece with its part of a vector, or batch, over the stage's rows."""
        parts, start = [], 0
        for piece in self.pieces:
            parts.append((piece, values[..., start : start + len(piece.rows)]))
            start += len(piece.rows)
        return parts

    def excess(self, state: Array, decision: Array) -> Array:
        """The most by which each path of a batch breaks a limit that has a fast form."""
        worst = np.zeros(len(state))
        if self.equality is not None:
            worst = np.abs(self.equality(state, decision)).max(axis=-1)
        values = [piece.rows(state, decision) for piece in self.pieces]
        for piece, value in zip(self.pieces, values, strict=True):
            worst = np.maximum(worst, piece.excess(value))
        if self.budgets:
            rows = np.concatenate(values, axis=-1)
            worst = np.max([worst, *(budget.excess(rows) for budget in self.budgets)], axis=0)
        return worst
