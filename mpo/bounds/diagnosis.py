"""Why a problem is infeasible or unbounded, in the names that the config uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mpo.bounds.base import Bounds
from mpo.bounds.tail import outgrown
from mpo.errors import InfeasibleError, MpoError, SolverError, UnboundedError
from mpo.model.matrix import Matrix
from mpo.model.problem import Problem
from mpo.model.rates import weighs_trades
from mpo.model.stage import Stage
from mpo.model.term import Limit
from mpo.solvers.conic import ConicPlan
from mpo.solvers.plan import by_splitting, interior_solver
from mpo.solvers.projection import Projection, limits_only
from mpo.solvers.scales import Scales, measure

REACH = 1e5
CHECKED_ASSETS = 2000  # with more, the look for room to invest would take longer than a trade


class SeemsInfeasibleError(SolverError):
    """No plan was found, though the limits alone can be met. An account's fees can do that."""


def _feasible(problem: Problem, scales: Scales, through: int) -> bool:
    """Whether some plan meets the limits of periods 0..through at the mean returns.

    The limits are convex, so the mean of any feasible policy would be such a plan.
    """
    stages = [limits_only(stage) for stage in problem.stages()[: through + 1]]
    return interior_solver(stages, scales).solve(problem.start) != "infeasible"


def conflict(problem: Problem, scales: Scales, offset: int = 0) -> InfeasibleError | None:
    """The first period that cannot be met, counted from `offset`, and a smallest set of limits."""
    period, low = 0, -1
    while _feasible(problem, scales, period):
        if period == problem.horizon:
            return None
        low, period = period, min(2 * period + 1, problem.horizon)
    while period - low > 1:
        middle = (low + period) // 2
        low, period = (middle, period) if _feasible(problem, scales, middle) else (low, middle)
    names = [name for name, term in problem.listed.items() if isinstance(term, Limit)]

    def clash(kept: tuple[str, ...] | list[str]) -> bool:
        return not _feasible(problem.without(*set(names) - set(kept)), scales, period)

    needed = list(names)
    for name in names:
        if clash(rest := [other for other in needed if other != name]):
            needed = rest
    if len(names) <= 10:  # no member of `needed` can go, but another set may be smaller
        smaller = (kept for size in range(1, len(needed)) for kept in combinations(names, size))
        needed = list(next(filter(clash, smaller), needed))
    start = any(weighs_trades(problem.stage_of([problem.listed[name]], 0)) for name in needed)
    if problem.account is not None:
        unlimited = replace(problem.account, borrow_rate=problem.account.cash_rate)
        unlimited = replace(unlimited, least_cash=None, most_cash=None)
        clashing = problem.without(*set(names) - set(needed))
        if _feasible(replace(clashing, account=unlimited), scales, period):
            needed.append("the account's limits on cash")
    subject = "these limits conflict" if len(needed) > 1 else "this limit cannot be met"
    return InfeasibleError(
        f"the problem is infeasible at period {period + offset}: {subject}"
        f"{', starting from the initial holdings' if start else ''}: {', '.join(needed)}",
        key="constraints",
        remedy="Loosen or remove one of them." if len(needed) > 1 else "Loosen or remove it.",
    )


def _allows_only_nothing(problem: Problem) -> bool:
    """Whether the first period's limits on holdings allow the empty portfolio and no other.

    A convex set is one point if a direction drawn at random gains nothing on it either way.
    """
    limits = [term for term in problem.listed.values() if isinstance(term, Limit)]
    on_holdings = [term for term in limits if not weighs_trades(problem.stage_of([term], 0))]
    stage = problem.stage_of(on_holdings, 0)
    state = np.zeros((1, len(stage.cost.x)))
    amounts = np.abs([*(each.bound for each in stage.budgets), 1.0])
    amounts = np.concatenate([amounts, *(np.abs([p.lower, p.upper]).ravel() for p in stage.kinked)])
    size = float(amounts[amounts > 0].min())
    small = np.full((1, len(stage.cost.v)), 1e-3 * size)
    if stage.slow or stage.excess(state, small)[0] <= 0 or stage.excess(state, 0 * small)[0] > 0:
        return False
    distance = stage.variables.post_trade.square(Matrix.of(np.ones(len(problem.assets))))
    solver = interior_solver([stage.plus(distance)], Scales(size, size))
    direction = np.random.default_rng(0).standard_normal((1, len(stage.cost.v))) * size
    for pull in (direction, -direction):
        if solver.solve(state[0], pull) != "solved":
            return False
        held = stage.variables.post_trade(*solver.trajectory())
        if np.abs(held).max() > 1e-4 * size:
            return False
    return True


def no_room_to_invest(problem: Problem) -> list[str]:
    """A warning, if the limits always leave nothing to hold, as caps that sum to under 100% do."""
    limits = [name for name, term in problem.listed.items() if isinstance(term, Limit)]
    if problem.objective.system != "portfolio" or len(problem.assets) > CHECKED_ASSETS:
        return []
    if problem.account is not None:  # its cash takes what the limits leave
        return []
    if not limits or any(len(problem.periods_of(problem.listed[name])) > 1 for name in limits):
        return []
    if not _allows_only_nothing(problem):
        return []
    for name in list(limits):
        if _allows_only_nothing(fewer := problem.without(name)):
            problem = fewer
            limits.remove(name)
    return [
        f"Only the empty portfolio meets {' and '.join(limits)}, so every policy sells everything. "
        "Caps on weights must add up to at least 100%, unless an `account` keeps the rest in cash."
    ]


def screen(problem: Problem, scales: Scales) -> None:
    """Raise at once if the limits conflict. It is quick when each period's limits can be met."""
    stages = {stage: None for stage in problem.stages() if stage.terms}
    state = problem.start[None]
    for stage in stages:
        if not any(isinstance(term, Limit) for term in stage.terms):
            continue
        idle = stage.variables.idle(state)
        if not Projection(stage, scales).can_meet(state, idle):
            if found := conflict(problem, scales):
                raise found
            return


def examine(problem: Problem) -> None:
    """Raise if the problem is infeasible or unbounded, judged by the plan at the mean returns."""
    if not problem.objective.has_stages or (problem.infinite and problem.independent):
        Bounds(problem)()  # no finite plan states such a problem, but its bound meets each refusal
        return
    stages = problem.stages()
    scales = measure(stages, problem.start)
    screen(problem, scales)
    if problem.infinite:  # the last period's holdings are worth something, which the plan omits
        stages = [limits_only(stage) for stage in stages]
    if by_splitting(stages, problem.start, scales, 1e-4, iterations=1500) is None:
        status = interior_solver(stages, scales).solve(problem.start)
        if status in ("infeasible", "unbounded"):
            raise explain(problem, scales, status)
        if status != "solved" and (found := runaway("the problem", problem, scales, stages)):
            raise found


def runaway(
    subject: str, problem: Problem, scales: Scales, stages: Sequence[Stage]
) -> UnboundedError | None:
    plan = ConicPlan(stages, scales, reach=REACH)
    if plan.solve(problem.start) not in ("solved", "inaccurate"):
        return None
    decisions = plan.trajectory()[1][:, : len(problem.inputs)] / (REACH * scales.size)
    sides = {"long": decisions.max(axis=0) > 0.1, "short": decisions.min(axis=0) < -0.1}
    portfolio = problem.objective.system == "portfolio"
    parts = []
    for side, chosen in sides.items():
        names = [problem.inputs[i] for i in np.flatnonzero(chosen)]
        more = f" and {len(names) - 8} more" if len(names) > 8 else ""
        way = side if portfolio else {"long": "up", "short": "down"}[side]
        parts += [f"{way} in {', '.join(names[:8])}{more}"] if names else []
    if not parts:
        return None
    risky = (
        any(problem.returns.covariance_at(0).diag()[sides["long"] | sides["short"]] > 0)
        if portfolio
        else False
    )
    charged = not stages[0].cost.vv.is_diagonal
    missing = "a `risk` or `impact` cost" if risky and not charged else "an `impact` cost"
    remedy = f"Add {missing}, or a `position` or `leverage` limit, that covers them."
    return UnboundedError(
        f"{subject} is unbounded: going {' and '.join(parts)} gains without limit",
        key="costs",
        remedy=remedy
        if portfolio
        else "Add a quadratic cost or an `input` limit that covers them.",
    )


def explain(problem: Problem, scales: Scales, status: str) -> MpoError:
    if status == "infeasible":
        return conflict(problem, scales) or _unconfirmed(status)
    found = runaway("the problem", problem, scales, problem.stages())
    return found or (outgrown() if problem.infinite else _unconfirmed(status))


def unbounded_policy(
    key: str, problem: Problem, scales: Scales, stages: Sequence[Stage]
) -> MpoError:
    found = runaway(f"the plan of the policy '{key}'", problem, scales, stages)
    return found or _unconfirmed("unbounded")


def _unconfirmed(status: str) -> SolverError:
    kind = SeemsInfeasibleError if status == "infeasible" else SolverError
    return kind(
        f"Clarabel finds the plan {status}, and a second look does not confirm it. "
        "Look for values that differ by many powers of ten."
    )
