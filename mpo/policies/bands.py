"""No-trade bands (Boyd et al. 2014, appendix E), found by probing a policy or from its cone."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.model.state import State
from mpo.policies.base import Policy
from mpo.policies.control_lyapunov import ControlLyapunov
from mpo.policies.planning import PlanningPolicy

WIDENINGS, BISECTIONS = 5, 15
MOST_WORK = 2e8  # assets cubed times stages


def no_trade_bands(policy: Policy, period: int, state: State) -> tuple[Array, Array] | None:
    """For each asset, the holdings below which it is bought and above which it is sold.

    The other assets stay as they are. None where the policy has no bands, or they would take long.
    """
    problem = policy.problem
    holdings = state.holdings[0]
    size = len(holdings)
    if isinstance(policy, ControlLyapunov) and size**3 <= MOST_WORK / 30:
        cone = policy.cone(period)
        return cone.bands(holdings) if cone else None
    if not isinstance(policy, PlanningPolicy) or problem.objective.system != "portfolio":
        return None
    stages = policy.stages_from(min(period, problem.horizon))
    slow = any(stage.slow for stage in stages) or size**3 * (len(stages) + 30) > MOST_WORK
    if slow or problem.is_last(period):
        return None
    policy.prepare()
    asset, side = np.tile(np.arange(size), 2), np.repeat([1.0, -1.0], size)
    probe, unit = np.arange(2 * size), max(policy.scales.size, float(np.abs(holdings).mean()))

    def is_below(level: Array) -> Array:
        """Whether each probe's edge lies above this holding."""
        states = state.take(np.zeros(2 * size, int))
        states.holdings[probe, asset] = level
        states.cash[:] += holdings[asset] - level  # the value stays as it is
        trades = policy.step(period, states, None).trades
        return np.asarray(trades[probe, asset] > side * 1e-7 * unit)

    low, high = holdings[asset] - unit, holdings[asset] + unit
    for _ in range(WIDENINGS):
        under, over = ~is_below(low), is_below(high)
        if not (under | over).any():
            break
        width = high - low
        low, high = np.where(under, low - 3 * width, low), np.where(over, high + 3 * width, high)
    for _ in range(BISECTIONS + int(np.log2((high - low).max() / unit))):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    edges = np.where(np.abs(low + high) < 2 * (high - low), 0.0, (low + high) / 2)
    edges = np.where(under, -np.inf, np.where(over, np.inf, edges))
    return edges[:size], np.maximum(edges[:size], edges[size:])
