"""What the policies of the target-wealth objective have in common."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import ClassVar

from mpo.bounds.base import Bounds, require_independent
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.policies.base import Policy
from mpo.solvers.scales import Scales
from mpo.solvers.target import recursion
from mpo.solvers.target.pruning import HEURISTIC
from mpo.solvers.target.trader import Trader, dollar_size


class FinancedPolicy(Policy):
    """Its trades pay for themselves, fees included."""

    objectives: ClassVar[tuple[str, ...] | None] = ("target_wealth",)

    def _attach(self, problem: Problem) -> None:
        """The trader takes the place of the stages, which can hold n × n arrays."""
        size = dollar_size(problem) / len(problem.assets)
        self.problem, self.scales, self.tally = problem, Scales(size, size), Counter()
        self.trader = Trader(problem)

    def project(self, period: int, holdings: Array, trades: Array) -> Array:
        return self.trader.nearest(period, holdings, trades, self.tally)

    @property
    def solver(self) -> str:
        return self.trader.solver

    def details(self) -> Mapping[str, float | str]:
        return {"heuristic": HEURISTIC} if self.trader.is_heuristic else {}


class FrictionlessGuide(FinancedPolicy):
    """Guided by the optimal policy without fees or limits, and equal to it where there are none."""

    meets_limits = True

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        require_independent(self.problem)
        self.rules = recursion.solve(self.problem).rules

    def with_frictions(self, period: int, holdings: Array) -> Array:
        raise NotImplementedError

    def trade(self, period: int, holdings: Array) -> Array:
        if self.problem.listed:
            return self.with_frictions(period, holdings)
        return self.rules[period].trades(holdings)

    @property
    def block(self) -> int:
        return self.trader.block if self.problem.listed else super().block

    @property
    def is_greedy(self) -> bool:
        return True

    @property
    def solver(self) -> str:
        return super().solver if self.problem.listed else "closed form"
