"""Stages whose terms all have a fast form, handed straight to Clarabel's interior-point method.

It takes over where splitting is slow: plans with no curvature, and limits that cannot be met.
Amounts are counted in `scales.size`, and costs in `scales.size * scales.price`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import singledispatchmethod
from typing import Any, Literal

import numpy as np

from mpo.model.algebra import Affine, Quadratic
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import (
    Ball,
    Budget,
    Cone,
    External,
    Huber,
    Kinked,
    Piece,
    ShareLimit,
    TailLimit,
)
from mpo.model.stage import Stage
from mpo.solvers.scales import Scales

Status = Literal["solved", "inaccurate", "infeasible", "unbounded", "failed"]
Entries = tuple[Array, Array, Array]  # the rows, columns and values of a sparse matrix

ACCURACY = 1e-10
# What breaking a limit by a dollar costs, in a plan that cannot meet them all: later, and now.
LATER_BREACH, FIRST_BREACH = 3.0, 30.0
FIRM = 10.0  # how much more for a limit on trades, or one against shorting or borrowing


def attempts(accuracy: float) -> Iterator[tuple[dict[str, float], Status]]:
    """Clarabel's settings for each try, and what it means if that try is "almost solved"."""
    tries: list[tuple[float, float, Status]] = [
        (accuracy, 1e-7, "solved"),
        (1e-7, 1e-4, "inaccurate"),
    ]
    for aim, accepted, nearly in tries:
        names = "tol_gap_abs", "tol_gap_rel", "tol_feas"
        yield dict.fromkeys(names, aim) | {f"reduced_{name}": accepted for name in names}, nearly


def status_of(solution: Any, nearly: Status) -> Status:
    """Of one of Clarabel's solutions."""
    name = str(solution.status)
    if name.endswith("Solved"):
        return "solved" if name == "Solved" else nearly
    if name.endswith("Infeasible"):
        return "infeasible" if "Primal" in name else "unbounded"
    return "failed"


def _entries(matrix: Matrix, row: int, column: int, scale: float = 1.0) -> Entries:
    if matrix.is_diagonal:
        rows = columns = np.flatnonzero(matrix.diag())
        values = matrix.diag()[rows]
    else:
        dense = matrix.array()
        rows, columns = np.nonzero(dense)
        values = dense[rows, columns]
    return row + rows, column + columns, scale * values


def _assemble(parts: Sequence[Entries], shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_matrix

    nothing = np.zeros(0, int)
    everything = zip((nothing, nothing, nothing), *parts, strict=True)
    rows, columns, values = map(np.concatenate, everything)
    return csc_matrix((values.astype(float), (rows, columns)), shape=shape)


class _Cones:
    """A stage's pieces and budgets as `matrix (s, a) + offset` within a product of cones.

    s are the pieces' rows, and a are further variables. `cost` is linear in (s, a). With a
    `breach` price, each limit may be broken at that price.
    """

    def __init__(self, stage: Stage, scales: Scales, breach: float | None) -> None:
        import clarabel

        self._clarabel = clarabel
        self._scales = scales
        self._breach = breach
        self._is_portfolio = stage.transition.mean.x.is_zero
        self._has_payment = stage.payment in stage.terms
        self._parts: list[Entries] = []
        self._offsets: list[Array] = [np.zeros(0)]
        self._costs = [np.zeros(stage.size)]
        self._firm = np.zeros(stage.size, bool)
        # A row that is fixed at 0 gets no power cone, at whose tip Clarabel may stall.
        self._is_nil = np.zeros(stage.size, bool)
        self.cones: list[Any] = []
        self.budget_rows: list[int] = []
        for piece, places in stage.split(np.arange(stage.size)):
            self._firm[places] = self._is_portfolio and not piece.rows.x.is_zero
            self._add(piece, places)
        for budget in stage.budgets:
            self._add_budget(budget)
        self.offset = np.concatenate(self._offsets)
        self.cost = np.concatenate(self._costs)
        self.matrix = _assemble(self._parts, (len(self.offset), len(self.cost)))

    def _variables(self, costs: Array) -> Array:
        """The places of some new variables."""
        start = sum(map(len, self._costs))
        self._costs.append(costs / self._scales.price)
        return start + np.arange(len(costs))

    def _require(self, cones: list[Any], offset: Array, *terms: tuple[Any, Any, Any]) -> None:
        """New rows within `cones`. Each term has its rows, its places and its coefficients."""
        start = sum(map(len, self._offsets))
        for term in terms:
            rows, places, values = map(np.ravel, np.broadcast_arrays(*term))
            self._parts.append((start + rows, places, values))
        self._offsets.append(offset)
        self.cones += cones

    def _positive(self, offset: Array, *terms: tuple[Any, Any, Any]) -> None:
        if len(offset):
            self._require([self._clarabel.NonnegativeConeT(len(offset))], offset, *terms)

    def _room(self, rows: Array, firm: Array | bool) -> list[tuple[Any, Any, Any]]:
        """The term by which some rows of a limit may be broken, if they may."""
        if self._breach is None:
            return []
        places = self._variables(np.where(firm, FIRM, 1.0) * np.full(len(rows), self._breach))
        self._positive(np.zeros(len(rows)), (np.arange(len(rows)), places, 1.0))
        return [(rows, places, 1.0)]

    def _absolute(self, places: Array, costs: Array) -> Array:
        """Variables that are at least |s|."""
        rows, sizes = np.arange(len(places)), self._variables(costs)
        for sign in (1.0, -1.0):
            self._positive(np.zeros(len(rows)), (rows, sizes, 1.0), (rows, places, sign))
        return sizes

    def _powered(self, places: Array, costs: Array) -> Array:
        """Variables that are at least |s|^1.5."""
        rows, powers = 3 * np.arange(len(places)), self._variables(costs)
        cones = [self._clarabel.PowerConeT(2 / 3) for _ in places]
        offset = np.tile([0.0, 1.0, 0.0], len(places))
        self._require(cones, offset, (rows, powers, 1.0), (rows + 2, places, 1.0))
        return powers

    def _within(self, places: Array, offset: float, *height: tuple[Any, Any, Any]) -> None:
        """||s|| is at most `offset` plus the terms in `height`."""
        cone = self._clarabel.SecondOrderConeT(len(places) + 1)
        offsets = np.append(offset, np.zeros(len(places)))
        self._require([cone], offsets, (1 + np.arange(len(places)), places, 1.0), *height)

    @singledispatchmethod
    def _add(self, piece: Piece, places: Array) -> None:
        raise NotImplementedError

    @_add.register
    def _add_kinked(self, piece: Kinked, places: Array) -> None:
        size = self._scales.size
        self._costs[0][places] += (piece.plus - piece.minus) / 2 / self._scales.price
        bent = piece.plus + piece.minus > 0
        self._absolute(places[bent], (piece.plus + piece.minus)[bent] / 2)
        fixed = (piece.lower == piece.upper) & (self._breach is None)
        self._is_nil[places] = fixed & (piece.lower == 0)
        powered = (piece.power > 0) & ~self._is_nil[places]
        self._powered(places[powered], piece.power[powered] * size**0.5)
        if fixed.any():
            rows = np.arange(fixed.sum())
            cone = self._clarabel.ZeroConeT(len(rows))
            self._require([cone], -piece.lower[fixed] / size, (rows, places[fixed], 1.0))
        for sign, edges in ((1.0, piece.lower), (-1.0, piece.upper)):
            limited = np.isfinite(edges) & ~fixed
            is_side_of_zero = (edges == 0) & (not isinstance(piece, ShareLimit))
            rows = np.arange(limited.sum())
            room = self._room(rows, self._firm[places[limited]] | is_side_of_zero[limited])
            self._positive(-sign * edges[limited] / size, (rows, places[limited], sign), *room)

    @_add.register
    def _add_ball(self, piece: Ball, places: Array) -> None:
        room = self._room(np.zeros(1, int), False)
        self._within(places, piece.radius / self._scales.size, *room)

    @_add.register
    def _add_cone(self, piece: Cone, places: Array) -> None:
        self._within(places[1:], 0.0, (0, places[0], 1.0), *self._room(np.zeros(1, int), False))

    @_add.register
    def _add_tail(self, piece: TailLimit, places: Array) -> None:
        """The sum of the k largest of s is the least k t + sum (s - t)+ over the threshold t."""
        rows = np.arange(len(places))
        zeros = np.zeros(len(rows))
        threshold = self._variables(np.zeros(1))
        beyond = self._variables(zeros)
        self._positive(zeros, (rows, beyond, 1.0))
        self._positive(zeros, (rows, beyond, 1.0), (rows, threshold, 1.0), (rows, places, -1.0))
        self._positive(
            np.array([piece.bound / self._scales.size]),
            (0, threshold, -piece.weight * piece.count),
            (0, beyond, -piece.weight),
            *self._room(np.zeros(1, int), False),
        )

    @_add.register
    def _add_length(self, piece: Huber, places: Array) -> None:
        self._within(places, 0.0, (0, self._variables(np.array([piece.weight])), 1.0))

    def _add_budget(self, budget: Budget) -> None:
        size, places = self._scales.size, budget.rows
        bent = budget.plus + budget.minus > 0
        powered = (budget.power > 0) & ~self._is_nil[places]
        sizes = self._absolute(places[bent], np.zeros(bent.sum()))
        powers = self._powered(places[powered], np.zeros(powered.sum()))
        terms: list[tuple[Any, Any, Any]] = [
            (0, places, (budget.minus - budget.plus) / 2),
            (0, sizes, -(budget.plus + budget.minus)[bent] / 2),
            (0, powers, -budget.power[powered] * size**0.5),
        ]
        if budget.square.any():
            # ||(2 w s, q - 1)|| <= q + 1 says that q is at least the sum of (w s)².
            total, largest = self._variables(np.zeros(1)), budget.square.max()
            weighted = 2 + np.arange(len(places)), places, 2 * np.sqrt(budget.square / largest)
            cone = self._clarabel.SecondOrderConeT(len(places) + 2)
            offset = np.append([1.0, -1.0], np.zeros(len(places)))
            self._require([cone], offset, (np.arange(2), total, 1.0), weighted)
            terms.append((0, total, -largest * size))
        is_payment = self._has_payment and not self.budget_rows
        room = [] if is_payment else self._room(np.zeros(1, int), bool(self._firm[places].any()))
        self.budget_rows.append(sum(map(len, self._offsets)))
        self._positive(np.array([budget.bound / size]), *terms, *room)


def _with_equality_as_piece(stage: Stage) -> Stage:
    """So that the equality, too, can be broken at a price."""
    if stage.equality is None or stage.boxed:
        return replace(stage, equality=None)
    # An account's last row says that no money appears, which no price can change.
    is_firm = np.arange(len(stage.equality)) == len(stage.equality) - 1
    is_firm &= stage.payment is not None and stage.payment not in stage.terms
    firm = stage.equality.take(is_firm) if is_firm.any() else None
    if is_firm.all():
        return stage
    zeros = np.zeros(np.count_nonzero(~is_firm))
    piece = Kinked(stage.equality.take(~is_firm), zeros, zeros, zeros, zeros, zeros)
    return replace(stage, equality=firm, pieces=(*stage.pieces, piece))


class InteriorPoint:
    """A plan that is assembled once, and solved from any initial state.

    With `soft`, limits may be broken at a high price, which is highest in the first stage.
    """

    @staticmethod
    def suits(stages: Sequence[Stage]) -> bool:
        """Whether every term is one that this class can state."""
        pieces = [piece for stage in set(stages) for piece in stage.pieces]
        rounded = any(isinstance(piece, Huber) and piece.width for piece in pieces)
        external = any(isinstance(piece, External) for piece in pieces)
        return not (rounded or external or any(stage.slow for stage in stages))

    def __init__(self, stages: Sequence[Stage], scales: Scales, soft: bool = False) -> None:
        import clarabel

        self.scales = scales
        self._m, self._n = m, n = stages[0].cost.vx.shape
        self._stages = [_with_equality_as_piece(each) for each in stages] if soft else stages
        self._weights = np.cumprod([1.0, *(stage.transition.discount for stage in stages[:-1])])
        self._cones: list[Any] = []
        self._blocks: list[tuple[_Cones, int, int]] = []  # with its first row and extra variable
        self._parts: list[Entries] = []
        self._sides: list[Array] = []
        self._height = 0
        curvatures: list[Entries] = []
        slopes, extra_slopes = [], []
        width = len(stages) * (n + m)
        known: dict[Any, tuple[_Cones, Any, Array, Array]] = {}

        def equal(rows: Affine, column: int, *more: Entries) -> None:
            at = self._height
            parts = _entries(rows.x, at, column), _entries(rows.v, at, column + n), *more
            self._append([clarabel.ZeroConeT(len(rows))], parts, -rows.offset / scales.size)

        identity = Matrix.of(np.ones(n))
        equal(Affine(identity, Matrix((n, m)), np.zeros(n)), 0)
        for t, (stage, weight) in enumerate(zip(self._stages, self._weights, strict=True)):
            x, v, cost = t * (n + m), t * (n + m) + n, stage.cost
            factor = 2 * weight * scales.size / scales.price
            for block, row, column in ((cost.xx, x, x), (cost.vx.T, x, v), (cost.vv, v, v)):
                curvatures.append(_entries(block, row, column, factor))
            if stage.equality is not None:
                equal(stage.equality, x)
            if t + 1 < len(stages):
                equal(stage.transition.mean, x, _entries(identity, self._height, v + m, -1.0))
            breach = max(30 * scales.price, 1.0) * (LATER_BREACH if t else FIRST_BREACH)
            key = stage.pieces, stage.budgets, breach if soft else None
            if key not in known:
                known[key] = self._state(stage, key[2])
            cones, matrix, side, slope = known[key]
            extra = len(slope) - n - m
            columns = np.where(matrix.col < n + m, x + matrix.col, width + matrix.col - n - m)
            self._blocks.append((cones, self._height, width))
            self._append(cones.cones, [(self._height + matrix.row, columns, matrix.data)], side)
            own = np.concatenate([cost.x, cost.v]) / scales.price
            slopes.append(weight * (own + slope[: n + m]))
            extra_slopes.append(weight * slope[n + m :])
            width += extra
        upper = [(r[r <= c], c[r <= c], values[r <= c]) for r, c, values in curvatures]
        self._curvature = _assemble(upper, (width, width))
        self._slope = np.concatenate(slopes + extra_slopes)
        self._matrix = _assemble(self._parts, (self._height, width))
        self._side = np.concatenate(self._sides)

    def _append(self, cones: list[Any], parts: Sequence[Entries], side: Array) -> None:
        self._cones += cones
        self._parts += parts
        self._sides.append(side)
        self._height += len(side)

    def _state(self, stage: Stage, breach: float | None) -> tuple[_Cones, Any, Array, Array]:
        """A stage's cones, and their matrix, right-hand side and cost in (x, v, a)."""
        cones, n, m = _Cones(stage, self.scales, breach), self._n, self._m
        extra = len(cones.cost) - stage.size
        parts = [_entries(Matrix.of(np.ones(extra)), stage.size, n + m)]
        offset = np.zeros(len(cones.cost))
        for piece, places in stage.split(np.arange(stage.size)):
            parts += [_entries(piece.rows.x, places[0], 0), _entries(piece.rows.v, places[0], n)]
            offset[places] = piece.rows.offset / self.scales.size
        rows = _assemble(parts, (len(cones.cost), n + m + extra))
        side = cones.offset + cones.matrix @ offset
        return cones, (-cones.matrix @ rows).tocoo(), side, rows.T @ cones.cost

    def solve(self, initial: Array, pull: Array | None = None) -> Status:
        """With `pull`, of shape (stages, m), the first few decisions v also earn pull'v."""
        import clarabel

        n, m = self._n, self._m
        self._side[:n] = initial / self.scales.size
        slope = self._slope.copy()
        if pull is not None:
            earned = pull * self._weights[: len(pull), None] / self.scales.price
            slope[: len(pull) * (n + m)].reshape(-1, n + m)[:, n:] -= earned
        for given, nearly in attempts(ACCURACY):
            settings = clarabel.DefaultSettings()
            settings.verbose = False
            for name, value in given.items():
                setattr(settings, name, value)
            data = self._curvature, slope, self._matrix, self._side, self._cones
            solution = clarabel.DefaultSolver(*data, settings).solve()
            self._primal = np.array(solution.x)
            self._dual = np.array(solution.z)
            status = status_of(solution, nearly)
            if status != "failed":
                return status
        return "failed"

    def trajectory(self) -> tuple[Array, Array]:
        """The states and the decisions of the last solve, with a row for each stage."""
        both = self._primal[: len(self._stages) * (self._n + self._m)]
        both = self.scales.size * both.reshape(len(self._stages), -1)
        return both[:, : self._n], both[:, self._n :]

    def _multipliers(self, t: int) -> Array:
        cones, row, _ = self._blocks[t]
        return np.asarray(self._dual[row : row + len(cones.offset)] / self._weights[t])

    def budget_prices(self, t: int) -> Array:
        """The multiplier of each budget of stage t."""
        return self.scales.price * self._multipliers(t)[self._blocks[t][0].budget_rows]

    def tangent(self, t: int, stage: Stage) -> Quadratic:
        """An affine function that lies below stage t's pieces, wherever its limits hold.

        The multipliers lie within their cones, so this is weak duality. The slope that they leave
        on the further variables is rounding, and is charged at ten times those variables' size.
        """
        cones, _, column = self._blocks[t]
        multipliers = self._multipliers(t)
        slopes = cones.cost - cones.matrix.T @ multipliers
        left = slopes[stage.size :]
        reach = 10 * (1 + np.abs(self._primal[column : column + len(left)]))
        level = -multipliers @ cones.offset - np.abs(left) @ reach
        total = Quadratic.zero(self._n, self._m)
        total.constant = float(level) * self.scales.size * self.scales.price
        for piece, slope in stage.split(self.scales.price * slopes):
            total += piece.rows.dot(slope)
        return total
