"""What the model promised at each date of a back-test."""

import numpy as np
import pandas as pd
import pytest

import mpo

WEIGHTS = np.array([0.6, 0.2])


@pytest.fixture(scope="module")
def returns():
    dates = pd.date_range("2010-01-01", periods=61, freq="MS", name="date")
    draws = np.random.default_rng(0).normal(0.01, 0.05, (len(dates), 2))
    return pd.DataFrame(draws, dates, ["A", "B"])


@pytest.fixture(scope="module")
def result(returns, tmp_path_factory):
    config = {
        "horizon": 2,
        "capital": 1e6,
        "account": {"cash_rate": 0.002},
        "benchmark": "equal",
        "returns": {"prices": 100 * (1 + returns).cumprod(), "covariance": "sample"},
        "costs": {"risk": {"aversion": "1 / capital"}},
        "policies": {"fixed_weights": {"weights": WEIGHTS}},
    }
    return mpo.backtest(config, out=tmp_path_factory.mktemp("promise"))


def test_each_date_promises_the_moments_of_its_past(result, returns):
    table = result.table("backtest/fixed_weights").set_index("date")
    for date, row in table[:-1].iterrows():
        logs = np.log1p(returns[1:][:date])  # the model is a lognormal, fitted to these
        gross = np.exp(logs.mean() + logs.var() / 2)
        mean = gross - 1
        covariance = np.outer(gross, gross) * np.expm1(logs.cov())
        tilt = WEIGHTS - 0.5
        assert row["expected_return"] == pytest.approx(WEIGHTS @ mean + 0.2 * 0.002)
        assert row["variance"] == pytest.approx(WEIGHTS @ covariance @ WEIGHTS)
        assert row["expected_active_return"] == pytest.approx(tilt @ mean + 0.2 * 0.002)
        assert row["active_variance"] == pytest.approx(tilt @ covariance @ tilt)
    assert np.isnan(table["expected_return"].iloc[-1])
