"""The Bellman bound as the papers state it: one linear matrix inequality a period."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from mpo import ceilings
from mpo.bounds import diagnosis
from mpo.bounds.base import Bound, method
from mpo.bounds.bellman import exactness
from mpo.errors import InputError, SolverError
from mpo.model.algebra import Affine, Value
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.needs import INDEPENDENT, STAGES
from mpo.model.parameters import ByPeriod
from mpo.model.pieces import Ball, Kinked
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers import conic
from mpo.solvers.scales import Scales, measure


def _require_representable(problem: Problem) -> None:
    for name in problem.listed:
        alone = replace(problem, listed={name: problem.listed[name]})
        for stage in set(alone.stages()):
            curved = any(piece.power.any() for piece in stage.kinked)
            curved |= any(budget.is_curved for budget in stage.budgets)
            other = any(not isinstance(piece, Kinked | Ball) for piece in stage.pieces)
            if stage.slow or curved or other:
                raise InputError(
                    f"the literal SDP takes quadratic and piecewise-linear terms, and not '{name}'",
                    remedy="Use --method riccati, which takes every convex term.",
                )


class _Inequality:
    """One period's S-procedure, as a matrix over w = (x, v, 1) in scaled units."""

    def __init__(self, stage: Stage, scales: Scales) -> None:
        self.unit, self.price = scales.size, scales.price
        self.rules: list[Any] = []
        cost = stage.cost
        self.size = len(cost.x) + len(cost.v) + 1
        self.corner = np.eye(self.size)[-1:]
        gradient = np.concatenate([cost.x, cost.v])[:, None] / 2
        given: Any = [
            [cost.hessian() * self.unit, gradient],
            [gradient.T, cost.constant / self.unit],
        ]
        self.matrix: Any = cp.Constant(np.block(given) / self.price)
        # What each budget's multiplier adds to the prices of the rows under it.
        extra = [np.zeros(stage.size), np.zeros(stage.size)]
        for budget in stage.budgets:
            multiplier, spread = cp.Variable(nonneg=True), np.eye(stage.size)[budget.rows]
            extra[0] = extra[0] + multiplier * (budget.plus @ spread)
            extra[1] = extra[1] + multiplier * (budget.minus @ spread)
            self._add(-multiplier * budget.bound / self.unit * self.corner[0])
        for piece, index in stage.split(np.arange(stage.size)):
            if isinstance(piece, Kinked):
                self._kinked(piece, extra[0][index], extra[1][index])
        for squares in stage.squares:
            rows = self.rows(squares.rows)
            groups = [rows] if len(squares.bounds) == 1 else rows[:, None]
            for group, bound in zip(groups, squares.bounds / self.unit**2, strict=True):
                limit = group.T @ group / bound - self.corner.T @ self.corner
                self.matrix += cp.Variable(nonneg=True) * limit

    def rows(self, rows: Affine) -> Array:
        return np.column_stack([rows.x.array(), rows.v.array(), rows.offset / self.unit])

    def _add(self, linear: Any) -> None:
        half = cp.reshape(linear, (self.size, 1), order="C") @ self.corner / 2
        self.matrix += half + half.T

    def _kinked(self, piece: Kinked, more_plus: Any, more_minus: Any) -> None:
        """The epigraph variables enter linearly, so their coefficients must vanish: that bounds
        the slope of each kink."""
        rows = self.rows(piece.rows)
        slope = cp.Variable(len(rows))
        self.rules += [
            slope <= piece.plus / self.price + more_plus,
            -slope <= piece.minus / self.price + more_minus,
        ]
        self._add(slope @ rows)
        for sign, limit in ((1.0, piece.upper), (-1.0, piece.lower)):
            if (finite := np.isfinite(limit)).any():
                excess = sign * (rows[finite] - np.outer(limit[finite] / self.unit, self.corner))
                self._add(cp.Variable(len(excess), nonneg=True) @ excess)


def _constraints(stage: Stage, scales: Scales, value: Any, ahead: Any) -> list[Any]:
    inequality, transition = _Inequality(stage, scales), stage.transition
    n, corner = len(stage.cost.x), inequality.corner
    state = np.vstack([inequality.rows(stage.variables.state), corner])
    matrix = inequality.matrix - state.T @ value @ state
    if ahead is not None:
        moved = np.vstack([inequality.rows(transition.mean), corner])
        later = moved.T @ ahead @ moved
        later += (
            cp.sum(cp.multiply(ahead[:n, :n], transition.noise.array() / scales.size**2))
            * corner.T
            @ corner
        )
        if not transition.return_covariance.is_zero:
            decision = np.eye(inequality.size)[n:-1]
            later += (
                decision.T
                @ cp.multiply(ahead[:n, :n], transition.return_covariance.array())
                @ decision
            )
        if transition.income_variance is not None:
            entry = transition.income_entry
            later += ahead[entry, entry] * (decision.T * transition.income_variance) @ decision
        matrix += transition.discount * later
    if stage.equality is not None:
        basis = scipy.linalg.null_space(inequality.rows(stage.equality))
        matrix = basis.T @ matrix @ basis
    return [*inequality.rules, (matrix + matrix.T) / 2 >> 0, value[:n, :n] >> 0]


@method("sdp", STAGES, INDEPENDENT)
def literal(problem: Problem) -> Bound:
    n, stages = len(problem.entries), problem.stages()
    side = n + len(problem.inputs) + 1
    # Clarabel's factor holds a dense block for each inequality's upper triangle.
    ceilings.require_memory(
        37.0 * len(stages) * (side * (side + 1) / 2) ** 2,
        "the literal SDP",
        "Use --method riccati, which gives the same bound in a fraction of the time.",
    )
    _require_representable(problem)
    scales = measure(stages, problem.start)
    diagnosis.screen(problem, scales)
    values = [cp.Variable((n + 1, n + 1), symmetric=True) for _ in stages]
    ahead = [*values[1:], values[-1] if problem.infinite else None]
    rules = [
        rule
        for given in zip(stages, values, ahead, strict=True)
        for rule in _constraints(given[0], scales, *given[1:])
    ]
    start = np.append(problem.start / scales.size, 1.0)
    moments = np.outer(start, start)
    if problem.initial_covariance is not None:
        moments[:n, :n] += problem.initial_covariance / scales.size**2
    program = cp.Problem(cp.Maximize(cp.sum(cp.multiply(values[0], moments))), rules)
    status = conic.solve(program, 1e-9)
    if status in ("infeasible", "unbounded"):
        raise diagnosis.explain(
            problem, scales, "unbounded" if status == "infeasible" else "infeasible"
        )
    if status != "solved":
        raise SolverError(
            "Clarabel did not solve the literal SDP accurately. Use --method riccati."
        )
    size, price = scales.size, scales.price
    found = tuple(
        Value(v[:n, :n] * price / size, 2 * v[:n, n] * price, float(v[n, n]) * price * size)
        for v in (value.value for value in values)
    )
    return Bound(
        problem.start_value(found[0]), "Clarabel", ByPeriod(found), exact=exactness(problem)
    )
