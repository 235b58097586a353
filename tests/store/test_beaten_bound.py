"""A policy that clearly beats a bound fails the run."""

from dataclasses import replace

import pytest

import mpo
from mpo.bounds.base import Bounds
from mpo.report.cautions import failures
from mpo.report.findings import Findings
from mpo.store.run import Run


@pytest.fixture
def false_bound(monkeypatch):
    """Every bound claims that no policy can profit, where `small.yaml` has an easy gain."""
    true_bound = Bounds.__call__
    monkeypatch.setattr(
        Bounds, "__call__", lambda bounds, *name: replace(true_bound(bounds, *name), value=0.0)
    )


def test_the_command_fails_and_its_run_is_saved_with_no_certificate(folder, cli, false_bound):
    assert "adp beats the bound" in cli("run", "small.yaml", "-p", "adp", status=1)
    page = (folder / "runs/small/report.html").read_text()
    assert "adp beats the bound" in cli("report", "--json", status=1)
    assert "adp beats the bound" in cli("bound", "small.yaml", status=1)
    saved = mpo.Result.open("runs/small")
    assert len(saved.table("paths/adp")) == 48
    assert saved.verdict.startswith("This run failed")
    assert not any(claim in page for claim in ("No policy can", "bound holds", "Bound on"))


def test_python_raises_and_the_bound_stands_again_once_the_policy_is_gone(folder, false_bound):
    with pytest.raises(mpo.MpoError, match="beats the bound") as raised:
        mpo.simulate("small.yaml", "adp")
    assert raised.value.results[0].json()["bounds"]["riccati"]["caveat"]
    assert mpo.bound("small.yaml", seed=1).verdict.startswith("No policy")


def test_a_sweep_fails_after_saving_its_table(folder, cli, false_bound):
    error = cli("sweep", "small.yaml", "--vary", "horizon=6", "-p", "adp", "--jobs", 1, status=1)
    assert "beats the bound" in error
    assert (folder / "runs/small-sweep/sweep.parquet").exists()


@pytest.mark.parametrize(
    ("policy", "bound", "fails"),
    [
        ({}, {}, True),
        ({"stderr": 0.2}, {}, False),  # 5 standard errors
        ({"paths": 3}, {}, False),  # Student's t with 2 degrees exceeds 10 once in 200
        ({"paths": 1, "stderr": None}, {}, False),
        ({"stderr": 0.0}, {}, True),
        ({"stderr": 0.0, "cost": -100.0001}, {}, False),
        ({"truncation_error": 1.0}, {}, False),
        ({"infeasible_paths": 1}, {}, False),
        ({"bound_applies": False}, {}, False),
        ({}, {"caveat": "It covers affine policies only."}, False),
        ({}, {"stderr": 0.5, "paths": 256}, False),
        ({}, {"stderr": 0.01, "paths": 256}, True),
    ],
)
def test_only_a_clear_excess_over_a_bound_that_applies_fails(folder, policy, bound, fails):
    """Unless a case says otherwise, the policy is ahead by 1, which is 10 standard errors."""
    manifest = mpo.simulate("small.yaml", "adp", paths=2).run.manifest
    manifest["bounds"]["riccati"] |= {"bound": -100.0} | bound
    figures = {"cost": -101.0, "stderr": 0.1, "paths": 1000, "best_gap": None}
    manifest["policies"]["adp"] |= figures | policy
    assert bool(failures(Findings(Run(folder, manifest)))) == fails
