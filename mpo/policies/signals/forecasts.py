"""What decaying signals are expected to add to each stage of a plan."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.state import State


def dollar_worths(problem: Problem) -> Array:
    """Roughly what one more dollar at each period adds to the profit.

    An account puts it in its benchmark, or else in cash. Without an account it is taken out.
    """
    worths = np.ones(problem.horizon + 1)
    if problem.account is None:
        return worths
    for period in reversed(range(problem.horizon)):
        growth = cash_growth = 1 + problem.account.cash_rate[period]
        if problem.benchmark is not None:
            excess = problem.returns.mean_at(period) - cash_growth
            growth = cash_growth + problem.benchmark.weights[period] @ excess
        worths[period] = problem.discount * growth * worths[period + 1]
    return worths


def forecasts(problem: Problem, state: State, worths: Array) -> tuple[Array, Array]:
    """The pull on as many stages as there are `worths`, and the expected signals after them.

    A stage's entry of `worths` is what a dollar of its return is worth at the next period.
    """
    signals = problem.signals
    assert signals is not None
    values = state.signals
    pull = np.zeros((len(state), len(worths), len(problem.entries)))
    if signals.decay.is_diagonal and len(worths):
        kept = signals.decay.diag() ** np.arange(len(worths) + 1)[:, None]
        pull[:, :, : len(problem.assets)] = signals.expected(values[:, None] * kept[:-1])
        values = values * kept[-1]
    else:
        for stage in range(len(worths)):
            pull[:, stage, : len(problem.assets)] = signals.expected(values)
            values = signals.decayed(values)
    pull *= problem.discount * worths[:, None]
    return pull, values
