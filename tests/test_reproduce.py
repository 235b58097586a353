"""The papers' figures."""

import pytest

import mpo

# Table 7.1 from an independent implementation with far smaller errors than the paper's.
INDEPENDENT = {
    "quadratic": (-450.0695, -450.0695, -445.45),
    "unconstrained": (-132.6768, -131.96, -131.30),
    "long-only": (-41.3067, -41.019, -40.95),
    "leverage limit": (-87.5138, -85.54, -85.31),
    "sector neutral": (-121.4154, -118.69, -118.05),
}
GAPS = {"unconstrained": 0.15, "long-only": 0.2, "leverage limit": 0.8, "sector neutral": 0.4}


def test_boyd2014(cli):
    rows = cli("reproduce", "boyd2014", "--json")["rows"]
    assert {row["table"] for row in rows} >= {f"7.{k}" for k in range(1, 7)}
    assert all(row["ok"] for row in rows)
    values = {(row["table"], row["label"]): row["value"] for row in rows}
    for name, figures in INDEPENDENT.items():
        found = [values["7.1", f"{name}, {what}"] for what in ("bound", "ADP", "MPC")]
        assert found == pytest.approx(figures, rel=0.003)


@pytest.mark.parametrize("name", GAPS)
def test_the_certified_gap_in_percent(folder, name):
    config = mpo.init(f"boyd2014/{name.replace(' ', '-')}")
    bound = mpo.bound(config, "pathwise", paths=64, jobs=1).bound_json("pathwise")["bound"]
    gap = mpo.simulate(config, "minmax", paths=64, jobs=1).json()["policies"]["minmax"]["best_gap"]
    assert gap["method"] == "pathwise"
    assert 0 < gap["interval"][0] < gap["interval"][1] <= GAPS[name] / 100 * abs(bound)


def test_odonoghue2012(cli):
    rows = cli("reproduce", "odonoghue2012", "--json")["rows"]
    assert {row["table"] for row in rows} == {
        "2.1",
        "2.2",
        "3.1",
        "3.6.1",
        "4.1",
        "4.2",
        "4.3",
        "4.4",
    }
    assert all(row["ok"] and row["note"] for row in rows)
