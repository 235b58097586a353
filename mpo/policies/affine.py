"""Affine recourse (Calafiore 2009; Topcu, Calafiore and El Ghaoui 2008)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mpo.bounds.affine import FAMILIES, best_rule, covered_depth, depth
from mpo.bounds.base import Bounds, Table, by_period
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.objectives.mean_variance import Memory
from mpo.policies.base import Policy
from mpo.solvers.kernels.jit import clock
from mpo.solvers.recourse.rule import CostForm, expected_gains

ROUNDING = 1e-5  # of a typical position


class Affine(Policy):
    """Make a planned trade, plus a linear reaction to the surprises in the last `memory` returns.

    The rule is chosen once, with the cost of a random trade over-estimated (`form: upper`) or
    under-estimated (`lower`). `memory: 0` is open loop.
    """

    key = "affine"
    objectives = tuple(FAMILIES)
    memory: Memory | None = None
    form: CostForm = "upper"

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        began, problem = clock(), self.problem
        self._depth = depth(problem, self.memory)
        if problem.objective.key != "revenue" and self._depth > covered_depth(problem):
            raise InputError(
                f"the policy has a memory of {self._depth}, and with dependent returns the bound "
                f"covers only the objective's {covered_depth(problem)}",
                key="policies",
                remedy=f"Set `objective.memory: {self._depth}`.",
            )
        self.rule = best_rule(problem, self._depth, self.form)
        self._expected, self._seconds = expected_gains(problem), clock() - began
        self._reactions: dict[int, dict[int, Array]] = defaultdict(dict)
        for (period, seen), matrix in self.rule.reactions.items():
            self._reactions[period][seen] = matrix

    def start(self, paths: int) -> None:
        self._surprises: dict[int, Array] = {}
        self._intended: Array | None = None  # the holdings, had no trade been projected

    def observe(self, period: int, returns: Array) -> None:
        self._surprises[period] = returns - self._expected[period]
        self._intended = self.problem.dynamics.advance(period, self._aim, returns)

    def trade(self, period: int, holdings: Array) -> Array:
        """The rule does not see what a projection changed, so the next trade takes that back."""
        rule = self.rule
        self.tally["unconverged"] += len(holdings) * (not rule.converged)
        if rule.sets_positions:
            self._aim = np.tile(rule.post_trade[period], (len(holdings), 1))
        else:
            self._aim = rule.trades[period] + (
                holdings if self._intended is None else self._intended
            )
        for seen, matrix in self._reactions[period].items():
            self._aim += self._surprises[seen] @ matrix.T
        return np.asarray(self._aim - holdings)

    def project(self, period: int, holdings: Array, trades: Array) -> Array:
        """The plan meets its limits only to the solver's accuracy. Mending that is not counted."""
        before, made = self.tally["projected"], super().project(period, holdings, trades)
        moved = np.abs(made - trades).max(axis=1) > ROUNDING * self.scales.size
        self.tally["projected"] = before + int(moved.sum())
        return made

    @property
    def block(self) -> int:
        return 1024

    @property
    def solver(self) -> str:
        return self.rule.solver

    def columns(self) -> Mapping[str, float]:
        return {name: value for name, value in self.rule.figures.items() if name == "floor"}

    def details(self) -> Mapping[str, float | str]:
        """The plan's objective is named and signed as the simulated one beside it is."""
        measure = self.problem.objective.measure(self.problem)
        name = re.sub(r"\W+", "_", measure.name)
        planned = {name: measure.of(self.rule.value), **self.rule.figures}
        return {
            "memory": self._depth,
            "form": self.form,
            **{f"planned_{name}": float(value) for name, value in planned.items()},
            "build_seconds": self._seconds,
        }

    def tables(self) -> Mapping[str, Table]:
        """A reaction is the dollars of `asset` for each unit of surprise in `source`'s return."""
        rule, names = self.rule, np.array(self.problem.assets, dtype=object)
        pairs = np.array(sorted(rule.reactions), dtype=int).reshape(-1, 2)
        matrices = np.array([rule.reactions[t, seen] for t, seen in pairs])
        pair, row, column = np.indices((len(pairs), len(names), len(names))).reshape(3, -1)
        return {
            "nominal": by_period(
                self.problem.assets,
                trade=rule.trades,
                post_trade=rule.post_trade,
                expected_return=self._expected - 1,
            ),
            "reactions": {
                "period": pairs[pair, 0],
                "return_period": pairs[pair, 1],
                "asset": names[row],
                "source": names[column],
                "post_trade" if rule.sets_positions else "trade": matrices.ravel(),
            },
        }
