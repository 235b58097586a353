import pytest

from mpo.report import text


@pytest.mark.parametrize(
    ("share", "shown"),
    [(0, "0%"), (0.007, "0.7%"), (0.1, "10%"), (0.999, ">99%"), (1, "100%"), (1e-9, "<0.0001%")],
)
def test_a_share_is_never_rounded_to_all_or_none(share, shown):
    assert text.percent(share) == shown


@pytest.mark.parametrize(
    ("value", "shown"),
    [(-1234567.8, "-$1,234,568"), (450.07, "$450.07"), (0.00123456, "$0.001235"), (None, "–")],
)
def test_dollars(value, shown):
    assert text.number(value, dollars=True) == shown


def test_rounding_leaves_no_negative_zero_and_no_zero_error():
    assert text.estimate(-0.001, 1e-5, 2) == "0.00 ± 0.01"
