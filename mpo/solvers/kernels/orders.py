"""Local search for one path's order list.

The objective, each limit and the fees are functions of the trades u, all of one form:

    f_k(u) = level_k + slope_k'd + bend_k d'(curvature_k)d / 2 + kinks_k + fee_weight_k fees,

where d is the move from the current trades, and the kinks and the fees count by their change.
The objective comes first and the fees last. Between them are the limits f_k <= 0, which the merit
charges at stiffness_k (f_k + shift_k)+² / 2: first as an augmented Lagrangian, then as a wall.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inner, kernel

NEWTON_STEPS = 6
REPLIES = 3  # the moves of other assets that may answer a trial move
WALL = 1e6  # the merit of each dollar by which a trade is outside its own bounds


class Search(NamedTuple):
    """With K functions, of which the first J are curved, n assets and E kinks."""

    trades: Array  # (n,), changed in place, as are `level` and `slope`
    level: Array  # (K,)
    slope: Array  # (K, n)
    bend: Array  # (J,)
    fee_weight: Array  # (K,)
    stiffness: Array  # (K,)
    knots: Array  # (E,) the trade at which each kink lies
    holdings: Array  # (n,), like the next four
    lower: Array
    upper: Array
    min_trade: Array
    min_position: Array
    curvature: Array  # (J, n, n)
    starts: Array  # (n + 1,) each asset's first kink
    function: Array  # (E,) whose kink it is
    rates: Array  # (E, 4) of (x)+, (x)-, x² and |x|^1.5, where x is the trade less the knot
    lot: Array  # (n,) in dollars, or 0
    is_name: Array  # (n,) whether a position counts towards the cap
    max_names: int
    size: float  # of a position
    work: Array  # (4, K): each function's change, rate of change, second derivative and shift
    counts: Array  # the names held, the line searches left, and whether lots apply yet
    undo: Array  # (REPLIES + 1, 2): the assets of a trial and their earlier trades


@kernel
def next_allowed(
    start: float, way: float, held: float, lot: float, min_trade: float, min_position: float
) -> float:
    """The first trade that the rules allow from `start` on, upwards or, if `way` is -1, down."""
    trade = start
    for _ in range(4):
        if lot > 0:
            trade = way * lot * math.ceil(way * trade / lot - 1e-9)
        if 0 < abs(trade) < min_trade * (1 - 1e-12):
            trade = 0.0 if way * trade < 0 else way * min_trade
        elif abs(held + trade) < min_position * (1 - 1e-12):
            trade = way * min_position - held
        else:
            break
    passes_zero = way * start <= -way * held <= way * trade
    if passes_zero or abs(held + trade) <= 1e-9 * abs(held):
        return -held
    return trade


@inner
def _expand(s: Search, asset: int, trade: float, way: float) -> float:
    """Fill `work` for one asset's move to a trade. Returns the distance on to its next kink."""
    work = s.work
    now = s.trades[asset]
    move = trade - now
    count = len(s.level)
    for k in range(count):
        curve = s.bend[k] * s.curvature[k, asset, asset] if k < len(s.bend) else 0.0
        work[0, k] = (s.slope[k, asset] + curve * move / 2) * move
        work[1, k] = way * (s.slope[k, asset] + curve * move)
        work[2, k] = curve
    reach = 1e3 * s.size
    for kink in range(s.starts[asset], s.starts[asset + 1]):
        k = s.function[kink]
        new = trade - s.knots[kink]
        old = now - s.knots[kink]
        plus = s.rates[kink, 0]
        minus = s.rates[kink, 1]
        square = s.rates[kink, 2]
        power = s.rates[kink, 3]
        is_on_knot = abs(new) <= 1e-12 * s.size
        side = way if is_on_knot else math.copysign(1.0, new)
        work[0, k] += plus * (max(new, 0) - max(old, 0)) + minus * (min(old, 0) - min(new, 0))
        work[0, k] += square * move * (new + old)
        work[1, k] += way * ((plus if side > 0 else -minus) + 2 * square * new)
        work[2, k] += 2 * square
        if power > 0:
            root = math.sqrt(abs(new))
            work[0, k] += power * (abs(new) * root - abs(old) * math.sqrt(abs(old)))
            work[1, k] += way * side * 1.5 * power * root
            work[2, k] += 0.75 * power / max(root, math.sqrt(1e-3 * s.size))
        if side != way:
            reach = min(reach, abs(new))
    for k in range(count - 1):
        for order in range(3):
            work[order, k] += s.fee_weight[k] * work[order, count - 1]
    return reach


@inner
def _merit(s: Search, asset: int, trade: float) -> float:
    """By how much the merit changes if one asset's trade becomes this."""
    _expand(s, asset, trade, 1.0)
    change = s.work[0, 0]
    for k in range(1, len(s.level) - 1):
        old = s.level[k] + s.work[3, k]
        new = max(old + s.work[0, k], 0.0)
        old = max(old, 0.0)
        change += s.stiffness[k] * (new - old) * (new + old) / 2
    now = s.trades[asset]
    outside = max(s.lower[asset] - trade, trade - s.upper[asset], 1e-10 * s.size)
    was_outside = max(s.lower[asset] - now, now - s.upper[asset], 1e-10 * s.size)
    return change + WALL * (outside - was_outside)


@inner
def _move(s: Search, asset: int, trade: float) -> None:
    now = s.trades[asset]
    if trade == now:
        return
    _expand(s, asset, trade, 1.0)
    for k in range(len(s.level)):
        s.level[k] += s.work[0, k]
    for k in range(len(s.bend)):
        factor = s.bend[k] * (trade - now)
        for other in range(len(s.trades)):
            s.slope[k, other] += factor * s.curvature[k, asset, other]
    if s.is_name[asset]:
        s.counts[0] += int(trade != -s.holdings[asset]) - int(now != -s.holdings[asset])
    s.trades[asset] = trade


@inner
def _lowest(s: Search, asset: int) -> float:
    """The trade in one asset with the least merit, whatever the rules, by Newton's method."""
    start = min(max(s.trades[asset], s.lower[asset]), s.upper[asset])
    trade = start
    for way in (1.0, -1.0):
        for _ in range(NEWTON_STEPS):
            room = s.upper[asset] - trade if way > 0 else trade - s.lower[asset]
            if room <= 0:
                break
            reach = min(_expand(s, asset, trade, way), room)
            slope = s.work[1, 0]
            curve = max(s.work[2, 0], 0.0)
            for k in range(1, len(s.level) - 1):
                excess = s.level[k] + s.work[3, k] + s.work[0, k]
                rate = s.work[1, k]
                if excess > 0 or (rate > 0 and excess > -1e-12 * s.size):
                    slope += s.stiffness[k] * max(excess, 0.0) * rate
                    curve += s.stiffness[k] * (rate**2 + max(excess * s.work[2, k], 0.0))
                elif rate > 0:
                    reach = min(reach, -excess / rate)
            if slope >= 0:
                break
            step = reach if curve * reach <= -slope else -slope / curve
            trade += way * step
            if step < reach and not s.counts[2]:
                break
        if trade != start:
            break
    return trade


@inner
def _allowed(s: Search, asset: int, start: float, way: float) -> float:
    lot = s.lot[asset] * s.counts[2]
    held = s.holdings[asset]
    return next_allowed(start, way, held, lot, s.min_trade[asset], s.min_position[asset])


@inner
def _best(s: Search, asset: int) -> tuple[float, float]:
    """One asset's best allowed trade, the others staying as they are, and the change in merit."""
    s.counts[1] -= 1
    now = s.trades[asset]
    if s.is_name[asset] and now == -s.holdings[asset] and s.counts[0] >= s.max_names:
        return now, 0.0
    aim = _lowest(s, asset)
    below = _allowed(s, asset, aim, -1.0)
    above = _allowed(s, asset, aim, 1.0)
    merit_below = 0.0 if below == now else _merit(s, asset, below)
    merit_above = merit_below if above == below else _merit(s, asset, above)
    return (below, merit_below) if merit_below <= merit_above else (above, merit_above)


@inner
def _sweeps(s: Search, most: int, learns: bool) -> None:
    """Give each asset its best trade in turn. With `learns`, the limits' prices follow."""
    for _ in range(most):
        largest = 0.0
        for asset in range(len(s.trades)):
            now = s.trades[asset]
            trade, change = _best(s, asset)
            if change < 0 or _allowed(s, asset, now, 1.0) != now:
                largest = max(largest, abs(trade - now))
                _move(s, asset, trade)
        for k in range(1, len(s.level) - 1 if learns else 0):
            shift = max(s.work[3, k] + s.level[k] / 2, 0.0)
            largest = max(largest, abs(shift - s.work[3, k]))
            s.work[3, k] = shift
        if largest <= (1e-4 if learns else 1e-10) * s.size:
            return


@inner
def _drop_names(s: Search, sweeps: int) -> None:
    """Close the positions that are missed least, a few at a time, until the cap is met."""
    while s.counts[0] > s.max_names:
        for _ in range(1 + (s.counts[0] - s.max_names) // 6):
            chosen = -1
            least = math.inf
            for asset in range(len(s.trades)):
                if s.is_name[asset] and s.trades[asset] != -s.holdings[asset]:
                    change = _merit(s, asset, -s.holdings[asset])
                    if change < least:
                        chosen = asset
                        least = change
            if chosen < 0:
                return
            _move(s, chosen, -s.holdings[chosen])
        _sweeps(s, sweeps, True)


@inner
def _try(s: Search, asset: int, trade: float) -> bool:
    """Make a move and the best replies of other assets, and keep them if the merit falls."""
    now = s.trades[asset]
    opens = s.is_name[asset] and now == -s.holdings[asset]
    is_outside = trade < s.lower[asset] or trade > s.upper[asset]
    if trade == now or is_outside or (opens and s.counts[0] >= s.max_names):
        return False
    total = _merit(s, asset, trade)
    chosen = asset
    made = 0
    while chosen >= 0:
        s.undo[made, 0] = chosen
        s.undo[made, 1] = s.trades[chosen]
        made += 1
        _move(s, chosen, trade)
        chosen = -1
        least = 0.0
        for other in range(len(s.trades) if made <= REPLIES else 0):
            if other != asset:
                reply, change = _best(s, other)
                if change < least:
                    chosen = other
                    least = change
                    trade = reply
        total += least
    if total < -1e-11 * s.size:
        return True
    for index in range(made - 1, -1, -1):
        _move(s, int(s.undo[index, 0]), s.undo[index, 1])
    return False


@inner
def _trials(s: Search, budget: int) -> None:
    """Try closing each position, dropping each order, and a step either way, while that helps."""
    s.counts[1] = budget
    improved = True
    while improved:
        improved = False
        for asset in range(len(s.trades)):
            for kind in range(4):
                if s.counts[1] <= 0:
                    return
                now = s.trades[asset]
                way = 1.0 if kind % 2 else -1.0
                lot = s.lot[asset] * s.counts[2]
                start = now + way * max(lot * 1e-6, 1e-9 * s.size)
                if kind < 2:
                    start = 0.0 if kind else -s.holdings[asset]
                trade = _allowed(s, asset, start, way)
                if abs(trade - now) > 1e-8 * s.size:
                    improved |= _try(s, asset, trade)


@kernel
def search(s: Search, sweeps: int, budget: int, hardness: float) -> None:
    """Move the trades to a list that obeys the rules, and improve it.

    Names and minimum sizes are settled first, with soft limits. Then come lots, with the limits
    stiffened step by step to `hardness`. `budget` caps the line searches of each round of trials.
    """
    _sweeps(s, sweeps, True)
    _drop_names(s, max(sweeps // 8, 1))
    _sweeps(s, sweeps, True)
    _trials(s, budget // 2)
    _sweeps(s, sweeps, True)
    s.counts[2] = 1
    _sweeps(s, 2, False)
    for k in range(len(s.level)):
        s.stiffness[k] *= 30
        s.work[3, k] /= 30
    _sweeps(s, sweeps // 8, True)
    for k in range(len(s.level)):
        s.stiffness[k] = hardness
        s.work[3, k] = 0.0
    _sweeps(s, sweeps, False)
    _trials(s, budget)
