"""The objective through the public verbs."""

import cloudpickle
import numpy as np
import pytest

import mpo
from mpo.errors import InfeasibleError, InputError
from mpo.experiment.examples import example
from tests.problems import traded
from tests.target.cases import FEE, NAMES, SPREAD, bind, config, portfolios, simulate

POLICIES = [
    "control_lyapunov",
    "projected_affine",
    "optimal_buy_and_hold",
    "fixed_weights",
    "buy_and_hold",
]


def realistic(dollars):
    return config(
        dollars,
        objective={"deposits": 0.01 * dollars, "tracking": 0.1, "growth": 0.02},
        costs=SPREAD | {"impact": {"coefficient": 0.01 / dollars}, "short_fee": {"rate": 0.001}},
        constraints={"leverage": {"max": 1.5}},
        dividends={"yield": 0.002, "account": "cash"},
    )


@pytest.mark.parametrize("key", POLICIES)
def test_a_billion_dollars_behave_as_one(key):
    small, large = (simulate(realistic(dollars), key, 64) for dollars in (1.0, 1e9))
    assert large.paths["final_wealth"] == pytest.approx(1e9 * small.paths["final_wealth"], rel=1e-8)
    assert large.summary["cost"] == pytest.approx(1e18 * small.summary["cost"], rel=1e-7)
    assert large.summary["max_violation"] < 1e-10 * 1e9
    assert large.summary["infeasible_paths"] == large.summary["unconverged"] == 0


def test_a_worker_makes_the_same_trades():
    policy = bind(config(costs=SPREAD, constraints={"volatility": {"max": 0.05}}), POLICIES[0])
    trades, copy = traded(policy, 0, portfolios(2)), cloudpickle.loads(cloudpickle.dumps(policy))
    assert (traded(copy, 0, portfolios(2)) == trades).all()


def test_statistics_follow_the_wealth_paths():
    given = config(objective={"target": 2.5, "shortfall_level": 2.0}, costs=SPREAD)
    found = simulate(given, "control_lyapunov", 200)
    wealth, figures = found.totals.samples["wealth"], found.summary["statistics"]
    assert figures["final_wealth"]["mean"] == pytest.approx(wealth[:, -1].mean())
    assert figures["chance_of_shortfall"]["mean"] == (wealth[:, -1] < 2).mean() > 0
    assert figures["chance_of_negative_wealth"]["mean"] == (wealth < 0).any(axis=1).mean() > 0
    assert found.paths["cost"] == pytest.approx((wealth[:, -1] - 2.5) ** 2)
    trades = found.totals.trajectories["trades"]
    assert found.paths["fees"][:5] == pytest.approx((np.abs(trades) @ FEE).sum(axis=1))


def test_a_path_that_cannot_pay_a_withdrawal_is_counted():
    objective = {"target": 0.3, "deposits": -0.165}
    given = config(objective=objective, costs=SPREAD, constraints={"long_only": True})
    found = simulate(given, "control_lyapunov", 200)
    broke = found.paths["final_wealth"] == 0
    assert 0 < broke.sum() == found.summary["infeasible_paths"] < 200
    assert found.totals.samples["post_trade"].min() >= 0


def test_fixed_weights_hold_after_fees_and_deposits():
    policy = bind(config(objective={"deposits": 0.05}, costs=SPREAD), "fixed_weights")
    holdings = portfolios(5)
    trades = traded(policy, 1, holdings)
    assert np.ptp(holdings + trades, axis=1).max() < 1e-14
    assert trades.sum(axis=1) + np.abs(trades) @ FEE == pytest.approx(0.05, abs=1e-14)


@pytest.mark.parametrize(
    ("sections", "exact", "caveat"),
    [
        ({}, True, False),
        ({"constraints": {"long_only": True}}, False, False),
        ({"costs": SPREAD}, False, True),
    ],
)
def test_the_bound_says_what_it_proves(sections, exact, caveat, tmp_path):
    found = mpo.simulate(config(**sections), paths=32, out=tmp_path, jobs=1).json()
    bound, policy = found["bounds"]["frictionless"], found["policies"]["control_lyapunov"]
    assert (bool(bound["exact"]), bool(bound["caveat"])) == (exact, caveat)
    assert policy["optimal"] == exact
    assert policy["cost"] >= bound["bound"] * (1 - 1e-9)


def test_a_trade_list_shows_fees_and_the_deposit():
    listed = mpo.trade(example("retirement"))
    assert listed.cash_needed == pytest.approx(1500)
    assert listed.costs["spread"] == pytest.approx(1500 - listed.trades["trade"].sum())


def test_a_back_test_finances_itself(tmp_path):
    given = {
        "horizon": 12,
        "assets": ["IBM", "MSFT", "cash"],
        "initial": {"cash": 1e6},
        "returns": {"prices": "sample:stocks", "frequency": "monthly", "riskless": {"rate": 0.002}},
        "objective": {"type": "target_wealth", "target": 1.1e6},
        "costs": {"spread": {"rate": 0.001}, "fixed_fee": {"amount": 10}},
        "constraints": {"long_only": True},
        "backtest": {"start": "2005-01-01", "horizon": "shrinking"},
    }
    result = mpo.backtest(given, POLICIES[:3], out=tmp_path)
    for key in POLICIES[:3]:
        table = result.table(f"backtest/{key}")
        assert table["costs"].sum() > 0
        assert table["cash"].abs().max() < 1e-4


TWINS = {"mean": [0.01] * 4, "covariance": np.full((4, 4), 0.01).tolist()}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (config(costs={"risk": {"aversion": 1}}), "'risk' is not a fee"),
        (config(costs={"spread": {"rate": 1.5}}), "100% or more"),
        (config(constraints={"self_financing": {"type": "long_only"}}), "is taken"),
        (config(objective={"tracking": 1}), "exactly one of `path` and `growth`"),
        (config(objective={"growth": 0.01}), "exactly one of `path` and `growth`"),
        (config(discount="1%"), "not discounted"),
        (config(discount="1%", horizon="infinite"), "needs a date"),
        (config(terminal=1), "Remove `terminal`"),
        (config(initial=0), "nothing to invest"),
        (config(returns=TWINS), "singular"),
        (config(policies=["mpc"]), "Choose from: .*control_lyapunov"),
        (
            config(costs=SPREAD, policies=["optimal_affine"]),
            "no fees or limits. Choose from: .*projected",
        ),
        (config(costs={"fixed_fee": {"amount": 1}}) | {"objective": "revenue"}, "not convex"),
    ],
)
def test_refusals_give_a_cause(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mpo.simulate(given, paths=2, out=tmp_path)


def test_conflicting_limits_are_named(tmp_path):
    limits = {"long_only": True, "position": {"max": dict.fromkeys(NAMES, 0.1)}}
    with pytest.raises(InfeasibleError, match="position"):
        mpo.bound(config(constraints=limits), out=tmp_path)
