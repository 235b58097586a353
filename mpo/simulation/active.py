"""An account's results against its benchmark, over Monte Carlo paths."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.state import Shock


class ActiveRecording:
    """The account's return less the benchmark's, along a block of paths."""

    def __init__(self, problem: Problem, simulated: ReturnModel, paths: int) -> None:
        assert problem.benchmark is not None
        self.problem = problem
        self.benchmark = problem.benchmark
        self.simulated = simulated
        self._total = np.zeros(paths)
        self._squares = np.zeros(paths)
        self._periods = np.zeros(paths)
        self._benchmark = np.full(paths, float(problem.state().wealth[0]))
        self._expected_benchmark = self._benchmark.copy()

    def add(self, event: Event, shock: Shock | None) -> None:
        """`shock` is what followed the event's trade."""
        problem, period = self.problem, event.period
        if shock is None:
            return
        earned = self._benchmark_return(period, shock)
        before = event.state.wealth
        is_open = before > 0
        active = is_open * (event.following.wealth / np.where(is_open, before, 1.0) - 1 - earned)
        self._total += active
        self._squares += active**2 + is_open * self.benchmark.residual_variance
        self._periods += is_open
        # Adding up its expected gains gives the benchmark's mean, with little of the luck.
        expected = problem.expected_returns(period, event.state, self.simulated)
        mean_shock = Shock(1 + expected, shock.signals)
        self._expected_benchmark += self._benchmark * self._benchmark_return(period, mean_shock)
        self._benchmark *= 1 + earned

    def _benchmark_return(self, period: int, shock: Shock) -> Array:
        """Weights earn their assets' dividends. An index earns what its own prices do."""
        net_returns = shock.returns - 1
        if not self.benchmark.is_index:
            net_returns += self.problem.dynamics.yields(period, shock)
        cash_rate = float(self.problem.financing.cash_rate[period])
        return self.benchmark.net_return(period, net_returns, cash_rate)

    def columns(self) -> dict[str, Array]:
        """For each path: the mean active return and its mean square, and the benchmark's value."""
        periods = np.maximum(self._periods, 1)
        return {
            "active_return": self._total / periods,
            "active_square": self._squares / periods,
            "benchmark_value": self._expected_benchmark,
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
    return {
        "return": mean,
        "return_stderr": stderr(returns),
        "tracking_error": error,
        "tracking_error_stderr": stderr(paths["active_square"] / (2 * error))
        if is_active
        else None,
        "information_ratio": mean / error if is_active else None,
        "information_ratio_stderr": stderr(returns / error) if is_active else None,
        "benchmark_profit": float(profits.mean()),
        "benchmark_profit_stderr": stderr(profits),
    }
