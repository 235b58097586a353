"""The commands, with the JSON fields that scripts rely on."""

import subprocess
import sys

import pandas as pd
import pytest

import mpo
from mpo.experiment.examples import examples


def test_bound_simulate_and_report(folder, cli):
    bound = cli("bound", "small.yaml", "--json")
    assert bound.keys() >= {"run", "bound", "method", "seconds"}
    assert (bound["run"], bound["method"]) == ("runs/small", "riccati")
    assert cli("bound", "small.yaml", "--method", "sdp", "--json")["bound"] == pytest.approx(
        bound["bound"], rel=1e-5
    )
    pathwise = cli("bound", "small.yaml", "--method", "pathwise", "--paths", 16, "--json")
    simulated = cli("simulate", "--policy", "adp", "mpc", "--json")
    assert simulated["bound"] == bound["bound"]
    assert (
        simulated["pathwise"].items() >= {key: pathwise[key] for key in ("bound", "stderr")}.items()
    )
    for policy in simulated["policies"].values():
        assert policy.keys() >= {
            "paths",
            "stderr",
            "sample_mean",
            "sample_std",
            "max_violation",
            "seconds",
        }
        assert policy["gap"] == policy["cost"] - bound["bound"]
        assert policy["best_gap"]["method"] == "pathwise"
    assert cli("report").startswith("No policy can expect")
    assert (folder / "runs/small/report.html").exists()


def test_profit_leaves_out_the_initial_portfolio(cli):
    found = cli("run", mpo.init(), "--paths", 32, "-p", "adp", "--json")
    assert f"${-found['bound'] - 1e7:,.0f}" in found["verdict"]


def test_trade_from_shares_to_csv(folder, cli):
    (folder / "held.csv").write_text("Symbol,Quantity\nIBM,1000\nmsft,20000\n")
    found = cli("trade", mpo.init(), "--holdings", "held.csv", "--csv", "list.csv", "--json")
    table = pd.read_csv("list.csv", index_col="asset")
    assert table["holding"]["IBM"] == pytest.approx(1000 * table["price"]["IBM"])
    assert found["costs"]["spread"] == pytest.approx(0.001 * table["trade"].abs().sum())
    assert table["post_trade"].between(0, 4e6).all()
    assert (table["band_lower"] <= table["band_upper"]).all()


def test_hostile_names_stay_text(folder, cli):
    names = "assets=['=1+1', '[red]', '<b>x</b>']"
    printed = cli("trade", "small.yaml", "--set", names, "--csv", "list.csv")
    assert all(name in printed for name in ("=1+1", "[red]", "<b>x</b>"))
    assert "\n=1+1" not in (folder / "list.csv").read_text()


def test_sweep(folder, cli):
    varied = ("--vary", "costs.risk.aversion=0.5,1,4", "-p", "adp", "--json")
    table = pd.DataFrame(cli("sweep", "small.yaml", *varied)["rows"])
    assert table["std"].is_monotonic_decreasing
    assert table["bound"][1] == mpo.bound("small.yaml").bound
    assert (folder / "runs/small-sweep/frontier.png").read_bytes().startswith(b"\x89PNG")


def test_from_a_price_file_to_a_back_test(folder, cli):
    cli("data", "sample:stocks", "--out", "clean.csv")
    assert (folder / "clean.csv").read_text().startswith("date,IBM,")
    cli("init", "--prices", "clean.csv")
    found = cli(
        "backtest", "config.yaml", "-p", "adp", "--set", "backtest.start=2021-01-01", "--json"
    )
    assert found["policies"]["adp"]["max_leverage"] <= 1 + 1e-9
    assert {"date", "wealth"} <= set(pd.read_parquet("runs/config/backtest/adp.parquet"))


def test_the_python_api_takes_and_returns_pandas(folder):
    frame = mpo.read_prices("sample:stocks").frame[["IBM", "AAPL"]]
    config = {"horizon": 3, "returns": {"prices": frame}, "costs": {"risk": {"aversion": 1}}}
    same = config | {"assets": ["IBM", "AAPL"], "returns": {"prices": "sample:stocks"}}
    assert mpo.bound(config).bound == pytest.approx(mpo.bound(same, out="same").bound)
    assert mpo.trade(config, pd.Series({"AAPL": 2.0})).trades["holding"].to_dict() == {
        "IBM": 0,
        "AAPL": 2,
    }


@pytest.mark.parametrize(
    "name", [name for name in examples() if not name.endswith(("medium", "large"))]
)
def test_every_example_is_valid_where_it_is_written(folder, name):
    assert mpo.check(mpo.init(name, "example"))["ok"]


def test_init_takes_patterns_that_the_shell_left_unexpanded(folder, cli):
    prices = mpo.read_prices("sample:stocks").frame
    for asset in ("IBM", "AAPL", "MSFT"):
        prices[[asset]].to_csv(f"{asset}.csv")
    cli("init", "--prices", "I*.csv", "A*.csv", "M*.csv", "made")
    assert mpo.check("made/config.yaml")["assets"] == ["IBM", "AAPL", "MSFT"]


def test_init_with_prices_on_another_drive(folder, monkeypatch):
    def no_way(*paths):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    mpo.read_prices("sample:stocks").frame[["IBM", "AAPL"]].to_csv("prices.csv")
    with monkeypatch.context() as patch:
        patch.setattr("os.path.relpath", no_way)
        config = mpo.init(folder="made", prices=["prices.csv"])
    assert mpo.check(config)["assets"] == ["IBM", "AAPL"]


def test_init_never_overwrites(folder, cli):
    (folder / "config.yaml").write_text("mine")
    assert "exists" in cli("init", status=2)
    assert (folder / "config.yaml").read_text() == "mine"


def test_the_schema_knows_the_terms(cli):
    assert "short_ratio" in cli("schema", "--json")["properties"]["constraints"]["properties"]


@pytest.mark.parametrize(
    ("arguments", "heavy"), [(["--help"], "numpy"), (["bound", "small.yaml"], "cvxpy")]
)
def test_quick_commands_skip_heavy_imports(folder, arguments, heavy):
    line = [sys.executable, "-X", "importtime", "-m", "mpo", *arguments]
    imported = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert not any(f" {name}\n" in imported for name in (heavy, "pandas", "matplotlib"))
