import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from mpo.data.prices.table import ReadOptions, from_frame, read_prices
from mpo.data.tables.export import write_csv
from mpo.errors import InputError

DATES = pd.DatetimeIndex(["2020-01-13", "2020-01-14"], name="date").as_unit("ns")
CLEAN = pd.DataFrame({"AA": [1200.5, 1210.25], "BB": [20.0, 21.0]}, DATES)

TWO_ASSETS = {
    "descending": "Date,AA,BB\n2020-01-14,1210.25,21\n2020-01-13,1200.5,20\n",
    "european": "Kurse, täglich\n\nDatum;AA;BB\n13.01.2020;1.200,5;20\n"
    "14.01.2020;1.210,25;21\nQuelle: X",
    "R table": '"AA" "BB"\n"2020-01-13" 1200.5 20\n"2020-01-14" 1210.25 21\n',
    "aligned": "Prices of two funds\n   AA  BB\n20200113  1200.5  20\n20200114 1210.25  21\n",
    "dates in the preamble": "Fund,X\nStart,1/1/2020\nEnd,1/31/2020\nPer,D\nIn,USD\n\nDate,AA,BB\n"
    "1/14/2020,1210.25,21\n1/13/2020,1200.5,20\n",
    "row numbers": ",Date,AA,BB\n0,2020-01-13,1200.5,20\n1,2020-01-14,1210.25,21\n",
    "date last": "AA|BB|day\n1200.5|20|20200113\n1210.25|21|20200114\n",
    "metadata": "Exported,2021-05-05\nDate,AA,BB\n,USD,USD\n2020-01-13,1200.5,20\n"
    "2020-01-14,1210.25,21\nTotal,2410.75,41\n",
    "page break": "sep=;\nDate;AA;BB\n2020-01-13;1200.5;20\nDate;AA;BB\n2020-01-14;1210.25;21\n"
    "2020-01-14;1210.25;21\n2020-01-15;#N/A;.\n",
    "transposed": "asset,2020-01-13,2020-01-14\nAA,1200.5,1210.25\nBB,20,21\n",
    "long": "ticker,date,close,adj_close\nAA,2020-01-13,1,1200.5\nAA,2020-01-14,1,1210.25\n"
    "BB,2020-01-13,1,20\nｂｂ,2020-01-14,1,21\n",
    "long, unknown words": "kun,mikä,arvo\n2020-01-13,AA,1200.5\n2020-01-13,BB,20\n"
    "2020-01-14,AA,1210.25\n2020-01-14,BB,21\n",
    "field over ticker": "Price,Close,Close,Volume,Volume\nTicker,AA,BB,AA,BB\nDate,,,,\n"
    "2020-01-13,1200.5,20,5,5\n2020-01-14,1210.25,21,5,5\n",
    "merged ticker over field": ",AA,,BB,\nDate,Open,Close,Open,Close\n"
    "2020-01-13,1,1200.5,1,20\n2020-01-14,1,1210.25,1,21\n",
    "adjusted for one": "Price,Adj Close,Adj Close,Close,Close\nTicker,AA,BB,AA,BB\n"
    "2020-01-13,1200.5,,1,20\n2020-01-14,1210.25,,1,21\n",
    "joined headings": "Index,AA.Close,AA.Adjusted,BB.Close,BB.Adjusted\n"
    "2020-01-13,1,1200.5,1,20\n2020-01-14,1,1210.25,1,21\n",
    "date in parts": "Year,Month,Day,AA,BB\n2020,1,13,1200.5,20\n2020,1,14,1210.25,21\n",
    "rates beside prices": "date,AA,Yield (%),BB,Move\n2020-01-13,1200.5,1.8,20,0.1%\n"
    "2020-01-14,1210.25,1.9,21,-0.2%\n",
    "long, under groups": "Details,,Values\ndate,asset,px\n2020-01-13,AA,1200.5\n"
    "2020-01-13,BB,20\n2020-01-14,AA,1210.25\n2020-01-14,BB,21\n",
    "pence": "date,AA (GBp),BB\n2020-01-13,120050,20\n2020-01-14,121025,21\n",
    "row of units": "date,AA,BB\nUnit,$000,$\n2020-01-13,1.2005,20\n2020-01-14,1.21025,21\n",
    "intraday": "time,AA,BB\n2020-01-13 16:00,1200.5,20\n2020-01-13 10:00,7,7\n"
    "2020-01-14 16:00,1210.25,21\n",
}


@pytest.mark.parametrize("text", TWO_ASSETS.values(), ids=TWO_ASSETS)
def test_layouts(write, text):
    table = read_prices([write(text)])
    pd.testing.assert_frame_equal(table.frame, CLEAN)
    assert table.kind == "prices"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("AA.csv", "Date,Open,Close,Adj Close\n2020-01-13,1,1,1200.5\n2020-01-14,1,1,1210.25\n"),
        ("aa_us_d.csv", "Data,Otwarcie,Zamkniecie\n2020-01-13,1,1200.5\n2020-01-14,1,1210.25\n"),
        ("HistoricalData_AA.csv", "Date,Close/Last\n01/14/2020,$1210.25\n01/13/2020,$1200.5\n"),
        (
            "Datos históricos de AA (1).csv",
            'Fecha,Último,% var.\n14.01.2020,"1.210,25","0,8%"\n13.01.2020,"1.200,50","0,1%"\n',
        ),
        ("AA.csv", "Currency,USD\nDate,PX_LAST,PX_VOLUME\n1/13/2020,1200.5,1\n1/14/2020,1210.25,1"),
        ("AA.csv", "2020-01-13,1200.5\n2020-01-14,1210.25\n"),
        ("x.txt", "<TICKER>,<PER>,<DATE>,<CLOSE>\nAA,D,20200113,1200.5\nAA,D,20200114,1210.25\n"),
        (
            "AA.csv",
            "Date,Open,Close\n2020-01-13,1,1200.5\n2020-01-14,0.2 Dividend\n2020-01-14,1,1210.25\n",
        ),
    ],
)
def test_one_asset_to_a_file(write, name, text):
    other = write("DATE,BB\n2020-01-13,20\n2020-01-14,21\n", "other.csv")
    pd.testing.assert_frame_equal(read_prices([write(text, name), other]).frame, CLEAN)


@pytest.mark.parametrize(
    "pattern",
    [
        "{}/01/2020",
        "1/{}/20",
        "2020/1/{}",
        '"Jan {}, 2020"',
        "{}-Jan-20",
        "{} janv. 2020",
        "{} de enero de 2020",
        "2020年1月{}日",
        "2020-01-{} 00:00:00+09:00",
        "2020-01-{}T23:30:00.000-0500",
        "1/{}/2020 4:00:00 PM",
        "Mon Jan {} 16:00:00 EST 2020",
    ],
)
def test_date_spellings(write, pattern):
    path = write(f"date,AA\n{pattern.format(13)},5\n{pattern.format(14)},6\n")
    assert read_prices([path]).frame.index.equals(DATES)


@pytest.mark.parametrize(
    ("first", "step"), [(43843, 1), (1578873600, 86400), (1578873600000, 86400000)]
)
def test_dates_as_numbers(write, first, step):
    assert read_prices([write(f"t,AA\n{first},5\n{first + step},6\n")]).frame.index.equals(DATES)


def test_an_eastern_midnight_in_utc_keeps_its_trading_day(write):
    days = pd.bdate_range("2020-01-06", periods=10)
    frame = pd.DataFrame({"AA": np.arange(10.0) + 50}, days.tz_localize("Asia/Tokyo"))
    table = read_prices([write(frame.tz_convert("UTC").to_csv())])
    assert list(table.frame.index) == list(days)


def test_ambiguity_is_settled_by_an_option(write):
    path = write("date;AA\n03/04/2020;1.234\n04/04/2020;1.250\n")
    with pytest.raises(InputError, match=r"line 2: '03/04/2020'.*returns.date_order.*--date-order"):
        read_prices([path])
    with pytest.raises(InputError, match=r"line 2: '1.234'.*returns.decimal.*--decimal"):
        read_prices([path], ReadOptions(date_order="mdy"))
    frame = read_prices([path], ReadOptions(date_order="mdy", decimal="comma")).frame
    assert frame["AA"].to_dict() == {
        pd.Timestamp("2020-03-04"): 1234,
        pd.Timestamp("2020-04-04"): 1250,
    }


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_month_starts_over_years_show_their_order(write, form):
    months = pd.date_range("2019-01-01", periods=20, freq="MS")
    frame = pd.DataFrame({"AA": np.arange(20.0) + 50}, months)
    table = read_prices([write(frame.to_csv(date_format=form))])
    assert list(table.frame.index) == list(months)
    assert "evenly" in table.warnings[0]


def test_tables_in_percent(write):
    path = write(
        "Missing data are indicated by -99.99 or -999.\n\n  Monthly\n,Food ,Oil\n"
        "192607,  5.43, -99.99\n192608, -2.76,   2.33\n192609,  2.16,  -0.44\n\n"
        "  Annual\n,Food ,Oil\n  1927, 30.5, -12.5\n  1928, -20.5, 42.5\n\nCopyright 2023\n"
    )
    table = read_prices([path])
    assert table.kind == "returns"
    np.testing.assert_allclose(table.frame["Oil"], [np.nan, 0.0233, -0.0044])
    assert table.readings[0].how["table"] == "1 of 2 (Monthly)"
    annual = read_prices([path], ReadOptions(table=2)).frame
    assert annual.loc["1928-01-01"].tolist() == pytest.approx([-0.205, 0.425])


@pytest.mark.parametrize(("frequency", "deviation"), [("B", 0.004), ("B", 0.03), ("ME", 0.08)])
@pytest.mark.parametrize(("scale", "suffix"), [(1, ""), (100, ""), (100, "%")])
def test_returns_are_told_from_their_size(write, frequency, deviation, scale, suffix):
    returns = np.random.default_rng(0).normal(0, deviation, (80, 2))
    frame = pd.DataFrame(scale * returns, pd.date_range("2020-01-01", periods=80, freq=frequency))
    table = read_prices(
        [write(frame.set_axis(["A", "B"], axis=1).to_csv(float_format=lambda x: f"{x}{suffix}"))]
    )
    assert table.kind == "returns"
    np.testing.assert_allclose(table.frame, returns)


@pytest.mark.parametrize(
    "names",
    [
        *("LOW,OPEN", "DIA,NA", "SON,MAX", "Value,Growth", "Alpha,Beta", "Low,High", "Fund,0700"),
        *("BP,PCT", "Macy's (M),Kellogg (K)", "Top 10 Percent,Gilt 4%", "MO,YR"),
    ],
)
def test_asset_names_that_are_also_words(write, names):
    path = write(f"Date,{names}\n2020-01-13,1,2\n2020-01-14,1,2\n")
    assert ",".join(read_prices([path]).frame) == names


def test_bars_in_an_unknown_language_need_the_field(write):
    first, last = 50 + np.random.default_rng(0).random((2, 30))
    bars = {
        "Avaus": first,
        "Ylin": np.maximum(first, last),
        "Alin": np.minimum(first, last),
        "Päätös": last,
    }
    path = write(pd.DataFrame(bars, pd.bdate_range("2020-01-01", periods=30)).to_csv(), "AA.csv")
    with pytest.raises(InputError, match="--field"):
        read_prices([path])
    assert read_prices([path], ReadOptions(field="päätös")).frame["AA"].tolist() == list(last)


def test_workbook_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"note": ["see the next sheet"]}).to_excel(book, sheet_name="About")
        CLEAN.to_excel(book, sheet_name="Prices", startrow=2, startcol=1)
        (2 * CLEAN).to_excel(book, sheet_name="Double")
    CLEAN.tz_localize("Asia/Tokyo").to_parquet(tmp_path / "a.parquet")
    fields = pd.concat({"Open": CLEAN + 1, "Close": CLEAN}, axis=1)
    fields.to_parquet(tmp_path / "b.parquet")
    fields.to_excel(tmp_path / "b.xlsx")
    for name in ("a.xlsx", "a.parquet", "b.parquet", "b.xlsx"):
        pd.testing.assert_frame_equal(read_prices([tmp_path / name]).frame, CLEAN)
    double = read_prices([tmp_path / "a.xlsx"], ReadOptions(sheet="double"))
    pd.testing.assert_frame_equal(double.frame, 2 * CLEAN)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2020-02-30,1,2", "line 3: '2020-02-30' is not a date"),
        ("2020-0x-14,1,2", "line 3: '2020-0x-14' is not a date"),
        (",1,2", "line 3: the row has numbers but no date"),
        ("2020-01-14,1.2.3,2", "line 3: '1.2.3' under 'AA' is not a number"),
        ("2020-01-14,1,200.5,2", "line 3: the row has 4 cells"),
        ("2020-01-14,1", "line 3: the row has 2 cells"),
        ("2020-01-13,1.5,2", "line 3: AA has two values for 2020-01-13"),
        ("2020-01-14,1%,2", "line 3: only some numbers carry %"),
    ],
)
def test_bad_rows(write, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_prices([write(f"date,AA,BB\n2020-01-13,1,2\n{rows}\n2020-03-02,1,2\n")])


def test_files_must_agree(write):
    first = write("date,AA\n2020-01-13,5\n2020-01-14,6\n", "first.csv")
    later = write("date,AA\n2020-01-14,6\n2020-01-15,7\n", "later.csv")
    assert read_prices([later, first]).frame["AA"].tolist() == [5, 6, 7]
    with pytest.raises(InputError, match="another value on 2020-01-14"):
        read_prices([first, write("date,AA\n2020-01-14,9\n")])
    with pytest.raises(InputError, match="holds returns"):
        read_prices([first, write("date,BB\n2020-01-14,1%\n")])


def test_warnings():
    prices = 100 + np.arange(30.0)[:, None] * np.ones(3)
    prices[10:, 0] /= 2
    prices[5:15, 1] = 105
    prices[3, 2] = 0
    table = from_frame(pd.DataFrame(prices, pd.bdate_range("2020-01-01", periods=30), list("ABC")))
    assert [warning[:25] for warning in table.warnings] == [
        "A jumps -50% on 2020-01-1",
        "C has 1 non-positive pric",
        "B is stale: unchanged for",
    ]
    assert np.isnan(table.frame["C"].iloc[3])


def test_from_frame():
    for frame in (CLEAN[::-1], CLEAN.tz_localize("Asia/Tokyo"), CLEAN.reset_index()):
        pd.testing.assert_frame_equal(from_frame(frame).frame, CLEAN)
    for frame, cause in [
        (CLEAN.reset_index(drop=True), "does not hold dates"),
        (CLEAN.assign(AA="x"), "'AA' holds values"),
        (pd.concat([CLEAN, CLEAN]), "2020-01-13 appears twice"),
    ]:
        with pytest.raises(InputError, match=cause):
            from_frame(frame)


def test_a_written_table_is_guarded_and_reads_back(tmp_path):
    frame = pd.DataFrame({"=1+1": [1 / 3, np.nan], "'@x": [2.0, 2.1], "<b>,</b>": [3, 3.1]}, DATES)
    write_csv(frame, tmp_path / "out.csv", index=True)
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "date,'=1+1,''@x,\"<b>,</b>\"",
        "2020-01-13,0.3333333333333333,2.0,3.0",
        "2020-01-14,,2.1,3.1",
    ]
    pd.testing.assert_frame_equal(
        read_prices([tmp_path / "out.csv"]).frame, frame, check_exact=True
    )


def test_only_text_is_guarded_and_a_failed_write_leaves_nothing(tmp_path):
    frame = pd.DataFrame({"asset": ["-x"], "trade": [-5]})
    write_csv(frame, tmp_path / "out.csv", index=False)
    assert (tmp_path / "out.csv").read_text() == "asset,trade\n'-x,-5\n"
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        write_csv(frame, tmp_path / "folder", index=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder", "out.csv"]


@pytest.mark.parametrize(
    "text",
    [
        "date,A (%),B [bp]\n2020-01-31,0.5,20\n2020-02-29,0.25,10\n",
        "date,A,B\n,%,bp\n2020-01-31,0.5,20\n2020-02-29,0.25,10\n",
        "date,A,B\nunit,percent,bps\n2020-01-31,0.5,20\n2020-02-29,0.25%,10\n",
        "date,asset,return_bps\n2020-01-31,A,50\n2020-01-31,B,20\n"
        "2020-02-29,A,25\n2020-02-29,B,10\n",
    ],
)
@pytest.mark.parametrize("kind", [None, "returns", "percent"])
def test_a_unit_in_the_header_is_applied_once(write, text, kind):
    table = read_prices([write(text)], ReadOptions(kind=kind))
    assert table.kind == "returns" and list(table.frame) == ["A", "B"] and not table.warnings
    np.testing.assert_allclose(table.frame, [[0.005, 0.002], [0.0025, 0.001]])


@pytest.mark.parametrize(
    ("header", "rows", "dates"),
    [
        ("Year,Month", ["2023,1", "2023,2"], ["2023-01-01", "2023-02-01"]),
        ("month,year", ["Dec,2022", "Jan,2023"], ["2022-12-01", "2023-01-01"]),
        ("Year,Quarter", ["2023,Q1", "2023,2"], ["2023-01-01", "2023-04-01"]),
        ("Year,Week", ["2022,52", "2023,1"], ["2022-12-30", "2023-01-06"]),
        ("week", ["2023-01-02/2023-01-08", "2023-01-09/2023-01-15"], ["2023-01-08", "2023-01-15"]),
    ],
)
def test_dates_of_periods(write, header, rows, dates):
    frame = read_prices([write(f"{header},AA\n{rows[0]},10\n{rows[1]},11\n")]).frame
    assert frame.to_dict() == {"AA": dict(zip(pd.to_datetime(dates), [10, 11], strict=True))}


@pytest.mark.parametrize(
    ("frequency", "last_day"),
    [("D", "2020-01-15"), ("W-FRI", "2020-01-17"), ("M", "2020-01-31"), ("Y", "2020-12-31")],
)
def test_a_period_in_parquet_is_dated_by_its_last_day(tmp_path, frequency, last_day):
    periods = pd.period_range("2020-01-15", periods=2, freq=frequency)
    CLEAN.set_axis(periods).to_parquet(tmp_path / "a.parquet")
    frame = read_prices([tmp_path / "a.parquet"]).frame
    assert frame.index[0] == pd.Timestamp(last_day)
    np.testing.assert_array_equal(frame, CLEAN)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(write, suffix, module):
    content = module.compress(b"Date,Close\n2020-01-13,1200.5\n2020-01-14,1210.25\n")
    frame = read_prices([write(content, f"AA.csv.{suffix}")]).frame
    pd.testing.assert_frame_equal(frame, CLEAN[["AA"]])
    with pytest.raises(InputError, match="damaged"):
        read_prices([write(content[:-12], f"AA.csv.{suffix}")])


def test_every_table_in_a_zip_archive_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in CLEAN:
            archive.writestr(f"prices/{name}.csv", CLEAN[name].rename("Close").to_csv())
        archive.writestr("README.txt", "Two funds")
        archive.writestr("__MACOSX/prices/._AA.csv", b"\x00\x05")
    table = read_prices([tmp_path / "all.zip"])
    pd.testing.assert_frame_equal(table.frame, CLEAN)
    assert table.readings[0].source == tmp_path / "all.zip"


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,Close,Volume\n2020-01-13,1,1200.5,1500\n2020-01-14,1,1210.25\n",
        "Date,Price,Vol.\n2020-01-13,1200.5,1.5K\n2020-01-14,1210.25,-\n",
        "date,ticker,close,volume ('000)\n2020-01-13,AA,1200.5,1.5\n2020-01-14,AA,1210.25,\n",
        "date,AA.Close,AA.Volume\n2020-01-13,1200.5,1500\n2020-01-14,1210.25,\n",
        "time,Close,Volume\n2020-01-13 10:00,7,500\n2020-01-13 16:00,1200.5,1000\n"
        "2020-01-14 16:00,1210.25,\n",
    ],
)
def test_volumes(write, text):
    other = write("date,BB\n2020-01-13,20\n2020-01-14,21\n", "other.csv")
    table = read_prices([write(text, "AA.csv"), other])
    pd.testing.assert_frame_equal(table.frame, CLEAN)
    expected = pd.DataFrame({"AA": [1500, np.nan], "BB": np.nan}, DATES)
    pd.testing.assert_frame_equal(table.volumes, expected)
    assert read_prices([other]).volumes is None


@pytest.mark.parametrize(("shares", "warned"), [(5 / 4, True), (6 / 5, True), (1.05, False)])
def test_a_small_split_is_a_jump(shares, warned):
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.008, 120).cumsum())
    prices[60:] /= shares
    table = from_frame(pd.DataFrame({"A": prices}, pd.bdate_range("2020-01-01", periods=120)))
    assert any("A jumps" in warning for warning in table.warnings) == warned
