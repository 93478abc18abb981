"""Run pure jobs in this process, on local cores, or on a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from derscen.errors import DerscenError, InputError

Result = TypeVar("Result")
Job = Callable[[], Result]

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 60


class Workers:
    """Runs jobs one after another, here. Subclasses spread them out.

    A job takes no arguments and carries all that it needs (see `functools.partial`). It touches no
    file and keeps no state, so it can run anywhere, and again if its worker dies.
    """

    def as_finished(
        self, jobs: Sequence[Job[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """Each job's position and result. `small` says that more local processes would not pay."""
        for position, job in enumerate(jobs):
            yield position, _on_one_thread(job)

    def run(self, jobs: Sequence[Job[Result]], *, small: bool = False) -> list[Result]:
        """The jobs' results, in order."""
        results = dict(self.as_finished(jobs, small=small))
        return [results[position] for position in range(len(jobs))]

    def prepare(self, job: Job[object], count: int) -> None:
        """Let up to `count` idle processes run a warm-up job, without waiting for it."""

    def close(self) -> None:
        """Release any processes or connections."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class LocalWorkers(Workers):
    """At most `count` spawned processes, started when they would pay. With no count, one for each core."""

    def __init__(self, count: int | None = None) -> None:
        self._count = count or _core_count()
        self._pool: ProcessPoolExecutor | None = None
        self._is_busy = False

    def as_finished(
        self, jobs: Sequence[Job[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        if self._count == 1 or len(jobs) < 2 or small:
            yield from super().as_finished(jobs)
            return
        try:
            self._is_busy = True
            positions = {self._started_pool().submit(_on_one_thread, job): at for at, job in enumerate(jobs)}
            for future in as_completed(positions):
                yield positions.pop(future), future.result()
            self._is_busy = False
        except BrokenProcessPool as error:
            raise DerscenError(
                "A worker process died. If memory ran out, use fewer workers. A script that uses workers "
                "must start its work under `if __name__ == '__main__':`."
            ) from error

    def prepare(self, job: Job[object], count: int) -> None:
        for _ in range(min(count, self._count) if self._count > 1 else 0):
            self._started_pool().submit(job)

    def _started_pool(self) -> ProcessPoolExecutor:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._count, context, initializer=_follow_parent)
        return self._pool

    def close(self) -> None:
        if self._pool is not None:
            # Jobs are pure, so nothing is lost by not waiting for them after Ctrl-C.
            for process in list(self._pool._processes.values()) if self._is_busy else ():
                process.terminate()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


class DaskWorkers(Workers):
    """A Dask distributed cluster. Its workers need derscen installed, and no shared disk."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("--scheduler needs Dask. Install derscen with its `dask` extra.") from error
        try:
            self._client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Start one with `dask scheduler`, and pass the address that it prints."
            ) from error
        try:
            self._client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            self.close()
            raise InputError(
                f"The scheduler has no workers. Start some with `dask worker {address}`."
            ) from error

    def as_finished(
        self, jobs: Sequence[Job[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        from distributed import as_completed as as_completed_remotely

        # Wrapped, so that Dask does not search a job's arguments for tasks of its own.
        submit = partial(self._client.submit, pure=False)
        positions = {submit(partial(_on_one_thread, job)): at for at, job in enumerate(jobs)}
        for future in as_completed_remotely(list(positions), loop=self._client.loop):
            yield positions.pop(future), future.result()

    def close(self) -> None:
        self._client.close()


def open_workers(count: int | None = None, scheduler: str | None = None) -> Workers:
    if scheduler and count:
        raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
    return DaskWorkers(scheduler) if scheduler else LocalWorkers(count)


def _on_one_thread(job: Job[Result]) -> Result:
    # Threaded BLAS is slower on matrices this small, and its rounding depends on the thread count.
    with threadpool_limits(1):
        return job()


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def exit_after_parent() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_after_parent, daemon=True).start()
