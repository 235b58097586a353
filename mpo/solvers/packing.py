"""Stages as the flat tables that the kernels read."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mpo.model.algebra import Affine, Transition
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Budget, Piece
from mpo.model.stage import Stage
from mpo.solvers.kernels.loop import Program
from mpo.solvers.kernels.products import DENSE, DIAGONAL, SPARSE, ZERO, Operators

SPARSE_BELOW = 0.25  # the share of nonzero entries


class Pool:
    def __init__(self) -> None:
        self._table: list[int] = []
        self._numbers: list[Array] = [np.zeros(0)]
        self._integers: list[Array] = [np.zeros(0, np.int64)]
        self._used = [0, 0]

    def numbers(self, values: Array) -> int:
        self._numbers.append(values.ravel())
        self._used[0] += values.size
        return self._used[0] - values.size

    def integers(self, values: Array) -> int:
        self._integers.append(values)
        self._used[1] += len(values)
        return self._used[1] - len(values)

    def vector(self, values: Array) -> int:
        return self.numbers(values) if values.any() else -1

    def matrix(self, matrix: Matrix, dense: bool = False) -> int:
        """Store a matrix in the layout that multiplies fastest, and return its number."""
        place: tuple[int, int, int]
        if matrix.is_zero:
            place = ZERO, 0, 0
        elif matrix.is_diagonal and matrix.shape[0] == matrix.shape[1]:
            place = DIAGONAL, self.numbers(matrix.diag()), 0
        elif dense or np.count_nonzero(matrix.array()) > SPARSE_BELOW * np.prod(matrix.shape):
            place = DENSE, self.numbers(matrix.array()), 0
        else:
            rows, columns = np.nonzero(array := matrix.array())
            starts = np.searchsorted(rows, np.arange(len(array) + 1))
            index = self.integers(np.concatenate([starts, columns]))
            place = SPARSE, self.numbers(array[rows, columns]), index
        self._table += [place[0], *matrix.shape, *place[1:]]
        return len(self._table) // 5 - 1

    def operators(self) -> Operators:
        table = np.array(self._table, dtype=np.int64)
        numbers, end = np.empty(self._used[0]), self._used[0]
        if end < 1e6:
            self._numbers = [np.concatenate(self._numbers)]
        while self._numbers:  # each part is let go as it is copied, so the pool is used once
            part = self._numbers.pop()
            numbers[end - len(part) : end], end = part, end - len(part)
        return Operators(table, numbers, np.concatenate(self._integers))


def _pack_transition(pool: Pool, transition: Transition) -> list[int]:
    a, b = transition.mean.x, transition.mean.v
    matrices = a, b, a.T * transition.discount, b.T * transition.discount
    return [*map(pool.matrix, matrices), pool.vector(transition.mean.offset)]


def _pack_direct(pool: Pool, rows: Affine) -> list[int]:
    """Rows that each read one entry of x, or of v, or of both, need no matrix product."""
    places = [(0, rows.x), (rows.x.shape[1], rows.v)]
    used = [(place, matrix) for place, matrix in places if not matrix.is_zero]
    if not used or not all(matrix.is_diagonal for _, matrix in used):
        return [-1, 0, 0]
    numbers = np.concatenate([rows.offset, *(matrix.diag() for _, matrix in used)])
    return [pool.numbers(numbers), used[0][0], used[-1][0]]


def _pack_piece(pool: Pool, piece: Piece) -> list[int]:
    rows = piece.rows
    maps = map(pool.matrix, (rows.x, rows.v, rows.x.T, rows.v.T))
    numbers = piece.numbers()
    data = pool.numbers(numbers), len(numbers)
    return [len(rows), *data, *maps, pool.vector(rows.offset), *_pack_direct(pool, rows)]


def _pack_budget(pool: Pool, budget: Budget, stage: Stage) -> tuple[int, bool]:
    """Where its numbers start, and whether it or a row under it has a square or a power."""
    own = np.hstack([[p.plus, p.minus, p.lower, p.upper, p.power] for p in stage.kinked])
    own = own[:, budget.rows]
    rates = budget.plus, budget.minus, budget.square, budget.power
    start = pool.numbers(np.concatenate([*own, *rates, [budget.bound]]))
    return start, budget.is_curved or bool(own[4].any())


def pack(stages: Sequence[Stage]) -> Program:
    """Stages that share a part share its numbers, which keeps them in the processor's cache."""
    pool = Pool()
    transitions: dict[Transition, list[int]] = {}
    known: dict[Piece, list[int]] = {}
    packed: dict[Budget, tuple[int, bool]] = {}
    pieces: list[list[int]] = []
    budgets: list[list[int]] = []
    table, row = [], 0
    for stage in stages:
        if stage.transition not in transitions:
            transitions[stage.transition] = _pack_transition(pool, stage.transition)
        table.append([row, len(pieces), len(budgets), *transitions[stage.transition]])
        for budget in stage.budgets:
            if budget not in packed:
                packed[budget] = _pack_budget(pool, budget, stage)
            start, curved = packed[budget]
            budgets.append([start, pool.integers(budget.rows + row), len(budget.rows), curved])
        for piece in stage.pieces:
            if piece not in known:
                known[piece] = _pack_piece(pool, piece)
            pieces.append([piece.tag, row, *known[piece]])
            row += len(piece.rows)
    table.append([row, len(pieces), len(budgets), 0, 0, 0, 0, 0])
    m, n = stages[0].cost.vx.shape
    return Program(
        n,
        m,
        np.array(table, dtype=np.int64),
        np.array(pieces, dtype=np.int64).reshape(-1, 13),
        np.array(budgets, dtype=np.int64).reshape(-1, 4),
        pool.operators(),
    )
