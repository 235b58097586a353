"""One command's work on a run folder: what every verb that writes a run shares."""

from __future__ import annotations

import dataclasses
import gc
import importlib.metadata
import os
import platform
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mpo.errors import MpoError
from mpo.simulation.workers import Workers
from mpo.spec.config import Config, Overrides, Source, located
from mpo.store.run import RUNS, Run
from mpo.store.tables import parquet
from mpo.store.writer import RunWriter, writing

Place = str | os.PathLike[str]
PACKAGES = ("mpo", "numpy", "scipy", "numba", "cvxpy", "clarabel")
THREADED_FROM = 1000  # assets; below it, numpy's and scipy's BLAS threads only slow each other


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """A progress bar on standard error, advanced by calling what this yields."""
    if not show:
        yield lambda done: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(
        *columns,
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.advance(task, done)


def load(source: Source | None, out: Place | None, *overrides: Overrides) -> tuple[Config, Path]:
    """A config and its run folder, from a config, a run folder, or else the latest run."""
    source = Run.latest() if source is None else source
    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        run = Run.open(Path(source))
        run.verify()
        config = Config(run.folder / "config.yaml", *overrides)
        config.name = run.manifest["name"]
        return config, Path(out or run.folder)
    config = Config(source, *overrides)
    return config, Path(out or RUNS / config.name)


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
    config: Config, folder: Path, workers: Workers | None = None, show: bool = False
) -> Iterator[Session]:
    with working_on(config), writing(folder, config.problem_hash, say) as writer:
        writer.drop(lambda name: name.startswith("data/") and name not in config.snapshot)
        for name, content in config.snapshot.items():
            writer.put(name, content)
        versions = {name: importlib.metadata.version(name) for name in PACKAGES}
        writer.manifest |= {
            "name": config.name,
            "seed": config.simulation.seed,
            "versions": {"python": platform.python_version(), **versions},
        }
        writer.manifest["problem"]["assets"] = list(config.blueprint.assets)
        yield Session(config, writer, workers or Workers(), show)
