"""Any table by date and asset is read as it stands."""

import numpy as np
import pytest

from mpo.data.prices.dated import read_dated
from mpo.data.prices.options import options_under
from mpo.errors import InputError


def test_wide_and_long_files_are_joined_with_no_guess_at_their_kind(write):
    wide = write("date,A,B (bp)\n2020-01-31,-350%,0\n", "wide.csv")
    long = write("date,asset,score\n2020-02-29,A,-12.5\n2020-02-29,C,0\n", "long.csv")
    frame = read_dated([long, wide])
    assert list(frame) == ["A", "C", "B"]
    np.testing.assert_array_equal(frame, [[-3.5, np.nan, 0], [-12.5, 0, np.nan]])


def test_a_role_chooses_among_fields(write):
    path = write("date,asset,close,volume,weight (%)\n2020-01-31,A,9.5,300,40\n")
    assert read_dated([path], roles=["volume"])["A"].item() == 300
    assert read_dated([path], roles=["weight"])["A"].item() == 0.4


def test_a_remedy_names_the_section_that_holds_the_options(write):
    path = write("date,asset,size,momentum\n2020-01-31,A,1,2\n")
    remedy = r"with `signals.score.field: NAME`\.$"
    with pytest.raises(InputError, match=remedy), options_under("signals.score"):
        read_dated([path])
