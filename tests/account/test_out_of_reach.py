"""A price triples, and a limit on turnover then keeps that stock above its cap for months.

The trade that breaks the cap least sells as much of the stock as the turnover allows.
"""

import numpy as np
import pandas as pd
import pytest

import mpo

DATES = pd.date_range("2010-01-01", periods=17, freq="MS", name="date")
JUMP = 14
LIMITS = {"long_only": True, "weight": {"max": "30%"}, "turnover": {"max": "1% of capital"}}
ACCOUNT = {"account": True, "horizon": 3}
ORDERS = ACCOUNT | {"orders": {"min_trade": 500}}
NO_ACCOUNT = {"horizon": 3, "terminal": "hold"}
ENDLESS = {"horizon": "infinite", "discount": "5%"}
POLICIES = {
    "adp": {"type": "adp"},
    "adp_sdp": {"type": "adp", "values": "sdp"},
    "mpc": {"type": "mpc"},
    "mpc_lookahead": {"type": "mpc", "lookahead": 2},
    "minmax": {"type": "minmax"},
    "minmax_reoptimised": {"type": "minmax", "reoptimise": True},
    "no_transaction_costs": {"type": "no_transaction_costs"},
    "affine": {"type": "affine"},
}
HELD = {"A": 5e5, "B": 2e5, "C": 2e5, "D": 5e4, "cash": 5e4}


@pytest.fixture
def config(folder):
    returns = np.random.default_rng(0).normal(0.015, 0.03, (len(DATES), 4))
    prices = pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), DATES, list("ABCD"))
    prices.iloc[JUMP:, 0] *= 3
    prices.to_csv("prices.csv")
    return {
        "capital": 1e6,
        "initial": "24% of capital",
        "returns": {"prices": "prices.csv"},
        "costs": {"spread": {"rate": "10 bp"}, "risk": {"aversion": "1 / capital"}},
        "constraints": LIMITS,
        "backtest": {"min_history": 12},
    }


@pytest.mark.parametrize(
    ("setting", "policy"),
    [
        *(pytest.param(ACCOUNT, policy, id=f"account-{key}") for key, policy in POLICIES.items()),
        *(pytest.param(NO_ACCOUNT, policy, id=key) for key, policy in POLICIES.items()),
        pytest.param(ENDLESS, {"type": "adp"}, id="endless-adp"),
        pytest.param(ENDLESS, {"type": "pointwise_max"}, id="endless-pointwise_max"),
    ],
)
def test_a_back_test_sells_all_that_it_may_and_counts_the_dates(config, setting, policy):
    result = mpo.backtest(config | setting | {"policies": {"tried": policy}}, "tried")
    wealth = result.table("backtest/tried").set_index("date")["wealth"]
    trades = result.table("backtest_positions/tried").pivot(index="date", columns="asset")["trade"]
    shares = trades.div(wealth, axis=0).loc[DATES[JUMP:-1]]
    assert shares.to_numpy() == pytest.approx(np.array([[-0.01, 0, 0, 0]] * 2), abs=1e-6)
    assert result.performance["infeasible_dates"].iloc[0] == 2


@pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)
def test_an_accounts_trade_sells_all_that_it_may_and_warns(config, policy):
    found = mpo.trade(config | ACCOUNT | {"policies": {"tried": policy}}, HELD)
    assert found.trades["trade"].to_numpy() == pytest.approx([-1e4, 0, 0, 0], abs=0.01)
    # $490,000 is left, and the cap is 30% of $1,000,000 less a spread of $10.
    assert "It breaks weight by $190,003.00." in found.warnings[-1]


@pytest.mark.parametrize("policy", ["adp", "mpc"])
def test_orders_sell_all_the_whole_shares_that_they_may(config, policy):
    prices = pd.read_csv("prices.csv", index_col="date", parse_dates=True)["A"]
    found = mpo.trade(config | ORDERS, HELD, policy=policy)
    assert found.trades["shares"].tolist() == [-(1e4 // prices.iloc[-1]), 0, 0, 0]
    assert "It breaks weight" in found.warnings[-1]

    result = mpo.backtest(config | ORDERS, policy)
    date = DATES[JUMP]
    allowed = 0.01 * result.table(f"backtest/{policy}").set_index("date")["wealth"][date]
    trades = result.table(f"backtest_positions/{policy}").set_index("date")["trade"][date]
    assert trades.tolist() == pytest.approx([-(allowed // prices[date]) * prices[date], 0, 0, 0])
    assert result.performance["infeasible_dates"].iloc[0] == 2


def test_a_trade_without_an_account_is_refused_at_its_own_period(config):
    with pytest.raises(mpo.InfeasibleError, match=r"at period 1: .*weight, turnover"):
        mpo.trade(config | NO_ACCOUNT, {"A": 5e5, "B": 2e5, "C": 2e5, "D": 1e5}, period=1)


def test_limits_that_no_holdings_meet_are_still_refused(config):
    config |= ACCOUNT | {"constraints": LIMITS | {"position": {"min": "40% of capital"}}}
    for policy in ("adp", "mpc"):
        with pytest.raises(mpo.InfeasibleError, match="position"):
            mpo.trade(config, HELD, policy=policy)
    with pytest.raises(mpo.InputError, match=r"infeasible.*position"):
        mpo.backtest(config, "adp")
