"""What makes a row pass, and what the command makes of it."""

import pytest

from mpo.experiment.reproduce import topcu2008
from mpo.experiment.reproduce.rows import Figure, Table, Tolerance

TABLE = Table("1")
NEAR = TABLE.published("near", Figure(1.05), 1.0, Tolerance(share=0.1))
FAR = TABLE.calculated("far", Figure(1.2), 1.0, Tolerance(share=0.1))
APART = TABLE.not_comparable("apart", Figure(-80.3), 25.4, "Another instance.")


@pytest.mark.parametrize(
    ("row", "status"),
    [
        (NEAR, "ok"),
        (FAR, "missed"),
        (APART, "not comparable"),
        (TABLE.published("", Figure(float("nan")), 1.0, Tolerance(share=0.1)), "missed"),
        (TABLE.published("", Figure(1.0, converged=False), 1.0, Tolerance()), "missed"),
        (TABLE.not_comparable("", Figure(1.0, converged=False), 1.0, "Why."), "missed"),
        (TABLE.below("", Figure(0.0)), "missed"),
        (TABLE.below("", Figure(-1.0, 0.5)), "missed"),
        (TABLE.below("", Figure(-1.0, 0.1)), "ok"),
        (TABLE.at_most("", Figure(1.0, 0.5)), "ok"),
        (TABLE.at_most("", Figure(1.0, 0.1)), "missed"),
    ],
)
def test_the_status_of_a_row(row, status):
    assert row.status == status


def test_a_row_that_cannot_be_compared_is_not_ok_and_is_no_failure(cli, monkeypatch):
    monkeypatch.setattr(topcu2008, "rows", lambda study: [NEAR, APART])
    printed = cli("reproduce", "topcu2008")
    (line,) = (line for line in printed.splitlines() if "25.4" in line)
    assert line.split()[-3:] == ["nothing", "not", "comparable"]
    assert "1 of 1 rows pass." in printed
    assert [row["ok"] for row in cli("reproduce", "topcu2008", "--json")["rows"]] == [True, None]


def test_a_miss_is_exit_status_1(cli, monkeypatch):
    monkeypatch.setattr(topcu2008, "rows", lambda study: [NEAR, FAR, APART])
    cli("reproduce", "topcu2008", status=1)
