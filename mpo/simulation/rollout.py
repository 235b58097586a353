"""One block of Monte Carlo paths: under a policy, or for a sampled bound."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpo.bounds.base import SampledBound
from mpo.model.loop import Event, simulate
from mpo.model.matrix import Array
from mpo.policies.base import Description, Policy
from mpo.policies.execution import Execution
from mpo.simulation.active import ActiveRecording
from mpo.simulation.compiled import CompiledLoop, Outcome
from mpo.simulation.control_variates import ControlVariate, ValueSurprise
from mpo.simulation.recording import Block, Recording, joined, sampled_by_asset
from mpo.simulation.sampling import Sampler
from mpo.simulation.today import Today

COMPILED_BLOCK = 1024  # paths


@dataclass(frozen=True, eq=False)
class Rollout:
    policy: Policy
    sampler: Sampler
    control: ControlVariate | None

    @cached_property
    def description(self) -> Description:
        return self.policy.describe()

    @cached_property
    def execution(self) -> Execution:
        return Execution(self.policy)

    @cached_property
    def compiled(self) -> CompiledLoop | None:
        return CompiledLoop.of(self.execution, self.sampler, self.control)

    @property
    def block(self) -> int:
        return self.sampler.fitting(COMPILED_BLOCK if self.compiled else self.description.block)

    def __call__(self, start: int, stop: int) -> Block:
        numbers = np.arange(start, stop)
        if self.compiled is None:
            return self.on_numpy_loop(numbers)
        problem = self.policy.problem
        trailed = sampled_by_asset(numbers, problem.horizon + 1, len(problem.assets))
        outcome = self.compiled.run(numbers, trailed)
        troubled = np.setdiff1d(numbers, outcome.numbers)
        blocks = [(outcome.numbers, self._closed(outcome))] if len(outcome.numbers) else []
        blocks += [(troubled, self.on_numpy_loop(troubled))] if len(troubled) else []
        return blocks[0][1] if len(blocks) == 1 else joined(blocks)

    def on_numpy_loop(self, numbers: Array) -> Block:
        """The paths with these numbers, on the loop that takes any problem and any policy."""
        problem = self.policy.problem
        paths = self.sampler.paths(numbers)
        recording = Recording(self.execution.limits, numbers, len(paths.periods))
        active = self._active_recording(len(numbers))
        luck = np.zeros(len(numbers))
        if self.control is not None:
            luck += self.control.of_start(paths.initial)

        def record(event: Event) -> None:
            cost = recording.add(event)
            if active is not None:
                active.add(event, paths.shock(event.period))
            if self.control is not None and event.period < len(paths.returns):
                surprise = problem.discount ** (event.period + 1) * self.control.of_period(event)
                luck[:] += surprise
                cost -= surprise
            if problem.infinite:
                self._add_tail(recording, event, cost)

        simulate(self.execution, paths, record)
        return self._completed(recording.close(paths.returns), recording, active, luck)

    def _closed(self, outcome: Outcome) -> Block:
        """The compiled loop's paths, with their closing trade."""
        problem = self.policy.problem
        recording = Recording(self.execution.limits, outcome.numbers, problem.horizon + 1)
        recording.add_stretch(outcome.stretch)
        recording.add(Today(problem, problem.horizon, outcome.state).traded_by(self.execution))
        active = self._active_recording(len(outcome.numbers))
        if active is not None:
            active.add_stretch(outcome.benchmark)
        return self._completed(recording.close(None), recording, active, outcome.luck)

    def _active_recording(self, paths: int) -> ActiveRecording | None:
        problem = self.policy.problem
        if problem.account is None or problem.benchmark is None:
            return None
        return ActiveRecording(problem, self.sampler.returns, paths)

    def _completed(
        self, block: Block, recording: Recording, active: ActiveRecording | None, luck: Array
    ) -> Block:
        columns = active.columns(recording.series["wealth"]) if active else {}
        for name, value in self.description.promises.items():
            columns[name] = np.full(len(luck), value)
        columns["adjusted_cost"] = block["path/cost"] - luck
        return block | {f"path/{name}": values for name, values in columns.items()}

    def _add_tail(self, recording: Recording, event: Event, cost: Array) -> None:
        """A simulation of an infinite horizon ends at the value function, which understates what is
        left by the policy's later Bellman residuals. Their recent mean estimates that."""
        period, periods = event.period, self.sampler.periods
        discount = self.policy.problem.discount
        residual = cost / discount**period
        if isinstance(self.control, ValueSurprise):
            values = self.control.values
            ahead = discount * values[period + 1](event.following.holdings)
            residual = residual + ahead - values[period](event.state.holdings)
            if period == periods - 1:
                recording.series["cost_tail"][period] = discount**period * ahead
                recording.series["cost"][period] += discount**period * ahead
        recent = max(periods // 5, 1)
        if period >= periods - recent:
            recording.path["truncation"] += residual / recent * discount**periods / (1 - discount)


@dataclass(frozen=True, eq=False)
class BoundSamples:
    """A sampled bound, on the same paths that the policies see."""

    bound: SampledBound
    sampler: Sampler

    @property
    def block(self) -> int:
        return self.bound.block

    def __call__(self, start: int, stop: int) -> Block:
        paths = self.sampler.draw(start, stop)
        horizon = self.sampler.problem.horizon
        states = self.sampler.problem.vector(0, paths.initial)
        values = [self.bound(x, paths.shocks_of(row)[:horizon]) for row, x in enumerate(states)]
        return {"path/bound": np.array(values)}
