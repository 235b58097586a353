"""Warnings of likely slips in a config, such as a percentage typed as a fraction."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Matrix
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit

TWINS = 0.9999  # the correlation from which two assets are all but identical
TWINS_UP_TO = 2000  # assets


def unit_warnings(problem: Problem) -> list[str]:
    if problem.objective.system != "portfolio":
        return []
    found = []
    net = problem.returns.mean_at(0) - 1
    deviation = np.sqrt(problem.returns.covariance_at(0).diag())
    risky = deviation > 0
    if np.median(net) > 0.7:
        found.append(
            f"The typical mean return is {np.median(net):.0%} a period. It may be a gross return "
            "or a percentage typed as a net one: a gain of 1% is 0.01, not 1.01 or 1."
        )
    elif risky.any() and (ratio := np.median(np.abs(net[risky]) / deviation[risky])) > 1.5:
        found.append(
            f"The typical mean return is {ratio:.1f} times its standard deviation. The mean may be "
            "annual and the covariance daily or monthly: both must be for one period."
        )
    if risky.any() and np.median(deviation[risky]) > 1:
        found.append(
            f"The typical standard deviation is {np.median(deviation[risky]):.0%} a period. The "
            "covariance may be in percent: it must be of fractions."
        )
    return found + _twin_warnings(problem) + term_warnings(problem)


def _twin_warnings(problem: Problem) -> list[str]:
    covariance = problem.returns.covariance_at(0)
    if len(problem.assets) > TWINS_UP_TO:
        return []
    deviation = np.sqrt(covariance.diag())
    scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    correlation = np.abs(np.triu(covariance.array(), 1)) * np.outer(scale, scale)
    pairs = np.argwhere(correlation > TWINS)
    if not len(pairs):
        return []
    first, second = (problem.assets[place] for place in pairs[0])
    more = f" So are {len(pairs) - 1:,} more pairs." if len(pairs) > 1 else ""
    return [
        f"{first} and {second} are all but identical, so a large long position in one against a "
        f"short one in the other looks riskless.{more} Keep one of them, or limit the positions."
    ]


def _aversion(problem: Problem, curvature: Matrix) -> float:
    """A cost's curvature in the holdings, as a multiple of their covariance."""
    size = len(problem.assets)
    totals = []
    for matrix in (curvature.resized(size), problem.returns.covariance_at(0)):
        total = matrix.diag().sum()
        if problem.benchmark is not None and size > 1:
            # Active risk equals total risk only for holdings that add up to zero.
            total -= matrix.form(np.ones(size)) / size
        totals.append(float(total))
    return totals[0] / totals[1] if totals[1] > 0 else 0.0


def _dollar_cap(stage: Stage) -> float:
    """The smallest positive cap in dollars of a stage's limits, or infinity."""
    caps = [piece.upper for piece in stage.kinked] + [[each.bound] for each in stage.budgets]
    amounts = np.concatenate([[np.inf], *caps])
    return float(amounts[amounts > 0].min())


def term_warnings(problem: Problem) -> list[str]:
    """Of costs and limits whose size suggests another unit."""
    size = problem.capital or float(np.abs(problem.initial).sum())
    variances = problem.returns.covariance_at(0).diag()
    found = []
    can_run_up_debt = problem.infinite
    for name, term in problem.listed.items():
        if isinstance(term, Cost) and not term.is_convex:
            continue
        stage = problem.stage_of([term], 0)
        if isinstance(term, Limit):
            short = -1e30 * np.ones((1, len(problem.assets)))
            can_run_up_debt &= bool(term.excess(problem.step(0, short, 0 * short))[0] <= 0)
            if size >= 1e4 and (cap := _dollar_cap(stage)) <= 3:
                remedy = f"For a share, write `{cap:.0%} of capital`."
                found.append(f"The limit '{name}' is ${cap:.2f}. {remedy}")
            continue
        rate = max((np.max([each.plus, each.minus]) for each in stage.kinked), default=0.0)
        if rate >= 0.25:
            found.append(
                f"The rate of '{name}' reaches {rate:.0%}. "
                "Rates are fractions: write 0.001 or 10 bp."
            )
        is_risk = stage.cost.vx.is_zero and variances.any()
        aversion = _aversion(problem, stage.cost.vv) if is_risk else 0.0
        if size >= 1e4 and aversion * size > 1e3:
            found.append(
                f"The aversion of '{name}' is for each dollar, and leaves almost nothing worth "
                f"holding. You may mean `{aversion:g} / capital`."
            )
    if can_run_up_debt:
        found.append(
            "With no last period, a short position is never repaid, and its proceeds count as "
            "profit. `long_only` or `total_value: {min: 0}` prevents that."
        )
    return found


def rate_warnings(rates: dict[str, float], per_year: float) -> list[str]:
    """Of interest rates, where the prices say how long a period is."""
    return [
        f"{name} is {rate:.2%} a period, or {(1 + rate) ** per_year - 1:.0%} a year. "
        "Rates are for one period."
        for name, rate in rates.items()
        if rate * per_year > 0.15 and per_year > 1.5
    ]
