"""Whatever a file holds, a reader gives a result or an InputError."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mpo.data.estimation.estimate import Estimation, fit, period_returns, select
from mpo.data.holdings import read_holdings
from mpo.data.prices.forecasts import read_forecasts
from mpo.data.prices.table import read_prices
from mpo.data.tables.labelled import read_labelled
from mpo.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    derandomize=True,
    max_examples=250,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)

TODAY = pd.Timestamp("2020-01-31")
TABLES = [
    "date,A,B\n2020-01-13,1.5,2\n2020-01-14,1.6,2.1\n2020-01-15,1.7,2\n2020-01-16,1.6,2",
    "symbol,date,close\nA,13/01/2020,1.5\nB,13/01/2020,2\nA,14/01/2020,1.6\nB,14/01/2020,2",
    "Price,Close,Close,Open\nTicker,A,B,A\nDate,,,\n2020-01-13,1,2,3\n2020-01-14,1,2,3",
    "Title\n,A,B\n202001,1.5,-2\n202002,-1.5,2\n\nAnnual\n,A,B\n2020,3,4",
    "Symbol,Quantity,Price,Value\nA,1,2,2\nCash,,,5\nTotal,,,7",
    "A,1\nB,2",
]
WORDS = (
    '|"|date|Close|asset|value|Total|Cash|#|-|0|-1|1e308|1e-320|inf|nan|5%|1,234|1.234|(2)|-99.99|²|٣|'
    "2020-02-30|0000-00-00|01/02/03|99999999999|43831|Jan 2020|2020-01-13 25:61|A.Close|\n|;|\t"
)
cells = st.sampled_from(WORDS.split("|")) | st.text(max_size=6)
edits = st.tuples(
    st.integers(0, 7), st.integers(0, 4), st.integers(0, 4), st.lists(cells, max_size=2)
)


def read_all(path):
    for read in (read_labelled, read_holdings, lambda path: read_forecasts([path], today=TODAY)):
        with suppress(InputError):
            read(path)
    with suppress(InputError):
        table = read_prices([path])
        assert table.frame.index.is_monotonic_increasing and table.frame.index.is_unique
        assert table.frame.columns.is_unique and not np.isinf(table.frame.to_numpy()).any()
        used, _ = select(period_returns(table), Estimation())
        assert len(fit(np.clip(used.to_numpy(), -1, 1), Estimation()).mean) == used.shape[1]


@seeded
@given(st.sampled_from(TABLES), st.lists(edits, max_size=5), st.sampled_from(",;\t "))
def test_damaged_tables(write, table, changes, separator):
    rows = [line.split(",") for line in table.split("\n")]
    for row, start, length, replacement in changes:
        rows[row % len(rows)][start : start + length] = replacement
    read_all(write("\n".join(separator.join(row) for row in rows)))


@seeded
@given(
    st.sampled_from([b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"a,b\n"]), st.binary(max_size=60)
)
def test_arbitrary_bytes(write, start, rest):
    read_all(write(start + rest))
