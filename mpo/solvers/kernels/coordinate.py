"""Exact coordinate descent for one stage whose costs and limits are separable.

A sweep moves each asset in turn to its best holding. Where assets are strongly correlated, a fixed
order converges very slowly, so `orders` has a row of asset numbers for each sweep.
"""

from __future__ import annotations

from typing import Any

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inline, inner, kernel
from mpo.solvers.kernels.lanes import (
    any_positive,
    get,
    if_above,
    larger,
    like,
    magnitude,
    put,
    smaller,
)
from mpo.solvers.kernels.products import load_block, store_block
from mpo.solvers.kernels.proximal import bend, clip, soft_threshold

# The rows of the data, which has a column for each asset.
ON_HOLDING, PULL, BUY, SELL, POWER, LONG, SHORT = range(7)
LEAST_TRADE, MOST_TRADE, LEAST_HELD, MOST_HELD, INVERSE = range(7, 12)


@inline
def row_product(matrix: Array, start: int, n: int, work: Array) -> Any:
    """matrix[start : start + n] times work[:n], as four sums that do not wait for each other."""
    s0 = s1 = s2 = s3 = like(work, 0.0)
    for j in range(0, n - 3, 4):
        s0 += get(matrix, start + j) * get(work, j)
        s1 += get(matrix, start + j + 1) * get(work, j + 1)
        s2 += get(matrix, start + j + 2) * get(work, j + 2)
        s3 += get(matrix, start + j + 3) * get(work, j + 3)
    for j in range(n - n % 4, n):
        s0 += get(matrix, start + j) * get(work, j)
    return (s0 + s1) + (s2 + s3)


@inline
def best_holding(
    free: Any, held: Any, buy: Any, sell: Any, power: Any, long: Any, short: Any, curved: bool
) -> Any:
    """The z of least (z - free)² / 2 plus the costs of z and of the trade z - held."""
    if_long = soft_threshold(free - long - held, buy, sell)
    if_short = soft_threshold(free + short - held, buy, sell)
    if curved:
        if_long = bend(if_long, 1.0, 1.5 * power)
        if_short = bend(if_short, 1.0, 1.5 * power)
    return larger(held + if_long, smaller(held + if_short, 0.0))


@inner
def sweep_until_settled(
    coupling: Array,
    data: Array,
    curved: bool,
    orders: Array,
    tolerance: float,
    floor: float,
    work: Array,
) -> None:
    """Minimise v'Gv + (2 N x + g - pull)'v + f(v - x) + h(v) for one block, from v = x.

    coupling: G / diag(G) with a zero diagonal, flat.
    data: the rows named above. Every price is multiplied by INVERSE, which is 1 / (2 diag(G)).
    work: v, then 1 for a path that has not converged, then x, then the pull.
    """
    n = data.shape[1]
    x, pull = n + 1, 2 * n + 1
    for i in range(n):
        held = get(work, x + i)
        put(work, i, held)
        own = data[ON_HOLDING, i] * held + data[PULL, i]
        put(work, pull + i, own + data[INVERSE, i] * get(work, pull + i))
    running = like(work, 1.0)
    for sweep in range(len(orders)):
        moved = size = like(work, 0.0)
        for place in range(n):
            i = orders[sweep, place]
            held, old = get(work, x + i), get(work, i)
            free = get(work, pull + i) - row_product(coupling, i * n, n, work)
            buy, sell, power = data[BUY, i], data[SELL, i], data[POWER, i]
            new = best_holding(free, held, buy, sell, power, data[LONG, i], data[SHORT, i], curved)
            new = clip(new, held + data[LEAST_TRADE, i], held + data[MOST_TRADE, i])
            new = clip(new, data[LEAST_HELD, i], data[MOST_HELD, i])
            put(work, i, if_above(running, 0.0, new, old))
            moved = larger(moved, magnitude(new - old))
            size = larger(size, magnitude(new))
        running = running * if_above(floor + tolerance * size, moved, 0.0, 1.0)
        if not any_positive(running):
            break
    put(work, n, running)


@kernel
def descend(
    coupling: Array,
    data: Array,
    curved: bool,
    orders: Array,
    tolerance: float,
    floor: float,
    holdings: Array,
    pull: Array,
    work: Array,
    results: Array,
) -> None:
    """For each row of `holdings` and `pull`, a row of `results`: v, and 1 if it is unconverged."""
    n = holdings.shape[1]
    for group in range(-(-len(holdings) // (work.size // len(work)))):
        load_block(holdings, group, work, n + 1)
        load_block(pull, group, work, 2 * n + 1)
        sweep_until_settled(coupling, data, curved, orders, tolerance, floor, work)
        store_block(work, 0, results, group)
