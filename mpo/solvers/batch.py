"""A splitting with fixed step sizes for blocks of paths, and how those sizes are chosen."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.plan import SplitPlan
from mpo.solvers.scales import Scales
from mpo.solvers.splitting import EVEN, Focus, Iterates, Outcome, Splitting, Tolerance
from mpo.solvers.step_size import Rows, search

ITERATIONS = 500  # a path that needs more is solved on its own
TRIAL_ITERATIONS = 12
# How far a step size may be from its guess. A limit that the trial paths never meet would
# otherwise get a step so small that the paths which do meet it crawl.
FACTORS = 0.02, 200.0
SINGLE_SPEED = 1.2  # single precision is at least this much quicker for each iteration
FOCUSES = Focus(10, 3), Focus(20, 3), Focus(30, 3)


@dataclass(frozen=True, eq=False)
class Tuning:
    """A row's kind is its piece's place in the stage, and whether the nominal plan rests on a
    kink or bound of it. Each kind has a factor on the step size that the curvature suggests."""

    factors: Array = field(default_factory=lambda: np.zeros(0))
    alpha: float = 1.6
    single: bool = False  # whether to iterate in single precision
    focus: Focus = EVEN


@dataclass(frozen=True, eq=False)
class Trial:
    """Some paths as they reach a stage, with the iterates that they bring."""

    first: int
    states: Array
    y: Array
    multipliers: Array
    pull: Array | None


class Resumption(NamedTuple):
    """A block's iterates, with the splitting whose rows they follow."""

    splitting: Splitting
    iterates: Iterates

    def repeat_first(self, paths: int) -> None:
        """Give every further group of that many paths the iterates of the first group."""
        for part in self.iterates:
            sources = np.arange(len(part) * WIDTH).reshape(-1, WIDTH) % paths
            part[:] = part[sources // WIDTH, :, sources % WIDTH].swapaxes(1, 2)


class Batch:
    def __init__(self, plan: SplitPlan, scales: Scales, accuracy: float) -> None:
        self.splitting: Splitting = plan.splitting
        self.tolerance, self._scales = Tolerance.relative(accuracy, scales), scales
        rows, self._nominal = Rows(plan.splitting.stages, scales), plan.warm
        self._guess = rows.guess
        self._nominal_state = plan.states[0]
        self._kinds = 2 * rows.group + rows.stuck(plan.warm.iterates.y[0])
        self.tuning = Tuning()

    def apply(self, tuning: Tuning) -> None:
        """Until a tuning has factors for its rows, a batch keeps the nominal solve's steps."""
        changed = not np.array_equal(tuning.factors, self.tuning.factors)
        if changed and len(tuning.factors) > self._kinds.max(initial=-1):
            self.splitting.refactor(self._guess * np.clip(tuning.factors[self._kinds], *FACTORS))
        self.tuning = tuning

    def start(self, paths: int) -> Iterates:
        """Every path at the nominal solution."""
        (q, y, prices), ratio = self._nominal.iterates, self._nominal.rho / self.splitting.rho
        nominal = Iterates(y + (q - y) * ratio, y, prices)
        return self.splitting.iterates(paths, nominal, self.tuning.single)

    def resume(self, first: int, paths: int, carry: Any) -> Resumption:
        """The iterates to start from: those of the period before, if `carry` has them."""
        usable = isinstance(carry, Resumption) and carry.iterates.fits(paths)
        if usable and first and carry.splitting is self.splitting:
            return Resumption(*carry)
        iterates = self.start(paths)
        if usable:
            self.splitting.carry(iterates, *carry)
        return Resumption(self.splitting, iterates)

    def solve(self, first: int, states: Array, iterates: Iterates, pull: Array | None) -> Outcome:
        alpha, focus = self.tuning.alpha, self.tuning.focus
        return self.splitting.solve(
            states, iterates, self.tolerance, ITERATIONS, first, alpha, pull=pull, focus=focus
        )

    def multipliers(self, iterates: Iterates) -> Array:
        """Of a block's rows, with a row for each path."""
        by_lane = (iterates.q - iterates.y) * self.splitting.rho[:, None]
        return np.asarray(by_lane.swapaxes(1, 2).reshape(len(by_lane) * WIDTH, -1))

    def for_stages(self, stages: Sequence[Stage]) -> Batch:
        """The same steps and start, for stages that have the same pieces and other costs."""
        batch = copy.copy(self)
        batch.splitting = Splitting(stages, self.splitting.rho, self.splitting.backend)
        return batch

    def trial(self, first: int, states: Array, iterates: Iterates, pull: Array | None) -> Trial:
        multipliers = (iterates.q - iterates.y) * self.splitting.rho[:, None]
        return Trial(first, states, iterates.y.copy(), multipliers, pull)

    def _run(self, trial: Trial, tolerance: Tolerance, iterations: int) -> Outcome:
        iterates = self.start(len(trial.states))
        iterates.y[:] = trial.y
        iterates.q[:] = trial.y + trial.multipliers / self.splitting.rho[:, None]
        return self.splitting.solve(
            trial.states,
            iterates,
            tolerance,
            iterations,
            trial.first,
            self.tuning.alpha,
            pull=trial.pull,
            focus=self.tuning.focus,
        )

    def _sweeps(self, trial: Trial) -> Array:
        """The work of each path of a trial, in sweeps of its whole plan."""
        iterations = self._run(trial, self.tolerance, ITERATIONS).iterations
        focus = self.tuning.focus
        near_share = min(focus.stages / (len(self.splitting.stages) - trial.first), 1.0)
        return iterations * (1 + (focus.sweeps - 1) * near_share)

    @property
    def _suits_single(self) -> bool:
        """Whether the tolerance and the problem's sizes are within single precision's range."""
        sizes = np.log10([self._scales.size, self._scales.price])
        return self.tolerance.primal_relative >= 1e-4 and bool((np.abs(sizes - 3) < 10).all())

    def _converges(self, tuning: Tuning) -> bool:
        """Whether a block converges at the nominal state, where only rounding should hold it up."""
        self.apply(tuning)
        states = np.tile(self._nominal_state, (2, 1))
        return bool(self.solve(0, states, self.start(len(states)), None).converged.all())

    def start_tuning(self) -> Tuning:
        """Apply the nominal solve's steps, within bounds, in single precision if that converges."""
        count = int(self._kinds.max(initial=1)) // 2 * 2 + 2
        logs = np.bincount(self._kinds, np.log(self._nominal.rho / self._guess), count)
        factors = np.exp(logs / np.maximum(np.bincount(self._kinds, minlength=count), 1))
        tuning = Tuning(np.clip(factors, *FACTORS), single=self._suits_single)
        double = replace(tuning, single=False)
        if tuning.single and not self._converges(tuning) and self._converges(double):
            tuning = double
        self.apply(tuning)
        return tuning

    def tune(self, trials: Sequence[Trial]) -> Tuning:
        """The factors that leave the least error after a few iterations, and then the relaxation
        and focus that stop soonest. Tuned on the stopping rule alone, steps learn to fool it."""
        tight = Tolerance(*(0.01 * part for part in self.tolerance))
        exact = [self._run(trial, tight, 300).decisions for trial in trials]

        def error(factors: Array) -> float:
            if not np.array_equal(factors, np.clip(factors, *FACTORS)):
                return np.inf
            self.apply(replace(self.tuning, factors=factors))
            total = 0.0
            for trial, decisions in zip(trials, exact, strict=True):
                outcome = self._run(trial, Tolerance(0, 0, 0, 0), TRIAL_ITERATIONS)
                rows = self.splitting.row_starts[-1] - self.splitting.row_starts[trial.first]
                total += np.mean((outcome.decisions - decisions) ** 2)
                total += np.mean(outcome.norms[:, 0] ** 2) / max(rows, 1)
            return float(np.sqrt(total))

        def effort(tuning: Tuning) -> float:
            self.apply(tuning)
            found = [self._sweeps(trial) for trial in trials]
            return float(np.mean(found) + np.reshape(found, (-1, WIDTH)).max(axis=1).mean())

        factors, single = search(self.tuning.factors, error), self.tuning.single
        near = itertools.product((1.0, 0.6, 1.6), (1.4, 1.6, 1.75))
        tuned = min((Tuning(scale * factors, alpha, single) for scale, alpha in near), key=effort)
        if single and effort(tuned) > ITERATIONS / 2:  # rounding may be what holds it up
            tuned = min(tuned, replace(tuned, single=False), key=effort)
        elif self._suits_single and not single:  # the tuned steps may bear what the first did not
            in_single = replace(tuned, single=True)
            tuned = in_single if effort(in_single) < SINGLE_SPEED * effort(tuned) else tuned
        focuses = [focus for focus in FOCUSES if 2 * focus.stages <= len(self.splitting.stages)]
        if focuses:
            tuned = min((replace(tuned, focus=focus) for focus in [EVEN, *focuses]), key=effort)
        return tuned
