"""Dated tables in a back-test: each is used as of its date, and never before."""

import copy

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.errors import InputError
from mpo.model.parameters import Rate
from mpo.simulation.backtest import walk
from mpo.spec.config import Config
from mpo.spec.market import HistoricalMarket

DAYS = pd.bdate_range("2021-01-04", periods=14, name="date")
ASSETS = list("ABC")
START = 6  # the first date of a back-test
CUT = DAYS[9]


def draws(low, high, columns=ASSETS, seed=0):
    values = np.random.default_rng(seed).uniform(low, high, (len(DAYS), len(columns)))
    return pd.DataFrame(values, DAYS, columns)


PRICES = 100 * (1 + draws(-0.02, 0.02, seed=5)).cumprod()


def covariances(names, seed):
    random = np.random.default_rng(seed)
    roots = {day: random.normal(0, 0.01, (6, len(names))) for day in DAYS}
    return pd.concat({day: pd.DataFrame(r.T @ r, names, names) for day, r in roots.items()})


def loadings(seed):
    random = np.random.default_rng(seed)
    return pd.concat(
        {d: pd.DataFrame(random.normal(size=(3, 2)), ASSETS, ["f", "g"]) for d in DAYS}
    )


def weights(seed):
    raw = draws(0.1, 1, seed=seed)
    return raw.div(raw.sum(axis=1), axis=0)


def members(seed):
    table = pd.DataFrame(True, DAYS, ASSETS)
    table["B"] = not seed
    return table


BASE = {
    "horizon": 2,
    "capital": 1e6,
    "account": {"cash_rate": 1e-4},
    "benchmark": "equal",
    "returns": {"prices": PRICES, "mean": 0.001, "covariance": {"diagonal": 4e-4}},
    "costs": {"spread": {"rate": 1e-4}, "risk": {"aversion": "5 / capital"}},
    "constraints": {},
    "backtest": {"min_history": START},
}
FACTORS = {
    "returns.covariance": None,
    "returns.loadings": {"f": [1, 1, 1], "g": [1, -1, 0]},
    "returns.factor_covariance": {"diagonal": 1e-4},
    "returns.specific_risk": 0.02,
}
BORROWS = {"account.borrow_rate": 2e-4, "costs.risk.aversion": "1 / capital"}

# By key: what makes a table from a seed, and the other changes that make the table matter.
TABLES = {
    "costs.spread.rate": (
        lambda seed: draws(1e-4, 3e-4, seed=seed),
        {"returns.mean": draws(0, 2e-3)},
    ),
    "costs.impact.volume": (
        lambda seed: draws(1e7, 9e7, seed=seed),
        {"costs.impact.multiplier": 0.1},
    ),
    "costs.short_fee.rate": (lambda seed: draws(0, 2e-4, seed=seed), {"returns.mean": -0.001}),
    "costs.risk.aversion": (lambda seed: draws(4e-6, 6e-6, seed=seed)["A"], {}),
    "constraints.position.max": (lambda seed: draws(1e4, 9e4, seed=seed), {}),
    "constraints.universe.assets": (members, {}),
    "account.cash_rate": (lambda seed: draws(0, 2e-4, seed=seed)["A"], {}),
    "account.borrow_rate": (lambda seed: draws(1e-4, 3e-4, seed=seed)["A"], BORROWS),
    "backtest.cash_rate": (lambda seed: draws(0, 2e-4, seed=seed)["A"], {"account": None}),
    "returns.riskless.rate": (lambda seed: draws(2e-4, 4e-4, seed=seed)["A"], {}),
    "benchmark": (weights, {"costs.risk.active": True}),
    "returns.mean": (lambda seed: draws(5e-4, 2e-3, seed=seed), {}),
    "returns.covariance": (lambda seed: covariances(ASSETS, seed), {}),
    "returns.loadings": (loadings, FACTORS),
    "returns.factor_covariance": (lambda seed: covariances(["f", "g"], seed), FACTORS),
    "returns.specific_risk": (lambda seed: draws(0.01, 0.03, seed=seed), FACTORS),
    "policies.fixed_weights.weights": (weights, {}),
}


def config(changes):
    return Config(copy.deepcopy(BASE), changes)


def walked(changes, policy="mpc"):
    return walk(HistoricalMarket(config(changes)), policy)


@pytest.mark.parametrize("key", TABLES)
def test_a_table_acts_from_its_date_and_never_before(key):
    make, others = TABLES[key]
    policy = "fixed_weights" if key.startswith("policies") else "mpc"
    table = make(0)
    changed = table.copy()
    later = table.index.get_level_values(0) >= CUT
    changed[later] = make(1)[later]
    first, second = (walked(others | {key: each}, policy) for each in (table, changed))
    cut = first.dates.get_loc(CUT)
    for name in ("trades", "costs", "cash"):
        np.testing.assert_array_equal(getattr(first, name)[:cut], getattr(second, name)[:cut])
    assert first.wealth[cut] == second.wealth[cut]
    assert abs(first.wealth[cut + 1] - second.wealth[cut + 1]) > 0.01


def test_the_ledger_charges_each_dates_own_costs_and_interest():
    spreads = draws(1e-4, 9e-4).iloc[::3]
    yearly = draws(1, 5, seed=1)["A"]
    rate = {"file": yearly, "per": "year", "kind": "percent"}
    changes = {"costs.spread.rate": spreads, "account.cash_rate": rate}
    result = walked(changes | {"policies.fixed_weights.weights": [0.2, 0.2, 0.2]}, "fixed_weights")
    in_force = spreads.reindex(result.dates, method="ffill").to_numpy()
    assert result.costs == pytest.approx((np.abs(result.trades) * in_force).sum(axis=1))
    growth = (PRICES.shift(-1) / PRICES).loc[result.dates].to_numpy()
    interest = (1 + yearly[result.dates].to_numpy() / 100) ** (1 / 252)
    expected = (result.holdings * growth).sum(axis=1) + result.cash * interest
    assert result.wealth[1:] == pytest.approx(expected[:-1], rel=1e-12)


def test_outside_a_backtest_the_last_price_date_counts():
    spreads = draws(1e-4, 9e-4)
    loaded = config({"costs.spread.rate": spreads, "returns.prices": PRICES.loc[:CUT]})
    # The Friday's price stands until Sunday.
    assert loaded.problem.listed["spread"].rate[0] == pytest.approx(spreads.loc[CUT].to_numpy())
    assert any("costs.spread.rate" in note and "2021-01-15" in note for note in loaded.notes)


def test_a_table_that_starts_too_late_is_named_with_a_remedy_that_works(folder):
    draws(1e-4, 9e-4).loc[CUT:].to_csv("spreads.csv")
    changes = {"costs.spread.rate": {"file": "spreads.csv"}}
    with pytest.raises(InputError, match=r"spreads.csv starts on 2021-01-15.*start: 2021-01-15"):
        walked(changes)
    assert walked(changes | {"backtest.start": "2021-01-15"}).dates[0] == CUT


def test_an_asset_needs_values_only_while_it_is_in_the_universe():
    spreads = draws(1e-4, 9e-4)
    spreads.loc[: DAYS[8], "C"] = np.nan
    with pytest.raises(InputError, match=r"no value for C as of 2021-01-12.*2021-01-15"):
        walked({"costs.spread.rate": spreads})
    changes = {"costs.spread.rate": spreads, "constraints.universe.assets": spreads.notna()}
    assert list(walked(changes).holdings[2:4, 2] > 0) == [False, True]


@pytest.mark.parametrize("policy", ["mpc", "fixed_weights", "buy_and_hold"])
@pytest.mark.parametrize("lag", [0, 2])
def test_what_leaves_the_universe_is_sold_and_what_is_outside_is_not_bought(folder, policy, lag):
    (folder / "index.csv").write_text("date,ticker\n2021-01-04,A\n2021-01-04,B\n2021-01-15,A\n")
    changes = {"constraints.universe.assets": {"file": "index.csv"}, "backtest.lag": lag}
    result = walked(changes, policy)
    cut = result.dates.get_loc(CUT)
    assert result.holdings[cut - 1, 1] > 1e4
    assert (result.trades[cut:, 1] <= 0).all()
    assert (result.holdings[cut + lag :, 1] == 0).all()
    assert (result.holdings[:, 2] == 0).all()
    assert result.cash.min() > -1e-5


def test_wide_long_and_triangular_files_read_alike(folder):
    stacked = covariances(ASSETS, 0).rename_axis(["date", "asset"])
    entries = stacked.rename_axis(columns="other").stack().rename("covariance").reset_index()
    stacked.to_csv("stacked.csv")
    entries.query("asset <= other").to_csv("triangle.csv", index=False)
    for name in ("stacked.csv", "triangle.csv"):
        returns = config({"returns.covariance": {"file": name}}).problem.returns
        assert returns.covariance_at(0).array() == pytest.approx(stacked.loc[DAYS[-1]].to_numpy())
    long = pd.DataFrame({"spread (bp)": draws(1, 9).stack(), "fee": 0.5})
    long.rename_axis(["date", "ticker"]).to_csv("long.csv")
    term = config({"costs.spread.rate": {"file": "long.csv", "column": "spread"}}).problem.listed
    assert term["spread"].rate[0] == pytest.approx(draws(1, 9).iloc[-1].to_numpy() / 1e4)


def test_sectors_may_change(folder):
    rows = ["2021-01-04,A,oil", "2021-01-04,B,oil", "2021-01-15,A,oil", "2021-01-15,C,oil"]
    (folder / "sectors.csv").write_text("\n".join(["date,asset,sector", *rows]))
    limit = {"groups": {"file": "sectors.csv"}, "max": 1e4}
    held = walked({"constraints.exposure": limit}).holdings
    assert held[2, [0, 1]].sum() == pytest.approx(1e4, rel=1e-3)
    assert held[3, [0, 2]].sum() == pytest.approx(1e4, rel=1e-3)


def test_a_factor_model_stays_in_factor_form():
    covariance = config(FACTORS | {"returns.loadings": loadings(0)}).problem.returns.covariance_at(
        0
    )
    exposures = loadings(0).loc[DAYS[-1]].to_numpy()
    assert covariance.dense is None
    assert covariance.array() == pytest.approx(1e-4 * exposures @ exposures.T + 4e-4 * np.eye(3))


def test_volumes_in_the_price_file_give_impact_and_participation(folder):
    shares = draws(1e4, 3e4, seed=2).round()
    bars = pd.DataFrame({"close": PRICES.stack(), "volume": shares.stack()})
    bars.rename_axis(["date", "ticker"]).to_csv("bars.csv")
    changes = {
        "returns.prices": "bars.csv",
        "costs.spread": None,
        "costs.impact": {"multiplier": 0.01},
        "constraints.participation": {"max": "1%"},
    }
    result = walked(changes)
    volume = (PRICES * shares).iloc[1:].expanding().mean().loc[result.dates].to_numpy()
    volatility = PRICES.pct_change().expanding().std().loc[result.dates].to_numpy()
    size = np.abs(result.trades)
    assert size[0] == pytest.approx(0.01 * volume[0], rel=1e-4)
    assert (size <= 0.01 * volume + 0.01).all()
    assert result.costs == pytest.approx((0.01 * volatility * size**1.5 / volume**0.5).sum(axis=1))


def test_a_lagged_order_is_filled_in_shares_at_the_later_price():
    changes = {"policies.buy_and_hold.weights": [0.2, 0.3, 0.1], "costs.spread": None}
    result = walked(changes | {"backtest.lag": 2}, "buy_and_hold")
    shares = np.array([2e5, 3e5, 1e5]) / PRICES.iloc[START]
    assert result.trades[2] == pytest.approx((shares * PRICES.iloc[START + 2]).to_numpy())
    assert not np.delete(result.trades, 2, axis=0).any()


@pytest.mark.parametrize("lag", [1, 3])
def test_a_lag_neither_borrows_nor_orders_twice(lag):
    rising = PRICES.mul(1.05 ** np.arange(len(DAYS)), axis=0)
    result = walked({"returns.prices": rising, "backtest.lag": lag}, "fixed_weights")
    assert result.cash.min() > -1e-5
    assert result.cash[lag] < 1e-3, "the purchase is cut no more than it must be"
    assert result.holdings.min() >= 0
    assert np.abs(result.trades[lag + 1 :]).max() < 1e5


@pytest.mark.parametrize(
    ("interval", "days"), [("weekly", [12, 18]), (3, [12, 15, 20]), ("3 days", [12, 15, 20])]
)
def test_trades_wait_for_the_next_rebalancing(folder, interval, days):
    result = mpo.backtest(
        BASE, "fixed_weights", out="run", overrides={"backtest.rebalance": interval}
    )
    table = result.table("backtest/fixed_weights")
    assert list(table["date"][table["turnover"] > 0].dt.day) == days


def test_an_account_that_cannot_borrow_pays_its_fees_between_rebalancings():
    changes = {"policies.fixed_weights.weights": [0.8, 0.7, -0.5], "costs.short_fee.rate": 1e-3}
    result = walked(changes | {"backtest.rebalance": 5}, "fixed_weights")
    assert result.costs[1] > 400
    assert result.cash.min() > -1e-5


def test_a_purchase_that_is_cut_stays_in_whole_lots():
    rising = PRICES.mul(1.05 ** np.arange(len(DAYS)), axis=0)
    changes = {"returns.prices": rising, "backtest.lag": 1, "orders.lot": 10}
    result = walked(changes | {"backtest.rebalance": 4}, "fixed_weights")
    lots = result.trades / rising.loc[result.dates].to_numpy() / 10
    assert lots[1].min() > 100
    assert lots == pytest.approx(lots.round(), abs=1e-6)
    assert result.cash.min() >= 0


def test_a_list_of_members_must_name_assets(folder):
    changes = {"assets": ASSETS, "constraints.universe.assets": {"file": "index.csv"}}
    (folder / "index.csv").write_text("date,asset\n2021-01-04,A\n2021-01-04,BB\n2021-01-05,A\n")
    assert "index.csv has BB, which no asset is called." in config(changes).warnings
    (folder / "index.csv").write_text("date,asset\n2021-01-04,\n2021-01-05,\n")
    with pytest.raises(InputError, match="names no asset"):
        config(changes)


class Levy(mpo.CustomCost):
    key = "dated_levy"
    at_end = True
    rate: Rate

    def cost(self, step):
        return self.rate[step.period] @ cp.abs(step.trades)


def test_a_users_term_takes_a_dated_table():
    rates = draws(1e-4, 9e-4)
    result = walked({"costs.spread": None, "costs.dated_levy.rate": rates}, "fixed_weights")
    expected = (np.abs(result.trades) * rates.loc[result.dates].to_numpy()).sum(axis=1)
    assert result.costs == pytest.approx(expected)


def test_a_misspelt_interval_is_told_the_choices():
    with pytest.raises(InputError, match="one of: daily, weekly"):
        config({"backtest.rebalance": "weakly"})


class Insurance(mpo.CustomCost):
    key = "dated_insurance"

    def cost(self, step):
        return np.sqrt(step.covariance.diag()) @ cp.abs(step.post_trade) / 100


def test_a_users_fee_reads_the_covariance_of_a_part_of_the_assets():
    changes = {"costs": {"dated_insurance": True}, "constraints.universe.assets": ["A", "C"]}
    result = walked(changes, "fixed_weights")
    assert result.costs[:-1] == pytest.approx(2e-4 * result.holdings[:-1].sum(axis=1))
