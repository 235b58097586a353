"""The compiled loop against the NumPy loop, on every figure that a block of paths has."""

import numpy as np
import pytest

from mpo.experiment.simulating import rollout
from mpo.model.returns.normal import Normal
from tests.problems import bound_policy, load, random_config

COSTS = ["spread", "commission", "root_impact", "short_fee"]
OPEN_LIMITS = [[], ["long_only"], ["position"], ["trade_size"], ["no_trade", "long_only"]]
ACCOUNT_LIMITS = [[], ["long_only"], ["weight"], ["position", "weight"], ["trade_size"]]


def job_of(given, name="adp", prepare=True):
    config, bounds = load(given)
    return rollout(config, bound_policy(config, bounds, name, prepare), bounds())


def assert_same(job, start, stop, dollars):
    assert job.compiled is not None
    compiled, expected = job(start, stop), job.on_numpy_loop(np.arange(start, stop))
    assert compiled.keys() == expected.keys()
    for key, values in expected.items():
        scale = max(np.abs(values).max(), dollars if "violation" in key else 1e-6 * dollars)
        assert compiled[key] == pytest.approx(values, rel=0, abs=1e-8 * scale), key


def random_case(seed, limits):
    dollars = 10.0 ** (3 * (seed % 4))
    costs = [name for bit, name in enumerate(COSTS) if (seed + 1) >> bit & 1]
    given = random_config(seed, costs + limits[seed % len(limits)], dollars)
    given["returns"]["model"] = ["moments", "normal"][seed % 2]
    return given | {"capital": 2 * dollars, "terminal": given["terminal"] or "hold"}, dollars


@pytest.mark.parametrize("seed", range(15))
def test_a_portfolio_with_outside_cash(seed):
    given, dollars = random_case(seed, OPEN_LIMITS)
    if seed % 5 == 0:
        given["initial_covariance"] = 0.01 * dollars**2 * np.eye(len(given["assets"]))
    assert_same(job_of(given, ["adp", "markowitz"][seed % 3 == 2]), 0, 37, dollars)


@pytest.mark.parametrize("seed", range(15))
def test_an_account_against_a_benchmark(seed):
    given, dollars = random_case(seed, ACCOUNT_LIMITS)
    account = [{}, {"borrow_rate": 0.01}, {"cash": {"min": 0.05}}][seed % 3]
    given |= {"account": account | {"cash_rate": 0.004}, "benchmark": "equal", "terminal": "hold"}
    given["costs"]["risk"]["active"] = seed % 2 == 0
    assert_same(job_of(given), 240, 277, dollars)


def test_returns_that_the_model_draws_itself():
    given, dollars = random_case(1, OPEN_LIMITS)
    loadings = np.full((1, len(given["assets"])), 0.05)
    given["returns"] = {"mean": 0.02, "loadings": loadings, "specific_variance": 0.004}
    given["costs"].pop("risk")
    assert_same(job_of(given), 0, 20, dollars)


def test_ruined_paths_are_left_to_the_numpy_loop():
    given = {
        "horizon": 6,
        "capital": 1000,
        "account": {"borrow_rate": 0.0, "cash": {"min": -4}},
        "returns": {"model": "normal", "mean": [0.05, 0.04], "covariance": 0.04 * np.eye(2)},
        "costs": {"risk": {"aversion": 1e-5}},
    }
    job = job_of(given, prepare=False)
    assert 0 < len(job.compiled.run(np.arange(64), 0).numbers) < 64
    assert job(0, 64)["path/ruined"].any()
    assert_same(job, 0, 64, 1000)


def test_a_path_does_not_depend_on_its_block():
    job = job_of(random_case(6, OPEN_LIMITS)[0])
    whole, part = job(0, 40), job(19, 24)
    assert np.array_equal(part["sample/cost"][:, :-1], whole["sample/cost"][19:24, :-1])


def test_a_model_with_its_own_draw_is_not_drawn_as_its_parent():
    class Flat(Normal):
        def draw(self, generator, periods):
            return np.ones((len(periods), 2))

    parent = load(random_case(1, OPEN_LIMITS)[0])[0].problem.returns
    assert parent.gaussian() is not None
    assert Flat(mean=parent.mean, covariance=parent.covariance).gaussian() is None
