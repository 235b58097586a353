"""O'Donoghue (2012)."""

import pytest

from mpo.experiment.reproduce import odonoghue2012
from tests.reproduce.faults import DO_NOTHING, Faulty, assert_reproduced, missed

MPC_ACTIONS = "MPC, largest relative difference in the actions"
SHORT = {"simulation.periods": 33}  # just past the last period whose action is checked


def test_the_programs_and_the_orders_hold(cli):
    rows = cli("reproduce", "odonoghue2012", "--json")["rows"]
    assert_reproduced(rows)
    checked = {row["table"] for row in rows if row["held_to"] == "independent calculation"}
    assert checked == {"2.1", "2.2", "3.1", "3.6.1", "4.1", "4.2", "4.3", "4.4"}
    assert {row["held_to"] for row in rows if row["published"] is not None} == {"nothing"}


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        (odonoghue2012.scalar, {"iterated AVF against the grid's optimum"}),
        (odonoghue2012.box_iterated, {MPC_ACTIONS, "iterated AVF less single AVF"}),
    ],
)
def test_policies_that_do_nothing_miss(table, labels):
    study = Faulty(policies=dict.fromkeys(["mpc", "adp", "single"], DO_NOTHING), changes=SHORT)
    assert missed(table(study)) >= labels


def test_a_changed_fee_and_idle_portfolio_policies_miss():
    policies = {"mpc": DO_NOTHING, "minmax": DO_NOTHING}
    study = Faulty(policies=policies, changes={"costs.spread.rate": 0.03, **SHORT})
    assert missed(odonoghue2012.risk_limited(study)) >= {
        "bound, M = 5, against the SDP",
        MPC_ACTIONS,
    }
