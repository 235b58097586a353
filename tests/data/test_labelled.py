import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mpo.data.tables.labelled import read_labelled
from mpo.data.tables.numbers import to_number
from mpo.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "asset,rate,cap\nNA,0.001,1200.5\n0700,0.002,-3\n",
        ",rate,cap\nNA,0.1%,1200.5\n\n0700,20 bp,(3)\n",
        "Costs, 2020\n\nasset;rate;cap\nNA;0,001;1.200,5\n0700;0,002;-3\n\nSource: the desk\n",
        "# note\nMade:\ttoday\nname\trate\tcap\t\nNA\t1e-3\t$1,200.50\t\n0700\t.002\t−3\t\n",
        "rate,cap,asset\n%,USD,-\n0.1,1200.5,NA\n0.2,-3,0700\n",
        "asset,rate,cap\nNA,0.001,1200.5\n0700,0.002,-3\nTotal,0.003,1197.5\n",
    ],
)
def test_spellings_of_one_table(write, text):
    table = read_labelled(write(text))
    assert (table.rows, table.columns) == (("NA", "0700"), ("rate", "cap"))
    assert table.values.tolist() == [[0.001, 1200.5], [0.002, -3]]


def test_text_cells_and_lines(write):
    table = read_labelled(write("asset,sector\n\nON,Tech\nNO,\nTotal,Oil and gas\n"))
    assert table.cells == (("Tech",), ("",), ("Oil and gas",))
    assert table.lines == (3, 4, 5)
    assert np.isnan(table.values).all()


def test_workbook_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("rates")
    for row in (["asset", "rate"], [700, 1.234], ["ON", 0.07]):
        sheet.append(row)
    sheet["A2"].number_format, sheet["B3"].number_format = "0000", "0.0%"
    book.save(tmp_path / "a.xlsx")
    pd.DataFrame({"rate": [1.234, 0.07]}, ["0700", "ON"]).to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        table = read_labelled(tmp_path / name)
        assert (table.rows, table.values.tolist()) == (("0700", "ON"), [[1.234], [0.07]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("asset,a\nX,1\nX,2\n", "line 3: the row 'X' appears twice"),
        ("asset,a,a\nX,1,2\n", "line 1: the column 'a' appears twice"),
        ("asset,a,b\nX,1,2\nY,1\nZ,1,2\n", "line 3: the row has 2 cells"),
        ("asset,a\nX,1\nY,1,2\n", "line 3: the row has 3 cells"),
        ("X,0.1\nY,0.2\n", "no header"),
        ("asset;a\nX;1.234\n", "line 2: '1.234' is ambiguous"),
        ('asset,a\n"X,1\nY,2\n', "line 2: a quotation mark is never closed"),
        ("", "empty"),
    ],
)
def test_refusals(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_labelled(write(text))


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1'234.5", "point", 1234.5),
        ("1\u202f234,5 €", "comma", 1234.5),
        ("12,34,567.5", "point", 1234567.5),
        ("($1,000)", "point", -1000),
        ("5.5-", "point", -5.5),
        ("R$ 3,25", "comma", 3.25),
        ("12 GBp", "point", 12),
        ("1,5", "point", np.nan),
        ("1e999", "point", np.nan),
    ],
)
def test_numbers(cell, mark, value):
    np.testing.assert_equal(to_number(cell, mark), value)


def test_a_csv_loads_no_heavy_library(write):
    code = (
        "import sys; from mpo.data.tables.labelled import read_labelled; "
        "read_labelled(sys.argv[1]); "
        "sys.exit(bool({'pandas', 'scipy', 'pyarrow', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code, write("asset,a\nX,1\n")]).returncode == 0
