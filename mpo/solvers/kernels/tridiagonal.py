"""One iteration of a splitting whose quadratic step is a tridiagonal system for each asset.

The holdings z have three copies: as trades u_t = z_t - r_{t-1} z_{t-1}, as holdings with their own
costs and limits, and as holdings that bear the risk. The caller takes the last one's proximal step.
As in the main loop, q moves towards the rows and y = prox(q).
"""

from __future__ import annotations

from mpo.model.matrix import Array
from mpo.solvers.kernels.jit import inline, kernel
from mpo.solvers.kernels.proximal import bend, clip, soft_threshold

TRADES, HELD, RISKY = range(3)  # the copies
PLUS, MINUS, LOWER, UPPER, STIFFNESS, POWER = range(6)  # the data of a copy, over its step size
CONSTANT, PIVOT, EARLIER, LATER, GROWTH = range(5)  # the data of the system


@inline
def _prox(data: Array, k: int, q: float, curved: bool) -> float:
    y = soft_threshold(q, data[PLUS, k], data[MINUS, k])
    if curved:
        y = bend(y, data[STIFFNESS, k], data[POWER, k])
    return clip(y, data[LOWER, k], data[UPPER, k])


@kernel
def iterate(
    system: Array,
    rho: Array,
    trades: Array,
    held: Array,
    curved: bool,
    alpha: float,
    q: Array,
    y: Array,
    z: Array,
    n: int,
) -> None:
    """Each array's last axis runs over periods and then over the n assets.

    z has one period before the first, which is the holdings, and one after the last, which is the
    final target. GROWTH has what leads to each period.
    """
    count = len(z) - 2 * n
    for k in range(count):
        own = rho[TRADES, k] * (2.0 * y[TRADES, k] - q[TRADES, k])
        own += rho[HELD, k] * (2.0 * y[HELD, k] - q[HELD, k])
        own += rho[RISKY, k] * (2.0 * y[RISKY, k] - q[RISKY, k])
        following = system[LATER, k] * (2.0 * y[TRADES, k + n] - q[TRADES, k + n])
        z[n + k] = system[CONSTANT, k] + own - following
    for k in range(count - n - 1, -1, -1):
        z[n + k] += system[LATER, k] * system[PIVOT, k + n] * z[2 * n + k]
    for k in range(count):
        z[n + k] = system[PIVOT, k] * (z[n + k] + system[EARLIER, k] * z[k])
    for k in range(count + n):
        q[TRADES, k] += alpha * (z[n + k] - system[GROWTH, k] * z[k] - y[TRADES, k])
        y[TRADES, k] = _prox(trades, k, q[TRADES, k], curved)
    for k in range(count):
        q[RISKY, k] += alpha * (z[n + k] - y[RISKY, k])
        q[HELD, k] += alpha * (z[n + k] - y[HELD, k])
        y[HELD, k] = _prox(held, k, q[HELD, k], False)
