"""Simulating policies into a run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpo import ceilings
from mpo.bounds.base import Bound, Bounds, suits
from mpo.experiment.bounding import record_bound, saved_bounds
from mpo.experiment.comparing import conclude, discard_stale
from mpo.experiment.session import Session, progress, say
from mpo.policies.bands import no_trade_bands
from mpo.policies.base import Policy
from mpo.simulation import statistics
from mpo.simulation.control_variates import control_variate
from mpo.simulation.liquidation import schedule_table
from mpo.simulation.monte_carlo import Totals, run_paths
from mpo.simulation.rollout import Rollout
from mpo.simulation.sampling import Sampler
from mpo.solvers.compile_ahead import compiling_ahead
from mpo.solvers.kernels.notice import clock
from mpo.spec.config import Config
from mpo.spec.policies import PolicyEntry
from mpo.store.run import Run

MOST_FOR_PRECISION = 2_000_000  # paths


def default_bound(bounds: Bounds) -> str | None:
    """The objective's own bound, unless that is Bellman's and the returns are dependent."""
    name = bounds.problem.objective.bound
    return name if name != "riccati" or suits(bounds.problem, name) else None


def rollout(
    config: Config, policy: Policy, bound: Bound | None, seed: int | None = None
) -> Rollout:
    seed = config.simulation.seed if seed is None else seed
    sampler = Sampler(config.problem, config.simulated, seed, config.periods)
    values = bound.values if bound else None
    return Rollout(policy, sampler, control_variate(config.problem, values, config.simulated))


@dataclass(frozen=True, eq=False)
class _Simulation:
    session: Session
    name: str
    policy: Policy
    bound: Bound | None
    fingerprint: str

    def _target(self, cost: float) -> float | None:
        """The standard error asked for. A percentage is of what people see: the bound's profit."""
        config = self.session.config
        if config.precision is None:
            return None
        amount, relative = config.precision
        measure = config.problem.objective.measure(config.problem)
        return (
            amount * abs(measure.of(self.bound.value if self.bound else cost))
            if relative
            else amount
        )

    def _totals(self, job: Rollout) -> Totals:
        session, paths = self.session, self.session.config.simulation.paths
        checkpoints = session.writer.checkpoints(self.fingerprint)
        paths = paths if session.config.precision is None else max(paths, 32)
        while True:
            with progress(self.name, paths, session.show) as advance:
                totals = run_paths(job, paths, session.workers, checkpoints, advance)
            estimate = statistics.Estimate.of(
                statistics.path_table(job.policy.problem, totals)["adjusted_cost"]
            )
            target, error = self._target(estimate.mean), estimate.stderr or 0.0
            if target is None or error <= target:
                return totals
            needed = 1.1 * paths * (error / target) ** 2 if target else math.inf
            if needed > MOST_FOR_PRECISION:
                say(
                    f"{self.name}: that precision would take over {MOST_FOR_PRECISION:,} paths; "
                    f"stopping at {paths:,}."
                )
                return totals
            paths = job.block * math.ceil(min(needed, 16 * paths) / job.block)

    def _asset_table(self, totals: Totals, trades: int) -> dict[str, Any]:
        problem = self.policy.problem
        table = {
            "asset": list(problem.inputs),
            "no_trade_share": totals.sums["idle_assets"] / trades,
        }
        period = min(problem.horizon // 2, len(totals.samples["post_trade"][0]) - 1)
        held = totals.samples["post_trade"][:, period].mean(axis=0)
        state = problem.state(held)
        if problem.account is not None:
            state.cash[:] = totals.samples["account_cash"][:, period].mean()
        if bands := no_trade_bands(self.policy, period, state):
            table |= {
                "period": [period] * len(held),
                "holding": held,
                "band_lower": bands[0],
                "band_upper": bands[1],
            }
        return table

    def record(self) -> None:
        session, policy, problem, began = self.session, self.policy, self.policy.problem, clock()
        policy.prepare()
        job = rollout(session.config, policy, self.bound)
        described = job.description
        totals = self._totals(job)
        paths = statistics.path_table(problem, totals)
        entry = {
            "type": policy.key,
            **statistics.summarise(problem, totals, paths),
            "seconds": clock() - began,
        }
        target = self._target(entry["cost"])
        entry |= {
            "solver": described.solver,
            "details": dict(described.details),
            "control_variate": job.control is not None,
            "bound_applies": job.sampler.matches_model,
            "optimal": bool(
                self.bound
                and self.bound.exact
                and job.sampler.matches_model
                and described.is_greedy
                and problem.orders is None
            ),
            "precision_met": None if target is None else (entry["stderr"] or 0.0) <= target,
            "fingerprint": self.fingerprint,
            "sampling": session.config.sampling_hash,
        }
        if problem.orders is not None:
            entry["orders"] = {"applied": list(problem.orders.priceless), "left_out": ["lot"]}
        tables = {
            "paths": paths,
            "periods": statistics.period_table(totals),
            "positions": statistics.position_table(problem, totals),
            "trajectories": statistics.trajectory_table(problem, totals),
            "assets": self._asset_table(totals, entry["trades"]),
            **described.tables(),
        }
        if "liquidation" in entry:
            tables["schedule"] = schedule_table(problem, totals.sums, entry["paths"])
        session.record(
            "policies",
            self.name,
            entry,
            {f"{kind}/{self.name}": table for kind, table in tables.items()},
        )


def simulate_policies(
    session: Session, entries: Sequence[PolicyEntry], bounds: Bounds | None = None
) -> Run:
    """Everything that can refuse the config does so before the first commit."""
    with compiling_ahead(has_spare_core=session.workers.count() > 1):
        return _simulate_policies(session, entries, bounds)


def _simulate_policies(
    session: Session, entries: Sequence[PolicyEntry], bounds: Bounds | None
) -> Run:
    config, problem = session.config, session.config.problem
    columns = len(problem.costs) + 8
    ceilings.require_memory(
        24.0 * columns * config.simulation.paths, "the table of paths", "Use fewer paths."
    )
    options = [entry.build(config.blueprint.reader) for entry in entries]
    for each in options:
        each.require_suitable(problem)
    session.describe_problem()
    discard_stale(session)
    bounds = bounds or saved_bounds(session)
    name = default_bound(bounds)
    bound = record_bound(session, bounds, name) if name else None
    simulations = []
    for entry, each in zip(entries, options, strict=True):
        fingerprint = config.fingerprint(entry, config.problem_hash, config.sampling_hash)
        simulations.append(_Simulation(session, entry.name, each.bind(bounds), bound, fingerprint))
    run = conclude(session)
    for simulation in simulations:
        saved = session.manifest["policies"].get(simulation.name, {})
        if saved.get("paths") != config.simulation.paths or config.precision is not None:
            with np.errstate(
                over="ignore", invalid="ignore"
            ):  # overflow is reported from the totals
                simulation.record()
            if saved.get("paths", 0) > session.manifest["policies"][simulation.name]["paths"]:
                session.writer.set_aside(f"'{simulation.name}' has fewer paths than before")
            run = conclude(session)
    return run
