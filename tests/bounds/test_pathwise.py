"""The pathwise bound and the policies, around the true optimum of a one-asset problem."""

import cvxpy as cp
import numpy as np
import pytest

from mpo.bounds import pathwise
from mpo.bounds.pathwise import Pathwise
from mpo.experiment.bounding import bound_samples
from mpo.model.paths import Paths
from mpo.simulation.statistics import Estimate
from tests.problems import bound_policy, load, random_config, simulated, traded

MEAN, VARIANCE, SPREAD, IMPACT, CAP = 0.04, 0.09, 0.03, 0.01, 0.6
ONE_ASSET = {
    "horizon": 6,
    "initial": 0.2,
    "capital": 1,
    "returns": {"log_mean": [MEAN], "log_covariance": [[VARIANCE]]},
    "costs": {
        "spread": {"rate": SPREAD},
        "impact": {"coefficient": IMPACT},
        "risk": {"aversion": 0.6},
    },
    "constraints": {"long_only": True, "position": {"max": CAP}},
    "policies": {"short": {"type": "mpc", "lookahead": 2}},
}


def grid_optimum():
    states, targets = np.linspace(0, 6, 3001), np.linspace(0, CAP, 601)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    returns, weights = np.exp(MEAN + np.sqrt(VARIANCE) * nodes), weights / weights.sum()
    variance = weights @ returns**2 - (weights @ returns) ** 2

    def trading(trades):
        return trades + SPREAD * np.abs(trades) + IMPACT * trades**2

    value = trading(-states)
    for _ in range(6):
        ahead = np.interp(np.outer(targets, returns), states, value) @ weights
        value = (trading(targets - states[:, None]) + 0.6 * variance * targets**2 + ahead).min(
            axis=1
        )
    return np.interp(0.2, states, value)


def test_bounds_and_policies_bracket_grid_dynamic_programming():
    (config, bounds), optimum = load(ONE_ASSET), grid_optimum()
    samples = bound_samples(config, "pathwise")(0, 400)["path/bound"]
    sampled = Estimate.of(samples)
    assert bounds().value < sampled.mean - 10 * sampled.stderr
    assert sampled.mean <= optimum + 3 * sampled.stderr
    names = "adp mpc minmax short markowitz fixed_weights buy_and_hold no_transaction_costs"
    for name in names.split():
        result = simulated(config, bounds, name, 1024)
        assert result["cost"] + 3 * result["stderr"] >= optimum, name
        assert result["max_violation"] < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_one_set_of_tables_gives_the_value_of_each_paths_own_stages(seed, monkeypatch):
    monkeypatch.setattr(pathwise, "PATH_ACCURACY", 1e-8)
    terms = [["spread", "long_only"], ["root_impact", "neutral"], ["short_fee", "leverage"]]
    dollars = 1000.0 ** (seed % 4)
    problem = load(random_config(seed, terms[seed % 3], dollars))[0].problem
    bound = Pathwise(problem, tune=False)
    size = len(problem.assets)
    penalty = np.random.default_rng(seed).normal(0, 0.05 / dollars, (size, size))
    paths = Paths.for_training(problem, 0, 3, problem.horizon)
    for row in range(3):
        given = problem.start, paths.shocks_of(row), penalty
        quick, expected = bound._from_tables(*given), bound._from_stages(*given)
        assert quick[0] == pytest.approx(expected[0], abs=1e-7 * dollars)
        assert quick[2] == pytest.approx(expected[2], abs=1e-12 * dollars)


def test_a_paths_value_is_the_penalised_problem_with_foresight():
    config, bounds = load(
        random_config(1, ["spread", "short_fee", "short_ratio"]) | {"terminal": 0}
    )
    problem, values, job = config.problem, bounds.values(), bound_samples(config, "pathwise")
    paths = job.sampler.draw(0, 1)
    returns = paths.returns
    size, horizon = len(problem.assets), problem.horizon
    held = cp.Variable(size * horizon)
    hessian, linear, total, rules = np.zeros((held.size,) * 2), np.zeros(held.size), 0, []
    before, start = np.zeros((size, held.size)), problem.initial
    for t in range(horizon + 1):
        pick, weight = np.eye(size, held.size, t * size), problem.discount**t
        step = problem.step(t, before @ held + start, (pick - before) @ held - start)
        impact = weight * np.diag(problem.costs["impact"].weights(t))
        hessian += (pick - before).T @ impact @ (pick - before)
        linear -= 2 * start @ impact @ (pick - before)
        total += start @ impact @ start
        for name in ("cash_in", "spread", "short_fee")[: 2 + (t < horizon)]:
            total += weight * problem.costs[name].expression(step)
        if t < horizon:
            rules += problem.limits["short_ratio"].constraints(step)
            r, mean, ahead = returns[t, 0], problem.returns.mean_at(t), values[t + 1]
            covariance = problem.returns.covariance_at(t).array()
            surprise = covariance + np.outer(mean, mean) - np.outer(r, r)
            own = problem.costs["risk"].aversion[t] * covariance
            hessian += (
                weight * pick.T @ (own + problem.discount * ahead.quadratic * surprise) @ pick
            )
            linear += weight * problem.discount * (ahead.linear * (mean - r)) @ pick
            before, start = np.diag(r) @ pick, 0 * start
    total += cp.quad_form(held, (hessian + hessian.T) / 2) + linear @ held
    expected = cp.Problem(cp.Minimize(total), rules).solve(solver="CLARABEL")
    found = Pathwise(problem, tune=False)(problem.initial, paths.shocks_of(0))
    assert found == pytest.approx(expected, abs=1e-6)
    assert found >= bounds().value


def test_any_fitted_penalty_leaves_a_bound():
    (config, _), optimum = load(ONE_ASSET), grid_optimum()
    job = bound_samples(config, "pathwise")
    for penalty in (-0.05, 0.02, 0.1):
        job.bound.penalty = np.array([[penalty]])
        found = Estimate.of(job(0, 100)["path/bound"])
        assert found.mean <= optimum + 3 * found.stderr


@pytest.mark.parametrize("limit", ["long_only", "variance"])
def test_min_max_is_the_sdp_form(limit):
    """The thesis's policy maximises over all value functions, then minimises over the trade. At the
    saddle point, the trade is ADP's for the literal SDP that starts from the current holdings."""
    given = random_config(8, ["spread", limit])
    options = {"minmax": {"reoptimise": limit == "variance"}, "adp": {"values": "sdp"}}
    config, bounds = load(given | {"policies": options})
    problem = config.problem
    holdings = np.random.default_rng(0).uniform(0, 2, (1, len(problem.assets)))
    there = type(bounds)(problem.from_period(1, problem.state(holdings)))
    expected = traded(bound_policy(config, there, "adp"), 0, holdings)
    found = traded(bound_policy(config, bounds, "minmax"), 1, holdings)
    assert found == pytest.approx(expected, abs=1e-3)
