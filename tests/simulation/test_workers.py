"""Local workers keep within the machine, and end with their parent."""

import subprocess
import sys

import joblib
import psutil
import pytest

from mpo import ceilings
from mpo.simulation.workers import Workers

PARENT = """
import os, time
from mpo.simulation.workers import _run_locally
print(next(_run_locally(2, [os.getpid])), flush=True)
time.sleep(600)
"""


def test_jobs_are_capped_by_cores_and_by_memory(monkeypatch):
    monkeypatch.setenv("MPO_MEMORY_GB", "100000")
    assert Workers(1024).count() == joblib.cpu_count()
    monkeypatch.setenv("MPO_MEMORY_GB", "0.01")
    assert Workers(1024).count() == 1


@pytest.mark.parametrize(
    ("group", "file"),
    [("0::/pod/job", "pod/memory.max"), ("4:memory:/pod/job", "memory/memory.limit_in_bytes")],
)
def test_a_containers_memory_limit_is_found(tmp_path, group, file):
    files = {
        "proc/self/cgroup": f"5:cpu:/\n{group}\n",
        f"sys/fs/cgroup/{file}": "2000000\n",
        "sys/fs/cgroup/pod/job/memory.max": "max\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(ceilings.container_limits(tmp_path)) == [2_000_000]


def test_workers_end_with_a_killed_parent():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
        finally:
            parent.kill()
        parent.communicate(timeout=60)  # the pipe closes once every worker has let go of it
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
