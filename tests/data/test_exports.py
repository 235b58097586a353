"""One account as many brokers would export it, and the exports that must be refused.

It has 200 AAA at 200, 1,000 BBB at 30 and 250 CCC at 80, and in most files 10,000 of cash.
"""

from pathlib import Path

import pytest

from mpo.data.holdings import read_holdings
from mpo.errors import InputError

EXPORTS = Path(__file__).parent / "exports"
PRICES = {"AAA": 200, "BBB": 30, "CCC": 80}
HELD = {"AAA": 40000, "BBB": 30000, "CCC": 20000}
ISINS = {"US0000000011": "AAA", "NL0000000022": "BBB", "JP0000000033": "CCC", "BBB/B": "BBB"}
HEADER = "Symbol,Quantity,Price,Value\n"
ROWS = "AAA,200,200,40000\nBBB,1000,30,30000\nCCC,250,80,20000\n"


def read(path, **options):
    return read_holdings(path, assets=list(PRICES), names=ISINS, last_prices=PRICES, **options)


def dollars(holdings):
    if holdings.dollars is not None:
        return holdings.dollars
    prices = PRICES | holdings.prices
    return {asset: count * prices[asset] for asset, count in holdings.shares.items()}


@pytest.mark.parametrize("path", sorted(EXPORTS.glob("*.csv")), ids=lambda path: path.stem)
def test_exports(path):
    holdings = read(path, ignore=["* CALL"])
    assert holdings.dollars == HELD
    assert holdings.shares == {"AAA": 200, "BBB": 1000, "CCC": 250}
    assert holdings.prices == pytest.approx(PRICES)
    assert holdings.cash == (None if path.stem == "german" else 10000)
    assert not holdings.warnings


WITH_CASH = {
    "unknown language": "Tunnus;Kpl;Hankintahinta;Hankinta-arvo;Kurssi;Arvo\n"
    "AAA;200;150,00;30000,00;200,00;40000,00\nBBB;1000;20,00;20000,00;30,00;30000,00\n"
    "CCC;250;70,00;17500,00;80,00;20000,00\nCash;;;;;10000,00\n",
    "no header": ROWS + "Cash,,,10000\n",
    "cost before price": "Symbol,Qty #,Price Paid $,Total Cost,Last Price $,Value $\n"
    "AAA,200,100,20000,200,40000\nBBB,1000,10,10000,30,30000\nCCC,250,8,2000,80,20000\n"
    "CASH,,,,,10000\nTOTAL,,,32000,,100000\n",
    "lots under dates": HEADER + "AAA,200,200,40000\n01/05/2024,150,200,30000\n"
    "02/06/2025,50,200,10000\nBBB,1000,30,30000\n03/05/2024,1000,30,30000\nCCC,250,80,20000\n"
    "Cash,,,10000\nTotal,,,100000\n",
    "lots after a summary": "Symbol,Acquired,Quantity,Value\nAAA,Various,200,40000\n"
    "AAA,2024-01-05,150,30000\nAAA,2025-01-05,50,10000\nBBB,,1000,30000\n"
    "BBB,2024-01-05,1000,30000\nCCC,2024-01-05,250,20000\nCash,,,10000\n",
    "lots that happen to sum": "Symbol,Acquired,Quantity,Value\nAAA,2023-01-05,100,20000\n"
    "AAA,2024-01-05,50,10000\nAAA,2025-01-05,50,10000\nBBB,2024-01-05,1000,30000\n"
    "CCC,2024-01-05,250,20000\nCash,,,10000\n",
    "a total for each symbol": HEADER + "AAA,150,200,30000\nAAA,50,200,10000\n"
    "AAA Total,200,200,40000\nBBB,1000,30,30000\nCCC,250,80,20000\nCash,,,10000\n",
    "groups with their sums first": HEADER + "Equities,,,70000\nAAA,200,200,40000\n"
    "BBB,1000,30,30000\nFunds,,,20000\nCCC,250,80,20000\nCash,,,10000\nTotal,,,100000\n",
    "two accounts": f"Individual ...1\n{HEADER}AAA,100,200,20000\nBBB,1000,30,30000\nCash,,,4000\n"
    f"Account Total,,,54000\n\nRoth ...2\n{HEADER}AAA,100,200,20000\nCCC,250,80,20000\n"
    "Cash,,,6000\nAccount Total,,,46000\nGrand Total,,,100000\n",
    "cash and its total": HEADER + ROWS + "Cash,,,4000\nSweep fund,6000,1,6000\n"
    "Total cash,,,10000\nTotal,,,100000\n",
    "cash below": HEADER + ROWS + "\nCash balance,10000\nBuying power,55000\n",
    "cash said twice": "Cash:,10000\n\n" + HEADER + ROWS + "Cash,,,10000\n",
    "cash in and out": "Cash:,4000\nTotal value:,100000\n\n"
    + HEADER
    + ROWS
    + "Example Money Market,6000,1,6000\n",
    "summary by class": "Description,Value\nEquities,90000\nCash,10000\nTotal,100000\n\n"
    + HEADER
    + ROWS,
    "summary across": "Account,Net Account Value,Total Gain $,Cash Balance\n"
    "Main,100000,123,10000\n\n" + HEADER + ROWS,
    "lots in a second table": HEADER + ROWS + "Cash,,,10000\n\nSymbol,Acquired,Quantity,Value\n"
    "AAA,2024-01-05,150,30000\nAAA,2025-01-05,50,10000\n",
    "thousands in the heading": "asset,value ($000)\nAAA,40\nBBB,30\nCCC,20\nCash,10\nTotal,100\n",
    "thousands in a row": "asset,value\n,$000\nAAA,40\nBBB,30\nCCC,20\nCash,10\n",
    "thousands in the title": "Holdings (in thousands)\nasset,value\nAAA,40\nBBB,30\nCCC,20\n"
    "Cash,10\n",
    "thousands unsaid": HEADER + "AAA,200,200,40\nBBB,1000,30,30\nCCC,250,80,20\nCash,,,10\n",
    "pence unsaid": HEADER + "AAA,200,20000,40000\nBBB,1000,30,30000\nCCC,250,8000p,20000\n"
    "Cash,,,10000\n",
    "value already converted": "Instrument,Currency,Amount,Current price,Market value\n"
    "AAA:xnas,USD,200,250,40000\nBBB:xams,EUR,1000,30,30000\nCCC:xtks,JPY,250,12800,20000\n"
    "Cash,EUR,,,10000\n",
    "a rate to divide by": "Symbol,Currency,Quantity,Price,Value,FX Rate\nAAA,USD,200,200,40000,1\n"
    "BBB,USD,1000,30,30000,1\nCCC,SEK,250,800,200000,10\nCash,USD,,,10000,1\n",
    "rates from totals": "Cash Report,Header,Currency Summary,Currency,Total\n"
    "Cash Report,Data,Ending Cash,Base Currency Summary,10000\n"
    "Cash Report,Data,Ending Cash,SEK,100000\n"
    "Open Positions,Header,DataDiscriminator,Currency,Symbol,Quantity,Close Price,Value\n"
    "Open Positions,Data,Summary,SEK,CCC,250,800,200000\nOpen Positions,Total,,SEK,,,,200000\n"
    "Open Positions,Total,,USD,,,,20000\nOpen Positions,Data,Summary,USD,AAA,200,200,40000\n"
    "Open Positions,Data,Summary,USD,BBB,1000,30,30000\nOpen Positions,Total,,USD,,,,70000\n"
    "Open Positions,Total,,USD,,,,90000\n"
    "Trades,Header,Symbol,Date/Time,Quantity,T. Price,Proceeds\n"
    "Trades,Data,AAA,2026-01-05,5,10,-50\n",
    "tax term is no side": "Symbol,Quantity,Value,Term,Analyst rating\nAAA,200,40000,Short,Sell\n"
    "BBB,1000,30000,Long,Buy\nCCC,250,20000,Long,Buy\nCash,,10000,,\n",
    "prices of two days": "Symbol,Quantity,Value,As Of\nAAA,200,40000,12/01/2026\n"
    "BBB,1000,30000,12/01/2026\nCCC,250,20000,11/30/2026\nCash,,10000,\n",
    "snapshots": "As of,Symbol,Value\n30/11/2026,AAA,40000\n30/11/2026,BBB,30000\n"
    "30/11/2026,CCC,20000\n30/11/2026,Cash,10000\n31/10/2026,AAA,5\n31/10/2026,OLD,7\n",
    "tickers in brackets": "Your Investments,Total Value,Last Price,Quantity\nA PLAN\n"
    "Alpha (AAA),$40000,$200,200\nBeta (BBB),$30000,$30,1000\nGamma (CCC),$20000,$80,250\n"
    "Cash,$10000,,\n",
    "header on two rows": "Security,,Cost,Market\nSymbol,Quantity,Value,Value\nAAA,200,1,40000\n"
    "BBB,1000,1,30000\nCCC,250,1,20000\nCash,,,10000\n",
    "counted in words": "ISIN;Bestand;Kurs;Wert\nUS0000000011;200 Stk.;200,00 €;40.000,00 €\n"
    "NL0000000022;1.000 Stk.;30,00 €;30.000,00 €\nJP0000000033;250 Stk.;80,00 €;20.000,00 €\n"
    "Bargeld;;;10.000,00 €\nSumme;;;100.000,00 €\n",
    "prices paid": "Purchase date,Symbol,Shares,Price\n2020-01-06,AAA,150,90\n"
    "2024-01-05,AAA,50,170\n2026-01-05,BBB,1000,21\n2026-01-05,CCC,250,75\n,Cash,10000,\n",
    "nameless total with shares": HEADER + ROWS + "Cash,,,10000\n,1450,,100000\n",
}


@pytest.mark.parametrize("text", WITH_CASH.values(), ids=WITH_CASH)
def test_layouts(write, text):
    holdings = read(write(text))
    assert dollars(holdings) == pytest.approx(HELD)
    assert holdings.cash == 10000
    assert not holdings.warnings


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Long/Short,Value\nAAA,L,40000\nCCC,S,8000\n",
        "Symbol,Side,Value\nAAA,Buy,40000\nCCC,Sell,8000\n",
        "Symbol,Direction,Quantity\nAAA,LONG,200\nCCC,SHORT,100\n",
        "Symbol,Position,Quantity,Value\nAAA,Long,200,40000\nCCC,Short,100,8000\nTotal,,,32000\n",
        "Symbol,Book,Value\nAAA,L,40000\nCCC,S,8000\n",
        "Symbol,Quantity,Value\nAAA,200,40000\nCCC,100,(8000)\n",
        "Symbol,Quantity,Value\nAAA,200,40000\nCCC,-100,8000\n",
        f"Long positions\n{HEADER}AAA,200,200,40000\nShort positions\n{HEADER}CCC,100,80,8000\n",
        f"{HEADER}Short-term\nAAA,200,200,40000\nShorts\nCCC,100,80,8000\nTotal short,,,8000\n",
        "Long Open Positions,Header,Symbol,Quantity,Value\nLong Open Positions,Data,AAA,200,40000\n"
        "Short Open Positions,Header,Symbol,Quantity,Value\n"
        "Short Open Positions,Data,CCC,-100,-8000\nShort Open Positions,Total,,,-8000\n",
    ],
)
def test_shorts(write, text):
    assert dollars(read(write(text))) == {"AAA": 40000, "CCC": -8000}


REFUSED = {
    "is 95,000.00, but the rows sum to 90,000.00": HEADER + ROWS + "Total,,,95000\n",
    "is 50,000.00, but the rows sum to 90,000.00": HEADER + ROWS + "Total,,,50000\n",
    "'Account Total' is 50,000.00": HEADER + ROWS + "Account Total,,,50000\n",
    "is -90,000.00": HEADER + ROWS + "Total,,,-90000\n",
    "'Total Bond Market' is held": "Name,Shares,Value\nAAA,100,20000\nTotal Bond Market,25,20000\n",
    "'Private loan' is held": HEADER + ROWS + "Private loan,,,5000\n",
    "'House' is held": HEADER + ROWS + "House,,,20000\n",
    "'CASH' is held": HEADER + ROWS + "CASH,10,70,700\n",
    "'PENNY' is held": HEADER + ROWS + "PENNY,700,1,700\n",
    "'AAA 15JAN27 250 C' is held": "Symbol,Description,Quantity,Price,Value\n"
    "AAA,ALPHA,200,200,40000\nAAA,AAA 15JAN27 250 C,1,5,500\n",
    "200 shares of AAA at 200 are not worth": HEADER + "AAA,200,200,4000\nBBB,1000,30,30000\n",
    "lots of AAA sum to 150": "Level,Symbol,Quantity\nSUMMARY,AAA,200\nLOT,AAA,150\n",
    "summary or one more lot": "asset,shares\nAAA,200\nAAA,150\nAAA,50\n",
    "several currencies": 'Symbol,Value\nAAA,"$40,000"\nBBB,"£24,000"\n',
    "'Action' has purchases": "Date,Action,Symbol,Quantity,Amount\n11/20/2026,Buy,AAA,50,-9500\n",
    "'Side' has purchases": "Time,Symbol,Side,Qty,Price\n2026-01-05,AAA,B,5,9\n"
    "2026-01-06,AAA,S,2,9\n",
    "money goes out": "Date,ISIN,Quantity,Price,Value\n05-01-2026,US0000000011,5,10,-50\n",
    "trades or snapshots": "date,asset,shares\n2026-10-31,AAA,5\n2026-11-30,AAA,7\n",
    "day or the month": "as of,asset,shares\n01/02/2026,AAA,5\n02/01/2026,AAA,7\n",
    "several dates": f"As of 2026-10-31\n{HEADER}{ROWS}\nAs of 2026-11-30\n{HEADER}{ROWS}",
    "neither long nor short": "Symbol,Side,Value\nAAA,X,5\n",
    "column of their own": "Symbol,Long Quantity,Short Quantity\nAAA,5,0\nBBB,0,7\n",
    "'Amount' does not say": "Symbol,Amount,Price\nAAA,200,200\n",
    "gives weights": "asset,value (%)\nAAA,60\nBBB,40\n",
    "cash twice": "Cash:,5\nSettled cash:,700\n\n" + HEADER + ROWS,
    "not one security": "Symbol,Quantity,Value\nAAA,200,40000\nAAA,10,970\n",
}


@pytest.mark.parametrize(("cause", "text"), REFUSED.items(), ids=REFUSED)
def test_what_does_not_add_up_is_refused(write, cause, text):
    with pytest.raises(InputError, match=cause):
        read(write(text))


@pytest.mark.parametrize(
    ("cause", "change", "options", "held"),
    [
        ("200 shares of AAA at 200 are not worth", ("", ""), {"unit": "dollars"}, 4000),
        ("200 shares of AAA at 200 are not worth", ("", ""), {"unit": "shares"}, 40000),
        ("trades or snapshots", ("date", "as of"), {}, 1400),
        ("trades or snapshots", ("date", "acquired"), {}, 2400),
        ("'Amount' does not say", ("", ""), {"unit": "shares"}, 40000),
        ("'Amount' does not say", ("", ""), {"unit": "dollars"}, 200),
        ("cash twice", ("", ""), {"ignore": ["Settled cash"]}, 40000),
        ("not one security", ("", ""), {"unit": "shares"}, 42000),
        ("'Private loan' is held", ("", ""), {"ignore": ["private loan"]}, 40000),
        ("'Total Bond Market' is held", ("", ""), {"ignore": ["*"]}, 20000),
        ("'AAA 15JAN27 250 C' is held", ("", ""), {"ignore": ["AAA 15JAN27 250 C"]}, 40000),
    ],
)
def test_remedies_work(write, cause, change, options, held):
    assert dollars(read(write(REFUSED[cause].replace(*change)), **options))["AAA"] == held


def test_shares_in_several_currencies_are_valued_by_the_price_data(write):
    path = write(
        "Symbol,Currency,Quantity,Price,Value\nAAA,USD,200,200,40000\nCCC,SEK,250,800,200000\n"
    )
    with pytest.raises(InputError, match="--unit shares"):
        read(path)
    assert dollars(read(path, unit="shares")) == {"AAA": 40000, "CCC": 20000}


def test_every_amount_that_is_not_read_is_mentioned(write):
    text = (
        f"Buying power:,55000\n\n{HEADER}AAA,200,200,40000\nCCC,,80,\nXYZ,2,50,100\nTotal,,,40100\n"
    )
    notes = " ".join(read(write(text), ignore=["X*"]).notes)
    for words in ("1 holding worth 40,000.00", "power 55,000.00", "CCC (line 5)", "XYZ (100.00)"):
        assert words in notes


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"Total value:,120000\n\n{HEADER}{ROWS}", "what was read is worth 90,000.00"),
        (f"Cash:,700\n\n{HEADER}{ROWS}Cash,,,10000\n", "also Cash 700.00"),
        (f"{HEADER}{ROWS}\nSymbol,Amount\nAAA,12\n", "the table at line 6 names assets"),
    ],
)
def test_doubts_are_warnings(write, text, warning):
    holdings = read(write(text))
    assert holdings.dollars == HELD
    assert warning in holdings.warnings[0]


def test_a_class_of_share_is_matched_however_it_is_marked(write):
    path = write("asset,value\nBRK/B,1\nbf.b,2\n700,3\n")
    found = read_holdings(path, assets=["BRK-B", "BF B", "0700"])
    assert found.dollars == {"BRK-B": 1, "BF B": 2, "0700": 3}
