"""The affine policy on the revenue objective."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import mpo
from mpo.bounds.affine import best_rule
from mpo.bounds.base import Bounds
from mpo.policies.affine import Affine
from mpo.solvers.recourse import reweighting
from mpo.spec.config import Config
from tests.problems import decided, traded

SIGMA = np.array([[0.02, 0.004], [0.004, 0.01]])
SMALL = {
    "horizon": 4,
    "assets": ["a", "b"],
    "initial": [0.2, 0.1],
    "returns": {"mean": [0.06, -0.04], "covariance": SIGMA.tolist()},
    "costs": {"risk": {"aversion": 1}, "impact": {"coefficient": 0.02}},
}
KINKS = ["costs.spread={buy: 0.004, sell: 0.002}", "costs.short_fee={rate: 0.005}"]


def test_reweighting_finds_the_optimum_of_the_literal_upper_bound(lemma):
    problem = Config(SMALL, KINKS).problem

    def cost(point):
        matrices = point[8:].reshape(3, 2, 2)
        reactions = {(t + 1, t): each for t, each in enumerate(matrices)}
        *periods, last = lemma(problem, point[:8].reshape(4, 2), reactions)
        total = 0.0
        for mean, swing in [*(each["u"] for each in periods), (-last["x"][0], last["x"][1])]:
            squares = mean**2 + swing.diagonal()
            total += (1.001 * mean + 0.02 * squares + 0.003 * np.sqrt(squares)).sum()
        for mean, swing in (each["z"] for each in periods):
            total += (SIGMA * (swing + np.outer(mean, mean))).sum()
            total += 0.0025 * (np.sqrt(mean**2 + swing.diagonal()) - mean).sum()
        return total

    rule = best_rule(problem, 1, "upper")
    ours = np.concatenate([rule.trades, *(rule.reactions[t + 1, t] for t in range(3))], axis=None)
    assert cost(ours) == pytest.approx(rule.value, rel=1e-8)
    assert minimize(cost, np.full(20, 0.1)).fun == pytest.approx(rule.value, rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["terminal=hold", "discount=3%", "policies.affine={memory: 2}"],
        ["terminal=[0.5, 0]", "dividends={yield: {a: 5%}, account: b}"],
        ["constraints.neutral={loadings: [[1, 1]]}", "policies.affine={memory: full}", "horizon=2"],
    ],
)
def test_with_quadratic_costs_the_planned_cost_is_the_simulated_one(study, settings):
    config = Config({**SMALL, "policies": {"affine": {}}}, settings)
    bounds = Bounds(config.problem)
    policy = study.policy(config, bounds, "affine")
    found = study.simulate(config, bounds, policy, 4000).summary
    assert abs(found["cost"] - policy.rule.value) <= 3.5 * found["stderr"] + 1e-9
    assert policy.rule.value >= bounds().value - 1e-9


@pytest.mark.parametrize(
    "cost",
    [
        "costs.impact={coefficient: 0.02, power: 1.5}",
        "costs.std_risk={aversion: 0.1}",
        "costs.order_book={sizes: [0, 0.2], rates: [0.002, 0.01]}",
    ],
)
def test_other_costs_are_bounded_from_both_sides(study, cost):
    config = Config(SMALL, [cost])
    found = study.simulate(config, Bounds(config.problem), "affine", 2000).summary
    lower, upper = (best_rule(config.problem, 1, form).value for form in ("lower", "upper"))
    assert lower - 3.5 * found["stderr"] < found["cost"] < upper + 3.5 * found["stderr"]
    assert upper - lower < 0.02 * abs(upper)


@pytest.mark.parametrize("name", ["unconstrained", "long-only", "leverage-limit", "sector-neutral"])
def test_on_a_short_horizon_it_is_within_a_tenth_of_the_bound(study, name):
    config, bounds = study.load(f"boyd2014/{name}", ["horizon=12"])
    found = study.simulate(config, bounds, "affine", 128).summary
    assert bounds().value < found["cost"] < 0.9 * bounds().value
    assert found["max_violation"] < 1e-8
    assert found["unconverged"] == 0
    if name == "sector-neutral":  # holdings drift out of neutrality from the third trade on
        assert found["projected"] == 128 * 10


def test_the_plan_is_shown_as_a_profit():
    policy = Affine().bind(Bounds(Config(SMALL).problem))
    assert "planned_cost" not in policy.describe().details
    assert policy.describe().details["planned_profit"] == pytest.approx(-policy.rule.value - 0.3)
    assert policy.describe().details["planned_profit"] > 0


def test_rounding_is_not_counted_as_a_projection(study):
    config, bounds = study.load("boyd2014/long-only", ["horizon=6"])
    policy = study.policy(config, bounds, "affine")
    assert traded(policy, 0, config.problem.initial[None]).min() > -1e-12
    assert not decided(policy, 0, config.problem.initial[None]).status.any()


def test_what_a_projection_changed_is_taken_back():
    policy = Affine().bind(Bounds(Config(SMALL, KINKS).problem))
    start, gains = policy.problem.state(), np.array([[1.1, 0.9]])
    first = policy.step(0, start, None)
    holdings = gains * (start.holdings + first.trades)
    later, moved = (replace(start, holdings=holdings + more, returns=gains) for more in (0, 0.3))
    expected = policy.step(1, later, first.carry).trades - 0.3
    assert policy.step(1, moved, first.carry).trades == pytest.approx(expected)


def test_a_billion_dollars_scale_the_rule():
    large = ["initial=[2e8, 1e8]", "costs.risk.aversion=1e-9", "costs.impact.coefficient=2e-11"]
    small, big = (
        best_rule(Config(SMALL, KINKS + more).problem, 1, "upper") for more in ([], large)
    )
    assert big.value == pytest.approx(1e9 * small.value, rel=1e-7)


def test_too_few_rounds_are_reported(monkeypatch, study):
    monkeypatch.setattr(reweighting, "ROUNDS", 2)
    config = Config(SMALL, KINKS)
    found = study.simulate(config, Bounds(config.problem), "affine", 4).summary
    assert found["unconverged"] == 16


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["horizon=infinite", "discount=10%"], "a finite horizon"),
        (["returns.model=autoregressive", "returns.coefficients=[0.2]"], "independent over time"),
        (["costs={}"], "unbounded"),
        (["constraints={long_only: true, total_value: {max: -1}}"], "long_only, total_value"),
    ],
)
def test_what_it_cannot_plan_is_refused(settings, words):
    with pytest.raises(mpo.InputError, match=words):
        mpo.trade(SMALL, policy="affine", overrides=settings)
