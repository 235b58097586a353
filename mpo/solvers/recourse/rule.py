"""An affine trading rule, as every solver of this package returns it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mpo.errors import SolverError
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.solvers import conic
from mpo.solvers.plan import NoPlanError

# How the mean cost of a random trade is counted: |E u| <= E|u| <= sqrt(E u²).
CostForm = Literal["lower", "upper"]
Reactions = Mapping[tuple[int, int], Array]


@dataclass(frozen=True, eq=False)
class Rule:
    """u_t = trades[t] + the sum over s < t of reactions[t, s] (r_s - E r_s).

    With `sets_positions` the left side is the post-trade holding, and `post_trade` its constant.
    """

    trades: Array  # (T, assets), the nominal ones
    post_trade: Array  # (T, assets), the mean
    reactions: Reactions
    value: float  # the objective in dollars, with trading costs as the form counts them
    figures: Mapping[str, float]  # parts of it
    solver: str
    converged: bool = True
    sets_positions: bool = False


def expected_gains(problem: Problem) -> Array:
    """The mean gross returns, (T, assets)."""
    return np.array([problem.returns.mean_at(t) for t in range(problem.horizon)])


def trading_cost(buy: Array, sell: Array, mean: Any, loading: Any, form: CostForm) -> Any:
    """A bound on E[buy'(u)+ + sell'(u)-] for u = mean + loading x, with E x = 0 and E x x' = I."""
    charged = np.flatnonzero(buy + sell)
    if not len(charged):
        return cp.Constant(0.0)
    size = cp.abs(mean[charged])
    if form == "upper" and loading is not None:
        size = cp.norm(cp.hstack([mean[charged][:, None], loading[charged]]), axis=1)
    return ((buy + sell)[charged] @ size + (buy - sell) @ mean) / 2


def minimise(objective: Any, constraints: list[Any]) -> bool:
    """Solve with Clarabel, and say whether it reached full accuracy."""
    status = conic.solve(cp.Problem(cp.Minimize(objective), constraints))
    if status in ("infeasible", "unbounded"):
        raise NoPlanError(status)
    if status == "failed":
        raise SolverError(
            "Clarabel could not find the affine rule. Look for a target or limits that leave "
            "almost no room, or values that differ by many powers of ten."
        )
    return status == "solved"
