"""The user's own signals in a config: reading them, using them, and refusing bad ones."""

import json

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.errors import InputError
from mpo.spec.config import Config
from tests.signals.simulated_scores import VOLATILITY, framed, simulate

RETURNS, (SCORES,) = simulate(0, 400, 4, (5,), (2e-3,))
PRICES = 100 * (1 + framed(RETURNS)).cumprod()
SCORES = framed(SCORES)
STATED_RETURNS = {"mean": 1e-4, "covariance": (1e-4 * np.eye(4)).tolist()}


def config(signals, prices=PRICES, **more):
    return {
        "horizon": 5,
        "capital": 1e6,
        "terminal": "hold",
        "returns": {"prices": prices},
        "signals": signals,
        "costs": {"spread": {"rate": 5e-4}, "risk": {"aversion": 2e-5}},
        "policies": ["markowitz"],
        "simulation": {"paths": 16},
    } | more


def signal(entry, **more):
    return Config(config({"score": entry}, **more)).problem.signals.items[0]


def test_files_and_frames_are_read_alike_wide_or_long(folder):
    long = SCORES.rename_axis(columns="ticker").stack().rename("score")
    SCORES.to_csv("wide.csv")
    long.to_csv("long.csv")
    long.to_csv("european.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    lower = SCORES.rename(columns=str.lower).iloc[::-1, ::-1]
    stated = {"scale": "2 bp", "half_life": 5}
    for given in ("wide.csv", "long.csv", "european.csv", SCORES, lower, long, long.reset_index()):
        assert signal({"file": given} | stated).initial == pytest.approx(2e-4 * SCORES.iloc[-1])


def test_an_estimated_signal_starts_from_its_latest_value_less_its_level():
    found = signal({"file": SCORES + 50})
    details = found.details
    assert abs(details["raw_scale"] - 2e-3) < 3 * details["scale_stderr"]
    assert 0 < details["scale"] < details["raw_scale"]
    used = SCORES.iloc[1:]  # the first price has no return
    assert found.initial == pytest.approx(details["scale"] * (used.iloc[-1] - used.mean()))
    assert found.deviation == pytest.approx(details["scale"] * used.std(ddof=0))


def test_an_old_value_has_decayed_and_an_asset_without_one_gets_nothing():
    scores = SCORES.drop(columns="S3")
    scores.iloc[-10:, 0] = np.nan
    entry = {"file": scores, "scale": 1e-3, "half_life": 5}
    returns = {"prices": PRICES, "riskless": {"rate": 0}}
    loaded = Config(config({"score": entry}, returns=returns))
    (found,) = loaded.problem.signals.items
    expected = [scores.iloc[-11, 0] / 4, *scores.iloc[-1, 1:], 0, 0]
    assert found.initial == pytest.approx(1e-3 * np.array(expected))
    assert not found.deviation[3:].any()
    assert any("no value for S3" in each for each in loaded.warnings)
    assert any("stale for S0" in each for each in loaded.warnings)


def test_a_wild_value_is_named():
    scores = SCORES.copy()
    scores.loc["2016-03-01", "S2"] = 999
    warnings = Config(config({"score": {"file": scores}})).warnings
    assert any("is 999 for S2 on 2016-03-01" in each for each in warnings)


def test_values_after_the_last_price_wait_for_the_end_date():
    entry = {"file": SCORES, "scale": 1e-3, "half_life": 5}
    loaded = Config(config({"score": entry}, PRICES.iloc[:-1]))
    assert loaded.problem.signals.mean_initial == pytest.approx(1e-3 * SCORES.iloc[-2])
    end = f"{SCORES.index[-1]:%Y-%m-%d}"
    assert any(f"`returns.end: {end}`" in each for each in loaded.warnings)
    found = signal(entry, returns={"prices": PRICES.iloc[:-1], "end": end})
    assert found.initial == pytest.approx(1e-3 * SCORES.iloc[-1])


@pytest.mark.parametrize("effect", [0.3, -0.3])
def test_prices_give_a_trend_or_a_reversal(effect):
    returns = np.random.default_rng(1).normal(0, VOLATILITY, (1500, 6))
    mean = np.zeros(6)
    for row in returns:
        row += effect * mean
        mean = (mean + row) / 2
    prices = (1 + framed(returns)).cumprod()
    details = signal({"from_prices": True, "half_life": 1}, prices=prices).details
    assert abs(details["raw_scale"] - effect) < 3 * details["scale_stderr"]
    assert details["correlation"] == np.sign(effect)


def test_the_covariance_is_that_of_the_unpredictable_part():
    returns, (scores,) = simulate(1, 4000, 3, (1,), (6e-3,))
    prices = (1 + framed(returns)).cumprod()
    model = Config(config({"score": {"file": framed(scores)}}, prices)).problem.returns
    assert np.sqrt(model.covariance_at(0).diag()) == pytest.approx([VOLATILITY] * 3, rel=0.04)
    assert model.mean_at(0) - 1 == pytest.approx(returns[1:].mean(axis=0), abs=2e-6)


def test_a_run_keeps_its_frames_and_reports_the_estimates(folder):
    signals = {
        "macro": {"half_life": 9, "loadings": "1 bp"},
        "<b>score": {"file": SCORES},
        "trend": {"from_prices": True, "half_life": 20},
    }
    mpo.run(config(signals), out="run")
    described = json.loads((folder / "run/manifest.json").read_text())["problem"]["signals"]
    assert list(described) == list(signals)
    again = mpo.check("run/config.yaml")["signals"]
    assert again["<b>score"]["scale"] == described["<b>score"]["scale"] > 0
    page = (folder / "run/report.html").read_text()
    assert "Decay of &lt;b&gt;score" in page
    assert "Scale measured" in page


def test_a_stated_return_model_takes_a_signal_with_a_stated_scale_and_half_life():
    setting = {"assets": list(SCORES), "returns": STATED_RETURNS}
    found = signal({"file": SCORES, "scale": 1e-3, "half_life": 5}, **setting)
    assert found.initial == pytest.approx(1e-3 * SCORES.iloc[-1])
    with pytest.raises(InputError, match="state `scale` and `half_life`"):
        signal({"file": SCORES, "scale": 1e-3}, **setting)


def test_expected_returns_may_be_annual_or_undated(folder):
    (folder / "views.csv").write_text("asset,forecast (% p.a.)\nS1,10\n")
    entry = {"file": "views.csv", "scale": 1, "half_life": 5}
    assert signal(entry).initial == pytest.approx([0, 1.1 ** (1 / 252) - 1, 0, 0])
    with pytest.raises(InputError, match="values that have no date"):
        mpo.backtest(config({"views": entry}))


def test_heavier_tails_in_the_simulation_keep_the_unpredictable_covariance():
    simulation = {"returns": {"model": "mixture"}}
    loaded = Config(config({"score": {"file": SCORES}}, simulation=simulation))
    believed = loaded.problem.returns.covariance_at(0).array()
    assert loaded.simulated.covariance_at(0).array() == pytest.approx(believed)


def test_todays_trade_follows_the_latest_values():
    def bought(last):
        scores = SCORES.copy()
        scores.iloc[-1, 0] = last
        return mpo.trade(config({"score": {"file": scores}})).trades["trade"]["S0"]

    assert bought(-3) < 0 < bought(3)


def walked(scores, prices, out):
    signals = {"score": {"file": scores}, "trend": {"from_prices": True, "half_life": 10}}
    result = mpo.backtest(config(signals, prices), out=out)
    return result.table("backtest_positions/markowitz").pivot(index="date", columns="asset")[
        "trade"
    ]


def test_changing_prices_or_signals_after_a_date_changes_nothing_before_it(folder):
    prices = PRICES.iloc[:90]
    scores = SCORES.iloc[20:90]
    day = prices.index[70]
    original = walked(scores, prices, "original")
    assert original.index[0] == scores.index[24]
    later_scores = scores.copy()
    later_scores[scores.index > day] += 5
    later_prices = prices.copy()
    later_prices.iloc[71:, 0] *= 1.1
    for out, data in {"scores": (later_scores, prices), "prices": (scores, later_prices)}.items():
        changed = walked(*data, out)
        pd.testing.assert_frame_equal(changed[:day], original[:day], check_exact=True)
        assert not np.allclose(changed, original)


def test_a_back_test_warns_of_look_ahead(folder):
    prices = PRICES.iloc[:60]
    mpo.backtest(config({"leak": {"file": prices.pct_change().shift(-1)}}, prices), out="run")
    warnings = json.loads((folder / "run/manifest.json").read_text())["warnings"]
    assert "look like future returns" in warnings[0]


@pytest.mark.parametrize(("horizon", "warns"), [(30, True), (2, False)])
def test_forecasts_that_decay_within_the_horizon_point_to_signals(horizon, warns):
    returns = {"prices": PRICES, "forecasts": 1e-3 * SCORES}
    loaded = Config(config({}, returns=returns, horizon=horizon))
    assert any("under `signals`" in each for each in loaded.warnings) == warns
    assert loaded.problem.returns.mean_at(1) - 1 == pytest.approx(1e-3 * SCORES.iloc[-1])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"file": SCORES, "half_life": 0}, "half_life.*greater than 0"),
        ({"file": SCORES, "correlation": 1.5}, "correlation.*less than or equal to 1"),
        ({"file": SCORES.iloc[-5:]}, "too little history.*change on 4 dates"),
        ({"file": SCORES.iloc[-20:]}, "too little history.*19 returns"),
        ({"file": 0 * SCORES + 1}, "change on 0 dates"),
        ({"file": SCORES.shift(3000, freq="D")}, "the signal starts on 2023"),
        ({"file": SCORES.rename(columns={"S1": "S1x"})}, "values for S1x.*S1"),
        ({"file": SCORES, "scale": 1, "half_life": 5}, "adds .*% to a period's return"),
        ({"file": 1e200 * SCORES}, "a value of size"),
        ({"file": SCORES, "from_prices": True}, "exactly one"),
        ({"file": SCORES, "strength": 1}, "unknown key 'strength'"),
        ({"from_prices": True}, "needs a `half_life`"),
        ({"fiel": "scores.csv"}, "Did you mean.*file"),
        ("scores.csv", "file: scores.csv"),
    ],
)
def test_a_bad_signal_is_refused(entry, words):
    with pytest.raises(InputError, match=words):
        signal(entry)


def test_two_copies_of_a_signal_are_refused():
    with pytest.raises(InputError, match="a and b carry the same information"):
        mpo.check(config({"a": {"file": SCORES}, "b": {"file": 2 * SCORES + 1}}))


@pytest.mark.parametrize("verb", [mpo.check, mpo.trade, mpo.backtest])
@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"horizon": "infinite", "discount": 0.01}, "needs a finite horizon"),
        ({"objective": {"type": "target_wealth", "target": 2e6}}, "no place for `signals`"),
    ],
)
def test_a_problem_that_cannot_use_signals_refuses_them(folder, verb, setting, words):
    with pytest.raises(InputError, match=words):
        verb(config({"score": {"file": SCORES}}, **setting))


def test_the_example_prints_its_estimates(folder, capsys):
    from mpo.cli.configs import check

    check(mpo.init("signals", "example"))
    printed = capsys.readouterr().out
    assert "2,014 periods" in printed
    assert "20.0 (stated)" in printed
