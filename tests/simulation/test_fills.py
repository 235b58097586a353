"""A back-test's dividends, and what it does when cash is short, against accounts kept by hand."""

import numpy as np
import pandas as pd
import pytest

from mpo.simulation.backtest import walk
from mpo.spec.config import Config
from mpo.spec.market import HistoricalMarket

DAYS = pd.bdate_range("2021-01-04", periods=26, name="date")
START = 6  # the first date of a back-test


def flat_prices(count):
    return pd.DataFrame(100.0, DAYS, list("ABCDEFGHIJ")[:count])


def market(prices, weights, backtest=(), **changes):
    config = {
        "horizon": 2,
        "capital": 1e5,
        "account": True,
        "returns": {"prices": prices, "mean": 0, "covariance": {"diagonal": 4e-4}},
        "policies": [{"type": "fixed_weights", "weights": weights}],
        "backtest": {"min_history": START, **dict(backtest)},
    }
    return HistoricalMarket(Config(config | changes))


@pytest.mark.parametrize("taker", ["cash", "B"])
def test_dividends_are_paid_to_the_account_and_to_its_benchmark(taker):
    yields = pd.DataFrame({"A": np.linspace(0.001, 0.002, len(DAYS)), "B": 0.0}, DAYS)
    dividends = {"yield": yields, "account": taker}
    history = market(flat_prices(2), [0.8, 0.1], dividends=dividends, benchmark="equal")
    result = walk(history, "fixed_weights")
    paid = yields["A"].to_numpy()[START:-1]
    assert result.wealth[1:] == pytest.approx(1e5 * np.cumprod(1 + 0.8 * paid))
    assert history.benchmark[1][1:] == pytest.approx(1e5 * np.cumprod(1 + 0.5 * paid))
    assert result.promised["expected_return"][:-1] == pytest.approx(0.8 * paid)
    assert result.promised["expected_active_return"][:-1] == pytest.approx(0.3 * paid)
    assert any("adjusted prices" in warning for warning in history.warnings())


def test_a_small_lack_of_cash_costs_one_lot():
    prices = flat_prices(10)
    prices.iloc[START + 1 :] = 100.5
    history = market(prices, [0.1] * 10, {"lag": 1, "rebalance": 30}, orders={"lot": 100})
    shares = walk(history, "fixed_weights").trades[1] / 100.5
    assert sorted(shares.round(6)) == [0] + [100] * 9


def test_a_sale_that_pays_a_fee_is_one_order_of_the_least_size():
    history = market(
        flat_prices(4),
        [0.6, 0.5, 0.4, -0.5],
        {"rebalance": 30},
        orders={"lot": 1, "min_trade": "$950"},
        costs={"short_fee": {"rate": 1e-3}},
    )
    later = walk(history, "fixed_weights").trades[1:]
    assert later[later != 0] == pytest.approx([-1000])


def test_a_short_is_closed_before_anything_is_bought():
    prices = flat_prices(2)
    prices.iloc[START + 1 :] = 110.0
    history = market(prices, [1, 0], {"lag": 1, "rebalance": 30}, initial=[0, -5e4])
    assert walk(history, "fixed_weights").holdings[1] == pytest.approx([95_000, 0])


def test_the_proceeds_of_a_suspended_short_are_not_counted_as_value():
    prices = flat_prices(2)
    prices.iloc[START + 1 :, 1] = np.nan
    history = market(prices, [0.5, -0.5], constraints={"weight": {"max": 0.5}})
    result = walk(history, "fixed_weights")
    assert not history.listed(15)[1]
    assert result.holdings[15] == pytest.approx([5e4, -5e4])


def test_weights_that_add_up_to_nothing_are_held():
    result = walk(market(flat_prices(2), [0.5, -0.5]), "fixed_weights")
    assert result.holdings[0] == pytest.approx([5e4, -5e4])
