"""Tables that a config names with {file: ...}: their units, their names and their shape."""

import numpy as np
import pytest

import mpo
from mpo.data.tables.labelled import read_labelled
from mpo.errors import InputError

COVARIANCE = [[0.0041, 0.0012], [0.0012, 0.0032]]


def first_trades(**returns):
    moments = {"model": "moments", "mean": [0.001, 0.002], "covariance": COVARIANCE} | returns
    config = {
        "horizon": 1,
        "assets": ["AAA", "BBB"],
        "returns": moments,
        "costs": {"risk": {"aversion": 1e-5}},
        "policies": ["no_transaction_costs"],
    }
    return mpo.trade(config).trades["trade"].to_numpy()


@pytest.mark.parametrize(
    "text",
    [
        "asset,spread (%)\nAAA,0.1\nBBB,0.2\n",
        "asset,spread_bps\nAAA,10\nBBB,20\n",
        "asset,spread\n,%\nAAA,0.1\nBBB,0.2\n",
        "asset,spread\nunit,bp\nAAA,10\nBBB,20\n",
        "asset,spread\n,(basis points)\nAAA,10\nBBB,20\n",
        "asset,spread (%)\n,%\nAAA,0.1%\nBBB,20 bp\n",
        "asset,spread,unit\nAAA,10,bp\nBBB,0.2,%\n",
        "Spreads (bp)\n\nasset,spread\nAAA,10\nBBB,20\n",
        "Top 5 %\n\nasset,spread\nAAA,0.001\nBBB,0.002\n",
        "spread in %;asset\n0,1;AAA\n0,2;BBB\n",
    ],
)
def test_a_unit_is_applied_once(write, text):
    assert read_labelled(write(text)).values[:, 0].tolist() == [0.001, 0.002]


def test_each_column_has_its_own_unit(write):
    table = read_labelled(write("asset,ADV ($M),cap,fee (bp)\n,,$000,\nAAA,2.5,7,3\n"))
    assert table.values.tolist() == [[2.5e6, 7000, 0.0003]]


def test_a_name_in_a_matrix_is_not_a_unit(write):
    table = read_labelled(write(",Macy's (M),bp\nMacy's (M),1,0\nbp,0,1\n"))
    assert table.values.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("key", "text", "more"),
    [
        ("covariance", "ASSET,bbb,aaa\nAAA,0.0012,0.0041\nbbb,0.0032,0.0012\n", {}),
        ("covariance", "asset,AAA (%),BBB (%)\nAAA,0.41,0.12\nBBB,0.12,0.32\n", {}),
        ("mean", "asset,mean (%),other\nbbb,0.2,1\naaa,0.1,1\n", {"column": "Mean"}),
        ("mean", "asset,mean (%),other\nBBB,0.2,1\nAAA,0.1,1\n", {"column": "mean (%)"}),
        ("mean", "asset,mean\nAAA,0.001\naaa,9\nBBB,0.002\n", {}),
    ],
)
def test_a_file_gives_what_the_same_numbers_in_the_config_do(write, key, text, more):
    from_file = first_trades(**{key: {"file": str(write(text))} | more})
    assert np.abs(from_file).min() > 1000
    np.testing.assert_allclose(from_file, first_trades(), rtol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "date,AAA,BBB\n2023-07-31,1,2\n2023-08-31,1,2\n",
        "date,AAA,BBB\n20230731,1,2\n",
        "date,asset,mean\n2023-07-31,AAA,1\n2023-08-31,AAA,2\n",
    ],
)
def test_a_dated_table_is_refused_where_a_value_cannot_change(write, text):
    config = {
        "horizon": 1,
        "assets": ["AAA", "BBB"],
        "initial": {"file": str(write(text)), "default": 0},
        "returns": {"mean": 0.001, "covariance": COVARIANCE},
    }
    with pytest.raises(InputError, match=r"date.*one row for each asset"):
        mpo.trade(config)


@pytest.mark.parametrize("spelling", ["TECH", "Tech.", "\uff34ech"])
@pytest.mark.parametrize("date", ["", "2020-01-01,"], ids=["plain", "dated"])
def test_a_sector_spelled_in_two_ways_has_one_limit(tmp_path, spelling, date):
    file = tmp_path / "sectors.csv"
    lines = [f"{date and 'date,'}asset,sector", f"{date}AAA,Tech", f"{date}BBB,{spelling}"]
    later = [line.replace("2020", "2021") for line in lines[1:] if date]
    file.write_text("\n".join([*lines, *later, ""]), encoding="utf-8")
    config = {
        "horizon": 1,
        "assets": ["AAA", "BBB"],
        "returns": {"mean": 0.01, "covariance": COVARIANCE},
        "costs": {"risk": {"aversion": 1e-5}},
        "constraints": {"exposure": {"groups": {"file": str(file)}, "max": 1000}},
    }
    assert mpo.trade(config, policy="mpc").trades["trade"].sum() == pytest.approx(1000)
