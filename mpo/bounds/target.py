"""The optimum of a target-wealth problem without its fees and limits."""

from __future__ import annotations

import numpy as np

from mpo.bounds import diagnosis
from mpo.bounds.base import Bound, method
from mpo.model.needs import INDEPENDENT, TARGET
from mpo.model.objectives.target_wealth import financing, objective_of
from mpo.model.parameters import ByPeriod
from mpo.model.problem import Problem
from mpo.solvers.scales import measure
from mpo.solvers.target import recursion

EXACT = "with no fees or limits, dynamic programming gives the optimum"
CAVEAT = (
    "This is the optimum without fees or limits. It is a reference and not a proven bound, since "
    "paying fees can help a portfolio that is above its target."
)


@method("frictionless", TARGET, INDEPENDENT)
def frictionless(problem: Problem) -> Bound:
    """Limits only remove policies, so it is a bound unless there are fees."""
    solution = recursion.solve(problem)
    if problem.limits.keys() & problem.listed.keys():
        diagnosis.screen(problem, measure(problem.stages(), problem.start))
    targets = {"period": np.arange(problem.horizon + 1), "target_wealth": solution.targets}
    return Bound(
        solution.optimum,
        "dynamic programming",
        None if solution.values is None else ByPeriod(tuple(solution.values)),
        exact=None if problem.listed else EXACT,
        caveat=CAVEAT if financing(problem).fees else None,
        details={"target": objective_of(problem).target, "rms_error": solution.optimum**0.5},
        tables={} if solution.targets is None else {"target": targets},
    )
