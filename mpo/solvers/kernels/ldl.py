"""Solving the KKT system of the quadratic step from its sparse LDL'."""

from __future__ import annotations

from typing import NamedTuple

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inner, kernel
from mpo.solvers.kernels.lanes import get, put
from mpo.solvers.kernels.products import Operators, set_product

# The columns of the border's table: a matrix F, its transpose, and where F reads and writes.
FACTOR, FACTOR_BACK, READS, WIDTH, WRITES = range(5)


class Ldl(NamedTuple):
    """The permuted LDL' of a KKT matrix K, whose first constraints fix the initial state.

    With a border, the system is K + U U', and operator 0 is the inverse of I + U' K^-1 U.
    """

    starts: Array
    rows: Array
    values: Array
    reciprocals: Array
    position: Array  # where the permutation puts each unknown
    constant: Array  # the permuted right-hand side when every target is zero
    weights: Array  # each stage's discount
    border: Array  # a row for each block of U'
    rank: int
    operators: Operators


@inner
def _substitute(factor: Ldl, n: int, w: Array, b: Array, at: int) -> None:
    """Solve with K in place in b[at:], and copy the trajectory, but for its start, to w."""
    starts, rows, values = factor.starts, factor.rows, factor.values
    for j in range(len(factor.constant)):
        entry = get(b, at + j)
        for k in range(get(starts, j), get(starts, j + 1)):
            put(b, at + get(rows, k), get(b, at + get(rows, k)) - get(values, k) * entry)
    for j in range(len(factor.constant) - 1, -1, -1):
        total = get(b, at + j) * get(factor.reciprocals, j)
        for k in range(get(starts, j), get(starts, j + 1)):
            total -= get(values, k) * get(b, at + get(rows, k))
        put(b, at + j, total)
    for i in range(n, len(w)):
        put(w, i, get(b, at + get(factor.position, i)))


@kernel
def solve_sides(factor: Ldl, w: Array, b: Array) -> None:
    """Solve with K alone for a block of permuted right-hand sides b. `w` gets the trajectories."""
    _substitute(factor, 0, w, b, 0)


@inner
def solve_ldl(factor: Ldl, n: int, w: Array, b: Array) -> None:
    """Finish the right-hand side b with the initial state w[:n], and solve for the rest of w.

    With a border, b has room for a second right-hand side and two vectors of the border's rank.
    """
    size, ops, border = len(factor.constant), factor.operators, factor.border
    for i in range(n):
        put(b, get(factor.position, len(w) + i), get(w, i))
    if factor.rank:
        for i in range(size):
            put(b, size + i, get(b, i))
        _substitute(factor, n, w, b, size)
        for k in range(len(border)):
            set_product(
                ops, border[k, FACTOR], w, border[k, READS], b, 2 * size + border[k, WRITES]
            )
        solved = 2 * size + factor.rank
        set_product(ops, 0, b, 2 * size, b, solved)
        for k in range(len(border)):
            set_product(ops, border[k, FACTOR_BACK], b, solved + border[k, WRITES], b, size)
            for i in range(border[k, WIDTH]):
                place = get(factor.position, border[k, READS] + i)
                put(b, place, get(b, place) - get(b, size + i))
    _substitute(factor, n, w, b, 0)
