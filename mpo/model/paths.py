"""Random paths of the market, as a source for the loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpo.model.ledger import Ledger
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.signals import standardised
from mpo.model.state import Shock, State


def with_signals(
    problem: Problem, period: int, values: Array, drawn: Array, normals: Array, model: ReturnModel
) -> Shock:
    """The shock after signals with these values, from a draw of `model` and standard normals.

    Another model than the problem's has its own dependence on the past, or none. A signal that
    restates the problem's is then only observed.
    """
    signals = problem.signals
    assert signals is not None
    returns = drawn + signals.expected(values, None if model is problem.returns else False)
    surprises = returns - problem.returns.mean_at(period) - signals.expected(values)
    shocks = signals.shocks(standardised(problem.returns, period, surprises), normals)
    return Shock(returns, signals.decayed(values) + shocks)


@dataclass(frozen=True, eq=False)
class Paths:
    """Trading does not move the market, so whole paths are drawn at once.

    The arrays have the shape (periods, paths, entries), and hold what follows each period's trade.
    """

    problem: Problem
    initial: State
    returns: Array
    signals: Array
    dividends: Array | None

    @staticmethod
    def draw(
        problem: Problem,
        generators: Sequence[np.random.Generator],
        periods: int,
        model: ReturnModel | None = None,
    ) -> Paths:
        """A path from each generator. `model` takes the place of the problem's own returns."""
        model = model or problem.returns
        numbers = np.arange(periods)
        holdings = np.empty((len(generators), len(problem.assets)))
        returns = np.empty((periods, *holdings.shape))
        dividends = []
        for row, generator in enumerate(generators):
            holdings[row] = problem.draw_initial(generator)
            returns[:, row] = model.draw(generator, numbers)
            dividends.append(problem.dynamics.draw_dividends(generator, numbers))
        initial = problem.state(holdings)
        signals = np.zeros((periods, len(generators), 0))
        if problem.signals is not None:
            signals = np.empty((periods, len(generators), len(problem.signals)))
            for row, generator in enumerate(generators):
                initial.signals[row] = problem.signals.draw_initial(generator, problem.returns)
                signals[:, row] = generator.standard_normal((periods, len(problem.signals)))
            values = initial.signals
            for t in range(periods):
                shock = with_signals(problem, t, values, returns[t], signals[t], model)
                returns[t], signals[t] = shock.returns, shock.signals
                values = shock.signals
        yields = None if dividends[0] is None else np.stack(dividends, axis=1)  # type: ignore[arg-type]
        return Paths(problem, initial, returns, signals, yields)

    @staticmethod
    def for_training(problem: Problem, stream: int, count: int, periods: int) -> Paths:
        """Paths that no seed of a simulation gives, so that nothing is reported on them."""
        seeds = np.random.SeedSequence(0, spawn_key=(stream,)).spawn(count)
        return Paths.draw(problem, [np.random.default_rng(seed) for seed in seeds], periods)

    @property
    def periods(self) -> range:
        """A path that reaches the horizon ends with the closing trade."""
        return range(len(self.returns) + self.problem.is_last(len(self.returns)))

    def ledger(self, period: int, state: State) -> Ledger:
        return self.problem.ledger

    def shock(self, period: int) -> Shock | None:
        if period == len(self.returns):
            return None
        dividends = None if self.dividends is None else self.dividends[period]
        return Shock(self.returns[period], self.signals[period], dividends)

    def signals_at(self, period: int) -> Array:
        """Their values when a period's trade is made."""
        return self.signals[period - 1] if period else self.initial.signals

    def surprise(self, period: int) -> Array:
        """A period's returns, less what the problem expected of them."""
        surprise = self.returns[period] - self.problem.returns.mean_at(period)
        if self.problem.signals is not None:
            surprise -= self.problem.signals.expected(self.signals_at(period))
        return np.asarray(surprise)

    def shocks_of(self, path: int) -> list[Shock]:
        """One path's shocks, as vectors."""
        shocks = map(self.shock, range(len(self.returns)))
        return [
            Shock(each.returns[path], each.signals[path], _row(each.dividends, path))
            for each in shocks
            if each is not None
        ]


def _row(values: Array | None, path: int) -> Array | None:
    return None if values is None else values[path]
