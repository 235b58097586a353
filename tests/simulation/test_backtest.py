"""The back-test: no look at the future, the accounts, and assets that come and go."""

import numpy as np
import pandas as pd
import pytest

import mpo

DATES = pd.date_range("2010-01-01", periods=49, freq="MS", name="date")


def prices():
    returns = np.random.default_rng(0).normal(0.015, 0.04, (len(DATES), 3))
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), DATES, list("ABC"))


def backtest(frame, out, policy="mpc", **changes):
    frame.to_csv(f"{out}.csv")
    config = {
        "horizon": 4,
        "capital": 1e6,
        "terminal": "hold",
        "returns": {"prices": f"{out}.csv", "covariance": "ledoit_wolf"},
        "costs": {
            "spread": {"rate": "10 bp"},
            "impact": {"coefficient": 1e-8},
            "short_fee": {"rate": "5 bp"},
            "risk": {"aversion": "2 / capital"},
        },
        "constraints": {"leverage": {"max": 1.5, "capital": "100% of capital"}},
        "backtest": {"min_history": 12, "cash_rate": 0.002},
    }
    result = mpo.backtest(config | changes, policy, out=out)
    positions = result.table(f"backtest_positions/{policy}").pivot(index="date", columns="asset")
    return result.table(f"backtest/{policy}").set_index("date"), positions, result


@pytest.mark.parametrize("policy", ["mpc", "adp", "minmax", "markowitz", "fixed_weights"])
def test_later_data_change_nothing_earlier(folder, policy):
    changed, cut = prices(), DATES[35]
    changed[changed.index > cut] *= np.random.default_rng(1).uniform(0.8, 1.2, (13, 3))
    changed.loc[DATES[40] :, "B"] = np.nan
    first, second = backtest(prices(), "a", policy), backtest(changed, "b", policy)
    for one, other in zip(first[:2], second[:2], strict=True):
        pd.testing.assert_frame_equal(one[:cut], other[:cut], check_exact=True)
        assert not one.equals(other)


def test_the_accounts_add_up(folder):
    table, positions, result = backtest(prices(), "a")
    trades, held = positions["trade"], positions["post_trade"]
    paid = (1e-3 * trades.abs() + 1e-8 * trades**2 + 5e-4 * (-held).clip(lower=0)).sum(axis=1)
    gains = (held * prices().pct_change().shift(-1).loc[held.index]).sum(axis=1)
    cash = table["wealth"] - held.sum(axis=1) - paid
    expected = table["wealth"] - paid + gains + 0.002 * cash
    assert table["wealth"][1:].to_numpy() == pytest.approx(expected[:-1].to_numpy(), rel=1e-12)
    assert table["leverage"][:-1].max() == pytest.approx(1.5), "the limit scales with wealth"
    figures, returns = result.performance.loc["mpc"], table["wealth"].pct_change()
    assert figures["sharpe"] == pytest.approx(
        (returns.mean() - 0.002) / returns.std() * 12**0.5, rel=2e-3
    )


def test_assets_enter_and_leave(folder):
    frame = prices()
    frame.loc[: DATES[19], "A"] = frame.loc[DATES[40] :, "B"] = np.nan
    held = backtest(frame, "a", "fixed_weights")[1]["post_trade"]
    assert held.index[held["A"] > 0][0] == DATES[32], "after 12 returns"
    assert held.index[held["B"] > 0][-1] == DATES[39]


def test_a_shrinking_horizon_ends_and_deposits_are_not_returns(folder):
    saving = {
        "objective": {"type": "target_wealth", "target": 2e6, "deposits": 1e5},
        "initial": 1e5,
        "costs": {},
        "constraints": {},
        "backtest": {"horizon": "shrinking", "capital": 3e5},
    }
    table, _, result = backtest(prices(), "a", "fixed_weights", **saving)
    assert table["deposit"].tolist() == [1e5] * 4 + [0]
    assert table["wealth"].to_numpy() == pytest.approx(table["benchmark"].to_numpy())
    growth = (1 + prices().pct_change().mean(axis=1)[table.index[1:]]).prod()
    assert result.performance["total_return"].iloc[0] == pytest.approx(growth - 1)
