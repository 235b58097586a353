"""O'Donoghue (2012), chapters 2 to 4. The thesis omits its instances, so these are new draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpo.experiment.reproduce.study import Row, Study
from mpo.model.problem import Problem
from mpo.simulation.statistics import Estimate
from mpo.solvers.conic import ConicPlan
from mpo.solvers.osc import OSC
from mpo.solvers.scales import measure

FOLDER = "odonoghue2012"
NEW_DRAW = "A new draw: the published figure is for another instance."
SIZES = ("small", "medium", "large")
ITERATIONS = {  # the table, and the published cold and warm counts for each size
    "box": ("4.1", (92, 46, 68), (72.6, 35.1, 39.5)),
    "portfolio": ("4.2", (27, 41, 53), (5.1, 5.9, 4.8)),
    "estimation": ("4.3", (21, 25, 29), (7.5, 8.0, 7.7)),
    "supply-chain": ("4.4", (82, 77, 116), (21.9, 31.0, 24.2)),
}
Figures = dict[str, tuple[float, Estimate]]  # by label: the published one, and ours


def _above(high: Estimate, low: Estimate) -> bool:
    """Whether sampling error leaves room for high >= low."""
    return high.mean + 3 * float(np.hypot(high.stderr or 0, low.stderr or 0)) >= low.mean


def _table(name: str, bounds: Figures, policies: Figures) -> Iterator[Row]:
    for group, rule in ((bounds, "below the policies"), (policies, "above the bounds")):
        for label, (published, ours) in group.items():
            if group is bounds:
                ok = all(_above(cost, ours) for _, cost in policies.values())
            else:
                ok = all(_above(ours, bound) for _, bound in bounds.values())
            swapped = [
                other
                for other, (theirs, found) in group.items()
                if published > theirs and ours.mean < found.mean
            ]
            note = f" Unlike there, it is below: {'; '.join(swapped)}." if swapped else ""
            yield Row(name, label, published, ours.mean, ok, rule, ours.stderr, NEW_DRAW + note)


def _costs(study: Study, example: str, paths: int, *names: str, **changes: Any) -> list[Estimate]:
    config, bounds = study.load(f"{FOLDER}/{example}", changes)
    found = [study.simulate(config, bounds, name, paths).summary for name in names]
    return [Estimate(each["cost"], each["stderr"]) for each in found]


def _min_max(study: Study) -> Iterator[Row]:
    paths = 1024 if study.full else 128
    config, _ = study.load(f"{FOLDER}/box-minmax")
    bound = Estimate.of(study.sampled(config, "pointwise", paths // 4))
    mpc, minmax = _costs(study, "box-minmax", paths, "mpc", "minmax")
    policies = {"MPC": (1.3147, mpc), "min-max": (1.3145, minmax)}
    yield from _table("2.1", {"pointwise bound": (1.3017, bound)}, policies)

    paths, bounds = (1150 if study.full else 32), {}
    policies = {"MPC, T = 40": (25.4, _costs(study, "risk-limited", paths, "mpc")[0])}
    for chain, cost, least in ((5, -224.1, -242.0), (40, -225.1, -239.9)):
        changes = {"bound": {"chain": chain}}
        (found,) = _costs(study, "risk-limited", paths, "minmax", **changes)
        value = study.load(f"{FOLDER}/risk-limited", changes)[1]().value
        policies[f"min-max, M = {chain}"] = cost, found
        bounds[f"bound, M = {chain}"] = least, Estimate(value, None)
    yield from _table("2.2", bounds, policies)


def scalar_optimum(problem: Problem, reach: float = 25.0, step: float = 0.01) -> float:
    """Value iteration on a grid, for x' = x + u + w with |u| <= 1 and normal noise."""
    half, moves = round(reach / step), round(1 / step)
    states, inputs = step * np.arange(-half, half + 1), step * np.arange(-moves, moves + 1)
    x, u = np.meshgrid(states, inputs, indexing="ij")
    flat = problem.step(0, x.reshape(-1, 1), u.reshape(-1, 1))
    costs = np.sum([cost.value(flat) for cost in problem.costs.values()], axis=0)
    variance = float(problem.returns.covariance_at(0).diag()[0])
    weights = np.exp(-(inputs**2) / (2 * variance)) if variance else 1.0 * (inputs == 0)
    value = np.zeros_like(states)
    while True:
        ahead = np.convolve(np.pad(value, 2 * moves, "edge"), weights / weights.sum(), "valid")
        choices = np.lib.stride_tricks.sliding_window_view(problem.discount * ahead, len(inputs))
        change = (costs.reshape(choices.shape) + choices).min(axis=1) - value
        value += change
        if np.ptp(change) < 1e-7:  # from here on, every state gains the same geometric series
            rest = change.mean() * problem.discount / (1 - problem.discount)
            return float(np.interp(problem.initial[0], states, value) + rest)


def _iterated(study: Study) -> Iterator[Row]:
    config, bounds = study.load(f"{FOLDER}/scalar")
    bound, optimum = bounds().value, scalar_optimum(config.problem)
    note = "The thesis does not state its noise; ours has variance 0.01."
    rule = "at most the grid's optimum, and within 0.1% of it"
    ok = 0.999 * optimum <= bound <= optimum
    yield Row("3.6.1", "bound", 2745.0, bound, ok, rule, None, note)
    found = _costs(study, "scalar", 4096 if study.full else 256, "adp", "single", "mpc")
    yield Row(
        "3.6.1", "grid optimum", None, optimum, bound <= optimum, "above the bound", None, note
    )
    published = {"iterated AVF": 2747.6, "single AVF": 2750.1, "MPC": 2745.1}
    for (label, figure), cost in zip(published.items(), found, strict=True):
        ok, rule = _above(cost, Estimate(optimum, None)), "above the grid's optimum"
        yield Row("3.6.1", label, figure, cost.mean, ok, rule, cost.stderr, note)

    mpc, adp, single = _costs(
        study, "box-iterated", 1000 if study.full else 32, "mpc", "adp", "single"
    )
    least = Estimate(study.load(f"{FOLDER}/box-iterated")[1]().value, None)
    policies = {
        "MPC": (50923.0, mpc),
        "iterated AVF": (51286.0, adp),
        "single AVF": (52479.0, single),
    }
    yield from _table("3.1", {"bound": (50737.0, least)}, policies)


def perturbed(problem: Problem, count: int) -> np.ndarray:
    """The initial states of the thesis's warm starts."""
    random, shape = np.random.default_rng(0), (count, len(problem.initial))
    if problem.initial.any():
        return problem.initial * random.uniform(0.9, 1.1, shape)
    return random.standard_normal(shape)


def _splitting(study: Study) -> Iterator[Row]:
    note = f"{NEW_DRAW} The step sizes are automatic, and the thesis's tuned by hand."
    for example, (table, cold, warm) in ITERATIONS.items():
        for k, size in enumerate(SIZES if study.full else SIZES[:1]):
            problem = study.load(f"{FOLDER}/{example}-{size}")[0].problem
            solver, stages = OSC(problem), problem.stages()
            exact = ConicPlan(stages, measure(stages, problem.initial))
            solved, first = exact.solve(problem.initial) == "solved", solver.solve()
            error = 100 * abs(first.objective / exact.value - 1)
            label = f"{example} {size}, objective's distance from Clarabel's in %"
            yield Row(table, label, None, error, solved and error <= 1, "at most 1", None, note)
            later = [solver.solve(state, warm=first) for state in perturbed(problem, 100)]
            for start, published, found in (("cold", cold, [first]), ("warm", warm, later)):
                count = float(np.mean([each.iterations for each in found]))
                ok = all(each.status == "solved" for each in found)
                label = f"{example} {size}, {start} iterations"
                yield Row(table, label, published[k], count, ok, "converges", None, note)


def rows(study: Study) -> Iterator[Row]:
    yield from _min_max(study)
    yield from _iterated(study)
    yield from _splitting(study)
