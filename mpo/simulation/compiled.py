"""Monte Carlo paths on the compiled twin of the loop, where the problem and the policy allow it.

It gives what the NumPy loop gives, to rounding, several times sooner. The NumPy loop still makes
the closing trade, and takes any path on which the kernel meets trouble.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.model.objectives.revenue import Revenue
from mpo.model.problem import Problem
from mpo.model.state import State
from mpo.policies.execution import Execution
from mpo.simulation.control_variates import ControlVariate, ValueSurprise
from mpo.simulation.liquidation import is_liquidation
from mpo.simulation.recording import IDLE, Readings, Stretch
from mpo.simulation.sampling import Sampler
from mpo.simulation.term_tables import NoTableError, term_tables, triangle
from mpo.solvers.descent import Descent, Descents
from mpo.solvers.kernels import account
from mpo.solvers.kernels import simulation as kernel
from mpo.solvers.kernels.lanes import WIDTH, aligned

MOST_ENTRIES = 4_000_000  # periods × assets², as each period has a few dense tables


class Outcome(NamedTuple):
    """The paths that met no trouble, up to their closing trade."""

    numbers: Array
    stretch: Stretch
    state: State
    luck: Array  # the control variate
    benchmark: Array  # each period's net return of the benchmark's weights in the assets


def _stacked(tables: list[Array]) -> Array:
    return np.ascontiguousarray(tables, dtype=float)


def _chosen(values: Array, chosen: Array) -> Array:
    """Some of the paths on the last axis, which may have spare lanes at its end."""
    return values[..., : len(chosen)] if chosen.all() else values[..., np.flatnonzero(chosen)]


def _is_plain(problem: Problem, sampler: Sampler) -> bool:
    """Whether holdings and cash are the whole state, and the usual figures all that is kept."""
    return (
        type(problem.objective) is Revenue
        and 0 < sampler.periods == problem.horizon
        and not (problem.infinite or problem.signals or is_liquidation(problem))
        and getattr(problem.dynamics, "dividend_yield", None) is None
        and problem.horizon * len(problem.assets) ** 2 <= MOST_ENTRIES
    )


class CompiledLoop:
    @staticmethod
    def of(
        execution: Execution, sampler: Sampler, control: ControlVariate | None
    ) -> CompiledLoop | None:
        """None if the kernel cannot run this policy on this problem."""
        if execution.ordering is not None or not _is_plain(execution.problem, sampler):
            return None
        descents = execution.policy.descents()
        if descents is None or not isinstance(control, ValueSurprise | None):
            return None
        try:
            return CompiledLoop(execution, descents, sampler, control)
        except NoTableError:
            return None

    def __init__(
        self,
        execution: Execution,
        descents: Descents,
        sampler: Sampler,
        control: ValueSurprise | None,
    ) -> None:
        self.problem = problem = execution.problem
        self.sampler = sampler
        self.control = control
        self.periods = range(problem.horizon)
        self.costs = [name for name, cost in problem.costs.items() if cost.applies(False)]
        self.limits = [name for name, limit in problem.limits.items() if limit.applies(False)]
        self.books = self._books(IDLE * execution.limits.scales.size)
        self.market = self._market()
        solvers = descents.by_period
        self.trading = kernel.Trading(
            couplings=_stacked([each.coupling for each in solvers]),
            data=_stacked([each.data for each in solvers]),
            orders=solvers[0].orders,
            is_curved=any(isinstance(each, Descent) and each.is_curved for each in solvers),
            tolerance=descents.tolerance,
            floor=descents.floor,
        )
        scalars = [each.scalars for each in solvers if not isinstance(each, Descent)]
        self.scalars = _stacked(scalars) if scalars else None

    def _books(self, idle: float) -> kernel.Books:
        problem = self.problem
        forms = [problem.stage(period).period for period in self.periods]
        known = {form: term_tables(problem, form, self.costs, self.limits) for form in set(forms)}
        tables = [known[form] for form in forms]
        squared = list(tables[0].squares)
        if any(list(each.squares) != squared for each in tables):
            raise NoTableError
        size = len(problem.entries)
        squares = _stacked([_stacked(list(each.squares.values())) for each in tables])
        sides = np.zeros((len(tables), max(len(each.sides) for each in tables), 5))
        sides[..., kernel.DOLLARS] = np.inf  # a period with fewer sides has some that never bind
        for padded, each in zip(sides, tables, strict=True):
            padded[: len(each.sides)] = each.sides
        dollars = np.array([1.0, -1.0])
        interest = [problem.financing.with_interest(t, dollars) / dollars for t in self.periods]
        return kernel.Books(
            rates=_stacked([each.rates for each in tables]),
            squares=squares.reshape(len(tables), len(squared), size + 1, size),
            squared=np.array(squared, dtype=np.int64),
            sides=sides,
            limits=len(self.limits),
            interest=_stacked(interest),
            idle=idle,
        )

    def _market(self) -> kernel.Market:
        problem, periods = self.problem, self.periods
        n = len(problem.assets)
        kind, centres, roots = kernel.RETURNS, np.zeros((0, 0)), np.zeros((0, 0, n))
        if (gaussian := self.sampler.returns.gaussian()) is not None:
            kind = kernel.LOGNORMAL if gaussian.is_log else kernel.NORMAL
            centres = _stacked([gaussian.centres[t] for t in periods])
            roots = np.zeros((len(periods), n, max(map(len, gaussian.roots.items))))
            for t in periods:
                roots[t, :, : len(gaussian.roots[t])] = gaussian.roots[t].T
        benchmark = problem.benchmark
        weights = [np.zeros(n) + (benchmark.weights[t] if benchmark else 0) for t in periods]
        values = np.zeros((len(periods), 2, 1, 0))
        if self.control is not None:
            values = _stacked([self._values(self.control, t) for t in periods])
        return kernel.Market(kind, centres, roots, _stacked(weights), values)

    def _values(self, control: ValueSurprise, period: int) -> Array:
        value = control.values[period + 1]
        transition = self.problem.transition(period, control.simulated)
        mean = transition.expected(value)
        expected = triangle(mean.vv.array(), mean.v) / transition.discount
        return _stacked([triangle(value.quadratic, value.linear), expected])

    def _draw(self, numbers: Array, holdings: Array, draws: Array) -> None:
        """Fill a row of each for every path, from its generator as `Paths.draw` does."""
        for row, generator in enumerate(self.sampler.generators(numbers)):
            holdings[row] = self.problem.draw_initial(generator)
            if self.market.kind == kernel.RETURNS:
                draws[row] = self.sampler.returns.draw(generator, np.array(self.periods))
            else:
                generator.standard_normal(out=draws[row])
        holdings[len(numbers) :], draws[len(numbers) :] = holdings[0], draws[0]

    def run(self, numbers: Array, trailed: int) -> Outcome:
        """The paths with these numbers. The positions of the first `trailed` are kept."""
        problem, periods = self.problem, len(self.periods)
        n, blocks = len(problem.assets), -(-len(numbers) // WIDTH)
        width = n if self.market.kind == kernel.RETURNS else self.market.roots.shape[2]
        draws = np.empty((WIDTH, periods, width))
        solver = aligned(3 * n + account.OUTPUTS + 2, WIDTH)
        work = aligned(kernel.PARTS * (n + 1) + 1, WIDTH)  # then whether a path is troubled
        readings = aligned(periods, kernel.READINGS + len(self.costs) + len(self.limits), WIDTH)
        trail = aligned(periods * 2 * (n + 1), WIDTH)
        initial = np.empty((blocks * WIDTH, n))
        ends = np.empty((len(work), blocks * WIDTH))
        read = np.empty((readings.shape[1], periods, blocks * WIDTH))
        trails = np.empty((len(trail), -(-trailed // WIDTH) * WIDTH))
        for first in range(0, len(numbers), WIDTH):
            lanes = slice(first, first + WIDTH)
            self._draw(numbers[lanes], initial[lanes], draws)
            work[:n], work[n], work[n + 1 :] = initial[lanes].T, problem.initial_cash, 0.0
            kernel.simulate_block(
                *(self.trading, self.scalars, self.books, self.market, draws, solver),
                *(work[:-1], readings, trail if first < trailed else trail[:0], work[-1:]),
            )
            ends[:, lanes], read[..., lanes] = work, readings.swapaxes(0, 1)
            if first < trailed:
                trails[:, lanes] = trail
        is_sound = ((ends[-1] == 0) & np.isfinite(ends).all(axis=0))[: len(numbers)]
        read, trail = _chosen(read, is_sound), _chosen(trails, is_sound[:trailed])
        parts = _chosen(ends[:-1], is_sound).reshape(kernel.PARTS, n + 1, -1)
        luck = problem.discount ** np.arange(1.0, periods + 1) @ read[kernel.LUCK]
        if self.control is not None:
            start = problem.state(initial[: len(numbers)][is_sound])
            luck += self.control.of_start(start)
        return Outcome(
            numbers=numbers[is_sound],
            stretch=self._stretch(read, parts[kernel.IDLE, :n].sum(axis=1), trail),
            state=State.of(parts[kernel.STATE, :n].T.copy(), parts[kernel.STATE, n]),
            luck=luck,
            benchmark=read[kernel.BENCHMARK],
        )

    def _stretch(self, read: Array, idle_assets: Array, trail: Array) -> Stretch:
        n = len(self.problem.assets)
        by_term = read[kernel.READINGS :]
        positions = trail.reshape(len(self.periods), 2, n + 1, trail.shape[-1])[:, :, :n]
        holdings, trades = positions.transpose(1, 0, 3, 2)
        readings = Readings(
            held=read[kernel.HELD],
            cash_before=read[kernel.CASH_BEFORE],
            cash=read[kernel.CASH],
            gross=read[kernel.GROSS],
            net=read[kernel.NET],
            turnover=read[kernel.TURNOVER],
            traded=read[kernel.TRADED],
        )
        return Stretch(
            readings=readings,
            charges=dict(zip(self.costs, by_term, strict=False)),
            excesses=dict(zip(self.limits, by_term[len(self.costs) :], strict=True)),
            idle_assets=idle_assets,
            holdings=holdings,
            trades=trades,
        )
