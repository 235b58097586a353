"""Warnings of likely slips in units."""

from __future__ import annotations

import numpy as np

from mpo.model.problem import Problem
from mpo.model.terms.holding_costs import ShortFee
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
    return found
