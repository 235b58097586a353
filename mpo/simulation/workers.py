"""Running tasks in this process, on joblib workers, or on a Dask cluster."""

from __future__ import annotations

import gc
import hashlib
import math
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from mpo import ceilings
from mpo.errors import InputError, MpoError
from mpo.simulation.cluster import run_on_cluster
from mpo.solvers.kernels.notice import clock

START_SECONDS = 2.0  # roughly what starting the workers costs
TASK_SECONDS = 0.5

_loaded: dict[str, Any] = {}
_started = False


@dataclass(frozen=True)
class _Parcel:
    """A pickled function. A worker unpacks it once for all the tasks that carry it."""

    digest: str
    content: bytes = field(repr=False)


def _work(parcel: _Parcel, tasks: Sequence[tuple[Any, ...]]) -> list[tuple[Any, Any]]:
    gc.set_threshold(200_000)  # as in the command itself

    # A Dask worker may run several tasks at once in threads, and a policy holds state.
    key = str(threading.get_ident())
    if _loaded.get(key, ("",))[0] != parcel.digest:
        _loaded[key] = parcel.digest, pickle.loads(parcel.content)
    with threadpool_limits(1):
        return [(task, _loaded[key][1](*task)) for task in tasks]


def _follow_parent(parent: int) -> None:
    """Make a worker end with its parent, which cannot stop it if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()


def _peak_memory() -> float:
    """The most bytes that this process has held, or a typical figure where that is unknown."""
    if sys.platform == "win32":
        return 0.5e9
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _run_locally(jobs: int, calls: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    global _started
    _started = True
    with joblib.parallel_config(
        "loky",
        n_jobs=jobs,
        inner_max_num_threads=1,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
    ):
        parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1)
        try:
            yield from parallel(joblib.delayed(call)() for call in calls)
        except TerminatedWorkerError:
            raise MpoError(
                "a worker was killed, perhaps for want of memory. The finished paths are kept: "
                "run the command again, with fewer --jobs."
            ) from None


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # None uses every core, where the work repays starting them
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (1 <= self.jobs <= 1024 or self.jobs == -1):
            raise InputError(
                f"--jobs is {self.jobs}", remedy="Give 1 to 1,024, or -1 for every core."
            )

    def count(self) -> int:
        """How many local workers to use: no more than the cores, nor than fit in memory.

        Each is taken to need as much as this process, which has run a task itself.
        """
        import joblib

        cores = joblib.cpu_count()
        wanted = cores if self.jobs is None or self.jobs == -1 else self.jobs
        room = int(ceilings.memory_bytes() / _peak_memory()) - 1
        return max(1, min(wanted, cores, room))

    def map(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[Any, Any]]:
        """Each task with its result, in any order. The first runs here, to time it."""
        left = list(tasks)
        seconds = 0.0
        jobs = 1
        with threadpool_limits(1):
            while left and not self.cluster:
                task = left.pop(0)
                began = clock()
                result = function(*task)
                seconds = clock() - began
                yield task, result
                jobs = self.count()
                saved = seconds * (len(left) - math.ceil(len(left) / jobs))
                if saved > (0.2 if _started else START_SECONDS):
                    break
        if not left:
            return
        import cloudpickle

        content = cloudpickle.dumps(function)
        parcel = _Parcel(hashlib.sha256(content).hexdigest(), content)
        size = max(1, min(int(TASK_SECONDS / seconds) if seconds else 1, len(left) // (4 * jobs)))
        calls = [partial(_work, parcel, left[i : i + size]) for i in range(0, len(left), size)]
        batches = run_on_cluster(self.cluster, calls) if self.cluster else _run_locally(jobs, calls)
        for results in batches:
            yield from results
