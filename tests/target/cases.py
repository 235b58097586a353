"""Seeded target-wealth configs, and a slow reference written straight from the formulas."""

import cvxpy as cp
import numpy as np

from mpo.bounds.base import Bounds
from mpo.spec.config import Config
from tests import internals

NAMES = ["A", "B", "C", "cash"]
FEE = np.array([0.004, 0.002, 0.003, 0.0])
SPREAD = {"spread": {"rate": FEE.tolist()}}


def config(dollars=1.0, riskless=True, objective=(), **sections):
    root = 0.04 * np.random.default_rng(1).standard_normal((7, 4))
    returns = {"mean": [0.03, 0.015, 0.025, 0.01], "covariance": (root.T @ root).tolist()}
    if riskless:
        returns = {
            "mean": returns["mean"][:3],
            "covariance": (root.T @ root)[:3, :3].tolist(),
            "riskless": {"rate": 0.005},
        }
    return {
        "horizon": 6,
        "assets": NAMES,
        "initial": [0.2 * dollars, 0.1 * dollars, 0.0, 0.7 * dollars],
        "returns": returns,
        "objective": {"type": "target_wealth", "target": 1.25 * dollars, **dict(objective)},
        **sections,
    }


def bind(given, key):
    loaded = Config(given)
    return loaded.policies([key])[0].build(loaded.blueprint.reader).bind(Bounds(loaded.problem))


def simulate(given, key, paths):
    loaded = Config(given)
    return internals.simulate(loaded, Bounds(loaded.problem), key, paths)


def portfolios(count, low=0.6, high=1.1):
    """Long holdings, some of them zero, with wealth between `low` and `high`."""
    random = np.random.default_rng(2)
    shares = random.dirichlet(np.ones(4), count) * (random.random((count, 4)) < [0.7, 0.7, 0.7, 1])
    return shares / shares.sum(axis=1, keepdims=True) * random.uniform(low, high, (count, 1))


def minimise(goal, constraints):
    program = cp.Problem(cp.Minimize(goal), constraints)
    program.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    return program.value


def worst_excess(policy, period, holdings, trades):
    step = policy.problem.step(period, holdings, trades)
    return np.max([limit.excess(step) for limit in policy.problem.limits.values()], axis=0)
