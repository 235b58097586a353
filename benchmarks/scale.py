"""Large problems, and how time and memory grow. Each case runs in a process of its own."""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import mpo
from benchmarks.harness import Row, duration, size, timed, times
from mpo.experiment.examples import example

LONG_ONLY = example("boyd2014/long-only")


def factor_config(assets: int, horizon: int, factors: int = 20) -> dict:
    """Costs drawn as in the 2014 paper."""
    random = np.random.default_rng(0)
    return {
        "horizon": horizon,
        "returns": {
            "mean": random.normal(0, 0.03, assets),
            "loadings": random.normal(0, 0.05 / np.sqrt(factors), (factors, assets)),
            "specific_variance": random.uniform(0.001, 0.005, assets),
        },
        "costs": {
            "risk": {"aversion": 0.5},
            "impact": {"coefficient": random.uniform(0, 1, assets)},
            "spread": {"rate": random.uniform(0, 0.1, assets)},
        },
        "constraints": {"long_only": True},
    }


def _bound(config, **overrides) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        result = mpo.bound(config, out=folder, overrides=overrides)
        whole = time.perf_counter() - began
        return whole if isinstance(config, dict) else result.bound_json()["seconds"]


def _trade(config) -> float:
    return mpo.trade(config, policy="mpc").seconds


def _adp(paths: int, horizon: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        changes = {"horizon": horizon}
        result = mpo.simulate(LONG_ONLY, "adp", paths=paths, jobs=1, out=folder, overrides=changes)
        return result.summary["seconds"]["adp"]


def _child(work: Callable[..., float], given: tuple, named: dict) -> tuple[float, float]:
    _bound(factor_config(5, 2, 2))  # loads the kernels
    seconds = work(*given, **named)
    # getrusage would count the parent's peak too.
    return seconds, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def _apart(work: Callable[..., float], *given, **named) -> tuple[float, float]:
    """Seconds, and the process's peak memory in GB. A short case is the best of three."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = [pool.submit(_child, work, given, named).result()]
        while len(found) < size(3, 1) and found[0][0] < 5:
            found.append(pool.submit(_child, work, given, named).result())
    return min(found)[0], found[0][1]


def _growth(what: str, usual: tuple[float, float], tenfold: tuple[float, float]) -> Row:
    ours = " → ".join(
        f"{duration(seconds)}, {memory:.2f} GB" for seconds, memory in (usual, tenfold)
    )
    return Row(what, ours, result=times(tenfold[0] / usual[0]))


def rows() -> Iterator[Row]:
    usual = _apart(_bound, LONG_ONLY)
    yield timed("Bound, long-only", usual[0])
    seconds, memory = _apart(_bound, factor_config(size(500, 30), 100))
    what = "Bound and its run folder: 500 assets, 100 periods"
    yield Row(what, f"{duration(seconds)}, {memory:.2f} GB")
    seconds, _ = _apart(_trade, factor_config(size(3000, 30), 10))
    yield timed("MPC trade: 3,000 assets, 20 factors, 10 periods", seconds)
    yield _growth("Bound, horizon 99 → 990", usual, _apart(_bound, LONG_ONLY, horizon=990))
    usual = _apart(_adp, size(10_000, 64), 99)
    yield _growth("ADP, horizon 99 → 990", usual, _apart(_adp, size(10_000, 64), 990))
    yield _growth("ADP, 10,000 → 100,000 paths", usual, _apart(_adp, size(100_000, 640), 99))
