"""One period in the form that the fast solvers take: a quadratic, equalities, and simple pieces."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mpo.model.algebra import Affine, Quadratic, Transition
from mpo.model.dynamics import Variables
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Budget, Kinked, Piece
from mpo.model.returns.base import ReturnModel

if TYPE_CHECKING:
    from mpo.model.benchmark import Benchmark
    from mpo.model.rates import Rates
    from mpo.model.term import Term
    from mpo.model.terms.account import Payment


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
    """A cost of the state x and the decision v, their limits, and the move to the next state."""

    variables: Variables
    cost: Quadratic
    transition: Transition
    equality: Affine | None = None  # equality(x, v) = 0
    pieces: tuple[Piece, ...] = ()
    budgets: tuple[Budget, ...] = ()
    squares: tuple[Squares, ...] = ()
    boxed: bool = True  # whether the pieces' bounds repeat every equality
    terms: tuple[Term, ...] = ()  # those that gave a piece or a budget, or have no fast form
    slow: tuple[Term, ...] = ()  # those with no fast form
    period: int = 0
    returns: ReturnModel | None = None  # what the terms are evaluated with
    benchmark: Benchmark | None = None
    payment: Payment | None = None  # an account's; it is the first budget, unless it is slow
    fee_rates: Rates | None = None  # of that payment, if it has a fast form

    @property
    def size(self) -> int:
        """The number of rows in all the pieces."""
        return sum(len(piece.rows) for piece in self.pieces)

    @property
    def kinked(self) -> list[Kinked]:
        """The kinked pieces. They come first, so their rows are the stage's first rows."""
        return [piece for piece in self.pieces if isinstance(piece, Kinked)]

    def kinked_on(self, rows: Affine) -> Kinked:
        """The kinked piece on these very rows, such as the trades; a free one if there is none."""
        return next((piece for piece in self.kinked if piece.rows is rows), Kinked.free(rows))

    def plus(self, cost: Quadratic) -> Stage:
        return replace(self, cost=self.cost + cost)

    def smoothed(self) -> Stage:
        """The stage without the pieces that say no more than its squares do."""

        def restated(piece: Piece) -> bool:
            if not any(squares.source is piece.rows for squares in self.squares):
                return False
            if not isinstance(piece, Kinked):
                return True
            paired = np.isfinite(piece.lower) == np.isfinite(piece.upper)
            paired &= piece.lower < piece.upper
            return bool(paired.all()) and not (self.budgets or piece.has_cost)

        return replace(self, pieces=tuple(each for each in self.pieces if not restated(each)))

    def after(self, state: Affine) -> Stage:
        """This stage with `state(x, v)` in the place of x."""
        return replace(
            self,
            variables=self.variables.after(state),
            cost=self.cost.after(state),
            transition=replace(self.transition, mean=self.transition.mean.after(state)),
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
