"""Calafiore (2009)."""

from mpo.experiment.reproduce import calafiore2009
from tests.reproduce.faults import Faulty, assert_reproduced, missed


def test_section_6_1_is_reproduced(cli):
    rows = cli("reproduce", "calafiore2009", "--json")["rows"]
    assert_reproduced(rows)
    assert all(row["ok"] for row in rows)


def test_a_rule_that_takes_its_reactions_to_be_free_misses():
    lower = {"type": "affine", "form": "lower"}
    policies = {"affine": lower, "lower": lower, "open_loop": {"type": "affine", "memory": 0}}
    labels = missed(calafiore2009.rows(Faulty(policies=policies)))
    assert "upper bound (4.3), largest difference in the reaction matrices" in labels
    assert not any(label.startswith(("open loop", "lower bound")) for label in labels)


def test_a_changed_fee_misses():
    labels = missed(calafiore2009.rows(Faulty(changes={"costs.spread.rate": [0.0022, 0.0022, 0]})))
    assert labels >= {"open loop, J", "lower bound (4.2), J", "upper bound (4.3), J", "J"}
