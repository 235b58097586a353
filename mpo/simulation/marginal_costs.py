"""A sampled bound whose penalty comes from a policy's own marginal costs.

Let λ be the costate: what a dollar more of each holding adds to the policy's next step. A dollar
held over a period then adds r∘λ. Foresight is charged the surprise in that, which is what it could
have gained by knowing the period's returns and signals.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mpo.bounds.base import Bounds
from mpo.bounds.foresight import Foresight, Walked
from mpo.bounds.separable_foresight import SeparableForesight
from mpo.errors import SolverError
from mpo.model.loop import Event, simulate
from mpo.model.matrix import Array, padded
from mpo.model.paths import Paths
from mpo.model.stage import Stage
from mpo.model.state import Shock, State
from mpo.policies.adp import Adp
from mpo.policies.execution import Execution
from mpo.simulation.dollar_worth import Observed, WorthCorrection
from mpo.simulation.near_caps import Caps
from mpo.simulation.recording import Block
from mpo.simulation.resampling import PAIRS, Resamples
from mpo.simulation.sampling import Sampler
from mpo.solvers.plan import NoPlanError

TRAINING_STREAM = 2
CAP_WIDTH = 3.0
MOST_NUMBERS = 8_000_000  # drawn afresh for one block of paths


def _together(own: Shock, others: Shock) -> Shock:
    """A path's own shock as the first of its draws."""
    pairs = zip(own, others, strict=True)
    return Shock(*(None if a is None else np.concatenate([a[None], b]) for a, b in pairs))  # type: ignore[arg-type]


def _flattened(state: State) -> State:
    """A state with the axes (draws, paths) as one with a row for each."""
    shape = state.holdings.shape[:2]
    count = shape[0] * shape[1]
    cash = np.broadcast_to(state.cash, shape).ravel()
    signals = state.signals.reshape(count, state.signals.shape[-1])
    return State(state.holdings.reshape(count, -1), cash, signals)


class MarginalCosts:
    """The gap between a policy and the bound, path by path."""

    def __init__(self, policy: Adp, sampler: Sampler) -> None:
        problem = self.problem = policy.problem
        self.sampler = sampler
        self.execution = Execution(policy)
        if slow := problem.slow_terms():  # any costates give a bound, so quick ones will do
            policy = Adp().bind(Bounds(problem.without(*slow)))
        policy.prepare()
        self.guide = policy
        self.correction: WorthCorrection | None = None
        self._caps: dict[Stage, Caps | None] = {}
        self.foresight = SeparableForesight.of(problem) or Foresight(problem)
        if isinstance(self.foresight, Foresight):
            self._train()

    @property
    def block(self) -> int:
        entries = len(self.problem.assets) + len(self.problem.signals or ())
        return int(np.clip(MOST_NUMBERS // (2 * PAIRS * self.problem.horizon * entries), 2, 16))

    def __call__(self, start: int, stop: int) -> Block:
        seeds = [[self.sampler.seed, path] for path in range(start, stop)]
        gaps = map(self.foresight.gap, self.walk(self.sampler.draw(start, stop), seeds))
        amounts, converged, feasible = np.array(list(gaps)).T
        return {"path/gap": amounts, "path/converged": converged, "path/feasible": feasible}

    def _train(self) -> None:
        """Find the solver's step sizes, and for an account what a dollar is worth."""
        problem = self.problem
        paths = Paths.for_training(problem, TRAINING_STREAM, self.block, problem.horizon)
        seeds = [[0, 0, TRAINING_STREAM, row] for row in range(self.block)]
        observed: list[Observed] = []
        walked = self.walk(paths, seeds, observed)
        if problem.account is not None:
            self.correction = WorthCorrection.fit(observed, problem.discount)
        with suppress(NoPlanError, SolverError):
            assert isinstance(self.foresight, Foresight)
            self.foresight.warm = self.foresight.solve(walked[0]).warm

    def walk(
        self, paths: Paths, seeds: Sequence[Sequence[int]], observed: list[Observed] | None = None
    ) -> list[Walked]:
        """Run the policy, and at each period its next step on fresh draws as well."""
        problem = self.problem
        resamples = Resamples(problem, seeds)
        states, decisions, penalties = [], [], []
        costates = [self._costates(0, paths.initial.take([0, 0]), None)[0][[0] * len(seeds)]]
        costs = np.zeros(len(seeds))
        carry = None

        def record(event: Event) -> None:
            nonlocal carry
            period = event.period
            states.append(problem.vector(period, event.state))
            decisions.append(problem.dynamics.decision(event.flows.step))
            costs[:] += problem.discount**period * sum(problem.charges(event.flows).values())
            if (own := paths.shock(period)) is None:
                return
            shocks = _together(own, resamples.after(period, event.state.signals))
            following = _flattened(problem.ledger.advance(event.flows, shocks))
            if carry is not None:
                # Multipliers need not be unique, and then depend on where the solver starts. The
                # penalty has mean zero only if the fresh draws start where the path's own does.
                carry.repeat_first(len(seeds))
            slopes, carry = self._costates(period + 1, following, carry)
            slopes = slopes.reshape(len(shocks.returns), len(seeds), -1)
            mean = self._mean_worth(event, shocks, slopes, costates[-1])
            penalties.append(mean - problem.dynamics.carried_back(period, own, slopes[0]))
            costates.append(slopes[0])
            if observed is not None:
                observed.append(self._observe(event, mean, following))

        simulate(self.execution, paths, record)
        arrays = [np.stack(rows, axis=1) for rows in (states, decisions, penalties, costates[1:])]
        return [
            Walked(x, v, paths.shocks_of(row), costs[row], penalty, costate)
            for row, (x, v, penalty, costate) in enumerate(zip(*arrays, strict=True))
        ]

    def _mean_worth(self, event: Event, shocks: Shock, costates: Array, today: Array) -> Array:
        """An unbiased estimate of the mean of r∘λ, from all the draws but the path's own.

        Most of λ is what a dollar is worth today. That part has a known mean, and needs no draws.
        """
        problem, period = self.problem, event.period
        known = np.broadcast_to(-1.0 if problem.account is None else today[:, -1:], today.shape)
        rest = problem.dynamics.carried_back(period, shocks, costates - known)[1:].mean(axis=0)
        growth = problem.stage(period).transition.mean.v.T.apply(np.ones_like(today))
        if problem.signals is not None:
            growth += padded(problem.signals.expected(event.state.signals), today.shape[1])
        return np.asarray(rest + known * growth)

    def _observe(self, event: Event, mean_worth: Array, following: State) -> Observed:
        problem, period = self.problem, event.period
        decisions = problem.dynamics.decision(event.flows.step)
        own, true = self.guide.stages_from(period)[0].cost, problem.stage(period).cost
        believed = 2 * (own.vv.apply(decisions) - true.vv.apply(decisions)) + own.v - true.v
        pull = self.guide.pull(period, event.state)
        if pull is not None:
            believed -= pull[:, 0]
        errors = np.einsum("pi,pi->p", decisions, problem.discount * mean_worth - believed)
        values = event.state.wealth
        growth = following.wealth.reshape(-1, len(values)) / np.where(values > 0, values, 1.0)
        return Observed(values, errors, growth)

    def _costates(self, period: int, state: State, carry: Any) -> tuple[Array, Any]:
        problem = self.problem
        plain = np.full((len(state), len(problem.entries)), -1.0)
        if problem.is_last(period):
            return plain - padded(self._closing_fees(state), plain.shape[1]), carry
        found, carry = self.guide.costates(period, state, carry)
        costates = plain if found is None else np.where(np.isfinite(found), found, plain)
        costates = self._near_caps(period, state, costates)
        if self.correction is not None:
            costates += self.correction(period, state.wealth)
        return costates, carry

    def _near_caps(self, period: int, state: State, costates: Array) -> Array:
        problem, size = self.problem, len(self.problem.assets)
        stage = problem.stage(period)
        if stage not in self._caps:
            self._caps[stage] = Caps.of(problem, period)
        if (caps := self._caps[stage]) is None:
            return costates
        worth = 1.0 if problem.account is None else np.maximum(-costates[:, size:], 1e-9)
        value = state.holdings.sum(axis=1) if problem.account is None else state.wealth
        marginal = caps.smoothed(-costates[:, :size] / worth - 1, state.holdings, value, CAP_WIDTH)
        return np.hstack([-worth * (1 + marginal), costates[:, size:]])

    def _closing_fees(self, state: State) -> Array:
        """The marginal cost of the closing trade."""
        problem = self.problem
        rates = problem.rates(problem.ledger.fees.values(), problem.horizon)
        if problem.terminal is None or rates is None:
            return np.zeros_like(state.holdings)
        return np.asarray(np.mean(rates.marginal(problem.terminal - state.holdings), axis=0))
