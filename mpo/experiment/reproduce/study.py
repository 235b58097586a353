"""What the reproductions share: rows, and running a shipped config without a run folder."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mpo.bounds.base import Bounds
from mpo.experiment.bounding import bound_samples
from mpo.experiment.examples import example
from mpo.experiment.session import progress
from mpo.experiment.simulating import default_bound, rollout
from mpo.model.matrix import Array
from mpo.policies.base import Policy
from mpo.simulation import statistics
from mpo.simulation.monte_carlo import Totals, run_paths
from mpo.simulation.workers import Workers
from mpo.spec.config import Config, Overrides


@dataclass(frozen=True)
class Row:
    table: str
    label: str
    published: float | None
    value: float
    ok: bool
    tolerance: str  # in words, what `ok` requires
    stderr: float | None = None
    note: str = ""


def compared(
    table: str,
    label: str,
    published: float,
    value: float,
    share: float,
    stderr: float | None = None,
    digits: float = 0.0,
    note: str = "",
    errors: float = 0.0,
) -> Row:
    """Passes within a share of the published figure, plus the rounding of its last digit, plus
    some standard errors."""
    allowed = share * abs(published) + digits + errors * (stderr or 0.0)
    parts = {f"{100 * share:g}%": share, f"{digits:g}": digits, f"{errors:g} s.e.": errors}
    rule = " + ".join(text for text, amount in parts.items() if amount)
    return Row(
        table, label, published, value, bool(abs(value - published) <= allowed), rule, stderr, note
    )


@dataclass(frozen=True, eq=False)
class Simulated:
    summary: dict[str, Any]  # as in the JSON of `mpo simulate`
    paths: dict[str, Any]
    totals: Totals


@dataclass(frozen=True)
class Study:
    full: bool
    workers: Workers
    show: bool

    def load(self, name: str, overrides: Overrides = ()) -> tuple[Config, Bounds]:
        config = Config(example(name), overrides)
        return config, Bounds(config.problem)

    def policy(self, config: Config, bounds: Bounds, name: str) -> Policy:
        policy = config.policies([name])[0].build(config.blueprint.reader).bind(bounds)
        policy.prepare()
        return policy

    def simulate(
        self, config: Config, bounds: Bounds, policy: str | Policy, paths: int
    ) -> Simulated:
        """A policy is given by its name in the config, or ready from `policy`."""
        ready = self.policy(config, bounds, policy) if isinstance(policy, str) else policy
        name = default_bound(bounds)
        job = rollout(config, ready, bounds(name) if name else None)
        with progress(f"{config.name}, {ready.key}", paths, self.show) as advance:
            totals = run_paths(job, paths, self.workers, None, advance)
        table = statistics.path_table(config.problem, totals)
        return Simulated(statistics.summarise(config.problem, totals, table), table, totals)

    def sampled(self, config: Config, method: str, paths: int) -> Array:
        """A sampled bound's value on each of the paths that the policies see."""
        job = bound_samples(config, method)
        with progress(f"{config.name}, {method} bound", paths, self.show) as advance:
            return run_paths(job, paths, self.workers, None, advance).paths["bound"]
