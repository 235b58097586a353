"""The bound from a policy's marginal costs, and what each signal is worth, into a run."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np

from mpo.bounds.base import Bounds, suits
from mpo.experiment.session import Session, progress
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.policies.adp import Adp
from mpo.policies.base import Policy
from mpo.policies.markowitz import Markowitz
from mpo.policies.signals.blind import Blind
from mpo.simulation.control_variates import control_variate
from mpo.simulation.marginal_costs import MarginalCosts
from mpo.simulation.monte_carlo import run_paths
from mpo.simulation.rollout import Rollout
from mpo.simulation.sampling import Sampler
from mpo.simulation.statistics import Estimate, paired
from mpo.solvers.kernels.notice import clock

METHOD = "pathwise"
LOOSE = 0.003  # of the profit: an account's Bellman bound with a larger gap is worth tightening
WORK = 160_000  # assets times periods times paths, where the config does not give the paths


def uses_marginal_costs(problem: Problem) -> bool:
    """Whether the pathwise bound takes its penalty from a policy, and not from a Bellman bound."""
    return problem.signals is not None or problem.account is not None


def _few_paths(problem: Problem) -> int:
    """The gap barely varies from path to path, and less so the larger the problem is."""
    most = 16 if problem.slow_terms() else 64 if problem.account is None else 32
    return int(np.clip(16 * (WORK // (16 * problem.horizon * len(problem.assets))), 16, most))


class Certifier:
    """Both jobs compare with `adp`, as it is without options, on the model's own paths."""

    def __init__(self, session: Session, bounds: Bounds) -> None:
        self.session = session
        self.bounds = bounds
        self.config = session.config
        self.problem = bounds.problem
        seed = self.config.simulation.seed
        self.sampler = Sampler(self.problem, self.problem.returns, seed, self.problem.horizon)

    def is_wanted(self) -> bool:
        """Whether `mpo run` should compute the bound unasked."""
        problem = self.problem
        if not (uses_marginal_costs(problem) and suits(problem, METHOD)):
            return False
        if problem.signals is not None:
            return True
        manifest = self.session.manifest
        gaps = [each["gap"] for each in manifest["policies"].values() if each["gap"] is not None]
        profit = problem.objective.measure(problem).of(self.bounds().value)
        return bool(gaps) and min(gaps) > LOOSE * abs(profit) and not problem.slow_terms()

    @cached_property
    def _policy(self) -> Adp:
        policy: Adp = Adp().bind(self.bounds)
        return policy

    def _simulated(self, policy: Policy, paths: int, label: str) -> Array:
        values = self.bounds.values() if self.problem.independent else None
        policy.prepare()
        job = Rollout(
            policy, self.sampler, control_variate(self.problem, values, self.problem.returns)
        )
        with progress(label, paths, self.session.show) as advance:
            return run_paths(job, paths, self.session.workers, None, advance).paths["adjusted_cost"]

    def _saved(self, options: Policy) -> Array | None:
        """The costs of a policy with these options, if the run has them on the model's paths."""
        config = self.config
        if config.simulated is not self.problem.returns:
            return None
        for name in self.session.manifest["policies"]:
            built = config.policies([name])[0].build(config.blueprint.reader)
            if type(built) is type(options) and vars(built) == vars(dataclasses.replace(options)):
                return np.asarray(self.session.writer.column(f"paths/{name}", "adjusted_cost"))
        return None

    @cached_property
    def _costs(self) -> Array:
        saved = self._saved(Adp())
        if saved is not None and len(saved) >= self._paths:
            return saved
        return self._simulated(self._policy, max(self.config.simulation.paths, self._paths), "adp")

    @cached_property
    def _paths(self) -> int:
        if "paths" in self.config.section("bound"):
            return self.config.bound.paths
        return max(min(_few_paths(self.problem), self.config.simulation.paths), 2)

    def _fingerprint(self, *parts: object) -> str:
        config = self.config
        settings = config.simulation.paths, config.simulation.precision
        return config.digest(config.problem_hash, config.sampling_hash, *settings, *parts)

    def record_bound(self) -> None:
        """The policy's mean cost on all its paths, less the mean gap on the first few."""
        session, count = self.session, self._paths
        fingerprint = self._fingerprint(METHOD)
        before = session.manifest["bounds"].get(METHOD, {})
        if (before.get("fingerprint"), before.get("paths")) == (fingerprint, count):
            return
        if before.get("paths", 0) > count:
            session.writer.set_aside(f"The {METHOD} bound has fewer paths than before")
        began = clock()
        costs = self._costs
        job = MarginalCosts(self._policy, self.sampler)
        checkpoints = session.writer.checkpoints(fingerprint)
        with progress(f"{METHOD} bound", count, session.show) as advance:
            found = run_paths(job, count, session.workers, checkpoints, advance).paths
        gaps = found["gap"]
        # Values whose mean is the bound, and whose spread gives its error and its pairing.
        samples = costs - gaps.mean()
        samples[:count] -= (gaps - gaps.mean()) * len(costs) / count
        estimate = Estimate.of(samples)
        entry = {
            "bound": estimate.mean,
            "stderr": estimate.stderr if count > 1 else None,
            "paths": count,
            "policy": Adp.key,
            "policy_paths": len(costs),
            "converged": bool(found["converged"].all()),
            "seconds": clock() - began,
            "fingerprint": fingerprint,
            "sampling": self.config.sampling_hash,
        }
        if hopeless := count - int(found["feasible"].sum()):
            entry["caveat"] = (
                f"On {hopeless} of {count} paths not even foresight can meet the limits, "
                "so this figure bounds no policy that breaks them."
            )
        table = {
            "path": range(len(costs)),
            "bound": samples,
            "gap": np.append(gaps, np.full(len(costs) - count, np.nan)),
        }
        session.record("bounds", METHOD, entry, {f"bound/{METHOD}/paths": table})

    def record_signal_values(self) -> None:
        """What the policy loses without each signal, and without looking ahead."""
        signals, manifest = self.problem.signals, self.session.manifest
        fingerprint = self._fingerprint("signal values")
        if signals is None or manifest.get("signal_values", {}).get("fingerprint") == fingerprint:
            return
        count = min(4 * _few_paths(self.problem), len(self._costs))
        if self.problem.slow_terms() or len(self.problem.assets) > 200:
            count = min(count, 16)

        def loss(policy: Policy, label: str) -> dict[str, float | None]:
            return vars(paired(self._simulated(policy, count, label), self._costs))

        worth = {
            signal.name: loss(Blind(signal=signal.name).bind(self.bounds), f"without {signal.name}")
            for signal in signals.items
        }
        saved = self._saved(Markowitz())
        if saved is None:
            planning = loss(Markowitz().bind(self.bounds), Markowitz.key)
        else:
            planning = vars(paired(saved, self._costs))
        manifest["signal_values"] = {
            "paths": count,
            "worth": worth,
            "planning": planning,
            "fingerprint": fingerprint,
            "sampling": self.config.sampling_hash,
        }
