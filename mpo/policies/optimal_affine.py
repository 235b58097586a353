"""The exact policy for a target wealth (Skaf and Boyd 2009, section 3)."""

from __future__ import annotations

from mpo.model.needs import Need
from mpo.policies.financed import FrictionlessGuide

FRICTIONLESS = Need("a config with no fees or limits", lambda problem: not problem.listed, "costs")


class OptimalAffine(FrictionlessGuide):
    """u = K_t (x - g_t), which is optimal with no fees or limits."""

    key = "optimal_affine"
    needs = (*FrictionlessGuide.needs, FRICTIONLESS)
