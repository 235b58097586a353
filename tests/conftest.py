import json
import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_limits

from mpo.cli import main
from mpo.model.term import Cost, Limit
from mpo.policies.base import Policy

SMALL = """\
horizon: 6
assets: [A, B, C]
returns:
  mean: [0.02, 0.01, -0.01]
  covariance: [[0.01, 0.002, 0], [0.002, 0.02, 0], [0, 0, 0.005]]
costs:
  spread: {rate: 0.002}
  impact: {coefficient: 0.01}
  risk: {aversion: 1}
constraints:
  long_only: true
simulation: {paths: 48}
"""


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _registries_are_restored():
    """A class that one test defines is not offered in another's error messages."""
    registries = [kind.registry for kind in (Cost, Limit, Policy)]
    before = [dict(registry) for registry in registries]
    yield
    for registry, kinds in zip(registries, before, strict=True):
        for key in registry.keys() - kinds.keys():
            if not registry[key].__module__.startswith("mpo."):
                del registry[key]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder, but for small.yaml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.yaml").write_text(SMALL)
    return tmp_path


@pytest.fixture
def cli(folder, monkeypatch, capsys):
    """Runs a command in this process. Any exception that would be a traceback fails the test."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["mpo", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert (stopped.value.code or 0) == status, printed.err
        if status:
            return printed.err
        return json.loads(printed.out) if "--json" in arguments else printed.out

    return run


@pytest.fixture
def spawn(folder):
    """Starts a command in a process of its own, which is killed when the test ends."""
    started = []

    def start(*arguments, **options):
        line = [sys.executable, "-m", "mpo", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        started.append(subprocess.Popen(line, env=environment, **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
