"""The Riccati recursion of a small plan, on dense matrices.

A stage's cost is w'Sw for w = (v, x, 1, its equalities' multipliers), so that one matrix holds
all of it. Eliminating v and the multipliers leaves the cost to come, as a matrix over (x, 1).
`mpo.solvers.riccati` is the general recursion, which also copes with directions of no curvature.
"""

from __future__ import annotations

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inline, inner, kernel
from mpo.solvers.kernels.lanes import WIDTH, get, larger, magnitude, put

# The columns of the table of stages: where its S, rows, transition, step sizes and gains start, how
# many rows and equalities it has, and whether its feedback is left implicit.
COST, ROWS, MOVE, RHO, GAINS, ROW_COUNT, EQUALITIES, IMPLICIT = range(8)


@inline
def _add(target: Array, start: int, scale: float, source: Array, at: int, count: int) -> None:
    """target[start:] += scale source[at:]. Most scales are zero, as most matrices are diagonal."""
    if scale != 0.0:
        for j in range(count):
            put(target, start + j, get(target, start + j) + scale * get(source, at + j))


@inner
def _eliminate(matrix: Array, chunks: Array, size: int, first: int, stop: int, sign: float) -> bool:
    """Sweep some variables out of S: their block A becomes -A⁻¹, and the rest B of their rows A⁻¹B.

    False unless each pivot clearly has this sign. The row after S is room for the least pivots.
    """
    count = (size + WIDTH - 1) // WIDTH
    stride, largest = count * WIDTH, 0.0
    for k in range(first, stop):
        largest = larger(largest, sign * get(matrix, k * stride + k))
    for k in range(first, stop):
        put(matrix, size * stride + k, 1e-10 * sign * get(matrix, k * stride + k) + 1e-14 * largest)
    for k in range(first, stop):
        pivot = get(matrix, k * stride + k)
        if not sign * pivot > magnitude(get(matrix, size * stride + k)):
            return False
        inverse = 1.0 / pivot
        for i in range(size):
            factor = get(matrix, i * stride + k) * inverse
            if i != k:
                _add(chunks, i * count, -factor, chunks, k * count, count)
                put(matrix, i * stride + k, factor)
        for j in range(count):
            put(chunks, k * count + j, get(chunks, k * count + j) * inverse)
        put(matrix, k * stride + k, -inverse)
    return True


@kernel
def factor_stages(
    stages: Array,
    data: Array,
    rho: Array,
    n: int,
    m: int,
    work: tuple[Array, Array, Array, Array],
    gains: Array,
    offsets: Array,
) -> bool:
    """Fill the operators and offsets of `loop.Riccati`. False if a decision has no curvature.

    All matrices are flat, by rows. Each of a stage's rows adds rho (row'w)² / 2 to S. Its move
    takes w to the next (x, 1), times the root of the discount. `work` has room for S, whose rows
    are whole chunks of WIDTH numbers; that same room by chunks; room for the cost to come, which
    starts as zeros; and room for that times the move.
    """
    matrix, chunks, ahead, moved = work
    width = m + n + 1
    for t in range(len(stages) - 1, -1, -1):
        size, move, out = width + stages[t, EQUALITIES], stages[t, MOVE], stages[t, GAINS]
        stride = (size + WIDTH - 1) // WIDTH * WIDTH
        for i in range(size * stride):
            put(matrix, i, 0.0)
        for i in range(size):
            _add(matrix, i * stride, 1.0, data, stages[t, COST] + i * size, size)
        for row in range(stages[t, ROW_COUNT]):
            at, weight = stages[t, ROWS] + row * width, 0.5 * get(rho, stages[t, RHO] + row)
            for i in range(width):
                _add(matrix, i * stride, weight * get(data, at + i), data, at, width)
        for i in range(len(moved)):
            put(moved, i, 0.0)
        for k in range(n + 1):
            for j in range(width):
                entry = get(data, move + k * width + j)
                if entry != 0.0:
                    for i in range(n + 1):
                        at = i * width + j
                        put(moved, at, get(moved, at) + entry * get(ahead, k * (n + 1) + i))
        for k in range(n + 1):
            for i in range(width):
                _add(matrix, i * stride, get(data, move + k * width + i), moved, k * width, width)
        implicit = stages[t, IMPLICIT]
        for i in range(m * implicit):
            put(gains, out + m * m + i, -2.0 * get(matrix, i * stride + m + i))
        if not _eliminate(matrix, chunks, size, 0, m, 1.0):
            return False
        if not _eliminate(matrix, chunks, size, width, size, -1.0):
            return False
        for i in range(m):
            put(offsets, t * m + i, -get(matrix, i * stride + width - 1))
            for j in range(m):
                put(gains, out + i * m + j, -0.5 * get(matrix, i * stride + j))
            for j in range(n * (1 - implicit)):
                feedback = -get(matrix, i * stride + m + j)
                put(gains, out + m * m + i * n + j, feedback)
                put(gains, out + m * (m + n) + j * m + i, feedback)
        for i in range(n + 1):
            for j in range(n + 1):
                both = get(matrix, (m + i) * stride + m + j) + get(matrix, (m + j) * stride + m + i)
                put(ahead, i * (n + 1) + j, 0.5 * both)
    return True
