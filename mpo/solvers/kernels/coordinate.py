"""Exact coordinate descent for one stage whose costs and limits are separable."""

from __future__ import annotations

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import kernel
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


@kernel
def descend(
    coupling: Array,
    data: Array,
    holdings: Array,
    tolerance: float,
    floor: float,
    sweeps: int,
    work: Array,
    results: Array,
) -> None:
    """Minimise v'Gv + (2 N x + g)'v + f(v - x) + h(v) from v = x, for each row x of `holdings`.

    coupling: G / diag(G) with a zero diagonal, flat.
    data: (10, n), every price divided by 2 diag(G): -2 N and -g; then plus, minus, lower and
        upper for f; then the same for h.
    results: v, and then 1 for a path that has not converged.
    """
    n = holdings.shape[1]
    x = n + 1
    for group in range(-(-len(holdings) // (work.size // len(work)))):
        load_block(holdings, group, work, x)
        for i in range(n):
            put(work, i, get(work, x + i))
        running = like(work, 1.0)
        for _ in range(sweeps):
            moved = size = like(work, 0.0)
            for i in range(n):
                held, old = get(work, x + i), get(work, i)
                s0 = s1 = s2 = like(work, 0.0)
                for j in range(0, n - 2, 3):
                    s0 += get(coupling, i * n + j) * get(work, j)
                    s1 += get(coupling, i * n + j + 1) * get(work, j + 1)
                    s2 += get(coupling, i * n + j + 2) * get(work, j + 2)
                for j in range(n - n % 3, n):
                    s0 += get(coupling, i * n + j) * get(work, j)
                free = data[0, i] * held + data[1, i] - (s0 + s1 + s2)
                buy, sell, long, short = data[2, i], data[3, i], data[6, i], data[7, i]
                # The slope changes at 0 and at x, so this is a soft threshold with two flats.
                new = smaller(free + (sell + short), smaller(held, 0.0))
                new = larger(new, free - if_above(held, 0.0, long - sell, buy - short))
                new = larger(smaller(new, larger(held, 0.0)), free - (buy + long))
                new = smaller(larger(new, held + data[4, i]), held + data[5, i])
                new = smaller(larger(new, data[8, i]), data[9, i])
                put(work, i, if_above(running, 0.0, new, old))
                moved, size = larger(moved, magnitude(new - old)), larger(size, magnitude(new))
            running = running * if_above(floor + tolerance * size, moved, 0.0, 1.0)
            if not any_positive(running):
                break
        put(work, n, running)
        store_block(work, 0, results, group)
