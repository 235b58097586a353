"""A value that was written without its unit is warned of, and one with its unit is not."""

import pytest

import mpo
from mpo.errors import InputError

ACCOUNT = """\
horizon: 2
capital: 1.0e6
assets: [IBM, AAPL, MSFT]
account: true
benchmark: equal
returns: {prices: "sample:stocks", frequency: monthly, start: 2015-01-01}
costs:
  risk: {aversion: 2.5 / capital}
constraints:
  long_only: true
policies: [markowitz]
backtest: {start: 2022-03-01}
"""
# A key, its value with a slip, words of the warning, and the same value said on purpose.
SLIPS = [
    ("account.cash_rate", "3%", f"3% a month, or {1.03**12 - 1:.0%} a year", "3% a month"),
    ("account.cash_rate", "3", "is 300% a month. Write `3% a year`", "3% a year"),
    ("account.borrow_rate", "0.05", "Write `5% a year`", "5% a month"),
    ("constraints.tracking_error.max", "3%", f"or {0.03 * 12**0.5:.0%} a year", "3% a month"),
    ("constraints.volatility.max", "15%", f"or {0.15 * 12**0.5:.0%} a year", "15% a month"),
    ("costs.short_fee.rate", "2%", "or 24% a year", "2% a month"),
    ("returns.mean", "6%", f"or {1.06**12 - 1:.0%} a year", "6% a month"),
    ("constraints.weight.max", "20", "is 2,000% of the portfolio's value. Write `20%`", "2000%"),
    ("initial", "30%", "comes to $0.90", "30% of capital"),
    ("initial", "{IBM: 60, AAPL: 40}", "comes to $100.00", "{IBM: 600, AAPL: 400}"),
    ("horizon", "12 days", "plans are for one month", "1 month"),
    ("constraints.turnover.max", "20%", "is $0.20", "20% of capital"),
]


@pytest.fixture
def account(folder):
    (folder / "account.yaml").write_text(ACCOUNT)
    return "account.yaml"


@pytest.mark.parametrize(("key", "slip", "words", "meant"), SLIPS)
def test_a_plan_and_a_backtest_warn_of_a_slip(account, key, slip, words, meant):
    (warning,) = mpo.check(account, overrides=[f"{key}={slip}"])["warnings"]
    assert words in warning
    assert mpo.backtest(account, overrides=[f"{key}={slip}"]).json()["warnings"] == [warning]
    assert mpo.check(account, overrides=[f"{key}={meant}"])["warnings"] == []


def test_a_table_of_yearly_rates_is_warned_of_though_its_last_is_low(folder, account):
    (folder / "rates.csv").write_text("date,rate\n2014-01-01,2%\n2020-04-01,0.1%\n")
    table = "account.cash_rate={file: rates.csv%s}"
    (warning,) = mpo.check(account, overrides=[table % ""])["warnings"]
    assert "add `per: year`" in warning
    assert mpo.check(account, overrides=[table % ", per: year"])["warnings"] == []


@pytest.mark.parametrize("heading", ["Quantity", "shares", "Weight (%)"])
def test_initial_holdings_that_are_not_dollars_are_refused(folder, account, heading):
    (folder / "held.csv").write_text(f"Symbol,{heading}\nIBM,50\nAAPL,30\nMSFT,20\n")
    with pytest.raises(InputError, match="the holdings are in dollars"):
        mpo.check(account, overrides=["initial={file: held.csv}"])


def test_initial_holdings_come_from_a_column_of_dollars(folder, account):
    (folder / "held.csv").write_text("Symbol,Shares,Value\nIBM,5,700\nAAPL,3,400\nMSFT,2,500\n")
    problem = mpo.load_problem(account, overrides=["initial={file: held.csv, column: Value}"])
    assert problem.initial.tolist() == [700, 400, 500]
