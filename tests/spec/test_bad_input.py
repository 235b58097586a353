"""Bad input gets the file, the place, the cause and a remedy, with status 2 and no run."""

import pytest

import mpo
from mpo.spec.config import Config
from tests.conftest import SMALL

BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 8)}]\n" for k in range(1, 9)
)
CAPPED = "position: {max: 0.2}\n  total_value: {min: 1}\n  variance: {max: 9}"
EDITS = [
    ("spread:", "spraed:", "line 7", "Did you mean 'spread'?"),
    ("horizon:", "horizn:", "line 1", "Did you mean 'horizon'?"),
    ("{aversion: 1}", "{aversoin: 1}", "line 9", "Did you mean 'aversion'?"),
    ("costs:", "horizon: 7\ncosts:", "line 6", "duplicate key 'horizon', first on line 1"),
    ("[0.02, 0.01, -0.01]", "[0.02, 0.01]", "returns.mean", "2 entries, and there should be 3"),
    ("[0.02, 0.01, -0.01]", "[0.02, .nan, 0]", "line 4", "NaN"),
    ("[0.02, 0.01, -0.01]", "{A: 0, B: 0, D: 0}", "returns.mean", "has D, not among the assets"),
    ("[0.02, 0.01, -0.01]", "{file: nothing.csv}", "line 4", "no file matches"),
    ("rate: 0.002", "rate: -0.002", "costs.spread.rate", "negative"),
    ("rate: 0.002", "rate: '0,002'", "costs.spread.rate", "decimal point"),
    ("rate: 0.002", "rate: {by_period: [0, 0]}", "line 7", "should be 7"),
    ("[0.002, 0.02, 0]", "[0.003, 0.02, 0]", "returns.covariance", "not symmetric: (A, B)"),
    ("[0, 0, 0.005]", "[0, 0, -0.005]", "returns.covariance", "not positive semidefinite"),
    ("horizon: 6", "horizon: 1e9", "line 1", "10000"),
    ("horizon: 6", "horizon: infinite", "line 1", "needs a discount"),
    ("horizon: 6", "version: 2\nhorizon: 6", "line 1", "Upgrade mpo"),
    ("costs:", "costs: [", "line", "not valid YAML"),
    ("costs:", f"x: {'[' * 99}{']' * 99}\ncosts:", "line 6", "nest more than"),
    ("costs:", f"{BOMB}costs:", "line", "with aliases expanded"),
    ("  spread:", "  long_only: true\n  spread:", "line 7", "Move it under `constraints`"),
    ("paths: 48", "paths: 0", "simulation.paths", "greater than or equal to 1"),
    ("long_only: true", CAPPED, "period 0", "conflict: position, total_value."),
    (
        "long_only: true",
        "position: {min: {by_period: [0, 0, 0, 2, 0, 0]}, max: 1}",
        "period 3",
        "position",
    ),
    ("  impact: {coefficient: 0.01}\n  risk: {aversion: 1}\n", "", "long in A, B", "Add a `risk`"),
]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(("old", "new", "place", "cause"), EDITS, ids=range(len(EDITS)))
def test_error_names_the_place_and_the_cause(folder, cli, command, old, new, place, cause):
    (folder / "bad.yaml").write_text(SMALL.replace(old, new))
    error = cli(command, "bad.yaml", status=2)
    assert all(part in error for part in ("bad.yaml", place, cause)), error
    assert not (folder / "runs").exists()


def test_names_that_differ_between_files(folder, cli):
    (folder / "mean.csv").write_text("asset,mean\nA,0.02\nB,0.01\nD,0\n")
    error = cli("bound", "small.yaml", "--set", "returns.mean={file: mean.csv}", status=2)
    assert "mean.csv lacks C" in error


def test_yaml_quirks_and_units(folder):
    text = SMALL.replace("[A, B, C]", "[ON, NO, 0700]").replace(
        "0.002}", "{ON: 2e-3, NO: 20 bp, 0700: 0.2%}}"
    )
    (folder / "quirks.yaml").write_text(text)
    assert mpo.check("quirks.yaml")["assets"] == ["ON", "NO", "0700"]
    assert mpo.bound("quirks.yaml").bound == mpo.bound("small.yaml").bound


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_config_saved_another_way(folder, encoding):
    text = SMALL.replace("[A,", "[Nestlé,").replace("\n", "\r\n")
    (folder / "other.yaml").write_bytes(text.encode(encoding))
    assert mpo.check("other.yaml")["assets"] == ["Nestlé", "B", "C"]


@pytest.mark.parametrize(("mean", "slip"), [("[1.02, 1.01, 0.99]", "gross"), ("0.3", "annual")])
def test_unit_slips_are_warned_of(folder, mean, slip):
    assert slip in mpo.check("small.yaml", overrides=[f"returns.mean={mean}"])["warnings"][0]
    assert not mpo.check("small.yaml")["warnings"]


def test_sizes_that_will_not_fit_are_refused_with_an_estimate(cli, monkeypatch):
    monkeypatch.setenv("MPO_MEMORY_GB", "8")
    config = mpo.init("boyd2014/long-only")
    assert "needs about 13.2 GB" in cli("bound", config, "--method", "sdp", status=2)
    assert "Use fewer paths" in cli("simulate", config, "--paths", 10**8, status=2)


def test_an_unsuitable_policy_or_bound_is_refused_with_those_that_suit(cli):
    assert "adp" in cli("simulate", "small.yaml", "-p", "control_lyapunov", status=2)
    assert "Choose from: riccati" in cli(
        "bound", "small.yaml", "--method", "frictionless", status=2
    )


@pytest.mark.parametrize(
    ("gigabytes", "bounded", "cause"),
    [("0.3", False, "a matrix of 6,000 by 6,000"), ("4", True, "the bound for 6,000 assets")],
)
def test_too_large_a_problem_is_refused_before_its_matrices_are_made(
    monkeypatch, gigabytes, bounded, cause
):
    monkeypatch.setenv("MPO_MEMORY_GB", gigabytes)
    config = {
        "horizon": 4,
        "assets": [f"A{number}" for number in range(6000)],
        "returns": {"mean": 0.01, "covariance": {"diagonal": 0.002}},
    }
    with pytest.raises(mpo.InputError, match=cause):
        Config(config, bounded=bounded)
