"""The programs of O'Donoghue (2012), solved without mpo's solvers, to hold its results to."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import yaml

from mpo.experiment.examples import example
from mpo.experiment.reproduce.study import data_file
from mpo.model.matrix import Array


def config_of(name: str) -> str:
    """The name of an instance's shipped config."""
    return f"odonoghue2012/{name}"


def read_instance(name: str) -> dict[str, Any]:
    """A shipped config with its files in place, read without mpo."""

    def resolved(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        if "file" in node:
            return data_file(config_of(name), node["file"]).to_numpy(dtype=float)
        return {key: resolved(child) for key, child in node.items()}

    return dict(resolved(yaml.safe_load(example(config_of(name)).read_text(encoding="utf-8"))))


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
