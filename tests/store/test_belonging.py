"""A result belongs to its inputs: its config, its data and the versions that made it."""

import shutil
from pathlib import Path

import pytest
import yaml

import mpo
from mpo.experiment import session
from mpo.simulation.rollout import Rollout
from mpo.store import writer
from mpo.store.run import Run
from tests.conftest import SMALL


def with_horizon(periods):
    return yaml.safe_load(SMALL) | {"horizon": periods}


def horizon(folder):
    return Run.open(folder).manifest["problem"]["horizon"]


@pytest.fixture
def twins(folder):
    """Two configs of one name, with horizons of 2 and 3."""
    for name, periods in (("a", 2), ("b", 3)):
        (folder / name).mkdir()
        (folder / name / "config.yaml").write_text(yaml.safe_dump(with_horizon(periods)))


def test_configs_of_one_name_keep_their_own_runs(twins, cli):
    first = cli("bound", "a/config.yaml", "--json")
    assert "no run" in cli("report", "b/config.yaml", status=2)
    second = cli("bound", "b/config.yaml", "--json")
    assert first["run"] == "runs/config"
    compared = cli("report", "a/config.yaml", "b/config.yaml", "--json")["runs"]
    assert [horizon(each["run"]) for each in compared] == [2, 3]
    assert [each["stale"] for each in compared] == [None, None]
    shutil.rmtree("runs/config")
    assert cli("bound", Path("b/config.yaml").resolve(), "--json")["run"] == second["run"]


def test_a_moved_project_keeps_its_folders(twins, folder, monkeypatch):
    before = [mpo.bound(f"{name}/config.yaml").folder for name in "ab"]
    (folder / "moved").mkdir()
    for name in ("a", "b", "runs"):
        shutil.move(name, "moved")
    monkeypatch.chdir("moved")
    assert [mpo.Result.open(f"{name}/config.yaml").folder for name in "ab"] == before


def test_a_folder_that_is_taken_during_the_wait_for_it_is_left_to_its_owner(twins, monkeypatch):
    locked = writer.locked

    def after_the_other(*arguments):
        monkeypatch.setattr(writer, "locked", locked)
        mpo.bound("a/config.yaml")
        return locked(*arguments)

    monkeypatch.setattr(writer, "locked", after_the_other)
    assert horizon(mpo.bound("b/config.yaml").folder) == 3
    assert horizon("runs/config") == 2


def test_two_commands_that_share_a_folder_each_report_their_own_run(twins, spawn):
    line = ("-p", "adp", "--jobs", 1, "--out", "both", "--json")
    processes = [spawn("run", f"{name}/config.yaml", *line) for name in "ab"]
    printed = [yaml.safe_load(process.communicate()[0]) for process in processes]
    assert [process.returncode for process in processes] == [0, 0]
    assert [each["policies"]["adp"]["trades"] for each in printed] == [2 * 48, 3 * 48]


def test_sweeps_of_one_name_keep_their_own_folders(twins):
    vary = {"costs.risk.aversion": [1]}
    tables = [mpo.sweep(f"{name}/config.yaml", vary, "adp", jobs=1) for name in "ab"]
    assert tables[0].attrs["folder"] == "runs/config-sweep"
    assert tables[1].attrs["folder"] != "runs/config-sweep"


def test_a_sweep_reuses_only_its_own_runs(folder):
    def sweep(**options):
        return mpo.sweep("small.yaml", {"horizon": [2]}, "adp", jobs=1, **options)

    first = sweep()
    mpo.bound(first["run"][0], overrides=["horizon=5"])
    assert sweep()["cost"][0] == first["cost"][0]
    assert sweep(seed=1)["run"][0] != first["run"][0]


@pytest.mark.parametrize("mark", ['{"mine": 1}', '{"format": 1, "mine": 1}', "[]", "mine"])
def test_a_sweep_leaves_a_users_files_alone(folder, cli, mark):
    own = {"sweep.json": mark, "frontier.png": "mine"}
    (folder / "own").mkdir()
    for name, text in own.items():
        (folder / "own" / name).write_text(text)
    error = cli("sweep", "small.yaml", "--vary", "horizon=2", "--out", "own", status=2)
    assert "is not a sweep" in error
    assert {path.name: path.read_text() for path in folder.glob("own/*")} == own


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("own.yaml", "rate: 0.002", "rate: 0.005", "costs.spread.rate"),
        ("own.yaml", "paths: 48", "paths: 96", "simulation.paths"),
        ("own.yaml", "long_only: true", "{}", "constraints.long_only"),
        ("own.yaml", "mean.csv", "lost.csv", "can no longer be read"),
        ("mean.csv", "0.02", "0.03", "mean.csv"),
    ],
)
def test_a_config_that_changed_since_its_run_is_said_to_have(folder, file, old, new, named):
    (folder / "own.yaml").write_text(SMALL.replace("[0.02, 0.01, -0.01]", "{file: mean.csv}"))
    (folder / "mean.csv").write_text("asset,mean\nA,0.02\nB,0.01\nC,0\n")
    mpo.bound("own.yaml", seed=3)
    assert mpo.Result.open("own.yaml").json()["stale"] is None
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    found = mpo.Result.open("own.yaml").json()
    assert named in found["stale"]
    assert found["verdict"].startswith(found["stale"])
    assert found["stale"] in found["warnings"]


def test_a_stale_report_says_so_first_and_on_its_page(folder, cli):
    cli("bound", "small.yaml")
    (folder / "small.yaml").write_text(f"# A comment changes nothing.\n{SMALL}")
    assert cli("report", "small.yaml").startswith("No policy")
    (folder / "small.yaml").write_text(SMALL.replace("horizon: 6", "horizon: 5"))
    assert cli("report", "small.yaml").startswith("This run is stale")
    assert "This run is stale" in (folder / "runs/small/report.html").read_text()


def test_a_run_with_overrides_is_not_passed_off_as_the_configs(folder):
    mpo.bound("small.yaml", overrides=["horizon=2"])
    mpo.bound("runs/small", overrides=["costs.risk.aversion=2"])
    notice = mpo.Result.open("small.yaml").json()["stale"]
    assert notice.endswith("other values than small.yaml has, for horizon, costs.risk.aversion.")


def test_a_run_of_format_1_is_shown_only_for_the_config_that_it_matches(folder):
    shutil.copytree(Path(__file__).parent / "format1", folder, dirs_exist_ok=True)
    shutil.copytree("run", "runs/config")
    assert mpo.Result.open("config.yaml").folder == Path("runs/config")
    (folder / "config.yaml").write_text(SMALL)
    with pytest.raises(mpo.InputError, match="another config"):
        mpo.Result.open("config.yaml")


def test_later_calls_leave_earlier_results_whole(folder):
    results = {periods: mpo.simulate(with_horizon(periods), "adp") for periods in (2, 3, 4)}
    assert results[4].folder == Path("runs/python")
    for periods, result in results.items():
        assert result.table("bound/riccati/values")["period"].max() == periods
        assert horizon(result.json()["run"]) == periods
    assert mpo.write_report(results[2]) == results[2].folder / "report.html"
    assert not Path("runs/python/report.html").exists()


def test_a_result_outlives_its_folder(folder, monkeypatch):
    made = mpo.simulate("small.yaml", "adp")
    opened = mpo.Result.open("runs/small")
    mpo.simulate("small.yaml", "adp", paths=64)
    assert mpo.write_report(made).name != "report.html"
    monkeypatch.chdir(folder.parent)
    assert made.folder == folder / "runs/small"
    monkeypatch.chdir(folder)
    shutil.rmtree("runs")
    for result in (made, opened):
        result.json()["measure"].clear()
        assert len(result.table("paths/adp")) == 48
        assert result.verdict.startswith("No policy")
    assert mpo.write_report(opened).is_file()


def test_a_run_that_changes_while_it_is_opened_is_read_again(folder, monkeypatch):
    mpo.bound("small.yaml")
    read_bytes = Path.read_bytes

    def meanwhile(path):
        if path.suffix == ".parquet":
            monkeypatch.setattr(Path, "read_bytes", read_bytes)
            mpo.bound("small.yaml", overrides=["horizon=2"])
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", meanwhile)
    result = mpo.Result.open("runs/small")
    result.run.verify()
    assert result.table("bound/riccati/values")["period"].max() == 2


@pytest.mark.parametrize("package", ["mpo", "numpy"])
def test_results_and_blocks_of_other_versions_are_kept_apart(folder, monkeypatch, cli, package):
    others = session.versions() | {package: "0.9"}
    with monkeypatch.context() as patch:
        patch.setattr(session, "versions", lambda: others)
        earlier = mpo.simulate("small.yaml", ["adp", "markowitz"], paths=1024)
    starts = []
    call = Rollout.__call__
    monkeypatch.setattr(Rollout, "__call__", lambda job, a, b: starts.append(a) or call(job, a, b))
    monkeypatch.setattr(writer.shutil, "rmtree", keeping_blocks(shutil.rmtree))
    later = mpo.simulate("small.yaml", "adp", paths=2048, jobs=1)
    assert starts[0] == 0
    assert later.json()["policies"].keys() == {"adp"}
    old, new = cli("report", earlier.folder, later.folder, "--json")["runs"]
    assert old["versions"] == others
    assert new["versions"] == session.versions()
    assert f"{package} 0.9" in old["warnings"][0]


def keeping_blocks(remove):
    """As after a crash between a commit and the removal of the earlier run's blocks."""

    def remove_others(path, **options):
        if Path(path).name != writer.BLOCKS:
            remove(path, **options)

    return remove_others
