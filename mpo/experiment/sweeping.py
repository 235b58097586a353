"""sweep: one run for each combination of some config values."""

from __future__ import annotations

import itertools
import json
import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpo.errors import InfeasibleError, InputError, UnboundedError
from mpo.experiment.results import Result, require_sound
from mpo.experiment.session import Place, load, say, session, versions
from mpo.experiment.session import progress as bar
from mpo.experiment.verbs import bound_and_simulate, flags, names
from mpo.simulation.workers import Workers
from mpo.spec import document
from mpo.spec.config import Config, Overrides, Source
from mpo.store import journal
from mpo.store.origin import SWEEP_MARK, Destination
from mpo.store.run import MANIFEST, Run, checksum, read_manifest
from mpo.store.tables import parquet
from mpo.store.writer import RunWriter, absorb, claimed, require_usable

MOST_RUNS = 1000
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
                with session(config, Destination(Path(scratch)), Workers(1)) as work:
                    run = bound_and_simulate(work, self.policies)
            except (InfeasibleError, UnboundedError) as error:
                return error.cause
            return run.manifest, dict(run.held)


def _label(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value)


def _rows(run: Run) -> list[dict[str, Any]]:
    """The frontier's axes are the mean and spread of money: charges such as risk are left out."""
    manifest = run.manifest
    rows = []
    problem = manifest["problem"]
    best = manifest["bounds"].get(manifest["default_bound"] or manifest["best_bound"], {})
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
        if "stderr" in best and entry["best_gap"]:  # a sampled bound is the only one
            row |= {"bound_stderr": best["stderr"], "gap": entry["best_gap"]["gap"]}
            row |= {"gap_stderr": entry["best_gap"]["stderr"]}
        if best.get("withdrawn"):
            row |= {"bound": None, "gap": None}
        row |= {"mean": steady.mean(), "mean_stderr": steady.sem(), "std": outcome.std()}
        rows.append(row | {"outcome": kind, "run": str(run.folder), "error": None})
    return rows


def _is_sweep(folder: Path) -> bool:
    """Whether mpo wrote the folder's mark: a file of the same name may be the user's own."""
    try:
        mark = json.loads((folder / SWEEP_MARK).read_bytes())
    except (OSError, ValueError, RecursionError):
        return False
    return isinstance(mark, dict) and mark.get("format") == 1 and set(mark) <= {"format", "origin"}


def _require_usable(folder: Path) -> None:
    """Refuse a place that holds anything but a sweep."""
    if _is_sweep(folder):
        return
    remedy = "Give --out a new or empty folder, or an earlier sweep."
    if (folder / MANIFEST).exists():
        raise InputError("this is a run, and not a sweep", file=folder, remedy=remedy)
    try:
        require_usable(folder)
    except InputError as error:
        raise InputError(
            error.cause.replace("a run", "a sweep"), file=folder, remedy=remedy
        ) from None


def _run_name(config: Config, policies: Sequence[str]) -> str:
    """A hash of all that a run depends on, so that a finished one is found again."""
    entries = config.policies(policies, config.problem.objective.policies)
    fingerprints = {entry.name: config.fingerprint(entry) for entry in entries}
    inputs = [config.snapshot["config.yaml"], list(config.snapshot), config.problem_hash]
    return config.digest(inputs, fingerprints, versions())[:12]


def _is_finished(place: Path, config: Config) -> bool:
    """Whether a folder has this config's run. Another command may since have put its own there."""
    if not (place / MANIFEST).exists():
        return False
    manifest = read_manifest(place)
    saved = manifest["files"]
    return manifest["versions"] == versions() and all(
        saved.get(name) == checksum(content) for name, content in config.snapshot.items()
    )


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
    """Run a config once for each combination of some values, and draw the risk-return frontier.

    Args:
        vary: The values to try for each key, as `{"costs.spread.rate": ["5 bp", "20 bp"]}`.
        out: The folder for the table, `frontier.png` and the runs. By default `runs/NAME-sweep`.
        config, policies, paths, seed, overrides, jobs, cluster, progress: As for `run`.

    Returns:
        A DataFrame with a row for each combination and policy. A combination that has no solution
        gets one row, with its `error`. `attrs["folder"]` is the folder.
    """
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
    loaded = [load(config, out, overrides, settings, point, bounded=True) for point in points]
    configs = [each for each, _ in loaded]
    destination = replace(
        loaded[0][1], given=Path(out) if out else None, name=f"{configs[0].name}-sweep"
    )
    for each in configs:
        for entry in each.policies(wanted, each.problem.objective.policies):
            entry.build(each.blueprint.reader).require_suitable(each.problem)
    run_names = [_run_name(each, wanted) for each in configs]
    failures: dict[int, str] = {}
    with (
        claimed(destination, say, _require_usable) as folder,
        bar("sweep", count, progress) as advance,
    ):
        mark = {"format": 1, "origin": destination.origin and destination.origin.record(folder)}
        journal.commit(folder, {SWEEP_MARK: json.dumps(mark).encode()}, ())
        places = [folder / name for name in run_names]
        tasks = [(i, each) for i, each in enumerate(configs) if not _is_finished(places[i], each)]
        advance(count - len(tasks))
        for (i, _), result in Workers(jobs, cluster).map(_Point(wanted), tasks):
            if isinstance(result, str):
                failures[i] = result
            else:
                with claimed(Destination(places[i]), say) as place:
                    absorb(RunWriter(place, configs[i].problem_hash, versions(), say), *result)
            advance(1)
        rows = []
        unsound = []
        for i, point in enumerate(points):
            labels = {key: _label(value) for key, value in point.items()}
            if i in failures:
                rows.append(labels | {"error": failures[i]})
                continue
            saved = Result.open(places[i])
            rows += [labels | row for row in _rows(saved.run)]
            if saved.failures:
                unsound.append(saved)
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
    require_sound(*unsound)
    table.attrs["folder"] = str(folder)
    return table


def _arrow(table: pd.DataFrame) -> Any:
    import pyarrow as pa

    return pa.Table.from_pandas(table, preserve_index=False)
