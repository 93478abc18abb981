"""Workers on a Dask distributed cluster. They need derscen installed, and no shared disk."""

import asyncio
import logging
import sys
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from threadpoolctl import threadpool_limits

from derscen.errors import DerscenError, InputError
from derscen.parallel.workers import QUEUED_PER_WORKER, Call, Result, Task, Team, Workers, on_one_thread

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 60
POLL_SECONDS = 1.0
ABANDONED_SECONDS = 3600
CARRY_ON = "Finished work is kept, so the same command then carries on."

logger = logging.getLogger(__name__)
_dask_logger = logging.getLogger("distributed.client")

# Each worker keeps its team members here by name, with their number of calls and the time of the last.
_members: dict[str, tuple[object, int, float]] = {}


class DaskWorkers(Workers):
    def __init__(self, address: str) -> None:
        self._address = address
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
        _dask_logger.addFilter(self._is_connected)  # a lost scheduler is reported once, and with no traceback
        try:
            self._client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            self.close()
            raise InputError(
                f"The scheduler has no workers. Start some with `dask worker {address}`."
            ) from error

    def as_finished(
        self, tasks: Sequence[Task[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        return self._results(enumerate(map(self._submit, tasks)))

    def streamed(self, tasks: Iterator[Task[Result]], count: int) -> Iterator[tuple[int, Result]]:
        with self._explaining_losses():
            threads = sum(self._client.nthreads().values())
        return self._results(enumerate(map(self._submit, tasks)), QUEUED_PER_WORKER * max(threads, 2))

    @contextmanager
    def team(self, builders: Sequence[Task[object]]) -> Iterator[Team]:
        """Start a team. If a worker is lost, its members are rebuilt elsewhere by replaying their calls."""
        names = [uuid4().hex for _ in builders]
        homes: dict[int, str] = {}
        history: list[Sequence[Call[Any]]] = []

        def team(calls: Sequence[Call[Result]]) -> list[Result]:
            answers = self._gather(
                {
                    at: self._submit(partial(_call_member, names[at], len(history), calls[at]), home)
                    for at, home in homes.items()
                }
            )
            history.append(calls)
            answers |= self._gather(
                {
                    at: self._submit(partial(_build_member, names[at], build, [made[at] for made in history]))
                    for at, build in enumerate(builders)
                    if not answers.get(at)
                }
            )
            homes.update({at: home for at, (home, _) in answers.items()})
            return [answers[at][1] for at in range(len(builders))]

        with threadpool_limits(1):
            yield team
        self._gather({at: self._submit(partial(_drop_member, names[at]), homes[at]) for at in homes})

    def close(self) -> None:
        self._client.close()
        _dask_logger.removeFilter(self._is_connected)

    def _is_connected(self, _record: logging.LogRecord | None = None) -> bool:
        return self._client.status == "running"

    def _submit(self, task: Task[object], home: str | None = None) -> Any:
        with self._explaining_losses():
            # Wrapped, so that Dask does not search the arguments for tasks of its own.
            return self._client.submit(
                partial(on_one_thread, task), pure=False, workers=home, allow_other_workers=bool(home)
            )

    def _gather(self, futures: Mapping[int, Any]) -> dict[int, Any]:
        return dict(self._results(iter(futures.items())))

    def _results(
        self, futures: Iterator[tuple[int, Any]], at_once: int = sys.maxsize
    ) -> Iterator[tuple[int, Any]]:
        """Yield results as they arrive. Dask's own ways to wait never end on a cluster with no workers."""
        arrived: SimpleQueue[Future[Any]] = SimpleQueue()
        positions: dict[Future[Any], int] = {}
        with self._explaining_losses():
            # Fetches that are left end when the client closes. Cancelling one orphans Dask's own inner task,
            # whose error is then logged with a traceback.
            while True:
                for at, future in islice(futures, at_once - len(positions)):
                    fetch = self._in_background(partial(self._client.gather, future, asynchronous=True))
                    positions[fetch] = at
                    fetch.add_done_callback(arrived.put)
                if not positions:
                    return
                fetch = self._next(arrived)
                yield positions.pop(fetch), fetch.result()

    def _next(self, arrived: SimpleQueue[Future[Any]]) -> Future[Any]:
        """Wait for a result. Lost workers get some time to come back, as they do when Dask restarts one."""
        staffed_at, census, has_warned = time.monotonic(), None, False
        while True:
            try:
                return arrived.get(timeout=POLL_SECONDS)
            except Empty:
                self._require_scheduler()
            if census is not None and census.done():
                if census.result():
                    staffed_at, has_warned = time.monotonic(), False
                elif not has_warned:
                    has_warned = True
                    logger.warning(
                        "The Dask cluster has lost its last worker. Waiting up to %g s for another.",
                        WORKER_WAIT_SECONDS,
                    )
                elif time.monotonic() - staffed_at > WORKER_WAIT_SECONDS:
                    raise DerscenError(
                        "The Dask cluster lost its last worker, and no other came. "
                        f"Start some with `dask worker {self._address}`. {CARRY_ON}"
                    )
            if census is None or census.done():
                census = self._in_background(partial(self._client.nthreads, asynchronous=True))

    def _in_background(self, call: Callable[[], Awaitable[Result]]) -> Future[Result]:
        async def answer() -> Result:
            return await call()

        return asyncio.run_coroutine_threadsafe(answer(), self._client.loop.asyncio_loop)

    def _require_scheduler(self) -> None:
        if not self._is_connected():
            raise self._lost_scheduler()

    def _lost_scheduler(self) -> DerscenError:
        return DerscenError(
            f"The connection to the Dask scheduler at {self._address} was lost. "
            f"Start it and its workers again, or leave --scheduler out. {CARRY_ON}"
        )

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        self._require_scheduler()
        try:
            yield
        except KilledWorker as error:
            raise DerscenError(
                "Dask gave up on a job, since each worker that ran it died. If memory ran out, give the "
                f"workers more. {CARRY_ON}"
            ) from error
        except (CancelledError, CommClosedError) as error:
            raise self._lost_scheduler() from error
        except Exception:
            self._require_scheduler()  # a client that has lost it fails in many other ways
            raise


def _build_member(name: str, build: Task[object], calls: Sequence[Call[Result]]) -> tuple[str, Result]:
    for other, (_, _, last_used) in _members.copy().items():
        if time.monotonic() - last_used > ABANDONED_SECONDS:  # left by a run that failed or was killed
            _drop_member(other)
    member = build()
    for call in calls[:-1]:
        call(member)
    return _answer(name, member, len(calls) - 1, calls[-1])


def _call_member(name: str, calls_before: int, call: Call[Result]) -> tuple[str, Result] | None:
    """Call a member. Return None if it is absent or out of date, as when Dask moves or repeats a task."""
    member, calls_had, _ = _members.pop(name, (None, None, None))
    return _answer(name, member, calls_before, call) if calls_had == calls_before else None


def _answer(name: str, member: object, calls_before: int, call: Call[Result]) -> tuple[str, Result]:
    from distributed import get_worker

    result = call(member)
    _members[name] = member, calls_before + 1, time.monotonic()
    return get_worker().address, result


def _drop_member(name: str) -> None:
    _members.pop(name, None)
