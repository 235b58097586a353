"""Between a policy and the ledger: the closing trade, the limits, and the rules for orders."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mpo.errors import InputError
from mpo.model.financing import SelfFinanced
from mpo.model.matrix import Array
from mpo.model.orders import Quotes
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import INFEASIBLE_PLAN, PROJECTED, Decision, State
from mpo.model.term import Step
from mpo.policies.base import Policy
from mpo.policies.ordering import Ordering
from mpo.solvers.projection import Projection
from mpo.solvers.scales import Scales, scales_of
from mpo.solvers.target.trader import Trader, dollar_size

NO_PRICES = Quotes()


class Limits:
    """A problem's limits, as executed trades must meet them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # A self-financed trade has a solver of its own, which needs no n × n stages.
        self._trader = Trader(problem) if isinstance(problem.financing, SelfFinanced) else None
        self._projections: dict[Stage, Projection] = {}

    @cached_property
    def scales(self) -> Scales:
        if self._trader is None:
            return scales_of(self.problem)
        size = dollar_size(self.problem) / len(self.problem.assets)
        return Scales(size, size)

    @cached_property
    def slack(self) -> float:
        """The share of the positions' size by which a solver's rounding may miss a limit."""
        is_fast = self.problem.objective.has_stages and not self.problem.slow_terms()
        return 1e-8 if is_fast else 2e-7

    def allowance(self, gross: Array) -> Array:
        """The dollars by which a trade may miss a limit through a solver's rounding alone."""
        return self.slack * (self.scales.size + gross)

    def broken(self, step: Step) -> dict[str, float]:
        """The limits that one path's trade breaks, with the dollars by which it does."""
        is_last = self.problem.is_last(step.period)
        broken = {}
        for name, limit in self.problem.limits.items():
            excess = float(limit.excess(step)[0]) if limit.applies(is_last) else 0.0
            if excess > 0 and excess > self.allowance(np.abs(step.post_trade).sum()):
                broken[name] = excess
        return broken

    def nearest(self, period: int, state: State, trades: Array) -> tuple[Array, Array]:
        """The nearest trades that meet the period's limits, and each path's status."""
        if self._trader is not None:
            return self._trader.nearest(period, state.holdings, trades)
        stage = self.problem.stage(period)
        if stage not in self._projections:
            self._projections[stage] = Projection(stage, self.scales)
        states = self.problem.vector(period, state)
        wanted = stage.variables.decision(states, trades)
        decisions, moved = self._projections[stage](states, wanted)
        allowed = stage.variables.trades(states, decisions)
        is_changed = moved | (self.problem.account is not None)  # it may have owed a rounding error
        return np.where(is_changed[:, None], allowed, trades), PROJECTED * moved


class Execution:
    """A policy as the market sees it. With `quotes` None, the config's `orders` are left out."""

    def __init__(self, policy: Policy, quotes: Quotes | None = NO_PRICES) -> None:
        self.policy = policy
        self.problem = policy.problem
        self.limits = Limits(policy.problem)
        self.ordering = None
        rules = self.problem.orders
        if rules and quotes and (rules.priceless or quotes.prices is not None):
            self.ordering = Ordering(policy, rules, quotes, self.limits.scales)

    def step(self, period: int, state: State, carry: Any = None) -> Decision:
        """The closing trade at the end, and else the policy's. The status has a row a path."""
        problem = self.problem
        status = np.zeros(len(state), int)
        if problem.is_last(period):
            closing = problem.objective.closing_trade(problem, state.holdings)
            if closing is not None:
                return Decision(closing, carry, status)
        if problem.account is not None and (ruined := state.wealth <= 0).any():
            return self._with_ruined(period, state, carry, ruined)
        decision = self._within_limits(period, state, carry)
        if self.ordering is None:
            return decision
        ordering = self.ordering
        if ordering.quotes.tradable is not None:  # a back-test, which has one path
            step = problem.ledger.book(period, state, decision.trades).step
            broken = self.limits.broken(step)
            if broken or np.any(decision.status & INFEASIBLE_PLAN):
                ordering = ordering.following(broken)
        trades, status = ordering.quick(period, state, decision.trades)
        return Decision(trades, decision.carry, decision.status | status)

    def _within_limits(self, period: int, state: State, carry: Any) -> Decision:
        decision = self.policy.step(period, state, carry)
        trades = self._checked(period, len(state), decision.trades)
        status = np.zeros(len(state), int) | decision.status
        overstep = self.policy.overstep()
        if overstep is None:
            return Decision(trades, decision.carry, status)
        allowed, found = self.limits.nearest(period, state, trades)
        if overstep:
            is_rounding = np.abs(allowed - trades).max(axis=1) <= overstep * self.limits.scales.size
            found = np.where(is_rounding, found & ~PROJECTED, found)
        return Decision(allowed, decision.carry, status | found)

    def _with_ruined(self, period: int, state: State, carry: Any, ruined: Array) -> Decision:
        """An account that is worth nothing is closed. The policy sees a sound one in its place."""
        holdings = np.where(ruined[:, None], self.problem.initial, state.holdings)
        cash = np.where(ruined, self.problem.initial_cash, state.cash)
        decision = self.step(period, replace(state, holdings=holdings, cash=cash), carry)
        trades = np.where(ruined[:, None], -state.holdings, decision.trades)
        return Decision(trades, decision.carry, np.where(ruined, 0, decision.status))

    def _checked(self, period: int, paths: int, trades: Any) -> Array:
        trades = np.asarray(trades, dtype=float)
        shape = paths, len(self.problem.inputs)
        if trades.shape != shape or not np.isfinite(trades).all():
            raise InputError(
                f"the policy '{self.policy.key}' gave no finite trade for each path at period "
                f"{period}",
                remedy=f"Return an array of shape {shape}.",
            )
        return trades
