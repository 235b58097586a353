"""The forms in which `trade` takes holdings, and what it says of those that it cannot use."""

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.errors import InputError

CONFIG = """\
horizon: 2
capital: 1.0e5
account: true
returns: {prices: prices.csv, mean: 1% a month}
costs:
  spread: {rate: 10 bp}
  risk: {aversion: 2.5 / capital}
constraints:
  long_only: true
orders: {lot: 1}
policies: [markowitz]
"""
POSITIONS = pd.DataFrame({"symbol": ["BBB", "AAA", "Cash"], "shares": [10, 300, 5000.0]})


@pytest.fixture
def config(folder):
    """The last prices are 50 for AAA and 200 for BBB."""
    walk = np.cumprod(1 + 0.05 * np.random.default_rng(0).normal(size=(40, 2)), axis=0)
    dates = pd.date_range("2020-01-01", periods=40, freq="MS", name="date")
    pd.DataFrame(walk / walk[-1] * [50, 200], dates, ["AAA", "BBB"]).to_csv("prices.csv")
    (folder / "config.yaml").write_text(CONFIG)
    return "config.yaml"


@pytest.mark.parametrize(
    "frame",
    [
        POSITIONS,
        POSITIONS.set_index("symbol"),
        POSITIONS.set_index("symbol").rename_axis(None),
        POSITIONS.iloc[::-1],
        pd.DataFrame({"value": [2000, 15000, 5000]}, ["BBB", "AAA", "cash"]),
    ],
)
def test_a_frame_of_positions_is_read_like_a_file(config, frame):
    result = mpo.trade(config, frame)
    assert result.trades["holding"].tolist() == pytest.approx([300 * 50, 10 * 200])
    assert result.cash_after + result.cash_needed == pytest.approx(5000)


def test_an_error_in_a_frame_names_its_row(config):
    with pytest.raises(InputError, match=r"holdings.iloc\[1\]: 'AAX' is held"):
        mpo.trade(config, POSITIONS.replace("AAA", "AAX"))
    with pytest.raises(InputError, match='unit="shares"'):
        mpo.trade(config, POSITIONS.rename(columns={"shares": "position"}))


@pytest.mark.parametrize("amounts", [[1e4, 1e4], np.ones(2), 5000])
def test_amounts_without_names_are_refused(config, amounts):
    with pytest.raises(InputError, match="which asset"):
        mpo.trade(config, amounts)


def test_weights_are_warned_of(config):
    (warning,) = mpo.trade(config, {"AAA": 0.6, "BBB": 0.4}).warnings
    assert "come to $1.00. If they are weights" in warning


def test_a_list_of_orders_is_not_taken_for_positions(config, cli):
    assert "start from the config's `initial`" in cli("trade", config, "--csv", "orders.csv")
    assert "a list of trades" in cli("trade", config, "--holdings", "orders.csv", status=2)


def test_csv_is_not_written_under_a_workbooks_name(config, cli, folder):
    assert "Name it orders.csv" in cli("trade", config, "--out", "orders.xlsx", status=2)
    assert not (folder / "orders.xlsx").exists()


def test_impossible_orders_say_what_the_account_is_worth(config):
    rules = {"orders.min_trade": "$5000", "account.cash.max": "1%"}
    with pytest.raises(InputError, match=r"for an account worth \$3,000\.00"):
        mpo.trade(config, {"cash": 3000}, overrides=rules)


def test_debt_has_its_sign_before_the_dollar(config):
    notes = mpo.trade(config, {"AAA": 20_000, "cash": -500}).notes
    assert "The plan is sized for this account: $19,500.00, with -$500.00 of cash." in notes


def test_a_plan_that_ends_before_the_prices_is_warned_of(config):
    (warning,) = mpo.trade(config, POSITIONS, overrides={"returns.end": "2022-06-01"}).warnings
    assert "but the last prices are those of 2023-04-01" in warning
