"""Running a shipped config through mpo's public functions, with no run folder left behind."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from mpo.experiment import verbs
from mpo.experiment.examples import example
from mpo.experiment.reproduce.rows import Figure
from mpo.model.matrix import Array

Overrides = Mapping[str, Any]


def data_file(config: str, name: str) -> pd.DataFrame:
    """A CSV file beside a shipped config, read by pandas alone for an independent calculation."""
    return pd.read_csv(example(config).parent / name, index_col=0)


@dataclass(frozen=True, eq=False)
class Simulated:
    """One policy's simulation."""

    summary: dict[str, Any]  # as in the JSON of `mpo simulate`
    bound: Figure  # the objective's default bound
    tables: dict[str, pd.DataFrame]  # by kind, such as "paths" or "bound/riccati/values"

    @property
    def converged(self) -> bool:
        """Whether every trade was solved, and within the limits."""
        return not (self.summary["unconverged"] or self.summary["infeasible_paths"])

    @property
    def cost(self) -> Figure:
        """The expected cost."""
        return Figure(self.summary["cost"], self.summary["stderr"], self.converged)

    def column(self, name: str) -> Array:
        """A column of the table of paths."""
        return np.asarray(self.tables["paths"][name], dtype=float)

    def mean(self, name: str) -> Figure:
        """The mean of a column of the table of paths."""
        return Figure.mean(self.column(name), self.converged)

    def statistic(self, name: str) -> Figure:
        """One of the objective's statistics, such as `chance_of_shortfall`."""
        entry = self.summary["statistics"][name]
        return Figure(entry["mean"], entry["stderr"], self.converged)

    def planned(self, name: str) -> Figure:
        """A figure of an affine policy's plan, such as `risk`."""
        return Figure(self.summary["details"][f"planned_{name}"], None, self.converged)

    def cost_over(self, other: Simulated) -> Figure:
        """Its expected cost less another policy's on the same paths."""
        differences = self.column("adjusted_cost") - other.column("adjusted_cost")
        return Figure.mean(differences, self.converged and other.converged)

    def trajectories(self, column: str) -> Array:
        """The `holdings` or `trade` of the paths that a run keeps whole: (paths, periods, n)."""
        table = self.tables["trajectories"].dropna(subset=column)
        shape = (table["path"].nunique(), table["period"].nunique(), -1)
        return np.asarray(table[column], dtype=float).reshape(shape)


@dataclass(frozen=True)
class Study:
    """How to run a reproduction. `full` asks for the papers' own sizes and path counts."""

    full: bool = False
    jobs: int | None = None
    cluster: str | None = None
    progress: bool = False

    def paths(self, quick: int, full: int) -> int:
        """The number of paths to simulate."""
        return full if self.full else quick

    def simulate(
        self,
        config: str,
        policies: Sequence[str],
        paths: int,
        overrides: Overrides | None = None,
        tables: Sequence[str] = (),
    ) -> dict[str, Simulated]:
        """Each policy's results, with its table of paths and the other `tables` named."""
        with TemporaryDirectory(prefix="mpo-") as folder:
            options = self._options(folder, overrides)
            result = verbs.simulate(example(config), policies, paths=paths, **options)
            summaries = result.json()["policies"]
            bound = _bound_figure(result.bound_json())
            found = {}
            for policy in policies:
                read = {}
                for kind in ("paths", *tables):
                    name = kind if kind.startswith("bound/") else f"{kind}/{policy}"
                    read[kind] = result.table(name)
                found[policy] = Simulated(summaries[policy], bound, read)
            return found

    def bound(self, config: str, method: str, overrides: Overrides | None = None) -> Figure:
        """A deterministic bound."""
        with TemporaryDirectory(prefix="mpo-") as folder:
            result = verbs.bound(example(config), method, **self._options(folder, overrides))
            return _bound_figure(result.bound_json(method))

    def sampled_bound(self, config: str, method: str, paths: int) -> Array:
        """A sampled bound's value on each of the paths that the policies see."""
        with TemporaryDirectory(prefix="mpo-") as folder:
            options = self._options(folder, None)
            result = verbs.bound(example(config), method, paths=paths, **options)
            return np.asarray(result.table(f"bound/{method}/paths")["bound"], dtype=float)

    def _options(self, folder: str, overrides: Overrides | None) -> dict[str, Any]:
        return {
            "out": Path(folder) / "run",
            "overrides": {"bound.price_limits": False, **(overrides or {})},
            "jobs": self.jobs,
            "cluster": self.cluster,
            "progress": self.progress,
        }


def _bound_figure(entry: Mapping[str, Any]) -> Figure:
    return Figure(entry["bound"], None, entry["converged"])


def largest_difference(found: Array, expected: Array, converged: bool = True) -> Figure:
    """The largest absolute difference between the entries of two arrays."""
    return Figure(float(np.abs(found - expected).max()), None, converged)
