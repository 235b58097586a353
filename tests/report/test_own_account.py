"""What a first back-test and a first plan on the user's own prices say."""

import re

import numpy as np
import pandas as pd
import pytest

import mpo

WEEKDAYS = pd.bdate_range("2022-11-01", "2024-01-02", name="date")
WALK = np.cumprod(1 + 0.001 + 0.01 * np.random.default_rng(0).normal(size=(len(WEEKDAYS), 2)), 0)
PRICES = pd.DataFrame(WALK, WEEKDAYS, ["AAA", "BBB"])
CONFIG = {
    "horizon": 1,
    "capital": 1e6,
    "account": True,
    "initial": {"AAA": 1e6},
    "benchmark": {"AAA": 1},
    "returns": {"prices": PRICES},
    "constraints": {"long_only": True},
    "policies": ["buy_and_hold"],
    "backtest": {"start": "2023-01-02"},
}


def test_one_return_has_no_volatility(folder, cli):
    result = mpo.backtest(CONFIG, overrides={"backtest.start": "2024-01-01"})
    printed = " ".join(cli("report", result.folder).split())
    assert "Volatility" not in printed
    assert "scaled up from a shorter history" in printed
    assert "the benchmark (benchmark)" not in printed


def test_the_verdict_says_that_an_account_stays_in_cash(folder):
    losing = {"initial": 0, "returns.mean": -0.001, "costs.risk.aversion": "1 / capital"}
    assert (
        "markowitz never trades" in mpo.run(CONFIG, "markowitz", paths=8, overrides=losing).verdict
    )


def test_init_makes_an_index_the_benchmark_and_not_an_asset(folder, cli):
    PRICES.assign(**{"^IDX": PRICES.sum(axis=1)}).to_csv("prices.csv")
    cli("init", "--prices", "prices.csv")
    assert cli("check", "config.yaml", "--json")["assets"] == ["AAA", "BBB"]
    assert 'benchmark: "^IDX"' in (folder / "config.yaml").read_text()


def test_an_impossible_tracking_error_comes_with_the_least_there_is(folder):
    net = PRICES.pct_change().iloc[1:]
    noise = 0.004 * np.random.default_rng(1).normal(size=len(net))
    index = (1 + 0.4 * net.sum(axis=1) + noise).cumprod().reindex(WEEKDAYS, fill_value=1.0)
    changes = {
        "returns.prices": PRICES.assign(IDX=index),
        "benchmark": "IDX",
        "constraints.tracking_error.max": "2% a year",
    }
    with pytest.raises(mpo.InfeasibleError) as refused:
        mpo.check(CONFIG, overrides=changes)
    (least,) = re.findall(r"tracking error of ([\d.]+)% a year against IDX", str(refused.value))
    assert float(least) == pytest.approx(100 * noise.std() * 252**0.5, rel=0.02)
