"""The policy that ignores transaction costs (Boyd et al. 2014, sections 3.3 and 7.3.2)."""

from __future__ import annotations

from typing import Any

from mpo.bounds.base import Bounds
from mpo.bounds.relaxations import without_transaction_costs
from mpo.model.needs import INDEPENDENT, PORTFOLIO, STAGES
from mpo.model.rates import weighs_trades
from mpo.model.state import Decision, State
from mpo.policies.adp import Adp
from mpo.policies.base import Policy


class Frictionless(Policy):
    """Rebalance to the holdings that would be optimal if trading were free, and pay for it."""

    key = "no_transaction_costs"
    needs = (PORTFOLIO, STAGES, INDEPENDENT)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        relaxed = without_transaction_costs(self.problem)
        self._optimal = Adp().bind(Bounds(relaxed, {"riccati": bounds(self.key)}))
        stages = relaxed.stages()[: relaxed.horizon + relaxed.infinite]
        self._has_one_target = not any(stage.slow or weighs_trades(stage) for stage in stages)

    def prepare(self) -> None:
        if not self._has_one_target:
            self._optimal.prepare()

    def step(self, period: int, state: State, carry: Any) -> Decision:
        if not self._has_one_target:
            return self._optimal.step(period, state, carry)
        empty = self.problem.state(0 * state.holdings[:1])
        target = self._optimal.step(period, empty, None)
        return Decision(target.trades - state.holdings, status=target.status)
