"""The exact policy for a target wealth (Skaf and Boyd 2009, section 3)."""

from __future__ import annotations

from mpo.errors import InputError
from mpo.model.problem import Problem
from mpo.policies.base import Policy
from mpo.policies.financed import FrictionlessGuide


class OptimalAffine(FrictionlessGuide):
    """u = K_t (x - g_t), which is optimal with no fees or limits."""

    key = "optimal_affine"

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return super().suits(problem) and not problem.listed

    def require_suitable(self, problem: Problem) -> None:
        if super().suits(problem) and problem.listed:
            names = [key for key, kind in Policy.registry.items() if kind.suits(problem)]
            raise InputError(
                f"the policy '{self.key}' takes no fees or limits, and the config has "
                f"{', '.join(problem.listed)}",
                remedy=f"Choose from: {', '.join(names)}.",
            )
        super().require_suitable(problem)
