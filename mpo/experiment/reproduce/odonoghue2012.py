"""O'Donoghue (2012), chapters 2 to 4, on new draws of its instances, which it does not give.

No published figure is for these instances. Ours are held to the thesis's programs, written out
in cvxpy, and to the order in which it ranks its bounds and policies.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpo.experiment.examples import example
from mpo.experiment.reproduce.odonoghue2012_programs import (
    OPTIMA,
    BoxSystem,
    RiskLimitedPortfolio,
    System,
    chain_bound,
    config_of,
    read_instance,
    scalar_optimum,
)
from mpo.experiment.reproduce.rows import ERRORS, Figure, Row, Table, Tolerance
from mpo.experiment.reproduce.study import Simulated, Study, largest_difference
from mpo.experiment.verbs import load_problem
from mpo.model.matrix import Array
from mpo.solvers.osc import OSC

NEW_DRAW = "The thesis's figure is for another instance, which it does not give."
SIZES = ("small", "medium", "large")
ITERATIONS = {  # the table, and the published cold and warm counts for each size
    "box": ("4.1", (92, 46, 68), (72.6, 35.1, 39.5)),
    "portfolio": ("4.2", (27, 41, 53), (5.1, 5.9, 4.8)),
    "estimation": ("4.3", (21, 25, 29), (7.5, 8.0, 7.7)),
    "supply-chain": ("4.4", (82, 77, 116), (21.9, 31.0, 24.2)),
}
SCALAR = {  # section 3.6.1 as printed, with the noise that the shipped config chooses
    "dynamics": {"A": 1, "B": 1, "noise": 0.01},
    "costs": {"quadratic": {"xx": 1, "uu": 0.1}},
    "discount": {"factor": 0.99},
    "initial": 20,
}
SAME_BOUND = Tolerance(share=1e-4)
SAME_ACTION = Tolerance(amount=0.01)  # of the largest action; the policies solve to about 1e-3
CHECKED_PERIODS = (0, 1, 4, 8, 16, 32)


def _actions(table: Table, label: str, found: Simulated, expected: list[Array]) -> Row:
    """The first path's actions in CHECKED_PERIODS, against those expected in the same states."""
    ours = found.trajectories("trade")[0, list(CHECKED_PERIODS)]
    size = np.abs(expected).max()
    difference = largest_difference(ours / size, np.array(expected) / size, found.converged)
    label = f"{label}, largest relative difference in the actions"
    return table.calculated(label, difference, 0.0, SAME_ACTION)


def _mpc_actions(table: Table, system: System, found: Simulated, lookahead: int) -> Row:
    states = found.trajectories("holdings")[0]
    expected = [system.plan(states[period], lookahead)[1] for period in CHECKED_PERIODS]
    return _actions(table, "MPC", found, expected)


def _avf_actions(table: Table, label: str, system: BoxSystem, found: Simulated) -> Row:
    """The iterated policy uses the bound's functions in turn, and then keeps to the last."""
    states = found.trajectories("holdings")[0]
    values = found.tables["bound/riccati/values"]
    expected = []
    for period in CHECKED_PERIODS:
        ahead = values[values["period"] == min(period + 1, values["period"].max())]
        quadratic = np.stack(ahead["quadratic"])
        expected.append(system.greedy_input(states[period], quadratic, ahead["linear"].to_numpy()))
    return _actions(table, label, found, expected)


def _above_bound(table: Table, label: str, found: Simulated, bound: Figure) -> Row:
    stderr = float(np.hypot(found.cost.stderr or 0.0, bound.stderr or 0.0))
    excess = Figure(bound.value - found.cost.value, stderr, found.converged and bound.converged)
    return table.at_most(f"bound less {label}", excess)


def box_min_max(study: Study) -> Iterator[Row]:
    """Table 2.1: min-max control with a box on the input."""
    table = Table("2.1")
    config = config_of("box-minmax")
    system = BoxSystem(read_instance("box-minmax"))
    paths = study.paths(128, 1024)
    found = study.simulate(config, ["mpc", "minmax"], paths, tables=("trajectories",))
    pointwise = Figure.mean(study.sampled_bound(config, "pointwise", study.paths(16, 256)))
    yield table.not_comparable("pointwise bound", pointwise, 1.3017, NEW_DRAW)
    yield table.not_comparable("MPC", found["mpc"].cost, 1.3147, NEW_DRAW)
    yield table.not_comparable("min-max", found["minmax"].cost, 1.3145, NEW_DRAW)
    expected = chain_bound(system, 15)
    yield table.calculated("chain bound against the SDP", found["mpc"].bound, expected, SAME_BOUND)
    yield _mpc_actions(table, system, found["mpc"], 15)
    tie = 1e-4 * found["mpc"].cost.value  # the two agree to four digits there, and here
    yield table.at_most("min-max less MPC", found["minmax"].cost_over(found["mpc"]), tie)
    yield _above_bound(table, "min-max", found["minmax"], pointwise)


def risk_limited(study: Study) -> Iterator[Row]:
    """Table 2.2: a portfolio with a limit on its variance."""
    table = Table("2.2")
    config = config_of("risk-limited")
    system = RiskLimitedPortfolio()
    paths = study.paths(16, 1150)
    found = study.simulate(config, ["mpc", "minmax"], paths, tables=("trajectories",))
    mpc = found["mpc"]
    long = found["minmax"]
    short = study.simulate(config, ["minmax"], paths, {"bound.chain": 5})["minmax"]
    yield table.not_comparable("bound, M = 5", short.bound, -242.0, NEW_DRAW)
    yield table.not_comparable("bound, M = 40", long.bound, -239.9, NEW_DRAW)
    why = f"{NEW_DRAW} There MPC makes a loss; on this draw it earns about as much as min-max."
    yield table.not_comparable("MPC, T = 40", mpc.cost, 25.4, why)
    yield table.not_comparable("min-max, M = 5", short.cost, -224.1, NEW_DRAW)
    yield table.not_comparable("min-max, M = 40", long.cost, -225.1, NEW_DRAW)
    label = "bound, M = 5, against the SDP"
    yield table.calculated(label, short.bound, chain_bound(system, 5), SAME_BOUND)
    if study.full:  # this SDP is slow
        label = "bound, M = 40, against the SDP"
        yield table.calculated(label, long.bound, chain_bound(system, 40), SAME_BOUND)
    yield _mpc_actions(table, system, mpc, 40)
    yield table.below("bound, M = 5, against M = 40", short.bound, long.bound.value)
    yield table.below("min-max, M = 5, against a loss", short.cost)
    yield table.below("min-max, M = 40, less M = 5", long.cost_over(short))
    yield table.at_most("min-max, M = 40, less MPC", long.cost_over(mpc))
    yield _above_bound(table, "min-max, M = 40", long, long.bound)


def scalar(study: Study) -> Iterator[Row]:
    """Section 3.6.1: one state, for which value iteration gives the optimum."""
    table = Table("3.6.1")
    system = BoxSystem(SCALAR)
    policies = {"iterated AVF": "adp", "single AVF": "single", "MPC": "mpc"}
    found = study.simulate(config_of("scalar"), list(policies.values()), study.paths(64, 4096))
    why = "The thesis does not state its noise; ours has variance 0.01."
    bound = found["adp"].bound
    yield table.not_comparable("bound", bound, 2745.0, why)
    for label, figure in {"iterated AVF": 2747.6, "single AVF": 2750.1, "MPC": 2745.1}.items():
        yield table.not_comparable(label, found[policies[label]].cost, figure, why)
    yield table.calculated("bound against the SDP", bound, chain_bound(system, 25), SAME_BOUND)
    optimum = scalar_optimum(system)
    yield table.below("bound against the grid's optimum", bound, optimum)
    nearly = Tolerance(share=0.002, errors=ERRORS)  # the thesis's worst is 0.2% above its bound
    for label, policy in policies.items():
        label = f"{label} against the grid's optimum"
        yield table.calculated(label, found[policy].cost, optimum, nearly)


def box_iterated(study: Study) -> Iterator[Row]:
    """Table 3.1: iterated value functions with a box on the input."""
    table = Table("3.1")
    system = BoxSystem(read_instance("box-iterated"))
    tables = ("trajectories", "bound/riccati/values")
    paths = study.paths(32, 1000)
    found = study.simulate(
        config_of("box-iterated"), ["mpc", "adp", "single"], paths, tables=tables
    )
    mpc = found["mpc"]
    iterated = found["adp"]
    yield table.not_comparable("bound", mpc.bound, 50737.0, NEW_DRAW)
    yield table.not_comparable("MPC", mpc.cost, 50923.0, NEW_DRAW)
    yield table.not_comparable("iterated AVF", iterated.cost, 51286.0, NEW_DRAW)
    yield table.not_comparable("single AVF", found["single"].cost, 52479.0, NEW_DRAW)
    if study.full:  # this SDP is slow
        expected = chain_bound(system, 50)
        yield table.calculated("bound against the SDP", mpc.bound, expected, SAME_BOUND)
    yield _mpc_actions(table, system, mpc, 50)
    yield _avf_actions(table, "iterated AVF", system, iterated)
    yield _above_bound(table, "MPC", mpc, mpc.bound)
    yield table.at_most("MPC less iterated AVF", mpc.cost_over(iterated))
    yield table.below("iterated AVF less single AVF", iterated.cost_over(found["single"]))


def perturbed(initial: Array, count: int) -> Array:
    """The initial states of the thesis's warm starts."""
    random = np.random.default_rng(0)
    shape = (count, len(initial))
    if initial.any():
        return initial * random.uniform(0.9, 1.1, shape)
    return random.standard_normal(shape)


def splitting(study: Study) -> Iterator[Row]:
    """Tables 4.1 to 4.4: OSC comes within 1% of the optimum, and sooner from a warm start."""
    why = f"{NEW_DRAW} Its step sizes were tuned by hand, and ours are automatic."
    for kind, (number, cold_counts, warm_counts) in ITERATIONS.items():
        table = Table(number)
        for index, size in enumerate(SIZES if study.full else SIZES[:1]):
            problem = load_problem(example(config_of(f"{kind}-{size}")))
            solver = OSC(problem)
            first = solver.solve()
            later = [solver.solve(state, warm=first) for state in perturbed(problem.initial, 100)]
            solved = all(each.status == "solved" for each in [first, *later])
            cold = Figure(first.iterations, None, solved)
            warm = Figure.mean(np.array([each.iterations for each in later]), solved)
            name = f"{kind} {size}"
            objective = Figure(first.objective, None, solved)
            optimum = OPTIMA[kind](f"{kind}-{size}")
            yield table.calculated(f"{name}, objective", objective, optimum, Tolerance(share=0.01))
            yield table.not_comparable(f"{name}, cold iterations", cold, cold_counts[index], why)
            yield table.not_comparable(f"{name}, warm iterations", warm, warm_counts[index], why)
            yield table.below(f"{name}, warm iterations against cold", warm, cold.value)


def rows(study: Study) -> Iterator[Row]:
    """Chapters 2 to 4."""
    for chapter in (box_min_max, risk_limited, scalar, box_iterated, splitting):
        yield from chapter(study)
