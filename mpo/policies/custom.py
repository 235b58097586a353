"""Bases for a user's own policy: any rule in NumPy, or a cvxpy expression to minimise."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpo.bounds.base import Table
from mpo.model.matrix import Array
from mpo.model.needs import Need, objective_among, require
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import FLAGS, Decision, State
from mpo.model.term import Step
from mpo.model.terms.custom import CustomCost
from mpo.policies.base import Description, Policy
from mpo.policies.execution import Limits
from mpo.policies.planning import PlanningPolicy, with_cost
from mpo.solvers.projection import limits_only
from mpo.solvers.scales import Scales


class CustomPolicy(Policy):
    """A policy of your own. Subclass this, set `key`, and write either `trade` or `step`.

    `trade` is for a rule that needs only the holdings. `step` also sees the cash and the signals,
    and can pass anything on to its next call. Either way, a trade that would break a limit is
    moved to the nearest one that does not.

    Attributes:
        key: Its type under `policies` in a config. Annotated class attributes become its options.
        problem: The problem that it trades, with `assets`, `horizon` and `returns`.
        objectives: The objectives that it suits, or None for all.
        meets_limits: True promises that its trades need no moving.
    """

    reads_period = True
    objectives: ClassVar[tuple[str, ...] | None] = None
    meets_limits: ClassVar[bool] = False
    # Further hooks that a subclass may set or override.
    solver = Description.solver
    block = Description.block
    is_greedy = Description.is_greedy

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.objectives is not None:
            cls.needs = (objective_among(*cls.objectives),)

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        """Whether it can trade this problem. By default, `objectives` decides."""
        return cls.objectives is None or problem.objective.key in cls.objectives

    def require_suitable(self, problem: Problem) -> None:
        super().require_suitable(problem)
        accepted = Need("a problem that its `suits` method accepts", self.suits, "policies")
        require(problem, f"the policy '{self.key}'", [accepted], {})

    def trade(self, period: int, holdings: Array) -> Array:
        """One period's trades.

        Args:
            period: The period's number, from 0.
            holdings: Dollars in each asset, with a row for each path.

        Returns:
            Dollars to buy or, if negative, to sell, in the shape of `holdings`.
        """
        raise NotImplementedError

    def step(self, period: int, state: State, carry: Any) -> Decision:
        """One period's decision. By default it calls `start` or `observe`, and then `trade`.

        Args:
            period: The period's number, from 0.
            state: The holdings, the cash and the signals, with a row for each path.
            carry: What the last decision on these paths passed on, or None at the start.

        Returns:
            The trades, and what to pass on.
        """
        if carry is None or state.returns is None or not period:
            self.start(len(state))
        else:
            self.observe(period - 1, state.returns)
        self.tally.clear()
        rule = self.execute if self._overrides("execute") else self.trade
        trades = rule(period, state.holdings)
        status = np.zeros(len(state), int)
        for name, flag in FLAGS.items():
            status[: self.tally[name]] |= flag
        return Decision(trades, True, status)

    def execute(self, period: int, holdings: Array) -> Array:
        """`trade`, moved within the limits, or at the end the closing trade. You may override it.

        Args:
            period, holdings: As for `trade`.

        Returns:
            The trades, in the shape of `holdings`.
        """
        problem = self.problem
        if problem.is_last(period):
            closing = problem.objective.closing_trade(problem, holdings)
            if closing is not None:
                return closing
        trades = np.asarray(self.trade(period, holdings), dtype=float)
        if self.meets_limits or not problem.objective.hard_limits:
            return trades
        return self.project(period, holdings, trades)

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(CustomPolicy, method)

    def start(self, paths: int) -> None:
        """Called before `trade` meets a new batch of paths. Override it to reset what you remember.

        Args:
            paths: How many paths the batch has.
        """

    def observe(self, period: int, returns: Array) -> None:
        """Called between one `trade` and the next. Override it to learn from the returns.

        Args:
            period: The period of the last trade.
            returns: The gross returns that followed it, with a row for each path.
        """

    def details(self) -> Mapping[str, float | str]:
        """Figures of its own, by name, for the report."""
        return {}

    def columns(self) -> Mapping[str, float]:
        """Constants to add to the table of paths, such as the `floor` of `worst_case_var`."""
        return {}

    def tables(self) -> Mapping[str, Table]:
        """Tables of its own, by name, for the run folder."""
        return {}

    @cached_property
    def tally(self) -> Counter[str]:
        """`trade` may count its "unconverged" and "projected" paths here."""
        return Counter()

    @cached_property
    def _limits(self) -> Limits:
        return Limits(self.problem)

    @property
    def scales(self) -> Scales:
        """The typical size of a position, and of a marginal cost."""
        return self._limits.scales

    @property
    def slack(self) -> float:
        """The share of the positions' size by which a solver's rounding may miss a limit."""
        return self._limits.slack

    def project(self, period: int, holdings: Array, trades: Array) -> Array:
        """Move trades within the config's limits.

        Args:
            period, holdings: As for `trade`.
            trades: The trades that you want, in the shape of `holdings`.

        Returns:
            The nearest trades that meet the period's limits.
        """
        allowed, status = self._limits.nearest(period, self.problem.state(holdings), trades)
        self.tally["projected"] += int(np.count_nonzero(status))
        return allowed

    def describe(self) -> Description:
        return Description(
            self.solver, self.block, self.is_greedy, self.details(), self.columns(), self.tables
        )

    def overstep(self) -> float | None:
        return None if self.meets_limits else super().overstep()


class _Goal(CustomCost):
    function: Callable[[Step], Any]

    def cost(self, step: Step) -> Any:
        return self.function(step)


_Goal.key = "objective"  # named in errors, and not offered to configs


class ConvexPolicy(PlanningPolicy, CustomPolicy):
    """A policy that minimises your own expression within the config's limits.

    Subclass this, set `key`, and write `objective`.
    """

    needs = ()

    def objective(self, step: Step) -> Any:
        """What each period's trade should minimise.

        Args:
            step: The period, with `holdings`, `trades` and `post_trade` as cvxpy vectors.

        Returns:
            A convex scalar cvxpy expression.
        """
        raise NotImplementedError

    def trade(self, period: int, holdings: Array) -> Array:
        """The trades that minimise `objective`. A subclass may override this to adjust them."""
        decision = super().step(period, replace(self._state, holdings=holdings), None)
        for name, flag in FLAGS.items():
            self.tally[name] += int(np.count_nonzero(decision.status & flag))
        return decision.trades

    @property
    def prepared(self) -> bool:
        """Whether it solves many paths at once, which a cvxpy expression never allows."""
        return self.planner.is_prepared

    @property
    def _adjusts_trades(self) -> bool:
        return type(self).trade is not ConvexPolicy.trade or self._overrides("execute")

    def step(self, period: int, state: State, carry: Any) -> Decision:
        if not self._adjusts_trades:
            return super().step(period, state, carry)
        self._state: State = state
        return CustomPolicy.step(self, period, state, carry)

    def overstep(self) -> Any:
        return CustomPolicy.overstep(self) if self._adjusts_trades else None

    def stages_from(self, start: int) -> list[Stage]:
        return [with_cost(limits_only(self.problem.stage(start)), _Goal(function=self.objective))]

    def describe(self) -> Description:
        own = {"details": self.details(), "promises": self.columns(), "tables": self.tables}
        return replace(super().describe(), **own)  # type: ignore[arg-type]
