"""What the model promised at each date of a back-test."""

import re

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.report import history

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
        "constraints": {
            "tilt": {"type": "exposure", "groups": {"a": ["A"]}, "max": 1e9, "active": True}
        },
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


def test_the_promise_stands_beside_what_was_delivered(result, returns):
    table = result.table("backtest/fixed_weights").set_index("date")
    delivered = (returns.loc[table.index[1:]] @ WEIGHTS + 0.2 * 0.002).to_numpy()
    surprises = delivered - table["expected_return"][:-1]
    figures = result.backtest_json()["policies"]["fixed_weights"]["promised"]["return"]
    assert figures["delivered_mean"] == pytest.approx(12 * delivered.mean())
    assert figures["mean_stderr"] == pytest.approx(12 * surprises.sem())
    assert figures["promised_deviation"] ** 2 == pytest.approx(12 * table["variance"].mean())
    assert figures["delivered_deviation"] ** 2 == pytest.approx(12 * (surprises**2).mean())
    assert f"history delivered {12 * delivered.mean():.1%} ± " in result.verdict


def test_returns_by_year_compound_the_months_that_end_in_it(result, returns):
    yearly = history.yearly_returns(history.ledger(result.run, "fixed_weights"))
    months = returns.loc["2013"] @ WEIGHTS + 0.2 * 0.002
    assert yearly[2013] == pytest.approx((1 + months).prod() - 1)


def test_exposures_are_recorded_by_the_names_of_the_groups(result):
    table = result.table("backtest_exposures/fixed_weights")
    assert set(zip(table["limit"], table["group"], strict=True)) == {("tilt", "a")}
    assert np.allclose(table["exposure"], 0.6 - 0.5)


def test_a_deposit_is_no_return_and_ends_no_drawdown():
    table = pd.DataFrame({"wealth": [100.0, 90, 190], "deposit": [0.0, 100, 0]})
    assert history.drawdown(table).tolist() == pytest.approx([0, -0.1, -0.1])


def test_profit_and_weights_are_at_hand(result, returns):
    months = returns.loc[result.weights.index[1:]] @ WEIGHTS + 0.2 * 0.002
    assert result.profit["fixed_weights"] == pytest.approx(1e6 * ((1 + months).prod() - 1))
    assert np.allclose(result.weights[["A", "B"]][:-1], WEIGHTS)
    with pytest.raises(mpo.InputError, match="Did you mean 'fixed_weights'"):
        result.weights_of("fixed_weight")


def test_a_notebook_shows_the_back_test_first(result):
    shown = result._repr_html_()
    plots = re.findall(r'alt="Plot: ([^"]*)"', shown)
    assert plots[:3] == ["Wealth", "Drawdown", "Returns by year"]
    assert {"Weights under fixed_weights", "Active return of fixed_weights"} < set(plots)
    assert "Exposures under fixed_weights: tilt" in plots
    assert "Information ratio" in shown
    styles = re.search("<style>(.*)</style>", shown, re.S)[1]
    assert all(rule.startswith(".mpo ") for rule in styles.strip().splitlines())
