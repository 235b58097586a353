"""The proximal operators of a stage's pieces: y = argmin f(y) + sum of rho (y - q)^2 / 2.

`step` holds 1 / rho for each row. A piece's data lie in `a` from `at`, laid out as `Kind` says.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.matrix import Array
from mpo.model.stage import Kind
from mpo.solvers.kernels.jit import inline, inner
from mpo.solvers.kernels.lanes import (
    any_positive,
    get,
    if_above,
    larger,
    like,
    magnitude,
    put,
    root,
    rounding,
    smaller,
)

KINKED, POWER, TIERS, BALL, CONE, HUBER, EXTERNAL = map(int, Kind)
TINY, HUGE = 1e-36, 1e30  # single precision holds both


@inline
def _shrink(q: Any, plus: Any, minus: Any, lower: float, upper: float) -> Any:
    """The clipped soft threshold."""
    return smaller(larger(larger(q - plus, smaller(q + minus, 0.0)), lower), upper)


@inner
def prox_piece(
    kind: int, a: Array, at: int, levels: int, step: Array, row: int, n: int, q: Array, y: Array
) -> None:
    if kind == KINKED:
        for i in range(n):
            h = get(step, row + i)
            plus, minus = h * get(a, at + i), h * get(a, at + n + i)
            lower, upper = get(a, at + 2 * n + i), get(a, at + 3 * n + i)
            put(y, row + i, _shrink(get(q, row + i), plus, minus, lower, upper))
    elif kind in (POWER, TIERS):
        for i in range(n):
            h, size = get(step, row + i), magnitude(get(q, row + i))
            if kind == POWER:
                b = 1.5 * h * get(a, at + i)
                half = 2.0 * size / (b + root(b * b + 4.0 * size) + TINY)
                size = half * half
            for k in range(at + i, at + (levels - 1) * n, 2 * n):
                size = smaller(size, larger(size - h * get(a, k + n), get(a, k)))
            put(y, row + i, if_above(get(q, row + i), 0.0, size, 0.0 - size))
    elif kind != EXTERNAL:
        first = row + 1 if kind == CONE else row
        length = like(q, TINY)
        for i in range(first, row + n):
            length += get(q, i) * get(q, i)
        length = root(length)
        if kind == BALL:
            scale = smaller(get(a, at) / length, 1.0)
        elif kind == HUBER:
            pull = get(a, at) * get(step, row)
            scale = 1.0 - pull / larger(length, pull + get(a, at + 1))
        else:
            height = larger(0.5 * (get(q, row) + length), 0.0)
            put(y, row, larger(height, get(q, row)))
            scale = smaller(height / length, 1.0)
        for i in range(first, row + n):
            put(y, i, scale * get(q, i))


@inner
def prox_budget(
    a: Array,
    at: int,
    rows: Array,
    rows_at: int,
    n: int,
    step: Array,
    q: Array,
    y: Array,
    price: Any,
) -> Any:
    """Redo some kinked rows under a budget, and return its multiplier.

    The data are the rows' own four vectors, the budget's plus and minus, and its bound. What the
    rows use of the budget is piecewise linear and falls as the multiplier rises, so Newton's method
    within a bracket ends exactly, and from the last multiplier it mostly takes one step.
    """
    bound = get(a, at + 6 * n)
    low, high = like(q, -1.0), like(q, np.inf)
    for attempt in range(200):
        used = slope = size = like(q, 0.0)
        steepest = TINY
        for i in range(n):
            row = get(rows, rows_at + i)
            h, lower, upper = get(step, row), get(a, at + 2 * n + i), get(a, at + 3 * n + i)
            up, down = get(a, at + 4 * n + i), get(a, at + 5 * n + i)
            plus = h * get(a, at + i) + (h * up) * price
            minus = h * get(a, at + n + i) + (h * down) * price
            value = _shrink(get(q, row), plus, minus, lower, upper)
            put(y, row, value)
            weight = if_above(value, 0.0, up, if_above(0.0, value, -down, 0.0))
            used += weight * value
            size += magnitude(weight * get(q, row))
            free = if_above(value, lower, if_above(upper, value, weight, 0.0), 0.0)
            slope += (h * free) * free
            steepest += h * max(up * up, down * down)
        excess = used - bound
        wrong = if_above(price, 0.0, magnitude(excess), excess) - rounding(q) * (size + abs(bound))
        wrong = if_above(high - low, 0.25 * rounding(q) * price, wrong, -1.0)
        if not any_positive(wrong):
            break
        low, high = if_above(excess, 0.0, price, low), if_above(excess, 0.0, high, price)
        slope = if_above(slope, 0.0, slope, steepest / (1 << min(attempt + 2, 40)))
        guess = larger(price + excess / slope, 0.0)
        middle = if_above(np.inf, high, 0.5 * (larger(low, 0.0) + high), 2.0 * price)
        guess = if_above(guess, low, if_above(high, guess, guess, middle), middle)
        price = if_above(wrong, 0.0, smaller(guess, HUGE), price)
    return price
