"""O'Donoghue (2012), chapters 2 to 4, on new draws of its instances, which it does not give.

No published figure is for these instances. Ours are held to the thesis's programs, written out
here in cvxpy, and to the order in which it ranks its bounds and policies.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import yaml

from mpo.experiment.examples import example
from mpo.experiment.reproduce.rows import ERRORS, Figure, Row, Table, Tolerance
from mpo.experiment.reproduce.study import Simulated, Study, data_file, largest_difference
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


def _config(name: str) -> str:
    return f"odonoghue2012/{name}"


def read_instance(name: str) -> dict[str, Any]:
    """A shipped config with its files in place, read without mpo."""

    def resolved(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        if "file" in node:
            return data_file(_config(name), node["file"]).to_numpy(dtype=float)
        return {key: resolved(child) for key, child in node.items()}

    return dict(resolved(yaml.safe_load(example(_config(name)).read_text(encoding="utf-8"))))


def _square(entry: Any, size: int) -> Array:
    """A config's square matrix, which may be given as a number or by its diagonal."""
    if isinstance(entry, dict):
        return np.diag(np.broadcast_to(entry["diagonal"], size).astype(float))
    return np.atleast_2d(entry).astype(float)


def _squares(rows: Any, weight: Array) -> Any:
    """The sum of x'(weight)x over the rows x."""
    return cp.sum_squares(rows @ np.linalg.cholesky(weight))


def _minimum(objective: Any, constraints: list[Any]) -> float:
    return float(cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL"))


class BoxSystem:
    """x' = Ax + Bu + w, at a cost of x'Qx + u'Ru, with each |u_i| at most 1."""

    def __init__(self, instance: dict[str, Any]) -> None:
        self.instance = instance
        dynamics = self.instance["dynamics"]
        self.a = np.atleast_2d(dynamics["A"])
        self.b = np.atleast_2d(dynamics["B"])
        self.states, self.inputs = self.b.shape
        self.q = _square(self.instance["costs"]["quadratic"]["xx"], self.states)
        self.r = _square(self.instance["costs"]["quadratic"]["uu"], self.inputs)
        self.noise = _square(dynamics.get("noise", {"diagonal": 0}), self.states)
        self.discount = self.instance.get("discount", {"factor": 1.0})["factor"]
        typical = np.abs(self.instance.get("initial", 1.0)).mean()
        self.sizes = np.repeat([typical, 1.0], [self.states, self.inputs + 1])  # of (x, u, 1)

    def plan(self, state: Array, periods: int) -> tuple[float, Array]:
        """The least cost of so many periods without noise, and the first input."""
        x = cp.Variable((periods, self.states))
        u = cp.Variable((periods, self.inputs))
        roots = np.diag(self.discount ** (np.arange(periods) / 2))
        cost = _squares(roots @ x, self.q) + _squares(roots @ u, self.r)
        dynamics = x[1:] == x[:-1] @ self.a.T + u[:-1] @ self.b.T
        return _minimum(cost, [x[0] == state, dynamics, cp.abs(u) <= 1]), u.value[0]

    def greedy_input(self, state: Array, quadratic: Array, linear: Array) -> Array:
        """The input that is best if x'(quadratic)x + linear'x values the next state."""
        u = cp.Variable(self.inputs)
        curvature = self.r + self.discount * self.b.T @ quadratic @ self.b
        slope = self.discount * self.b.T @ (2 * quadratic @ self.a @ state + linear)
        _minimum(_squares(u, curvature) + slope @ u, [cp.abs(u) <= 1])
        return np.asarray(u.value)

    def period(self, moments: Any) -> tuple[Any, list[Any], Any]:
        """Given the second moment of (x, u, 1): the cost, the limits, and the next (x, 1)'s."""
        x = slice(self.states)
        u = slice(self.states, -1)
        cost = cp.trace(self.q @ moments[x, x]) + cp.trace(self.r @ moments[u, u])
        limits = [cp.diag(moments)[u] <= moments[-1, -1]]
        step = _with_constant(np.hstack([self.a, self.b]))
        return cost, limits, step @ moments @ step.T + np.pad(self.noise, (0, 1)) * moments[-1, -1]


class RiskLimitedPortfolio:
    """Section 2.5.2: z = x + u and x' = r z, with trading costs and a limit on z's variance."""

    def __init__(self) -> None:
        self.instance = read_instance("risk-limited")
        returns = self.instance["returns"]
        self.mean = np.exp(returns["log_mean"] + returns["log_covariance"].diagonal() / 2)
        self.covariance = np.outer(self.mean, self.mean) * np.expm1(returns["log_covariance"])
        self.spread = np.array(self.instance["costs"]["spread"]["rate"])
        self.impact = np.array(self.instance["costs"]["impact"]["coefficient"])
        self.limit = self.instance["constraints"]["variance"]["max"]
        self.discount = self.instance["discount"]["factor"]
        self.states = len(self.mean)
        self.inputs = len(self.mean)
        typical = (self.limit / self.covariance.trace()) ** 0.5
        self.sizes = np.repeat([typical, 1.0], [2 * self.states, 1])  # of (x, u, 1)

    def plan(self, state: Array, periods: int) -> tuple[float, Array]:
        """The least cost of so many periods at the mean returns, and the first trade."""
        z = cp.Variable((periods, self.states))
        u = z - cp.vstack([state[None], z[:-1] @ np.diag(self.mean)])
        costs = cp.sum(u, axis=1) + cp.abs(u) @ self.spread + cp.square(u) @ self.impact
        deviations = cp.norm(z @ np.linalg.cholesky(self.covariance), axis=1)
        cost = _minimum(
            self.discount ** np.arange(periods) @ costs, [deviations <= self.limit**0.5]
        )
        return cost, u.value[0]

    def period(self, moments: Any) -> tuple[Any, list[Any], Any]:
        """Given the second moment of (x, u, 1): the cost, the limits, and the next (x, 1)'s."""
        u = slice(self.states, -1)
        cost = cp.sum(moments[u, -1]) + self.spread @ cp.abs(moments[u, -1])
        cost += cp.trace(np.diag(self.impact) @ moments[u, u])
        trade = _with_constant(np.hstack([np.eye(self.states)] * 2))
        held = trade @ moments @ trade.T
        risk = np.pad(self.covariance, (0, 1))
        growth = risk + np.outer(np.append(self.mean, 1), np.append(self.mean, 1))
        limits = [cp.trace(risk @ held) <= self.limit * moments[-1, -1]]
        return cost, limits, cp.multiply(growth, held)


System = BoxSystem | RiskLimitedPortfolio


def _with_constant(matrix: Array) -> Array:
    """The map that applies `matrix` to a vector and keeps the 1 that follows it."""
    padded = np.pad(matrix, (0, 1))
    padded[-1, -1] = 1.0
    return padded


def chain_bound(system: System, chain: int) -> float:
    """The bound from a chain of Bellman inequalities, as the semidefinite program of section 3.5.

    Its variables are the second moments of (x, u, 1) in each period, with the limits imposed on
    their means. The last is the discounted sum of those of all later periods. They are counted in
    the system's typical sizes, without which Clarabel stops far from the optimum.
    """
    size = system.states + system.inputs + 1
    start = np.append(system.instance.get("initial", np.zeros(system.states)), 1.0)
    spread = _square(system.instance.get("initial_covariance", {"diagonal": 0}), system.states)
    arriving = np.outer(start, start) + np.pad(spread, (0, 1))
    state = np.delete(np.eye(size), range(system.states, size - 1), axis=0)
    upper = np.triu_indices(system.states + 1)
    units = np.outer(system.sizes, system.sizes)
    state_units = state @ units @ state.T
    total = 0.0
    constraints = []
    for period in range(chain + 1):
        moments = cp.multiply(units, cp.Variable((size, size), PSD=True))
        cost, limits, leaving = system.period(moments)
        if period == chain:
            arriving = arriving + system.discount * leaving
        mismatch = (state @ moments @ state.T - arriving) / state_units
        constraints += [*limits, mismatch[upper] == 0]
        total += system.discount**period * cost
        arriving = leaving
    return _minimum(total, constraints)


def scalar_optimum(system: BoxSystem, reach: float = 25.0, step: float = 0.01) -> float:
    """Value iteration on a grid, for x' = x + u + w with |u| <= 1 and normal noise."""
    half = round(reach / step)
    moves = round(1 / step)
    states = step * np.arange(-half, half + 1)
    inputs = step * np.arange(-moves, moves + 1)
    costs = system.q.item() * states[:, None] ** 2 + system.r.item() * inputs**2
    weights = np.exp(-(inputs**2) / (2 * system.noise.item()))
    value = np.zeros_like(states)
    while True:
        ahead = np.convolve(np.pad(value, 2 * moves, "edge"), weights / weights.sum(), "valid")
        choices = np.lib.stride_tricks.sliding_window_view(system.discount * ahead, len(inputs))
        change = (costs + choices).min(axis=1) - value
        value += change
        if np.ptp(change) < 1e-7:  # from here on, every state gains the same geometric series
            rest = change.mean() * system.discount / (1 - system.discount)
            return float(np.interp(system.instance["initial"], states, value) + rest)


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
    config = _config("box-minmax")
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
    config = _config("risk-limited")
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
    found = study.simulate(_config("scalar"), list(policies.values()), study.paths(64, 4096))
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
    found = study.simulate(_config("box-iterated"), ["mpc", "adp", "single"], paths, tables=tables)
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


def _box_optimum(name: str) -> float:
    system = BoxSystem(read_instance(name))
    return system.plan(np.array(system.instance["initial"]), system.instance["horizon"] + 1)[0]


def _portfolio_optimum(name: str) -> float:
    instance = read_instance(name)
    costs = instance["costs"]
    growth = 1 + np.array(instance["returns"]["mean"])
    z = cp.Variable((instance["horizon"], len(growth)), nonneg=True)
    empty = np.zeros((1, len(growth)))
    u = cp.vstack([z, empty]) - cp.vstack([empty, z @ np.diag(growth)])
    fees = cp.abs(u) @ np.array(costs["spread"]["rate"])
    fees += cp.square(u) @ np.array(costs["impact"]["coefficient"])
    risk = costs["risk"]["aversion"] * _squares(z, instance["returns"]["covariance"])
    return _minimum(cp.sum(u) + cp.sum(fees) + risk, [])


def _trajectory(instance: dict[str, Any]) -> tuple[Any, Any, list[Any]]:
    """The states at t = 0..T+1, the inputs at t = 0..T, and the dynamics that tie them."""
    a = instance["dynamics"]["A"]
    b = instance["dynamics"]["B"]
    x = cp.Variable((instance["horizon"] + 2, b.shape[0]))
    u = cp.Variable((instance["horizon"] + 1, b.shape[1]))
    return x, u, [x[0] == np.array(instance["initial"]), x[1:] == x[:-1] @ a.T + u @ b.T]


def _estimation_optimum(name: str) -> float:
    instance = read_instance(name)
    x, u, dynamics = _trajectory(instance)
    output = instance["costs"]["output"]
    misfit = cp.sum_squares(x[:-1] @ output["C"].T - np.array(output["target"]["by_period"]))
    noise = cp.sum(cp.huber(cp.norm(u, axis=1), instance["costs"]["huber"]["width"])) / 2
    return _minimum(output["weight"] * misfit + noise, dynamics)


def _supply_chain_optimum(name: str) -> float:
    instance = read_instance(name)
    x, u, dynamics = _trajectory(instance)
    prices = instance["costs"]["quadratic"]
    limits = instance["constraints"]
    cost = _squares(x[:-1], _square(prices["xx"], x.shape[1]))
    cost += cp.sum(x[:-1] @ np.array(prices["x"]) + u @ np.array(prices["u"]))
    in_stock = u @ limits["linear"]["u"].T <= x[:-1]
    capacities = [x[1:-1] <= limits["state"]["max"], u >= 0, u <= limits["input"]["max"]]
    return _minimum(cost, [*dynamics, in_stock, *capacities])


OPTIMA = {
    "box": _box_optimum,
    "portfolio": _portfolio_optimum,
    "estimation": _estimation_optimum,
    "supply-chain": _supply_chain_optimum,
}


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
            problem = load_problem(example(_config(f"{kind}-{size}")))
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
