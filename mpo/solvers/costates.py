"""Costates: what one more dollar of each holding adds to the cost of a solved stage."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.model.rates import Rates
from mpo.model.stage import Stage
from mpo.solvers.descent import Descended

DUST = 1e-6  # of an account


def _smooth_slope(stage: Stage, states: Array, decisions: Array) -> Array:
    """The gradient of the stage's quadratic cost in the state."""
    cost = stage.cost
    return np.asarray(2 * (cost.xx.apply(states) + cost.vx.T.apply(decisions)) + cost.x)


def from_multipliers(stage: Stage, states: Array, decisions: Array, multipliers: Array) -> Array:
    """`multipliers` has a row for each path, and a column for each row of the stage's pieces."""
    costates = _smooth_slope(stage, states, decisions)
    for piece, part in stage.split(multipliers):
        if not piece.rows.x.is_zero:
            costates += piece.rows.x.T.apply(part)
    return costates


def from_forces(stage: Stage, states: Array, found: Descended, pull: Array | None) -> Array:
    """For costs and limits that go asset by asset.

    A traded asset is worth its marginal trading cost. One that is not traded is worth the force
    that the rest of the objective puts on it, which is its place in the no-trade band.
    """
    cost, variables, decisions = stage.cost, stage.variables, found.decisions
    size = len(variables.trades)
    force = -2 * (cost.vv.apply(decisions) + cost.vx.apply(states)) - cost.v
    if pull is not None:
        force += pull
    limits = stage.kinked_on(variables.trades)
    held = stage.kinked_on(variables.post_trade)
    none = np.zeros(size)
    rates = stage.fee_rates
    rates = rates or Rates(limits.plus, limits.minus, none, limits.power, held.plus, held.minus, ())
    worth = np.reshape(found.worth, (-1, 1))
    if stage.payment is not None:
        force = force[:, :size] - force[:, size:] - np.reshape(found.cash_price, (-1, 1))
    post_trade = decisions[:, :size]
    trades = post_trade - states[:, :size]
    if stage.payment is not None:  # settling an account's cash leaves trades of a rounding error
        trades[np.abs(trades) < DUST * np.abs(states).sum(axis=1, keepdims=True)] = 0.0
    if rates.long.any() or rates.short.any():
        force -= worth * (rates.long * (post_trade > 0) - rates.short * (post_trade < 0))
    least, most = (worth * side for side in rates.marginal(trades))
    if limits.has_limit:
        rounding = 1e-12 * np.abs(post_trade)
        least = np.where(trades <= limits.lower + rounding, -np.inf, least)
        most = np.where(trades >= limits.upper - rounding, np.inf, most)
    costates = _smooth_slope(stage, states, decisions)
    costates[:, :size] -= np.minimum(np.maximum(force, least), most)
    if stage.payment is not None:
        costates -= worth
    return costates
