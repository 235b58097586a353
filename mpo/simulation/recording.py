"""What is kept of a block of Monte Carlo paths."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.state import FLAGS
from mpo.model.term import Step
from mpo.policies.execution import Limits
from mpo.simulation.liquidation import LiquidationRecording, is_liquidation

# A block's results are arrays named "path/x" (a row a path), "sum/x" (to be added over blocks),
# "sample/x" and "trajectory/x" (a row for each of the first few paths only).
Block = dict[str, Array]

SAMPLE_PATHS = 256  # kept for quantiles
SAMPLE_ASSETS = 2_000_000  # the most paths x periods x assets kept for quantiles by asset
WHOLE_PATHS = 5
BINDING = 1e-4  # of a position: a limit with less slack binds
IDLE = 1e-7  # of a position: a smaller trade is none


class Readings(NamedTuple):
    """Totals over the assets, with a row a period and a column a path."""

    held: Array  # before the trade
    cash_before: Array
    cash: Array
    gross: Array  # after the trade
    net: Array
    turnover: Array
    traded: Array  # how many assets were


class Stretch(NamedTuple):
    """What the compiled loop saw of every period before the closing one."""

    readings: Readings
    charges: dict[str, Array]  # of each cost, undiscounted
    excesses: dict[str, Array]  # of each limit
    idle_assets: Array  # how often each was not traded
    holdings: Array  # of shape (periods, the first few paths, assets)
    trades: Array


def sampled_by_asset(numbers: Array, periods: int, assets: int) -> int:
    """How many of these paths have their positions kept."""
    most = min(SAMPLE_PATHS, SAMPLE_ASSETS // (periods * assets))
    return int(np.count_nonzero(numbers < max(most, 16)))


def joined(blocks: list[tuple[Array, Block]]) -> Block:
    """One block from several, each of which comes with its paths' numbers."""
    whole: Block = {}
    for key in dict.fromkeys(key for _, block in blocks for key in block):
        parts = [(numbers, block[key]) for numbers, block in blocks if key in block]
        if key.startswith("sum/"):
            whole[key] = np.sum([values for _, values in parts], axis=0)
        else:
            order = np.argsort(np.concatenate([numbers[: len(rows)] for numbers, rows in parts]))
            whole[key] = np.concatenate([rows for _, rows in parts])[order]
    return whole


class Recording:
    """Costs, limits and positions along the paths with some numbers, which ascend."""

    def __init__(self, limits: Limits, numbers: Array, periods: int) -> None:
        self.limits = limits
        self.problem = limits.problem
        shape = periods, len(numbers)
        self.path: dict[str, Array] = defaultdict(lambda: np.zeros(len(numbers)))
        self.series: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
        self.readings = Readings(*np.zeros((len(Readings._fields), *shape)))
        self.excesses: dict[str, dict[int, Array]] = defaultdict(dict)
        self.sums: dict[str, Array] = defaultdict(lambda: np.zeros(()))
        self.kept: dict[str, list[Array]] = defaultdict(list)
        self.sampled = int(np.count_nonzero(numbers < SAMPLE_PATHS))
        self.sampled_by_asset = sampled_by_asset(numbers, periods, len(self.problem.assets))
        self.whole = int(np.count_nonzero(numbers < WHOLE_PATHS))
        self.liquidation = (
            LiquidationRecording(len(numbers)) if is_liquidation(self.problem) else None
        )

    def add(self, event: Event) -> Array:
        """Record a period, and return its discounted cost."""
        problem, period, step = self.problem, event.period, event.flows.step
        cost = self._add_charges(period, problem.charges(event.flows))
        for name, value in problem.objective.series(problem, event.flows).items():
            self.series[name][period] = value
        self.readings.held[period] = np.einsum("pi->p", step.holdings)
        self.readings.cash_before[period] = event.state.cash
        self.readings.cash[period] = event.flows.cash
        self.readings.gross[period] = np.einsum("pi->p", np.abs(step.post_trade))
        self.readings.net[period] = np.einsum("pi->p", step.post_trade)
        self._add_limits(step)
        if self.liquidation is not None:
            self.liquidation.add(event)
        if not problem.is_last(period):
            self._add_trades(step)
        if np.any(event.decision.status):
            for name, flag in FLAGS.items():
                self._count(f"tally_{name}", np.count_nonzero(event.decision.status & flag))
        self._keep(step.holdings, step.trades, step.post_trade)
        return cost

    def add_stretch(self, stretch: Stretch) -> None:
        """Record the first periods all at once."""
        periods = np.arange(len(stretch.holdings))
        self._add_charges(periods, stretch.charges)
        for own, given in zip(self.readings, stretch.readings, strict=True):
            own[: len(periods)] = given
        for name, excess in stretch.excesses.items():
            self.excesses[name] |= enumerate(excess)
        self._count("idle_assets", stretch.idle_assets)
        for holdings, trades in zip(stretch.holdings, stretch.trades, strict=True):
            self._keep(holdings, trades, holdings + trades)

    def _count(self, name: str, amount: Any) -> None:
        self.sums[name] = self.sums[name] + amount

    def _keep(self, holdings: Array, trades: Array, post_trade: Array) -> None:
        if self.sampled_by_asset:
            self.kept["sample/post_trade"].append(post_trade[: self.sampled_by_asset].copy())
        if self.whole:
            self.kept["trajectory/holdings"].append(holdings[: self.whole].copy())
            self.kept["trajectory/trades"].append(trades[: self.whole].copy())
            self.kept["trajectory/post_trade"].append(post_trade[: self.whole].copy())

    def _add_charges(self, periods: int | Array, charges: dict[str, Array]) -> Array:
        weights = self.problem.discount ** np.asarray(periods, float)[..., None]
        total = self.series["cost"][periods].copy()
        in_cash = np.zeros_like(total)
        for name, charge in charges.items():
            value = weights * charge
            self.series[f"cost_{name}"][periods] = value
            total += value
            if self.problem.costs[name].is_cash:
                in_cash += value
        self.series["cost"][periods] = total
        self.series["cash"][periods] = in_cash
        return total

    def _add_limits(self, step: Step) -> None:
        for name, limit in self.problem.limits.items():
            if limit.applies(self.problem.is_last(step.period)):
                self.excesses[name][step.period] = limit.excess(step)
            elif limit.on_trades:
                excess = limit.excess(replace(step, period=max(step.period - 1, 0)))
                np.maximum(self.path["closing_excess"], excess, out=self.path["closing_excess"])

    def _add_trades(self, step: Step) -> None:
        traded = np.abs(step.trades)
        idle = traded <= IDLE * self.limits.scales.size
        self.readings.turnover[step.period] = np.einsum("pi->p", traded)
        self.readings.traded[step.period] = ~idle @ np.ones(idle.shape[1])
        self._count("idle_assets", np.ones(len(idle)) @ idle)

    def _close_positions(self) -> None:
        """With an account's value and cash, or else how much was put in beyond the capital."""
        problem, read = self.problem, self.readings
        trading = slice(-1 if problem.is_last(len(read.held) - 1) else None)
        self.series["wealth"] = read.held
        self.series["long"] = (read.gross + read.net) / 2
        self.series["short"] = (read.gross - read.net) / 2
        if problem.account is not None:
            self.series["wealth"] = read.held + read.cash_before
            self.series["value"] = read.net + read.cash
            self.series["account_cash"] = read.cash
            self.path["ruined"] += (self.series["wealth"] <= 0).any(axis=0)
            self.path["final_value"] = self.series["value"][-1]
        elif problem.capital and problem.objective.takes_account:
            spare = problem.capital - problem.initial.sum()
            self.path["outside_cash"] = np.maximum(-read.cash.min(axis=0) - spare, 0)
        if len(read.held[trading]):
            self.series["turnover"] = read.turnover
        self.path["idle_periods"] += (read.traded[trading] == 0).sum(axis=0)

    def _close_limits(self) -> None:
        for name, by_period in self.excesses.items():
            excess = np.array(list(by_period.values()))
            gross = self.readings.gross[list(by_period)]
            position = self.limits.scales.size + gross / len(self.problem.assets)
            self.path["max_violation"] = np.maximum(self.path["max_violation"], excess.max(axis=0))
            self.path["infeasible_periods"] += (excess > self.limits.allowance(gross)).sum(axis=0)
            binding = np.count_nonzero(excess > -BINDING * position)
            self._count(f"binding_{name}", [int(binding), excess.size])

    def close(self, returns: Array | None) -> Block:
        """`returns`, for an objective that reads them, has the shape (periods, paths, assets)."""
        self._close_positions()
        self._close_limits()
        series = dict(self.series)
        series["cumulative_cash"] = self.series["cash"].cumsum(axis=0)
        series["cumulative_cost"] = series["cost"].cumsum(axis=0)
        path = {name: rows.sum(axis=0) for name, rows in series.items() if name.startswith("cost")}
        for name in ("max_violation", "infeasible_periods", "idle_periods"):
            path[name] = self.path[name]
        by_path = {name: values.T for name, values in series.items()}
        if returns is not None:
            by_path["returns"] = returns.swapaxes(0, 1)
        path |= {**self.path, **self.problem.objective.record(self.problem, by_path)}
        block = {f"path/{name}": values for name, values in path.items()}
        block |= {f"sum/{name}": values for name, values in self.sums.items()}
        if self.liquidation is not None:
            block |= self.liquidation.block()
        for name, values in series.items():
            squares = np.einsum("tp,tp->t", values, values)
            block[f"sum/series_{name}"] = np.array([values.sum(axis=1), squares])
            if self.sampled:
                block[f"sample/{name}"] = values.T[: self.sampled]
        return block | {name: np.stack(rows, axis=1) for name, rows in self.kept.items()}
