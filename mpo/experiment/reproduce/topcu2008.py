"""Topcu, Calafiore and El Ghaoui (2008). It prints no figures, so its results are worked out here.

In the paper's terms, net returns are y = ŷ + Y x and positions are z = ẑ + U x, where x is white
noise, Y is lower triangular and U strictly so.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter, lfiltic
from scipy.special import erf

from mpo.experiment.reproduce.rows import SAMPLING, Figure, Row, Table, Tolerance
from mpo.experiment.reproduce.study import Simulated, Study, largest_difference
from mpo.model.matrix import Array

# What the two configs state, repeated so that the calculations owe nothing to mpo's reading.
HORIZON = 10
FEE = 0.001
AVERSION = 1e-5  # of the variance example, for each dollar
PROBABILITY = 0.2  # of the value-at-risk example
MILLION = 1e6  # that example's limit on the mean position, and the unit of the programs here

SOLVED = Tolerance(share=1e-6)
SAME = Tolerance(amount=1e-6)


@dataclass(frozen=True)
class Market:
    """The autoregressive returns of a shipped config."""

    config: str
    long_run_mean: float
    variance: float
    coefficients: tuple[float, ...]
    recent: tuple[float, ...]  # the latest first

    @property
    def _denominator(self) -> Array:
        return np.append(1.0, -np.array(self.coefficients))

    @property
    def mean(self) -> Array:
        """ŷ."""
        past = lfiltic([1.0], self._denominator, np.array(self.recent) - self.long_run_mean)
        decay, _ = lfilter([1.0], self._denominator, np.zeros(HORIZON), zi=past)
        return np.asarray(self.long_run_mean + decay)

    @property
    def factor(self) -> Array:
        """Y."""
        response = lfilter([self.variance**0.5], self._denominator, np.eye(HORIZON)[0])
        return np.tril(toeplitz(response))

    @property
    def trading(self) -> Array:
        """The matrix that takes positions to trades, the closing one included."""
        carried = np.eye(HORIZON + 1, HORIZON, -1) * (1 + self.mean)
        return np.asarray(np.eye(HORIZON + 1, HORIZON) - carried)

    def gain_form(self, positions: Any) -> Any:
        """G, with which the gain y'z is (x, 1)' G (x, 1). `positions` is [U, ẑ]."""
        product = np.column_stack([self.factor, self.mean]).T @ positions
        return (product + product.T) / 2


VARIANCE = Market("topcu2008/variance", 2e-4, 3.6e-5, (0.3, -0.1), (0.004, -0.002))
VALUE_AT_RISK = Market("topcu2008/value-at-risk", 0.01, 6.4e-5, (0.4,), (0.012,))


def _positions(market: Market, found: Simulated) -> Array:
    """[U, ẑ] of one of mpo's rules, from the tables of its run."""
    on_returns = np.zeros((HORIZON, HORIZON))
    for entry in found.tables["reactions"].to_dict("records"):
        on_returns[entry["period"], entry["return_period"]] = entry["post_trade"]
    return np.column_stack([on_returns @ market.factor, found.tables["nominal"]["post_trade"]])


def _best_profit(market: Market) -> float:
    """The optimum of Proposition 1 or 2, with each trade's cost taken at its root mean square."""
    causal = np.column_stack([np.tri(HORIZON, k=-1), np.ones(HORIZON)])
    positions = cp.multiply(causal, cp.Variable(causal.shape))  # in millions
    gain = market.gain_form(positions)
    cost = FEE * cp.sum(cp.norm(market.trading @ positions, axis=1))
    if market is VARIANCE:
        deviations = np.linalg.norm(market.factor, axis=1)
        risk = AVERSION * MILLION * cp.sum_squares(np.diag(deviations) @ positions)
        profit = cp.trace(gain) - risk - cost
        constraints = []
    else:
        floor = cp.Variable()
        scale = cp.Variable(nonneg=True)
        cover = cp.Variable(gain.shape, PSD=True)
        corner = np.diag(np.eye(HORIZON + 1)[-1])
        profit = floor - cost
        constraints = [
            cover >> (scale + floor) * corner - gain,
            cp.trace(cover) <= scale * PROBABILITY,
            cp.abs(positions[:, -1]) <= 1,
        ]
    cp.Problem(cp.Maximize(100 * profit), constraints).solve(solver="CLARABEL")
    return MILLION * float(profit.value)


def worst_probability(form: Array) -> float:
    """Lemma 2: Prob((x, 1)' form (x, 1) < 0) is at worst the least Tr(J - τ form)+ over τ."""
    corner = np.diag(np.eye(len(form))[-1])
    form = form / (np.abs(form).max() or 1.0)

    def trace(scale: float) -> float:
        return float(np.maximum(np.linalg.eigvalsh(corner - scale * form), 0).sum())

    return float(minimize_scalar(trace, bounds=(0, 1e4), options={"xatol": 1e-10}).fun)


def _mean_size(mean: Array, deviation: Array) -> Array:
    """E|u| for a normal u."""
    ratio = mean / (deviation * 2**0.5)
    return np.asarray(deviation * (2 / np.pi) ** 0.5 * np.exp(-(ratio**2)) + mean * erf(ratio))


def _remark_one(found: dict[str, Simulated]) -> Iterator[Row]:
    """Where reactions trade for free they are U = Σ⁻¹ Y / 2, and leave ẑ as in open loop."""
    table = Table("remark 1")
    factor = VARIANCE.factor
    exact = np.tril(factor, -1) / (2 * AVERSION * (factor**2).sum(axis=1, keepdims=True))
    reacting = _positions(VARIANCE, found["lower"])
    fixed = _positions(VARIANCE, found["open_loop"])
    size = np.abs(exact).max()
    difference = largest_difference(reacting[:, :-1] / size, exact / size)
    yield table.calculated("U against Σ⁻¹ Y / 2, relative difference", difference, 0.0, SAME)
    size = np.abs(fixed).max() or 1.0
    difference = largest_difference(reacting[:, -1] / size, fixed[:, -1] / size)
    label = "nominal positions against open loop, relative difference"
    yield table.calculated(label, difference, 0.0, SAME)
    worth = found["lower"].planned("profit").value - found["open_loop"].planned("profit").value
    yield table.calculated("worth of recourse", Figure(worth), (exact * factor).sum() / 2, SOLVED)


def _lemma_two(found: dict[str, Simulated]) -> Iterator[Row]:
    """The floors that the rules promise, against the worst distribution of the gain."""
    table = Table("lemma 2")
    market = VALUE_AT_RISK
    held = _positions(market, found["open_loop"])[:, -1]
    deviation = np.linalg.norm(held @ market.factor)
    exact = market.mean @ held - np.sqrt(1 / PROBABILITY - 1) * deviation
    label = "open-loop floor against Cantelli's inequality"
    yield table.calculated(label, found["open_loop"].planned("floor"), exact, SOLVED)
    form = market.gain_form(_positions(market, found["affine"]))
    form[-1, -1] -= found["affine"].planned("floor").value
    label = "worst chance of a gain below the floor, by eigenvalues"
    yield table.calculated(label, Figure(worst_probability(form)), PROBABILITY, SAME)
    label = "simulated chance of a gain below the floor"
    yield table.at_most(label, found["affine"].statistic("chance_below_floor"), PROBABILITY)


def _proposition(
    table: Table, market: Market, profit: str, found: dict[str, Simulated]
) -> Iterator[Row]:
    """The rule's planned `profit` against the program's, and its simulation against its moments."""
    rule = found["affine"]
    optimum = _best_profit(market)
    yield table.calculated("planned profit", rule.planned(profit), optimum, Tolerance(share=1e-5))
    positions = _positions(market, rule)
    gain = np.trace(market.gain_form(positions))
    yield table.calculated("simulated gain", rule.mean("gain"), gain, SAMPLING)
    trades = market.trading @ positions
    deviations = np.maximum(np.linalg.norm(trades[:, :-1], axis=1), 1e-3)  # dollars
    traded = _mean_size(trades[:, -1], deviations).sum()
    label = "simulated trading cost, with normal returns"
    yield table.calculated(label, rule.mean("counted_cost"), FEE * traded, SAMPLING)
    yield table.below("cost less open loop's", rule.cost_over(found["open_loop"]))


def rows(study: Study) -> Iterator[Row]:
    """Both of the paper's problems."""
    paths = study.paths(8000, 200_000)
    tables = ("nominal", "reactions")
    found = study.simulate(VARIANCE.config, ["affine", "lower", "open_loop"], paths, tables=tables)
    yield from _proposition(Table("prop. 1"), VARIANCE, "profit", found)
    yield from _remark_one(found)
    found = study.simulate(VALUE_AT_RISK.config, ["affine", "open_loop"], paths, tables=tables)
    yield from _proposition(Table("prop. 2"), VALUE_AT_RISK, "floor_after_costs", found)
    yield from _lemma_two(found)
