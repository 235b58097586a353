"""bound, simulate, run, report and check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpo.bounds.base import Bounds, is_sampled, require_suitable
from mpo.bounds.runaway_signals import require_bounded
from mpo.errors import InputError, SolverError
from mpo.experiment.bounding import record_bound, record_sampled, saved_bounds
from mpo.experiment.certifying import Certifier, uses_marginal_costs
from mpo.experiment.comparing import conclude, discard_stale
from mpo.experiment.opening import open_run, side_by_side
from mpo.experiment.results import Result, require_sound
from mpo.experiment.session import Place, Session, load, session, working_on
from mpo.experiment.simulating import simulate_policies
from mpo.model.problem import Problem
from mpo.simulation.workers import Workers
from mpo.solvers.scales import scales_of
from mpo.spec.config import Overrides, Source
from mpo.store.run import MANIFEST, Run
from mpo.store.writer import PAGE


def flags(section: str, **given: Any) -> list[str]:
    """Arguments as the config keys that they stand for."""
    return [f"{section}.{key}={value}" for key, value in given.items() if value is not None]


_ORDERS_UNCHECKED = "Whether `orders` can be met depends on the holdings: `mpo trade` finds out."


def names(policies: str | Sequence[str] | None) -> list[str]:
    given = [policies] if isinstance(policies, str) else list(policies or ())
    return [name.strip() for each in given for name in each.split(",")]


def _add_bounds(work: Session, bounds: Bounds, methods: Sequence[str]) -> Run:
    problem = work.config.problem
    for method in methods:
        require_suitable(problem, method)
    work.describe_problem()
    discard_stale(work)
    certifier = Certifier(work, bounds)
    for method in methods:
        if problem.independent or not is_sampled(method):
            record_bound(work, bounds, "riccati" if is_sampled(method) else method)
        if is_sampled(method):
            conclude(work)
            if uses_marginal_costs(problem):
                certifier.record_bound()
            else:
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
    """Find a figure that no policy's expected cost can be below.

    Args:
        method: Such as "riccati" or "pathwise". By default the objective's own, which for
            `revenue` is "riccati", or "pathwise" if there are signals.
        paths: How many paths a sampled bound uses. By default `bound.paths`.
        config, seed, out, overrides, jobs, cluster, progress: As for `run`.

    Returns:
        The saved run, as a `Result`. Its `bound_json(method)` has the figure as a cost, and its
        `verdict` states it as a profit.
    """
    settings = flags("bound", paths=paths) + flags("simulation", seed=seed)
    loaded, destination = load(config, out, overrides, settings, bounded=True)
    with session(loaded, destination, Workers(jobs, cluster), progress) as work:
        default = "pathwise" if loaded.problem.signals else loaded.problem.objective.bound
        methods = [method or default]
        result = Result(_add_bounds(work, saved_bounds(work), methods))
    require_sound(result)
    return result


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
    """Run policies on random paths of the model, and add them to the config's run.

    The default bound is computed too, if the run lacks it and it needs no sampling.

    Args:
        config: As for `run`. By default, the latest run.
        policies, paths, seed, precision, out, overrides, jobs, cluster, progress: As for `run`.

    Returns:
        The saved run, as a `Result`, with a row of `summary` for each policy.
    """
    settings = flags("simulation", paths=paths, seed=seed, precision=precision)
    loaded, destination = load(config, out, overrides, settings, bounded=True)
    with session(loaded, destination, Workers(jobs, cluster), progress) as work:
        entries = loaded.policies(names(policies), loaded.problem.objective.policies)
        result = Result(simulate_policies(work, entries))
    require_sound(result)
    return result


def bound_and_simulate(work: Session, policies: Sequence[str]) -> Run:
    """Compute the config's bounds, and simulate the named policies or else the config's."""
    config = work.config
    for method in config.bound.methods:
        require_suitable(config.problem, method)
    bounds = saved_bounds(work)
    simulate_policies(work, config.policies(policies, config.problem.objective.policies), bounds)
    _add_bounds(work, bounds, config.bound.methods)
    certifier = Certifier(work, bounds)
    if certifier.is_wanted():
        try:
            certifier.record_bound()
        except SolverError as error:
            work.manifest["warnings"].append(f"The pathwise bound is left out: {error}")
        certifier.record_signal_values()
    return conclude(work)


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
    """Compute the config's bounds, simulate its policies, and write `report.html`.

    Args:
        config: A YAML file, a run folder, or a dict with a config's keys. A dict's values may be
            arrays or pandas objects.
        policies: One name or several. By default, the config's `policies`.
        paths: How many random futures to simulate. By default `simulation.paths`, or 1,000.
        seed: The seed of those paths. By default `simulation.seed`, or 0.
        precision: Add paths until the standard error is this small. Give dollars, or a share of
            the bound's profit such as "0.01%".
        out: The run folder. By default `runs/NAME` for `NAME.yaml`, and `runs/python` for a dict.
        overrides: Changes to the config, as `{"costs.spread.rate": "5 bp"}` or as
            `["costs.spread.rate=5 bp"]`. A value of None removes its key.
        jobs: The most worker processes to use. By default, one for each core. It does not change
            the numbers.
        cluster: The address of a Dask scheduler to run on.
        progress: Whether to show progress bars in a terminal.

    Returns:
        The saved run, as a `Result`. Start with its `verdict` and `profit`.

    Raises:
        InputError: The config or its data is wrong, or the problem has no answer.
        SolverError: A solver failed.
        MpoError: A policy clearly beat a bound. The error's `results` has the saved run.
    """
    settings = flags("simulation", paths=paths, seed=seed, precision=precision)
    loaded, destination = load(config, out, overrides, settings, bounded=True)
    with session(loaded, destination, Workers(jobs, cluster), progress) as work:
        result = Result(bound_and_simulate(work, names(policies)))
        write_report(result)  # under the lock, so that the page is of the run beside it
    require_sound(result)
    return result


def write_report(*runs: Place | Result, out: Place | None = None) -> Path:
    """Write one HTML page for a run, or for several side by side.

    Args:
        runs: Each is a `Result`, a run folder or a config file. By default, the latest run.
        out: The page to write. By default `report.html` in the run's folder or, for several runs,
            `comparison.html` in the first one's.

    Returns:
        The path of the page.
    """
    from mpo.report.page import write_page

    opened = side_by_side(
        [
            each.run if isinstance(each, Result) else open_run(Path(each))
            for each in runs or [Run.latest()]
        ]
    )
    for each in opened:
        each.verify()
    path = Path(out) if out else _default_page(opened)
    if path.is_dir():
        path = path / PAGE
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML file", file=path, remedy="End the name with .html.")
    write_page(opened, path)
    if not out and path != _default_page(opened):  # another command changed the run meanwhile
        path.unlink(missing_ok=True)
        return write_report(*map(Result, opened))
    return path


def _default_page(runs: Sequence[Run]) -> Path:
    """A folder's report.html is of the run in it, so an earlier state gets a page of its own."""
    folder = runs[0].locate()
    if len(runs) > 1:
        return folder / "comparison.html"
    if runs[0].is_saved_in(folder):
        return folder / PAGE
    name = f"report-{runs[0].manifest['checksum'][:8]}.html"
    # A page alone in a folder would make that folder unusable for a later run.
    return folder / name if (folder / MANIFEST).is_file() else Path(name)


def load_problem(config: Source, *, overrides: Overrides = ()) -> Problem:
    """Read a config, and solve nothing.

    Args:
        config, overrides: As for `run`.

    Returns:
        The problem, to hand to `OSC`.
    """
    return load(config, None, overrides)[0].problem


def check(config: Source, *, overrides: Overrides = ()) -> dict[str, Any]:
    """Look for mistakes in a config, and for limits that conflict or are missing. Write nothing.

    Args:
        config, overrides: As for `run`.

    Returns:
        A dict of what was read: `assets`, `horizon`, `period`, `objective`, `terms`, `policies`,
        `notes` and `warnings`. Its `slow_terms` are those that need cvxpy, and its `signals` has
        each signal's estimates. `unreachable_terminal` is None unless the limits on trades leave
        too little time to reach `terminal`.

    Raises:
        InputError: The config is wrong. That includes `InfeasibleError` and `UnboundedError`.
    """
    from mpo.bounds.diagnosis import examine
    from mpo.bounds.reachability import unreachable_terminal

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
        if problem.signals is not None:
            require_bounded(problem, scales_of(problem))
        unreachable = unreachable_terminal(problem)
        period = loaded.blueprint.reader.period
        return {
            "ok": True,
            "assets": list(problem.assets),
            "horizon": "infinite" if problem.infinite else problem.horizon,
            "objective": problem.objective.key,
            "terms": list(problem.listed),
            "slow_terms": problem.slow_terms(),
            "policies": [entry.name for entry in entries],
            "period": period and period.noun,
            "signals": problem.signals.describe() if problem.signals else {},
            "notes": loaded.notes + ([_ORDERS_UNCHECKED] if problem.orders else []),
            "warnings": loaded.warnings + ([unreachable.warning()] if unreachable else []),
            "unreachable_terminal": asdict(unreachable) if unreachable else None,
        }
