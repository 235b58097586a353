"""The Riccati recursion of a small plan, on dense matrices.

A stage's cost is w'Sw for w = (v, x, 1, its equalities' multipliers), so that one matrix holds
all of it. Eliminating v and the multipliers leaves the cost to come, as a matrix over (x, 1).
`mpo.solvers.riccati` is the general recursion, which also copes with directions of no curvature.
"""

from __future__ import annotations

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inner, kernel
from mpo.solvers.kernels.lanes import get, larger, magnitude, put

# The columns of the table of stages: where its S, rows, transition, step sizes and gains start, how
# many rows and equalities it has, and whether its feedback is left implicit.
COST, ROWS, MOVE, RHO, GAINS, ROW_COUNT, EQUALITIES, IMPLICIT = range(8)


@inner
def _add(target: Array, start: int, scale: float, source: Array, at: int, count: int) -> None:
    """target[start:] += scale source[at:]. Most scales are zero, as most matrices are diagonal."""
    if scale != 0.0:
        for j in range(count):
            put(target, start + j, get(target, start + j) + scale * get(source, at + j))


@inner
def _eliminate(matrix: Array, size: int, first: int, count: int, sign: float) -> bool:
    """Sweep some variables out of S: their block A becomes -A⁻¹, and the rest B of their rows A⁻¹B.

    False unless each pivot clearly has this sign. There must be room for `count` numbers after S.
    """
    least, largest = size * size - first, 0.0
    for k in range(first, first + count):
        largest = larger(largest, sign * get(matrix, k * size + k))
    for k in range(first, first + count):
        put(matrix, least + k, 1e-10 * sign * get(matrix, k * size + k) + 1e-14 * largest)
    for k in range(first, first + count):
        pivot = get(matrix, k * size + k)
        if not sign * pivot > magnitude(get(matrix, least + k)):
            return False
        for i in range(size):
            if i != k:
                factor = get(matrix, i * size + k) / pivot
                _add(matrix, i * size, -factor, matrix, k * size, size)
                put(matrix, i * size + k, factor)
        for j in range(size):
            put(matrix, k * size + j, get(matrix, k * size + j) / pivot)
        put(matrix, k * size + k, -1.0 / pivot)
    return True


@kernel
def factor_stages(
    stages: Array,
    data: Array,
    rho: Array,
    n: int,
    m: int,
    work: tuple[Array, Array, Array],
    gains: Array,
    offsets: Array,
) -> bool:
    """Fill the operators and offsets of `loop.Riccati`. False if a decision has no curvature.

    All matrices are flat, by rows. Each of a stage's rows adds rho (row'w)² / 2 to S. Its move
    takes w to the next (x, 1), times the root of the discount. `work` has room for S, for the cost
    to come, which starts as zeros, and for that times the move.
    """
    matrix, ahead, moved = work
    width = m + n + 1
    for t in range(len(stages) - 1, -1, -1):
        size, move, out = width + stages[t, EQUALITIES], stages[t, MOVE], stages[t, GAINS]
        for i in range(size * size):
            put(matrix, i, get(data, stages[t, COST] + i))
        for row in range(stages[t, ROW_COUNT]):
            at, weight = stages[t, ROWS] + row * width, 0.5 * get(rho, stages[t, RHO] + row)
            for i in range(width):
                _add(matrix, i * size, weight * get(data, at + i), data, at, width)
        for i in range(len(moved)):
            put(moved, i, 0.0)
        for k in range(n + 1):  # `moved` is the transpose of the product
            for j in range(width):
                entry = get(data, move + k * width + j)
                _add(moved, j * (n + 1), entry, ahead, k * (n + 1), n + 1)
        for k in range(n + 1):
            for i in range(width):
                entry = get(data, move + k * width + i)
                if entry != 0.0:
                    for j in range(width):
                        at = i * size + j
                        put(matrix, at, get(matrix, at) + entry * get(moved, j * (n + 1) + k))
        implicit = stages[t, IMPLICIT]
        for i in range(m * implicit):
            put(gains, out + m * m + i, -2.0 * get(matrix, i * size + m + i))
        if not _eliminate(matrix, size, 0, m, 1.0):
            return False
        if not _eliminate(matrix, size, width, size - width, -1.0):
            return False
        for i in range(m):
            put(offsets, t * m + i, -get(matrix, i * size + width - 1))
            for j in range(m):
                put(gains, out + i * m + j, -0.5 * get(matrix, i * size + j))
            for j in range(n * (1 - implicit)):
                feedback = -get(matrix, i * size + m + j)
                put(gains, out + m * m + i * n + j, feedback)
                put(gains, out + m * (m + n) + j * m + i, feedback)
        for i in range(n + 1):
            for j in range(n + 1):
                both = get(matrix, (m + i) * size + m + j) + get(matrix, (m + j) * size + m + i)
                put(ahead, i * (n + 1) + j, 0.5 * both)
    return True
