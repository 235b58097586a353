"""Fresh draws of what might have followed each period of a path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpo.model.matrix import Array
from mpo.model.paths import with_signals
from mpo.model.problem import Problem
from mpo.model.state import Shock

PAIRS = 16


class _Mirrored(np.random.Generator):
    """Two of these with opposite signs give opposite normal numbers, and independent other ones."""

    def __init__(self, seed: Sequence[int], sign: int) -> None:
        super().__init__(np.random.PCG64([*seed, 2 + sign]))
        self._normals = np.random.Generator(np.random.PCG64([*seed, 2]))
        self._sign = sign

    def standard_normal(self, *given: Any, **named: Any) -> Any:
        return self._sign * self._normals.standard_normal(*given, **named)


class Resamples:
    """Antithetic draws for some paths. Each path's depend on its seed alone."""

    def __init__(self, problem: Problem, seeds: Sequence[Sequence[int]]) -> None:
        self.problem = problem
        periods = np.repeat(np.arange(problem.horizon), PAIRS)
        returns, normals, dividends = [], [], []
        for seed in seeds:
            for sign in (1, -1):
                generator = _Mirrored(seed, sign)
                returns.append(problem.returns.draw(generator, periods))
                normals.append(
                    generator.standard_normal((len(periods), len(problem.signals or ())))
                )
                dividends.append(problem.dynamics.draw_dividends(generator, periods))
        self._returns = returns
        self._normals = normals
        self._dividends = dividends

    def _at(self, period: int, drawn: Sequence[Any]) -> Array:
        rows = np.array([each[period * PAIRS : (period + 1) * PAIRS] for each in drawn])
        return rows.reshape(len(drawn) // 2, 2 * PAIRS, rows.shape[-1]).swapaxes(0, 1)

    def after(self, period: int, signals: Array) -> Shock:
        """Shocks of shape (draws, paths, entries) that could follow these values of the signals."""
        problem = self.problem
        shock = Shock(self._at(period, self._returns), self._at(period, self._normals))
        if problem.signals is not None:
            shock = with_signals(problem, period, signals, *shock[:2], problem.returns)
        if self._dividends[0] is None:
            return shock
        return shock._replace(dividends=self._at(period, self._dividends))
