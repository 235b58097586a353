"""A small plan as dense matrices, for the compiled Riccati recursion to factor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mpo.model.algebra import Affine, Transition
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.solvers.kernels.lanes import WIDTH, aligned
from mpo.solvers.kernels.loop import Riccati
from mpo.solvers.kernels.products import DENSE, DIAGONAL, Operators
from mpo.solvers.kernels.riccati import EQUALITIES, MOVE, factor_stages
from mpo.solvers.packing import Pool

LARGEST = 130  # states plus decisions; beyond that, LAPACK is the quicker


def _write(target: Array, matrix: Matrix) -> None:
    """Into a view of zeros."""
    if not matrix.is_diagonal:
        target[:] = matrix.array()
    elif matrix.diagonal is not None:
        step = target.shape[1] + 1
        target.flat[: len(matrix.diagonal) * step : step] = matrix.diagonal


def _rows(parts: Sequence[Affine], n: int, m: int, spare: int = 0) -> Array:
    """The rows of some functions, over (v, x, 1), and then some rows of zeros."""
    rows = np.zeros((sum(map(len, parts)) + spare, m + n + 1))
    start = 0
    for part in parts:
        own, start = rows[start : start + len(part)], start + len(part)
        _write(own[:, :m], part.v)
        _write(own[:, m:-1], part.x)
        own[:, -1] = part.offset
    return rows


def _cost(stage: Stage) -> Array:
    cost, (m, n) = stage.cost, stage.cost.vx.shape
    width = m + n + 1
    size = width + len(stage.equality or ())
    matrix = np.zeros((size, size))
    _write(matrix[:m, :m], cost.vv)
    _write(matrix[m : m + n, m : m + n], cost.xx)
    _write(matrix[:m, m : m + n], cost.vx)
    matrix[m : m + n, :m] = matrix[:m, m : m + n].T
    matrix[m + n, : m + n] = matrix[: m + n, m + n] = np.concatenate([cost.v, cost.x]) / 2
    if stage.equality is not None:
        matrix[width:, :width] = _rows([stage.equality], n, m)
        matrix[:width, width:] = matrix[width:, :width].T
    return matrix


def _move(transition: Transition, n: int, m: int) -> Array:
    rows = _rows([transition.mean], n, m, spare=1)
    rows[n, -1] = 1.0
    return np.asarray(transition.discount**0.5 * rows)


def _is_implicit(stage: Stage) -> bool:
    """Whether each decision is coupled to its own state alone."""
    (m, n), equality = stage.cost.vx.shape, stage.equality
    is_apart = all(
        rows.x.is_zero or rows.v.is_zero or (rows.x.is_diagonal and rows.v.is_diagonal)
        for rows in (piece.rows for piece in stage.pieces)
    )
    is_apart &= stage.transition.mean.x.is_zero and (equality is None or equality.x.is_zero)
    return is_apart and m == n and stage.cost.vx.is_diagonal


class DensePlan:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self.m, self.n = m, n = stages[0].cost.vx.shape
        pool = Pool()
        known: dict[Stage, tuple[list[int], list[int]]] = {}
        operators: list[list[int]] = []
        table, uses = [], []
        row = start = 0
        for stage in stages:
            if stage not in known:
                rows = _rows([piece.rows for piece in stage.pieces], n, m)
                matrices = _cost(stage), rows, _move(stage.transition, n, m)
                kinds = [len(rows), len(stage.equality or ()), _is_implicit(stage)]
                known[stage] = [pool.numbers(each) for each in matrices], kinds
            places, kinds = known[stage]
            table.append([*places, row, start, *kinds])
            number, after = len(operators), start + m * m
            operators.append([DENSE, m, m, start, 0])
            if kinds[-1]:
                operators.append([DIAGONAL, m, m, after, 0])
                uses.append([number, number + 1, 0, 0, 1])
            else:
                operators += [[DENSE, m, n, after, 0], [DENSE, n, m, after + m * n, 0]]
                uses.append([number, 0, number + 1, number + 2, 0])
            row, start = row + kinds[0], after + (m if kinds[-1] else 2 * m * n)
        self._table = np.array(table, dtype=np.int64)
        self._operators = np.array(operators, dtype=np.int64).ravel()
        self._uses = np.array(uses, dtype=np.int64)
        self._data = pool.operators().numbers
        self._gains = start

    def regrow(self, growth: Array) -> None:
        """Replace the diagonal transitions of the first stages, which must each have their own."""
        diagonal = np.arange(self.n) * (self.m + self.n + 2)
        starts = self._table[: len(growth), MOVE, None]
        root_of_discount = self._data[starts + (self.n + 1) * (self.m + self.n + 1) - 1]
        self._data[starts + diagonal] = root_of_discount * growth

    def factor(self, rho: Array) -> Riccati | None:
        """None if a direction has no curvature, or an equality cannot be met by a decision."""
        n, m = self.n, self.m
        size = m + n + 1 + int(self._table[:, EQUALITIES].max())
        chunks = aligned((size + 1) * -(-size // WIDTH), WIDTH)
        work = chunks.ravel(), chunks, np.zeros((n + 1) ** 2), np.empty((n + 1) * (m + n + 1))
        gains, offsets = np.empty(self._gains), np.empty(len(self._table) * m)
        if not factor_stages(self._table, self._data, rho, n, m, work, gains, offsets):
            return None
        return Riccati(self._uses, Operators(self._operators, gains, self._uses[0, :0]), offsets)
