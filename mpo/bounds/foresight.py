"""What foresight could gain over a policy on one path, once it pays a penalty for foreseeing.

The penalty is linear in each decision, and has mean zero for anyone without foresight. So the mean
of the least penalised cost bounds every policy, and each path's problem is convex.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpo.bounds.chain import Chain, Dual, solve_dual
from mpo.errors import SolverError
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.state import Shock
from mpo.solvers.plan import NoPlanError, WarmStart
from mpo.solvers.scales import scales_of

ACCURACY = 1e-4  # of a path's plan. A rougher one would only loosen the bound


@dataclass(frozen=True, eq=False)
class Walked:
    """One path under a policy. The arrays have a row for each period."""

    states: Array
    decisions: Array
    shocks: Sequence[Shock]
    cost: float
    penalties: Array  # each decision v before the last also costs penalties'v, one period later
    costates: Array  # the policy's own, of each state after the first


class Gap(NamedTuple):
    """The policy's penalised cost, less a proven lower bound on that of foresight."""

    amount: float
    is_converged: bool = True
    is_feasible: bool = True  # if even foresight cannot meet the limits, any number is a bound


class Foresight:
    """For any problem, by the same dual values that prove a Bellman bound."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.scales = scales_of(problem)
        self.warm: WarmStart | None = None

    def solve(self, path: Walked) -> Dual:
        problem = self.problem
        *stages, last = problem.stages()
        known = []
        for t, stage in enumerate(stages):
            transition = problem.dynamics.realised(t, path.shocks[t], problem.discount)
            cost = replace(stage.cost, v=stage.cost.v + problem.discount * path.penalties[t])
            known.append(replace(stage, cost=cost, transition=transition))
        known.append(replace(last, transition=last.transition.certain()))
        chain = Chain.of(known, endless=False)
        return solve_dual(problem, chain, known, path.states[0], self.scales, self.warm, ACCURACY)

    def gap(self, path: Walked) -> Gap:
        try:
            dual = self.solve(path)
        except NoPlanError as failure:
            if failure.status == "infeasible":
                return Gap(0.0, is_feasible=False)
            raise SolverError(
                "with foresight, profit has no limit, so there is no sampled bound. "
                "A `risk` or `impact` cost on every asset, or limits on positions, gives it one."
            ) from None
        weights = self.problem.discount ** np.arange(1, len(path.states))
        penalty = weights @ np.einsum("ti,ti->t", path.penalties, path.decisions[:-1])
        least = float(dual.values[0](path.states[0])) - dual.margin
        return Gap(float(path.cost + penalty - least))
