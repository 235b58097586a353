"""The same stages in cvxpy, solved by Clarabel: for terms with no fast form, or a last resort."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit, Step
from mpo.solvers.scales import Scales

Status = Literal["solved", "inaccurate", "infeasible", "unbounded", "failed"]
ACCURACY = 1e-10


def solve(problem: Any, accuracy: float = ACCURACY, **options: Any) -> Status:
    """Run Clarabel on a cvxpy problem. "solved" promises residuals and a gap below 1e-7."""
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    statuses: dict[str, Status] = {
        "optimal": "solved",
        "infeasible": "infeasible",
        "unbounded": "unbounded",
    }
    # Clarabel calls a solve inaccurate when it meets only the reduced tolerances.
    attempts: list[tuple[float, float, Status]] = [
        (accuracy, 1e-7, "solved"),
        (1e-7, 1e-4, "inaccurate"),
    ]
    for aim, accepted, nearly in attempts:
        settings = dict.fromkeys(names, aim) | {f"reduced_{name}": accepted for name in names}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says it
            try:
                problem.solve(solver="CLARABEL", warm_start=False, **settings, **options)
            except cp.SolverError:
                continue
        if problem.status == "optimal_inaccurate":
            return nearly
        if status := statuses.get(problem.status.removesuffix("_inaccurate")):
            return status
    return "failed"


def softened(constraints: Sequence[Any]) -> tuple[Any, list[Any]]:
    """A variable, and the same constraints with that much room in each."""
    breach = cp.Variable(nonneg=True)
    both = [each for each in constraints if isinstance(each, cp.constraints.Equality)]
    return breach, [each.expr <= breach for each in constraints] + [-e.expr <= breach for e in both]


def sparse(matrix: Matrix) -> Any:
    import scipy.sparse

    if matrix.is_diagonal and not matrix.is_zero:
        return scipy.sparse.diags_array(matrix.diag(), format="csr")
    return scipy.sparse.csr_array(matrix.shape if matrix.is_zero else matrix.array())


def affine(rows: Affine, state: Any, decision: Any, unit: float) -> Any:
    return sparse(rows.x) @ state + sparse(rows.v) @ decision + rows.offset / unit


@dataclass(frozen=True, eq=False)
class _Copy:
    """The variables that a stage's terms see. Their ties' multipliers are a subgradient."""

    step: Step
    ties: list[Any]
    cost: Any


class ConicPlan:
    """Compiled once; each solve changes only the initial state."""

    def __init__(
        self,
        stages: Sequence[Stage],
        scales: Scales,
        reach: float | None = None,
        soft: bool = False,
    ) -> None:
        """With `reach`, decisions stay within that many units, so the plan is never unbounded.
        With `soft`, limits may be broken at a high price, which is highest for the first stage."""
        import scipy.sparse

        self.scales, unit = scales, scales.size
        m, n = stages[0].cost.vx.shape
        self._initial = cp.Parameter(n)
        self._both = both = cp.Variable((len(stages), n + m))
        self._weights = np.cumprod([1.0, *(stage.transition.discount for stage in stages[:-1])])
        self._constant = self._weights @ [stage.cost.constant for stage in stages]
        self._copies: list[_Copy | None] = []
        constraints, total = [both[0, :n] == self._initial], 0
        for t, (stage, weight) in enumerate(zip(stages, self._weights, strict=True)):
            x, v, cost = both[t, :n], both[t, n:], stage.cost
            hessian = scipy.sparse.block_array(
                [[sparse(cost.xx), sparse(cost.vx.T)], [sparse(cost.vx), sparse(cost.vv)]]
            )
            if hessian.nnz:
                hessian = (hessian + hessian.T).tocsc() * (weight * unit / 2)
                total += cp.quad_form(both[t], hessian, assume_PSD=True)
            total += weight * np.concatenate([cost.x, cost.v]) @ both[t]
            if stage.equality is not None:
                constraints.append(affine(stage.equality, x, v, unit) == 0)
            if t + 1 < len(stages):
                constraints.append(both[t + 1, :n] == affine(stage.transition.mean, x, v, unit))
            self._copies.append(copy := self._copy(stage, x, v) if stage.terms else None)
            if copy is not None:
                total += weight * copy.cost
                limits = (term for term in stage.terms if isinstance(term, Limit))
                rules = [rule for term in limits for rule in term.constraints(copy.step)]
                if soft:
                    breach, rules = softened(rules)
                    total += (1e2 if t else 1e4) * max(scales.price, 1.0) * breach
                constraints += copy.ties + rules
        if reach is not None:
            constraints.append(cp.abs(both[:, n:]) <= reach)
        self._problem = cp.Problem(cp.Minimize(total / scales.price), constraints)

    def _copy(self, stage: Stage, x: Any, v: Any) -> _Copy:
        variables, unit = stage.variables, self.scales.size
        maps = variables.holdings, variables.trades, variables.post_trade
        holdings, trades, post_trade = variables = [cp.Variable(len(rows)) for rows in maps]
        step = Step(stage.period, holdings, trades, post_trade, stage.returns, unit)
        ties = [
            affine(rows, x, v, unit) == each for rows, each in zip(maps, variables, strict=True)
        ]
        costs = [term.expression(step) for term in stage.terms if isinstance(term, Cost)]
        return _Copy(step, ties, sum(costs, cp.Constant(0.0)))

    def solve(self, initial: Array) -> Status:
        self._initial.value = initial / self.scales.size
        return solve(self._problem)

    @property
    def value(self) -> float:
        """The cost of the last solve."""
        return float(self._problem.value * self.scales.size * self.scales.price + self._constant)

    @property
    def seconds(self) -> float:
        """Clarabel's own time in the last solve."""
        return float(self._problem.solver_stats.solve_time)

    def trajectory(self) -> tuple[Array, Array]:
        both, n = self.scales.size * self._both.value, self._initial.size
        return both[:, :n], both[:, n:]

    def tangents(self) -> list[tuple[list[Array], float]]:
        """For each stage, a slope on each view and a constant, which lie below its terms."""
        size, price = self.scales.size, self.scales.price
        info = self._problem.solver_stats.extra_stats
        gap = abs(getattr(info, "obj_val", 0.0) - getattr(info, "obj_val_dual", 0.0))
        margin = max(gap, ACCURACY * (1 + abs(self._problem.value))) * size * price
        found: list[tuple[list[Array], float]] = []
        for copy, weight in zip(self._copies, self._weights, strict=True):
            if copy is None:
                found.append(([], 0.0))
                continue
            slopes = [np.atleast_1d(tie.dual_value) * price / weight for tie in copy.ties]
            points = copy.step.holdings, copy.step.trades, copy.step.post_trade
            level = copy.cost.value - sum(s @ p.value for s, p in zip(slopes, points, strict=True))
            found.append((slopes, size * float(level) - margin / self._weights.sum()))
        return found
