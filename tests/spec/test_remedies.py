"""What an error about a config or a run folder tells the user to do mends it."""

import shutil

import pytest

import mpo
from tests.conftest import SMALL

MEAN = "[0.02, 0.01, -0.01]"
COVARIANCE = "[[0.01, 0.002, 0], [0.002, 0.02, 0], [0, 0, 0.005]]"
# Text of the config, its faulty form, words of the remedy, and the form that follows them.
EDITS = [
    ("long_only: true", "long_only:", "Give it one", "long_only: true"),
    ("constraints:\n  long_only: true", "constraints:\n  long_only:", "remove `constraints`", ""),
    ("costs:", "terminal:\ncosts:", "remove the key", "costs:"),
    ("spread:", "spraed:", "Did you mean 'spread'?", "spread:"),
    ("spread: {", "fees: {", "needs a `type`", "fees: {type: spread, "),
    ("{rate: 0.002}", "0.002", "Write `{rate: ...}`", "{rate: 0.002}"),
    ("{aversion: 1}", "1", "Write `{aversion: ...}`", "{aversion: 1}"),
    ("long_only: true", "weight: 60%", "Write `{max: ...}`", "weight: {max: 60%}"),
    ("horizon: 6", "horizon: 1y", "`1 year`", "horizon: 1 year\nperiod: quarterly"),
    (
        "costs:",
        "discount: 3% p.a.\ncosts:",
        "`3% a year`",
        "period: monthly\ndiscount: 3% a year\ncosts:",
    ),
    (
        "  long_only: true",
        "  max_names: 2",
        "under `orders`",
        "  long_only: true\norders: {max_names: 2}",
    ),
    ("constraints:\n  long_only", "long_only", "under `constraints`", "constraints:\n  long_only"),
    ("costs:", "benchmark: w.csv\ncosts:", "{file: w.csv}", "benchmark: equal\ncosts:"),
    (
        "costs:",
        "capital: 9\ninitial: equal\ncosts:",
        "`10% of capital`",
        "capital: 9\ninitial: 10% of capital\ncosts:",
    ),
    ("{aversion: 1}", "{}", "Add it; the keys here are active, aversion", "{aversion: 1}"),
    ("horizon: 6", "", "or `infinite`", "horizon: infinite\ndiscount: 5%"),
    ("horizon: 6", "horizon: infinite", "Add `discount: 1%`", "horizon: infinite\ndiscount: 1%"),
    ("costs:", "discount: 0.99\ncosts:", "{factor: 0.99}", "discount: {factor: 0.99}\ncosts:"),
    (
        "{aversion: 1}",
        "{aversion: 1 / capital}",
        "Add `capital: DOLLARS`",
        "{aversion: 1 / capital}\ncapital: 1",
    ),
    (COVARIANCE, "0.01", "{diagonal: ...}", "{diagonal: 0.01}"),
    (MEAN, "{A: 0.02}", "give a `default`", "{A: 0.02, default: 0}"),
    (
        "costs:",
        "dividends: {yield: 1%}\ncosts:",
        "an `account` that is an asset",
        "dividends: {yield: 0.2%, account: C}\ncosts:",
    ),
    (
        "costs:",
        "policies: [{lookahead: 5, solver: osc}]\ncosts:",
        "Write {name: fast, type: mpc, lookahead: 5}",
        "policies: [{name: fast, type: mpc, lookahead: 5}]\ncosts:",
    ),
    (
        "costs:",
        "policies: [mpc, mpc]\ncosts:",
        "Give one a `name` and a `type`",
        "policies: [mpc, {name: other, type: mpc}]\ncosts:",
    ),
    ("paths: 48", "precision: 0", "such as 0.01%", "precision: 0.01%"),
    (
        "costs:",
        "backtest: {start: May}\ncosts:",
        "YYYY-MM-DD",
        "backtest: {start: 2020-05-01}\ncosts:",
    ),
]


@pytest.mark.parametrize(("old", "faulty", "remedy", "mended"), EDITS, ids=range(len(EDITS)))
def test_a_configs_remedy_works(folder, cli, old, faulty, remedy, mended):
    (folder / "own.yaml").write_text(SMALL.replace(old, faulty))
    assert remedy in cli("check", "own.yaml", status=2)
    (folder / "own.yaml").write_text(SMALL.replace(old, mended))
    cli("check", "own.yaml")


# A faulty command, words of the remedy, and the commands that follow them.
COMMANDS = [
    (
        "check small.yaml --set terminal=",
        "write terminal=null",
        ["check small.yaml --set terminal=null"],
    ),
    ("check small.yaml --set horizon", "key.path=value", ["check small.yaml --set horizon=2"]),
    ("check own/notes.txt", "`mpo init`", ["init", "check config.yaml"]),
    ("simulate", "Name a config", ["simulate small.yaml -p adp"]),
    (
        "report small.yaml",
        "`mpo run small.yaml`",
        ["run small.yaml -p adp", "report small.yaml"],
    ),
    ("bound small.yaml --out own", "new or empty folder", ["bound small.yaml --out empty"]),
    ("bound small.yaml --out own/notes.txt", "new or empty folder", ["bound small.yaml --out new"]),
    (
        "sweep small.yaml --vary horizon=2 --out own",
        "an earlier sweep",
        ["sweep small.yaml --vary horizon=2 -p adp --out empty"] * 2,
    ),
]


@pytest.mark.parametrize(("faulty", "remedy", "mended"), COMMANDS, ids=range(len(COMMANDS)))
def test_a_commands_remedy_works(folder, cli, faulty, remedy, mended):
    (folder / "empty").mkdir()
    (folder / "own").mkdir()
    (folder / "own/notes.txt").write_text("mine")
    assert remedy in cli(*faulty.split(), status=2)
    for line in mended:
        cli(*line.split())


@pytest.mark.parametrize("file", ["manifest.json", "config.yaml", "bound/riccati/values.parquet"])
def test_a_damaged_runs_remedies_work(folder, cli, file):
    mpo.bound("small.yaml")
    shutil.copytree("runs/small", "copy")
    (folder / "runs/small" / file).write_text("damaged")
    error = cli("bound", "small.yaml", status=2)
    assert "Restore it from a copy, or run its config again with another --out" in error
    cli("bound", "small.yaml", "--out", "another")
    shutil.copytree("copy", "runs/small", dirs_exist_ok=True)
    cli("bound", "small.yaml")


def test_the_remedies_for_too_large_a_problem_work(folder, cli, monkeypatch):
    """The limit is 0.3 MB, and a dense matrix of 100 assets needs 0.5 MB."""
    monkeypatch.setenv("MPO_MEMORY_GB", "0.0003")
    assets = f"assets=[{', '.join(f'A{number}' for number in range(100))}]"
    dense = "returns={mean: 0.01, covariance: {diagonal: 0.01}}"
    factor = f"returns={{mean: 0.01, loadings: {[0.1] * 100}, specific_variance: 0.01}}"
    line = ("small.yaml", "--set", assets, "--set")
    assert "`mpo trade --policy mpc`" in cli("bound", *line, dense, status=2)
    assert "a factor model" in cli("trade", *line, dense, "--policy", "mpc", status=2)
    assert len(mpo.load_problem("small.yaml", overrides=[assets, factor]).assets) == 100


def test_a_cost_that_an_account_cannot_pay_is_refused_at_its_line(folder, cli):
    (folder / "small.yaml").write_text(
        SMALL.replace("0.002}", "8}") + "capital: 1\naccount: true\n"
    )
    assert "line 7, costs.spread: a rate" in cli("check", "small.yaml", status=2)
