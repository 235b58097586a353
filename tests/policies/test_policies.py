"""What sets each policy apart, and terms and policies that a user adds."""

import numpy as np
import pytest

import mpo
from mpo.policies.bands import no_trade_bands
from tests.bounds.test_bellman import endless, system
from tests.problems import bound_policy, load, random_config, simulated, traded

GIVEN = random_config(9, ["spread", "long_only"]) | {"terminal": 0}
PLUGIN = """
import cvxpy as cp
import mpo


class MyFee(mpo.CustomCost):
    key = "my_fee"
    at_end = True
    rate: float

    def cost(self, step):
        return self.rate * cp.norm1(step.trades)


class MyCap(mpo.CustomLimit):
    key = "my_cap"

    def limit(self, step):
        return step.post_trade <= 0.3


class Half(mpo.ConvexPolicy):
    key = "half"

    def objective(self, step):
        return cp.sum_squares(step.post_trade - 0.5)
"""


def first_trade(options):
    config, bounds = load(GIVEN | {"policies": {"it": options}})
    return traded(bound_policy(config, bounds, "it"), 0, config.problem.initial[None])


def test_a_look_ahead_runs_from_adp_to_full_horizon():
    adp, full = first_trade({"type": "adp"}), first_trade({"type": "mpc"})
    assert first_trade({"type": "mpc", "lookahead": 99}) == pytest.approx(full, abs=1e-6)
    assert first_trade({"type": "minmax", "lookahead": 1}) == pytest.approx(adp, abs=1e-6)
    myopic = first_trade({"type": "mpc", "lookahead": 1, "terminal_cost": False})
    assert (myopic < 0).all(), "with no value on holdings, it sells"


@pytest.mark.parametrize("name", ["adp", "mpc"])
def test_an_asset_is_traded_just_outside_its_band_and_not_inside(name):
    config, bounds = load(random_config(9, ["spread"]))
    policy, holdings = bound_policy(config, bounds, name), config.problem.initial
    lower, upper = no_trade_bands(policy, 0, config.problem.state())
    states = np.tile(holdings, (3, 1))
    states[:, 0] = lower[0] - 0.02, (lower[0] + upper[0]) / 2, upper[0] + 0.02
    trades = traded(bound_policy(config, bounds, name), 0, states)[:, 0]
    assert np.sign(trades.round(7)).tolist() == [1, 0, -1]


def test_pointwise_max_is_no_worse_than_one_value_function():
    options = {"single": {"type": "adp", "values": "single"}}
    given = system(2, **endless(4), policies=options, simulation={"periods": 8})
    config, bounds = load(given)
    largest, single = (simulated(config, bounds, name, 6) for name in ("pointwise_max", "single"))
    assert largest["cost"] <= single["cost"] + 3 * single["stderr"]
    assert largest["max_violation"] < 1e-7
    assert largest["truncation_error"] > 0


def test_a_users_terms_equal_the_built_in_ones(folder):
    (folder / "mine.py").write_text(PLUGIN)
    small = ["horizon=3", "simulation.paths=4"]
    own = ["plugins=mine.py", "costs.my_fee.rate=0.001", "constraints.my_cap=true"]
    built_in = ["costs.commission.rate=0.001", "constraints.position.max=0.3"]
    mine = mpo.simulate("small.yaml", ["mpc", "half"], overrides=small + own, out="a")
    theirs = mpo.simulate("small.yaml", "mpc", overrides=small + built_in, out="b")
    assert mine.bound == pytest.approx(theirs.bound, rel=1e-6)
    assert mine.summary["sample_mean"]["mpc"] == pytest.approx(
        theirs.summary["sample_mean"]["mpc"], abs=1e-4
    )
    assert mine.summary["solver"]["mpc"] == theirs.summary["solver"]["mpc"]
    held = mine.table("trajectories/half").query("period < 3")["post_trade"]
    assert held.to_numpy() == pytest.approx(0.3, abs=1e-6)


def test_a_path_with_no_feasible_trade_is_counted(folder):
    limits = ["constraints.position.max=0.2", "constraints.trade_size={buy: 1, sell: 0.001}"]
    result = mpo.simulate("small.yaml", "adp", overrides=limits)
    summary = result.json()["policies"]["adp"]
    assert summary["paths"] == len(result.table("paths/adp")) == 48
    assert (
        summary["infeasible_paths"]
        == (result.table("paths/adp")["infeasible_periods"] > 0).sum()
        > 0
    )
    assert summary["closing_excess"] > 0


def test_execution_unwinds_within_the_trade_limits(folder):
    result = mpo.simulate(mpo.init("execution"), "mpc", paths=16)
    path = result.table("trajectories/mpc").query("path == 0 and asset == 'ALPHA'")
    assert path["trade"].between(-5e6 - 1e-3, 1e-3).all()
    assert path["post_trade"].iloc[-1] == 0
    assert path["trade"].iloc[0] < path["trade"].iloc[-2], "risk makes it sell early"
