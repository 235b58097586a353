"""An account's results against its benchmark, over Monte Carlo paths."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.state import Shock, State


class ActiveRecording:
    """The account's return less the benchmark's, along a block of paths."""

    def __init__(self, problem: Problem, simulated: ReturnModel, paths: int) -> None:
        assert problem.benchmark is not None
        self.problem = problem
        self.benchmark = problem.benchmark
        self.simulated = simulated
        self._earned = np.zeros((problem.horizon, paths))  # the benchmark's net returns
        self._expected = np.zeros((problem.horizon, paths))

    def add(self, event: Event, shock: Shock | None) -> None:
        """`shock` is what followed the event's trade."""
        if shock is not None:
            self._earned[event.period] = self._benchmark_return(event.period, shock)
            self._expected[event.period] = self._expectation(event.period, event.state)

    def add_stretch(self, in_assets: Array) -> None:
        """Every period at once, from the net return of the benchmark's weights in the assets."""
        state = self.problem.state()
        unmoved = Shock(np.ones_like(state.holdings), state.signals)
        for period, earned in enumerate(in_assets):
            self._earned[period] = earned + self._benchmark_return(period, unmoved)
            self._expected[period] = self._expectation(period, state)

    def _expectation(self, period: int, state: State) -> Array:
        expected = self.problem.expected_returns(period, state, self.simulated)
        return self._benchmark_return(period, Shock(1 + expected, state.signals))

    def _benchmark_return(self, period: int, shock: Shock) -> Array:
        """Weights earn their assets' dividends. An index earns what its own prices do."""
        net_returns = shock.returns - 1
        if not self.benchmark.is_index:
            net_returns += self.problem.dynamics.yields(period, shock)
        cash_rate = float(self.problem.financing.cash_rate[period])
        return self.benchmark.net_return(period, net_returns, cash_rate)

    def columns(self, wealth: Array) -> dict[str, Array]:
        """For each path: the mean active return and its mean square, and the benchmark's value.

        `wealth` is the account's before each period's trade, the closing one included.
        """
        is_open = wealth[:-1] > 0
        periods = np.maximum(is_open.sum(axis=0), 1)
        active = is_open * (wealth[1:] / np.where(is_open, wealth[:-1], 1.0) - 1 - self._earned)
        squares = active**2 + is_open * self.benchmark.residual_variance
        # Adding up its expected gains gives the benchmark's mean, with little of the luck.
        growth = np.cumprod(np.vstack([np.ones_like(wealth[0]), 1 + self._earned]), axis=0)
        # They must be expected given the past, and a dependent model's moments are not.
        rates = self._expected if self.simulated.independent else self._earned
        gains = (growth[:-1] * rates).sum(axis=0)
        return {
            "active_return": active.sum(axis=0) / periods,
            "active_square": squares.sum(axis=0) / periods,
            "benchmark_value": self.problem.state().wealth[0] * (1 + gains),
        }


def active_summary(problem: Problem, paths: Mapping[str, Array]) -> dict[str, Any]:
    """For one period, with standard errors. `benchmark_profit` is over the whole horizon."""
    returns, count = paths["active_return"], len(paths["active_return"])
    mean = float(returns.mean())
    error = float(np.sqrt(max(paths["active_square"].mean() - mean**2, 0)))
    profits = problem.discount**problem.horizon * paths["benchmark_value"]
    profits = profits - problem.state().wealth[0]

    def stderr(samples: Array) -> float | None:
        return float(samples.std(ddof=1) / count**0.5) if count > 1 else None

    is_active = error > 1e-9
    # By the delta method: how far each path moves the tracking error, and the ratio.
    divisor = error if is_active else 1.0
    on_error = (paths["active_square"] - 2 * mean * returns) / (2 * divisor)
    on_ratio = (returns - mean * on_error / divisor) / divisor
    return {
        "return": mean,
        "return_stderr": stderr(returns),
        "tracking_error": error,
        "tracking_error_stderr": stderr(on_error) if is_active else None,
        "information_ratio": mean / error if is_active else None,
        "information_ratio_stderr": stderr(on_ratio) if is_active else None,
        "benchmark_profit": float(profits.mean()),
        "benchmark_profit_stderr": stderr(profits),
    }
