"""The programs of Topcu, Calafiore and El Ghaoui (2008), Propositions 1 and 2.

Net returns are y = ŷ + Y x and positions z = ẑ + U x, where x is white noise, Y is lower triangular
and U strictly so. The gain y'z is then the quadratic form (x, 1)' G (x, 1).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.errors import InputError
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.objectives.expectation import trading_rates
from mpo.model.objectives.single_asset import WorstCaseValueAtRisk
from mpo.model.problem import Problem
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.term import Step
from mpo.solvers.recourse.rule import CostForm, Rule, expected_gains, minimise, trading_cost
from mpo.solvers.scales import measure

MOST_PERIODS = {"single_asset": 500, "worst_case_var": 60}
NOTHING = 1e-6  # if no position is above this share of a typical one, the rule is to stay out


def return_factor(problem: Problem) -> Array:
    """Y, with Y Y' the covariance of the returns of periods 0..T-1."""
    from scipy.linalg import toeplitz

    model = problem.returns
    periods = range(problem.horizon)
    deviations = np.sqrt([model.covariance_at(t).diag()[0] for t in periods])
    if not deviations.all():
        raise InputError("the asset has no risk", key="returns", remedy="Give it a variance.")
    if isinstance(model, Autoregressive):
        return np.tril(toeplitz([model.response(lag)[0, 0] for lag in periods]))
    return np.diag(deviations)


def gain_matrix(mean: Array, factor: Array, nominal: Any, recourse: Any) -> Any:
    """G, the matrix of the gain as a quadratic form in (x, 1)."""
    product = np.column_stack([factor, mean]).T @ cp.hstack([recourse, nominal[:, None]])
    return (product + product.T) / 2


def worst_case_floor(gain: Any, probability: float) -> tuple[Any, list[Any]]:
    """A floor, and constraints under which the gain is below it with at most this probability.

    By Lemma 2 that is: M >= 0, M >= (λ + floor) J - G and Tr M <= λ probability.
    """
    size = gain.shape[0]
    floor = cp.Variable()
    scale = cp.Variable(nonneg=True)
    cover = cp.Variable((size, size), PSD=True)
    corner = np.diag(np.eye(size)[-1])
    return floor, [cover >> (scale + floor) * corner - gain, cp.trace(cover) <= scale * probability]


def _recourse(horizon: int, memory: int) -> Any:
    """U, with entries on the `memory` diagonals below the main one."""
    import scipy.sparse

    free = np.flatnonzero(np.tri(horizon, k=-1) - np.tri(horizon, k=-1 - memory))
    if not len(free):
        return cp.Constant(np.zeros((horizon, horizon)))
    placing = scipy.sparse.eye_array(horizon**2, format="csc")[:, free]
    return cp.reshape(placing @ cp.Variable(len(free)), (horizon, horizon), order="C")


def solve(problem: Problem, memory: int, form: CostForm) -> Rule:
    """The best affine rule with this memory, for either of the paper's objectives."""
    horizon = problem.horizon
    objective = problem.objective
    if horizon > (most := MOST_PERIODS[objective.key]):
        raise InputError(
            f"the {objective.key} objective plans at most {most} periods",
            key="horizon",
            remedy="Shorten it. A back-test plans afresh at every date.",
        )
    mean = expected_gains(problem)[:, 0] - 1
    factor = return_factor(problem)
    variances = (factor**2).sum(axis=1)
    charges = [term for term in problem.costs.values() if not term.is_cash]
    charge = np.array([problem.stage_of(charges, t).cost.vv.diag()[0] for t in range(horizon)])
    # Positions are counted in a typical one, and gains in what it moves by in a period.
    price = np.sqrt(variances.mean())
    unit = measure(problem.stages(), problem.initial).size
    unit = max(abs(problem.initial[0]), min(unit, price / charge.max()) if charge.any() else unit)
    nominal = cp.Variable(horizon)
    recourse = _recourse(horizon, memory)

    differences = np.eye(horizon + 1, horizon) - np.eye(horizon + 1, horizon, -1) * (1 + mean)
    start = np.eye(horizon + 1)[0] * problem.initial[0] / unit
    trades = differences @ nominal - start
    buy, sell = (side[:, 0] / price for side in trading_rates(problem))
    if problem.terminal is None:
        buy[-1] = sell[-1] = 0.0
    parts = {"trading_cost": trading_cost(buy, sell, trades, differences @ recourse, form)}
    steps = [Step(t, None, None, nominal[t : t + 1], problem.returns, unit) for t in range(horizon)]
    limits = problem.limits.values()
    constraints = [each for limit in limits for step in steps for each in limit.constraints(step)]
    gain = gain_matrix(mean / price, factor / price, nominal, recourse)
    parts["gain"] = (mean @ nominal + cp.sum(cp.multiply(factor, recourse))) / price
    if isinstance(objective, WorstCaseValueAtRisk):
        parts["floor"], chance = worst_case_floor(gain, objective.probability)
        total = parts["trading_cost"] - parts["floor"]
        constraints = constraints + chance
    else:
        roots = np.sqrt(charge * unit / price)[:, None]
        parts["risk"] = cp.sum_squares(cp.multiply(roots, cp.hstack([recourse, nominal[:, None]])))
        total = parts["trading_cost"] + parts["risk"] - parts["gain"]
    converged = minimise(total, constraints)
    if max(np.abs(nominal.value).max(), np.abs(recourse.value).max()) < NOTHING:
        for variable in total.variables() + parts["gain"].variables():
            variable.value = np.zeros(variable.shape)

    on_returns = np.linalg.solve(factor.T, unit * recourse.value.T).T  # U Y⁻¹
    pairs = zip(*np.tril_indices(horizon, -1), strict=True) if memory else ()
    return Rule(
        unit * trades.value[:-1, None],
        unit * nominal.value[:, None],
        {(int(t), int(s)): on_returns[t : t + 1, s : s + 1] for t, s in pairs},
        unit * price * float(total.value) - problem.initial[0],
        {name: unit * price * float(part.value) for name, part in parts.items()},
        "Clarabel",
        converged,
        sets_positions=True,
    )
