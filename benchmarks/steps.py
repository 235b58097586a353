"""Whole simulations of the 2014 instance, for each path and period, against other solvers.

The peers solve the plans of states that the timed simulation visited, at evenly spaced periods.
Both sides' errors are those of the post-trade holdings, against a tight solve.
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

import mpo
from benchmarks.harness import Row, duration, rms, size, times
from benchmarks.peers import TOLERANCES, Daqp, Osqp, Piqp
from mpo.bounds.base import Bounds
from mpo.experiment.examples import example
from mpo.model.matrix import Array
from mpo.policies.base import Policy

PERIODS = (10, 30, 50, 70, 90)
PATHS = {"adp": 10_240, "mpc": 2048}
COMPARED = 5  # paths on which errors are measured and the peers are timed
TIGHT = 1e-11

# Each peer is tried in each of its forms, and the fastest counts.
OSQP = {"warm OSQP": (Osqp, partial(Osqp, is_compact=True))}
DAQP = {"warm DAQP": (Daqp, partial(Daqp, keeps_factors=True))}
PIQP = {
    "PIQP multistage": (Piqp,),
    "PIQP sparse": (partial(Piqp, factorisation="sparse_ldlt"),),
}


def simulated(config: object, policy: str, paths: int) -> tuple[float, mpo.Result]:
    """The seconds for each path and period of a whole simulation in one process, and its run."""
    for count in (2, paths):  # the first loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            changes = {"bound.price_limits": False}
            result = mpo.simulate(
                config, policy, paths=count, jobs=1, out=folder, overrides=changes
            )
    periods = result.run.manifest["problem"]["horizon"]
    return result.summary["seconds"][policy] / (paths * periods), result


@dataclass(frozen=True)
class Sample:
    """Some paths at one period. The arrays have a row a path."""

    earlier_plan: list
    earlier_holdings: Array
    plan: list
    holdings: Array
    ours: Array  # the simulation's post-trade holdings
    exact: Array


def _samples(config: object, name: str, result: mpo.Result) -> list[Sample]:
    problem = mpo.load_problem(config)
    policy = Policy.registry[name]().bind(Bounds(problem))
    assets = len(problem.assets)
    table = result.table(f"trajectories/{name}")
    table = table[table["path"] < COMPARED]

    def at(period: int, column: str) -> Array:
        return table[column][table["period"] == period].to_numpy().reshape(-1, assets)

    samples = []
    for period in PERIODS[-size(len(PERIODS), 1) :]:
        plan = policy.stages_from(period)
        holdings = at(period, "holdings")
        solver = Osqp(plan)
        exact = np.array([solver.solve(state, TIGHT).variables[:assets] for state in holdings])
        earlier = policy.stages_from(period - 1), at(period - 1, "holdings")
        samples.append(Sample(*earlier, plan, holdings, at(period, "post_trade"), exact))
    return samples


def _peer(build: Callable, samples: list[Sample], allowed: float) -> tuple[float, float]:
    """Seconds a solve and the error, at the loosest tolerance that will do, or the tightest."""
    solvers = [build(sample.plan) for sample in samples]
    starts = []
    for sample, solver in zip(samples, solvers, strict=True):
        earlier = build(sample.earlier_plan)
        solutions = (earlier.solve(state, allowed) for state in sample.earlier_holdings)
        starts.append([earlier.next_start(each) for each in solutions] if solver.is_warm else None)

    def solve_all(tolerance: float) -> tuple[float, float]:
        seconds = []
        errors = []
        for sample, solver, begun in zip(samples, solvers, starts, strict=True):
            for path, state in enumerate(sample.holdings):
                solved = solver.solve(state, tolerance, begun and begun[path])
                seconds.append(solved.seconds)
                errors.append(solved.variables[: len(state)] - sample.exact[path])
        return float(np.mean(seconds)), rms(errors)

    for tolerance in TOLERANCES:
        if solve_all(tolerance)[1] <= allowed:
            passes = [solve_all(tolerance) for _ in range(2)]
            if accurate := [each for each in passes if each[1] <= allowed]:
                return min(accurate)
    return min(solve_all(TOLERANCES[-1]) for _ in range(2))


def compare(instance: str, name: str, peers: dict) -> Iterator[Row]:
    config = example(f"boyd2014/{instance}")
    seconds, result = simulated(config, name, size(PATHS[name], 16))
    samples = _samples(config, name, result)
    error = rms([sample.ours - sample.exact for sample in samples])
    allowed = max(2 * error, 1000 * TIGHT)  # below that, the tight solve's own error shows
    found = {
        peer: min(_peer(build, samples, allowed) for build in forms)
        for peer, forms in peers.items()
    }
    for peer, (theirs, their_error) in found.items():
        is_fastest = len(found) > 1 and found[peer] == min(found.values())
        yield Row(
            f"{name.upper()} step, {instance}",
            f"{duration(seconds)} (error {error:.0e})",
            f"{peer} {duration(theirs)} (error {their_error:.0e})",
            times(theirs / seconds) + (", the fastest peer" if is_fastest else ""),
        )


def coupled() -> Iterator[Row]:
    for instance in ("leverage-limit", "sector-neutral"):
        yield from compare(instance, "adp", OSQP)
        yield from compare(instance, "mpc", OSQP | PIQP)


def pathwise() -> Iterator[Row]:
    for paths in (2, size(128, 4)):  # the first loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            config = example("boyd2014/long-only")
            result = mpo.bound(config, "pathwise", paths=paths, jobs=1, out=folder)
    entry = result.bound_json("pathwise")
    yield Row(
        f"Pathwise bound, long-only, {paths} paths",
        f"{duration(entry['seconds'] / paths)} a path",
        f"Bellman bound {result.bound:.3f}",
        f"{entry['bound']:.3f} ± {entry['stderr']:.3f}",
    )


PARTS = {
    "adp": partial(compare, "long-only", "adp", OSQP | DAQP),
    "mpc": partial(compare, "long-only", "mpc", OSQP | PIQP),
    "pathwise": pathwise,
    "coupled": coupled,
}
