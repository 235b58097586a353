"""Warnings of likely slips in units."""

from __future__ import annotations

import numpy as np

from mpo.model.problem import Problem
from mpo.model.terms.exposure_limits import Exposure
from mpo.model.terms.holding_costs import Risk, ShortFee
from mpo.model.terms.position_limits import (
    Leverage,
    LongOnly,
    Position,
    ShortRatio,
    TotalShort,
    TotalValue,
)
from mpo.model.terms.trade_limits import TradeSize, Turnover
from mpo.model.terms.trading_costs import Spread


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
    for name, term in problem.listed.items():
        rates = (
            term.rates(0)
            if isinstance(term, Spread)
            else term.rate[0]
            if isinstance(term, ShortFee)
            else 0.0
        )
        if np.max(rates) >= 0.25:
            found.append(
                f"The rate of '{name}' reaches {np.max(rates):.0%}. "
                "Rates are fractions: write 0.001 or 10 bp."
            )
    return found + _dollar_warnings(problem)


def _dollar_warnings(problem: Problem) -> list[str]:
    size, found = problem.capital or float(np.abs(problem.initial).sum()), []
    for name, term in problem.listed.items():
        in_dollars = isinstance(term, Position | TotalValue | TotalShort | TradeSize | Turnover)
        in_dollars |= isinstance(term, Exposure) and not term.relative
        most = getattr(term, "max", None)
        if in_dollars and most and size >= 1e4 and 0 < np.min(most[0]) <= 3:
            found.append(
                f"The limit '{name}' is ${np.min(most[0]):.2f}. "
                f"For a share, write `{np.min(most[0]):.0%} of capital`."
            )
        if isinstance(term, Risk) and size >= 1e4 and term.aversion[0] * size > 1e3:
            found.append(
                f"The aversion of '{name}' is for each dollar, and leaves almost nothing worth "
                f"holding. You may mean `{term.aversion[0]:g} / capital`."
            )
    floors = LongOnly, Position, TotalValue, TotalShort, ShortRatio, Leverage
    if problem.infinite and not any(isinstance(term, floors) for term in problem.listed.values()):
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
