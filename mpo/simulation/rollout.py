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
from mpo.simulation.control_variates import ControlVariate, ValueSurprise
from mpo.simulation.recording import Block, Recording
from mpo.simulation.sampling import Sampler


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

    @property
    def block(self) -> int:
        return self.sampler.fitting(self.description.block)

    def __call__(self, start: int, stop: int) -> Block:
        problem = self.policy.problem
        paths = self.sampler.draw(start, stop)
        recording = Recording(self.execution.limits, start, stop, len(paths.periods))
        active = None
        if problem.account is not None and problem.benchmark is not None:
            active = ActiveRecording(problem, self.sampler.returns, stop - start)
        luck = np.zeros(stop - start)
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
        recording.path |= active.columns() if active else {}
        block = recording.close(paths.returns)
        for name, value in self.description.promises.items():
            block[f"path/{name}"] = np.full(stop - start, value)
        block["path/adjusted_cost"] = block["path/cost"] - luck
        return block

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
