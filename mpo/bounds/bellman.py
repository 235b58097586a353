"""The Bellman-inequality bound, by Riccati pass and plan, with ascent on the quadratic limits."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mpo import ceilings
from mpo.bounds import diagnosis
from mpo.bounds.base import Bound, Table, by_period, method
from mpo.bounds.chain import ACCURACY, Chain, Dual, solve_dual, with_multipliers
from mpo.bounds.moments import trajectory
from mpo.errors import SolverError, UnboundedError
from mpo.model.matrix import Array
from mpo.model.needs import INDEPENDENT, STAGES
from mpo.model.parameters import ByPeriod
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers.plan import NoPlanError, SplitPlan, centred
from mpo.solvers.scales import Scales, measure

EVALUATIONS = 400
FARTHEST = 1e5  # of the search, in natural units: a limit that no policy can meet leads on for ever
FEE_SHARES = 0.97, 0.8, 0.4  # of the first plan's multipliers, which the second's must not be below
MATRICES = 7  # of assets by assets, that the bound keeps for each period
MOMENTS_UP_TO = 200  # assets; the table of standard deviations costs as much as the bound


@dataclass(frozen=True, eq=False)
class Certificate:
    value: float
    multipliers: Array
    chain: Chain
    dual: Dual
    converged: bool = True


def _evaluate(
    problem: Problem,
    stages: list[Stage],
    scales: Scales,
    multipliers: Array,
    before: Certificate | None,
    accuracy: float,
) -> Certificate:
    stages = with_multipliers(stages, multipliers)
    chain = Chain.of(stages, problem.infinite, before.chain.curvatures[-1] if before else None)
    warm = before.dual.warm if before else None
    dual = solve_dual(problem, chain, chain.plan(), problem.start, scales, warm, accuracy)
    return Certificate(problem.start_value(dual.values[0]) - dual.margin, multipliers, chain, dual)


def _ascend(problem: Problem, scales: Scales, start: Array | None, accuracy: float) -> Certificate:
    """Maximise over the multipliers. The value is concave in them, and every iterate is a bound.

    Alone, a multiplier m gives a value like -g / (a + m) - b m. So the search is over the root of
    a + m, in which the curvature is nearly constant. A limit that its multiplier restates is left
    out of the plan meanwhile, unless nothing else would keep the plan bounded.
    """
    from scipy.optimize import minimize

    stages = searched = problem.stages()
    weights = problem.discount ** np.arange(len(stages))
    if problem.infinite:
        weights[-1] /= 1 - problem.discount
    limits = [(t, squares) for t, stage in enumerate(stages) for squares in stage.squares]
    weight = np.concatenate([np.full(len(squares.bounds), weights[t]) for t, squares in limits])
    bounds = np.concatenate([squares.bounds for _, squares in limits])
    money = scales.price * scales.size
    base = 0.1 * money / bounds
    unit = np.sqrt(money / (bounds * np.maximum(weight, 1e-6)))
    with suppress(UnboundedError):
        if Chain.of(stages, problem.infinite).is_strict:
            searched = [stage.smoothed() for stage in stages]
    found: list[Certificate] = []  # the best, then the latest

    def negated(point: Array) -> tuple[float, Array]:
        root, before = (
            np.sqrt(base) + unit * np.minimum(point, FARTHEST),
            found[-1] if found else None,
        )
        multipliers = np.maximum(root**2 - base, 0)
        latest = _evaluate(problem, searched, scales, multipliers, before, accuracy / 3)
        found[:] = max([*found, latest], key=lambda each: each.value), latest
        moments = list(trajectory(latest.chain, latest.dual.plan, problem.initial_covariance))
        excess = [
            squares.excess(moments[t].mean(squares.rows) ** 2 + moments[t].variance(squares.rows))
            for t, squares in limits
        ]
        slopes = np.concatenate(excess) * weight * 2 * root * unit * (point < FARTHEST)
        return -latest.value / money, -slopes / money

    options = {"maxfun": EVALUATIONS, "maxcor": 30, "ftol": accuracy / 1e4, "gtol": 1e-7}
    first = (np.sqrt(base + (base if start is None else start)) - np.sqrt(base)) / unit
    result = minimize(negated, first, jac=True, bounds=[(0, None)] * len(unit), options=options)
    best = found[0]
    if searched is not stages:
        best = _evaluate(problem, stages, scales, best.multipliers, best, accuracy)
    return replace(best, converged=bool(result.status != 1 and result.x.max() < FARTHEST / 10))


def _with_fee_curvature(problem: Problem, scales: Scales, first: Certificate) -> Certificate:
    """An account's bound again, now that a first plan has shown what a dollar of fees is worth."""
    stages = first.chain.stages
    prices = np.zeros(len(stages))
    for t, stage in enumerate(stages):
        if stage.fee_rates is not None and stage.fee_rates.square.any():
            prices[t] = first.dual.plan.payment(t, stage)[0]
    for share in FEE_SHARES if prices.any() else ():
        chain = Chain.of(stages, problem.infinite, fee_prices=share * prices)
        with suppress(SolverError):
            dual = solve_dual(problem, chain, chain.plan(), problem.start, scales, first.dual.warm)
            value = problem.start_value(dual.values[0]) - dual.margin
            return replace(first, value=value, chain=chain, dual=dual)
    return first


def for_policies(problem: Problem, certificate: Certificate) -> Certificate:
    """The same bound, with the value functions that make the better policy and penalty."""
    chain, plan = certificate.chain, certificate.dual.plan
    if not isinstance(plan, SplitPlan) or (warm := centred(plan)) is None:
        return certificate
    scales = measure(problem.stages(), problem.start)
    dual = solve_dual(problem, chain, plan.splitting.stages, problem.start, scales, warm)
    return replace(certificate, value=problem.start_value(dual.values[0]) - dual.margin, dual=dual)


def require_room(task: str, horizon: int, states: int, inputs: int) -> None:
    """Refuse a bound that cannot fit in memory. A portfolio has a state and an input an asset."""
    side = (states + inputs) / 2
    ceilings.require_memory(
        8.0 * MATRICES * (horizon + 1) * side**2,
        task,
        "Use fewer assets or periods. `mpo trade --policy mpc` needs no bound.",
    )


def certify(
    problem: Problem, start: Array | None = None, accuracy: float = ACCURACY
) -> Certificate:
    """The best chain of inequalities. `start` is a guess of the quadratic limits' multipliers."""
    require_room("the bound", problem.horizon, len(problem.assets), len(problem.inputs))
    stages = problem.stages()
    scales = measure(stages, problem.start)
    diagnosis.screen(problem, scales)
    try:
        if any(stage.squares for stage in stages):
            first = _ascend(problem, scales, start, accuracy)
        else:
            first = _evaluate(problem, stages, scales, np.zeros(0), None, accuracy)
        return _with_fee_curvature(problem, scales, first)
    except NoPlanError as failure:
        raise diagnosis.explain(problem, scales, failure.status) from None
    except SolverError as failure:  # a solver may stall on its way to infinity
        raise diagnosis.runaway("the problem", problem, scales, stages) or failure from None


def exactness(problem: Problem) -> str | None:
    """Why the bound is the optimum and ADP attains it, in the two cases where that is known."""
    stages = set(problem.stages())
    if not any(stage.pieces or stage.slow for stage in stages):
        return "every cost is quadratic and every limit an equality"
    for stage in stages:
        maps = [piece.rows.x for piece in stage.pieces] + [stage.cost.xx, stage.cost.vx]
        maps += [stage.transition.mean.x]
        if stage.equality is not None and not problem.is_last(stage.period):
            maps.append(stage.equality.x)
        unknown = any(term.custom for term in stage.slow)
        if unknown or any(matrix.array().any() for matrix in maps if not matrix.is_zero):
            return None
    return "there are no transaction costs"


def solver_note(problem: Problem, fast: bool) -> str:
    if fast:
        return "operator splitting"
    if slow := problem.slow_terms():
        return f"cvxpy with Clarabel, as there is no fast form of {', '.join(slow)}"
    return "Clarabel, as operator splitting did not reach the accuracy needed"


def _moments_table(problem: Problem, certificate: Certificate) -> dict[str, Table]:
    plan, stages = certificate.dual.plan, certificate.chain.stages
    if len(problem.assets) > MOMENTS_UP_TO:
        return {"plan": by_period(problem.assets, holdings=plan.states[:, : len(problem.assets)])}
    moments = list(trajectory(certificate.chain, plan, problem.initial_covariance))

    def columns(view: str) -> dict[str, Array]:
        pairs = [
            (each, getattr(stage.variables, view))
            for each, stage in zip(moments, stages, strict=True)
        ]
        return {
            view: np.array([each.mean(rows) for each, rows in pairs]),
            f"{view}_std": np.sqrt([each.variance(rows) for each, rows in pairs]),
        }

    return {
        "plan": by_period(problem.assets, **columns("holdings")),
        "plan_trades": by_period(problem.inputs, **columns("trades")),
    }


@method("riccati", STAGES, INDEPENDENT)
def bellman(problem: Problem) -> Bound:
    certificate = for_policies(problem, certify(problem))
    return Bound(
        certificate.value,
        solver_note(problem, isinstance(certificate.dual.plan, SplitPlan)),
        ByPeriod(tuple(certificate.dual.values)),
        exact=exactness(problem),
        converged=certificate.converged,
        tables=_moments_table(problem, certificate),
    )
