"""The proximal operators of a stage's pieces: y = argmin f(y) + sum of rho (y - q)^2 / 2.

`step` holds 1 / rho for each row. A piece's data lie in `a` from `at`, as its `numbers` gives
them; `levels` is their number of rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import BALL, CONE, EXTERNAL, HUBER, KINKED, TAIL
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

TINY, HUGE = 1e-36, 1e30  # single precision holds both


@inline
def soft_threshold(q: Any, plus: Any, minus: Any) -> Any:
    """The y of least (y - q)² / 2 + plus (y)+ + minus (y)-."""
    return larger(q - plus, smaller(q + minus, 0.0))


@inline
def bend(q: Any, a: Any, b: Any) -> Any:
    """The y with a y + b sign(y) |y|^(1/2) = q: the proximal step of a square and a 3/2 power."""
    half = 2.0 * q / (b + root(b * b + 4.0 * a * magnitude(q)) + TINY)
    return half * magnitude(half)


@inline
def clip(y: Any, lower: Any, upper: Any) -> Any:
    return smaller(larger(y, lower), upper)


@inner
def project_tail(a: Array, at: int, row: int, n: int, q: Array, y: Array) -> None:
    """The nearest y to q whose k largest entries add up to at most a bound.

    Each entry above some `floor` comes down to it, but by at most `cut`. Let H(t) be
    k t + sum (q - t)+, whose least value is the sum of the k largest. The cut is the least one for
    which H(floor) and H(floor + cut) are at most the level, bound + k cut.

    That is a linear program in two unknowns, and cutting planes solve it with no sorting. A tangent
    of H is known by the number and the sum of the entries above its point. One that falls and one
    that rises are kept, and each is replaced where H is above the level.
    """
    k = get(a, at)
    bound = get(a, at + 1)
    left_sum = right_sum = size = floor = cut = like(q, 0.0)
    for i in range(row, row + n):
        left_sum += get(q, i)
        size = larger(size, magnitude(get(q, i)))
    fall = like(q, n - k)
    rise = like(q, k)
    for _attempt in range(100):
        crossing = (rise * left_sum + fall * right_sum) / (fall + rise)
        cut = larger((crossing - bound) / (k - fall * rise / (fall + rise)), 0.0)
        floor = (left_sum - right_sum - rise * cut) / (fall + rise)
        low_count = low_sum = high_count = high_sum = like(q, 0.0)
        for i in range(row, row + n):
            entry = get(q, i)
            low_count += if_above(entry, floor, 1.0, like(q, 0.0))
            low_sum += if_above(entry, floor, entry, 0.0)
            high_count += if_above(entry, floor + cut, 1.0, like(q, 0.0))
            high_sum += if_above(entry, floor + cut, entry, 0.0)
        level = bound + k * cut + rounding(q) * k * size
        new_fall = low_count - k
        new_rise = k - high_count
        # These are positive where a tangent is new, slopes the right way and is above the level.
        left = smaller(low_sum - new_fall * floor - level, magnitude(new_fall - fall) - 0.5)
        left = smaller(left, new_fall)
        right = smaller(
            high_sum + new_rise * (floor + cut) - level, magnitude(new_rise - rise) - 0.5
        )
        right = if_above(0.0, new_rise, 0.0, right)
        if not any_positive(larger(left, right)):
            break
        fall = if_above(left, 0.0, new_fall, fall)
        left_sum = if_above(left, 0.0, low_sum, left_sum)
        rise = if_above(right, 0.0, new_rise, rise)
        right_sum = if_above(right, 0.0, high_sum, right_sum)
    for i in range(row, row + n):
        put(y, i, get(q, i) - smaller(larger(get(q, i) - floor, 0.0), cut))


@inner
def prox_piece(
    kind: int, a: Array, at: int, levels: int, step: Array, row: int, n: int, q: Array, y: Array
) -> None:
    if kind == KINKED:
        for i in range(n):
            h = get(step, row + i)
            value = soft_threshold(get(q, row + i), h * get(a, at + i), h * get(a, at + n + i))
            if levels > 4:
                value = bend(value, 1.0, 1.5 * h * get(a, at + 4 * n + i))
            put(y, row + i, clip(value, get(a, at + 2 * n + i), get(a, at + 3 * n + i)))
    elif kind != EXTERNAL and kind != TAIL:  # the loop itself sees to those two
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
    curved: int,
    step: Array,
    q: Array,
    y: Array,
    price: Any,
) -> Any:
    """Redo some kinked rows under a budget, and return its multiplier.

    The data are the rows' own five vectors, the budget's four, and its bound; `curved` says whether
    any has a square or a power. What the rows use of the budget falls as the multiplier rises, so
    Newton's method within a bracket finds it, and from the last multiplier mostly in one step.
    """
    bound = get(a, at + 9 * n)
    low, high = like(q, -1.0), like(q, np.inf)
    for attempt in range(200):
        used = slope = size = like(q, 0.0)
        steepest = TINY
        for i in range(n):
            row = get(rows, rows_at + i)
            h, lower, upper = get(step, row), get(a, at + 2 * n + i), get(a, at + 3 * n + i)
            up, down = get(a, at + 5 * n + i), get(a, at + 6 * n + i)
            plus = h * get(a, at + i) + (h * up) * price
            minus = h * get(a, at + n + i) + (h * down) * price
            value = soft_threshold(get(q, row), plus, minus)
            if curved:
                square, power = get(a, at + 7 * n + i), get(a, at + 8 * n + i)
                stiffness = 1.0 + (2.0 * h * square) * price
                steepness = (1.5 * h) * (get(a, at + 4 * n + i) + power * price)
                value = clip(bend(value, stiffness, steepness), lower, upper)
                length = magnitude(value)
                half = root(length)
                rate = if_above(value, 0.0, up, if_above(0.0, value, down, 0.0))
                used += (rate + square * length + power * half) * length
                weight = rate + 2.0 * square * length + 1.5 * power * half
                give = h * half / (stiffness * half + 0.5 * steepness + TINY)
            else:
                value = clip(value, lower, upper)
                weight = if_above(value, 0.0, up, if_above(0.0, value, -down, 0.0))
                used += weight * value
                give = like(q, h)
            put(y, row, value)
            size += magnitude(weight * get(q, row))
            free = if_above(value, lower, if_above(upper, value, weight, 0.0), 0.0)
            slope += (give * free) * free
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
