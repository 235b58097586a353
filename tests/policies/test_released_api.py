"""A user's policy that was written for the first release works in every command."""

import numpy as np
import pandas as pd
import pytest

import mpo

PLUGIN = """
import cvxpy as cp
import numpy as np
import mpo


class Momentum(mpo.Policy):
    key = "momentum"
    objectives = ("revenue",)
    dollars: float = 10.0

    def setup(self, bounds, previous):
        self.size = len(self.problem.assets)

    def start(self, paths):
        self.last = np.ones((paths, self.size))

    def observe(self, period, returns):
        self.last = returns

    def trade(self, period, holdings):
        return self.dollars * self.last + period + self.problem.elapsed - holdings

    @property
    def solver(self):
        return "a rule of thumb"

    @property
    def block(self):
        return 16

    def details(self):
        return {"position": self.scales.size, "dollars": self.dollars}

    def tables(self):
        return {"settings": {"dollars": [self.dollars]}}


class Greedy(mpo.Policy):
    key = "greedy"
    meets_limits = True

    def trade(self, period, holdings):
        return self.project(period, holdings, np.full(holdings.shape, 1e3))


class Careless(mpo.Policy):
    key = "careless"

    def trade(self, period, holdings):
        return np.full(holdings.shape, 1e3)


class Timid(Careless):
    key = "timid"

    def execute(self, period, holdings):
        return super().execute(period, holdings) / (4 + self.slack)


class Choosy(Careless):
    key = "choosy"

    @classmethod
    def suits(cls, problem):
        return super().suits(problem) and problem.horizon > 2


class Halfway(mpo.ConvexPolicy):
    key = "halfway"

    def objective(self, step):
        return cp.sum_squares(step.post_trade - 25)

    def trade(self, period, holdings):
        return super().trade(period, holdings) / 2
"""
PRICES = pd.DataFrame(
    100 * np.cumprod(np.random.default_rng(0).normal(1.01, 0.03, (20, 2)), axis=0),
    pd.date_range("2020-01-01", periods=20, freq="MS", name="date"),
    ["A", "B"],
)


@pytest.fixture
def config(folder):
    (folder / "mine.py").write_text(PLUGIN)
    PRICES.to_csv("prices.csv")
    return {
        "plugins": ["mine.py"],
        "horizon": 3,
        "capital": 100,
        "initial": 5,
        "returns": {"prices": "prices.csv"},
        "costs": {"risk": {"aversion": 0.1}},
        "constraints": {"position": {"max": 50}},
        "policies": {"momentum": {"dollars": 20}, "greedy": {}, "careless": {}},
        "backtest": {"min_history": 12},
    }


def test_simulate_starts_each_batch_and_shows_it_the_returns(config):
    result = mpo.simulate(config, "momentum", paths=40)
    rows = result.table("trajectories/momentum")
    holdings = rows["holdings"].to_numpy().reshape(-1, 4, 2)
    held = rows["post_trade"].to_numpy().reshape(-1, 4, 2)
    assert held[:, 0] == pytest.approx(20)
    for period in (1, 2):
        returns = holdings[:, period] / held[:, period - 1]
        assert held[:, period] == pytest.approx(20 * returns + period)
    entry = result.json()["policies"]["momentum"]
    assert entry["solver"] == "a rule of thumb"
    assert entry["details"]["dollars"] == 20
    assert result.table("settings/momentum")["dollars"].tolist() == [20]


@pytest.mark.parametrize("name", ["greedy", "careless"])
def test_trades_are_projected_and_counted(config, name):
    result = mpo.simulate(config, name, paths=4)
    held = result.table(f"trajectories/{name}").query("period < 3")["post_trade"]
    assert held.to_numpy() == pytest.approx(50)
    assert result.json()["policies"][name]["projected"] == 12


def test_a_policy_may_change_what_is_executed(config):
    held = mpo.simulate(config, "timid", paths=2).table("trajectories/timid")
    assert held.query("period == 0")["post_trade"].to_numpy() == pytest.approx(5 + (50 - 5) / 4)


def test_a_backtest_starts_afresh_at_each_date_and_counts_them(config):
    rows = mpo.backtest(config, "momentum").table("backtest_positions/momentum")
    held = rows.query("asset == 'A'")["post_trade"].to_numpy()
    assert held[:6] == pytest.approx(20 + np.arange(6))


def test_trade_gives_the_rules_trade(config):
    found = mpo.trade(config, {"A": 3.0, "B": 30.0}, period=1, policy="momentum", unit="dollars")
    assert [row["trade"] for row in found.json()["trades"]] == pytest.approx([18, -9])


def test_a_policy_is_refused_a_problem_that_it_does_not_suit(config):
    config["policies"] = ["choosy"]
    assert mpo.trade(config).trades["post_trade"].tolist() == pytest.approx([50, 50])
    with pytest.raises(mpo.InputError, match="'choosy' needs a problem that its `suits`"):
        mpo.trade(config | {"horizon": 2})


def test_a_convex_policy_may_adjust_its_trades(config):
    config["policies"] = ["halfway"]
    rows = mpo.simulate(config, paths=2).table("trajectories/halfway").query("period < 3")
    assert rows["post_trade"].to_numpy() == pytest.approx((rows["holdings"] + 25) / 2, abs=1e-3)
