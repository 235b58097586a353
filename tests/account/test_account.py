"""A closed account: its cash, its steps, its back-test, its trades and its refusals."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.bounds.base import Bounds
from mpo.model.loop import simulate
from mpo.model.paths import Paths
from mpo.policies.execution import Execution
from mpo.solvers.conic import ConicPlan
from mpo.solvers.descent import AccountLimits
from mpo.solvers.plan import by_interior_point
from mpo.solvers.scales import scales_of
from mpo.spec.config import Config
from tests.problems import bound_policy, load, random_config

POLICIES = "adp mpc minmax markowitz no_transaction_costs affine fixed_weights buy_and_hold own"
FEES = ["spread", "commission", "root_impact", "order_book", "short_fee"]
LIMITS = ["long_only", "weight", "leverage", "short_ratio", "tilt", "volatility", "turnover"]
DATES = pd.date_range("2010-01-01", periods=49, freq="MS", name="date")


def random_account(seed, dollars=1e6):
    random = np.random.default_rng(seed)
    terms = [*random.choice(FEES, 2, replace=False), LIMITS[seed % len(LIMITS)]]
    config = random_config(seed, terms, dollars)
    account = {"cash_rate": 0.004} | ({"borrow_rate": 0.01} if seed % 3 == 1 else {})
    return config | {"account": account, "capital": 2 * dollars, "terminal": ["hold", 0][seed % 2]}


def fees_by_hand(problem, period, trades, held):
    """From the formulas of the manual."""
    paid = np.zeros(len(trades))
    for name, term in problem.listed.items():
        if name in ("spread", "commission"):
            buy, sell = (side[period] for side in (term.buy or term.rate, term.sell or term.rate))
            paid += trades.clip(0) @ buy + (-trades).clip(0) @ sell
        elif name in ("impact", "root_impact"):
            paid += np.abs(trades) ** term.power @ term.coefficient[period]
        elif name == "short_fee" and period < problem.horizon:
            paid += (-held).clip(0) @ term.rate[period]
        elif name == "order_book":
            starts, rates = term.sizes[period], term.rates[period]
            for start, end, rate in zip(starts, [*starts[1:], np.inf], rates, strict=True):
                paid += (np.abs(trades).clip(start, end) - start) @ rate
    return paid


@pytest.mark.parametrize("seed", range(7))
def test_cash_is_conserved_to_the_cent_under_every_policy(seed):
    class Own(mpo.Policy):
        key = "own"

        def trade(self, period, holdings):
            return np.full_like(holdings, 9e5)

    given = random_account(seed)
    config, bounds = load(given)
    problem, may_borrow = config.problem, "borrow_rate" in given["account"]
    paths = Paths.for_training(problem, 7, 6, problem.horizon)
    for name in POLICIES.split():
        events = []
        execution = Execution(bound_policy(config, bounds, name, prepare=seed % 2))
        simulate(execution, paths, events.append)
        holdings, cash = paths.initial.holdings, 2e6 - problem.initial.sum()
        for t, event in enumerate(events):
            trades = event.decision.trades
            held = holdings + trades
            cash = cash - trades.sum(axis=1) - fees_by_hand(problem, t, trades, held)
            assert event.flows.cash == pytest.approx(cash, abs=1e-3), name
            assert may_borrow or event.flows.cash.min() >= 0, name
            if t < problem.horizon:
                is_sound = event.state.wealth > 0  # a ruined account is closed
                for limit in problem.limits.values():
                    assert (limit.excess(event.flows.step)[is_sound] < 0.01).all(), name
                holdings, cash = held * paths.returns[t], cash * np.where(cash < 0, 1.01, 1.004)


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("name", ["adp", "mpc"])
def test_a_step_is_the_one_that_cvxpy_finds(seed, name):
    dollars = 10.0 ** (3 * (seed % 4))
    config, bounds = load(random_account(seed, dollars))
    problem, policy = config.problem, bound_policy(config, bounds, name)
    random = np.random.default_rng(seed)
    state = problem.state(random.uniform(0, 0.6, (3, len(problem.assets))) * dollars)
    state.cash[:] = np.array([0, 0.05, 0.7]) * dollars
    trades, _, status = Execution(policy).step(1, state)
    plan = ConicPlan(policy.stages_from(1), policy.scales)
    for path, x in enumerate(problem.vector(1, state)):
        assert plan.solve(x) == "solved"
        expected = plan.trajectory()[1][0][:-1] - x[:-1]
        assert trades[path] / dollars == pytest.approx(expected / dollars, abs=2e-4)
    assert not status.any()


@pytest.mark.parametrize("name", ["markowitz", "adp", "mpc"])
@pytest.mark.parametrize(("mean", "held"), [(0.0025, 500), (0.006, 1000), (0.012, 2000)])
def test_a_last_step_borrows_only_what_earns_the_borrow_rate(name, mean, held):
    """Each dollar earns mean - rate - z / 1e6, at 0.2% up to $1,000 and at 1% beyond that."""
    config = {
        "horizon": 1,
        "capital": 1000,
        "account": {"cash_rate": 0.002, "borrow_rate": 0.01},
        "returns": {"mean": [mean], "covariance": [[1e-3]]},
        "signals": {"idle": {"half_life": 3, "strength": 0}},
        "costs": {"risk": {"aversion": 5e-4}},
    }
    trades = mpo.trade(config, policy=name).trades["trade"]
    assert trades.iloc[0] == pytest.approx(held, rel=1e-5)


@pytest.mark.parametrize("least_cash", [None, -0.3])
def test_a_step_that_pays_for_its_debt_is_the_one_that_cvxpy_finds(least_cash):
    covariance = 1e-3 * np.array([[1, 0.3], [0.3, 2]])
    config = {
        "horizon": 2,
        "capital": 1,
        "account": {"borrow_rate": 0.004} | ({"cash": {"min": least_cash}} if least_cash else {}),
        "returns": {"mean": [0.011, 0.013], "covariance": covariance},
        "costs": {"spread": {"rate": 0.002}, "risk": {"aversion": 2}},
    }
    loaded, bounds = load(config)
    policy = bound_policy(loaded, bounds, "markowitz")
    assert policy.planner.controller(0)[0].descent is not None
    state = loaded.problem.state(np.full((4, 2), 0.1))
    state.cash[:] = 0.3, 1.0, 1.9, 4.0  # at the limit, in debt, with no cash, and with some
    trades = policy.step(0, state, None).trades
    for found, cash in zip(trades, state.cash, strict=True):
        held, left = cp.Variable(2), cp.Variable()
        rules = [left <= cash - cp.sum(held - 0.1) - 0.002 * cp.norm1(held - 0.1)]
        rules += [left >= least_cash * (cp.sum(held) + left)] if least_cash else []
        wealth = np.array([1.011, 1.013]) @ held + cp.minimum(left, 1.004 * left)
        utility = wealth - 2 * cp.quad_form(held, covariance)
        cp.Problem(cp.Maximize(1e3 * utility), rules).solve("CLARABEL")
        assert found == pytest.approx(held.value - 0.1, abs=1e-4)


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_the_bound_is_the_literal_sdp(seed):
    given = random_account(seed, 1.0)
    given["costs"] = {"risk": given["costs"]["risk"], "spread": {"rate": 0.01}}
    given["constraints"] = {"weight": {"min": 0, "max": 0.6}}
    bounds = Bounds(Config(given).problem)
    assert bounds().value == pytest.approx(bounds("sdp").value, rel=1e-6)


@pytest.fixture
def account(folder):
    returns = np.random.default_rng(0).normal(0.015, 0.05, (len(DATES), 4))
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), DATES, list("ABCD"))
    prices["INDEX"] = 100 * np.cumprod(1 + returns @ [0.4, 0.3, 0.2, 0.1])
    prices.to_csv("prices.csv")
    return {
        "horizon": "6 months",
        "capital": 1e6,
        "assets": list("ABCD"),
        "account": {"cash_rate": "3% a year"},
        "benchmark": "equal",
        "returns": {"prices": "prices.csv"},
        "costs": {"spread": {"rate": "10 bp"}, "risk": {"aversion": "1 / capital"}},
        "constraints": {"long_only": True, "weight": {"max": "40%"}},
        "backtest": {"min_history": "1 year"},
    }


@pytest.mark.parametrize("policy", ["adp", "mpc", "fixed_weights", "buy_and_hold"])
def test_a_back_test_never_borrows_and_earns_its_interest(account, policy):
    result = mpo.backtest(account, policy)
    table = result.table(f"backtest/{policy}").set_index("date")
    held = result.table(f"backtest_positions/{policy}").pivot(index="date", columns="asset")
    returns = pd.read_csv("prices.csv", index_col=0, parse_dates=True).pct_change().shift(-1)
    grown = (held["post_trade"] * (1 + returns.loc[table.index, list("ABCD")])).sum(axis=1)
    expected = grown + table["cash"] * 1.03 ** (1 / 12)
    assert table["wealth"][1:].to_numpy() == pytest.approx(expected[:-1].to_numpy(), abs=1e-3)
    assert table["cash"].min() >= 0 and not table["deposit"].any()
    value = table["wealth"] - table["costs"]
    assert held["post_trade"].div(value, axis=0)[:-1].max(axis=None) <= 0.4 + 1e-8
    assert result.performance["infeasible_dates"].iloc[0] == 0


def test_an_index_is_tracked_by_the_weights_that_make_it(account):
    del account["assets"]
    tight = {"long_only": True, "tracking_error": {"max": "0.01% a year"}}
    trades = mpo.trade(account | {"benchmark": "INDEX", "constraints": tight}).trades
    weights = trades["post_trade"] / trades["post_trade"].sum()
    assert weights.to_dict() == pytest.approx({"A": 0.4, "B": 0.3, "C": 0.2, "D": 0.1}, abs=2e-3)


def test_a_trade_is_sized_by_the_account_that_is_held(account):
    small = mpo.trade(account, {"A": 3e4, "cash": 2e4})
    large = mpo.trade(account, {"A": 3e7, "cash": 2e7})
    expected = pytest.approx(1e3 * small.trades["trade"].to_numpy(), rel=1e-4, abs=0.01)
    assert large.trades["trade"].to_numpy() == expected
    assert small.cash_after == pytest.approx(2e4 - small.cash_needed, abs=1e-6)
    assert 0 <= small.cash_after < 0.01


def test_active_figures_are_those_of_the_weights(account):
    tilt = np.array([0.1, 0, 0, -0.1])
    account |= {"costs": {}, "policies": {"fixed_weights": {"weights": 0.25 + tilt}}}
    active = mpo.simulate(account, paths=4000).json()["policies"]["fixed_weights"]["active"]
    model = mpo.load_problem(account).returns
    mean, error = tilt @ model.mean_at(0), model.covariance_at(0).form(tilt) ** 0.5
    assert active["return"] == pytest.approx(mean, abs=4 * active["return_stderr"])
    assert active["tracking_error"] == pytest.approx(error, abs=4 * active["tracking_error_stderr"])
    expected = 1e6 * (model.mean_at(0).mean() ** 6 - 1)
    spread = 4 * active["benchmark_profit_stderr"]
    assert active["benchmark_profit"] == pytest.approx(expected, abs=spread)


def all_in_one_asset(**changes):
    """The benchmark is the second of two assets, and the account holds the first."""
    return {
        "capital": 1000,
        "assets": ["A", "B"],
        "account": True,
        "benchmark": "B",
        "costs": {"risk": {"aversion": 1e-3}},
        "policies": {"fixed_weights": {"weights": [1, 0]}},
    } | changes


def test_the_errors_of_active_figures_are_those_of_a_normal_sample(folder):
    returns = {"model": "normal", "mean": [0.1, 0], "covariance": 0.00125 * np.eye(2)}
    found = mpo.simulate(all_in_one_asset(horizon=1, returns=returns), paths=4000, jobs=1).json()
    active = found["policies"]["fixed_weights"]["active"]
    # A deviation of 5% and a ratio of 2 have the variances 0.05² / 2n and (1 + 2² / 2) / n.
    assert active["tracking_error_stderr"] == pytest.approx(0.05 / 8000**0.5, rel=0.1)
    assert active["information_ratio_stderr"] == pytest.approx((3 / 4000) ** 0.5, rel=0.1)


def test_a_benchmark_with_momentum_compounds_it(folder):
    returns = {"model": "normal", "mean": [0, 0], "covariance": 0.01 * np.eye(2)}
    momentum = returns | {"model": "autoregressive", "coefficients": [0.9]}
    config = all_in_one_asset(horizon=2, returns=returns, simulation={"returns": momentum})
    found = mpo.simulate(config, paths=20_000, jobs=1).json()
    active = found["policies"]["fixed_weights"]["active"]
    # The mean of (1 + e)(1 + 0.9 e + e') is 1 + 0.9 times the variance of e.
    assert active["benchmark_profit"] == pytest.approx(9, abs=3 * active["benchmark_profit_stderr"])
    assert active["benchmark_profit_stderr"] < 2


@pytest.mark.parametrize("volatility", [0, 0.02])
def test_the_benchmark_earns_its_dividends(folder, volatility):
    config = {
        "horizon": 3,
        "capital": 1000,
        "account": True,
        "benchmark": "equal",
        "returns": {"mean": 0, "covariance": 1e-8 * np.eye(2)},
        "dividends": {"yield": [0.01, 0.03], "volatility": volatility},
        "costs": {"risk": {"aversion": 1e-3}},
        "constraints": {"long_only": True},
    }
    found = mpo.simulate(config, "fixed_weights", paths=64, jobs=1).json()
    active = found["policies"]["fixed_weights"]["active"]
    assert abs(active["return"]) < 1e-9 and active["tracking_error"] < 1e-9
    assert active["benchmark_profit"] == pytest.approx(1000 * (1.02**3 - 1), abs=0.3)


def test_an_unreachable_limit_is_broken_least_and_counted(account):
    limits = {"long_only": True, "weight": {"max": "25.1%"}, "turnover": {"max": 100}}
    result = mpo.backtest(account | {"initial": "25% of capital", "constraints": limits}, "mpc")
    trades = result.table("backtest_positions/mpc").groupby("date")["trade"]
    assert result.performance["infeasible_dates"].iloc[0] > 10
    assert trades.apply(lambda each: each.abs().sum()).max() <= 100 + 1e-3
    assert result.table("backtest/mpc")["cash"].min() >= 0


def test_ruin_is_counted(folder):
    config = {
        "horizon": 4,
        "capital": 1e6,
        "account": {"borrow_rate": 0},
        "returns": {"model": "normal", "mean": [0.0], "covariance": [[0.04]]},
        "costs": {"risk": {"aversion": 1e-9}},
        "policies": {"fixed_weights": {"weights": [5]}},
    }
    summary = mpo.simulate(config, paths=2000).json()["policies"]["fixed_weights"]
    chance = 1 - (1 - 0.158655) ** 4  # of a fall of one standard deviation in some period
    assert summary["ruined_paths"] / 2000 == pytest.approx(chance, abs=0.04)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": "30% of capital"}, "more than the account's capital.*borrow_rate"),
        ({"account": {"cash": {"max": "2%"}}, "constraints": {"weight": {"max": 0.2}}}, "on cash"),
        ({"account": {"cash_rate": 0.01, "borrow_rate": 0}}, "borrowing would pay"),
        ({"account": {"cash": {"min": "-20%"}}}, "borrowing has no price"),
        ({"benchmark": None, "constraints": {"tracking_error": {"max": 0.01}}}, "there is none"),
        ({"benchmark": {"A": 0.5}}, "add up to 0.5"),
        ({"benchmark": "INDEKS"}, "Did you mean 'INDEX'"),
        ({"objective": "mean_variance"}, "no place for `account`"),
        ({"period": "daily"}, "daily"),
        ({"costs": {"spread": {"rate": "1% a year"}}}, "no unit of time"),
    ],
)
def test_bad_accounts_are_refused_with_the_cause(account, changes, message):
    with pytest.raises(mpo.InputError, match=message):
        mpo.check(account | changes)


def test_time_units_convert_by_their_kind():
    config = {
        "period": "daily",
        "horizon": "2 weeks",
        "returns": {"mean": ["10% a year"], "covariance": [["0.04 a year"]]},
        "constraints": {"volatility": {"max": "16% a year"}, "turnover": {"max": "$42 a month"}},
    }
    problem = mpo.load_problem(config)
    assert problem.horizon == 10
    assert problem.returns.mean_at(0) ** 252 == pytest.approx(1.1)
    assert problem.returns.covariance_at(0).diag() == pytest.approx(0.04 / 252)
    assert problem.listed["volatility"].max[0] == pytest.approx(0.16 / 252**0.5)
    assert problem.listed["turnover"].max[0] == pytest.approx(2)
    with pytest.raises(mpo.InputError, match="Add `period`"):
        mpo.load_problem(config | {"period": None})


def test_money_from_outside_is_measured(account):
    del account["account"]
    account["constraints"] = {"position": {"min": "50% of capital", "max": "50% of capital"}}
    result = mpo.simulate(account | {"horizon": 1, "terminal": "hold"}, "mpc", paths=4)
    outside = result.json()["policies"]["mpc"]["outside_cash"]["mean"]
    assert outside == pytest.approx(1e6 + 2e6 * 0.001)


@pytest.mark.parametrize("start", [0, 2], ids=["an asset", "the close"])
def test_a_plan_with_no_trade_is_solved_whatever_the_root_impact(start):
    """Orders are priced by solving it, and Clarabel may stall on the power of a trade of 0."""
    for seed in range(80):
        random = np.random.default_rng(seed)
        dollars = 10.0 ** random.integers(3, 9)
        config = {
            "horizon": 2,
            "assets": ["A", "B", "C"],
            "capital": dollars,
            "account": True,
            "initial": random.uniform(0, 0.3, 3) * dollars,
            "returns": {"mean": random.normal(0.01, 0.02, 3), "covariance": 0.01 * np.eye(3)},
            "costs": {
                "spread": {"rate": random.choice([0.001, 0.02])},
                "risk": {"aversion": random.choice([2, 20]) / dollars},
                "impact": {"power": 1.5, "coefficient": random.choice([3e-3, 0.03]) / dollars**0.5},
            },
        }
        problem = Config(config | {"constraints": {"no_trade": {"assets": ["A"]}}}).problem
        plan = by_interior_point(problem.stages(start), problem.start, scales_of(problem))
        assert plan.decisions[0, 0] == pytest.approx(config["initial"][0], abs=1e-8 * dollars)
        assert start == 0 or plan.decisions.sum() == pytest.approx(dollars, rel=1e-8)


def test_a_trade_whose_fees_outrun_it_is_left_for_the_projection():
    """Each purchase that would meet the cap on cash costs more than it invests."""
    config = {
        "horizon": 1,
        "assets": ["A"],
        "capital": 100,
        "account": {"borrow_rate": 0.01, "cash": {"max": 0.1}},
        "returns": {"mean": 0.01, "covariance": 0.01},
        "costs": {"impact": {"coefficient": 1.0}},
    }
    limits = AccountLimits(Config(config).problem.stage(0))
    states = np.array([[0.0, 100.0]] * 2)
    assert np.isfinite(limits.polished(states, np.array([[1.0, 98.0]] * 2))).all()
