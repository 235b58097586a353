"""Order lists against enumeration, with an objective that is written out by hand."""

import csv
import itertools

import numpy as np
import pytest

import mpo
from mpo.cli.tables import save_csv
from mpo.errors import InfeasibleError, InputError

NAMES = ["A", "B", "=C"]
SPREAD, IMPACT, AVERSION, CAP = 0.002, 2e-6, 2e-3, 0.6
RULES = {
    "lot": {"lot": 1},
    "lots": {"lot": {"A": 3, "default": 2}},
    "min_trade": {"min_trade": "$300"},
    "min_position": {"min_position": "25%"},
    "min_dollars": {"min_position": "$350"},
    "max_names": {"max_names": 2},
    "all": {"lot": 2, "min_trade": 200, "min_position": "20%", "max_names": 2},
}


class Case:
    """One period, after which the holdings are kept. The first trade is then the whole plan."""

    def __init__(self, folder, seed, account):
        random = np.random.default_rng(seed)
        self.account = account
        self.prices = random.uniform(60, 110, 3).round(2)
        self.shares = random.integers(0, 7, 3)
        self.cash = round(random.uniform(200, 500), 2)
        self.mean = random.uniform(0.02, 0.06, 3)
        root = random.normal(0, 0.05, (3, 3))
        self.covariance = root @ root.T + 0.005 * np.eye(3)
        self.file = folder / "holdings.csv"
        self.write()

    def write(self):
        rows = [f"{n},{s},{p}" for n, s, p in zip(NAMES, self.shares, self.prices, strict=True)]
        self.file.write_text("\n".join(["symbol,shares,price", *rows, f"Cash,{self.cash},1\n"]))

    def config(self, orders, **more):
        limit = {"weight": {"max": CAP}} if self.account else {"position": {"max": 900}}
        return {
            "horizon": 1,
            "capital": 1000,
            "assets": NAMES,
            "account": self.account,
            "terminal": "hold",
            "returns": {"mean": self.mean.tolist(), "covariance": self.covariance.tolist()},
            "costs": {
                "spread": {"rate": SPREAD},
                "impact": {"coefficient": IMPACT},
                "risk": {"aversion": AVERSION},
            },
            "constraints": {"long_only": True, **limit},
            **({} if orders is None else {"orders": orders}),
            **more,
        }

    def trade(self, orders, policy="mpc", **more):
        return mpo.trade(self.config(orders, **more), self.file, policy=policy)

    def profit(self, trades):
        after = self.shares * self.prices + trades
        risk = np.einsum("...i,ij,...j->...", after, self.covariance, after)
        return after @ self.mean - self.fees(trades) - AVERSION * risk

    def fees(self, trades):
        return (SPREAD * np.abs(trades) + IMPACT * trades**2).sum(axis=-1)

    def allowed(self, name):
        """The trades of every list that meets a set of rules and the limits."""
        lots = {"lots": [3, 2, 2], "all": 2}.get(name, 1)
        held = np.array(list(itertools.product(range(28), repeat=3)))
        trades = (held - self.shares) * self.prices
        after = held * self.prices
        cash = self.cash - trades.sum(axis=1) - self.fees(trades)
        value = (after.sum(axis=1) + cash * self.account)[:, None]
        least_trade = {"min_trade": 300, "all": 200}.get(name, 0)
        least = {"min_position": 0.25 * value, "min_dollars": 350, "all": 0.2 * value}.get(name, 0)
        is_order = ((held - self.shares) % lots == 0) & (np.abs(trades) >= least_trade)
        is_fine = (held == 0) | ((is_order | (trades == 0)) & (after >= least))
        is_fine &= after <= (CAP * value if self.account else 900)
        names = 2 if name in ("max_names", "all") else 3
        return trades[is_fine.all(axis=1) & (cash >= 0) & ((held > 0).sum(axis=1) <= names)]


@pytest.mark.parametrize("account", [True, False])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(RULES)))
def test_the_list_is_the_best_of_all(tmp_path, seed, name, account):
    case = Case(tmp_path, seed, account)
    allowed = case.allowed(name)
    best = allowed[case.profit(allowed).argmax()]
    convex = case.trade(None).trades["trade"].to_numpy()
    result = case.trade(RULES[name], ["mpc", "adp"][seed % 2])
    assert result.trades["trade"].to_numpy() == pytest.approx(best, abs=1e-9)
    assert result.proven_optimal
    assert result.rounding_loss == pytest.approx(case.profit(convex) - case.profit(best), abs=1e-4)
    assert result.cash_after == pytest.approx(case.cash - best.sum() - case.fees(best), abs=1e-6)
    for order in result.json()["orders"]:
        sign = {"buy": 1, "sell": -1}[order["side"]]
        assert type(order["shares"]) is int
        assert order["shares"] > 0
        assert order["value"] == pytest.approx(order["shares"] * order["price"])
        assert sign * order["value"] == pytest.approx(best[NAMES.index(order["asset"])])


@pytest.mark.parametrize("account", [True, False])
def test_a_large_plans_way_to_the_loss_agrees_with_clarabel(tmp_path, monkeypatch, account):
    case = Case(tmp_path, 3, account)
    longer = {"horizon": 5, "discount": "2%"}
    by_clarabel = case.trade(RULES["lots"], **longer)
    monkeypatch.setattr("mpo.solvers.orders.choice.INTERIOR_WORK", 0)
    by_splitting = case.trade(RULES["lots"], **longer)
    assert by_clarabel.rounding_loss > 0.01
    assert by_splitting.rounding_loss == pytest.approx(by_clarabel.rounding_loss, abs=1e-5)


def test_a_policy_with_no_objective_gets_the_nearest_list(tmp_path):
    case = Case(tmp_path, 3, True)
    wanted = case.trade(None, "fixed_weights").trades["trade"].to_numpy()
    misses = case.allowed("max_names") - wanted
    risks = np.sqrt(np.einsum("pi,ij,pj->p", misses, case.covariance, misses))
    assert case.trade(RULES["max_names"], "fixed_weights").rounding_loss == pytest.approx(
        risks.min()
    )


def test_a_small_fractional_holding_is_sold_out_and_written_as_text(tmp_path):
    case = Case(tmp_path, 0, True)
    case.shares = np.array([3, 3, 2.25])
    case.mean[2] = -0.1
    case.write()
    result = case.trade({"lot": 5, "min_trade": "$400"})
    assert result.trades.loc["=C", "post_trade"] == 0
    save_csv(result.orders, tmp_path / "orders.csv", [])
    row = next(csv.DictReader((tmp_path / "orders.csv").read_text().splitlines()))
    assert [row[key] for key in ("asset", "side", "shares", "fraction")] == [
        "'=C",
        "sell",
        "2",
        "0.25",
    ]
    worth = case.shares @ case.prices + case.cash
    assert float(row["weight_before"]) == pytest.approx(2.25 * case.prices[2] / worth)
    assert float(row["weight_after"]) == 0


def test_rules_that_no_list_meets_are_named(tmp_path):
    case = Case(tmp_path, 1, True)
    invested = {"cash": {"max": "20%"}}
    with pytest.raises(InfeasibleError, match=r"no order list meets `orders\.max_names` together"):
        case.trade({"max_names": 1, "min_trade": 10}, account=invested)
    assert case.trade({"max_names": 2, "min_trade": 10}, account=invested).proven_optimal


def test_an_asset_with_no_price_is_named_and_a_row_for_it_mends_that(tmp_path):
    case = Case(tmp_path, 1, True)
    case.file.write_text("symbol,shares,price\nA,5,100\n=C,2,50\nCash,400,1\n")
    with pytest.raises(InputError, match="no price for B"):
        case.trade({"lot": 1})
    case.file.write_text("symbol,shares,price\nA,5,100\nB,0,20\n=C,2,50\nCash,400,1\n")
    assert case.trade({"lot": 1}).orders.loc["B", "price"] == 20


@pytest.mark.parametrize(
    "orders",
    [{"lot": 0}, {"lot": 1.5}, {"min_trade": -1}, {"min_position": "150%"}, {"max_names": 0}],
)
def test_senseless_rules_are_refused(tmp_path, orders):
    with pytest.raises(InputError, match=next(iter(orders))):
        Case(tmp_path, 0, True).trade(orders)


def test_a_list_that_beats_the_convex_trade_is_not_called_the_best(tmp_path):
    """Cash is capped and risk is dear, so the convex plan would rather throw money away."""
    case = Case(tmp_path, 0, account=True)
    case.prices, case.shares, case.cash = [61.05, 94.07, 73.93], [5, 5, 6], 419.66
    case.mean = np.array([0.0194, -0.0104, -0.038])
    case.covariance = np.array([[100, -40, 82], [-40, 119, -75], [82, -75, 185]]) / 1e4
    case.write()
    config = case.config({"lot": 1}) | {
        "account": {"cash": {"max": 0.06}},
        "costs": {"risk": {"aversion": 1}, "impact": {"coefficient": IMPACT}},
        "constraints": {"position": {"min": -700, "max": 1000}},
    }
    result = mpo.trade(config, case.file, policy="markowitz")
    after = result.trades["post_trade"].to_numpy()
    better = np.array([7, 8, 5]) * case.prices
    assert better @ case.covariance @ better < after @ case.covariance @ after - 100
    assert not result.proven_optimal
