"""The two problems of Topcu, Calafiore and El Ghaoui (2008)."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import mpo
from mpo.bounds.affine import best_rule
from mpo.experiment.examples import example
from mpo.solvers.recourse.rule import trading_cost
from mpo.solvers.recourse.single_asset import return_factor

VARIANCE, VALUE_AT_RISK = "topcu2008/variance", "topcu2008/value-at-risk"


def recourse_matrix(problem, rule):
    """U, the reaction of the positions to the standardised innovations."""
    on_returns = np.zeros((problem.horizon, problem.horizon))
    for place, matrix in rule.reactions.items():
        on_returns[place] = matrix.item()
    return on_returns @ return_factor(problem)


@pytest.mark.parametrize("seed", range(4))
def test_the_cost_bound_is_within_two_over_pi_of_the_worst_case(seed):
    """Lemma 1. The worst mean of |A x + b|₁ is the least mean of a quadratic that lies above it."""
    generator = np.random.default_rng(seed)
    swing, mean = generator.normal(size=(5, 2)), seed * generator.normal(size=5) / 3
    cover, above = cp.Variable((3, 3), symmetric=True), []
    for signs in product((-1, 1), repeat=5):
        corner = np.outer([0, 0, 1], signs @ np.column_stack([swing, mean]))
        above.append(cover >> (corner + corner.T) / 2)
    worst = cp.Problem(cp.Minimize(cp.trace(cover)), above).solve(solver="CLARABEL")
    lower, upper = (
        trading_cost(np.ones(5), np.ones(5), cp.Constant(mean), cp.Constant(swing), form).value
        for form in ("lower", "upper")
    )
    assert max(lower, 2 / np.pi * upper) <= worst <= upper


def test_the_factor_has_the_covariance_of_sampled_paths(problem_of):
    problem, generator = problem_of(VARIANCE, "horizon=4"), np.random.default_rng(0)
    paths = np.array([problem.returns.draw(generator, np.arange(4))[:, 0] for _ in range(10_000)])
    factor = return_factor(problem)
    assert np.cov(paths.T) == pytest.approx(factor @ factor.T, abs=4e-5 * 3.5 * np.sqrt(2e-4))


@pytest.mark.parametrize("name", [VARIANCE, VALUE_AT_RISK])
@pytest.mark.parametrize("terminal", ["0", "hold"])
def test_open_loop_costs_what_it_planned(study, name, terminal):
    settings = ["initial=3e5", f"terminal={terminal}", "costs.spread={buy: 1 bp, sell: 9 bp}"]
    config, bounds = study.load(name, [*settings, "horizon=5"])
    policy = study.policy(config, bounds, "open_loop")
    found = study.simulate(config, bounds, policy, 2000).summary
    assert abs(found["cost"] - policy.rule.value) <= 3.5 * found["stderr"] + 1e-3


def test_memory_limits_the_innovations_that_a_position_sees(problem_of):
    problem = problem_of(VARIANCE)
    rules = [best_rule(problem, memory, "upper") for memory in (0, 1, 9)]
    recourse = recourse_matrix(problem, rules[1])
    assert recourse == pytest.approx(np.diag(recourse.diagonal(-1), -1), abs=1e-6)
    assert rules[0].value > rules[1].value > rules[2].value


def test_independent_returns_leave_nothing_to_react_to(problem_of):
    problem = problem_of(VARIANCE, "returns={mean: 0.1%, covariance: 3.6e-5}")
    fixed, reacting = (best_rule(problem, memory, "upper").value for memory in (0, 9))
    assert reacting == pytest.approx(fixed, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "setting"),
    [(VARIANCE, "capital={}"), (VALUE_AT_RISK, "constraints.position={{min: -{0}, max: {0}}}")],
)
def test_the_value_scales_from_a_dollar_to_a_billion(problem_of, name, setting):
    small, large = (best_rule(problem_of(name, setting.format(x)), 9, "upper") for x in (1, 1e9))
    assert large.value == pytest.approx(1e9 * small.value, rel=1e-6)


def test_a_floor_that_cannot_be_positive_means_staying_out(problem_of):
    rule = best_rule(problem_of(VALUE_AT_RISK, "objective.probability=1%"), 9, "upper")
    assert rule.value == rule.figures["floor"] == 0
    assert not rule.post_trade.any()


def test_a_back_test_refits_at_each_date(tmp_path):
    settings = ["backtest.start=2021-10-01", "horizon=4"]
    result = mpo.backtest(example("topcu2008/fitted"), "affine", out=tmp_path, overrides=settings)
    assert result.table("backtest_positions/affine")["post_trade"].diff().abs().max() > 1e4
    assert result.performance.loc["affine", "unconverged"] == 0


@pytest.mark.parametrize(
    ("name", "setting", "words"),
    [
        (VARIANCE, "costs.risk=false", "unbounded.*Add a `risk` cost"),
        (VARIANCE, "returns.riskless={rate: 0}", "for one asset"),
        (VARIANCE, "returns.covariance=0", "no risk"),
        (VARIANCE, "policies=[adp]", "does not suit.*affine"),
        (VALUE_AT_RISK, "constraints={}", "unbounded.*`position` limit"),
        (VALUE_AT_RISK, "costs.risk={aversion: 1}", "cannot take 'risk'"),
        (VALUE_AT_RISK, "objective.probability=1", "less than 1"),
        (VALUE_AT_RISK, "horizon=61", "at most 60"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, name, setting, words):
    with pytest.raises(mpo.InputError, match=words):
        mpo.simulate(example(name), paths=4, out=tmp_path, overrides=[setting], jobs=1)
