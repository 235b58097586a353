import copy

import pytest

import mpo
from mpo.store.run import Run

NAMES = ["<b>x</b>", "[red]", "$x$", "_x", "=1+1"]


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def config():
    """A small portfolio whose assets and terms have names that look like markup."""
    return {
        "version": 1,
        "horizon": 4,
        "assets": NAMES,
        "initial": 1000,
        "terminal": "hold",
        "returns": {
            "model": "moments",
            "mean": [0.02, 0.01, 0.015, -0.01, 0.005],
            "covariance": [[0.004 if i == j else 0.001 for j in range(5)] for i in range(5)],
        },
        "costs": {
            "[red]": {"type": "spread", "rate": 0.002},
            "impact": {"coefficient": 1e-5},
            "risk": {"aversion": 5e-4},
        },
        "constraints": {"long_only": True, "<b>x</b>": {"type": "position", "max": 1500}},
        "policies": {"adp": {}, "_x": {"type": "buy_and_hold"}},
        "simulation": {"paths": 64},
    }


@pytest.fixture(scope="session")
def run(config, tmp_path_factory):
    return mpo.simulate(config, out=tmp_path_factory.mktemp("run"), jobs=1).run


@pytest.fixture(scope="session")
def system(tmp_path_factory):
    config = {
        "version": 1,
        "horizon": "infinite",
        "discount": {"factor": 0.9},
        "dynamics": {"A": 1, "B": 1, "noise": 0.25},
        "initial": 3,
        "costs": {"quadratic": {"xx": 1, "uu": 0.1}},
        "constraints": {"input": {"min": -0.5, "max": 0.5}},
        "bound": {"chain": 5},
        "policies": ["adp"],
        "simulation": {"paths": 32, "periods": 20},
    }
    return mpo.simulate(config, out=tmp_path_factory.mktemp("system"), jobs=1).run


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    config = {
        "version": 1,
        "horizon": 3,
        "capital": 1e6,
        "assets": ["IBM", "MSFT"],
        "initial": 5e5,
        "terminal": "hold",
        "returns": {"model": "history", "prices": "sample:stocks", "frequency": "monthly"},
        "costs": {"spread": {"rate": 0.001}, "risk": {"aversion": 2e-6}},
        "backtest": {"start": "2020-01-01", "benchmark": "^GSPC"},
    }
    return mpo.backtest(config, "buy_and_hold", out=tmp_path_factory.mktemp("history")).run


@pytest.fixture
def stated(run):
    """The run with round figures: a bound and one policy, as costs with no offset."""

    def build(bound=-41.3067, cost=-41.02, stderr=0.005, policy=(), measure=(), **fields):
        manifest = copy.deepcopy(run.manifest)
        manifest["problem"]["measure"] |= {"offset": 0.0, **dict(measure)}
        manifest["bounds"]["riccati"] |= {"bound": bound, **fields}
        gap = cost - bound
        interval = None if stderr is None else [gap - 1.96 * stderr, gap + 1.96 * stderr]
        best = {"method": "riccati", "gap": gap, "stderr": stderr, "interval": interval}
        entry = manifest["policies"]["adp"] | {"cost": cost, "stderr": stderr, "best_gap": best}
        manifest |= {"policies": {"adp": entry | dict(policy)}, "differences": []}
        return Run(run.folder, manifest)

    return build
