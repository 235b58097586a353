"""A primal active-set method for one trade under a few piecewise-linear limits.

    minimise    z'(H + diag(extra))z / 2 - pull'z,    with u = z - x
    subject to  lower <= z <= upper
                buy_k'(u)+ + sell_k'(u)- + long_k'(z)+ + short_k'(z)- <= bound_k, or = bound_k

It starts from no trade. An asset either rests at a kink or a bound, or is free between two of
them. Each pass takes a Newton step in the free assets, as far as it can go, and then frees the one
that gains most. A broken row has a high price in place of a multiplier, so no feasible start is
needed. Rows must be convex, and equalities linear.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inline, kernel
from mpo.solvers.kernels.triangular import backward, extend, forward

SOLVED, INFEASIBLE, STALLED = 0, 1, 2
BELOW, TIGHT, ABOVE = 0, 1, 2
OPTIMAL, FEASIBLE, PARALLEL, BROKEN = 2e-14, 1e-13, 1e-10, 1e-9  # relative tolerances
PRICE = 1e4  # of a broken row, over the largest gradient; row 0 costs a hundred times more


class Limits(NamedTuple):
    slopes: Array  # (K, 4, n): buy, sell, long, short; row 0 is the budget
    bounds: Array  # (K,)
    equal: Array  # (K,) flags
    kinked: Array  # (2, n) flags: whether any row bends at u = 0, and at z = 0


class Paths(NamedTuple):
    """A row a path."""

    holdings: Array
    pull: Array
    lower: Array
    upper: Array
    extra: Array
    fee_slope: Array  # fee_slope'u is added to row 0
    cash: Array  # the bound of row 0


class Work(NamedTuple):
    assets: Array  # (5, n), with the rows named below
    rows: Array  # (5, K), likewise
    factor: Array  # (n, n): Cholesky's, of H on the free assets
    normals: Array  # (K, n): each row's slopes in the free assets
    scaled: Array  # (K, n): the tight rows' normals, times the factor's inverse
    schur: Array  # (K, K): the Cholesky factor of their products
    free: Array  # (n,) integers: the free assets, in the factor's order
    state: Array  # (K,) integers
    tight: Array  # (K,) integers

    @staticmethod
    def sized(n: int, k: int) -> Work:
        numbers = [np.empty(shape) for shape in ((5, n), (5, k), (n, n), (k, n), (k, n), (k, k))]
        return Work(*numbers, *(np.empty(size, np.int64) for size in (n, k, k)))


GRADIENT, LEFT, RIGHT, FREE, STEP = range(5)
RESIDUAL, MULTIPLIER, LEAST, MOST, CHANGE = range(5)


@inline
def _slope(slopes: Array, k: int, i: int, bought: bool, long: bool) -> float:
    trade = slopes[k, 0, i] if bought else -slopes[k, 1, i]
    return trade + (slopes[k, 2, i] if long else -slopes[k, 3, i])


@inline
def _release(
    limits: Limits, paths: Paths, p: int, z: Array, work: Work, i: int, j: int, up: bool
) -> None:
    """Make asset i the j-th free one, on the stretch above or below its holding."""
    x, left, right = paths.holdings[p, i], paths.lower[p, i], paths.upper[p, i]
    bought, long = (z[p, i] >= x, z[p, i] >= 0) if up else (z[p, i] > x, z[p, i] > 0)
    if limits.kinked[0, i]:
        left, right = (max(left, x), right) if bought else (left, min(right, x))
    if limits.kinked[1, i]:
        left, right = (max(left, 0.0), right) if long else (left, min(right, 0.0))
    work.free[j] = i
    work.assets[LEFT, i], work.assets[RIGHT, i], work.assets[FREE, i] = left, right, 1.0
    for k in range(len(limits.bounds)):
        work.normals[k, j] = _slope(limits.slopes, k, i, bought, long)
    work.normals[0, j] += paths.fee_slope[p, i]


@inline
def _start(
    hessian: Array, limits: Limits, paths: Paths, p: int, z: Array, work: Work
) -> tuple[int, float, float]:
    """The number of free assets, and the sizes of the holdings and of the gradient."""
    n, count, size, force = len(hessian), 0, abs(paths.cash[p]), 0.0
    for i in range(n):
        x, lower, upper = paths.holdings[p, i], paths.lower[p, i], paths.upper[p, i]
        z[p, i], work.assets[FREE, i] = min(max(x, lower), upper), 0.0
        size += max(abs(x), abs(z[p, i]))
        bent = (limits.kinked[0, i] and z[p, i] == x) or (limits.kinked[1, i] and z[p, i] == 0)
        if lower < z[p, i] < upper and not bent:
            _release(limits, paths, p, z, work, i, count, True)
            count += 1
    for i in range(n):
        total = paths.extra[p, i] * z[p, i] - paths.pull[p, i]
        for j in range(n):
            total += hessian[i, j] * z[p, j]
        work.assets[GRADIENT, i] = total
        force = max(force, abs(paths.pull[p, i]) + hessian[i, i] * size)
    for k in range(len(limits.bounds)):
        total = -limits.bounds[k] if k else -paths.cash[p]
        for i in range(n):
            u, slopes = z[p, i] - paths.holdings[p, i], limits.slopes
            total += u * (slopes[k, 0, i] if u > 0 else -slopes[k, 1, i])
            total += z[p, i] * (slopes[k, 2, i] if z[p, i] > 0 else -slopes[k, 3, i])
            total += 0.0 if k else u * paths.fee_slope[p, i]
        rows, price, above = work.rows, PRICE * force * (1 if k else 100), total > FEASIBLE * size
        rows[RESIDUAL, k], rows[LEAST, k], rows[MOST, k] = total, -price * limits.equal[k], price
        work.state[k], rows[MULTIPLIER, k] = (ABOVE, price) if above else (BELOW, rows[LEAST, k])
    return count, size, force


@inline
def _newton(work: Work, count: int, size: float) -> float:
    """The step to the optimum in the free assets, and the tight rows' multipliers there.

    Returns the largest change of a multiplier, or -1 if the tight rows are dependent.
    """
    assets, rows, scaled, held, off = work.assets, work.rows, work.scaled, 0, False
    for j in range(count):
        assets[STEP, j] = -assets[GRADIENT, work.free[j]]
    for k in range(len(work.state)):
        if rows[MULTIPLIER, k] != 0:
            for j in range(count):
                assets[STEP, j] -= rows[MULTIPLIER, k] * work.normals[k, j]
    forward(work.factor, count, assets, STEP)
    for k in range(len(work.state)):
        if work.state[k] == TIGHT:
            for j in range(count):
                scaled[held, j] = work.normals[k, j]
            forward(work.factor, count, scaled, held)
            for other in range(held + 1):
                total = 0.0
                for j in range(count):
                    total += scaled[held, j] * scaled[other, j]
                work.schur[held, other] = total
            if held == count or not extend(work.schur, held):
                return -1.0
            total = rows[RESIDUAL, k]
            for j in range(count):
                total += scaled[held, j] * assets[STEP, j]
            rows[CHANGE, held], work.tight[held] = total, k
            held, off = held + 1, off or abs(rows[RESIDUAL, k]) > FEASIBLE * size
    forward(work.schur, held, rows, CHANGE)
    backward(work.schur, held, rows, CHANGE)
    change = 0.0
    for m in range(held):
        rows[MULTIPLIER, work.tight[m]] += rows[CHANGE, m]
        change = max(change, abs(rows[CHANGE, m]))
        for j in range(count):
            assets[STEP, j] -= rows[CHANGE, m] * scaled[m, j]
    backward(work.factor, count, assets, STEP)
    if held == count and not off:  # a vertex, where any step is rounding
        for j in range(count):
            assets[STEP, j] = 0.0
    return change


@inline
def _advance(
    hessian: Array, paths: Paths, p: int, z: Array, work: Work, count: int, slack: float
) -> int:
    """Take the step. Returns what cut it short: free asset j, or count + row k, or -1."""
    assets, rows, length, stop, noise = work.assets, work.rows, 1.0, -1, 0.0
    for j in range(count):
        noise = max(noise, PARALLEL * abs(assets[STEP, j]))
    for j in range(count):
        i, step = work.free[j], assets[STEP, j]
        room = assets[RIGHT, i] - z[p, i] if step > 0 else z[p, i] - assets[LEFT, i]
        if abs(step) > max(noise, room + slack) and room < length * abs(step):
            length, stop = room / abs(step), j
    for k in range(len(work.state)):
        rate = 0.0
        for j in range(count):
            rate += work.normals[k, j] * assets[STEP, j]
        side = TIGHT - work.state[k]
        room = max(-side * rows[RESIDUAL, k], 0.0)
        if side * rate > max(noise, room + slack) and room < length * side * rate:
            length, stop = room / abs(rate), count + k
    for j in range(count):
        i, step = work.free[j], assets[STEP, j]
        new = min(max(z[p, i] + length * step, assets[LEFT, i]), assets[RIGHT, i])
        if j == stop:
            new = assets[RIGHT, i] if step > 0 else assets[LEFT, i]
        move, z[p, i] = new - z[p, i], new
        for m in range(len(hessian)):
            assets[GRADIENT, m] += move * hessian[i, m]
        assets[GRADIENT, i] += move * paths.extra[p, i]
        for k in range(len(work.state)):
            rows[RESIDUAL, k] += move * work.normals[k, j]
    return stop


@inline
def _loosen(work: Work, tolerance: float) -> bool:
    """Let go of the tight row whose multiplier is furthest out of its range, if there is one."""
    rows, chosen = work.rows, -1
    for k in range(len(work.state)):
        beyond = max(rows[LEAST, k] - rows[MULTIPLIER, k], rows[MULTIPLIER, k] - rows[MOST, k])
        if beyond > tolerance:
            chosen, tolerance = k, beyond
    if chosen >= 0:
        above = rows[MULTIPLIER, chosen] > 0
        work.state[chosen] = ABOVE if above else BELOW
        rows[MULTIPLIER, chosen] = rows[MOST, chosen] if above else rows[LEAST, chosen]
    return chosen >= 0


@inline
def _best_move(
    limits: Limits, paths: Paths, p: int, z: Array, work: Work, tolerance: float
) -> tuple[int, bool]:
    """The resting asset that gains most by moving, or -1, and whether it moves up."""
    assets, n, chosen, up = work.assets, z.shape[1], -1, False
    for i in range(n):
        if assets[FREE, i]:
            continue
        x, held = paths.holdings[p, i], z[p, i]
        rise = fall = assets[GRADIENT, i] + work.rows[MULTIPLIER, 0] * paths.fee_slope[p, i]
        for k in range(len(work.state)):
            rise += work.rows[MULTIPLIER, k] * _slope(limits.slopes, k, i, held >= x, held >= 0)
            fall += work.rows[MULTIPLIER, k] * _slope(limits.slopes, k, i, held > x, held > 0)
        if -rise > tolerance and held < paths.upper[p, i]:
            chosen, up, tolerance = i, True, -rise
        if fall > tolerance and held > paths.lower[p, i]:
            chosen, up, tolerance = i, False, fall
    return chosen, up


@inline
def _solve(hessian: Array, limits: Limits, paths: Paths, p: int, z: Array, work: Work) -> int:
    count, size, force = _start(hessian, limits, paths, p, z, work)
    rows, free, factored = work.rows, work.free, 0
    for _ in range(20 * (len(hessian) + len(work.state)) + 50):
        for j in range(factored, count):
            for m in range(j + 1):
                work.factor[j, m] = hessian[free[j], free[m]]
            work.factor[j, j] += paths.extra[p, free[j]]
            if not extend(work.factor, j):
                return STALLED
        factored = count
        change = _newton(work, count, size)
        if change < 0:
            return STALLED
        if change > force:  # so large that its rounding would spoil the step
            continue
        stop = _advance(hessian, paths, p, z, work, count, FEASIBLE * size)
        if stop >= count:
            work.state[stop - count], rows[MULTIPLIER, stop - count] = TIGHT, 0.0
            continue
        if stop >= 0:
            work.assets[FREE, free[stop]], count, factored = 0.0, count - 1, stop
            for j in range(stop, count):
                free[j] = free[j + 1]
                for k in range(len(work.state)):
                    work.normals[k, j] = work.normals[k, j + 1]
            continue
        gross, scale, drifted = 0.0, force, False
        for j in range(count):
            gross += abs(z[p, free[j]])
        size = max(size, gross)
        for k in range(len(work.state)):
            scale += abs(rows[MULTIPLIER, k])
            drifted |= work.state[k] == TIGHT and abs(rows[RESIDUAL, k]) > FEASIBLE * size
        if drifted or _loosen(work, OPTIMAL * scale):
            continue
        asset, up = _best_move(limits, paths, p, z, work, OPTIMAL * scale)
        if asset >= 0:
            _release(limits, paths, p, z, work, asset, count, up)
            count += 1
            continue
        for k in range(len(work.state)):
            excess = abs(rows[RESIDUAL, k]) if limits.equal[k] else rows[RESIDUAL, k]
            if excess > BROKEN * size:
                return INFEASIBLE
        return SOLVED
    return STALLED


@kernel
def best_trades(
    hessian: Array, limits: Limits, paths: Paths, work: Work, z: Array, prices: Array, status: Array
) -> None:
    """Fill in, for each path, the post-trade holdings, the multiplier of row 0, and the status."""
    for p in range(len(z)):
        status[p] = _solve(hessian, limits, paths, p, z, work)
        prices[p] = work.rows[MULTIPLIER, 0]
