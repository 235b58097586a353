"""One period's trading problem, for a batch of paths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array, Matrix


@dataclass(frozen=True, eq=False)
class Batch:
    """Minimise z'(hessian)z - 2 pull'z within the limits, spending `cash`. A row a path."""

    period: int
    hessian: Matrix
    pull: Array
    holdings: Array
    cash: Array
    frozen: Array | None = None  # the assets that must not be traded

    def change(self, trades: Array) -> Array:
        """What the trades add to the objective."""
        slope = self.hessian.apply(2 * self.holdings + trades) - 2 * self.pull
        return np.einsum("pi,pi->p", slope, trades)

    def take(self, paths: Array, cash: Array | None = None) -> Batch:
        """The problem of some of the paths, with other `cash` if that is given."""
        return Batch(
            self.period,
            self.hessian,
            self.pull[paths],
            self.holdings[paths],
            self.cash[paths] if cash is None else cash,
            None if self.frozen is None else self.frozen[paths],
        )
