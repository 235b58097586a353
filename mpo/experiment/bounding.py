"""Computing bounds into a run, and reading them back."""

from __future__ import annotations

from typing import Any

from mpo.bounds.base import METHODS, Bound, Bounds, is_sampled, require_suitable
from mpo.bounds.relaxations import limit_prices
from mpo.experiment.session import Session, progress
from mpo.simulation.monte_carlo import run_paths
from mpo.simulation.rollout import BoundSamples
from mpo.simulation.sampling import Sampler
from mpo.simulation.statistics import Estimate
from mpo.solvers.kernels.notice import clock
from mpo.spec.config import Config
from mpo.store.tables import read_values, values_table

_FIELDS = ("solver", "exact", "caveat", "converged", "details", "seconds")


def saved_bounds(session: Session) -> Bounds:
    """The problem's bounds, with those that the run already holds."""
    problem, run, known = session.config.problem, session.writer.saved, {}
    for name, entry in session.manifest["bounds"].items():
        if run is not None and not is_sampled(name):
            table = f"bound/{name}/values"
            values = read_values(run.arrow(table), len(problem.entries)) if run.has(table) else None
            known[name] = Bound(
                entry["bound"], values=values, method=name, **{key: entry[key] for key in _FIELDS}
            )
    return Bounds(problem, known)


def record_bound(session: Session, bounds: Bounds, name: str) -> Bound:
    bound, problem = bounds(name), bounds.problem
    if (
        name == "riccati"
        and session.config.bound.price_limits
        and "limit_prices" not in session.manifest
    ):
        session.manifest["limit_prices"] = limit_prices(problem, bound.value)
    if name not in session.manifest["bounds"]:
        tables: dict[str, Any] = dict(bound.tables)
        if bound.values is not None:
            tables["values"] = values_table(bound.values, problem.entries)
        entry = {"bound": bound.value, **{key: getattr(bound, key) for key in _FIELDS}}
        session.record(
            "bounds", name, entry, {f"bound/{name}/{key}": table for key, table in tables.items()}
        )
    return bound


def bound_samples(config: Config, name: str) -> BoundSamples:
    """On the simulated paths where the bound applies to them, and else on the model's own."""
    problem = config.problem
    require_suitable(problem, name)
    sampler = Sampler(
        problem, config.simulated, config.simulation.seed, max(config.periods, problem.horizon)
    )
    if not sampler.matches_model:
        sampler = Sampler(problem, problem.returns, sampler.seed, sampler.periods)
    return BoundSamples(METHODS[name].compute(problem), sampler)


def record_sampled(session: Session, name: str, paths: int) -> None:
    config = session.config
    fingerprint = config.digest(config.problem_hash, config.sampling_hash, name)
    before = session.manifest["bounds"].get(name, {})
    if (before.get("fingerprint"), before.get("paths")) == (fingerprint, paths):
        return
    if before.get("paths", 0) > paths:
        session.writer.set_aside(f"The {name} bound has fewer paths than before")
    began = clock()
    job = bound_samples(config, name)
    with progress(f"{name} bound", paths, session.show) as advance:
        samples = run_paths(
            job, paths, session.workers, session.writer.checkpoints(fingerprint), advance
        ).paths["bound"]
    estimate = Estimate.of(samples)
    entry = {
        "bound": estimate.mean,
        "stderr": estimate.stderr,
        "paths": paths,
        "seconds": clock() - began,
        "fingerprint": fingerprint,
        "sampling": config.sampling_hash,
    }
    session.record(
        "bounds", name, entry, {f"bound/{name}/paths": {"path": range(paths), "bound": samples}}
    )
