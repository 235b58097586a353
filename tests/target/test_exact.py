"""The frictionless optimum and policy."""

import tracemalloc
from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import mpo
from mpo.bounds.base import Bounds
from mpo.model.dynamics import Portfolio
from mpo.model.parameters import constant
from mpo.model.returns.normal import Factor, Normal
from mpo.model.returns.riskless import WithRiskless
from mpo.policies.optimal_affine import OptimalAffine
from mpo.spec.config import Config
from tests.problems import traded
from tests.target.cases import bind, config, minimise, simulate

DEPOSITS, PATH, YIELD = [0.05, -0.1, 0.02], [1.0, 1.1, 1.05], [0.01, 0.0, 0.02, 0.0]
EXTENSIONS = {
    "deposits": {"deposits": {"by_period": DEPOSITS}},
    "tracking": {"tracking": 0.3, "path": {"by_period": PATH}},
    "penalty": {"trade_penalty": 0.01},
}


def extended(names, riskless=True):
    objective = {key: value for name in names for key, value in EXTENSIONS.get(name, {}).items()}
    paid = {"dividends": {"yield": YIELD, "account": "cash"}} if "dividends" in names else {}
    return config(riskless=riskless, objective=objective, horizon=3, **paid)


def on_a_tree(problem, names, hold=False):
    """The optimum and first trade over a scenario tree that has the returns' two moments."""
    values, vectors = np.linalg.eigh(problem.returns.covariance_at(0).array())
    spread = 2 * (vectors * np.sqrt(np.maximum(values, 0))).T
    outcomes = problem.returns.mean_at(0) + np.vstack([spread, -spread])
    paid = np.outer(YIELD, [0, 0, 0, 1]) * ("dividends" in names)
    holdings, total, rules, first = problem.initial[None], 0, [], None
    for t in range(3):
        trades, deposit = cp.Variable(holdings.shape), DEPOSITS[t] * ("deposits" in names)
        first = trades if first is None else first
        rules += [cp.sum(trades, axis=1) == deposit] + [trades[:, :3] == 0] * (hold and t > 0)
        total += 0.01 * ("penalty" in names) * cp.sum_squares(trades) / 8**t
        if t and "tracking" in names:
            total += 0.3 * cp.sum_squares(cp.sum(holdings, axis=1) - PATH[t]) / 8**t
        holdings = cp.vstack([(holdings + trades) @ (np.diag(each) + paid) for each in outcomes])
    return minimise(total + cp.sum_squares(cp.sum(holdings, axis=1) - 1.25) / 8**3, rules), first


CASES = [(), *((name,) for name in (*EXTENSIONS, "dividends"))]
CASES += [("deposits", "tracking", "dividends"), (*EXTENSIONS, "dividends")]


@pytest.mark.parametrize(("names", "riskless"), list(product(CASES, [True, False])))
def test_optimum_and_trade_match_a_scenario_tree(names, riskless):
    policy = bind(extended(names, riskless), "optimal_affine")
    problem = policy.problem
    value, trade = on_a_tree(problem, names)
    assert Bounds(problem)().value == pytest.approx(value, rel=1e-7)
    assert traded(policy, 0, problem.initial[None]) == pytest.approx(trade.value, abs=1e-6)


@pytest.mark.parametrize("names", [CASES[0], CASES[-1]])
def test_buy_and_hold_matches_a_scenario_tree(names):
    policy = bind(extended(names), "optimal_buy_and_hold")
    value, trade = on_a_tree(policy.problem, names, hold=True)
    assert policy.planned_cost() == pytest.approx(value, rel=1e-7)
    assert traded(policy, 0, policy.problem.initial[None]) == pytest.approx(trade.value, abs=1e-6)


@pytest.mark.parametrize("names", CASES[-2:])
def test_simulation_attains_the_optimum(names):
    given = extended(names) | {"initial_covariance": {"diagonal": 0.001}}
    optimum, found = Bounds(Config(given).problem)().value, simulate(given, "optimal_affine", 4000)
    error = found.summary["sample_std"] / 4000**0.5
    assert abs(found.summary["sample_mean"] - optimum) < 4 * error < 0.2 * optimum
    assert found.paths["adjusted_cost"] == pytest.approx(optimum, rel=1e-9)
    assert found.summary["max_violation"] < 1e-13


def test_growth_is_the_path_that_reaches_the_target():
    objective = {"tracking": 1, "growth": "3%", "deposits": 0.02}
    _, levels = Config(config(objective=objective)).problem.objective.goals(6)
    assert (levels[1:-1] + 0.02) * 1.03 == pytest.approx(levels[2:])
    assert levels[-1] == 1.25


def factor_problem(size, factors, riskless, bare=0):
    random = np.random.default_rng(3)
    specific = random.uniform(0.002, 0.02, size - riskless) * (np.arange(size - riskless) >= bare)
    model = Factor(
        mean=constant(random.normal(0.002, 0.001, len(specific))),
        loadings=constant(random.normal(0, 0.02, (factors, len(specific)))),
        specific_variance=constant(specific),
    )
    names = tuple(map(str, range(size)))
    return replace(
        Config(config()).problem,
        assets=names,
        inputs=names,
        dynamics=Portfolio(size=size, dividend_yield=constant(np.full(size, 0.001))),
        returns=WithRiskless(risky=model, rate=constant(0.001), position=1) if riskless else model,
        initial=np.full(size, 1 / size),
    )


def solved(problem):
    bounds = Bounds(problem)
    return bounds().value, traded(OptimalAffine().bind(bounds), 0, problem.initial[None])


@pytest.mark.parametrize(("riskless", "bare"), [(True, 0), (False, 0), (True, 3)])
def test_factor_form_matches_the_dense_one(riskless, bare):
    problem = factor_problem(40, 4, riskless, bare)
    mean, covariance = problem.returns.mean_at(0), problem.returns.covariance_at(0).array()
    dense = Normal(mean=constant(mean - 1), covariance=constant(covariance))
    (value, trade), (slow, slow_trade) = solved(problem), solved(replace(problem, returns=dense))
    assert value == pytest.approx(slow, rel=1e-9)
    assert trade == pytest.approx(slow_trade, abs=1e-9)


def test_ten_thousand_assets_need_no_square_array():
    problem = factor_problem(10_000, 30, riskless=True)
    tracemalloc.start()
    value, trade = solved(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # one square array would take 800 MB
    assert 0 < value < 0.25**2
    assert abs(trade.sum()) < 1e-10


def test_a_later_trade_continues_the_same_policy():
    given = config(objective={"tracking": 0.2, "growth": 0.02, "deposits": 0.01})
    held = np.array([0.3, -0.2, 0.4, 0.6])
    listed = mpo.trade(given, dict(zip("ABC", held, strict=False)) | {"cash": 0.6}, period=2)
    expected = traded(bind(given, "optimal_affine"), 2, held[None])[0]
    assert listed.trades["trade"].to_numpy() == pytest.approx(expected, abs=1e-12)
