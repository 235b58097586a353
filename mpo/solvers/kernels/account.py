"""Coordinate descent for one stage of a closed account.

With z the post-trade holdings, u = z - x, and W the value before the trade:

    minimise    z'Hz + 2 v a'z + β v² + (2 N x + g - pull)'z + (γ - pull of v) v + δ (1'z - v)+
    subject to  v = W - fees(u, z)
                least v <= 1'z <= most v
                limits on each u, on each z, and on each z / v

The limit on 1'z and the rate δ on debt give cash a price, which an augmented Lagrangian finds. The
value v, and what a dollar of it is worth, barely depend on z. So they are held still in a sweep.
"""

from __future__ import annotations

from typing import Any

from mpo.model.matrix import Array
from mpo.solvers.kernels.coordinate import best_holding, row_product
from mpo.solvers.kernels.jit import inline, inner, kernel
from mpo.solvers.kernels.lanes import (
    any_positive,
    get,
    if_above,
    larger,
    like,
    magnitude,
    put,
    root,
    smaller,
)
from mpo.solvers.kernels.products import load_block, store_block
from mpo.solvers.kernels.proximal import clip

# The rows of the data, which has a column for each asset.
ON_HOLDING, SLOPE, CURVATURE, ON_VALUE, BUY, SELL, SQUARE, POWER, LONG, SHORT = range(10)
LEAST_TRADE, MOST_TRADE, LEAST_HELD, MOST_HELD, LEAST_SHARE, MOST_SHARE = range(10, 16)
# The entries of the scalars. The flags say whether there is a power, and a limit on a share.
VALUE_CURVATURE, VALUE_SLOPE, LEAST, MOST, PENALTY, CURVED, SHARED, DEBT_RATE = range(8)
# What follows z in the work array and in the results.
RUNNING, WORTH, CASH_PRICE, CASH, OUTPUTS = range(5)
MARGIN = 1e-13  # of the value: kept inside the limit on 1'z, so that rounding leaves no debt
POLISHES = 8


@inline
def _fee(data: Array, i: int, z: Any, held: Any, curved: bool) -> Any:
    trade = z - held
    fee = if_above(trade, 0.0, data[BUY, i], -data[SELL, i]) + data[SQUARE, i] * trade
    fee = fee * trade + if_above(z, 0.0, data[LONG, i], -data[SHORT, i]) * z
    if curved:
        fee += data[POWER, i] * magnitude(trade) * root(magnitude(trade))
    return fee


@inline
def _marginal_fee(data: Array, i: int, z: Any, held: Any, curved: bool) -> Any:
    trade = z - held
    slope = if_above(trade, 0.0, data[BUY, i], -data[SELL, i]) + 2.0 * data[SQUARE, i] * trade
    if curved:
        slope += if_above(trade, 0.0, 1.5, -1.5) * data[POWER, i] * root(magnitude(trade))
    return slope + if_above(z, 0.0, data[LONG, i], -data[SHORT, i])


@inline
def _range(data: Array, i: int, held: Any, value: Any) -> tuple[Any, Any]:
    """The least and the most that asset i may hold."""
    lower = larger(held + data[LEAST_TRADE, i], data[LEAST_HELD, i])
    upper = smaller(held + data[MOST_TRADE, i], data[MOST_HELD, i])
    return larger(lower, data[LEAST_SHARE, i] * value), smaller(upper, data[MOST_SHARE, i] * value)


@inline
def _cash_price(scalars: Array, shifted: Any, value: Any) -> Any:
    """The augmented Lagrangian's slope in 1'z. `shifted` is that plus price / penalty."""
    penalty = scalars[PENALTY]
    debt = smaller(larger(shifted - value, 0.0), scalars[DEBT_RATE] / penalty)
    allowed = clip(shifted - debt, scalars[LEAST] * value, scalars[MOST] * value)
    return penalty * (shifted - allowed)


@inner
def sweep_in_account(
    coupling: Array,
    data: Array,
    scalars: Array,
    orders: Array,
    tolerance: float,
    floor: float,
    work: Array,
) -> None:
    """`coupling` is 2 H with a zero diagonal. work: z, the outputs, x, W, the pulls on z and v."""
    n = data.shape[1]
    x, pull = n + OUTPUTS, 2 * n + OUTPUTS + 1
    curved, penalty, wealth = scalars[CURVED] > 0, scalars[PENALTY], get(work, x + n)
    total = on_value = price = like(work, 0.0)
    for i in range(n):
        held = get(work, x + i)
        put(work, i, held)
        put(work, pull + i, get(work, pull + i) - data[SLOPE, i] - data[ON_HOLDING, i] * held)
        total += held
        on_value += data[ON_VALUE, i] * held
    value_pull = get(work, pull + n) - scalars[VALUE_SLOPE]
    value = wealth
    worth = larger(value_pull - on_value - scalars[VALUE_CURVATURE] * value, 0.0)
    running = like(work, 1.0)
    for sweep in range(len(orders)):
        moved = size = fees = on_value = relief = like(work, 0.0)
        shifted = total + price / penalty
        for place in range(n):
            i = orders[sweep, place]
            held, old = get(work, x + i), get(work, i)
            force = get(work, pull + i) - data[ON_VALUE, i] * value
            force -= row_product(coupling, i * n, n, work)
            force -= _cash_price(scalars, shifted, value)
            impact = 2.0 * data[SQUARE, i] * worth
            inverse = 1.0 / (data[CURVATURE, i] + penalty + impact)
            free, rate = (force + penalty * old + impact * held) * inverse, worth * inverse
            buy, sell, power = rate * data[BUY, i], rate * data[SELL, i], rate * data[POWER, i]
            long, short = rate * data[LONG, i], rate * data[SHORT, i]
            lower, upper = _range(data, i, held, value)
            new = clip(
                best_holding(free, held, buy, sell, power, long, short, curved), lower, upper
            )
            new = if_above(running, 0.0, new, old)
            if scalars[SHARED] > 0:  # a larger value loosens the limits on shares that bind
                push = force - data[CURVATURE, i] * new
                push -= worth * _marginal_fee(data, i, new, held, curved)
                at_cap = if_above(data[MOST_SHARE, i] * value, new, 0.0, data[MOST_SHARE, i])
                relief += push * if_above(new, data[LEAST_SHARE, i] * value, at_cap, new / value)
            put(work, i, new)
            shifted += new - old
            total += new - old
            fees += _fee(data, i, new, held, curved)
            on_value += data[ON_VALUE, i] * new
            moved = larger(moved, magnitude(new - old))
            size = larger(size, magnitude(new))
        moved = larger(moved, magnitude(wealth - fees - value))
        value = if_above(running, 0.0, wealth - fees, value)
        latest = _cash_price(scalars, shifted, value)
        moved = larger(moved, magnitude(latest - price) / penalty)
        price = if_above(running, 0.0, latest, price)
        relief += (price * total - scalars[DEBT_RATE] * larger(total - value, 0.0)) / value
        latest = larger(value_pull - on_value - scalars[VALUE_CURVATURE] * value + relief, 0.0)
        worth = if_above(running, 0.0, latest, worth)
        if sweep:  # the first began with a guess of what a dollar is worth
            running = running * if_above(floor + tolerance * size, moved, 0.0, 1.0)
        if not any_positive(running):
            break
    put(work, n + RUNNING, running)
    put(work, n + WORTH, worth)
    put(work, n + CASH_PRICE, price)


@inner
def polish(data: Array, scalars: Array, work: Array) -> None:
    """Meet the limits to rounding, by moving only assets that are traded and have room.

    A path whose limits that does not meet is marked as still running.
    """
    n = data.shape[1]
    x = n + OUTPUTS
    curved, wealth = scalars[CURVED] > 0, get(work, x + n)
    wrong = like(work, 1.0)
    for _ in range(POLISHES):
        value, total = wealth, like(work, 0.0)
        for i in range(n):
            value -= _fee(data, i, get(work, i), get(work, x + i), curved)
            total += get(work, i)
        put(work, n + CASH, value - total)
        margin = MARGIN * magnitude(value)
        error = total - clip(total, scalars[LEAST] * value, scalars[MOST] * value - margin)
        worst, count, clipped = magnitude(error), like(work, 0.0), like(work, 0.0)
        for i in range(n):
            z, held = get(work, i), get(work, x + i)
            lower, upper = _range(data, i, held, value)
            worst = larger(worst, 0.1 * larger(lower - z, z - upper))
            clipped += clip(z, lower, upper) - z
            count += _has_room(z, held, lower, upper, margin)
        wrong = if_above(0.5 * margin, worst, 0.0, wrong)
        if not any_positive(wrong):
            break
        total += clipped
        error = total - clip(total, scalars[LEAST] * value, scalars[MOST] * value - margin)
        share = error / larger(count, 1.0)
        for i in range(n):
            z, held = get(work, i), get(work, x + i)
            lower, upper = _range(data, i, held, value)
            new = clip(z - share * _has_room(z, held, lower, upper, margin), lower, upper)
            put(work, i, if_above(wrong, 0.0, new, z))
    put(work, n + RUNNING, larger(get(work, n + RUNNING), wrong))


@inline
def _has_room(z: Any, held: Any, lower: Any, upper: Any, margin: Any) -> Any:
    """1 for an asset that is traded and is not at a limit, and else 0."""
    room = smaller(smaller(z - lower, upper - z), magnitude(z - held))
    return if_above(room, margin, 1.0, 0.0)


@kernel
def descend_in_account(
    coupling: Array,
    data: Array,
    scalars: Array,
    orders: Array,
    tolerance: float,
    floor: float,
    states: Array,
    pull: Array,
    work: Array,
    results: Array,
) -> None:
    """For each row (x, W) of `states` and each of `pull`, a row of `results`: z, then the outputs.

    With no `orders`, the z that `results` already has is only polished.
    """
    n = data.shape[1]
    for group in range(-(-len(states) // (work.size // len(work)))):
        load_block(states, group, work, n + OUTPUTS)
        if len(orders):
            load_block(pull, group, work, 2 * n + OUTPUTS + 1)
            sweep_in_account(coupling, data, scalars, orders, tolerance, floor, work)
        else:
            load_block(results, group, work, 0)
        polish(data, scalars, work)
        store_block(work, 0, results, group)
