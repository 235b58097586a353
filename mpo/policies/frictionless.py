"""The policy that ignores transaction costs (Boyd et al. 2014, sections 3.3 and 7.3.2)."""

from __future__ import annotations

import numpy as np

from mpo.bounds.base import Bounds
from mpo.bounds.relaxations import without_transaction_costs
from mpo.model.matrix import Array
from mpo.policies.adp import Adp
from mpo.policies.base import Policy


class Frictionless(Policy):
    """Rebalance to the holdings that would be optimal if trading were free, and pay for it."""

    key = "no_transaction_costs"
    objectives = ("revenue",)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        relaxed = without_transaction_costs(self.problem)
        optimal = Adp().bind(Bounds(relaxed, {"riccati": bounds(self.key)}))
        empty = np.zeros((1, len(relaxed.assets)))
        periods = range(relaxed.horizon + relaxed.infinite)
        self._targets = np.array([optimal.trade(period, empty)[0] for period in periods])

    def trade(self, period: int, holdings: Array) -> Array:
        return np.asarray(self._targets[min(period, len(self._targets) - 1)] - holdings)
