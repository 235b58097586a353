"""Simulating a bound policy object with no run folder, for tests that look inside it."""

from dataclasses import dataclass

from mpo.bounds.base import Bounds
from mpo.experiment.examples import example
from mpo.experiment.simulating import default_bound, rollout
from mpo.simulation import statistics
from mpo.simulation.monte_carlo import Totals, run_paths
from mpo.simulation.workers import Workers
from mpo.spec.config import Config


@dataclass(frozen=True, eq=False)
class Simulated:
    summary: dict  # as in the JSON of `mpo simulate`
    paths: dict
    totals: Totals


def load(name, overrides=()):
    """A shipped config and its bounds."""
    config = Config(example(name), overrides)
    return config, Bounds(config.problem)


def policy(config, bounds, name):
    """One of the config's policies, ready to trade."""
    ready = config.policies([name])[0].build(config.blueprint.reader).bind(bounds)
    ready.prepare()
    return ready


def simulate(config, bounds, given, paths):
    """The policy is given by its name in the config, or ready from `policy`."""
    ready = policy(config, bounds, given) if isinstance(given, str) else given
    name = default_bound(bounds)
    job = rollout(config, ready, bounds(name) if name else None)
    totals = run_paths(job, paths, Workers(1), None, lambda done: None)
    table = statistics.path_table(config.problem, totals)
    return Simulated(statistics.summarise(config.problem, totals, table), table, totals)
