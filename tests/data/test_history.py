"""What a config's prices and forecasts come to, and what is said of them."""

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.errors import InputError
from mpo.experiment.session import load

MONTHS = pd.date_range("2020-01-31", periods=48, freq="ME", name="date")


def prices(dates=MONTHS, deviation=0.03):
    steps = np.random.default_rng(0).normal(0, deviation, (len(dates), 3))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, list("ABC"))


def config(frame=None, assets="ABC", **returns):
    return {
        "horizon": 2,
        "capital": 1e5,
        "assets": list(assets),
        "returns": {"model": "bootstrap", "prices": prices() if frame is None else frame} | returns,
    }


def loaded(*args, **returns):
    return load(config(*args, **returns), None, ())[0]


def means(read):
    return read.problem.returns.mean_at(0) - 1


def test_a_column_that_is_not_used_changes_nothing():
    days = pd.date_range("2020-01-01", periods=90, name="date")
    frame = prices(days, 0.01)
    frame.loc[days.day_of_week > 4, ["A", "B"]] = np.nan
    frame.iloc[40:, 2] *= 5
    frame["D"] = frame["C"].iloc[::30]
    alone = loaded(frame[["A", "B"]].dropna(), "AB")
    among = loaded(frame, "AB")
    np.testing.assert_array_equal(means(among), means(alone))
    assert (among.notes, among.warnings) == (alone.notes, alone.warnings)
    history = among.blueprint.returns.history
    assert (history.frequency, history.per_year) == ("daily", 252)


@pytest.mark.parametrize("missing", ["common", "pairwise"])
def test_the_mean_loses_no_weekend_and_no_holiday(missing):
    days = pd.date_range("2020-01-06", periods=89, name="date")
    frame = prices(days, 0.01)
    frame.loc[days.day_of_week > 4, "A"] = np.nan
    frame.iloc[[8, 30, 31], 1] = np.nan
    expected = frame.dropna().pct_change().mean()
    np.testing.assert_allclose(means(loaded(frame, missing=missing)), expected)


@pytest.mark.parametrize(
    ("dates", "warned"),
    [
        ({}, "ABC"),
        ({"start": "2021-06-30"}, "A"),
        ({"window": 18}, "A"),
        ({"window": 17}, ""),
        ({"end": "2022-06-30"}, "BC"),
    ],
)
def test_warnings_concern_the_dates_in_use_and_the_largest_jump_comes_first(dates, warned):
    frame = prices()
    frame.loc["2022-07-31":, "A"] *= 10
    frame.loc["2020-05-31":, "B"] *= 3
    frame.loc["2020-07-31":"2021-02-28", "C"] = 100
    warnings = loaded(frame, **dates).data_warnings
    assert "".join(warning[0] for warning in warnings) == warned


@pytest.mark.parametrize(
    "text",
    [
        "date,A,B\n2023-12-31,0.02,-0.01\n2024-01-31,-0.02,0.01\n",
        "date,a,b\n2023-11-30,0.02,0.03\n2023-12-31,,-0.01\n",
        "date,ticker,return,predicted_return\n2023-12-31,A,0.05,0.02\n2023-12-31,B,0.04,-0.01\n",
        "ds,unique_id,yhat,yhat_lower\n2023-12-31,A,0.02,0\n2023-12-31,B,-0.01,-0.03\n",
        "date,asset,forecast (%)\n2023-12-31,A,2\n2023-12-31,B,-1\n",
        "date,asset,forecast\n,,bp\n2023-12-31,A,200\n2023-12-31,B,-100\n",
        "date,asset,expected return (% p.a.)\n2023-12-31,A,26.82417946\n2023-12-31,B,-11.36151283",
        "asset,forecast\nA,0.02\nB,-0.01\n",
        "A,B\n2%,-1%\n",
    ],
)
def test_todays_forecasts_replace_the_means(write, text):
    expected = [0.02, -0.01, prices()["C"].pct_change().mean()]
    np.testing.assert_allclose(means(loaded(forecasts=write(text))), expected)


def test_every_forecast_file_is_read(write, tmp_path):
    write("date,A,B\n2023-11-30,0.02,0.03\n", "view-11.csv")
    write("date,A\n2023-12-31,0.01\n", "view-12.csv")
    write("date,forecast\n2023-12-31,-0.01\n", "C.csv")
    read = loaded(forecasts=[tmp_path / "view-*.csv", tmp_path / "C.csv"])
    np.testing.assert_allclose(means(read), [0.01, 0.03, -0.01])
    assert "Forecasts dated 2023-11-30 to 2023-12-31" in read.notes[1]


def test_a_forecast_of_zero_in_a_frame_is_kept():
    views = pd.DataFrame({"A": [0.01, 0.0], "B": 0.01, "C": 0.02}, MONTHS[-2:])
    np.testing.assert_allclose(means(loaded(forecasts=views)), [0, 0.01, 0.02], atol=1e-15)


def test_a_month_dated_by_its_first_day_knows_the_forecasts_made_in_it(write):
    frame = prices(pd.date_range("2020-01-01", periods=48, freq="MS"))
    read = loaded(frame, forecasts=write("date,A\n2023-12-31,0.02\n"))
    assert means(read)[0] == pytest.approx(0.02) and not read.data_warnings


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("2023-12-31,0.01,\n2024-12-31,0.02,", "Forecasts dated 2024-12-31 are not used"),
        ("2023-03-31,0.01,0.01\n2023-12-31,0.01,", "on 2023-12-31: B's of 2023-03-31."),
        ("2023-12-31,0.01,0.8", "percentage or an annual figure for B (80.0%"),
        ("2020-03-31,0.8,0.8\n2023-12-31,0.01,0.01", None),
    ],
)
def test_doubtful_forecasts_are_warned_of(write, rows, warning):
    warnings = loaded(forecasts=write(f"date,A,B\n{rows}\n")).data_warnings
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_a_back_test_warns_of_stale_forecasts_and_refuses_undated_ones(write, tmp_path):
    settings = config(forecasts=write("date,A\n2021-01-31,0.01\n2023-12-31,0.8\n"))
    result = mpo.backtest(settings, "buy_and_hold", out=tmp_path / "dated")
    assert result.run.manifest["warnings"] == [
        "Stale forecasts are still in use: A's of 2021-01-31 on 2023-11-30. "
        "Add newer ones, or remove them."
    ]
    settings = config(forecasts=write("asset,forecast\nA,0.01\n"))
    with pytest.raises(InputError, match="cannot use forecasts that have no date"):
        mpo.backtest(settings, "buy_and_hold", out=tmp_path / "undated")
