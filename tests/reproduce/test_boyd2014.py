"""Boyd, Mueller, O'Donoghue and Wang (2014)."""

import numpy as np
import pytest

import mpo
from mpo.experiment.reproduce import boyd2014
from mpo.experiment.reproduce.study import data_file
from tests.reproduce.faults import DO_NOTHING, Faulty, assert_reproduced, missed

# Table 7.1 from an independent implementation with far smaller errors than the paper's.
INDEPENDENT = {
    "quadratic": (-450.0695, -450.0695, -445.45),
    "unconstrained": (-132.6768, -131.96, -131.30),
    "long-only": (-41.3067, -41.019, -40.95),
    "leverage limit": (-87.5138, -85.54, -85.31),
    "sector neutral": (-121.4154, -118.69, -118.05),
}
GAPS = {"unconstrained": 0.15, "long-only": 0.2, "leverage limit": 0.8, "sector neutral": 0.4}


def test_the_tables_are_reproduced(cli):
    rows = cli("reproduce", "boyd2014", "--json")["rows"]
    assert_reproduced(rows)
    assert {row["table"] for row in rows} >= {f"7.{k}" for k in range(1, 7)}
    assert all(row["ok"] for row in rows)
    values = {(row["table"], row["label"]): row["value"] for row in rows}
    for name, figures in INDEPENDENT.items():
        found = [values["7.1", f"{name}, {what}"] for what in ("bound", "ADP", "MPC")]
        assert found == pytest.approx(figures, rel=0.003)


def test_policies_that_do_nothing_miss():
    example = boyd2014.Example(Faulty(policies={"adp": DO_NOTHING, "mpc": DO_NOTHING}), "quadratic")
    rows = [*example.performance(), *example.perturbed_means(), *example.heavy_tails()]
    assert missed(rows) >= {
        "quadratic, ADP",
        "quadratic, MPC",
        "quadratic, loss in the worst of ten",
        "quadratic, heavy tails",
    }


def test_a_changed_fee_misses():
    rates = 1.1 * data_file("boyd2014/long-only", "assets.csv")["spread"]
    example = boyd2014.Example(Faulty(changes={"costs.spread.rate": rates.tolist()}), "long-only")
    assert missed([next(example.performance())]) == {"long-only, bound"}


def test_the_exact_recursion_gives_the_quadratic_optimum():
    assert boyd2014.quadratic_cost(np.zeros(30)) == pytest.approx(-450.0695, abs=1e-4)


def test_the_moments_of_a_worst_of_ten():
    worst = np.random.default_rng(0).standard_normal((100_000, 10)).max(axis=1)
    assert worst.mean() == pytest.approx(boyd2014.WORST_OF_TEN_MEAN, abs=0.006)
    assert worst.std() == pytest.approx(boyd2014.WORST_OF_TEN_DEVIATION, abs=0.006)


@pytest.mark.parametrize("name", GAPS)
def test_the_certified_gap_in_percent(folder, name):
    config = mpo.init(f"boyd2014/{name.replace(' ', '-')}")
    bound = mpo.bound(config, "pathwise", paths=32, jobs=1).bound_json("pathwise")["bound"]
    gap = mpo.simulate(config, "minmax", paths=32, jobs=1).json()["policies"]["minmax"]["best_gap"]
    assert gap["method"] == "pathwise"
    assert 0 < gap["interval"][0] < gap["interval"][1] <= GAPS[name] / 100 * abs(bound)
