"""Tiny markets with a few outcomes a period, whose optimum a scenario tree gives exactly.

The tree is written from the definitions in the manual, with none of mpo's terms or solvers.
"""

import itertools
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from mpo.model.loop import simulate
from mpo.model.paths import Paths, with_signals
from mpo.model.returns.bootstrap import Bootstrap
from mpo.policies.execution import Execution
from mpo.spec.config import Config


@dataclass
class Market:
    """Amounts are for a capital of $1."""

    gross: np.ndarray  # equally likely returns, a row an outcome
    horizon: int
    initial: np.ndarray
    spread: float
    impact: float
    root_impact: float
    short_fee: float
    aversion: float
    limits: dict
    sells_out: bool
    account: dict | None = None
    active: bool = False
    signal: dict | None = None  # its shock is the asset's own surprise, so the tree holds it
    extra: dict = field(default_factory=dict)  # further costs, as functions of trades and holdings

    @staticmethod
    def random(seed, account=False, signal=False):
        random = np.random.default_rng([seed, account, signal])
        size = 2

        def maybe(high):
            return float(random.uniform(0.1 * high, high) * (random.random() < 0.6))

        limits = {"long_only": bool(random.random() < 0.6)}
        market = Market(
            gross=1 + random.normal(0.02, 0.02, size) + 0.12 * _centred(random, size),
            horizon=int(random.integers(2, 4)),
            initial=random.uniform(0, 0.45, size),
            spread=random.uniform(0.001, 0.01),
            impact=maybe(0.03),
            root_impact=maybe(0.02),
            short_fee=maybe(0.01),
            aversion=random.uniform(0.5, 2),
            limits=limits,
            sells_out=bool(random.random() < 0.4),
        )
        if account:
            market.account = {"cash_rate": maybe(0.01)}
            if random.random() < 0.4:
                market.account["borrow_rate"] = 0.015
                limits["leverage"] = 1.6
            elif random.random() < 0.4:
                market.account["cash"] = {"min": 0.05, "max": 0.4}
            market.active = bool(random.random() < 0.5)
            limits |= {"weight": maybe(0.2) and 0.7, "tracking_error": maybe(0.04) and 0.05}
        else:
            limits["position"] = maybe(0.2) and 0.6
        if signal:
            start = random.normal(0, 0.02, size)
            correlation = float(random.choice([-1, 1]))
            market.signal = {"half_life": 2, "strength": 0.03, "correlation": correlation}
            market.signal["initial"] = start
        return market

    @property
    def covariance(self):
        return np.cov(self.gross.T, bias=True)

    def config(self, dollars=1.0, **changes):
        limits = self.limits
        constraints = {"long_only": limits["long_only"]}
        constraints |= {k: {"max": v} for k, v in limits.items() if v and k != "long_only"}
        if limits.get("position"):
            constraints["position"] = {"max": limits["position"] * dollars}
        config = {
            "horizon": self.horizon,
            "capital": dollars,
            "initial": self.initial * dollars,
            "terminal": 0 if self.sells_out else "hold",
            "returns": {"mean": self.gross.mean(axis=0) - 1, "covariance": self.covariance},
            "benchmark": "equal",
            "costs": {
                "spread": {"rate": self.spread},
                "impact": {"coefficient": self.impact / dollars},
                "root": {
                    "type": "impact",
                    "power": 1.5,
                    "coefficient": self.root_impact / dollars**0.5,
                },
                "short_fee": {"rate": self.short_fee},
                "risk": {"aversion": self.aversion / dollars, "active": self.active},
            },
            "constraints": constraints,
        }
        if self.account is not None:
            config["account"] = self.account
        if self.signal is not None:
            config["signals"] = {"own": self.signal}
        for key, value in changes.items():
            config[key] = config[key] | value if isinstance(config.get(key), dict) else value
        return Config(config)

    def problem(self, dollars=1.0, **changes):
        return replace(self.config(dollars, **changes).problem, returns=Bootstrap(gross=self.gross))

    def optimum(self):
        """The greatest expected profit of any policy."""
        rules = []
        cash = 1 - self.initial.sum() if self.account is not None else 0.0
        signal = np.zeros(2) if self.signal is None else self.signal["initial"]
        final = self._value(0, self.initial, cash, signal, rules)
        program = cp.Problem(cp.Maximize(100 * final), rules)
        program.solve(solver="CLARABEL")
        assert program.status == "optimal"
        return program.value / 100 - cash - self.initial.sum()

    def _trading_cost(self, trades):
        cost = self.spread * cp.norm1(trades) + self.impact * cp.sum_squares(trades)
        cost += self.root_impact * cp.sum(cp.power(cp.abs(trades), 1.5))
        return cost + sum(each(trades) for each in self.extra.values())

    def _value(self, period, holdings, cash, signal, rules):
        """The expected final wealth from a node, less the risk charges on the way."""
        if period == self.horizon:
            return (
                cp.sum(holdings) + cash - (self._trading_cost(-holdings) if self.sells_out else 0)
            )
        held, left = cp.Variable(2), cp.Variable()
        trades = held - holdings
        fees = self._trading_cost(trades) + self.short_fee * cp.sum(cp.neg(held))
        rules.append(left <= cash - cp.sum(trades) - fees)
        value = cp.sum(held) + left
        root = np.linalg.cholesky(self.covariance).T
        rules += self._limits(held, left, value, root)
        risk = self.aversion * cp.sum_squares(root @ (held - value / 2 if self.active else held))
        account = self.account or {}
        rate = account.get("cash_rate", 0.0)
        cash = cp.minimum((1 + rate) * left, (1 + account.get("borrow_rate", rate)) * left)
        branches = [
            self._value(period + 1, cp.multiply(gross + signal, held), cash, after, rules)
            for gross, after in zip(self.gross, self._signals_after(signal), strict=True)
        ]
        return sum(branches) / len(branches) - risk

    def _signals_after(self, signal):
        if self.signal is None:
            return [signal] * len(self.gross)
        kept = 0.5 ** (1 / self.signal["half_life"])
        surprises = (self.gross - self.gross.mean(axis=0)) / self.gross.std(axis=0)
        size = self.signal["strength"] * np.sqrt(1 - kept**2) * self.signal["correlation"]
        return kept * signal + size * surprises

    def _limits(self, held, cash, value, root):
        limits = self.limits
        rules = [held >= 0] if limits["long_only"] else []
        if limits.get("position"):
            rules.append(held <= limits["position"])
        if limits.get("weight"):
            rules.append(held <= limits["weight"] * value)
        if limits.get("leverage"):
            rules.append(cp.norm1(held) <= limits["leverage"] * value)
        if limits.get("tracking_error"):
            rules.append(cp.norm(root @ (held - value / 2)) <= limits["tracking_error"] * value)
        if self.account is not None and "borrow_rate" not in self.account:
            shares = self.account.get("cash", {})
            rules.append(cash >= shares.get("min", 0) * value)
            rules += [cash <= shares["max"] * value] if "max" in shares else []
        return rules


def _centred(random, size):
    draws = random.standard_normal((3, size))
    return draws - draws.mean(axis=0)


def every_path(problem):
    """All the paths of a problem whose returns are a bootstrap. They are equally likely."""
    gross = problem.returns.gross
    outcomes = np.array(list(itertools.product(range(len(gross)), repeat=problem.horizon))).T
    initial = problem.state(np.tile(problem.initial, (outcomes.shape[1], 1)))
    returns, signals = gross[outcomes], np.zeros((*outcomes.shape, initial.signals.shape[1]))
    values = initial.signals
    for t in range(problem.horizon) if problem.signals else ():
        shock = with_signals(problem, t, values, returns[t], 0 * values, problem.returns)
        returns[t], signals[t], values = shock.returns, shock.signals, shock.signals
    return Paths(problem, initial, returns, signals, None)


def exact_profit(policy):
    """A bound policy's expected profit, and the most by which it breaks a limit."""
    problem, charges, excesses = policy.problem, [], [0.0]

    def record(event):
        step = event.flows.step
        if not problem.is_last(event.period):
            charges.append(problem.listed["risk"].value(step).mean())
            excesses.extend(limit.excess(step).max() for limit in problem.limits.values())

    final = simulate(Execution(policy), every_path(problem), record)
    return final.wealth.mean() - problem.state().wealth[0] - sum(charges), max(excesses)


def bound_on_profit(bounds, name=None):
    problem = bounds.problem
    return problem.objective.measure(problem).of(bounds(name).value)
