"""One command's work on a run folder: what every verb that writes a run shares."""

from __future__ import annotations

import dataclasses
import gc
import importlib.metadata
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import mpo
from mpo.errors import InputError, MpoError
from mpo.simulation.workers import Workers
from mpo.spec.config import Config, Overrides, Source, by_key, located
from mpo.store.origin import Destination, Origin, absolute
from mpo.store.run import MANIFEST, Run, checksum, read_manifest
from mpo.store.tables import parquet
from mpo.store.writer import RunWriter, claimed

Place = str | os.PathLike[str]
PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "clarabel")
THREADED_FROM = 1000  # assets; below it, numpy's and scipy's BLAS threads only slow each other


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """A progress bar on standard error, advanced by calling what this yields."""
    if not (show and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
    )
    with bars.Progress(
        *columns,
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)


def versions() -> dict[str, str]:
    """Of the software that decides a run's numbers."""
    packages = {name: importlib.metadata.version(name) for name in PACKAGES}
    return {"mpo": mpo.__version__, **packages, "python": platform.python_version()}


def load(
    source: Source | None, out: Place | None, *overrides: Overrides, bounded: bool = False
) -> tuple[Config, Destination]:
    """A config and where its run goes, from a config, a run folder, or else the latest run.

    `bounded` says that the caller will compute a bound.
    """
    try:
        return _load(source, out, overrides, bounded)
    except MpoError as error:
        raise by_key(error) from None


def _load(
    source: Source | None, out: Place | None, overrides: Sequence[Overrides], bounded: bool
) -> tuple[Config, Destination]:
    given = Path(out) if out else None
    source = Run.latest() if source is None else source
    if isinstance(source, Mapping):
        config = Config(source, *overrides, bounded=bounded)
        file = None
    elif Path(source).is_dir():
        return _load_run(Run.open(Path(source)), given, overrides)
    else:
        config = Config(source, *overrides, saved=_is_a_runs_copy(Path(source)), bounded=bounded)
        file = absolute(Path(source))
    origin = Origin(file, config.written_digest, tuple(config.overridden))
    return config, Destination(given, config.name, origin)


def _is_a_runs_copy(path: Path) -> bool:
    """Whether a file is the config.yaml of a run folder, as that was saved."""
    if path.name != "config.yaml" or not (path.parent / MANIFEST).is_file():
        return False
    try:
        return read_manifest(path.parent)["files"].get(path.name) == checksum(path.read_bytes())
    except (InputError, OSError):
        return False


def _load_run(
    run: Run, out: Path | None, overrides: Sequence[Overrides]
) -> tuple[Config, Destination]:
    run.verify()
    config = Config(run.folder / "config.yaml", *overrides, saved=True)
    config.name = run.manifest["name"]
    origin = Origin.read(run.manifest.get("origin"), run.folder)
    if origin is not None:
        overridden = dict.fromkeys([*origin.overridden, *config.overridden])
        origin = dataclasses.replace(origin, overridden=tuple(overridden))
    return config, Destination(out or run.folder, config.name, origin)


@contextmanager
def working_on(config: Config) -> Iterator[None]:
    """Errors name the config's file, and BLAS uses threads only where they help."""
    import scipy.linalg  # noqa: F401 - its BLAS must be loaded before it can be limited

    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # stages are many small lasting objects, with no cycles to find
    try:
        with threadpool_limits(1 if len(config.blueprint.assets) < THREADED_FROM else None):
            yield
    except MpoError as error:
        raise located(config, error) from None
    finally:
        gc.set_threshold(*thresholds)


@dataclass(frozen=True, eq=False)
class Session:
    config: Config
    writer: RunWriter
    workers: Workers
    show: bool  # progress bars

    @property
    def manifest(self) -> dict[str, Any]:
        return self.writer.manifest

    def describe_setting(self) -> None:
        """What a report needs to know even of a run that has only back-tests."""
        blueprint = self.config.blueprint
        period = blueprint.reader.period
        self.manifest["problem"] |= {
            "capital": blueprint.reader.capital,
            "account": blueprint.account is not None,
            "takes_account": blueprint.objective(blueprint.reader).takes_account,
            "benchmark": blueprint.benchmark and blueprint.benchmark.name,
            "period": period and period.noun,
            "per_year": period and period.per_year,
        }

    def describe_problem(self) -> None:
        config, problem = self.config, self.config.problem
        self.manifest["problem"] |= {
            "inputs": list(problem.inputs),
            "horizon": problem.horizon,
            "infinite": problem.infinite,
            "discount": problem.discount,
            "objective": problem.objective.key,
            "system": problem.objective.system,
            "measure": dataclasses.asdict(problem.objective.measure(problem)),
            "costs": {name: {"is_cash": cost.is_cash} for name, cost in problem.costs.items()},
            "limits": list(problem.limits),
            "hard_limits": problem.objective.hard_limits,
        }
        self.manifest["problem"]["signals"] = problem.signals.describe() if problem.signals else {}
        self.describe_setting()
        self.manifest.update(notes=config.notes, warnings=config.warnings)

    def forget(self, section: str, name: str) -> None:
        """Drop a result and its tables."""
        for file in self.manifest[section].pop(name, {}).get("files", ()):
            self.writer.drop(file.__eq__)

    def record(
        self, section: str, name: str, result: dict[str, Any], tables: dict[str, Any]
    ) -> None:
        order = list(self.manifest[section])
        self.forget(section, name)
        for table, columns in tables.items():
            self.writer.put(f"{table}.parquet", parquet(columns))
        self.manifest[section][name] = result | {"files": [f"{table}.parquet" for table in tables]}
        if name in order:
            self.manifest[section] = {key: self.manifest[section][key] for key in order}


@contextmanager
def session(
    config: Config, destination: Destination, workers: Workers | None = None, show: bool = False
) -> Iterator[Session]:
    """Lock the run's folder, and start a draft of the run that has this config and its data."""
    with working_on(config):
        problem_hash = config.problem_hash  # the files are read before any wait for the lock
        with claimed(destination, say) as folder:
            writer = RunWriter(folder, problem_hash, versions(), say)
            writer.drop(lambda name: name.startswith("data/") and name not in config.snapshot)
            for name, content in config.snapshot.items():
                writer.put(name, content)
            writer.manifest |= {
                "name": config.name,
                "seed": config.simulation.seed,
                "origin": destination.origin and destination.origin.record(folder),
            }
            writer.manifest["problem"]["assets"] = list(config.blueprint.assets)
            yield Session(config, writer, workers or Workers(), show)
