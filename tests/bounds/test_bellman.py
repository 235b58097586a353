"""The Riccati bound: exact cases, degenerate ones, infinite horizons and linear systems."""

import numpy as np
import pytest

from mpo.bounds.bellman import certify
from mpo.bounds.relaxations import limit_prices
from tests.problems import bound_policy, load, random_config, simulated, traded


def system(seed, **changes):
    random = np.random.default_rng(seed)
    return {
        "horizon": 4,
        "dynamics": {
            "A": 0.95 * np.linalg.qr(random.standard_normal((3, 3)))[0],
            "B": random.standard_normal((3, 2)),
            "c": random.normal(0, 0.2, 3),
            "noise": {"diagonal": 0.1},
        },
        "initial": random.normal(0, 3, 3),
        "initial_covariance": {"diagonal": 0.5},
        "costs": {"quadratic": {"xx": {"diagonal": 1}, "uu": {"diagonal": 0.3}, "u": [0.1, -0.2]}},
        "constraints": {"input": {"min": -0.5, "max": 0.8}},
    } | changes


def endless(chain):
    return {"horizon": "infinite", "discount": {"factor": 0.85}, "bound": {"chain": chain}}


def endowment(constraints, chain):
    return {
        **endless(chain),
        "initial": [1, 0.5],
        "initial_covariance": {"diagonal": 0.2},
        "returns": {"mean": [0.25, 0.1], "covariance": [[0.04, 0.01], [0.01, 0.02]]},
        "costs": {
            "spread": {"rate": 0.01},
            "impact": {"coefficient": 0.05},
            "risk": {"aversion": 1},
        },
        "constraints": constraints,
    }


CASES = {
    "system": system(0),
    "system, single": system(1, **endless(0)),
    "system, chain": system(2, **endless(4)),
    "long-only, single": endowment({"long_only": True}, 0),
    "long-only, chain": endowment({"long_only": True}, 5),
    "variance, chain": endowment({"variance": {"max": 0.01}}, 3),
    "tightened": random_config(5, ["spread", "position"]) | {"bound": {"tighten": True}},
}


@pytest.mark.parametrize("name", CASES)
def test_bound_is_the_literal_sdp_and_below_the_policies(name):
    config, bounds = load(CASES[name])
    assert bounds().value == pytest.approx(bounds("sdp").value, rel=1e-5)
    for policy in ("adp", "minmax"):
        result = simulated(config, bounds, policy, 64)
        assert result["cost"] + 4 * result["stderr"] >= bounds().value
        assert result["max_violation"] < 1e-8


@pytest.mark.parametrize(
    "costs",
    [
        {"spread": {"rate": 0.01}, "risk": {"aversion": 2}},
        {"spread": {"rate": 0.01}},
        {"impact": {"coefficient": {"A": 0.1, "B": 0.1, "cash": 0}}, "risk": {"aversion": 2}},
    ],
    ids=["no impact", "linear", "free cash"],
)
def test_singular_covariance_cash_and_zero_impact_are_ordinary(costs):
    returns = {"mean": [0.05, 0.03], "covariance": [[0.01, 0.02], [0.02, 0.04]]}
    config, bounds = load(
        {
            "horizon": 4,
            "assets": ["A", "B", "cash"],
            "returns": returns | {"riskless": {"rate": 0.01}},
            "costs": costs,
            "constraints": {"long_only": True, "total_value": {"max": 3}},
        }
    )
    assert bounds().value == pytest.approx(bounds("sdp").value, rel=1e-5)
    result = simulated(config, bounds, "adp", 32)
    assert result["cost"] + 4 * result["stderr"] + 1e-6 >= bounds().value


def test_a_longer_chain_and_products_of_limits_tighten_the_bound():
    values = [load(system(2, **endless(chain)))[1]().value for chain in (0, 2, 8)]
    assert values[0] < values[1] < values[2]
    capped = random_config(5, ["spread"]) | {"constraints": {"position": {"min": 0, "max": 0.2}}}
    assert load(capped | {"bound": {"tighten": True}})[1]().value > load(capped)[1]().value


def test_a_rough_solve_is_still_a_bound():
    problem = load(random_config(2, ["spread", "short_fee", "short_ratio"]))[0].problem
    rough, best = certify(problem, accuracy=0.1).value, certify(problem).value
    assert best - 0.1 * abs(best) < rough < best


@pytest.mark.parametrize(("terms", "impact"), [(["neutral"], True), (["long_only"], False)])
def test_the_exact_cases_are_recognised_and_attained(terms, impact):
    given = random_config(6, terms)
    if not impact:
        del given["costs"]["impact"]
    config, bounds = load(given)
    assert bounds().exact
    assert simulated(config, bounds, "adp", 16)["cost"] == pytest.approx(bounds().value, abs=1e-6)
    assert not load(random_config(6, [*terms, "spread"]))[1]().exact


def test_the_planned_moments_are_those_of_the_optimal_policy():
    config, bounds = load(system(3, constraints={}))
    table, problem = bounds().tables["plan"], config.problem
    policy, random = bound_policy(config, bounds, "adp", prepare=True), np.random.default_rng(0)
    states = np.array([problem.draw_initial(random) for _ in range(4000)])
    for t in range(2):
        moved = problem.step(t, states, traded(policy, t, states)).post_trade
        states = moved + problem.returns.draw(random, np.zeros(4000, int))
    rows = np.array(table["period"]) == 2
    assert table["holdings"][rows] == pytest.approx(states.mean(axis=0), abs=0.05)
    assert table["holdings_std"][rows] == pytest.approx(states.std(axis=0), rel=0.05)


def test_a_limits_price_is_the_bound_without_it():
    given = random_config(7, ["spread"])
    limits = {"position": {"max": 0.1}, "loose": {"type": "position", "max": 1e3}}
    config, bounds = load(given | {"constraints": limits})
    prices = limit_prices(config.problem, bounds().value)
    assert prices["position"] == pytest.approx(bounds().value - load(given)[1]().value, rel=1e-4)
    assert prices["position"] > 1e-3 > 1e-7 > prices["loose"]
