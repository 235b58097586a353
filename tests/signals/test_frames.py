"""Scores and prices as pandas objects, in the layouts that a notebook has them in."""

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.errors import InputError

NAMES = ["AAA", "BBB", "CCC"]
DATES = pd.bdate_range("2020-01-01", periods=400, name="date")
RANDOM = np.random.default_rng(0)
PRICES = pd.DataFrame(
    np.cumprod(1 + 0.01 * RANDOM.normal(size=(400, 3)), axis=0) * 50, DATES, NAMES
)
SCORES = pd.DataFrame(RANDOM.normal(size=(400, 3)), DATES, NAMES)
LONG = SCORES.rename_axis(columns="ticker").stack().rename("momentum").reset_index()
STATED = {"scale": 1e-3, "half_life": 5}


def config(signal, prices=PRICES):
    return {
        "horizon": 1,
        "returns": {"prices": prices, "mean": 0, "covariance": {"diagonal": 1e-4}},
        "signals": {"score": signal},
        "costs": {"risk": {"aversion": 1}},
        "policies": ["markowitz"],
    }


def traded_scores(signal, prices=PRICES):
    """With free trades, the holding is scale × score / (2 × aversion × variance)."""
    holdings = mpo.trade(config(signal | STATED, prices)).trades["post_trade"]
    return holdings.to_numpy() * 2 * 1e-4 / 1e-3


@pytest.mark.parametrize(
    "signal",
    [
        {"file": SCORES},
        {"file": LONG.assign(value=9.0), "field": "momentum"},
        {"file": LONG.assign(value=9.0).set_index(["date", "ticker"]), "field": "momentum"},
        {"file": LONG.assign(sector="tech").astype({"date": str}), "field": "momentum"},
        {"file": SCORES.iloc[-1]},
        {"file": SCORES.assign(ZZZ=1.0, YYY=2.0), "ignore": "*"},
        {"file": SCORES.assign(ZZZ=1.0, YYY=2.0), "ignore": ["zzz", "Y*"]},
    ],
    ids=["wide", "fields", "indexed fields", "text", "today", "ignore all", "ignore some"],
)
def test_todays_scores_are_traded_whatever_the_layout(signal):
    assert traded_scores(signal) == pytest.approx(SCORES.iloc[-1].to_numpy(), abs=1e-3)


def test_flags_are_ones_and_zeros():
    flags = SCORES.gt(SCORES.iloc[-1].median())
    assert traded_scores({"file": flags}) == pytest.approx(1.0 * flags.iloc[-1], abs=1e-3)


@pytest.mark.parametrize("more", [{}, {"volume": 1000, "open": 1.0}])
def test_prices_may_be_long(more):
    long = PRICES.rename_axis(columns="symbol").stack().rename("close").reset_index()
    result = mpo.trade(config({"file": SCORES} | STATED, long.assign(**more)))
    assert result.trades["price"].to_numpy() == pytest.approx(PRICES.iloc[-1].to_numpy())


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ({"file": SCORES.assign(ZZZ=1.0)}, 'add `ignore: ["*"]`'),
        ({"file": SCORES.assign(ZZZ=1.0), "ignore": "Y*"}, "values for ZZZ"),
        ({"file": SCORES.to_numpy()}, "Pass a DataFrame"),
        ({"file": LONG.assign(quality=1.0)}, "signals.score.file: it is not clear which column"),
    ],
)
def test_a_refusal_says_what_to_do(signal, words):
    with pytest.raises(InputError) as refused:
        mpo.check(config(signal | STATED))
    assert words in str(refused.value)
    assert ".parquet" not in str(refused.value)


def test_values_that_were_filled_forward_are_warned_of():
    def warnings(scores):
        found = mpo.check(config({"file": scores, "scale": 1e-3}))["warnings"]
        return [each for each in found if "filled forward" in each]

    weekly = SCORES.iloc[::5]
    assert "On 80% of its dates" in warnings(weekly.reindex(DATES).ffill())[0]
    assert not warnings(weekly)
