"""Running calls on a Dask cluster whose workers have the same software as this process."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle

from mpo.errors import InputError, MpoError

PACKAGES = ("mpo", "numpy", "scipy", "numba")
CONNECT_SECONDS = 10
WORKER_SECONDS = 60  # how long a cluster may be without any worker
_RESUME = "The finished paths are kept: run the command again to resume."


def _guarded() -> Callable[[dict[str, str], bytes | None], tuple[str | None, Any]]:
    """The function that a worker runs. It returns how its software differs, or else a result.

    Being local, it is sent by value, so neither a scheduler nor a worker needs mpo to load it.
    """

    def call(expected: dict[str, str], pickled: bytes | None) -> tuple[str | None, Any]:
        import pickle

        for name, version in expected.items():
            try:
                found = getattr(importlib.import_module(name), "__version__", "of no version")
            except ImportError:
                return f"no {name}, where this command has {version}", None
            if found != version:
                return f"{name} {found}, where this command has {version}", None
        return None, None if pickled is None else pickle.loads(pickled)()

    return call


def _own_versions() -> dict[str, str]:
    return {name: importlib.import_module(name).__version__ for name in PACKAGES}


def _mismatch(worker: str, difference: str) -> InputError:
    return InputError(
        f"{worker} has {difference}",
        key="--cluster",
        remedy="Install the same versions on every machine, with mpo from the same source folder.",
    )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs Dask", remedy="Install it with `pip install distributed`."
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error})",
            key="--cluster",
            remedy="Give the address that `dask scheduler` prints, such as tcp://HOST:8786.",
        ) from None


def _threads(client: Any) -> int:
    """How many calls the cluster can run at once. It is given time to start a worker."""
    deadline = time.monotonic() + WORKER_SECONDS
    while not (threads := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            raise MpoError(
                f"the Dask cluster has had no worker for {WORKER_SECONDS} s. "
                f"Start one with `dask worker`. {_RESUME}"
            )
        time.sleep(0.2)
    return int(threads)


def _results(client: Any, calls: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    from distributed import as_completed

    call = _guarded()
    expected = _own_versions()
    _threads(client)
    for worker, (difference, _) in client.run(call, expected, None).items():
        if difference:
            raise _mismatch(f"the worker {worker}", difference)
    waiting = list(reversed(calls))
    running = as_completed(loop=client.loop)
    checked = 0.0
    while waiting or not running.is_empty():
        if time.monotonic() > checked + 1:  # which also finds out a lost scheduler
            threads = _threads(client)
            checked = time.monotonic()
        while waiting and running.count() < 2 * threads:
            running.add(client.submit(call, expected, cloudpickle.dumps(waiting.pop()), pure=False))
        if not running.has_ready():
            time.sleep(0.01)
            continue
        difference, result = next(running).result()
        if difference:
            raise _mismatch("a worker that joined later", difference)
        yield result


def run_on_cluster(address: str, calls: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    """The calls' results, in any order."""
    with _connect(address) as client:
        from distributed import KilledWorker

        try:
            yield from _results(client, calls)
        except KilledWorker:
            raise MpoError(
                f"Dask's workers died on one task, perhaps for want of memory. {_RESUME}"
            ) from None
        except MpoError:
            raise
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise MpoError(f"the Dask scheduler at {address} was lost. {_RESUME}") from None
