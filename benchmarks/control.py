"""A warm single OSC solve of the thesis's examples, against warm OSQP or Clarabel."""

import time
from collections.abc import Iterator

import numpy as np

import mpo
from benchmarks.harness import Row, ratio, rms, size
from benchmarks.peers import TOLERANCES, Osqp
from mpo.experiment.examples import example
from mpo.experiment.reproduce.odonoghue2012 import ITERATIONS, perturbed
from mpo.solvers.conic import ConicPlan
from mpo.solvers.scales import measure


def _ours(problem, states, tolerance: float = 1e-3):
    """The mean seconds and the solutions, each started from the unperturbed solution."""
    solver, best = mpo.OSC(problem), np.inf
    rule = {"eps_abs": tolerance, "eps_rel": tolerance}
    first = solver.solve(**rule)
    for _ in range(3):
        began = time.perf_counter()
        found = [solver.solve(state, warm=first, **rule) for state in states]
        best = min(best, (time.perf_counter() - began) / len(states))
    assert all(each.status == "solved" for each in found)
    return best, found


def _against_osqp(name: str, problem, states) -> Row:
    """Accuracy is the RMS error of the decisions over the whole horizon."""
    stages, (seconds, found) = problem.stages(), _ours(problem, states)
    peer, exact = Osqp(stages), Osqp(stages)
    index = np.add.outer(peer.qp.variable_starts, np.arange(peer.qp.m))
    exact = np.array([exact.solve(state, 1e-8).variables[index] for state in states])
    held = problem.objective.system == "portfolio"
    ours = np.array([each.inputs + (each.states if held else 0) for each in found])
    error = rms(ours - exact)
    for tolerance in TOLERANCES:
        first = peer.solve(problem.initial, tolerance).start
        passes = [[peer.solve(state, tolerance, first) for state in states] for _ in range(3)]
        decisions = np.array([solved.variables[index] for solved in passes[-1]])
        if (theirs := rms(decisions - exact)) <= 2 * error:
            break
    what = f"Warm OSC solve, {name} (RMS error {error:.0e}; OSQP's {theirs:.0e})"
    fastest = min(np.mean([solved.seconds for solved in each]) for each in passes)
    return ratio(what, seconds, "OSQP", fastest)


def _against_clarabel(name: str, problem, states) -> Row:
    """An interior-point method is always accurate, so OSC is held to 1e-6. Only Clarabel's own
    time counts, and not cvxpy's."""
    stages, (seconds, found) = problem.stages(), _ours(problem, states, 1e-6)
    peer, times, error = ConicPlan(stages, measure(stages, problem.initial)), [], 0
    for state, solution in zip(states[:2], found, strict=False):
        assert peer.solve(state) == "solved"
        times.append(peer.seconds)
        error = max(error, abs(solution.objective / peer.value - 1))
    what = f"Warm OSC solve, {name} (objectives agree to {error:.0e})"
    return ratio(what, seconds, "Clarabel", min(times))


def rows() -> Iterator[Row]:
    for kind in ITERATIONS:
        for scale in ("medium", "large")[: size(2, 1)]:
            problem = mpo.load_problem(example(f"odonoghue2012/{kind}-{scale}"))
            compare = _against_clarabel if kind == "estimation" else _against_osqp
            yield compare(f"{kind} {scale}", problem, perturbed(problem.initial, size(8, 2)))
