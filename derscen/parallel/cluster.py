"""Workers on a Dask distributed cluster. They need derscen installed, and no shared disk."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from threadpoolctl import threadpool_limits

from derscen.errors import InputError
from derscen.parallel.workers import Call, Result, Task, Team, Workers, on_one_thread

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 60
ABANDONED_SECONDS = 3600

# Each worker keeps its team members here by name, with their number of calls and the time of the last.
_members: dict[str, tuple[object, int, float]] = {}


class DaskWorkers(Workers):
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
        self, tasks: Sequence[Task[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        from distributed import as_completed

        positions = {self._submit(task): at for at, task in enumerate(tasks)}
        for future in as_completed(list(positions), loop=self._client.loop):
            yield positions.pop(future), future.result()

    @contextmanager
    def team(self, builders: Sequence[Task[object]]) -> Iterator[Team]:
        """Start a team. If a worker is lost, its members are rebuilt elsewhere by replaying their calls."""
        names = [uuid4().hex for _ in builders]
        homes: dict[int, str] = {}
        history: list[Sequence[Call[Any]]] = []

        def team(calls: Sequence[Call[Result]]) -> list[Result]:
            answers = self._client.gather(
                {
                    at: self._submit(partial(_call_member, names[at], len(history), calls[at]), home)
                    for at, home in homes.items()
                }
            )
            history.append(calls)
            answers |= self._client.gather(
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
        self._client.gather([self._submit(partial(_drop_member, names[at]), homes[at]) for at in homes])

    def close(self) -> None:
        self._client.close()

    def _submit(self, task: Task[object], home: str | None = None) -> Any:
        # Wrapped, so that Dask does not search the arguments for tasks of its own.
        return self._client.submit(
            partial(on_one_thread, task), pure=False, workers=home, allow_other_workers=bool(home)
        )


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
