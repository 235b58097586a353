"""Policies that trade on signals, and the marginal-cost bound, against independent answers."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import ndtr

import mpo
from mpo.bounds import foresight, separable_foresight
from mpo.bounds.base import Bounds
from mpo.model.paths import Paths, with_signals
from mpo.policies.adp import Adp
from mpo.policies.base import Policy
from mpo.policies.signals import tuning
from mpo.policies.signals.values import Recursion, Tuned
from mpo.simulation import marginal_costs
from mpo.simulation.marginal_costs import MarginalCosts
from mpo.simulation.sampling import Sampler
from mpo.simulation.statistics import gap_interval
from mpo.solvers.scales import scales_of
from mpo.spec.config import Config
from tests.trees import Market, every_path, exact_profit

CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]])
COVARIANCE = CORRELATION * np.outer([1, 1.5, 2], [1, 1.5, 2])


@pytest.fixture(autouse=True)
def few_training_paths(folder, monkeypatch):
    monkeypatch.setattr(tuning, "ASSET_PERIODS", 2000)


def daily(**changes):
    return {
        "horizon": 12,
        "capital": 1e6,
        "terminal": "hold",
        "returns": {"model": "normal", "mean": [2e-4, 0, 3e-4], "covariance": 1e-4 * COVARIANCE},
        "signals": {
            "slow": {"half_life": 30, "strength": "4 bp"},
            "fast": {"half_life": 2, "strength": "6 bp", "correlation": -0.5},
        },
        "costs": {"spread": {"rate": "5 bp"}, "risk": {"aversion": "3 / capital"}},
        "simulation": {"paths": 200},
    } | changes


def with_settings(problem, settings):
    bounds = Bounds(problem)
    recursion = Recursion(problem, scales_of(problem).size)
    bounds.shared["signal values"] = recursion.solve(Tuned(settings), 0.0)
    return Adp().bind(bounds)


def test_with_quadratic_costs_it_is_garleanu_and_pedersens_rule_and_has_no_gap():
    covariance, gamma, lam = 1e-12 * COVARIANCE, 5.0, 60.0
    half_lives = np.array([20.0, 2.0])

    class CrossImpact(mpo.CustomCost):
        key = "cross_impact"

        def cost(self, step):
            return cp.quad_form(step.trades, lam / 2 * covariance)

    config = daily(
        horizon=60,
        returns={"model": "normal", "mean": [0, 0, 0], "covariance": covariance},
        signals={f"s{h:g}": {"half_life": h, "strength": 1e-7} for h in half_lives},
        costs={"risk": {"aversion": gamma / 2}, "cross_impact": True},
        simulation={"paths": 16},
    )
    problem = Config(config).problem
    state = Paths.for_training(problem, 9, 4, 0).initial
    state.holdings[:] = np.random.default_rng(0).normal(0, 1e4, (4, 3))
    # Their propositions 2 and 4, with no discounting.
    a = (np.sqrt(gamma**2 + 4 * gamma * lam) - gamma) / 2
    weights = 1 / (1 + (1 - 0.5 ** (1 / half_lives)) * a / gamma)
    aim = weights @ state.signals.reshape(4, 2, 3) @ np.linalg.inv(gamma * covariance)
    trades = Adp().bind(Bounds(problem)).step(0, state, None).trades
    assert trades == pytest.approx(a / lam * (aim - state.holdings), rel=1e-5)
    result = mpo.run(config, "adp").json()["policies"]["adp"]
    assert abs(result["best_gap"]["gap"]) < 1e-6 * abs(result["cost"])


def grid_optimum(horizon, kept, strength, variance, aversion, spread):
    """Value iteration for one asset, on the holding and the signal, from no holding."""
    signal = np.linspace(-5, 5, 161) * strength
    held = np.linspace(-4, 4, 401) * strength / (2 * aversion * variance)
    edges = np.concatenate([[-np.inf], (signal[1:] + signal[:-1]) / 2, [np.inf]])
    moves = np.diff(ndtr((edges - kept * signal[:, None]) / (strength * np.sqrt(1 - kept**2))))
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    value = np.zeros((len(signal), len(held)))
    for _ in range(horizon):
        earned = np.outer(signal, held) - aversion * variance * held**2
        for row, ahead in enumerate(moves @ value):
            grown = np.outer(1 + signal[row] + np.sqrt(variance) * nodes, held)
            earned[row] += weights @ np.interp(grown, held, ahead) / weights.sum()
        cost = spread * held
        by_buying = np.maximum.accumulate((earned - cost)[:, ::-1], axis=1)[:, ::-1] + cost
        value = np.maximum(by_buying, np.maximum.accumulate(earned + cost, axis=1) - cost)
    return np.diff(ndtr(edges / strength)) @ value[:, len(held) // 2]


def test_for_one_asset_a_grid_lies_between_the_policy_and_the_bound():
    config = daily(
        horizon=15,
        returns={"model": "normal", "mean": [0], "covariance": [[2e-4]]},
        signals={"own": {"half_life": 4, "strength": "6 bp"}},
        costs={"spread": {"rate": "10 bp"}, "risk": {"aversion": "1 / capital"}},
    )
    found = mpo.run(config, "adp", paths=12_000, jobs=1).json()
    optimum = grid_optimum(15, 0.5**0.25, 6e-4, 2e-4, 1e-6, 1e-3)
    adp, bound = found["policies"]["adp"], found["pathwise"]
    assert -adp["cost"] - 3 * adp["stderr"] <= optimum <= -bound["bound"] + 3 * bound["stderr"]
    assert adp["stderr"] < 0.02 * optimum
    assert 0 < adp["best_gap"]["gap"] < 0.02 * optimum
    assert found["bound"] is None and "sampled" in found["verdict"]


class EveryOutcome:
    """In the place of fresh draws, so that a tree's bound has no sampling error."""

    def __init__(self, problem, seeds):
        self.problem, self.paths = problem, len(seeds)

    def after(self, period, signals):
        problem = self.problem
        drawn = np.repeat(problem.returns.gross[:, None], self.paths, axis=1)
        normals = np.zeros((*drawn.shape[:2], signals.shape[1]))
        if problem.signals is None:
            return marginal_costs.Shock(drawn, normals)
        return with_signals(problem, period, signals, drawn, normals, problem.returns)


def tree_bound(policy):
    problem = policy.problem
    policy.prepare()
    job = MarginalCosts(policy, Sampler(problem, problem.returns, 0, problem.horizon))
    paths = every_path(problem)
    gaps = [job.foresight.gap(path) for path in job.walk(paths, [[0]] * len(paths.initial))]
    return exact_profit(policy)[0] + np.mean([gap.amount for gap in gaps])


@pytest.mark.parametrize("account", [False, True], ids=["open", "account"])
@pytest.mark.parametrize("seed", range(5))
def test_on_a_tree_the_bound_is_never_false(monkeypatch, seed, account):
    monkeypatch.setattr(marginal_costs, "Resamples", EveryOutcome)
    market = Market.random(seed, account, signal=seed > 0 or not account)
    dollars = 10.0 ** (3 * (seed % 4))
    problem, optimum = market.problem(dollars), market.optimum()
    bounds = Bounds(problem)
    for name in ("adp", "mpc", "markowitz"):
        profit, excess = exact_profit(Policy.registry[name]().bind(bounds))
        assert profit / dollars <= optimum + 1e-7 and excess <= 2e-8 * dollars, name
    assert optimum - 1e-7 <= tree_bound(Adp().bind(bounds)) / dollars <= optimum + 0.003
    if problem.signals is not None:
        bad = with_settings(problem, {"trading": 30, "signal own": -3, "spread": 1 + (not account)})
        assert tree_bound(bad) / dollars >= optimum - 1e-7
    monkeypatch.setattr(separable_foresight, "ROUND", 1)
    monkeypatch.setattr(separable_foresight, "MOST_ROUNDS", 1)
    monkeypatch.setattr(foresight, "ACCURACY", 0.1)
    assert tree_bound(Adp().bind(bounds)) / dollars >= optimum - 1e-7


CASES = {
    "caps": {"constraints": {"position": {"min": -3e5, "max": 2e5}, "trade_size": {"max": 1e5}}},
    "discount": {"discount": 0.03, "terminal": 1e5, "initial": [1e5, -2e5, 0]},
    "factors": {
        "returns": {
            "model": "factor",
            "mean": 1e-4,
            "loadings": [[0.01, 0.012, 0.008]],
            "specific_variance": 1e-4,
        },
        "costs": {
            "impact": {"power": 1.5, "coefficient": 1e-6},
            "short_fee": {"rate": "1 bp"},
            "risk": {"aversion": "3 / capital"},
        },
    },
}


@pytest.mark.parametrize("case", CASES)
def test_the_separable_solver_finds_the_general_ones_gap(monkeypatch, case):
    monkeypatch.setattr(separable_foresight, "SETTLED", 1e-6)
    monkeypatch.setattr(foresight, "ACCURACY", 1e-8)
    problem = Config(daily(**CASES[case])).problem
    job = MarginalCosts(Adp().bind(Bounds(problem)), Sampler(problem, problem.returns, 0, 12))
    assert isinstance(job.foresight, separable_foresight.SeparableForesight)
    for path in job.walk(job.sampler.draw(0, 3), [[0], [1], [2]]):
        expected = foresight.Foresight(problem).gap(path).amount
        assert job.foresight.gap(path).amount == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("account", [False, True], ids=["open", "account"])
def test_the_penalty_has_mean_zero(account):
    skewed = {"model": "lognormal", "log_mean": 0.01, "log_covariance": 0.01 * COVARIANCE}
    config = daily(horizon=3, returns=skewed, account=account, initial=2e5)
    config["costs"]["spread"]["rate"] = 0.02
    config["signals"]["fast"]["strength"] = 0.03
    problem = Config(config).problem
    job = MarginalCosts(Adp().bind(Bounds(problem)), Sampler(problem, problem.returns, 0, 3))
    paths = job.sampler.draw(0, 1500)
    walked = job.walk(paths, [[0, path] for path in range(1500)])
    surprises = np.stack([paths.surprise(t) for t in range(3)], axis=1)
    # The return's own surprise has mean zero, and would hide the rest in its noise.
    rest = np.array([path.penalties[:, :3] for path in walked]) - surprises
    for weights in (
        1.0,
        np.sign([path.decisions[:-1, :3] - path.states[:-1, :3] for path in walked]),
    ):
        totals = (rest * weights).sum(axis=(1, 2))
        assert abs(totals.mean()) < 3.5 * totals.std() / np.sqrt(1500)


@pytest.mark.parametrize("count", [5, 16])
def test_a_future_that_holds_no_surprise_is_not_penalised(monkeypatch, count):
    """An asset that is held at 0 has no one marginal cost, so a solver's start could choose it."""
    limits = {"long_only": True, "turnover": {"max": 2e5}, "total_value": {"max": 1e6}}
    problem = Config(daily(horizon=6, initial=3e5, constraints=limits)).problem
    job = MarginalCosts(Adp().bind(Bounds(problem)), Sampler(problem, problem.returns, 0, 6))
    paths = job.sampler.draw(0, count)

    class Foreseen(marginal_costs.Resamples):
        def after(self, period, signals):
            fresh = super().after(period, signals)
            if period == 3:
                fresh.returns[:] = paths.returns[period]
                fresh.signals[:] = paths.signals[period]
            return fresh

    monkeypatch.setattr(marginal_costs, "Resamples", Foreseen)
    walked = job.walk(paths, [[0, path] for path in range(count)])
    penalties = np.array([path.penalties[3] for path in walked])
    # The mean of the return itself is known, and is not taken from the draws.
    assert penalties == pytest.approx(paths.surprise(3), abs=1e-12)


def test_mpc_plans_on_the_decaying_forecasts():
    start = np.array([8e-4, -9e-4, 2e-4])
    signals = {"own": {"half_life": 3, "strength": "5 bp", "initial": start}}
    config = daily(signals=signals, horizon=6)
    config["returns"]["mean"] = 0
    means = {"by_period": [start * 0.5 ** (t / 3) for t in range(6)]}
    scheduled = config | {"signals": None, "returns": config["returns"] | {"mean": means}}
    for policy in ("mpc", "markowitz"):
        expected = mpo.trade(scheduled, policy=policy).trades["trade"].to_numpy()
        found = mpo.trade(config, policy=policy).trades["trade"].to_numpy()
        assert np.abs(expected).max() > 1e5
        assert found == pytest.approx(expected, rel=0.01, abs=1)  # they differ by the drift


def test_the_bound_judges_a_users_policy_and_signals_are_valued():
    class Follower(mpo.Policy):
        key = "follower"

        def step(self, period, state, carry):
            slow = self.problem.signals.split(state.signals)["slow"]
            return mpo.Decision(0.2 * (5e8 * slow - state.holdings))

    config = daily()
    config["signals"]["idle"] = {"half_life": 5, "strength": 0}
    found = mpo.run(config, ["follower"], jobs=1).json()
    gap = found["policies"]["follower"]["best_gap"]
    assert gap["method"] == "pathwise" and gap["interval"][0] > 0
    assert found["policies"]["follower"]["cost"] < 0
    worth = found["signal_values"]["worth"]
    assert worth["idle"]["mean"] == pytest.approx(0, abs=0.01)
    for each in (worth["slow"], worth["fast"], found["signal_values"]["planning"]):
        assert each["mean"] > 3 * each["stderr"]


@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": {"leverage": {"max": 1.5}, "turnover": {"max": 2e5}}, "initial": 3e5},
        {
            "constraints": {"volatility": {"max": 0.012}},
            "account": True,
            "dividends": {"yield": 1e-4},
        },
        {"signals": {"macro": {"half_life": 5, "loadings": [3e-4, 5e-4, -6e-4]}}},
        {"signals": {"none": {"half_life": 5, "strength": 0}}},
        {
            "signals": None,
            "returns": {"model": "autoregressive", "mean": 0, "coefficients": [0.05]},
        },
    ],
    ids=["coupled", "account", "common", "nothing", "autoregressive"],
)
def test_other_kinds_of_problem_are_certified(changes):
    config = daily(**changes, horizon=6, bound={"paths": 8}, simulation={"paths": 32})
    config["returns"] = config["returns"] | {"covariance": 1e-4 * COVARIANCE}
    found = mpo.run(config, ["adp", "mpc"], jobs=1).json()
    adp = found["policies"]["adp"]
    profit = found["measure"]["offset"] - adp["cost"]
    assert -1e-3 <= adp["best_gap"]["gap"] <= 0.06 * abs(profit) + 1e-3
    assert not any(each["infeasible_paths"] for each in found["policies"].values())
    assert not found["failures"]


def test_a_riskless_asset_that_is_free_to_trade_is_left_alone():
    config = daily()
    config["returns"] |= {"riskless": {"rate": 0}}
    assert np.abs(mpo.trade(config, policy="adp").trades["trade"]).max() < 1e7


def test_signals_that_nothing_restrains_are_refused():
    config = daily(costs={"spread": {"rate": "1%"}})
    for verb in (mpo.check, mpo.run):
        with pytest.raises(mpo.MpoError, match="on a strong signal, the problem is unbounded"):
            verb(config)


def test_a_riskless_asset_that_earns_the_discount_rate_is_no_runaway():
    config = daily(discount=1e-3, costs={"risk": {"aversion": "3 / capital"}})
    config["returns"] |= {"riskless": {"rate": 1e-3}}
    risky = mpo.trade(config, policy="markowitz").trades["trade"].to_numpy()[:3]
    excess = (np.array([2e-4, 0, 3e-4]) - 1e-3) / 1.001
    assert risky == pytest.approx(np.linalg.solve(6e-10 * COVARIANCE, excess), rel=1e-4)


def test_with_no_cost_and_means_by_period_each_period_holds_what_gains():
    means = np.array([[1e-3, -1e-3, 2e-3], [-2e-3, 3e-3, 1e-3]])
    config = daily(horizon=2, costs={}, constraints={"position": {"min": 0, "max": 1e6}})
    config["signals"] = {"idle": {"half_life": 5, "strength": 0}}
    config["returns"] |= {
        "mean": {"by_period": list(means)},
        "covariance": {"by_period": [1e-4 * COVARIANCE, 2e-4 * COVARIANCE]},
    }
    found = mpo.run(config, "adp", paths=4, jobs=1).json()
    assert -found["policies"]["adp"]["cost"] == pytest.approx(7000, rel=1e-5)
    assert -found["pathwise"]["bound"] == pytest.approx(7000, rel=1e-3)


def test_training_paths_are_not_those_of_any_seed():
    problem = replace(Config(daily()).problem, horizon=1)
    training = tuning.Training(problem, scales_of(problem)).paths.returns
    for seed in range(3):
        reported = Sampler(problem, problem.returns, seed, 1).draw(0, 64).returns
        assert not np.isin(training, reported).any()


@pytest.mark.parametrize("paths", [4, 16, 64])
def test_the_top_of_a_gaps_interval_allows_for_skewed_paths(paths):
    """Exponential gaps have a mean of 1. The plain interval ends below it far too often."""
    samples = np.random.default_rng(0).exponential(size=(2000, paths))
    errors = samples.std(axis=1, ddof=1) / paths**0.5
    lows, highs = np.transpose(list(map(gap_interval, samples.mean(axis=1), errors, samples)))
    assert np.mean(highs < 1) < 0.055 < np.mean(samples.mean(axis=1) + 1.96 * errors < 1)
    assert np.mean(lows > 1) < 0.025
