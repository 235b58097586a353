"""Buy and hold."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.policies.fixed_weights import FixedWeights


class BuyAndHold(FixedWeights):
    """Keep the initial holdings, or buy `weights` once; then trade only as the limits demand.

    Where the portfolio finances itself, deposits and withdrawals are split by `weights`.
    """

    key = "buy_and_hold"

    def trade(self, period: int, holdings: Array) -> Array:
        first = period == 0 and not self.problem.elapsed
        if first and (self.weights is not None or not holdings.any()):
            return super().trade(period, holdings)
        return self._financed(period, holdings, np.zeros_like(holdings))
