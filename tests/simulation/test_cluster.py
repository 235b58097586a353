"""A real Dask scheduler with two worker processes, on loopback."""

import os
import signal

import pandas as pd
import pytest

import mpo
from mpo.simulation.workers import Workers
from mpo.store.checkpoints import BlockFolder

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def local_cluster(workers):
    """Dask serves HTTP even with no dashboard, so that is given a free port on loopback too."""
    return distributed.LocalCluster(
        host="127.0.0.1",
        processes=True,
        n_workers=workers,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as started:
        yield started


def test_a_sweep_gives_the_local_numbers(folder, cluster):
    given = "small.yaml", {"costs.risk.aversion": [1, 2]}, "adp"
    local = mpo.sweep(*given, out="local", jobs=1)
    remote = mpo.sweep(*given, out="remote", cluster=cluster.scheduler_address)
    pd.testing.assert_frame_equal(local.drop(columns="run"), remote.drop(columns="run"))


def test_a_simulation_survives_a_killed_worker(folder, cluster, monkeypatch):
    local = mpo.simulate("small.yaml", "mpc", paths=4000, out="local", jobs=1)
    victims, save = [next(iter(cluster.workers.values())).pid], BlockFolder.save

    def save_and_kill(self, *block):
        save(self, *block)
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(BlockFolder, "save", save_and_kill)
    address = cluster.scheduler_address
    remote = mpo.simulate("small.yaml", "mpc", paths=4000, out="remote", cluster=address)
    assert not victims
    pd.testing.assert_frame_equal(
        local.table("paths/mpc"), remote.table("paths/mpc"), check_exact=True
    )


def test_a_single_worker_is_used_and_a_lost_scheduler_is_reported(monkeypatch):
    monkeypatch.setattr("mpo.simulation.cluster.CONNECT_SECONDS", 2)
    # Closing a cluster whose scheduler is gone waits as long as for a connection.
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "5s"})
    with impatient, local_cluster(1) as single:
        results = Workers(cluster=single.scheduler_address).map(os.getpid, [()] * 1000)
        assert next(results)[1] == single.workers[0].pid
        single.sync(single.scheduler.close)
        with pytest.raises(mpo.MpoError, match="was lost"):
            list(results)


@pytest.mark.parametrize(
    ("package", "said"), [("mpo", f"has mpo {mpo.__version__}, where"), ("absent", "has no absent")]
)
def test_a_worker_with_other_software_is_refused(cli, cluster, monkeypatch, package, said):
    monkeypatch.setattr("mpo.simulation.cluster._own_versions", lambda: {package: "0.1"})
    line = ("simulate", "small.yaml", "-p", "adp", "--cluster", cluster.scheduler_address)
    assert said in cli(*line, status=2)
