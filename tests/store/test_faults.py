"""A run folder under interruption, a full disk, other commands, changes and damage."""

import errno
import json
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import mpo
from mpo.simulation.rollout import Rollout
from mpo.store import journal
from mpo.store.run import Run

LONG = ("simulate", "small.yaml", "--policy", "mpc", "--paths", 12_000, "--jobs", 1, "--out", "run")


def same(first, second, table):
    pd.testing.assert_frame_equal(first.table(table), second.table(table), check_exact=True)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_an_interrupted_command_resumes_to_the_same_numbers(folder, spawn, cli, stop):
    earlier = mpo.simulate("small.yaml", "adp", paths=12_000, out="run").table("paths/adp")
    before = len(list(folder.glob("run/blocks/*/*.npz")))
    process = spawn(*LONG, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    while len(list(folder.glob("run/blocks/*/*.npz"))) < before + 3 and process.poll() is None:
        time.sleep(0.002)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    interrupted = Run.open("run")
    interrupted.verify()
    assert interrupted.table("paths/adp").equals(earlier)
    assert "mpc" not in interrupted.manifest["policies"]
    finished = {path: path.stat().st_mtime_ns for path in folder.glob("run/blocks/*/*.npz")}
    cli(*LONG)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    same(Run.open("run"), mpo.simulate("small.yaml", "mpc", paths=12_000, out="whole"), "paths/mpc")


def test_a_full_disk_is_reported_and_loses_nothing(folder, spawn, cli):
    mpo.simulate("small.yaml", "adp", out="run")
    process = spawn(
        *LONG, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2)
    )
    error = process.communicate()[1]
    assert (process.returncode, "the disk is full" in error) == (1, True)
    Run.open("run").verify()
    assert cli(*LONG, "--json")["policies"].keys() == {"adp", "mpc"}


@pytest.mark.parametrize("failing", range(1, 24, 2))
def test_a_commit_that_fails_anywhere_leaves_the_old_run_or_the_new(folder, monkeypatch, failing):
    first, calls = mpo.simulate("small.yaml", "adp", out="run").table("paths/adp"), []

    def faulty(real):
        def call(*given):
            calls.append(given)
            if len(calls) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*given)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(journal, "write_durably", faulty(journal.write_durably))
        patch.setattr(Path, "replace", faulty(Path.replace))
        with pytest.raises(OSError, match="No space"):
            mpo.simulate("small.yaml", "adp", paths=64, out="run")
    run = Run.open("run")
    run.verify()
    assert len(run.table("paths/adp")) == run.manifest["policies"]["adp"]["paths"]
    pd.testing.assert_frame_equal(run.table("paths/adp")[:48], first)


def test_more_paths_extend_a_run(folder, monkeypatch):
    mpo.simulate("small.yaml", "adp", paths=2048)
    starts, call = [], Rollout.__call__
    monkeypatch.setattr(Rollout, "__call__", lambda job, a, b: starts.append(a) or call(job, a, b))
    extended = mpo.simulate("runs/small", "adp", paths=4096)
    assert starts == [2048, 3072]
    same(extended, mpo.simulate("small.yaml", "adp", paths=4096, out="whole"), "paths/adp")


def test_two_commands_at_once_both_land(spawn):
    line = ("simulate", "small.yaml", "--paths", 3000, "--jobs", 1, "--policy")
    for process in [spawn(*line, name) for name in ("adp", "mpc")]:
        assert (process.communicate(), process.returncode)[1] == 0
    run = Run.open("runs/small")
    run.verify()
    assert run.manifest["policies"].keys() == {"adp", "mpc"}


def test_changed_data_meet_no_stale_result_and_the_old_one_is_kept(folder, capsys):
    changes = ["returns.mean={file: mean.csv}"]
    (folder / "mean.csv").write_text("asset,mean\nA,0.02\nB,0.01\nC,0\n")
    old = mpo.simulate("small.yaml", "adp", overrides=changes).json()
    (folder / "mean.csv").write_text("asset,mean\nA,0.03\nB,0.01\nC,0\n")
    new = mpo.bound("small.yaml", overrides=changes).json()
    assert new["bound"] < old["bound"]
    assert not new["policies"]
    assert "previous/1" in capsys.readouterr().err
    assert mpo.Result.open("runs/small/previous/1").json()["policies"] == old["policies"]


def test_a_moved_run_stands_alone(folder, cli):
    mpo.init("boyd2014/quadratic", "source")
    bound = cli("bound", "source/config.yaml", "--set", "horizon=3", "--json")["bound"]
    shutil.move("runs/config", "moved")
    shutil.rmtree("source")
    assert cli("simulate", "moved", "-p", "adp", "--paths", 4, "--json")["bound"] == bound
    assert pd.read_parquet("moved/summary.parquet")["policy"].tolist() == ["adp"]
    assert not (folder / "moved/previous").exists()


def test_a_folder_that_is_not_a_run_is_left_alone(folder, cli):
    (folder / "thesis").mkdir()
    (folder / "thesis/config.yaml").write_text("precious")
    assert "is not a run" in cli("bound", "small.yaml", "--out", "thesis", status=2)
    assert [(path.name, path.read_text()) for path in folder.glob("thesis/*")] == [
        ("config.yaml", "precious")
    ]


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("manifest.json", lambda content: content[:100], "damaged"),
        (
            "manifest.json",
            lambda content: content.replace(b'"paths": 48', b'"paths": 49'),
            "damaged",
        ),
        (
            "manifest.json",
            lambda c: json.dumps(json.loads(c) | {"format": 2}).encode(),
            "Upgrade mpo",
        ),
        ("paths/adp.parquet", lambda content: content[:-9], "paths/adp.parquet has been changed"),
    ],
)
def test_a_damaged_or_newer_run_gets_a_clear_message(folder, cli, file, change, message):
    mpo.simulate("small.yaml", "adp", out="run")
    (folder / "run" / file).write_bytes(change((folder / "run" / file).read_bytes()))
    assert message in cli("report", "run", status=2)
    assert message in cli("simulate", "small.yaml", "--out", "run", status=2)


def test_a_run_and_a_config_of_format_1_open_whole(folder, cli):
    shutil.copytree(Path(__file__).parent / "format1", "kept")
    run = Run.open("kept/run")
    tables = [name.removesuffix(".parquet") for name in run.manifest["files"] if ".parquet" in name]
    assert all(len(run.table(name)) for name in tables)
    saved = cli("report", "kept/run", "--json")
    assert saved["backtests"].keys() == {"mpc"}
    assert "pathwise" in saved
    assert cli("bound", "kept/config.yaml", "--json")["bound"] == pytest.approx(
        saved["bound"], rel=1e-7
    )
    extended = cli("simulate", "kept/run", "-p", "markowitz", "--json")
    assert extended["policies"].keys() == {"markowitz"}
    assert extended["versions"]["mpo"] == mpo.__version__
    kept = cli("report", "kept/run/previous/1", "--json")
    assert kept["policies"] == saved["policies"]
    assert kept["versions"] == run.manifest["versions"]
    assert kept["versions"]["mpo"] == "1.0.0"


def test_a_run_of_format_1_with_blank_keys_means_what_it_meant(folder, cli):
    """Its config has a blank `terminal`, `riskless`, `long_only` and policy."""
    shutil.copytree(Path(__file__).parent / "format1/blank_keys", "kept")
    saved = cli("report", "kept", "--json")
    for source in ("kept/config.yaml", "kept"):
        again = cli("simulate", source, "--paths", 2, "--json")
        assert again["bound"] == pytest.approx(saved["bound"], rel=1e-9)
        assert again["policies"].keys() == {"mpc"}
        assert Run.open(again["run"]).manifest["problem"]["assets"] == ["A", "B", "cash"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["bound", "small.yaml", "--json"], ["init", "--list"]])
def test_a_full_standard_output_gets_one_line(folder, arguments):
    with Path("/dev/full").open("w") as full:
        line = [sys.executable, "-m", "mpo", *arguments]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "the disk is full" in done.stderr
