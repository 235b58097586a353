import pytest

from mpo.data.holdings import read_holdings
from mpo.errors import InputError

BROKERS = {
    "preamble and total": """"Positions for account Individual ...123, 2024/01/05"

"Symbol","Description","Qty (Quantity)","Price","Chng %","Mkt Val (Market Value)","Cost"
"AA","AA INC","1,000","$15.00","1%","$15,000.00","$9.00"
"BB","BB CORP","-20","$30.00","1%","($600.00)","N/A"
"Cash & Cash Investments","--","--","--","--","$250.50","--"
"Account Total","--","--","--","--","$14,650.50","--"
""",
    "lots and a core fund": """Account,Symbol,Description,Quantity,Last Price,Current Value,Type
X1,SPAXX**,HELD IN MONEY MARKET,,,$300.50,Cash,
X1,AA,AA INC,400,$15.00,$6000.00,Cash,
X1,AA,AA INC,600,$15.00,$9000.00,Margin,
X1,BB,BB CORP,-20,$30.00,-$600.00,Short,
X1,Pending Activity,,,,-$50.00,

"The data in this spreadsheet are for your use only, and are not for distribution."
"Date downloaded 01/05/2024 9:00 PM ET"
""",
    "transactions below": """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1,AA INC,AA,1000,15,15000,
1,BB CORP,BB,-20,30,-600,
1,FEDERAL MONEY MARKET,VMFXX,250.5,1,250.5,

Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net Amount,
1,2024-01-02,Buy,AA INC,AA,5,15,-75,
""",
    "sections": """Statement,Header,Field Name,Field Value
Cash Report,Data,Ending Cash,Base Currency Summary,250.5
Open Positions,Header,DataDiscriminator,Currency,Symbol,Quantity,Cost Price,Close Price,Value
Open Positions,Data,Summary,USD,AA,1000,9,15,15000
Open Positions,Data,Lot,USD,AA,1000,9,15,15000
Open Positions,Data,Summary,USD,BB,-20,9,30,-600
Open Positions,Total,,USD,,,,,14400
""",
    "european": "Ticker;Anzahl;Wert\naa;1.000;15.000,00\nBB;-20;-600,00\n"
    "Cash;;250,50\n;;14.650,50\n",
}


@pytest.mark.parametrize("text", BROKERS.values(), ids=BROKERS)
def test_brokers_exports(write, text):
    holdings = read_holdings(write(text), assets=["AA", "BB", "CC"])
    assert holdings.dollars == {"AA": 15000, "BB": -600}
    assert holdings.shares == {"AA": 1000, "BB": -20}
    assert (holdings.prices, holdings.cash) == ({"AA": 15, "BB": 30}, 250.5)


@pytest.mark.parametrize(
    ("header", "unit", "in_shares"),
    [
        ("asset,value\n", None, False),
        ("My book\n\nASSET,Dollars\n", None, False),
        ("asset,holdings\n", None, False),
        (",dollars\n", None, False),
        ("", None, False),
        ("asset,shares\n", None, True),
        ("asset,holding\n", "shares", True),
        ("asset,position\n", "dollars", False),
        ("", "shares", True),
    ],
)
def test_plain_lists(write, header, unit, in_shares):
    holdings = read_holdings(write(f"{header}NA,100\n0700,-2.5\n'=1+1,3\n"), unit=unit)
    amounts = {"NA": 100, "0700": -2.5, "=1+1": 3}
    assert (holdings.dollars, holdings.shares) == (
        (None, amounts) if in_shares else (amounts, None)
    )
    assert holdings.cash is None


def test_an_asset_may_be_called_cash(write):
    holdings = read_holdings(write("asset,value\nCASH,5\nGONE,0\n"), assets=["CASH"])
    assert (holdings.dollars, holdings.cash) == ({"CASH": 5}, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,value\nAPPL,5\n", "line 2: 'APPL' is held.*Did you mean 'AAPL'"),
        ("asset,value\nAAPL,\n", "line 2: 'AAPL' has no amount"),
        ("asset,value\nAAPL,5%\n", "'5%' is not an amount"),
        ("asset,value\nAAPL,1,000\n", "line 2: the row has 3 cells"),
        ("asset,weight\nAAPL,0.5\n", "gives weights"),
        ("asset,position\nAAPL,5\n", "--unit"),
        ("asset;value\nAAPL;1.234\n", "--decimal"),
        ("asset,value,currency\nAAPL,1,USD\nAAPL,1,EUR\n", "several currencies"),
    ],
)
def test_refusals(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_holdings(write(text), assets=["AAPL"])
