import numpy as np
import pandas as pd
import pytest

from mpo.data.estimation.estimate import period_returns
from mpo.data.prices.periods import periods_per_year
from mpo.data.prices.table import from_frame
from mpo.errors import InputError


def walk(dates):
    steps = np.random.default_rng(0).normal(0, 0.01, (len(dates), 2))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, ["A", "B"])


@pytest.mark.parametrize(
    ("frequency", "rule", "per_year"),
    [("weekly", "W", 52), ("monthly", "M", 12), ("quarterly", "Q", 4), ("yearly", "Y", 1)],
)
def test_prices_and_returns_give_the_same_whole_periods(frequency, rule, per_year):
    prices = walk(pd.bdate_range("2015-02-11", "2020-05-13"))
    closes = prices.groupby(prices.index.to_period(rule)).tail(1)
    expected = closes.pct_change().iloc[1:-1]
    for table in (from_frame(prices), from_frame(prices.pct_change(), "returns")):
        returns = period_returns(table, frequency)
        assert list(returns.index) == list(expected.index)
        np.testing.assert_allclose(returns, expected, atol=1e-12)
        assert periods_per_year(returns.index) == per_year


def test_listing_delisting_and_holes():
    prices = walk(pd.bdate_range("2020-01-01", "2020-12-31"))
    prices.loc[:"2020-02-12", "B"] = np.nan
    prices.loc["2020-05-10":"2020-06-10", "B"] = np.nan
    prices.loc["2020-10-15":, "B"] = np.nan
    for table in (from_frame(prices), from_frame(prices.pct_change(), "returns")):
        assert list(period_returns(table, "monthly")["B"].dropna().index.month) == [3, 4, 7, 8, 9]
    assert np.isnan(period_returns(from_frame(prices)).loc["2020-06-11", "B"])


def test_a_month_that_no_asset_has_is_not_spanned():
    prices = walk(pd.date_range("2020-01-01", periods=8, freq="MS")).drop("2020-04-01")
    assert list(period_returns(from_frame(prices)).dropna().index.month) == [2, 3, 6, 7, 8]


def test_a_holiday_loses_no_return():
    prices = walk(pd.bdate_range("2020-01-01", "2020-02-28"))
    prices.loc[["2020-01-20", "2020-01-31"], "B"] = np.nan
    daily = period_returns(from_frame(prices))
    assert list(daily.index) == list(prices.dropna().index[1:])
    np.testing.assert_allclose((1 + daily).prod(), prices.iloc[-1] / prices.iloc[0])
    february = period_returns(from_frame(prices), "monthly")["B"].item()
    assert february == pytest.approx(prices["B"].iloc[-1] / prices.loc["2020-01-30", "B"] - 1)


def test_monthly_rows_among_empty_ones_with_a_last_quote():
    dates = ["2022-03-01", "2022-04-01", "2022-04-09", "2022-05-01", "2022-06-01", "2022-06-28"]
    prices = pd.DataFrame({"A": [100, 110, np.nan, 121, 242, 242]}, pd.to_datetime(dates))
    assert period_returns(from_frame(prices))["A"].tolist() == pytest.approx([0.1, 0.1, 1])
    with pytest.raises(InputError, match="monthly, so they give no weekly"):
        period_returns(from_frame(prices), "weekly")


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_later_data_change_no_row(frequency):
    prices = walk(pd.bdate_range("2020-01-01", periods=130))
    prices.iloc[60:75, 1] = np.nan
    whole = period_returns(from_frame(prices), frequency)
    for rows in range(55, 90):
        part = period_returns(from_frame(prices.iloc[:rows]), frequency)
        pd.testing.assert_frame_equal(part, whole.loc[: prices.index[rows - 1]])


def test_days_in_a_year():
    assert periods_per_year(pd.bdate_range("2020-01-01", periods=50)) == 252
    assert periods_per_year(pd.date_range("2020-01-01", periods=50)) == 365
