"""Stages in cvxpy, from their terms' own expressions: for terms that have no fast form."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpo.errors import SolverError
from mpo.model.algebra import Affine, Quadratic
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit, Step
from mpo.solvers.interior import ACCURACY, Status, attempts, status_of
from mpo.solvers.scales import Scales

SEARCHED = 10.0  # how far from the plan a point below a tangent is sought, in units of size
SHORTFALL = 1e-4  # of the plan's cost: the most by which the tangents may need lowering


def solve_with_gap(
    problem: Any, accuracy: float = ACCURACY, slope: tuple[Any, Array] | None = None
) -> tuple[Status, float]:
    """Run Clarabel on a cvxpy problem. "solved" promises residuals and a gap below 1e-7.

    Returns the status, and the gap between the primal and the dual objectives.

    `slope` is a variable and a cost on each of its entries, which is added to the compiled
    objective. A parameter would do the same, but cvxpy's memory grows with the number of
    parameters times the number of variables.
    """
    for settings, nearly in attempts(accuracy):
        data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=settings)
        if slope is not None:
            variable, costs = slope
            start = data[cp.settings.PARAM_PROB].var_id_to_col[variable.id]
            added = np.zeros(len(data["c"]))
            added[start : start + costs.size] = costs.ravel(order="F")
            data = {**data, "c": data["c"] + added}
        solution = chain.solve_via_data(problem, data, False, False, dict(settings))
        status = status_of(solution, nearly)
        if status in ("solved", "inaccurate"):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # as status says
                problem.unpack_results(solution, chain, inverse)
            return status, abs(solution.obj_val - solution.obj_val_dual)
        if status != "failed":
            return status, np.inf
    return "failed", np.inf


def solve(problem: Any, accuracy: float = ACCURACY) -> Status:
    return solve_with_gap(problem, accuracy)[0]


def softened(constraints: Sequence[Any]) -> tuple[Any, list[Any]]:
    """A variable, and the same constraints with that much room in each."""
    breach = cp.Variable(nonneg=True)
    both = [each for each in constraints if isinstance(each, cp.constraints.Equality)]
    return breach, [each.expr <= breach for each in constraints] + [-e.expr <= breach for e in both]


def sparse(matrix: Matrix) -> Any:
    import scipy.sparse

    if matrix.is_diagonal and not matrix.is_zero:
        return scipy.sparse.diags_array(matrix.diag(), shape=matrix.shape, format="csr")
    return scipy.sparse.csr_array(matrix.shape if matrix.is_zero else matrix.array())


def affine(rows: Affine, state: Any, decision: Any, unit: float) -> Any:
    return sparse(rows.x) @ state + sparse(rows.v) @ decision + rows.offset / unit


@dataclass(frozen=True, eq=False)
class _Copy:
    """The variables that a stage's terms see. Their ties' multipliers are a subgradient."""

    step: Step
    ties: list[Any]
    cost: Any
    rules: list[Any]

    @property
    def vectors(self) -> list[Any]:
        return list(self.step.vectors().values())


class ConicPlan:
    """Compiled once; each solve changes only the initial state and the pull."""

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
        self._is_users = any(term.custom for stage in stages for term in stage.slow)
        constraints = [both[0, :n] == self._initial]
        total = cp.Constant(0.0)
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
                rules = copy.rules
                if soft:
                    firm = rules[-1:] if stage.payment in stage.terms else []  # money is not made
                    breach, rules = softened(rules[: len(rules) - len(firm)])
                    rules += firm
                    total += (1e2 if t else 1e4) * max(scales.price, 1.0) * breach
                constraints += copy.ties + rules
        if reach is not None:
            constraints.append(cp.abs(both[:, n:]) <= reach)
        self._problem = cp.Problem(cp.Minimize(total / scales.price), constraints)

    def _copy(self, stage: Stage, x: Any, v: Any) -> _Copy:
        unit = self.scales.size
        maps = stage.variables.vectors()
        symbols = {name: cp.Variable(len(rows)) for name, rows in maps.items()}
        step = Step.of(stage, symbols, unit)
        ties = [affine(maps[name], x, v, unit) == symbols[name] for name in maps]
        costs = [term.expression(step) for term in stage.terms if isinstance(term, Cost)]
        limits = [term for term in stage.terms if isinstance(term, Limit)]
        rules = [rule for term in limits for rule in term.constraints(step)]
        return _Copy(step, ties, sum(costs, cp.Constant(0.0)), rules)

    def solve(self, initial: Array, pull: Array | None = None) -> Status:
        """With `pull`, of shape (stages, m), the first few decisions v also earn pull'v."""
        self._initial.value = initial / self.scales.size
        self._slope = np.zeros(self._both.shape)
        if pull is not None:
            earned = pull * self._weights[: len(pull), None]
            self._slope[: len(pull), len(initial) :] = -earned / self.scales.price
        vars(self).pop("_tangents", None)
        status, self._gap = solve_with_gap(self._problem, slope=(self._both, self._slope))
        return status

    @property
    def _objective(self) -> float:
        """Of the last solve, in the solver's units."""
        return float(self._problem.value + np.sum(self._slope * self._both.value))

    @property
    def value(self) -> float:
        """The cost of the last solve."""
        return float(self._objective * self.scales.size * self.scales.price + self._constant)

    @property
    def seconds(self) -> float:
        """Clarabel's own time in the last solve."""
        return float(self._problem.solver_stats.solve_time)

    def trajectory(self) -> tuple[Array, Array]:
        both = self.scales.size * self._both.value
        return both[:, : self._initial.size], both[:, self._initial.size :]

    def tangent(self, t: int, stage: Stage) -> Quadratic:
        """An affine function that lies below stage t's terms, wherever its limits hold."""
        total = Quadratic.zero(*stage.cost.vx.shape[::-1])
        if t in self._tangents:
            slopes, level = self._tangents[t]
            total.constant = level * self.scales.size
            for rows, slope in zip(stage.variables.vectors().values(), slopes, strict=True):
                total += rows.dot(slope)
        return total

    @cached_property
    def _tangents(self) -> dict[int, tuple[list[Array], float]]:
        """By stage, a slope on each vector and a level, from the solver's multipliers.

        They are only as good as the solve. So each level is lowered to the least value that can be
        found of the terms less the slopes, and by the duality gaps. If that takes more than
        rounding, the multipliers are not to be trusted.
        """
        price = self.scales.price
        copies = {t: copy for t, copy in enumerate(self._copies) if copy is not None}
        if not copies:
            return {}
        slopes = {
            t: [np.atleast_1d(tie.dual_value) * price / self._weights[t] for tie in copy.ties]
            for t, copy in copies.items()
        }
        points = {t: [each.value for each in copy.vectors] for t, copy in copies.items()}
        excess = {
            t: copy.cost - sum(s @ each for s, each in zip(slopes[t], copy.vectors, strict=True))
            for t, copy in copies.items()
        }
        claimed = np.array([float(each.value) for each in excess.values()])
        levels = claimed.copy()
        gap = max(self._gap, ACCURACY * (1 + abs(self._objective)))
        allowed = SHORTFALL * price * (1 + abs(self._objective))
        if self._is_users:
            gap += _search(copies, excess, points, price)
            levels = np.fmin(levels, [float(each.value) for each in excess.values()])
        levels = np.fmin(levels, [_probe(copies[t], excess[t], points[t]) for t in copies])
        levels -= gap * price / self._weights[list(copies)].sum()
        if not (claimed - levels).sum() <= allowed:
            raise _unproven()
        return {t: (slopes[t], float(level)) for t, level in zip(copies, levels, strict=True)}


def _unproven() -> SolverError:
    return SolverError(
        "there is no bound: the tangents that the solver gives for the terms with no fast form do "
        "not lie below them. Write each term so that its parts are of like size."
    )


def _search(
    copies: dict[int, _Copy], excess: dict[int, Any], points: dict[int, list[Array]], price: float
) -> float:
    """Move each stage's vectors to where cost less slopes is least; return the duality gap."""
    rules = [rule for copy in copies.values() for rule in copy.rules]
    for t, copy in copies.items():
        for vector, point in zip(copy.vectors, points[t], strict=True):
            rules += [vector <= point + SEARCHED, vector >= point - SEARCHED]
    status, gap = solve_with_gap(cp.Problem(cp.Minimize(sum(excess.values()) / price), rules))
    if status not in ("solved", "inaccurate"):
        raise _unproven()
    return gap


def _probe(copy: _Copy, excess: Any, point: list[Array]) -> float:
    """The least cost less slopes at a few points that meet the limits, by plain evaluation."""
    random, least = np.random.default_rng(0), np.inf
    for multiple, noise in zip((0, 0.5, 2, 1, 1, 1), (0, 0, 0, 0.01, 0.1, 1), strict=True):
        for vector, at in zip(copy.vectors, point, strict=True):
            vector.save_value(multiple * at + noise * random.standard_normal(at.shape))
        with np.errstate(all="ignore"):
            if all(np.all(rule.violation() <= 0) for rule in copy.rules):
                least = np.fmin(least, float(excess.value))
    return float(least)
