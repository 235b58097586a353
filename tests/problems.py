"""Seeded random configs, and slow references written straight from the terms' expressions."""

import cvxpy as cp
import numpy as np

from mpo.bounds.base import Bounds
from mpo.experiment.simulating import rollout
from mpo.model.term import Step
from mpo.policies.execution import Execution
from mpo.simulation import statistics
from mpo.simulation.monte_carlo import run_paths
from mpo.simulation.workers import Workers
from mpo.solvers import conic
from mpo.spec.config import Config


class Dice:
    """Draws values by asset name, so that reordering the assets leaves the problem as it is.

    `dollars` scales every amount, and the coefficients against it.
    """

    def __init__(self, seed, dollars=1.0):
        self.random, self.dollars = np.random.default_rng(seed), dollars
        self.names = list("ABCD"[: self.random.integers(2, 5)])
        self.horizon = int(self.random.integers(2, 6))

    def number(self, low, high, power=0):
        return float(self.random.uniform(low, high) * self.dollars**power)

    def vector(self, low, high, power=0):
        return {name: self.number(low, high, power) for name in self.names}

    def matrix(self, size, power=0):
        root = self.random.standard_normal((len(self.names) + 2, len(self.names)))
        values = size * root.T @ root / len(root) * self.dollars**power
        return {
            name: dict(zip(self.names, row, strict=True))
            for name, row in zip(self.names, values.tolist(), strict=True)
        }

    def varying(self, draw, *given, at_end=False):
        if self.random.random() < 0.6:
            return draw(*given)
        return {"by_period": [draw(*given) for _ in range(self.horizon + at_end)]}


def _rate(d, high, power=0, at_end=True):
    return d.varying(d.vector, 0.1 * high, high, power, at_end=at_end)


COSTS = {
    "spread": lambda d: {"buy": _rate(d, 0.02), "sell": _rate(d, 0.02)},
    "commission": lambda d: {"rate": _rate(d, 0.01)},
    "root_impact": lambda d: {"type": "impact", "power": 1.5, "coefficient": _rate(d, 0.03, -0.5)},
    "order_book": lambda d: {
        "sizes": [0, d.vector(0.05, 0.2, 1), d.number(0.3, 0.5, 1)],
        "rates": [0.002, d.vector(0.005, 0.01), 0.03],
    },
    "short_fee": lambda d: {"rate": _rate(d, 0.02, at_end=False)},
    "total_short_fee": lambda d: {"coefficient": d.number(0.01, 0.05, -1)},
    "std_risk": lambda d: {"aversion": d.varying(d.number, 0.02, 0.2)},
    "quadratic": lambda d: {"xx": d.matrix(0.01, -1), "uu": d.matrix(0.02, -1)},
}
# Holding nothing meets each of these, so that any combination is feasible.
HOLDING_LIMITS = {
    "long_only": lambda d: True,
    "position": lambda d: {"min": d.vector(-0.8, -0.1, 1), "max": d.varying(d.vector, 0.2, 1, 1)},
    "weight": lambda d: {"min": -0.3, "max": d.vector(0.6, 0.9)},
    "total_value": lambda d: {"min": d.number(-0.5, 0, 1), "max": d.number(0.5, 1.5, 1)},
    "least_value": lambda d: {"type": "total_value", "min": d.number(-0.3, 0, 1)},
    "total_short": lambda d: {"max": d.varying(d.number, 0.1, 0.5, 1)},
    "short_ratio": lambda d: {"max": d.varying(d.number, 0.1, 0.5)},
    "leverage": lambda d: {"max": d.number(1.2, 2)},
    "neutral": lambda d: {"loadings": {"market": d.vector(0.5, 1.5)}},
    "exposure": lambda d: {"groups": {"pair": ["A", "B"]}, "max": d.number(0.2, 1, 1)},
    "tilt": lambda d: {"type": "exposure", "groups": {"one": ["A"]}, "relative": True, "max": 0.6},
    "concentration": lambda d: {"count": 1, "max": d.number(0.6, 0.9)},
    "variance": lambda d: {"max": d.varying(d.number, 0.002, 0.01, 2)},
    "stress": lambda d: {
        "type": "variance",
        "max": d.number(0.005, 0.02, 2),
        "scenarios": [d.matrix(0.02), d.matrix(0.02)],
    },
    "volatility": lambda d: {"max": d.number(0.1, 0.2)},
    "downside": lambda d: {"max": d.number(0.001, 0.004, 2), "samples": 20},
    "cvar": lambda d: {"max": d.number(0.05, 0.2, 1), "samples": 20, "level": 0.8},
}
# Not trading meets each of these.
TRADE_LIMITS = {
    "trade_size": lambda d: {"buy": d.vector(0.1, 0.4, 1), "sell": d.number(0.1, 0.4, 1)},
    "turnover": lambda d: {"max": d.varying(d.number, 0.2, 0.6, 1)},
    "no_trade": lambda d: {"assets": ["B"]},
}
SAMPLED_LIMITS = {"downside", "cvar"}  # their draws follow the order of the assets
TERMS = [*COSTS, *HOLDING_LIMITS, *TRADE_LIMITS]
NO_SDP = {"root_impact", "total_short_fee", "std_risk", "concentration", "volatility"}
NO_SDP |= SAMPLED_LIMITS


def random_terms(seed):
    """One term in turn, so that a run of seeds covers them all, and a few that can go with it."""
    random, first = np.random.default_rng([seed, 1]), TERMS[seed % len(TERMS)]
    limits = list(TRADE_LIMITS if first in TRADE_LIMITS else HOLDING_LIMITS)
    others = [*random.choice(list(COSTS), 2), *random.choice(limits, random.integers(3))]
    return list(dict.fromkeys([first, *map(str, others)]))


def random_config(seed, terms, dollars=1.0, reverse=False):
    d = Dice(seed, dollars)
    limits = HOLDING_LIMITS | TRADE_LIMITS
    return {
        "horizon": d.horizon,
        "assets": d.names[::-1] if reverse else d.names,
        "initial": d.vector(0, 0.5, 1),
        "terminal": [0, "hold", d.vector(0, 0.3, 1)][d.random.integers(3)],
        "discount": [0, 0.02][d.random.integers(2)],
        "returns": {
            "mean": d.varying(d.vector, -0.04, 0.1),
            "covariance": d.varying(d.matrix, 0.01),
        },
        "costs": {
            "risk": {"aversion": d.number(0.5, 3, -1)},
            "impact": {"coefficient": _rate(d, 0.05, -1)},
            **{name: COSTS[name](d) for name in terms if name in COSTS},
        },
        "constraints": {name: limits[name](d) for name in terms if name in limits},
    }


def load(config):
    loaded = Config(config)
    return loaded, Bounds(loaded.problem)


def bound_policy(config, bounds, name, prepare=False):
    policy = config.policies([name])[0].build(config.blueprint.reader).bind(bounds)
    if prepare:
        policy.prepare()
    return policy


def decided(policy, period, holdings):
    """A bound policy's executed decision, from holdings with a row a path."""
    return Execution(policy).step(period, policy.problem.state(holdings))


def traded(policy, period, holdings):
    return decided(policy, period, holdings).trades


def simulated(config, bounds, name, paths):
    """A policy's summary, as `mpo simulate` gives it."""
    job = rollout(config, bound_policy(config, bounds, name, prepare=True), bounds())
    totals = run_paths(job, paths, Workers(1))
    return statistics.summarise(
        config.problem, totals, statistics.path_table(config.problem, totals)
    )


def _period(problem, t, holdings):
    """The trade variable of a period, its post-trade holdings, its cost and its constraints."""
    trades, last = cp.Variable(len(problem.assets)), problem.is_last(t)
    step = Step(t, holdings, trades, holdings + trades, problem.returns)
    cost = sum(each.expression(step) for each in problem.costs.values() if each.applies(last))
    limits = [each for each in problem.limits.values() if each.applies(last)]
    rules = [rule for each in limits for rule in each.constraints(step)]
    if last:
        rules = [trades == 0 if problem.terminal is None else step.post_trade == problem.terminal]
    return trades, step.post_trade, cost, rules


def _solve(cost, rules):
    assert conic.solve(cp.Problem(cp.Minimize(100 * cost), rules)) in ("solved", "inaccurate")


def adp_by_cvxpy(problem, values, t, holdings):
    trades, post_trade, cost, rules = _period(problem, t, cp.Constant(holdings))
    mean, ahead = problem.returns.mean_at(t), values[t + 1]
    second = ahead.quadratic * (problem.returns.covariance_at(t).array() + np.outer(mean, mean))
    later = cp.quad_form(post_trade, second, assume_PSD=True) + (ahead.linear * mean) @ post_trade
    _solve(cost + problem.discount * later, rules)
    return trades.value


def mpc_by_cvxpy(problem, start, holdings):
    total, rules, plan, held = 0, [], [], cp.Constant(holdings)
    for t in range(start, problem.horizon + 1):
        trades, post_trade, cost, more = _period(problem, t, held)
        total, rules = total + problem.discount ** (t - start) * cost, rules + more
        held = cp.multiply(problem.returns.mean_at(t), post_trade)
        plan.append(trades)
    _solve(total, rules)
    return plan[0].value
