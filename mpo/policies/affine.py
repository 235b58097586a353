"""Affine recourse (Calafiore 2009; Topcu, Calafiore and El Ghaoui 2008)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from mpo.bounds.affine import FAMILIES, best_rule, covered_depth, depth
from mpo.bounds.base import Bounds, Table, by_period
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.needs import objective_among
from mpo.model.objectives.mean_variance import Memory
from mpo.model.state import UNCONVERGED, Decision, Shock, State
from mpo.policies.base import Description, Policy
from mpo.solvers.kernels.notice import clock
from mpo.solvers.recourse.rule import CostForm, expected_gains

ROUNDING = 1e-5  # of a typical position


class Affine(Policy):
    """Make a planned trade, plus a linear reaction to the surprises in the last `memory` returns.

    The rule is chosen once, with the cost of a random trade over-estimated (`form: upper`) or
    under-estimated (`lower`). `memory: 0` is open loop.
    """

    key = "affine"
    needs = (objective_among(*FAMILIES),)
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

    def step(self, period: int, state: State, carry: Any) -> Decision:
        """The rule does not see what a projection changed, so the next trade takes that back.

        The carry has the surprises so far, and the last post-trade holdings that the rule wanted.
        """
        rule = self.rule
        surprises = {}
        intended = state.holdings
        if period and carry is not None and state.returns is not None:
            earlier, wanted = carry
            surprises = {seen: earlier[seen] for seen in self._reactions[period] if seen in earlier}
            surprises[period - 1] = state.returns - self._expected[period - 1]
            shock = Shock(state.returns, state.signals)
            intended = self.problem.dynamics.advance(period - 1, wanted, shock)
        if rule.sets_positions:
            wanted = np.tile(rule.post_trade[period], (len(state), 1))
        else:
            wanted = intended + rule.trades[period]
        for seen, matrix in self._reactions[period].items():
            wanted += surprises[seen] @ matrix.T
        status = 0 if rule.converged else UNCONVERGED
        return Decision(wanted - state.holdings, (surprises, wanted), status)

    def overstep(self) -> float | None:
        """The plan meets its limits only to the solver's accuracy."""
        return ROUNDING if self.problem.objective.hard_limits else None

    def describe(self) -> Description:
        """The plan's objective is named and signed as the simulated one beside it is."""
        rule = self.rule
        measure = self.problem.objective.measure(self.problem)
        planned = {re.sub(r"\W+", "_", measure.name): measure.of(rule.value), **rule.figures}
        details: dict[str, float | str] = {
            "memory": self._depth,
            "form": self.form,
            **{f"planned_{name}": float(value) for name, value in planned.items()},
            "build_seconds": self._seconds,
        }
        promises = {name: value for name, value in rule.figures.items() if name == "floor"}
        return Description(rule.solver, 1024, False, details, promises, self._tables)

    def _tables(self) -> Mapping[str, Table]:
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
