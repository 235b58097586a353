"""Buy and hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.state import Decision, State
from mpo.policies.fixed_weights import FixedWeights


class BuyAndHold(FixedWeights):
    """Keep the initial holdings, or buy `weights` once; then trade only as the limits demand.

    Where the portfolio finances itself, deposits and withdrawals are split by `weights`.
    """

    key = "buy_and_hold"

    def step(self, period: int, state: State, carry: Any) -> Decision:
        first = period == 0 and not self.problem.elapsed
        if first and (self.weights is not None or not state.holdings.any()):
            return super().step(period, state, carry)
        return Decision(self._financed(period, state, np.zeros_like(state.holdings)))
