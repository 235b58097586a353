import pytest

from mpo.data.prices.forecasts import read_forecasts
from mpo.data.prices.options import ReadOptions
from mpo.errors import InputError


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("date,MU,BB\n2020-01-31,0.01,0.002\n", None),
        ("date,MU,BB\n2020-01-31,1%,20 bp\n", None),
        ("date,MU,BB\n2020-01-31,1,0.2\n", "percent"),
        ("date,asset,price,forecast\n2020-01-31,MU,50,0.01\n2020-01-31,BB,9,0.002\n", None),
    ],
)
def test_wide_and_long(write, text, kind):
    frame = read_forecasts([write(text)], ReadOptions(kind=kind)).frame
    assert frame.loc["2020-01-31"].to_dict() == {"MU": 0.01, "BB": 0.002}


def test_bare_percentages_are_refused(write):
    with pytest.raises(InputError, match="AA on 2020-01-31 is 250%"):
        read_forecasts([write("date,AA\n2020-01-31,2.5\n")])
