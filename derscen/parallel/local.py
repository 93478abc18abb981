"""Workers on this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any

from derscen.errors import DerscenError
from derscen.parallel.workers import QUEUED_PER_WORKER, Call, Result, Task, Team, Workers, on_one_thread

START_POLL_SECONDS = 0.1
WINDOWS_MAX_WORKERS = 61  # the limit of a process pool on Windows


class LocalWorkers(Workers):
    """Runs tasks in up to `count` processes, one per core by default. They start only when worthwhile."""

    def __init__(self, count: int | None = None) -> None:
        self._count = min(
            count or _core_count(), WINDOWS_MAX_WORKERS if sys.platform == "win32" else sys.maxsize
        )
        self._pool: ProcessPoolExecutor | None = None
        self._is_busy = False

    def as_finished(
        self, tasks: Sequence[Task[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        if self._count == 1 or len(tasks) < 2 or small:
            yield from super().as_finished(tasks)
            return
        with self._busy():
            positions = {
                self._started_pool().submit(on_one_thread, task): at for at, task in enumerate(tasks)
            }
            for future in as_completed(positions):
                yield positions.pop(future), future.result()

    def streamed(self, tasks: Iterator[Task[Result]], count: int) -> Iterator[tuple[int, Result]]:
        if self._count == 1 or count < 2:
            yield from super().streamed(tasks, count)
            return
        with self._busy():
            positions, numbered = dict[Future[Result], int](), enumerate(tasks)
            while True:
                for at, task in islice(numbered, QUEUED_PER_WORKER * self._count - len(positions)):
                    positions[self._started_pool().submit(on_one_thread, task)] = at
                if not positions:
                    return
                future = next(as_completed(positions))
                yield positions.pop(future), future.result()

    @contextmanager
    def team(self, builders: Sequence[Task[object]]) -> Iterator[Team]:
        """Start a team. This process hosts some of the members itself, since it would otherwise only wait."""
        count = min(self._count, len(builders))
        with self._busy(), super().team(builders[::count]) as own_team, ExitStack() as pipes:
            hosts = {at: _Host(self._started_pool(), builders[at::count], pipes) for at in range(1, count)}
            for host in hosts.values():
                host.wait_until_ready()

            def team(calls: Sequence[Call[Result]]) -> list[Result]:
                results: list[Any] = [None] * len(calls)
                for at, host in hosts.items():
                    host.send(calls[at::count])
                results[::count] = own_team(calls[::count])
                for at, host in hosts.items():
                    results[at::count] = host.receive()
                return results

            yield team

    def run_apart(self, task: Task[Result]) -> Result:
        """Run one task in a worker process. If that has died, the next task gets a new one."""
        self._is_busy = True
        try:
            try:
                future = self._started_pool().submit(on_one_thread, task)
            except BrokenProcessPool:  # it died while idle, which is no fault of this task
                self.close()
                future = self._started_pool().submit(on_one_thread, task)
            return future.result()
        except BrokenProcessPool as error:
            self.close()
            raise DerscenError("The worker process died, perhaps because memory ran out.") from error
        finally:
            self._is_busy = False

    @property
    def is_started(self) -> bool:
        return self._pool is not None

    def prepare(self, task: Task[object], count: int) -> None:
        for _ in range(min(count, self._count) if self._count > 1 else 0):
            self._started_pool().submit(task)

    def close(self) -> None:
        pool, self._pool = self._pool, None  # a thread whose task is cut short closes it too
        if pool is not None:
            # Tasks are pure, so nothing is lost by not waiting for them after Ctrl-C.
            for process in list(pool._processes.values()) if self._is_busy else ():
                process.terminate()
            pool.shutdown(cancel_futures=True)

    @contextmanager
    def _busy(self) -> Iterator[None]:
        self._is_busy = True
        try:
            yield
        except BrokenProcessPool as error:
            raise DerscenError(
                "A worker process died. If memory ran out, use fewer workers. A script that uses workers "
                "must start its work under `if __name__ == '__main__':`."
            ) from error
        self._is_busy = False

    def _started_pool(self) -> ProcessPoolExecutor:
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self._count, context, initializer=_follow_parent)
        return self._pool


class _Host:
    """A worker process that holds team members.

    It is reached by a pipe, which is much faster than the pool's queues.
    """

    def __init__(self, pool: ProcessPoolExecutor, builders: Sequence[Task[object]], pipes: ExitStack) -> None:
        self._pipe, self._far_end = map(pipes.enter_context, multiprocessing.Pipe())
        self._task = pool.submit(_serve, self._far_end, builders)

    def wait_until_ready(self) -> None:
        while not self._pipe.poll(START_POLL_SECONDS):
            if self._task.done():
                self._task.result()
        self._far_end.close()  # so that the pipe breaks if the process dies
        self.receive()

    def send(self, calls: Sequence[Call[object]]) -> None:
        with suppress(OSError):  # `receive` finds the cause
            self._pipe.send(calls)

    def receive(self) -> Any:
        with suppress(EOFError, OSError):
            return self._pipe.recv()
        return self._task.result()  # raises whatever ended the task


def _serve(pipe: Connection, builders: Sequence[Task[object]]) -> None:
    with pipe, Workers().team(builders) as team, suppress(EOFError):
        pipe.send("ready")
        while True:
            pipe.send(team(pipe.recv()))


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _follow_parent() -> None:
    """Make this worker ignore Ctrl-C, and exit when its parent does, even if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def exit_after_parent() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_after_parent, daemon=True).start()
