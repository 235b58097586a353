"""A small Cholesky factor L that grows row by row. Its diagonal is stored inverted."""

from __future__ import annotations

import math

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inline


@inline
def forward(factor: Array, count: int, values: Array, row: int) -> None:
    """Multiply one row of `values` by L⁻¹, in place."""
    for j in range(count):
        total = values[row, j]
        for m in range(j):
            total -= factor[j, m] * values[row, m]
        values[row, j] = total * factor[j, j]


@inline
def backward(factor: Array, count: int, values: Array, row: int) -> None:
    """Likewise, by the transpose of L⁻¹."""
    for j in range(count - 1, -1, -1):
        values[row, j] *= factor[j, j]
        for m in range(j):
            values[row, m] -= factor[j, m] * values[row, j]


@inline
def extend(factor: Array, j: int) -> bool:
    """Turn row j of a matrix into that of its Cholesky factor. False if it is singular."""
    forward(factor, j, factor, j)
    pivot = factor[j, j]
    for m in range(j):
        pivot -= factor[j, m] ** 2
    regular = pivot > 1e-14 * factor[j, j]
    factor[j, j] = 1 / math.sqrt(pivot)
    return regular
