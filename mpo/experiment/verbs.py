"""bound, simulate, run, report and check."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpo.bounds.base import Bounds, require_suitable
from mpo.bounds.pathwise import SAMPLED
from mpo.errors import InputError
from mpo.experiment.bounding import record_bound, record_sampled, saved_bounds
from mpo.experiment.comparing import conclude, discard_stale
from mpo.experiment.results import Result
from mpo.experiment.session import Place, Session, load, session, working_on
from mpo.experiment.simulating import simulate_policies
from mpo.model.problem import Problem
from mpo.simulation.workers import Workers
from mpo.spec.config import Config, Overrides, Source
from mpo.store.run import Run
from mpo.store.writer import PAGE


def flags(section: str, **given: Any) -> list[str]:
    """Arguments as the config keys that they stand for."""
    return [f"{section}.{key}={value}" for key, value in given.items() if value is not None]


def names(policies: str | Sequence[str] | None) -> list[str]:
    given = [policies] if isinstance(policies, str) else list(policies or ())
    return [name.strip() for each in given for name in each.split(",")]


def _add_bounds(work: Session, bounds: Bounds, methods: Sequence[str]) -> Run:
    problem = work.config.problem
    for method in methods:
        require_suitable(problem, method)
    work.describe_problem()
    discard_stale(work)
    for method in methods:
        record_bound(work, bounds, "riccati" if method in SAMPLED else method)
        if method in SAMPLED:
            conclude(work)
            record_sampled(work, method, work.config.bound.paths)
    return conclude(work)


def bound(
    config: Source,
    method: str | None = None,
    *,
    paths: int | None = None,
    seed: int | None = None,
    out: Place | None = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Result:
    """Bound the expected cost of every policy. `paths` and `seed` are those of a sampled bound."""
    loaded, folder = load(
        config, out, overrides, flags("bound", paths=paths) + flags("simulation", seed=seed)
    )
    with session(loaded, folder, Workers(jobs, cluster), progress) as work:
        methods = [method or loaded.problem.objective.bounds[0]]
        return Result(_add_bounds(work, saved_bounds(work), methods))


def simulate(
    config: Source | None = None,
    policies: str | Sequence[str] | None = None,
    *,
    paths: int | None = None,
    seed: int | None = None,
    precision: str | float | None = None,
    out: Place | None = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Result:
    """Simulate policies on a config or a run folder, by default the latest run."""
    loaded, folder = load(
        config, out, overrides, flags("simulation", paths=paths, seed=seed, precision=precision)
    )
    with session(loaded, folder, Workers(jobs, cluster), progress) as work:
        entries = loaded.policies(names(policies), loaded.problem.objective.policies)
        return Result(simulate_policies(work, entries))


def run_config(
    config: Config, folder: Path, policies: Sequence[str], workers: Workers, progress: bool
) -> Run:
    with session(config, folder, workers, progress) as work:
        for method in config.bound.methods:
            require_suitable(config.problem, method)
        bounds = saved_bounds(work)
        simulate_policies(
            work, config.policies(policies, config.problem.objective.policies), bounds
        )
        return _add_bounds(work, bounds, config.bound.methods)


def run(
    config: Source,
    policies: str | Sequence[str] | None = None,
    *,
    paths: int | None = None,
    seed: int | None = None,
    precision: str | float | None = None,
    out: Place | None = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Result:
    """Compute the config's bounds, simulate its policies, and write the report."""
    loaded, folder = load(
        config, out, overrides, flags("simulation", paths=paths, seed=seed, precision=precision)
    )
    result = Result(run_config(loaded, folder, names(policies), Workers(jobs, cluster), progress))
    write_report(result)
    return result


def write_report(*runs: Place | Result, out: Place | None = None) -> Path:
    """Write one HTML page for a run, by default the latest, or for several side by side."""
    from mpo.report.page import write_page

    opened = [
        each.run if isinstance(each, Result) else Run.open(Path(each))
        for each in runs or [Run.latest()]
    ]
    for each in opened:
        each.verify()
    path = Path(out or opened[0].folder / (PAGE if len(opened) == 1 else "comparison.html"))
    if path.is_dir():
        path = path / PAGE
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML file", file=path, remedy="End the name with .html.")
    write_page(opened, path)
    return path


def load_problem(config: Source, *, overrides: Overrides = ()) -> Problem:
    """A config's problem, to hand to `OSC`."""
    return load(config, None, overrides)[0].problem


def check(config: Source, *, overrides: Overrides = ()) -> dict[str, Any]:
    """Validate a config, and raise if it is infeasible or unbounded. Nothing is written."""
    from mpo.bounds.diagnosis import examine

    loaded, _ = load(config, None, overrides)
    with working_on(loaded):
        problem = loaded.problem
        entries = loaded.policies((), problem.objective.policies)
        for entry in entries:
            entry.build(loaded.blueprint.reader).require_suitable(problem)
        for method in loaded.bound.methods:
            require_suitable(problem, method)
        if loaded.backtest.benchmark:
            from mpo.spec.market import HistoricalMarket

            HistoricalMarket(loaded).benchmark  # noqa: B018 - it refuses an unusable one
        examine(problem)
        return {
            "ok": True,
            "assets": list(problem.assets),
            "horizon": "infinite" if problem.infinite else problem.horizon,
            "objective": problem.objective.key,
            "terms": list(problem.listed),
            "slow_terms": problem.slow_terms(),
            "policies": [entry.name for entry in entries],
            "notes": loaded.notes,
            "warnings": loaded.warnings,
        }
