"""One account as many brokers would export it, and the exports that must be refused.

It has 200 AAA at 200, 1,000 BBB at 30 and 250 CCC at 80, and in most files 10,000 of cash.
"""

import random
from pathlib import Path

import openpyxl
import pytest

from mpo.data.holdings import read_holdings
from mpo.errors import InputError
from mpo.experiment.holdings import current_holdings
from mpo.spec.config import Config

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


@pytest.mark.parametrize("riskless", ["cash", "USD", "BIL"])
@pytest.mark.parametrize("name", ["cash-in-own-section", "pending-shifted", "statement-with-lots"])
def test_the_riskless_asset_holds_the_cash_once(name, riskless):
    returns = {"model": "moments", "mean": 0.01, "covariance": {"diagonal": 0.01}}
    returns["riskless"] = {"name": riskless, "rate": 0}
    config = Config({"horizon": 1, "assets": list(PRICES), "returns": returns})
    found = current_holdings(config, EXPORTS / f"{name}.csv")
    assert found.dollars.tolist() == [40000, 30000, 20000, 10000]
    assert not found.warnings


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
    "every column summed": HEADER + ROWS + "Cash,,,10000\nTotal,1450,310,100000\n",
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
    "accounts and their combination": f"All\n{HEADER}{ROWS}Cash,,,10000\n\nOne\n{HEADER}"
    f"AAA,200,200,40000\nBBB,400,30,12000\n\nTwo\n{HEADER}BBB,600,30,18000\nCCC,250,80,20000\n"
    "Cash,,,10000\n",
    "pasted twice": (HEADER + ROWS + "Cash,,,10000\n") * 2,
    "largest holdings first": f"Symbol,Market Value\nAAA,40000\n\n{HEADER}{ROWS}Cash,,,10000\n",
    "closed positions": f"{HEADER}{ROWS}Cash,,,10000\n\nClosed positions\n{HEADER}AAA,5,200,1000\n",
    "a row with no numbers": "Symbol,Description,Kind,Quantity,Value\nAAA,ALPHA,Stock,200,40000\n"
    "OLD,ESCROW SHARES,Stock,--,--\nBBB,BETA,Stock,1000,30000\nCCC,GAMMA,Stock,250,20000\n"
    "Cash,,,,10000\n",
    "a name that is no side": f"Short Family Trust\n{HEADER}{ROWS}Cash,,,10000\n",
    "pence and no value": "Symbol,Units,Price (GBX)\nAAA,200,20000\nBBB,1000,3000\nCCC,250,8000\n"
    "Cash,10000,\n",
    "foreign cash at its rate": HEADER + ROWS + "Cash (EUR),8000,1.25,10000\n",
    "numbered rows": "#,Holding,Units,Price,Balance\n1,AAA,200,200,40000\n2,BBB,1000,30,30000\n"
    "3,CCC,250,80,20000\n4,Cash,,,10000\n",
    "value in base": "Symbol,CurrencyPrimary,FXRateToBase,Quantity,MarkPrice,PositionValue,"
    "PositionValueInBase\nAAA,USD,1,200,200,40000,40000\nBBB,USD,1,1000,30,30000,30000\n"
    "CCC,SEK,0.1,250,800,200000,20000\nCash,USD,1,,,10000,10000\n",
    "cash in a table of its own": HEADER + ROWS + "\nCash\nAccount,Currency,Balance\n"
    "One,USD,4000\nTwo,USD,6000\nTotal,USD,10000\n",
    "a margin loan": HEADER + ROWS + "Cash,,,15000\nMargin balance,,,(5000)\nTotal,,,100000\n",
    "a summary below other tables": HEADER + ROWS + "\nTrades\nDate,Action,Symbol,Quantity\n"
    "2026-01-05,Buy,AAA,5\n\nSummary\nNet Liquidation Value,100000\nCash & Sweep Vehicle,10000\n",
    "an amount that is the cost": "Ticker,Shares,Cost,Amount\nAAA,200,50,10000\nBBB,1000,5,5000\n"
    "CCC,250,4,1000\nCash,10000,,\n",
    "a money fund by its type": "Symbol,Type,Shares,Value\nAAA,Stock,200,40000\n"
    "BBB,Stock,1000,30000\nCCC,Stock,250,20000\nMMXX,Money Market,10000,10000\n"
    "Net liquidation value,,,100000\n",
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
        HEADER + "AAA,50,800,40000\nCCC,-100,80,-8000\nTotal,-50,880,32000\n",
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
    "a column 'Date Sold'": "Symbol,Quantity,Date Sold,Proceeds\nAAA,5,2026-01-05,900\n",
    "names no asset": HEADER + ROWS + ",,,95000\n",
    "'USD' is held": HEADER + ROWS + "USD,10,55,550\n",
    "1 shares of BBB": "Symbol,Quantity,Price,Local value,Value in EUR\nAAA,200,250,50000,40000\n"
    "BBB,1,30,30000,30000\n",
    "date of its own": "Date,Symbol,Shares,Amount\n2025-01-02,AAA,200,36\n2025-03-02,BBB,10,28\n",
    "'post_trade'": "asset,holding,trade,post_trade,price,shares\nAAA,400,-200,200,200,-1\n",
    "'AAA option' is held": "Symbol,Class,Quantity,Value\nAAA,STK,200,40000\nAAA,OPT,2,500\n",
    "no header above it": "Positions,Header,Symbol,Value\nPositions,Data,Cash,5\n"
    "Other,Data,AAA,200,40000\n",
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
        ("'AAA option' is held", ("", ""), {"ignore": ["AAA option"]}, 40000),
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
        (f"{HEADER}{ROWS}\nNote:,x\nCash:,700\nCash,,,5\n", "also Cash 700.00"),
        (f"Cash:,700\n\n{HEADER}{ROWS}Cash,,,10000\n", "also Cash 700.00"),
        (f"{HEADER}{ROWS}\nSymbol,Amount\nAAA,12\n", "the table at line 6 names assets"),
    ],
)
def test_doubts_are_warnings(write, text, warning):
    holdings = read(write(text))
    assert holdings.dollars == HELD
    assert warning in holdings.warnings[0]


def test_the_sheet_with_the_assets_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Owner", "Trust"], ["Year", 2026]):
        book.active.append(row)
    sheet = book.create_sheet("Positions")
    for row in (["asset", "value"], *HELD.items()):
        sheet.append(row)
    book.save(tmp_path / "account.xlsx")
    holdings = read(tmp_path / "account.xlsx")
    assert holdings.dollars == HELD
    assert "The sheet Positions is read, and not Sheet." in holdings.notes


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_columns_and_rows_gives_the_account(write, seed):
    generator = random.Random(seed)
    shares = {asset: generator.choice([-1, 1]) * generator.randint(2, 900) for asset in PRICES}
    rows = [
        [asset, count, PRICES[asset], count * PRICES[asset], 7, 7 * count]
        for asset, count in shares.items()
    ]
    rows.append(["Cash", "", "", 123, "", ""])
    generator.shuffle(rows)
    total = ["Total", "", "", sum(row[3] for row in rows), "", ""]
    order = generator.sample(range(6), 6)
    table = [["Tunnus", "Kpl", "Kurssi", "Arvo", "Hinta", "Hankinta"], *rows, total]
    holdings = read(write("\n".join(",".join(str(row[at]) for at in order) for row in table)))
    assert holdings.dollars == {asset: count * PRICES[asset] for asset, count in shares.items()}
    assert holdings.cash == 123


def test_shares_with_a_value_of_nothing_are_warned_of(write):
    path = write("Symbol,Quantity,Value\nBBB,1000,0\n")
    assert "--unit shares" in read(path).warnings[0]
    assert dollars(read(path, unit="shares")) == {"BBB": 30000}


def test_a_class_of_share_is_matched_however_it_is_marked(write):
    path = write("asset,value\nBRK/B,1\nbf.b,2\n700,3\n")
    found = read_holdings(path, assets=["BRK-B", "BF B", "0700"])
    assert found.dollars == {"BRK-B": 1, "BF B": 2, "0700": 3}
