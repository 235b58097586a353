"""The compiled twin of `mpo.model.loop`, for a policy that trades by coordinate descent.

It takes a block of paths through every period but the closing one: the trade, its costs and limits,
the market's move and the control variate. `mpo.simulation.compiled` builds its tables.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from mpo.model.matrix import Array
from mpo.solvers.kernels import account
from mpo.solvers.kernels.account import polish, sweep_in_account
from mpo.solvers.kernels.coordinate import sweep_until_settled
from mpo.solvers.kernels.jit import inline, inner, kernel
from mpo.solvers.kernels.lanes import WIDTH, flat, get, if_above, larger, like, magnitude, put, root

# What the random numbers of a path are: its returns, or normals for them or for their logarithms.
RETURNS, NORMAL, LOGNORMAL = range(3)
# A period's readings. One for each cost follows them, and then one for each limit.
HELD, CASH_BEFORE, CASH, GROSS, NET, TURNOVER, TRADED, LUCK, BENCHMARK, READINGS = range(10)
# The columns of a limit's side: sign w[place] - dollars - share value <= 0, for w = (u, z, cash).
LIMIT, PLACE, SIGN, DOLLARS, SHARE = range(5)
# The parts of the work array, each of n + 1 entries. The six from AMOUNTS on are those that a cost
# has a rate for: u+, u-, u², |u|^1.5, z+ and z-.
STATE, TRADE, DECISION, IDLE, DRAW, AMOUNTS = range(6)
PARTS = AMOUNTS + 6


class Trading(NamedTuple):
    """The descent's tables. Here and below, an array's first axis is the period."""

    couplings: Array
    data: Array
    orders: Array
    is_curved: bool
    tolerance: float
    floor: float


class Books(NamedTuple):
    rates: Array  # of each cost, and then of all that are paid in cash
    squares: Array  # of each cost that is a quadratic in the decision
    squared: Array  # which costs those are; the same at every period
    sides: Array
    limits: int
    interest: Array  # the growth of a dollar of cash, and of a dollar of debt
    idle: float  # a smaller trade is none


class Market(NamedTuple):
    kind: int
    centres: Array
    roots: Array  # a row for each asset
    weights: Array  # the benchmark's
    values: Array  # the next value function V(x'), and its mean as a function of the decision


@inner
def _dot(weights: Array, work: Array, start: int) -> Any:
    even = odd = like(work, 0.0)
    count = len(weights)
    for i in range(0, count - 1, 2):
        even += get(weights, i) * get(work, start + i)
        odd += get(weights, i + 1) * get(work, start + i + 1)
    if count % 2:
        even += get(weights, count - 1) * get(work, start + count - 1)
    return even + odd


@inner
def _quadratic(table: Array, work: Array, start: int) -> Any:
    """w'Uw + p'w. The table's rows are those of the upper triangular U, and then p."""
    size = table.shape[1]
    total = like(work, 0.0)
    for i in range(size):
        total += get(work, start + i) * (table[size, i] + _dot(table[i, i:], work, start + i))
    return total


@inline
def _exp(x: Any) -> Any:
    """To rounding for |x| < 30, from the series of exp(x / 256) - 1, squared eight times."""
    x = x * (1 / 256)
    series = x * (1 / 10)
    for order in range(9, 0, -1):
        series = (series + 1.0) * x * (1 / order)
    for _ in range(8):
        series = series * (series + 2.0)
    return series + 1.0


@inner
def _book(books: Books, t: int, solver: Array, work: Array, readings: Array) -> None:
    """Trade to the holdings that `solver` begins with. Leaves (z, cash) as the decision."""
    size = len(work) // PARTS
    n, amounts = size - 1, AMOUNTS * size
    held = bought = gross = net = turnover = idle_assets = like(work, 0.0)
    for i in range(n):
        x = get(work, i)
        u = get(solver, i) - x
        z, traded = x + u, magnitude(u)
        put(work, TRADE * size + i, u)
        put(work, DECISION * size + i, z)
        idle = if_above(traded, books.idle, 0.0, 1.0)
        put(work, IDLE * size + i, get(work, IDLE * size + i) + idle)
        put(work, amounts + i, larger(u, 0.0))
        put(work, amounts + n + i, larger(0.0 - u, 0.0))
        put(work, amounts + 2 * n + i, u * u)
        put(work, amounts + 3 * n + i, traded * root(traded))
        put(work, amounts + 4 * n + i, larger(z, 0.0))
        put(work, amounts + 5 * n + i, larger(0.0 - z, 0.0))
        held += x
        bought += u
        gross += magnitude(z)
        net += z
        turnover += traded
        idle_assets += idle
    costs = books.rates.shape[1] - 1
    cash = get(work, n) - bought - _dot(books.rates[t, costs], work, amounts)
    put(work, DECISION * size + n, cash)
    put(readings, HELD, held)
    put(readings, CASH_BEFORE, get(work, n))
    put(readings, CASH, cash)
    put(readings, GROSS, gross)
    put(readings, NET, net)
    put(readings, TURNOVER, turnover)
    put(readings, TRADED, n - idle_assets)
    for cost in range(costs):
        put(readings, READINGS + cost, _dot(books.rates[t, cost], work, amounts))
    for k in range(len(books.squared)):
        charge = _quadratic(books.squares[t, k], work, DECISION * size)
        put(readings, READINGS + books.squared[k], charge)
    for limit in range(books.limits):
        put(readings, READINGS + costs + limit, -math.inf)
    for k in range(books.sides.shape[1]):
        side = books.sides[t, k]
        reading = READINGS + costs + int(side[LIMIT])
        excess = side[SIGN] * get(work, TRADE * size + int(side[PLACE])) - side[DOLLARS]
        put(readings, reading, larger(get(readings, reading), excess - side[SHARE] * (net + cash)))


@inner
def _advance(
    market: Market, interest: Array, t: int, draws: Array, work: Array, readings: Array
) -> None:
    """Move the decision to the next state. `draws` has the axes (path, period, entry)."""
    size = len(work) // PARTS
    n, (numbers, _) = size - 1, flat(work)
    for lane in range(WIDTH):
        for i in range(draws.shape[2]):
            numbers[(DRAW * size + i) * WIDTH + lane] = draws[lane, t, i]
    benchmark = like(work, 0.0)
    for i in range(n):
        growth = get(work, DRAW * size + i)
        if market.kind != RETURNS:
            growth = market.centres[t, i] + _dot(market.roots[t, i], work, DRAW * size)
        if market.kind == LOGNORMAL:
            growth = _exp(growth)
        put(work, i, growth * get(work, DECISION * size + i))
        benchmark += market.weights[t, i] * (growth - 1.0)
    put(readings, BENCHMARK, benchmark)
    cash = get(work, DECISION * size + n)
    put(work, n, cash * interest[t, 0])  # as the value function counts a debt
    luck = _quadratic(market.values[t, 0], work, STATE)
    put(readings, LUCK, luck - _quadratic(market.values[t, 1], work, DECISION * size))
    put(work, n, cash * if_above(0.0, cash, interest[t, 1], interest[t, 0]))


@kernel
def simulate_block(
    trading: Trading,
    scalars: Array | None,
    books: Books,
    market: Market,
    draws: Array,
    solver: Array,
    work: Array,
    readings: Array,
    trail: Array,
    troubled: Array,
) -> None:
    """From the holdings and cash that `work` begins with. Only an account has `scalars`.

    `trail`, unless it is empty, gets each period's holdings and trades. A path on which a descent
    does not converge, or an account is ruined, is marked as `troubled`; its readings mean nothing.
    """
    size = len(work) // PARTS
    n = size - 1
    orders, tolerance, floor = trading.orders, trading.tolerance, trading.floor
    for t in range(len(readings)):
        coupling, data = trading.couplings[t], trading.data[t]
        for i in range(len(solver)):
            put(solver, i, 0.0)
        if scalars is None:
            for i in range(n):
                put(solver, n + 1 + i, get(work, i))
            sweep_until_settled(coupling, data, trading.is_curved, orders, tolerance, floor, solver)
            failed = get(solver, n)
        else:
            wealth = get(work, n)
            for i in range(n):
                put(solver, n + account.OUTPUTS + i, get(work, i))
                wealth += get(work, i)
            put(solver, 2 * n + account.OUTPUTS, wealth)
            sweep_in_account(coupling, data, scalars[t], orders, tolerance, floor, solver)
            polish(data, scalars[t], solver)
            failed = if_above(get(solver, n + account.WORTH), 0.0, get(solver, n), 1.0)
            failed = if_above(wealth, 0.0, failed, 1.0)
        put(troubled, 0, larger(get(troubled, 0), failed))
        _book(books, t, solver, work, readings[t])
        if len(trail):
            for i in range(2 * size):
                put(trail, 2 * size * t + i, get(work, i))
        _advance(market, books.interest, t, draws, work, readings[t])
