"""Stages as the flat tables that the kernels read."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mpo.model.algebra import Affine, Link
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Kind, Piece, Stage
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
        elif matrix.is_diagonal:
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


def _pack_link(pool: Pool, link: Link) -> list[int]:
    a, b = link.mean.x, link.mean.v
    matrices = a, b, a.T * link.discount, b.T * link.discount
    return [*map(pool.matrix, matrices), pool.vector(link.mean.offset)]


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
    data = pool.numbers(piece.data), len(piece.data)
    return [len(rows), *data, *maps, pool.vector(rows.offset), *_pack_direct(pool, rows)]


def pack(stages: Sequence[Stage]) -> Program:
    """Stages that share a link or a piece share its numbers, which keeps them in the cache."""
    pool = Pool()
    links: dict[Link, list[int]] = {}
    known: dict[Piece, list[int]] = {}
    pieces: list[list[int]] = []
    budgets: list[list[int]] = []
    table, row = [], 0
    for stage in stages:
        if stage.link not in links:
            links[stage.link] = _pack_link(pool, stage.link)
        table.append([row, len(pieces), len(budgets), *links[stage.link]])
        if stage.budgets:
            own = np.hstack([piece.data for piece in stage.pieces if piece.kind is Kind.KINKED])
        for budget in stage.budgets:
            data = own[:, budget.rows].ravel(), budget.plus, budget.minus, [budget.bound]
            start = pool.numbers(np.concatenate(data))
            budgets.append([start, pool.integers(budget.rows + row), len(budget.rows)])
        for piece in stage.pieces:
            if piece not in known:
                known[piece] = _pack_piece(pool, piece)
            pieces.append([piece.kind, row, *known[piece]])
            row += len(piece.rows)
    table.append([row, len(pieces), len(budgets), 0, 0, 0, 0, 0])
    m, n = stages[0].cost.vx.shape
    return Program(
        n,
        m,
        np.array(table, dtype=np.int64),
        np.array(pieces, dtype=np.int64).reshape(-1, 13),
        np.array(budgets, dtype=np.int64).reshape(-1, 3),
        pool.operators(),
    )
