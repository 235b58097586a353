"""Whether the limits on trades let a portfolio reach its `terminal` holdings in time.

The closing trade is exempt from those limits, so a problem can be feasible and still end with a
trade far beyond them. Here that trade keeps to the limits of the period before, as in a report.
The plan is made at the mean returns. The limits are convex, so if it fails, every policy does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.rates import weighs_trades
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit, Step, Term
from mpo.model.terms.account import Conservation
from mpo.solvers.plan import interior_solver
from mpo.solvers.projection import Projection, limits_only
from mpo.solvers.scales import Scales

ROUNDING = 1e-6  # of the initial and the terminal holdings together: a smaller distance is none
LONGEST_SEARCH = 20_000  # periods times assets, in the search for a horizon that is long enough
LONGEST_HORIZON = 1000
LONGEST_SLOW_HORIZON = 60  # with a limit that has no fast form


@dataclass(frozen=True)
class Unreachable:
    """How the limits on trades keep a portfolio from its terminal holdings."""

    limits: list[str]
    distance: float  # the fewest dollars that are still to trade after the last period
    horizon_needed: int | None  # None if it is not known

    def warning(self) -> str:
        dollars = f"${self.distance:,.0f}" if self.distance >= 100 else f"${self.distance:.3g}"
        remedy = "Loosen the limits, or change `terminal`."
        if self.horizon_needed is not None:
            remedy = (
                f"It takes {self.horizon_needed + 1} periods of trading: set `horizon` to "
                f"{self.horizon_needed} or more, or loosen the limits."
            )
        return (
            f"`terminal` is unreachable within {' and '.join(self.limits)}: at the mean returns, "
            f"at least {dollars} is still to trade at the end. A run makes the closing trade "
            f"anyway, beyond the limits. {remedy}"
        )


class _Distance(Cost):
    """||z - terminal||_1."""

    terminal: Array

    def expression(self, step: Step) -> Any:
        return cp.norm1(step.post_trade - self.terminal / step.unit)

    def form(self, form: Form) -> None:
        form.kink(form.post_trade.minus(self.terminal), 1.0, 1.0)


def _limits_on_trades(problem: Problem, terminal: Array) -> dict[str, Limit]:
    """Those that read the trade, and that a portfolio at rest on `terminal` meets.

    A user's limit may also demand holdings, and the closing trade is rightly free of that.
    """
    period = max(problem.horizon - 1, 0)
    at_rest = problem.step(period, terminal[None], np.zeros((1, len(terminal))))
    found = {}
    for name, term in problem.listed.items():
        if not isinstance(term, Limit):
            continue
        reads_trades = term.on_trades
        if term.custom:
            stage = problem.stage_of([term], period)
            reads_trades = term.reads_trades(at_rest) if stage.slow else weighs_trades(stage)
        if reads_trades and term.excess(at_rest)[0] <= 0:
            found[name] = term
    return found


def _stages(problem: Problem, terminal: Array) -> list[Stage]:
    """Each period's limits. The last also has the distance from `terminal` as its cost."""
    earlier = problem.stages()[:-1]
    bare = {stage: limits_only(stage) for stage in set(earlier)}
    closing: list[Term] = [*_limits_on_trades(problem, terminal).values()]
    closing.append(_Distance(terminal=terminal))
    if problem.account is not None:
        closing.append(Conservation())
    last = problem.stage_of(closing, max(problem.horizon - 1, 0))
    return [*(bare[stage] for stage in earlier), last]


def _even_pace_is_allowed(
    stages: list[Stage], start: Array, terminal: Array, scales: Scales
) -> bool:
    """Whether equal steps towards `terminal` meet every limit, which saves a solve."""
    checks = {stage: Projection(stage, scales) for stage in set(stages)}
    state = start[None]
    for period, stage in enumerate(stages):
        trades = (terminal - state[:, : len(terminal)]) / (len(stages) - period)
        decision = stage.variables.decision(state, trades)
        decision[:, len(terminal) :] -= trades.sum()  # an account's cash pays
        if checks[stage].excess(state, decision)[0] > 1e-12:
            return False
        state = stage.transition.mean(state, decision)
    return True


def _distance(problem: Problem, terminal: Array) -> float | None:
    """The least distance from `terminal` at the end, or None if the solver cannot tell."""
    stages = _stages(problem, terminal)
    gross = float(np.abs(problem.initial).sum() + np.abs(terminal).sum())
    scales = Scales(gross / len(terminal) or 1.0, 1.0)
    if _even_pace_is_allowed(stages, problem.start, terminal, scales):
        return 0.0
    solver = interior_solver(stages, scales)
    if solver.solve(problem.start) != "solved":
        return None
    held = solver.trajectory()[1][:, : len(terminal)]
    distance = float(np.abs(held[-1] - terminal).sum())
    size = gross or float(np.abs(held).max()) + 1.0
    return distance if distance > ROUNDING * size else 0.0


def _horizon_needed(problem: Problem, terminal: Array) -> int | None:
    """The shortest longer horizon that reaches `terminal`, where every period is like the first."""
    if problem.varies_until > 0:
        return None
    longest = LONGEST_SLOW_HORIZON if problem.slow_terms() else LONGEST_HORIZON
    longest = min(longest, LONGEST_SEARCH // len(terminal))

    def is_enough(horizon: int) -> bool:
        return _distance(replace(problem, horizon=horizon), terminal) == 0

    too_short = problem.horizon
    while True:
        if too_short >= longest:
            return None
        enough = min(2 * too_short + 1, longest)
        if is_enough(enough):
            break
        too_short = enough
    while enough - too_short > 1:
        middle = (too_short + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_short = middle
    return enough


def unreachable_terminal(problem: Problem) -> Unreachable | None:
    """None unless the limits on trades are shown to keep the portfolio from `terminal`."""
    terminal = problem.terminal
    if terminal is None or "closing_value" not in problem.terms or not problem.objective.has_stages:
        return None
    names = list(_limits_on_trades(problem, terminal))
    distance = _distance(problem, terminal) if names else None
    if not distance:
        return None
    fewer = problem
    for name in list(names):  # keep the limits without which the distance would be shorter
        rest = _distance(fewer.without(name), terminal) if len(names) > 1 else None
        if rest is not None and rest >= (1 - ROUNDING) * distance:
            fewer = fewer.without(name)
            names.remove(name)
    return Unreachable(names, distance, _horizon_needed(problem, terminal))
