"""Min-max approximate dynamic programming (O'Donoghue 2012, chapter 2), in its dual form."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mpo.bounds.base import Bounds
from mpo.bounds.bellman import certify
from mpo.bounds.chain import plan_stages
from mpo.bounds.diagnosis import SeemsInfeasibleError
from mpo.errors import InfeasibleError
from mpo.model.needs import INDEPENDENT, STAGES
from mpo.model.stage import Stage
from mpo.model.state import UNCONVERGED, Decision, State
from mpo.policies.base import Description, Policy
from mpo.policies.mpc import Mpc

ROUNDING = 1e-4  # of a typical position: the accuracy of the bound's plan


class MinMax(Mpc):
    """Solve the bound's own plan again from the current holdings, and make its first trade.

    The curvatures are the bound's. With quadratic limits that is the min-max policy exactly only if
    their multipliers are found again at every trade, which `reoptimise` does, slowly.
    """

    key = "minmax"
    needs = (STAGES, INDEPENDENT)
    reoptimise: bool = False

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self._chain = bounds.values()

    def describe(self) -> Description:
        return replace(super().describe(), is_greedy=self.terminal_cost)

    def overstep(self) -> Any:
        return ROUNDING if self.reoptimise else None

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

    def step(self, period: int, state: State, carry: Any) -> Decision:
        if not self.reoptimise:
            return super().step(period, state, carry)
        found = [self._reoptimised(period, state.take([path])) for path in range(len(state))]
        trades = np.vstack([each.trades for each in found])
        return Decision(trades, status=np.hstack([each.status for each in found]))

    def _reoptimised(self, period: int, state: State) -> Decision:
        """One path's trade. With no bound from its holdings, the first curvatures serve."""
        problem = self.problem
        try:
            certificate = certify(problem.from_period(period, state))
        except (InfeasibleError, SeemsInfeasibleError):
            return super().step(period, state, None)
        decisions = certificate.dual.plan.decisions[:1]
        trades = problem.stage(period).variables.trades(problem.vector(period, state), decisions)
        return Decision(trades, status=0 if certificate.converged else UNCONVERGED)
