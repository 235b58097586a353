"""The best affine rule of a problem, and the bounds that come with it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from mpo import ceilings
from mpo.bounds import diagnosis
from mpo.bounds.base import Bound, by_period, method
from mpo.errors import InfeasibleError, InputError, UnboundedError
from mpo.model.needs import IN_EXPECTATION, INDEPENDENT, objective_among
from mpo.model.objectives.mean_variance import MeanVariance, Memory
from mpo.model.problem import Problem
from mpo.solvers.plan import NoPlanError
from mpo.solvers.recourse import mean_variance, single_asset
from mpo.solvers.recourse.fluctuations import Period
from mpo.solvers.recourse.moments import ClosedForm
from mpo.solvers.recourse.reweighting import Reweighting
from mpo.solvers.recourse.rule import CostForm, Rule
from mpo.solvers.scales import measure


def _revenue(problem: Problem, memory: int, form: CostForm) -> Rule:
    needs = {
        "a finite horizon": problem.infinite,
        "known initial holdings": problem.initial_covariance is not None,
        "returns that are independent over time": not problem.independent,
        "dividends that are known": problem.transition(0).income_variance is not None,
    }
    lacking = [need for need, is_lacking in needs.items() if is_lacking]
    if lacking:
        raise InputError(
            f"with the revenue objective, an affine policy needs {lacking[0]}",
            remedy="Use mpc. The mean_variance and single_asset objectives take dependent returns.",
        )
    # The rule counts an account's fees as costs. Its trades are then cut to pay them.
    problem = replace(problem, fees_from_outside=True)
    stages = problem.stages()
    periods = [Period.of(stage, stage.cost.hessian()) for stage in stages]
    try:
        rule = Reweighting(problem, periods, memory).solve(form)
    except NoPlanError as failure:
        raise diagnosis.explain(problem, measure(stages, problem.start), failure.status) from None
    assets = slice(len(problem.assets))
    reactions = {key: matrix[assets, assets] for key, matrix in rule.reactions.items()}
    trades, post_trade = rule.trades[:, assets], rule.post_trade[:, assets]
    return replace(rule, trades=trades, post_trade=post_trade, reactions=reactions)


@dataclass(frozen=True)
class _Family:
    solve: Callable[[Problem, int, CostForm], Rule]
    memory: Memory  # where neither the policy nor the objective gives one
    cure: str = ""  # for an unbounded problem


FAMILIES = {
    "revenue": _Family(_revenue, 1),
    "mean_variance": _Family(
        mean_variance.solve, 1, "Lower `return_weight`, or add a `long_only` or `position` limit."
    ),
    "single_asset": _Family(single_asset.solve, "full", "Add a `risk` cost."),
    "worst_case_var": _Family(
        single_asset.solve,
        "full",
        "Add a `position` limit with `min` and `max`. If there is one, the reactions alone gain "
        "without limit: lower `probability`.",
    ),
}


def depth(problem: Problem, memory: Memory | None = None) -> int:
    """How many past periods a trade reacts to."""
    if memory is None:
        memory = getattr(problem.objective, "memory", FAMILIES[problem.objective.key].memory)
    return problem.horizon - 1 if memory == "full" else min(int(memory), problem.horizon - 1)


def covered_depth(problem: Problem) -> int:
    """The depth that the lower bound covers: all, unless a deeper rule needs a larger sample."""
    return depth(problem, "full" if problem.returns.independent else None)


@contextmanager
def _explained(problem: Problem) -> Iterator[None]:
    try:
        yield
    except NoPlanError as failure:
        if failure.status == "unbounded":
            raise UnboundedError(
                "the problem is unbounded: larger positions gain without limit",
                key="objective",
                remedy=FAMILIES[problem.objective.key].cure,
            ) from None
        raise InfeasibleError(
            f"the problem is infeasible: no plan meets all of: {', '.join(problem.limits)}",
            key="constraints",
            remedy="Loosen or remove one.",
        ) from None


def best_rule(problem: Problem, memory: int, form: CostForm) -> Rule:
    ceilings.require_memory(
        8.0 * len(problem.assets) ** 2 * problem.horizon * (4 * memory + 40),
        "an affine rule",
        "Use a shorter memory or horizon, or fewer assets.",
    )
    with _explained(problem):
        return FAMILIES[problem.objective.key].solve(problem, memory, form)


def _bound(problem: Problem, rule: Rule, caveat: str | None) -> Bound:
    if not rule.converged:
        caveat = f"{caveat or ''} The solver stopped short of full accuracy.".strip()
    plan = by_period(problem.assets, trade=rule.trades, post_trade=rule.post_trade)
    return Bound(
        rule.value,
        rule.solver,
        caveat=caveat,
        converged=rule.converged,
        details=rule.figures,
        tables={"nominal": plan},
    )


def _policies(problem: Problem, memory: int) -> str:
    if memory == problem.horizon - 1:
        return "affine policies"
    return f"affine policies with a memory of {memory} or less"


def _estimate(problem: Problem) -> str:
    sampled = isinstance(problem.objective, MeanVariance) and not problem.returns.independent
    return " It is estimated from sampled paths, so it has sampling error." if sampled else ""


@method("affine_lower", IN_EXPECTATION)
def lower(problem: Problem) -> Bound:
    """A trade's mean cost is at least the cost of the mean trade."""
    memory = covered_depth(problem)
    caveat = f"It covers only {_policies(problem, memory)}; others may do better."
    return _bound(problem, best_rule(problem, memory, "lower"), caveat + _estimate(problem))


@method("affine_upper", IN_EXPECTATION)
def upper(problem: Problem) -> Bound:
    """A trade's mean cost is at most the cost of its root mean square."""
    memory = depth(problem)
    caveat = (
        "It is a guarantee and not a limit, as "
        f"the best of the {_policies(problem, memory)} does at least this well."
    )
    return _bound(problem, best_rule(problem, memory, "upper"), caveat + _estimate(problem))


@method("feedback", objective_among("mean_variance"), INDEPENDENT)
def feedback(problem: Problem) -> Bound:
    """For every policy that meets the targets and limits in expectation.

    With costs counted on the mean trades, what is left for the fluctuations is linear-quadratic,
    and linear feedback from the holdings solves it exactly.
    """
    objective = problem.objective
    assert isinstance(objective, MeanVariance)
    moments = ClosedForm(problem, objective, problem.horizon, feedback=True)
    with _explained(problem):
        rule = mean_variance.Program(problem, objective, moments, "lower").solve()
    return _bound(problem, rule, None)
