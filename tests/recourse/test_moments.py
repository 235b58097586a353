"""Each way to find a mean-variance rule, against Lemma 5.1 and against the others."""

import numpy as np
import pytest

from mpo.bounds.affine import best_rule
from mpo.bounds.base import Bounds
from mpo.solvers.recourse import reweighting
from mpo.solvers.recourse.mean_variance import Program, by_reweighting
from mpo.solvers.recourse.moments import Explicit
from mpo.solvers.recourse.sampled import Sampled
from mpo.spec.config import Config

PAPER, TRACKING = "calafiore2009/allocation", "calafiore2009/index-tracking"
WEIGHTS = [0.3, 0.0, 0.5, 1.0]
WEIGHTED = f"objective.risk_weights={{by_period: {WEIGHTS}}}"
RATES = np.array([0.002, 0.002, 0.0])


def upper_cost(periods):
    moments = (period["u"] for period in periods[:-1])
    return sum(RATES @ np.sqrt(mean**2 + swing.diagonal()) for mean, swing in moments)


@pytest.mark.parametrize("memory", [0, 1, 2, 3])
@pytest.mark.parametrize("way", ["lower", "upper", "reweighting"])
def test_figures_are_those_of_the_lemma(problem_of, lemma, memory, way):
    problem = problem_of(PAPER, WEIGHTED)
    if way == "reweighting":
        rule = by_reweighting(problem, problem.objective, memory)
    else:
        rule = best_rule(problem, memory, way)
    periods = lemma(problem, rule.trades, rule.reactions)
    risk = np.dot(WEIGHTS, [period["x"][1].sum() for period in periods[1:]])
    cost = np.abs(rule.trades).sum(axis=0) @ RATES if way == "lower" else upper_cost(periods)
    assert rule.figures["risk"] == pytest.approx(risk, rel=1e-7)
    assert rule.value == pytest.approx(risk + cost, rel=1e-7)
    assert periods[-1]["x"][0].sum() == pytest.approx(1.2, abs=1e-7)
    assert all(0 < t - seen <= memory for t, seen in rule.reactions)
    assert all(np.abs(each.sum(axis=0)).max() < 1e-7 for each in rule.reactions.values())


def test_the_lemma_agrees_with_simulation(study, lemma):
    config, bounds = study.load(PAPER, [WEIGHTED])
    policy = study.policy(config, bounds, "full_memory")
    paths = study.simulate(config, bounds, policy, 20_000).paths
    periods = lemma(config.problem, policy.rule.trades, policy.rule.reactions)
    for k in (1, 3, 4):
        mean, covariance = periods[k]["x"]
        wealth = paths[f"at_risk_{k}"]
        for samples, exact in (wealth, mean.sum()), ((wealth - mean.sum()) ** 2, covariance.sum()):
            assert abs(samples.mean() - exact) < 3.5 * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize("memory", [1, 2, 3])
def test_closed_form_and_reweighting_match_the_conic_form(problem_of, memory):
    problem = problem_of(PAPER, WEIGHTED, "objective.return_weight=0.01")
    objective = problem.objective
    slow = Program(problem, objective, Explicit(problem, objective, memory), "lower").solve()
    assert best_rule(problem, memory, "lower").value == pytest.approx(slow.value, abs=1e-9)
    best = best_rule(problem, memory, "upper").value
    assert best - 1e-8 <= by_reweighting(problem, objective, memory).value <= best + 1e-6


def test_momentum_ends_nearer_the_optimum(monkeypatch):
    random = np.random.default_rng(0)
    factors = 0.02 * random.standard_normal((6, 3))
    covariance = factors @ factors.T + np.diag(random.uniform(0.02, 0.05, 6) ** 2)
    returns = {"mean": random.uniform(0.002, 0.01, 6).tolist(), "covariance": covariance.tolist()}
    problem = Config(
        {
            "horizon": 8,
            "assets": [*"abcdef", "cash"],
            "initial": {"cash": 1},
            "returns": {**returns, "riskless": {"rate": 0.001}},
            "objective": {"type": "mean_variance", "target_return": 0.04},
            "costs": {"spread": {"rate": {"default": 0.001, "cash": 0}}},
            "constraints": {"long_only": True},
        }
    ).problem
    best, quick = best_rule(problem, 1, "upper"), by_reweighting(problem, problem.objective, 1)
    monkeypatch.setattr(reweighting, "MOMENTUM", 0.0)
    plain = by_reweighting(problem, problem.objective, 1)
    assert quick.converged and 0 < quick.value - best.value < (plain.value - best.value) / 2


def test_the_printed_upper_solution_is_no_better_than_ours(problem_of, lemma):
    trades = [
        [0.3061, 0.6254, -0.9315],
        [0.0137, 0.0430, -0.0567],
        [-0.0515, -0.0084, 0.0599],
        [-0.0817, -0.0266, 0.1082],
    ]
    printed = [
        [[-0.7228, -0.9768, 0], [-0.7739, -1.8746, 0], [1.4968, 2.8514, 0]],
        [[-1.0138, -1.5076, 0], [-0.9632, -2.2291, 0], [1.9771, 3.7367, 0]],
        [[-1.2347, -2.2507, 0], [-0.6873, -1.6698, 0], [1.9220, 3.9205, 0]],
    ]
    reactions = {(t + 1, t): np.array(each) for t, each in enumerate(printed)}
    trades = np.array(trades)
    trades[:, 2] = -trades[:, :2].sum(axis=1)
    periods = lemma(problem_of(PAPER), trades, reactions)
    reached = periods[-1]["x"][0].sum() - 1
    ours = best_rule(problem_of(PAPER, f"objective.target_return={reached}"), 1, "upper").value
    assert ours < periods[-1]["x"][1].sum() + upper_cost(periods) < 1.001 * ours


@pytest.mark.parametrize("way", ["lower", "upper", "reweighting", "sampled"])
def test_tracking_is_a_short_position_in_the_index(problem_of, lemma, way):
    problem = problem_of(TRACKING, "horizon=3", "objective.target_return=2%")
    objective, index = problem.objective, problem.assets.index("^GSPC")
    if way == "reweighting":
        rule = by_reweighting(problem, objective, 1)
    elif way == "sampled":
        rule = Program(problem, objective, Sampled(problem, objective, 1), "upper").solve()
    else:
        rule = best_rule(problem, 1, way)
    start = problem.initial - 1e6 * np.eye(7)[index]
    mean, covariance = lemma(problem, rule.trades, rule.reactions, start)[-1]["x"]
    close = 0.05 if way == "sampled" else 1e-6
    assert rule.figures["risk"] == pytest.approx(covariance.sum() / 1e6, rel=close)
    assert mean.sum() == pytest.approx(20_000, rel=close)
    assert np.abs(rule.trades[:, index]).max() < 0.01
    assert all(np.abs(each[index]).max() < 0.01 for each in rule.reactions.values())


def test_sampled_moments_approach_the_exact_ones(problem_of, lemma):
    problem = problem_of(PAPER, WEIGHTED)
    objective = problem.objective
    rule = Program(problem, objective, Sampled(problem, objective, 2), "upper").solve()
    periods = lemma(problem, rule.trades, rule.reactions)
    true = np.dot(WEIGHTS, [period["x"][1].sum() for period in periods[1:]]) + upper_cost(periods)
    assert true == pytest.approx(best_rule(problem, 2, "upper").value, rel=0.01)
    assert rule.value == pytest.approx(true, rel=0.03)


def test_a_sampled_rule_keeps_its_figures_out_of_sample(study):
    config, bounds = study.load("calafiore2009/dependent")
    policy = study.policy(config, bounds, "affine")
    paths = study.simulate(config, bounds, policy, 10_000).paths
    for column, figure in ("cost_variance", "risk"), ("final_wealth", "final_wealth"):
        error = paths[column].std() * np.sqrt(1 / 10_000 + 1 / 20_000)
        assert abs(paths[column].mean() - policy.rule.figures[figure]) < 3.5 * error
    assert "sampling error" in bounds().caveat


def test_the_feedback_bound_is_the_optimum_without_costs_or_limits(problem_of):
    """Dynamic programming gives var = target² q / (1 - q), with q the product of 1 - m'M⁻¹m."""
    problem = problem_of(PAPER, "costs={}", "constraints={}")
    kept = 1.0
    for t in range(4):
        mean, sigma = problem.returns.mean_at(t)[:2] - 1, problem.returns.covariance_at(t).array()
        kept *= 1 - mean @ np.linalg.solve(sigma[:2, :2] + np.outer(mean, mean), mean)
    bounds = Bounds(problem)
    assert bounds("feedback").value == pytest.approx(0.04 * kept / (1 - kept), rel=1e-6)
    assert bounds("feedback").caveat is None
    assert bounds("feedback").value < bounds("affine_lower").value
    assert bounds("affine_lower").caveat and bounds("affine_upper").caveat
