"""The part of a stage that is separable by asset: exact zeros and bounds in a trade."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import Kinked
from mpo.model.stage import Stage
from mpo.solvers.descent import AccountLimits
from mpo.solvers.restoration import Restoration

NEWTON_STEPS = 5


class Separable:
    """A stage's kinks and bounds on the trade, and on the decision where that is the holding."""

    def __init__(self, stage: Stage, size: float = 1.0) -> None:
        """`size` is that of a typical position."""
        self.stage = stage
        self._size = size
        self._slack = 1e-12 if stage.payment is None else 1e-10
        variables, start = stage.variables, 0
        self._found: dict[str, tuple[Kinked, slice]] = {}
        for piece in stage.kinked:
            place, start = slice(start, start + len(piece.rows)), start + len(piece.rows)
            if piece.rows is variables.trades:
                self._found["trades"] = piece, place
            elif piece.rows is variables.post_trade and piece.rows.x.is_zero:
                self._found["holdings"] = piece, place
        is_plain = stage.fee_rates is not None and not stage.fee_rates.others
        self._account = AccountLimits(stage) if is_plain else None
        self._budgeted = {
            name
            for name, (_, place) in self._found.items()
            if any(((b.rows >= place.start) & (b.rows < place.stop)).any() for b in stage.budgets)
        }

    @cached_property
    def _restoration(self) -> Restoration:
        return Restoration(self.stage)

    def snap(self, states: Array, decisions: Array, rows: Array) -> Array:
        """A decision with the proximal step's exact zeros and bounds."""
        idle = self.stage.variables.idle(states)
        size = len(self.stage.variables.trades)
        snapped = decisions.copy()
        if "trades" in self._found:
            snapped[:, :size] = idle[:, :size] + rows[:, self._found["trades"][1]]
        if "holdings" in self._found and (self._account or "trades" not in self._budgeted):
            piece, place = self._found["holdings"]
            held = rows[:, place]
            pinned = (held == 0) | (held == piece.lower) | (held == piece.upper)
            snapped[:, :size] = np.where(pinned, held, snapped[:, :size])
        return self.mended(states, snapped)

    def mended(self, states: Array, decisions: Array) -> Array:
        """Nearly allowed decisions, moved within each asset's limits, and if they can be within
        those that couple assets."""
        idle = self.stage.variables.idle(states)
        for count in range(NEWTON_STEPS + 1):
            if self._account is not None:
                decisions = self._account.polished(states, decisions)
            else:
                decisions = self.clip(idle, decisions)
            if count == NEWTON_STEPS or not self._restoration.is_useful:
                break
            moved = self._restoration.step(states, decisions, self._size, self._slack)
            if moved is None:
                break
            decisions = moved
        return decisions

    def clip(self, idle: Array, decisions: Array) -> Array:
        """Decisions within the bounds on each trade, and then within those on each holding."""
        size = len(self.stage.variables.trades)
        for name, origin in (("trades", idle[..., :size]), ("holdings", 0.0)):
            if name in self._found and (piece := self._found[name][0]).has_limit:
                decisions = decisions.copy()
                own = decisions[..., :size]
                np.clip(own, origin + piece.lower, origin + piece.upper, out=own)
        return decisions
