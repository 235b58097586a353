"""The nearest decision that meets all of one stage's limits."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mpo.errors import SolverError
from mpo.model.algebra import Quadratic
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.model.term import Limit, Step
from mpo.solvers.plan import interior_solver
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
            vectors = self.stage.variables.vectors()
            step = Step.of(self.stage, {k: rows(states, decisions) for k, rows in vectors.items()})
            slow = [term.excess(step) for term in self.stage.slow if isinstance(term, Limit)]
            worst = np.max([worst, *slow], axis=0)
        return worst / (self.scales.size + np.abs(decisions).max(axis=1))

    def __call__(
        self, states: Array, decisions: Array, skipped: Array | bool = False
    ) -> tuple[Array, Array]:
        """The nearest allowed decisions, and which paths moved. `skipped` paths stay as they are.

        A path with no allowed decision gets the one that breaks the limits least.
        """
        slack = 1e-8 if self.stage.slow else SLACK
        moved = (self.excess(states, decisions) > slack) & np.logical_not(skipped)
        if not moved.any():
            return decisions, moved
        chosen = decisions.copy()
        left = np.flatnonzero(moved)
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

    @cached_property
    def _distance(self) -> Stage:
        """The limits, with the cost v'v. A pull of 2 w makes that the distance from w."""
        squares = Matrix.of(np.ones(len(self.stage.cost.v)))
        return replace(self.stage, cost=replace(self.stage.cost, vv=squares))

    @cached_property
    def _splitting(self) -> Splitting:
        return Splitting([self._distance], 3 * Rows([self._distance], Scales(1.0, 1.0)).guess)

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
    def _interior(self) -> list[Any]:
        scales = Scales(self.scales.size, self.scales.size)
        return [interior_solver([self._distance], scales, soft) for soft in (False, True)]

    def _by_interior_point(self, state: Array, wanted: Array) -> Array:
        for solver in self._interior:
            if solver.solve(state, 2 * wanted[None]) in ("solved", "inaccurate"):
                return np.asarray(solver.trajectory()[1][0])
        raise SolverError(
            f"Clarabel could not fit a trade to the limits of period {self.stage.period}."
        )
