"""One block of Monte Carlo paths under one policy."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from mpo.bounds.base import Values
from mpo.bounds.pathwise import Pathwise, Pointwise
from mpo.model.matrix import Array, Matrix
from mpo.model.term import Step
from mpo.policies.base import Policy
from mpo.simulation.sampling import Sampler

# A block's results are arrays named "path/x" (a row a path), "sum/x" (to be added over blocks),
# "sample/x" and "trajectory/x" (a row for each of the first few paths only).
Block = dict[str, Array]

SAMPLE_PATHS = 256  # kept for quantiles
SAMPLE_ASSETS = 2_000_000  # the most paths x periods x assets kept for quantiles by asset
WHOLE_PATHS = 5
BINDING = 1e-4
IDLE = 1e-7


class _Ledger:
    """What is recorded along a block's paths."""

    def __init__(self, policy: Policy, start: int, stop: int, periods: int) -> None:
        self.problem, self.size = policy.problem, policy.scales.size
        self.slack, count = policy.slack, stop - start
        self.path: dict[str, Array] = defaultdict(lambda: np.zeros(count))
        self.series: dict[str, Array] = defaultdict(lambda: np.zeros((periods, count)))
        self.sums: Block = {"idle_assets": np.zeros(len(self.problem.inputs))}
        self.kept: dict[str, list[Array]] = defaultdict(list)
        by_asset = min(SAMPLE_PATHS, SAMPLE_ASSETS // (periods * len(self.problem.assets)))
        self.sample = max(SAMPLE_PATHS - start, 0)
        self.by_asset, self.whole = max(max(by_asset, 16) - start, 0), max(WHOLE_PATHS - start, 0)

    def charge(self, step: Step, weight: float) -> Array:
        """Record a period's costs and limits, and return its cost."""
        t, last, total = step.period, self.problem.is_last(step.period), np.zeros(len(step.trades))
        for name, cost in self.problem.costs.items():
            if cost.applies(last):
                self.series[f"cost_{name}"][t] = value = weight * cost.value(step)
                total += value
                if cost.is_cash:
                    self.series["cash"][t] += value
        self.series["cost"][t] = total
        for name, value in self.problem.objective.series(self.problem, step).items():
            self.series[name][t] = value
        ones = np.ones(step.post_trade.shape[1])
        gross, net = np.abs(step.post_trade) @ ones, step.post_trade @ ones
        self.series["wealth"][t] = step.holdings @ ones
        self.series["long"][t], self.series["short"][t] = (gross + net) / 2, (gross - net) / 2
        scale = self.size + gross / len(ones)
        for name, limit in self.problem.limits.items():
            if limit.applies(last):
                excess = limit.excess(step)
                np.maximum(self.path["max_violation"], excess, out=self.path["max_violation"])
                self.path["infeasible_periods"] += excess > self.slack * (self.size + gross)
                share = np.count_nonzero(excess > -BINDING * scale)
                self.sums[f"binding_{name}"] = self.sums.get(
                    f"binding_{name}", np.zeros(2)
                ) + np.array([share, len(excess)])
            elif limit.on_trades:
                excess = limit.excess(replace(step, period=max(t - 1, 0)))
                np.maximum(self.path["closing_excess"], excess, out=self.path["closing_excess"])
        if not last:
            traded = np.abs(step.trades)
            idle = traded <= IDLE * self.size
            self.series["turnover"][t] = traded @ np.ones(traded.shape[1])
            self.sums["idle_assets"] += np.ones(len(idle)) @ idle
            self.path["idle_periods"] += idle.all(axis=1)
        self.kept["sample/post_trade"].append(step.post_trade[: self.by_asset].copy())
        for view in ("holdings", "trades", "post_trade"):
            self.kept[f"trajectory/{view}"].append(getattr(step, view)[: self.whole].copy())
        return total

    def close(self, returns: Array) -> Block:
        series = dict(self.series)
        series["cumulative_cash"] = self.series["cash"].cumsum(axis=0)
        series["cumulative_cost"] = series["cost"].cumsum(axis=0)
        path = {
            name: values.sum(axis=0) for name, values in series.items() if name.startswith("cost")
        }
        for name in ("max_violation", "infeasible_periods", "idle_periods"):
            path[name] = self.path[name]
        by_path = {name: values.T for name, values in series.items()}
        by_path["returns"] = returns.swapaxes(0, 1)
        path |= {**self.path, **self.problem.objective.record(self.problem, by_path)}
        block = {f"path/{name}": values for name, values in path.items()}
        block |= {f"sum/{name}": values for name, values in self.sums.items()}
        for name, values in series.items():
            block[f"sum/series_{name}"] = np.array([values.sum(axis=1), (values**2).sum(axis=1)])
            block[f"sample/{name}"] = values.T[: self.sample]
        return block | {name: np.stack(rows, axis=1) for name, rows in self.kept.items()}


@dataclass(frozen=True, eq=False)
class Rollout:
    """With `values`, the martingale of V_t+1 - E V_t+1 is recorded as a control variate."""

    policy: Policy
    sampler: Sampler
    values: Values | None

    @property
    def block(self) -> int:
        """Fewer paths at once where their returns would take over 200 MB."""
        room = 25_000_000 // (max(self.sampler.periods, 1) * len(self.policy.problem.assets))
        return min(self.policy.block, max(16, 2 ** (max(room, 1).bit_length() - 1)))

    def __call__(self, start: int, stop: int) -> Block:
        policy, problem = self.policy, self.policy.problem
        holdings, returns = self.sampler.draw(start, stop)
        periods = len(returns) + (not problem.infinite)
        ledger = _Ledger(policy, start, stop, periods)
        policy.tally.clear()
        policy.start(stop - start)
        control = np.zeros(stop - start)
        if self.values is not None and problem.initial_covariance is not None:
            control += self.values[0](holdings) - problem.start_value(self.values[0])
        for t in range(periods):
            weight = problem.discount**t
            step = problem.step(t, holdings, policy.execute(t, holdings))
            cost = ledger.charge(step, weight)
            if t < len(returns):
                holdings = problem.dynamics.advance(t, step.post_trade, returns[t])
                policy.observe(t, returns[t])
                surprise = weight * problem.discount * self._surprise(step, holdings)
                control += surprise
                if problem.infinite:
                    self._tail(ledger, step, holdings, cost - surprise, last=t == periods - 1)
        block = ledger.close(returns)
        block |= {f"path/{k}": np.full(stop - start, v) for k, v in policy.columns().items()}
        block["path/adjusted_cost"] = block["path/cost"] - control
        block |= {f"sum/tally_{name}": np.array(count) for name, count in policy.tally.items()}
        return block

    def _surprise(self, step: Step, following: Array) -> Array | float:
        """V(x') less its mean, under the moments that are simulated."""
        if self.values is None:
            return 0.0
        problem, value = self.policy.problem, self.values[step.period + 1]
        model = self.sampler.returns
        transition = problem.transition(step.period, model)
        mean = problem.dynamics.advance(step.period, step.post_trade, model.mean_at(step.period))
        slope = (following + mean) @ value.quadratic + value.linear
        surprise = np.einsum("pi,pi->p", following - mean, slope)
        if not transition.return_covariance.is_zero:
            surprise -= Matrix.of(value.quadratic * transition.return_covariance.array()).form(
                step.post_trade
            )
        if not transition.noise.is_zero:
            surprise -= (value.quadratic * transition.noise.array()).sum()
        return np.asarray(surprise)

    def _tail(self, ledger: _Ledger, step: Step, following: Array, cost: Array, last: bool) -> None:
        """A simulation of an infinite horizon ends at the value function, which understates what is
        left by the policy's later Bellman residuals. Their recent mean estimates that."""
        t, discount = step.period, self.policy.problem.discount
        residual = cost / discount**t
        if self.values is not None:
            ahead = discount * self.values[t + 1](following)
            residual = residual + ahead - self.values[t](step.holdings)
            if last:
                ledger.series["cost_tail"][t] = discount**t * ahead
                ledger.series["cost"][t] += discount**t * ahead
        recent = max(self.sampler.periods // 5, 1)
        if t >= self.sampler.periods - recent:
            ledger.path["truncation"] += (
                residual / recent * discount**self.sampler.periods / (1 - discount)
            )


@dataclass(frozen=True, eq=False)
class BoundSamples:
    """A sampled bound, on the same paths that the policies see."""

    bound: Pathwise | Pointwise
    sampler: Sampler

    @property
    def block(self) -> int:
        return self.bound.block

    def __call__(self, start: int, stop: int) -> Block:
        horizon = self.bound.problem.horizon
        initial, returns = self.sampler.draw(start, stop)
        values = [self.bound(state, returns[:horizon, row]) for row, state in enumerate(initial)]
        return {"path/bound": np.array(values)}
