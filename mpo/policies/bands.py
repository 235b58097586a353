"""No-trade bands (Boyd et al. 2014, appendix E), found by probing a policy or from its cone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.state import State
from mpo.policies.base import Policy
from mpo.policies.control_lyapunov import ControlLyapunov
from mpo.policies.planning import PlanningPolicy

WIDENINGS, BISECTIONS = 5, 15
AT_REST = 1e-4  # of a position: a smaller trade is a solver's rounding
MOST_WORK = 2e8  # assets cubed times stages


def bands_of_trade(policy: Policy, event: Event) -> tuple[Array, Array] | None:
    """The bands that give today's trade: buy up to the lower edge, and sell down to the upper.

    The other assets are at their post-trade holdings. Where impact or a limit on trades spreads a
    move over several periods, the policy would not rest there. The others then make today's trades
    alongside, and a traded asset's near edge is as far as it pays to go today.
    """
    step = event.flows.step
    trades = step.trades[0]
    post_trade = step.post_trade[0]
    after = replace(event.state, holdings=step.post_trade, cash=event.flows.cash)
    if not _has_bands(policy, event.period):
        return None
    again = policy.step(event.period, after, None).trades
    rests = np.abs(again).max() <= AT_REST * np.abs(post_trade).mean()
    bands = no_trade_bands(policy, event.period, after if rests else event.state)
    if bands is None:
        return None
    # The search for an edge is less exact than the trade, which lies on it or within it.
    is_traded = np.abs(trades) > 1e-9 * np.abs(post_trade).mean()
    lower = np.where(is_traded & (trades > 0), post_trade, np.fmin(bands[0], post_trade))
    upper = np.where(is_traded & (trades < 0), post_trade, np.fmax(bands[1], post_trade))
    return lower, upper


def _has_bands(policy: Policy, period: int) -> bool:
    """False if the policy has none, or they would take long to find."""
    problem = policy.problem
    size = len(problem.assets)
    if isinstance(policy, ControlLyapunov):
        return size**3 <= MOST_WORK / 30
    if not isinstance(policy, PlanningPolicy) or problem.objective.system != "portfolio":
        return False
    if problem.is_last(period) or size**3 * 30 > MOST_WORK:
        return False
    stages = policy.stages_from(min(period, problem.horizon))
    return not any(stage.slow for stage in stages) and size**3 * (len(stages) + 30) <= MOST_WORK


def no_trade_bands(policy: Policy, period: int, state: State) -> tuple[Array, Array] | None:
    """For each asset, the holdings below which it is bought and above which it is sold.

    The other assets stay as they are. None where the policy has no bands, or they would take long.
    """
    if not _has_bands(policy, period):
        return None
    holdings = state.holdings[0]
    size = len(holdings)
    if isinstance(policy, ControlLyapunov):
        cone = policy.cone(period)
        return cone.bands(holdings) if cone else None
    assert isinstance(policy, PlanningPolicy)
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
