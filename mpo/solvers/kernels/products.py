"""Products of packed matrices with a vector, or with a block of vectors."""

from __future__ import annotations

from typing import NamedTuple

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inline, inner
from mpo.solvers.kernels.lanes import flat, get, like, put

ZERO, DIAGONAL, DENSE, SPARSE = range(4)


class Operators(NamedTuple):
    """Matrices in two pools. A sparse one has its row starts, then its columns, in `integers`."""

    table: Array  # a row a matrix: layout, rows, columns, start in numbers, start in integers
    numbers: Array
    integers: Array


@inner
def _dense(ops: Operators, index: int, x: Array, x0: int, y: Array, y0: int, add: bool) -> None:
    """y = A x, or y += A x. Six rows at a time, so that the sums stay in registers."""
    a, start = ops.numbers, get(ops.table, 5 * index + 3)
    i, rows, n = 0, get(ops.table, 5 * index + 1), get(ops.table, 5 * index + 2)
    while i + 6 <= rows:
        k, out = start + i * n, y0 + i
        s0 = s1 = s2 = s3 = s4 = s5 = like(x, 0.0)
        if add:
            s0, s1, s2 = get(y, out), get(y, out + 1), get(y, out + 2)
            s3, s4, s5 = get(y, out + 3), get(y, out + 4), get(y, out + 5)
        for j in range(n):
            entry = get(x, x0 + j)
            s0 += get(a, k + j) * entry
            s1 += get(a, k + n + j) * entry
            s2 += get(a, k + 2 * n + j) * entry
            s3 += get(a, k + 3 * n + j) * entry
            s4 += get(a, k + 4 * n + j) * entry
            s5 += get(a, k + 5 * n + j) * entry
        put(y, out, s0)
        put(y, out + 1, s1)
        put(y, out + 2, s2)
        put(y, out + 3, s3)
        put(y, out + 4, s4)
        put(y, out + 5, s5)
        i += 6
    for row in range(i, rows):
        total = get(y, y0 + row) if add else like(x, 0.0)
        for j in range(n):
            total += get(a, start + row * n + j) * get(x, x0 + j)
        put(y, y0 + row, total)


@inner
def _sparse(ops: Operators, index: int, x: Array, x0: int, y: Array, y0: int) -> None:
    table, a, integers = ops
    rows, start, at = (
        get(table, 5 * index + 1),
        get(table, 5 * index + 3),
        get(table, 5 * index + 4),
    )
    for i in range(rows):
        total = get(y, y0 + i)
        for k in range(get(integers, at + i), get(integers, at + i + 1)):
            total += get(a, start + k) * get(x, x0 + get(integers, at + rows + 1 + k))
        put(y, y0 + i, total)


@inline
def add_product(ops: Operators, index: int, x: Array, x0: int, y: Array, y0: int) -> None:
    """y[y0:] += A x[x0:], for matrix number `index`."""
    table, a = ops.table, ops.numbers
    layout, rows, start = (
        get(table, 5 * index),
        get(table, 5 * index + 1),
        get(table, 5 * index + 3),
    )
    if layout == DIAGONAL:
        for i in range(rows):
            put(y, y0 + i, get(y, y0 + i) + get(a, start + i) * get(x, x0 + i))
    elif layout == DENSE:
        _dense(ops, index, x, x0, y, y0, True)
    elif layout == SPARSE:
        _sparse(ops, index, x, x0, y, y0)


@inline
def set_product(ops: Operators, index: int, x: Array, x0: int, y: Array, y0: int) -> None:
    """y[y0:] = A x[x0:]."""
    table, a = ops.table, ops.numbers
    layout, rows, start = (
        get(table, 5 * index),
        get(table, 5 * index + 1),
        get(table, 5 * index + 3),
    )
    if layout == DIAGONAL:
        for i in range(rows):
            put(y, y0 + i, get(a, start + i) * get(x, x0 + i))
    elif layout == DENSE:
        _dense(ops, index, x, x0, y, y0, False)
    else:
        for i in range(rows):
            put(y, y0 + i, 0.0)
        if layout == SPARSE:
            _sparse(ops, index, x, x0, y, y0)


@inline
def add_vector(a: Array, start: int, count: int, y: Array, y0: int) -> None:
    """y[y0:] += a[start:]. A negative start stands for zeros."""
    if start >= 0:
        for i in range(count):
            put(y, y0 + i, get(y, y0 + i) + get(a, start + i))


@inner
def load_block(batch: Array, group: int, y: Array, y0: int) -> None:
    """Copy a block of rows of `batch` into y[y0:]. Spare lanes repeat the last row."""
    data, width = flat(y)
    for lane in range(width):
        row = min(group * width + lane, batch.shape[0] - 1)
        for i in range(batch.shape[1]):
            data[(y0 + i) * width + lane] = batch[row, i]


@inner
def store_block(y: Array, y0: int, batch: Array, group: int) -> None:
    """Copy y[y0:] into a block of rows of `batch`."""
    data, width = flat(y)
    for lane in range(min(width, batch.shape[0] - group * width)):
        for i in range(batch.shape[1]):
            batch[group * width + lane, i] = data[(y0 + i) * width + lane]
