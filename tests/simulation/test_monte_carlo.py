"""Common paths, the control variate, precision, and workers."""

import numpy as np
import pandas as pd
import pytest

import mpo
from mpo.simulation import workers


def test_results_do_not_depend_on_jobs_or_on_the_number_of_paths(folder, monkeypatch):
    monkeypatch.setattr(workers, "START_SECONDS", 0.0)
    leverage = ["constraints={short_ratio: {max: 0.2}}"]
    one, two, few = (
        mpo.simulate("small.yaml", paths=paths, jobs=jobs, out=out, overrides=leverage)
        for out, paths, jobs in (("one", 800, 1), ("two", 800, 2), ("few", 70, 1))
    )
    assert workers._started
    for table in ("paths/adp", "paths/mpc"):
        pd.testing.assert_frame_equal(one.table(table), two.table(table), check_exact=True)
        pd.testing.assert_frame_equal(one.table(table)[:70], few.table(table), rtol=1e-9)
    pd.testing.assert_frame_equal(one.table("periods/mpc"), two.table("periods/mpc"))


def test_differences_are_paired_on_common_returns(folder):
    result = mpo.simulate("small.yaml", paths=256)
    adp, mpc = (result.table(f"paths/{name}") for name in ("adp", "mpc"))
    (pair,), differences = result.json()["differences"], adp["adjusted_cost"] - mpc["adjusted_cost"]
    assert np.corrcoef(adp["cost"], mpc["cost"])[0, 1] > 0.99
    assert (pair["difference"], pair["stderr"]) == pytest.approx(
        (differences.mean(), differences.sem())
    )
    assert adp.filter(like="cost_").sum(axis=1).to_numpy() == pytest.approx(adp["cost"].to_numpy())


@pytest.mark.parametrize(
    ("simulated", "applies"), [("null", True), ("{model: mixture}", True), ("{mean: 0.05}", False)]
)
def test_the_control_variate_is_unbiased_for_the_simulated_returns(folder, simulated, applies):
    result = mpo.simulate(
        "small.yaml", "adp", paths=8000, overrides=[f"simulation.returns={simulated}"]
    )
    paths, summary = result.table("paths/adp"), result.json()["policies"]["adp"]
    control = paths["cost"] - paths["adjusted_cost"]
    assert abs(control.mean()) < 4 * control.sem()
    assert summary["stderr"] < paths["cost"].sem() / 10
    assert (summary["gap"] is not None) == summary["bound_applies"] == applies


def test_precision_adds_paths_until_it_is_met(folder):
    result = mpo.simulate("small.yaml", "adp", precision="0.005%")
    summary = result.json()["policies"]["adp"]
    assert summary["paths"] > 48
    assert summary["stderr"] <= 5e-5 * abs(result.bound)
