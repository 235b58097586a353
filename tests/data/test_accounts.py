"""From a user's own files to a config and a trade list, through the commands."""

import pandas as pd
import pytest

import mpo
from mpo.data.tables.labelled import read_labelled
from mpo.experiment.holdings import current_holdings
from mpo.spec.config import Config

OPEN = """\
horizon: 12
capital: 1.0e6
terminal: hold
returns: {prices: prices.csv, covariance: ledoit_wolf, mean_shrinkage: 0.5}
costs:
  spread: {rate: 10 bp}
  impact: {coefficient: 0.01 / capital}
  risk: {aversion: 2.5 / capital}
constraints:
  long_only: true
  position: {max: 67% of capital}
  total_value: {max: 100% of capital}
"""


@pytest.fixture
def config(folder):
    prices = mpo.read_prices("sample:stocks").frame[["IBM", "AAPL", "MSFT"]].dropna().tail(60)
    prices.to_csv("prices.csv")
    path = folder / "open.yaml"
    path.write_text(OPEN)
    return path


def test_the_trade_list_never_replaces_the_prices(config, folder, cli):
    before = (folder / "prices.csv").read_bytes()
    assert "overwrite an input" in cli("trade", config, "--csv", "prices.csv", status=2)
    assert (folder / "prices.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("IBM,100000\nCash,5000", ["--set capital=105000", "more cash than the account has"]),
        ("IBM,3000000", ["--set capital=3000000"]),
        ("IBM,100000", []),
        ("IBM,100000\nCash,950000", []),
    ],
)
def test_an_account_of_another_size_is_warned_of(config, write, rows, expected):
    warnings = mpo.trade(config, write(f"asset,dollars\n{rows}\n")).warnings
    assert len(warnings) == len(expected)
    assert all(words in warning for words, warning in zip(expected, warnings, strict=True))


def test_shares_are_valued_at_the_date_that_is_stated(config, write):
    prices = pd.read_csv("prices.csv", index_col=0)
    prices.loc[prices.index[-6:], "IBM"] = None
    prices.to_csv("prices.csv")
    found, date = mpo.trade(config, write("asset,shares\nIBM,10\n")), prices.index[-7]
    assert f"last prices, of {date}." in found.notes[-1]
    assert f"IBM ({date})" in found.warnings[-1]


def test_every_unknown_holding_is_named_at_once(config, write):
    with pytest.raises(mpo.InputError, match=r"line 2: 'TSLA' is held.*nor are NVDA, META"):
        mpo.trade(config, write("asset,dollars\nTSLA,1\nIBM,1\nNVDA,2\nMETA,3\n"))


def test_init_names_the_period_and_points_to_prices(config, cli):
    assert "for one month" in mpo.init(prices="prices.csv").read_text()
    assert "mpo init --prices prices.csv" in cli("init", "prices.csv", status=2)


def test_a_starter_is_a_closed_account(config):
    found = mpo.simulate(mpo.init(prices="prices.csv"), "adp", paths=8, jobs=1)
    assert found.run.manifest["problem"]["benchmark"] == "equal weights"
    assert found.table("periods/adp").query("series == 'account_cash'")["q05"].min() >= 0


def test_a_back_test_leads_its_own_output(config, cli):
    cli("bound", config)
    assert cli("backtest", config, "-p", "buy_and_hold").startswith("In a back-test")
    assert cli("report", config).startswith("In a back-test")
    assert cli("bound", config).startswith("No policy")


def test_a_sweep_prints_the_reports_profit(config, cli):
    varied = ("--vary", "horizon=2,3", "--set", "initial=1e5", "-p", "adp", "--paths", 8, "-j", 1)
    printed = cli("sweep", config, *varied)
    bound = cli("sweep", config, *varied, "--json")["rows"][1]["bound"]
    assert "profit" in printed.splitlines()[2]
    assert f" {-bound - 3e5:,.0f} " in printed


@pytest.mark.parametrize(
    "text",
    [
        "Sector,Ticker\nTech,A\nTech,B\n",
        "Name,Symbol\nAlpha,A\nBeta,B\n",
        "x,A,RIC\nA,1,0\nB,0,1\n",
    ],
)
def test_names_come_from_the_column_that_is_headed_so(write, text):
    assert read_labelled(write(text)).rows == ("A", "B")


def test_a_short_back_test_is_not_annualised(config, cli):
    start = pd.read_csv("prices.csv")["date"].iloc[-4]
    printed = cli("backtest", config, "-p", "buy_and_hold", "--set", f"backtest.start={start}")
    assert "% in all, against" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cash", "asset,shares\nIBM,10\nCash,700\n"),
        ("cash", "asset,dollars\nCash,500\nCash balance,200\n"),
        ("BIL", "asset,shares,price\nBIL,5,100\nCash,200,1\n"),
    ],
)
def test_all_cash_goes_to_the_riskless_asset(config, write, name, text):
    riskless = {"returns.riskless": {"name": name, "rate": 0.002}}
    found = mpo.trade(config, write(text), overrides=riskless)
    assert found.trades["holding"][name] == 700
    assert "more cash" in found.warnings[-1]


def test_the_cash_after_counts_a_riskless_asset_that_is_the_cash(config):
    riskless = {"returns.riskless": {"name": "cash", "rate": 0.002}}
    found = mpo.trade(config, {"IBM": 6e5, "Cash": 4e5}, overrides=riskless)
    spent = found.trades["trade"].drop("cash").sum() + sum(found.costs.values())
    assert found.trades["post_trade"]["cash"] > 1000
    assert found.cash_after == pytest.approx(4e5 - spent)


@pytest.mark.parametrize("in_file", [True, False])
def test_the_config_maps_names_and_sets_the_rest_aside(config, write, in_file):
    amounts = {"Big Blue": 700, "aapl": 200, "TSLA": 50, "MMF": 9}
    rows = "".join(f"{name},{amount}\n" for name, amount in amounts.items())
    section = {"names": {"Big Blue": "IBM", "MMF": "cash"}, "ignore": ["*"]}
    given = write(f"asset,dollars\n{rows}") if in_file else amounts
    found = current_holdings(Config(config, {"holdings": section}), given)
    assert (found.dollars.tolist(), found.cash) == ([700, 200, 0], 9)
    assert "outside the plan: TSLA" in " ".join(found.notes)


def test_the_holdings_section_is_no_part_of_the_problem(config):
    assert Config(config, ["holdings.ignore=[X]"]).problem_hash == Config(config).problem_hash


def test_a_name_is_mapped_to_an_asset(config):
    with pytest.raises(mpo.InputError, match=r"holdings\.names.*Did you mean 'IBM'"):
        mpo.trade(config, {"IBM": 1}, overrides=["holdings.names={Blue: IBN}"])


def test_a_price_far_from_the_price_data_is_warned_of(config, write):
    found = current_holdings(Config(config), write("asset,shares,price\nIBM,1,14000\n"))
    assert "IBM (14,000 against" in found.warnings[0]
