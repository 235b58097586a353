"""The choice of an order list, stated exactly: what a list costs, and whether it is allowed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpo.model.matrix import Array
from mpo.model.orders import OrderRules, Quotes
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.model.term import Cost, Limit, Step
from mpo.solvers.plan import SplitPlan, WarmStart, by_splitting, from_nearby, interior_solver
from mpo.solvers.scales import Scales

LIMIT_SLACK = 1e-9  # of the portfolio's gross size: a smaller excess is rounding
CASH_SLACK = 1e-14  # likewise, for cash that may not be negative
RULE_SLACK = 1e-9  # of a minimum size, or of a lot
INTERIOR_WORK = 2e5  # assets squared times stages, up to which Clarabel is the quicker solver
LATER_ACCURACY = 1e-5  # of a larger plan's later stages, whose cost is then good to about 1e-9


def stage_cost(stage: Stage, states: Array, decisions: Array) -> Array:
    """Each path's cost in a stage, whether or not it meets the limits."""
    total = stage.cost(states, decisions)
    for piece in stage.pieces:
        total = total + piece.value(piece.rows(states, decisions))
    for term in stage.slow:
        if isinstance(term, Cost):
            total = total + term.value(Step.at(stage, states, decisions))
    return np.asarray(total)


def plan_cost(stages: Sequence[Stage], states: Array, decisions: Array) -> float:
    """The discounted cost of a plan, whose states and decisions have a row for each stage."""
    total = 0.0
    weight = 1.0
    for stage, state, decision in zip(stages, states, decisions, strict=True):
        total += weight * float(stage_cost(stage, state[None], decision[None])[0])
        weight *= stage.transition.discount
    return total


class LeastCost:
    """The least cost of some stages from any state, or infinity. Each solve starts the next."""

    def __init__(self, stages: Sequence[Stage], scales: Scales, warm: WarmStart | None) -> None:
        self.stages = stages
        self.scales = scales
        self._warm = warm
        self._plan: SplitPlan | None = None

    def __call__(self, state: Array) -> float:
        stages = self.stages
        if self._plan is not None:
            self._plan = from_nearby(self._plan, state, self.scales, LATER_ACCURACY)
        elif len(state) ** 2 * len(stages) > INTERIOR_WORK:
            self._plan = by_splitting(stages, state, self.scales, LATER_ACCURACY, self._warm)
        if self._plan is not None:
            return self._plan.lagrangian()
        solver = interior_solver(stages, self.scales)
        if solver.solve(state) not in ("solved", "inaccurate"):
            return np.inf
        return plan_cost(stages, *solver.trajectory())


@dataclass(frozen=True, eq=False)
class Choice:
    """One period's choice of orders, for some paths.

    Attributes:
        stages: The plan whose cost the orders minimise. They are its first decision.
        pull: None, or of shape (paths, stages, m): each stage's decision v also earns pull'v.
        limits: The first stage's limits, by name.
        convex: The best trades without the rules, with a row for each path.
        warm: Where the solver ended on the first path's convex plan, if that is known.
    """

    problem: Problem
    period: int
    state: State
    stages: Sequence[Stage]
    pull: Array | None
    limits: Mapping[str, Limit]
    rules: OrderRules
    quotes: Quotes
    convex: Array
    scales: Scales
    warm: WarmStart | None = None

    def take(self, paths: Array | list[int]) -> Choice:
        pull = None if self.pull is None else self.pull[paths]
        return replace(self, state=self.state.take(paths), pull=pull, convex=self.convex[paths])

    @cached_property
    def states(self) -> Array:
        """The solvers' x, with a row for each path."""
        return self.problem.vector(self.period, self.state)

    @cached_property
    def gross(self) -> Array:
        """The size of each path's portfolio, in dollars."""
        after = np.abs(self.state.holdings + self.convex).sum(axis=1)
        return np.maximum(np.abs(self.states).sum(axis=1), after) + 1e-6 * self.scales.size

    @cached_property
    def tradable(self) -> Array:
        given = self.quotes.tradable
        return np.ones(len(self.rules.lot), bool) if given is None else given

    @cached_property
    def lot(self) -> Array:
        """In dollars, and 0 for an asset that is traded in any amount."""
        if self.quotes.prices is None:
            return np.zeros(len(self.rules.lot))
        is_whole = self.rules.is_security & self.tradable
        return np.where(is_whole, self.rules.lot * self.quotes.prices, 0.0)

    @cached_property
    def min_trade(self) -> Array:
        """In dollars, with a row for each path."""
        return self.rules.min_trade.at(self.states.sum(axis=1))

    def min_position(self, value: Array) -> Array:
        """In dollars, for each path's value. A position that cannot be traded has none."""
        return self.rules.min_position.at(value) * self.tradable

    @property
    def max_names(self) -> int:
        if self.rules.max_names >= len(self.rules.lot) + self.quotes.other_names:
            return len(self.rules.lot)
        stuck = (self.state.holdings[0] != 0) & ~self.tradable
        return max(self.rules.max_names - self.quotes.other_names, int(stuck.sum()))

    def step(self, trades: Array) -> Step:
        """The trades as the ledger books them."""
        return self.problem.ledger.book(self.period, self.state, trades).step

    def decisions(self, trades: Array) -> Array:
        """The solvers' v."""
        return self.problem.dynamics.decision(self.step(trades))

    def limit_excess(self, trades: Array) -> dict[str, Array]:
        """The dollars by which each path breaks each limit, and 0 where that is only rounding."""
        step = self.step(trades)
        found = {}
        for name, limit in self.limits.items():
            excess = limit.excess(step)
            found[name] = np.where(excess > LIMIT_SLACK * self.gross, excess, 0.0)
        account = self.problem.account
        if account is not None and account.borrow_rate is None:
            debt = -step.cash[:, 0]
            found["cash"] = np.maximum(found["cash"], debt * (debt > CASH_SLACK * self.gross))
        return found

    def obeys_rules(self, trades: Array) -> Array:
        step = self.step(trades)
        is_held = step.post_trade != 0
        is_sized = is_held & (trades != 0)
        lots = trades / np.where(self.lot > 0, self.lot, np.inf)
        broken = is_sized & (np.abs(lots - np.round(lots)) > RULE_SLACK * (1 + np.abs(lots)))
        broken |= is_sized & (np.abs(trades) < self.min_trade * (1 - RULE_SLACK))
        least = self.min_position(step.value[:, 0])
        broken |= is_held & (np.abs(step.post_trade) < least * (1 - RULE_SLACK))
        broken |= (trades != 0) & ~self.tradable
        names = (is_held & self.rules.is_security).sum(axis=1)
        return np.asarray(~broken.any(axis=1) & (names <= self.max_names))

    def allows(self, trades: Array) -> Array:
        """Whether each path's trades meet the rules and the limits."""
        excess = sum(self.limit_excess(trades).values(), np.zeros(len(trades)))
        return np.asarray(self.obeys_rules(trades) & (excess == 0))

    @cached_property
    def plan(self) -> list[Stage]:
        """The first path's stages, with the pull in their costs."""
        stages = list(self.stages)
        for index, pull in enumerate(() if self.pull is None else self.pull[0][: len(stages)]):
            cost = stages[index].cost
            stages[index] = replace(stages[index], cost=replace(cost, v=cost.v - pull))
        return stages

    def cost(self, trades: Array) -> float:
        """Of one path's trades, with the later stages planned afresh. Infinite if none can be."""
        first, *later = self.plan
        decisions = self.decisions(trades[None])
        total = float(stage_cost(first, self.states, decisions)[0])
        if not later:
            return total
        following = first.transition.mean(self.states, decisions)[0]
        return total + first.transition.discount * self._later_cost(following)

    @cached_property
    def _later_cost(self) -> LeastCost:
        later = self.plan[1:]
        return LeastCost(later, self.scales, self.warm and self.warm.of_last(later))
