"""The nearest decision that meets all of one stage's limits."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mpo.errors import SolverError
from mpo.model.algebra import Quadratic
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.model.term import Limit, Step
from mpo.solvers import conic
from mpo.solvers.scales import Scales
from mpo.solvers.splitting import Splitting, Tolerance
from mpo.solvers.step_size import Rows

SLACK = 1e-11  # of the size of a position: a smaller excess is rounding


def limits_only(stage: Stage) -> Stage:
    """The stage with no costs."""
    pieces = [piece.without_cost() for piece in stage.pieces]
    return replace(
        stage,
        cost=Quadratic.zero(*stage.cost.vx.shape[::-1]),
        pieces=tuple(piece for piece in pieces if piece is not None),
        terms=tuple(term for term in stage.terms if isinstance(term, Limit)),
        slow=tuple(term for term in stage.slow if isinstance(term, Limit)),
    )


class Projection:
    def __init__(self, stage: Stage, scales: Scales) -> None:
        self.stage = limits_only(stage)
        self.scales = scales

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in ("stage", "scales")}

    def excess(self, states: Array, decisions: Array) -> Array:
        """The most by which each path breaks a limit, as a share of the size of its positions."""
        worst = self.stage.excess(states, decisions)
        if self.stage.slow:
            step = self._step(states, decisions, lambda rows, x, v: rows(x, v), 1.0)
            slow = [term.excess(step) for term in self.stage.slow if isinstance(term, Limit)]
            worst = np.max([worst, *slow], axis=0)
        return worst / (self.scales.size + np.abs(decisions).max(axis=1))

    def __call__(self, states: Array, decisions: Array) -> tuple[Array, Array]:
        """The nearest allowed decisions, and which paths moved.

        A path with no allowed decision gets the one that breaks the limits least.
        """
        slack = 1e-8 if self.stage.slow else SLACK
        moved = self.excess(states, decisions) > slack
        if not moved.any():
            return decisions, moved
        chosen, left = decisions.copy(), np.flatnonzero(moved)
        if not self.stage.slow:
            chosen[left], converged = self._by_splitting(states[left], decisions[left], len(states))
            left = left[~converged]
        for path in left:
            chosen[path] = self._by_interior_point(states[path], decisions[path])
        return chosen, moved

    def can_meet(self, states: Array, decisions: Array) -> bool:
        """True if allowed decisions were found quickly. False proves nothing."""
        if (self.excess(states, decisions) <= SLACK).all():
            return True
        return not self.stage.slow and bool(self._by_splitting(states, decisions, 1)[1].all())

    def _step(self, x: Any, v: Any, apply: Any, unit: float) -> Step:
        variables = self.stage.variables
        values = (
            apply(rows, x, v)
            for rows in (variables.holdings, variables.trades, variables.post_trade)
        )
        return Step(self.stage.period, *values, self.stage.returns, unit)  # type: ignore[call-arg]

    @cached_property
    def _splitting(self) -> Splitting:
        distance = replace(self.stage.cost, vv=Matrix.of(np.ones(len(self.stage.cost.v))))
        stages = [replace(self.stage, cost=distance)]
        return Splitting(stages, 3 * Rows(stages, Scales(1.0, 1.0)).guess)

    def _by_splitting(self, states: Array, decisions: Array, batch: int) -> tuple[Array, Array]:
        count, size = len(states), self.scales.size
        if count == 1 and batch > 1:  # stay on the block kernel, whose rounding the path expects
            states, decisions = np.repeat(states, 2, axis=0), np.repeat(decisions, 2, axis=0)
        rows = [piece.rows(states, decisions) for piece in self.stage.pieces]
        iterates = self._splitting.iterates_at(np.hstack([np.zeros((len(states), 0)), *rows]))
        tolerance = Tolerance(1e-14 * size, 1e-13, 1e-8 * size, 1e-7)
        outcome = self._splitting.solve(
            states, iterates, tolerance, 2000, pull=2 * decisions[:, None]
        )
        met = outcome.converged & (self.excess(states, outcome.decisions) <= 100 * SLACK)
        return outcome.decisions[:count], met[:count]

    @cached_property
    def _programs(self) -> tuple[Any, Any, Any, list[Any]]:
        (m, n), unit = self.stage.cost.vx.shape, self.scales.size
        state, wanted, decision = cp.Parameter(n), cp.Parameter(m), cp.Variable(m)
        copy = cp.Variable(n)
        step = self._step(copy, decision, lambda rows, x, v: conic.affine(rows, x, v, unit), unit)
        limits = [term for term in self.stage.terms if isinstance(term, Limit)]
        hard = [constraint for term in limits for constraint in term.constraints(step)]
        if self.stage.equality is not None:
            hard.append(conic.affine(self.stage.equality, copy, decision, unit) == 0)
        breach, soft = conic.softened(hard)
        goals = cp.sum_squares(decision - wanted), 1e4 * breach + cp.norm(decision - wanted)
        programs = [
            cp.Problem(cp.Minimize(goal), [copy == state, *rules])
            for goal, rules in zip(goals, (hard, soft), strict=True)
        ]
        return state, wanted, decision, programs

    def _by_interior_point(self, state: Array, wanted: Array) -> Array:
        given_state, given_wanted, decision, programs = self._programs
        size = self.scales.size
        given_state.value, given_wanted.value = state / size, wanted / size
        for program in programs:
            if conic.solve(program) in ("solved", "inaccurate"):
                return np.asarray(size * decision.value)
        raise SolverError(
            f"Clarabel could not fit a trade to the limits of period {self.stage.period}."
        )
