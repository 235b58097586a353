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
    table, positions, result = backtest(frame, "a", "fixed_weights")
    held = positions["post_trade"]
    assert held.index[held["A"] > 0][0] == DATES[32], "after 12 returns"
    last_value = held.loc[DATES[39], "B"]
    assert last_value > 0 and (held.loc[DATES[40] :, "B"] == last_value).all()
    assert table["leverage"].max() < 1.01, "the money that is tied up is not invested again"
    warning = result.run.manifest["warnings"][0]
    assert "B has no price from 2013-05-01 on, and may be delisted" in warning
    assert result.run.manifest["backtests"]["fixed_weights"]["suspensions"] == [
        {"asset": "B", "start": "2013-05-01", "resumed": None, "value": last_value}
    ]


def daily_prices():
    days = pd.bdate_range("2020-01-01", periods=45, name="date")
    returns = np.random.default_rng(0).normal(0, 0.02, (len(days), 3))
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), days, list("ABC"))


FREE = {"costs": {}, "constraints": {}, "backtest": {"min_history": 12}}


@pytest.mark.parametrize(
    ("make", "gap"), [(prices, 1), (prices, 4), (daily_prices, 2), (daily_prices, 15)]
)
def test_a_holder_earns_the_change_in_price_across_any_gap(folder, make, gap):
    frame = make()
    frame.iloc[20:, 0] *= 0.7
    frame.iloc[20 : 20 + gap, 0] = np.nan
    initial = {"A": 6e5, "B": 4e5, "C": 0}
    table, _, result = backtest(frame, "a", "buy_and_hold", initial=initial, **FREE)
    growth = frame.iloc[-1] / frame.loc[table.index[0]]
    assert table["wealth"].iloc[-1] == pytest.approx(6e5 * growth["A"] + 4e5 * growth["B"])
    warned = "A has no price" in " ".join(result.run.manifest["warnings"])
    assert warned == (make is prices or gap > 8), "a holiday needs no warning"


def test_a_shut_market_is_not_traded_and_nothing_is_borrowed_against_it(folder):
    frame = daily_prices()
    shut = frame.index[[15, 20, 21, 27, 33]]
    frame.loc[shut, "A"] = np.nan
    table, positions, _ = backtest(frame, "a", "fixed_weights", **FREE)
    assert (positions["trade"].loc[shut, "A"] == 0).all()
    assert (positions["trade"].loc[shut, "B"] != 0).any()
    assert table["cash"].min() > -1e-3


def test_equal_weights_lose_no_return_to_a_holiday(folder):
    frame = daily_prices()
    frame.iloc[[20, 30, 31], 0] = np.nan
    table, _, _ = backtest(frame, "a", "buy_and_hold", **FREE)
    returns = frame.ffill().pct_change().mean(axis=1)[table.index[1:]]
    assert table["benchmark"].iloc[-1] == pytest.approx(1e6 * (1 + returns).prod())


def test_an_index_with_its_own_holidays_loses_no_return_and_adds_no_date(folder):
    frame = daily_prices()
    frame.iloc[[20, 30], :2] = np.nan
    frame.iloc[[21, 25], 2] = np.nan
    settings = FREE | {"assets": ["A", "B"], "backtest": {"min_history": 12, "benchmark": "C"}}
    table, _, _ = backtest(frame, "a", "buy_and_hold", **settings)
    index = frame["C"].ffill()[table.index]
    assert list(table.index) == list(frame["A"].dropna().index[12:])
    assert table["benchmark"].to_numpy() == pytest.approx(1e6 * index / index.iloc[0])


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
