"""What the model expects of the portfolio that a back-test holds at one date."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.state import Shock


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
    means = problem.expected_returns(0, problem.state())[0]
    mean_shock = Shock(1 + means, np.zeros(0))
    yields = problem.dynamics.yields(0, mean_shock)
    income = float(problem.dynamics.income(0, weights[listed], mean_shock))
    cash_with_interest = float(event.following.cash[0]) / invested - income
    covariance = problem.returns.covariance_at(0)
    expected = float(weights.sum() + weights[listed] @ (means + yields)) + cash_with_interest - 1
    variance = float(covariance.form(weights[listed]))
    benchmark = problem.benchmark
    if benchmark is None:
        return Promise(expected, variance)
    earned = means if benchmark.is_index else means + yields
    rival = benchmark.net_return(0, earned, float(problem.financing.cash_rate[0]))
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


def _comparison(
    expected: Array, variance: Array, delivered: Array, per_year: float
) -> dict[str, float | None] | None:
    """Yearly figures over the dates that had a promise. Means are arithmetic.

    The delivered deviation is around each date's promised mean, as the promised one is.
    """
    known = np.isfinite(expected) & np.isfinite(delivered)
    count = int(known.sum())
    if count < 2:
        return None
    surprises = (delivered - expected)[known]
    squares = surprises**2
    deviation = float(squares.mean() * per_year) ** 0.5
    variance_error = float(squares.std(ddof=1)) * per_year / count**0.5
    return {
        "promised_mean": float(expected[known].mean()) * per_year,
        "delivered_mean": float(delivered[known].mean()) * per_year,
        "mean_stderr": float(surprises.std(ddof=1)) * per_year / count**0.5,
        "promised_deviation": max(float(variance[known].mean()) * per_year, 0.0) ** 0.5,
        "delivered_deviation": deviation,
        "deviation_stderr": variance_error / (2 * deviation) if deviation else None,
    }


def promise_summary(
    columns: dict[str, Array], wealth: Array, index: Array, per_year: float
) -> dict[str, dict[str, float | None]]:
    """The promises beside the returns of a time-weighted wealth curve and of the benchmark's."""
    promised = {name: values[:-1] for name, values in columns.items()}
    returns = wealth[1:] / wealth[:-1] - 1
    active = returns - (index[1:] / index[:-1] - 1)
    compared = {
        "return": _comparison(promised["expected_return"], promised["variance"], returns, per_year),
        "active_return": _comparison(
            promised["expected_active_return"], promised["active_variance"], active, per_year
        ),
    }
    return {name: figures for name, figures in compared.items() if figures}
