"""The rules for orders in Monte Carlo and in a back-test, and the bands of today's trade."""

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.model.loop import simulate
from mpo.policies.bands import bands_of_trade
from mpo.policies.execution import Execution
from mpo.simulation.sampling import Sampler
from mpo.simulation.today import Today
from mpo.spec.config import Config
from tests.problems import bound_policy, load

NAMES = list("ABCDEF")
RULES = {"lot": 10, "min_trade": "$800", "min_position": "8%", "max_names": 4}


def config(**more):
    random = np.random.default_rng(5)
    root = random.normal(0, 0.015, (6, 6))
    return {
        "horizon": 4,
        "capital": 1e5,
        "assets": NAMES,
        "account": True,
        "terminal": "hold",
        "initial": dict(zip(NAMES, [3e4, 1.5e4, 2.3e4, 1e4, 5e3, 0], strict=True)),
        "returns": {
            "mean": random.uniform(0.008, 0.014, 6).tolist(),
            "covariance": (root @ root.T + 0.004 * np.eye(6)).tolist(),
        },
        "costs": {"spread": {"rate": "10 bp"}, "risk": {"aversion": "3 / capital"}},
        "constraints": {"long_only": True, "weight": {"max": "30%"}},
        **more,
    }


def assert_obeyed(trades, after, cash):
    weights = after / (after.sum(axis=1) + cash)[:, None]
    assert trades.any()
    assert (cash >= 0).all()
    assert ((after != 0).sum(axis=1) <= 4).all()
    assert ((trades == 0) | (after == 0) | (np.abs(trades) >= 800 - 1e-6)).all()
    assert ((after == 0) | ((weights >= 0.08 - 1e-9) & (weights <= 0.3 + 1e-9))).all()


@pytest.mark.parametrize("name", ["adp", "mpc", "fixed_weights"])
def test_monte_carlo_obeys_the_rules_that_need_no_prices(name):
    loaded, bounds = load(config(orders=RULES))
    problem = loaded.problem
    events = []
    paths = Sampler(problem, problem.returns, 0, problem.horizon).draw(0, 16)
    simulate(Execution(bound_policy(loaded, bounds, name, prepare=True)), paths, events.append)
    steps = [event.flows.step for event in events[:-1]]
    assert_obeyed(
        np.vstack([step.trades for step in steps]),
        np.vstack([step.post_trade for step in steps]),
        np.concatenate([step.cash[:, 0] for step in steps]),
    )


def test_a_run_says_what_it_leaves_out_and_calls_no_policy_optimal(tmp_path):
    free = config(account=False, constraints={}, costs={"risk": {"aversion": 3e-5}})
    free |= {"policies": ["adp"], "simulation": {"paths": 8}}
    plain = mpo.run(free, out=tmp_path / "plain")
    ruled = mpo.run(free | {"orders": RULES}, out=tmp_path / "ruled")
    assert plain.run.manifest["policies"]["adp"]["optimal"]
    assert not ruled.run.manifest["policies"]["adp"]["optimal"]
    assert ruled.bound == plain.bound
    assert ruled.json()["policies"]["adp"]["orders"]["left_out"] == ["lot"]
    assert Config(free).problem_hash != Config(free | {"orders": RULES}).problem_hash


def test_a_back_test_trades_whole_lots_at_each_dates_prices(tmp_path):
    growth = np.random.default_rng(1).normal(1.012, 0.05, (36, 6))
    dates = pd.date_range("2015-01-31", periods=36, freq="ME", name="date")
    prices = pd.DataFrame(40 * growth.cumprod(axis=0), dates, NAMES).round(2)
    prices.to_csv(tmp_path / "prices.csv")
    given = config(orders=RULES, initial=0, returns={"prices": str(tmp_path / "prices.csv")})
    result = mpo.backtest(given, "mpc", out=tmp_path / "run")
    table = result.table("backtest_positions/mpc").pivot(index="date", columns="asset")[:-1]
    lots = (table["trade"] / prices.loc[table.index] / 10).to_numpy()
    assert lots == pytest.approx(lots.round(), abs=1e-6)
    cash = result.table("backtest/mpc")["cash"].to_numpy()[:-1]
    assert_obeyed(table["trade"].to_numpy(), table["post_trade"].to_numpy(), cash)


@pytest.mark.parametrize("account", [True, False])
@pytest.mark.parametrize("impact", [0, 3e-8])
def test_a_traded_asset_ends_on_its_bands_edge_and_any_other_inside(account, impact):
    given = config(account=account, constraints={"long_only": True})
    given["costs"] |= {"spread": {"rate": "60 bp"}, "impact": {"coefficient": impact}}
    table = mpo.trade(given, policy="adp").trades
    assert 0 < (table["trade"].abs() > 0.01).sum() < 6
    acted = table["holding"].clip(table["band_lower"], table["band_upper"])
    assert acted.to_numpy() == pytest.approx(table["post_trade"].to_numpy(), abs=0.01)


@pytest.mark.parametrize("account", [True, False])
def test_a_band_holds_the_other_assets_where_the_trade_leaves_them(account):
    loaded, bounds = load(config(account=account, constraints={"long_only": True}))
    policy = bound_policy(loaded, bounds, "adp")
    event = Today(loaded.problem, 0, loaded.problem.state()).traded_by(Execution(policy))
    lower, upper = bands_of_trade(policy, event)
    asset = event.decision.trades[0].argmax()
    probes = event.following.take([0] * 4)
    levels = np.array([lower[asset] - 50, lower[asset] + 50, upper[asset] - 50, upper[asset] + 50])
    probes.cash[:] += probes.holdings[:, asset] - levels
    probes.holdings[:, asset] = levels
    trades = policy.step(0, probes, None).trades[:, asset]
    assert np.sign(trades.round(1)).tolist() == [1, 0, 0, -1]
