"""The nearest decision that meets all of one stage's limits."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mpo.errors import SolverError
from mpo.model.algebra import Affine, Quadratic
from mpo.model.matrix import Array, Matrix, padded
from mpo.model.stage import Stage
from mpo.model.term import Limit, Step
from mpo.solvers.plan import interior_solver
from mpo.solvers.scales import Scales
from mpo.solvers.splitting import Splitting, Tolerance
from mpo.solvers.step_size import Rows

SLACK = 1e-11  # of the size of a position: a smaller excess is rounding
ACCOUNT_SLACK = 1e-9
FEE_ROUNDS = 40


def limits_only(stage: Stage) -> Stage:
    """The stage with no costs. An account then pays no fees, and so keeps its value exactly."""
    pieces = [piece.without_cost() for piece in stage.pieces]
    limits = [term for term in stage.terms if isinstance(term, Limit) and term is not stage.payment]
    bare = replace(
        stage,
        cost=Quadratic.zero(*stage.cost.vx.shape[::-1]),
        pieces=tuple(piece for piece in pieces if piece is not None),
        terms=tuple(limits),
        slow=tuple(term for term in stage.slow if term in limits),
    )
    if stage.payment not in stage.terms:
        return bare
    inflow = stage.variables.inflow
    return replace(
        bare,
        equality=inflow if stage.equality is None else Affine.stack([stage.equality, inflow]),
        boxed=False,
        budgets=stage.budgets if stage.fee_rates is None else stage.budgets[1:],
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
            step = Step.at(self.stage, states, decisions)
            slow = [term.excess(step) for term in self.stage.slow if isinstance(term, Limit)]
            worst = np.max([worst, *slow], axis=0)
        return worst / (self.scales.size + np.abs(decisions).max(axis=1))

    def __call__(
        self, states: Array, decisions: Array, skipped: Array | bool = False
    ) -> tuple[Array, Array]:
        """The nearest allowed decisions, and which paths moved. `skipped` paths stay as they are.

        A path with no allowed decision gets the one that breaks the limits least.
        """
        if self.stage.payment is None:
            return self._project(states, decisions, skipped, SLACK)
        # An account's fees depend on its trade, but so little that a few rounds settle them.
        moved = np.zeros(len(states), bool)
        cash = np.full(len(states), np.inf)
        for _ in range(FEE_ROUNDS):
            after_fees, decisions = self._after_fees(states, decisions)
            is_settled = np.abs(after_fees[:, -1] - cash) <= SLACK * self.scales.size
            cash = after_fees[:, -1]
            left_alone = is_settled | skipped
            decisions, latest = self._project(after_fees, decisions, left_alone, ACCOUNT_SLACK)
            moved |= latest
            if not latest.any():
                break
        return self._without_debt(states, decisions), moved

    def _after_fees(self, states: Array, decisions: Array) -> tuple[Array, Array]:
        """An account's states less the decisions' fees, and the decisions with the cash left."""
        assert self.stage.payment is not None
        after_fees = states.copy()
        after_fees[:, -1] -= self.stage.payment.paid(Step.at(self.stage, states, decisions))
        cash = after_fees.sum(axis=1) - decisions[:, :-1].sum(axis=1)
        return after_fees, np.column_stack([decisions[:, :-1], cash])

    def _without_debt(self, states: Array, decisions: Array) -> Array:
        """Where cash may not be negative, what rounding owes comes off the largest purchase."""
        cash = self.stage.variables.cash
        assert cash is not None
        if self.stage.kinked_on(cash).lower[0] != 0:
            return decisions
        _, decisions = self._after_fees(states, decisions)
        gross = np.abs(states).sum(axis=1)
        owed = 1e-14 * gross - decisions[:, -1]
        trades = (decisions - states)[:, :-1]
        paths = np.flatnonzero((owed > 0) & (owed < 1e-6 * gross) & trades.any(axis=1))
        size = np.where(trades > 0, gross[:, None] + trades, decisions[:, :-1] * (trades != 0))
        decisions[paths, size[paths].argmax(axis=1)] -= 2 * owed[paths]
        return decisions

    def _project(
        self, states: Array, decisions: Array, skipped: Array | bool, slack: float
    ) -> tuple[Array, Array]:
        slack = 1e-8 if self.stage.slow else slack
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
        return replace(self.stage, cost=replace(self.stage.cost, vv=Matrix.of(self._counted)))

    @property
    def _counted(self) -> Array:
        """1 for each entry of a decision that the distance counts, which cash is not."""
        return padded(np.ones(len(self.stage.variables.trades)), len(self.stage.cost.v))

    @cached_property
    def _splitting(self) -> Splitting:
        guide = replace(self._distance, fee_rates=None)
        guide = guide.plus(replace(self.stage.cost, vv=Matrix.of(1 - self._counted)))
        return Splitting([self._distance], 3 * Rows([guide], Scales(1.0, 1.0)).guess)

    def _by_splitting(self, states: Array, decisions: Array, batch: int) -> tuple[Array, Array]:
        count, size = len(states), self.scales.size
        if count == 1 and batch > 1:  # stay on the block kernel, whose rounding the path expects
            states, decisions = np.repeat(states, 2, axis=0), np.repeat(decisions, 2, axis=0)
        rows = [piece.rows(states, decisions) for piece in self.stage.pieces]
        iterates = self._splitting.iterates_at(np.hstack([np.zeros((len(states), 0)), *rows]))
        accuracy = 1e-13 if self.stage.payment is None else 1e-11
        tolerance = Tolerance(0.1 * accuracy * size, accuracy, 1e-8 * size, 1e-7)
        outcome = self._splitting.solve(
            states, iterates, tolerance, 2000, pull=(2 * self._counted * decisions)[:, None]
        )
        met = outcome.converged & (self.excess(states, outcome.decisions) <= 100 * SLACK)
        return outcome.decisions[:count], met[:count]

    @cached_property
    def _interior(self) -> list[Any]:
        scales = Scales(self.scales.size, self.scales.size)
        return [interior_solver([self._distance], scales, soft) for soft in (False, True)]

    def _by_interior_point(self, state: Array, wanted: Array) -> Array:
        for solver in self._interior:
            if solver.solve(state, 2 * self._counted * wanted[None]) in ("solved", "inaccurate"):
                return np.asarray(solver.trajectory()[1][0])
        raise SolverError(
            f"Clarabel could not fit a trade to the limits of period {self.stage.period}."
        )
