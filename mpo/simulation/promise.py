"""What the model expects of the portfolio that a back-test holds at one date."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem


class Promise(NamedTuple):
    """Moments of the return on wealth until the next date, after this date's costs.

    The active ones are of that return less the benchmark's. What is not known is NaN.
    """

    expected_return: float = np.nan
    variance: float = np.nan
    expected_active_return: float = np.nan
    active_variance: float = np.nan


def promise(problem: Problem, listed: Array, event: Event) -> Promise:
    """`problem` is the date's plan, over the `listed` assets. The others keep their value."""
    invested = float(event.state.wealth[0]) + event.flows.deposit
    if invested <= 0:
        return Promise()
    weights = event.flows.step.post_trade[0] / invested
    cash_with_interest = float(event.following.cash[0]) / invested
    means = problem.expected_returns(0, problem.state())[0]
    covariance = problem.returns.covariance_at(0)
    expected = float(weights.sum() + weights[listed] @ means) + cash_with_interest - 1
    variance = float(covariance.form(weights[listed]))
    benchmark = problem.benchmark
    if benchmark is None:
        return Promise(expected, variance)
    rival = benchmark.net_return(0, means, float(problem.financing.cash_rate[0]))
    active_variance = covariance.form(weights[listed] - benchmark.weights[0])
    return Promise(
        expected,
        variance,
        expected_active_return=expected - float(rival),
        active_variance=float(active_variance) + benchmark.residual_variance,
    )


def promise_columns(promises: list[Promise]) -> dict[str, Array]:
    """A row for each date. Nothing is promised at the last, when the holdings are only valued."""
    return dict(zip(Promise._fields, np.array([*promises, Promise()]).T, strict=True))
