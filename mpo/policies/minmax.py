"""Min-max approximate dynamic programming (O'Donoghue 2012, chapter 2), in its dual form."""

from __future__ import annotations

import numpy as np

from mpo.bounds.base import Bounds
from mpo.bounds.bellman import certify
from mpo.bounds.chain import plan_stages
from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.policies.base import Policy
from mpo.policies.mpc import Mpc


class MinMax(Mpc):
    """Solve the bound's own plan again from the current holdings, and make its first trade.

    The curvatures are the bound's. With quadratic limits that is the min-max policy exactly only if
    their multipliers are found again at every trade, which `reoptimise` does, slowly.
    """

    key = "minmax"
    reoptimise: bool = False

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self._chain = bounds.values()

    @property
    def is_greedy(self) -> bool:
        return self.terminal_cost

    def stages_from(self, start: int) -> list[Stage]:
        problem, periods = self.problem, self.periods_from(start)
        endless = problem.infinite and self.lookahead is None
        periods = range(start, periods.stop + endless)
        stages = [problem.stage(t) for t in periods]
        ahead = [None if problem.is_last(t) else self._chain[t + 1].quadratic for t in periods]
        *head, last = plan_stages(stages, ahead, endless)
        if self._ends is not None and ahead[-1] is not None:
            last = last.plus(last.transition.certain().expected(self._ends[periods.stop]))
        return [*head, last]

    def prepare(self) -> None:
        if not self.reoptimise:
            super().prepare()

    def trade(self, period: int, holdings: Array) -> Array:
        if not self.reoptimise:
            return super().trade(period, holdings)
        found = [certify(self.problem.from_period(period, state)) for state in holdings]
        self.tally["unconverged"] += sum(not each.converged for each in found)
        decisions = np.array([each.dual.plan.decisions[0] for each in found])
        trades = self.problem.stage(period).variables.trades(holdings, decisions)
        return self.project(period, holdings, trades)
