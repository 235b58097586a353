"""Topcu, Calafiore and El Ghaoui (2008)."""

from mpo.experiment.reproduce import topcu2008
from tests.reproduce.faults import Faulty, assert_reproduced, missed


def test_the_results_hold(cli):
    rows = cli("reproduce", "topcu2008", "--json")["rows"]
    assert_reproduced(rows)
    assert all(row["ok"] for row in rows)


def test_rules_that_do_not_react_miss():
    fixed = {"type": "affine", "memory": 0}
    study = Faulty(policies={"affine": fixed, "lower": fixed, "open_loop": fixed})
    assert missed(topcu2008.rows(study)) >= {
        "planned profit",
        "cost less open loop's",
        "U against Σ⁻¹ Y / 2, relative difference",
        "worth of recourse",
    }


def test_a_changed_fee_misses():
    rows = topcu2008.rows(Faulty(changes={"costs.spread.rate": 0.00101}))
    planned = [row.status for row in rows if row.label == "planned profit"]
    assert planned == ["missed", "missed"]
