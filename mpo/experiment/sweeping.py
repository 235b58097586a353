"""sweep: one run for each combination of some config values."""

from __future__ import annotations

import itertools
import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpo.errors import InfeasibleError, InputError, UnboundedError
from mpo.experiment.session import Place, load, say
from mpo.experiment.session import progress as bar
from mpo.experiment.verbs import flags, names, run_config
from mpo.simulation.workers import Workers
from mpo.spec import document
from mpo.spec.config import Config, Overrides, Source
from mpo.store import journal
from mpo.store.run import RUNS, Run
from mpo.store.tables import parquet
from mpo.store.writer import absorb, locked, require_usable, writing

MOST_RUNS = 1000
MARK = "sweep.json"
_OUTCOMES = ("excess_wealth", "final_wealth", "net_profit")  # path columns that objectives record


def parse_vary(texts: Sequence[str]) -> dict[str, list[Any]]:
    """`KEY=A,B,C`, where the values are YAML and may be lists."""
    varied = {}
    for text in texts:
        key, equals, values = text.partition("=")
        if not (equals and values.strip() and key.strip()):
            raise InputError(
                f"'{text}' has no values", key="--vary", remedy="Write key.path=A,B,C."
            )
        varied[key.strip()] = document.parse(f"[{values}]", "--vary", key, lines=False).plain()
    return varied


@dataclass(frozen=True)
class _Point:
    """Runs in a scratch folder and returns the files, so that a worker needs no shared disk."""

    policies: Sequence[str]

    def __call__(
        self, number: int, config: Config
    ) -> tuple[dict[str, Any], dict[str, bytes]] | str:
        with tempfile.TemporaryDirectory(prefix="mpo-") as scratch:
            try:
                run = run_config(config, Path(scratch), self.policies, Workers(1), progress=False)
            except (InfeasibleError, UnboundedError) as error:
                return error.cause
            return run.manifest, {name: run.content(name) for name in run.manifest["files"]}


def _label(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value)


def _rows(run: Run) -> list[dict[str, Any]]:
    """The frontier's axes are the mean and spread of money: charges such as risk are left out."""
    manifest, rows = run.manifest, []
    problem, best = manifest["problem"], manifest["bounds"].get(manifest["default_bound"], {})
    for name, entry in manifest["policies"].items():
        paths, measure = run.table(f"paths/{name}"), problem["measure"]
        charges = [f"cost_{key}" for key, cost in problem["costs"].items() if not cost["is_cash"]]
        if column := next((key for key in _OUTCOMES if key in paths), None):
            outcome = steady = paths[column]
            kind = column.replace("_", " ")
        elif measure["maximise"]:
            charged = paths[[key for key in charges if key in paths]].sum(axis=1)
            outcome, steady = (
                measure["offset"] - paths[key] + charged for key in ("cost", "adjusted_cost")
            )
            kind = "profit before risk charges"
        else:
            outcome, steady, kind = paths["cost"], paths["adjusted_cost"], "cost"
        row = {"policy": name, "bound": best.get("bound")} | {
            key: entry[key] for key in ("cost", "stderr", "gap", "paths")
        }
        row |= {"mean": steady.mean(), "mean_stderr": steady.sem(), "std": outcome.std()}
        rows.append(row | {"outcome": kind, "run": str(run.folder), "error": None})
    return rows


def sweep(
    config: Source,
    vary: Mapping[str, Sequence[Any]],
    policies: str | Sequence[str] | None = None,
    *,
    paths: int | None = None,
    seed: int | None = None,
    out: Place | None = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each combination and policy. The folder gets the table, frontier and runs."""
    from mpo.report.frontier import draw_frontier

    count, wanted = math.prod(map(len, vary.values())), names(policies)
    if not vary or not 0 < count <= MOST_RUNS:
        raise InputError(
            f"the sweep has {count if vary else 0:,} runs",
            key="--vary",
            remedy=f"Give 1 to {MOST_RUNS:,} combinations.",
        )
    settings = flags("simulation", paths=paths, seed=seed)
    points = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    configs = [load(config, None, overrides, settings, point)[0] for point in points]
    folder = Path(out or RUNS / f"{configs[0].name}-sweep")
    if not (folder / MARK).is_file() and not (folder / journal.COMMIT).is_dir():
        if folder.is_dir() and (folder / "manifest.json").exists():
            raise InputError(
                "this is a run, and not a sweep", file=folder, remedy="Give --out a new folder."
            )
        require_usable(folder)
    for each in configs:
        for entry in each.policies(wanted, each.problem.objective.policies):
            entry.build(each.blueprint.reader).require_suitable(each.problem)
    # A run's name is a hash of all that it depends on, so a finished one is found again.
    places = [
        folder
        / each.digest(each.snapshot["config.yaml"], list(each.snapshot), each.problem_hash, wanted)[
            :12
        ]
        for each in configs
    ]
    failures: dict[int, str] = {}
    with locked(folder, say), bar("sweep", count, progress) as advance:
        journal.commit(folder, {MARK: b'{"format": 1}'}, ())
        tasks = [
            (i, each)
            for i, each in enumerate(configs)
            if not (places[i] / "manifest.json").exists()
        ]
        advance(count - len(tasks))
        for (i, _), result in Workers(jobs, cluster).map(_Point(wanted), tasks):
            if isinstance(result, str):
                failures[i] = result
            else:
                with writing(places[i], configs[i].problem_hash, say) as writer:
                    absorb(writer, *result)
            advance(1)
        rows = [
            {key: _label(value) for key, value in point.items()} | row
            for i, point in enumerate(points)
            for row in ([{"error": failures[i]}] if i in failures else _rows(Run.open(places[i])))
        ]
        table = pd.DataFrame(rows)
        for key in vary:
            table[key] = table[key] if table[key].dtype == np.float64 else table[key].astype(str)
        if len(failures) == count:
            raise InputError(
                f"no run of the sweep has a solution: {failures[0]}",
                file=configs[0].root.file,
                remedy="Vary other values.",
            )
        journal.commit(
            folder,
            {
                "sweep.parquet": parquet(_arrow(table)),
                "frontier.png": draw_frontier(table, list(vary)),
            },
            (),
        )
    table.attrs["folder"] = str(folder)
    return table


def _arrow(table: pd.DataFrame) -> Any:
    import pyarrow as pa

    return pa.Table.from_pandas(table, preserve_index=False)
