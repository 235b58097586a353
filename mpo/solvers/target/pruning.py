"""A heuristic for fixed fees: which assets to trade at all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpo.model.matrix import Array
from mpo.solvers.kernels.active_set import SOLVED, STALLED
from mpo.solvers.target.batch import Batch

HEURISTIC = (
    "Fixed fees are handled by a heuristic, which drops small trades one by one. "
    "They are paid in full, but a better set of trades may exist."
)

Solve = Callable[[Batch], tuple[Array, Array]]


def prune(batch: Batch, fixed: Array, solve: Solve) -> tuple[Array, Array]:
    """The trades and their statuses, given a solver that knows nothing of the `fixed` fees."""
    trades, status = _descend(batch, fixed, solve, singly=False)
    if (failed := status != SOLVED).any():  # the limits may need a trade that looked idle
        trades[failed], status[failed] = _descend(batch.take(failed), fixed, solve, singly=True)
    return trades, status


def _descend(batch: Batch, fixed: Array, solve: Solve, singly: bool) -> tuple[Array, Array]:
    """Set aside the fees, solve, freeze the trade that is smallest against its fee, and repeat.

    Idle assets are frozen together, unless `singly`. The best trade on the way is kept.
    """
    count = len(batch.cash)
    charged = fixed > 0
    frozen = np.zeros(batch.holdings.shape, bool)
    left = np.arange(count)
    batch = replace(batch, frozen=frozen)
    best = np.zeros(frozen.shape)
    status = np.full(count, STALLED + 1)
    least = np.full(count, np.inf)
    while len(left):
        paying = charged & ~frozen[left]
        part = batch.take(left, batch.cash[left] - (paying * fixed).sum(axis=1))
        trades, found = solve(part)
        idle = paying & (trades == 0)
        cost = part.change(trades)
        better = (found < status[left]) | ((found == SOLVED) & (cost < least[left]))
        better &= ~idle.any(axis=1)  # or a fee that was set aside is not due
        chosen = left[better]
        best[chosen] = trades[better]
        status[chosen] = found[better]
        least[chosen] = cost[better]
        worth = np.where(paying, np.abs(trades) / np.where(charged, fixed, 1), np.inf)
        if not singly:
            frozen[left] |= idle
        hopeless = (found != SOLVED) & (status[left] == SOLVED)
        going = paying.any(axis=1) & ~hopeless
        left = left[going]
        frozen[left, worth[going].argmin(axis=1)] = True
    return best, status
