"""What the policies of the target-wealth objective have in common."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

from mpo.bounds.base import Bounds
from mpo.model.matrix import Array
from mpo.model.needs import INDEPENDENT, TARGET, Need
from mpo.model.state import Decision, State
from mpo.policies.base import Description, Policy
from mpo.solvers.target import recursion
from mpo.solvers.target.pruning import HEURISTIC
from mpo.solvers.target.trader import Trader


class FinancedPolicy(Policy):
    """Its trades pay for themselves, fees included."""

    needs: ClassVar[tuple[Need, ...]] = (TARGET, INDEPENDENT)

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        self.trader = Trader(self.problem)

    def overstep(self) -> None:
        return None

    def describe(self) -> Description:
        details = {"heuristic": HEURISTIC} if self.trader.is_heuristic else {}
        return Description(self.trader.solver, details=details)


class FrictionlessGuide(FinancedPolicy):
    """Guided by the optimal policy without fees or limits, and equal to it where there are none."""

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        super().setup(bounds, previous)
        self.rules = recursion.solve(self.problem).rules

    def with_frictions(self, period: int, holdings: Array) -> tuple[Array, Array]:
        """The trades, and each path's status."""
        raise NotImplementedError

    def step(self, period: int, state: State, carry: Any) -> Decision:
        if not self.problem.listed:
            return Decision(self.rules[period].trades(state.holdings))
        trades, status = self.with_frictions(period, state.holdings)
        return Decision(trades, status=status)

    def describe(self) -> Description:
        if not self.problem.listed:
            return Description(is_greedy=True)
        return replace(super().describe(), block=self.trader.block, is_greedy=True)
