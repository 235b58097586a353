"""Turning a policy's convex trade into orders that obey the config's `orders`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mpo.model.matrix import Array, Matrix
from mpo.model.orders import OrderRules, Quotes
from mpo.model.stage import Stage
from mpo.model.state import RULES_WAIVED, Decision, State
from mpo.model.term import Limit
from mpo.policies.base import Policy
from mpo.policies.planning import PlanningPolicy
from mpo.solvers.orders.choice import Choice
from mpo.solvers.orders.restrictions import Affordable, restricted
from mpo.solvers.orders.solving import best_list, quick_lists
from mpo.solvers.plan import WarmStart
from mpo.solvers.scales import Scales

TRACKING_PRICE = 100.0  # the marginal cost of missing a whole position, so that cents still count
OWN_RISK = 1e-6  # of the mean variance, added to each asset's so that one list is nearest


@dataclass(frozen=True, eq=False)
class BestOrders:
    """Today's orders.

    Attributes:
        trades: Dollars to buy or sell.
        loss: What the rules cost in the policy's objective. If the policy has none, the standard
            deviation of one period's difference in profit from its own trade.
        has_objective: Which of the two that is.
        is_proven: Whether no list can be better.
    """

    trades: Array
    loss: float
    has_objective: bool
    is_proven: bool


class Ordering:
    """Chooses orders by the policy's own objective, or else by their tracking risk."""

    def __init__(self, policy: Policy, rules: OrderRules, quotes: Quotes, scales: Scales) -> None:
        self.policy = policy
        self.problem = policy.problem
        self.rules = rules
        self.quotes = quotes
        self.scales = scales

    def following(self, broken: Iterable[str]) -> Ordering:
        """For a trade that breaks some limits least: orders that track it, and meet the others."""
        follower = Policy()
        follower.problem = self.problem.without(*broken)
        return Ordering(follower, self.rules, self.quotes, self.scales)

    def quick(self, period: int, state: State, convex: Array) -> tuple[Array, Array]:
        """Orders for a simulation's paths, and each path's status.

        Where no list meets both, Monte Carlo keeps the limits, so that the bound holds. A back-test
        keeps the rules and pays its way, as a broker would make it.
        """
        choice = self._choice(period, state, convex)
        trades, is_allowed = quick_lists(choice)
        if is_allowed.all():
            return trades, np.zeros(len(state), int)
        if period + self.problem.elapsed == 0 and not is_allowed.any():
            first, _ = best_list(choice.take([0]))  # which names the rules if it finds no list
            trades[(state.holdings == state.holdings[0]).all(axis=1)] = first.trades
            is_allowed = choice.allows(trades)
        if self.quotes.tradable is None:
            return np.where(is_allowed[:, None], trades, convex), RULES_WAIVED * ~is_allowed
        is_sendable = choice.obeys_rules(trades)
        if self.problem.account is not None and self.problem.account.borrow_rate is None:
            is_sendable &= choice.step(trades).cash[:, 0] >= 0
        is_sendable |= is_allowed
        return trades * is_sendable[:, None], RULES_WAIVED * ~is_sendable

    def best(self, period: int, state: State, decision: Decision) -> BestOrders:
        """The best orders that can be found for one path, given the policy's own decision."""
        convex = decision.trades
        if self.problem.is_last(period):
            return self._closing(period, state, convex[0])
        warm = decision.carry if isinstance(decision.carry, WarmStart) else None
        outcome, loss = best_list(replace(self._choice(period, state, convex), warm=warm))
        assert outcome.trades is not None
        has_objective = isinstance(self.policy, PlanningPolicy)
        if not has_objective:
            loss = self._tracking_risk(period, outcome.trades - convex[0])
        return BestOrders(outcome.trades, loss, has_objective, outcome.is_proven)

    def _closing(self, period: int, state: State, convex: Array) -> BestOrders:
        """`terminal` fixes the last holdings, so each order is the nearest number of lots."""
        trades = convex
        if self.quotes.prices is not None:
            lot = self.rules.lot * self.quotes.prices
            is_rounded = self.rules.is_security & (state.holdings[0] + convex != 0)
            trades = np.where(is_rounded, lot * np.round(convex / lot), convex)
        loss = self._tracking_risk(period, trades - convex)
        return BestOrders(trades, loss, False, loss == 0)

    def _tracking_risk(self, period: int, difference: Array) -> float:
        variance = float(self.problem.returns.covariance_at(period).form(difference))
        return float(np.sqrt(max(variance, 0.0)))

    def _choice(self, period: int, state: State, convex: Array) -> Choice:
        problem = self.problem
        scales = self.scales
        if isinstance(self.policy, PlanningPolicy):
            stages = list(self.policy.stages_from(min(period, problem.horizon)))
            pull = self.policy.pull(period, state)
        else:
            scales = Scales(scales.size, TRACKING_PRICE)
            stage, pull = self._tracking(period, state.holdings + convex, scales)
            stages = [stage]
        limits = {name: limit for name, limit in problem.limits.items() if limit.applies(False)}
        if self.quotes.cash is not None:
            fees = tuple(fee for fee in problem.ledger.fees.values() if fee.applies(False))
            limits["the stated cash"] = Affordable(cash=self.quotes.cash, fees=fees)
            stages[0] = restricted(stages[0], limits["the stated cash"])
        return Choice(
            problem, period, state, stages, pull, limits, self.rules, self.quotes, convex, scales
        )

    def _tracking(self, period: int, wanted: Array, scales: Scales) -> tuple[Stage, Array]:
        """The period's limits with a cost and a pull that measure tracking risk from `wanted`."""
        stage = self.problem.stage(period)
        covariance = self.problem.returns.covariance_at(period)
        variance = covariance.diag().mean() or 1.0
        own = Matrix.of(np.full(wanted.shape[1], OWN_RISK * variance))
        weight = (covariance + own) * (scales.curvature / variance)
        post_trade = stage.variables.post_trade
        pieces = [piece.without_cost() for piece in stage.pieces]
        tracking = replace(
            stage,
            cost=post_trade.square(weight),
            pieces=tuple(piece for piece in pieces if piece is not None),
            terms=tuple(term for term in stage.terms if isinstance(term, Limit)),
            slow=tuple(term for term in stage.slow if isinstance(term, Limit)),
        )
        return tracking, 2 * post_trade.v.T.apply(weight.apply(wanted))[:, None]
