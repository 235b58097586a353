"""What is kept of a block of Monte Carlo paths."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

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


class Recording:
    """Costs, limits and positions along the paths numbered `start` to `stop`."""

    def __init__(self, limits: Limits, start: int, stop: int, periods: int) -> None:
        self.limits = limits
        self.problem = limits.problem
        self.path: dict[str, Array] = defaultdict(lambda: np.zeros(stop - start))
        self.series: dict[str, Array] = defaultdict(lambda: np.zeros((periods, stop - start)))
        self.sums: dict[str, Array] = defaultdict(lambda: np.zeros(()))
        self.kept: dict[str, list[Array]] = defaultdict(list)
        by_asset = min(SAMPLE_PATHS, SAMPLE_ASSETS // (periods * len(self.problem.assets)))
        self.sampled = max(SAMPLE_PATHS - start, 0)
        self.sampled_by_asset = max(max(by_asset, 16) - start, 0)
        self.whole = max(WHOLE_PATHS - start, 0)
        self.liquidation = (
            LiquidationRecording(stop - start) if is_liquidation(self.problem) else None
        )

    def add(self, event: Event) -> Array:
        """Record a period, and return its discounted cost."""
        step = event.flows.step
        cost = self._add_costs(event)
        gross = np.einsum("pi->p", np.abs(step.post_trade))
        net = np.einsum("pi->p", step.post_trade)
        self.series["wealth"][event.period] = np.einsum("pi->p", step.holdings)
        self.series["long"][event.period] = (gross + net) / 2
        self.series["short"][event.period] = (gross - net) / 2
        self._add_money(event)
        self._add_limits(step, gross)
        if self.liquidation is not None:
            self.liquidation.add(event)
        if not self.problem.is_last(event.period):
            self._add_trades(step)
        if np.any(event.decision.status):
            for name, flag in FLAGS.items():
                self._count(f"tally_{name}", np.count_nonzero(event.decision.status & flag))
        self.kept["sample/post_trade"].append(step.post_trade[: self.sampled_by_asset].copy())
        for name in ("holdings", "trades", "post_trade"):
            self.kept[f"trajectory/{name}"].append(getattr(step, name)[: self.whole].copy())
        return cost

    def _count(self, name: str, amount: Any) -> None:
        self.sums[name] = self.sums[name] + amount

    def _add_costs(self, event: Event) -> Array:
        problem, period, flows = self.problem, event.period, event.flows
        weight = problem.discount**period
        total = self.series["cost"][period]
        for name, charge in problem.charges(flows).items():
            value = weight * charge
            self.series[f"cost_{name}"][period] = value
            total += value
            if problem.costs[name].is_cash:
                self.series["cash"][period] += value
        for name, value in problem.objective.series(problem, flows).items():
            self.series[name][period] = value
        return total.copy()

    def _add_money(self, event: Event) -> None:
        """An account's value and cash, or else how much has been put in beyond the capital."""
        problem, period, cash = self.problem, event.period, event.flows.cash
        if problem.account is not None:
            self.series["wealth"][period] = event.state.wealth
            self.series["value"][period] = event.flows.step.value[:, 0]
            self.series["account_cash"][period] = cash
            self.path["ruined"] = np.maximum(self.path["ruined"], event.state.wealth <= 0)
            self.path["final_value"] = self.series["value"][period]
        elif problem.capital and problem.objective.takes_account:
            spare = problem.capital - problem.initial.sum()
            self.path["outside_cash"] = np.maximum(self.path["outside_cash"], -cash - spare)

    def _add_limits(self, step: Step, gross: Array) -> None:
        position = self.limits.scales.size + gross / step.post_trade.shape[1]
        for name, limit in self.problem.limits.items():
            if limit.applies(self.problem.is_last(step.period)):
                excess = limit.excess(step)
                np.maximum(self.path["max_violation"], excess, out=self.path["max_violation"])
                self.path["infeasible_periods"] += excess > self.limits.allowance(gross)
                binding = np.count_nonzero(excess > -BINDING * position)
                self._count(f"binding_{name}", [int(binding), len(excess)])
            elif limit.on_trades:
                excess = limit.excess(replace(step, period=max(step.period - 1, 0)))
                np.maximum(self.path["closing_excess"], excess, out=self.path["closing_excess"])

    def _add_trades(self, step: Step) -> None:
        traded = np.abs(step.trades)
        idle = traded <= IDLE * self.limits.scales.size
        self.series["turnover"][step.period] = np.einsum("pi->p", traded)
        self._count("idle_assets", np.ones(len(idle)) @ idle)
        self.path["idle_periods"] += idle.all(axis=1)

    def close(self, returns: Array) -> Block:
        """`returns` has the shape (periods, paths, assets)."""
        series = dict(self.series)
        series["cumulative_cash"] = self.series["cash"].cumsum(axis=0)
        series["cumulative_cost"] = series["cost"].cumsum(axis=0)
        path = {name: rows.sum(axis=0) for name, rows in series.items() if name.startswith("cost")}
        for name in ("max_violation", "infeasible_periods", "idle_periods"):
            path[name] = self.path[name]
        by_path = {name: values.T for name, values in series.items()}
        by_path["returns"] = returns.swapaxes(0, 1)
        path |= {**self.path, **self.problem.objective.record(self.problem, by_path)}
        block = {f"path/{name}": values for name, values in path.items()}
        block |= {f"sum/{name}": values for name, values in self.sums.items()}
        if self.liquidation is not None:
            block |= self.liquidation.block()
        for name, values in series.items():
            block[f"sum/series_{name}"] = np.array([values.sum(axis=1), (values**2).sum(axis=1)])
            block[f"sample/{name}"] = values.T[: self.sampled]
        return block | {name: np.stack(rows, axis=1) for name, rows in self.kept.items()}
