"""Newton steps that take a solver's nearly allowed decision within the limits that couple assets.

Only assets that are traded anyway are moved, so exact zeros stay. It is far quicker than a
projection, which remains for decisions that it cannot mend.
"""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import Ball, Cone, Kinked, ShareLimit, TailLimit
from mpo.model.stage import Stage

MOST_ROWS = 64
INSIDE = 1e-10  # of a position: how far within a limit a step aims, so that rounding stays within
LONGEST = 0.05  # of the largest position: a longer step is no longer a correction


class Restoration:
    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        variables = stage.variables
        separable = [variables.trades, variables.post_trade]
        self._linear: list[Kinked] = []
        for piece in stage.kinked:
            source = piece.source if isinstance(piece, ShareLimit) else None
            is_on_cash = variables.cash in (source, piece.rows)
            in_account = variables.cash is not None and (source in separable or is_on_cash)
            if piece.has_limit and piece.rows not in separable and not in_account:
                self._linear.append(piece)
        self._cones = [
            piece for piece in stage.pieces if isinstance(piece, Ball | Cone | TailLimit)
        ]
        self._budgets = stage.budgets[stage.payment is not None :]
        self._equality = None if stage.boxed else stage.equality
        count = sum(len(piece.rows) for piece in self._linear) + len(self._equality or ())
        count += len(self._cones) + len(self._budgets)
        is_portfolio = stage.transition.mean.x.is_zero
        self.is_useful = is_portfolio and not stage.slow and 0 < count <= MOST_ROWS

    def _limits(self, states: Array, decisions: Array) -> tuple[Array, Array]:
        """Each limit's excess, (paths, limits), and its gradient, (paths, limits, m)."""
        excesses, gradients = [], []
        for piece in self._linear:
            values = piece.rows(states, decisions)
            sides = np.where(values - piece.upper > piece.lower - values, 1.0, -1.0)
            excesses.append(np.maximum(values - piece.upper, piece.lower - values))
            gradients.append(sides[:, :, None] * piece.rows.v.array())
        if self._equality is not None:
            values = self._equality(states, decisions)
            excesses.append(np.abs(values))
            gradients.append(np.where(values < 0, -1.0, 1.0)[:, :, None] * self._equality.v.array())
        for cone in self._cones:
            values = cone.rows(states, decisions)
            excesses.append(cone.excess(values)[:, None])
            gradients.append(cone.rows.v.T.apply(cone.normal(values))[:, None])
        kinked = [piece.rows for piece in self.stage.kinked] if self._budgets else []
        for budget in self._budgets:
            values = np.hstack([rows(states, decisions) for rows in kinked])
            rates = np.zeros_like(values)
            rates[:, budget.rows] = np.where(values[:, budget.rows] > 0, budget.plus, -budget.minus)
            parts = zip(kinked, self.stage.split(rates), strict=False)
            excesses.append(budget.excess(values)[:, None])
            gradients.append(np.sum([rows.v.T.apply(own) for rows, (_, own) in parts], 0)[:, None])
        return np.hstack(excesses), np.concatenate(gradients, axis=1)

    def step(self, states: Array, decisions: Array, size: float, slack: float) -> Array | None:
        """The decisions after one Newton step, or None if all are within `slack` already."""
        excess, gradients = self._limits(states, decisions)
        scale = size + np.abs(decisions).max(axis=1, keepdims=True)
        worst = excess.max(axis=1, keepdims=True)
        is_outside = worst > slack * scale
        if not is_outside.any():
            return None
        # A limit that is nearly met is held still, so that the step does not break it.
        is_held = is_outside & (excess > -10 * worst)
        wanted = np.where(is_outside & (excess > 0), excess + 1e-3 * INSIDE * scale, 0.0)
        gradients = gradients * is_held[:, :, None]
        if self.stage.payment is not None:  # the money stays in the account
            gradients = np.concatenate([gradients, np.ones_like(gradients[:, :1])], axis=1)
            wanted = np.column_stack([wanted, np.zeros(len(wanted))])
        movable = gradients * self._free(states, decisions, INSIDE * scale)[:, None]
        gram = movable @ movable.swapaxes(1, 2)
        diagonal = np.einsum("pkk->pk", gram)
        diagonal += np.where(diagonal > 0, 1e-12 * diagonal, 1.0)
        moves = np.einsum("pki,pk->pi", movable, np.linalg.solve(gram, wanted[..., None])[..., 0])
        is_short = np.abs(moves).max(axis=1, keepdims=True) <= LONGEST * scale
        return np.asarray(decisions - np.where(is_short, moves, 0.0))

    def _free(self, states: Array, decisions: Array, margin: Array) -> Array:
        """Which entries of each decision are away from every kink and bound of their own."""
        stage, variables = self.stage, self.stage.variables
        trades = variables.trades(states, decisions)
        room = np.abs(decisions)
        size = trades.shape[1]
        room[:, :size] = np.minimum(room[:, :size], np.abs(trades))
        value = variables.value(states, decisions)
        for piece in stage.kinked:
            source = piece.source if isinstance(piece, ShareLimit) else piece.rows
            if source not in (variables.trades, variables.post_trade, variables.cash):
                continue
            values = source(states, decisions)
            lower, upper = piece.lower, piece.upper
            if isinstance(piece, ShareLimit):
                lower, upper = piece.least * np.abs(value), piece.most * np.abs(value)
            own = room[:, size:] if source is variables.cash else room[:, :size]
            np.fmin(own, np.minimum(values - lower, upper - values), out=own)
        return np.asarray(room > margin)
