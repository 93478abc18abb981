"""Two kinds of parallel work, independent tasks and stateful teams, and their single-process versions."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any, Protocol, Self, TypeVar

from threadpoolctl import ThreadpoolController

QUEUED_PER_WORKER = 4  # streamed tasks, so that none waits while the next is made

Result = TypeVar("Result")
Task = Callable[[], Result]
Call = Callable[[Any], Result]  # its argument is a member of a team


class Team(Protocol):
    """Objects that stay on their workers between calls, such as warm solvers.

    A member must depend on nothing but how it was built and the calls so far, so that it can be rebuilt.
    """

    def __call__(self, calls: Sequence[Call[Result]]) -> list[Result]:
        """Make one call on each member, in parallel."""


class Workers:
    """Runs all work in this process, in sequence. Subclasses run it in parallel.

    A task takes no arguments and carries all that it needs (see `functools.partial`). It touches no
    file and keeps no state, so it can run anywhere, and again if its worker dies.
    """

    def as_finished(
        self, tasks: Sequence[Task[Result]], *, small: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """Yield each task's index and result as it finishes.

        `small` means that the work is too little to be worth starting local processes for.
        """
        for position, task in enumerate(tasks):
            yield position, on_one_thread(task)

    def streamed(self, tasks: Iterator[Task[Result]], count: int) -> Iterator[tuple[int, Result]]:
        """As `as_finished`, but each of the `count` tasks is made only when a worker will soon be free."""
        for position, task in enumerate(tasks):
            yield position, on_one_thread(task)

    def run(self, tasks: Sequence[Task[Result]], *, small: bool = False) -> list[Result]:
        """Run the tasks, and return their results in order."""
        results = dict(self.as_finished(tasks, small=small))
        return [results[position] for position in range(len(tasks))]

    @contextmanager
    def team(self, builders: Sequence[Task[object]]) -> Iterator[Team]:
        """Start a team with one member from each builder."""
        with _one_thread():
            members = [build() for build in builders]
            yield lambda calls: [call(member) for call, member in zip(calls, members, strict=True)]

    def prepare(self, task: Task[object], count: int) -> None:
        """Let up to `count` idle processes run a warm-up task, without waiting for it."""

    def close(self) -> None:
        """Release any processes or connections."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def on_one_thread(task: Task[Result]) -> Result:
    with _one_thread():
        return task()


def _one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread.

    Threads are slower on matrices this small, and their number changes the rounding.
    """
    return _libraries(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _libraries(_module_count: int) -> ThreadpoolController:
    """Find the loaded BLAS libraries. This takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()
