"""Running tasks in this process, on joblib workers, or on a Dask cluster through joblib."""

from __future__ import annotations

import gc
import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import threadpool_limits

from mpo.errors import InputError, MpoError
from mpo.solvers.kernels.jit import clock

START_SECONDS = 2.0  # roughly what starting the workers costs
TASK_SECONDS = 0.5

_loaded: dict[str, Any] = {}
_started = False


@dataclass(frozen=True)
class _Parcel:
    """A pickled function. A worker unpacks it once for all the tasks that carry it.

    Dask takes this for a small object and so keeps it with the task. It would scatter bare bytes,
    and could not recover those from a worker that dies.
    """

    digest: str
    content: bytes = field(repr=False)


def _work(parcel: _Parcel, tasks: Sequence[tuple[Any, ...]]) -> list[tuple[Any, Any]]:
    import threading

    gc.set_threshold(200_000)  # as in the command itself

    # A Dask worker may run several tasks at once in threads, and a policy holds state.
    key = str(threading.get_ident())
    if _loaded.get(key, ("",))[0] != parcel.digest:
        _loaded[key] = parcel.digest, pickle.loads(parcel.content)
    with threadpool_limits(1):
        return [(task, _loaded[key][1](*task)) for task in tasks]


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # None uses every core, where the work repays starting them
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (1 <= self.jobs <= 1024 or self.jobs == -1):
            raise InputError(
                f"--jobs is {self.jobs}", remedy="Give 1 to 1,024, or -1 for every core."
            )

    def map(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[Any, Any]]:
        """Each task with its result, in any order. The first runs here, to time it."""
        import joblib

        global _started
        jobs = joblib.cpu_count() if self.jobs in (None, -1) else self.jobs
        left, seconds = list(tasks), 0.0
        with threadpool_limits(1):
            while left and not self.cluster:
                began, task = clock(), left.pop(0)
                result = function(*task)
                seconds = clock() - began
                yield task, result
                saved = seconds * (len(left) - -(-len(left) // (jobs or 1)))
                if saved > (0.2 if _started else START_SECONDS):
                    break
        if not left:
            return
        import cloudpickle

        content = cloudpickle.dumps(function)
        parcel = _Parcel(hashlib.sha256(content).hexdigest(), content)
        size = max(
            1, min(int(TASK_SECONDS / seconds) if seconds else 1, len(left) // (4 * (jobs or 1)))
        )
        calls = (
            joblib.delayed(_work)(parcel, left[i : i + size]) for i in range(0, len(left), size)
        )
        with self._backend(jobs or 1):
            _started = True
            for results in joblib.Parallel(return_as="generator_unordered", batch_size=1)(calls):
                yield from results

    @contextmanager
    def _backend(self, jobs: int) -> Iterator[None]:
        import joblib
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        with ExitStack() as stack:
            if self.cluster is None:
                stack.enter_context(
                    joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1)
                )
            else:
                stack.enter_context(_connect(self.cluster))
                stack.enter_context(joblib.parallel_config("dask", n_jobs=-1))
            try:
                yield
            except TerminatedWorkerError:
                raise MpoError(
                    "a worker was killed, perhaps for want of memory. The finished paths are kept: "
                    "run the command again, with fewer --jobs."
                ) from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs Dask", remedy="Install mpo with its `cluster` extra."
        ) from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error})",
            key="--cluster",
            remedy="Give the address that `dask scheduler` prints, such as tcp://HOST:8786.",
        ) from None
