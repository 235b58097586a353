"""The projected affine policy (Skaf and Boyd 2009, section 4.1)."""

from __future__ import annotations

from mpo.model.matrix import Array
from mpo.policies.financed import FrictionlessGuide


class ProjectedAffine(FrictionlessGuide):
    """The allowed trade that is nearest to the optimal one without fees or limits."""

    key = "projected_affine"

    def with_frictions(self, period: int, holdings: Array) -> tuple[Array, Array]:
        return self.trader.nearest(period, holdings, self.rules[period].trades(holdings))
