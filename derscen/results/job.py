"""The inputs and services that a command receives when it runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

from derscen.config import Config
from derscen.data.loading import Loaded, gather, load_histories, load_profiles
from derscen.parallel import Result, Workers
from derscen.results.artifacts import Artifacts
from derscen.schema.profiles import ProfileValues


@dataclass
class Data:
    """The time series that a config names. Each is read when it is first needed."""

    config: Config

    @cached_property
    def histories(self) -> Loaded:
        return load_histories(self.config)

    @cached_property
    def profiles(self) -> tuple[ProfileValues, Loaded]:
        return load_profiles(self.config)

    def read(self) -> Self:
        """Read everything now, and raise one error with the problems of every file."""
        gather([lambda: self.histories, lambda: self.profiles])
        return self


class Progress(Protocol):
    def __call__(self, text: str, share: float | None = None) -> None:
        """Say how far a command has got, and what share of it is done if that is known."""


class Scratch:
    """Stores a long command's progress, so that a later run can resume. This base class stores nothing."""

    keeps_files = False

    def has(self, name: str) -> bool:
        return False

    def load(self, name: str) -> Mapping[str, Any] | None:
        return None

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        pass


@dataclass
class Job:
    """Everything that one run of a command needs."""

    data: Data
    artifacts: Artifacts = field(default_factory=dict)
    workers: Workers = field(default_factory=Workers)
    progress: Progress = lambda text, share=None: None
    scratch: Scratch = field(default_factory=Scratch)
    base: Path = field(default_factory=Path)  # the config's folder
    upstream: tuple[str, ...] = ()  # the earlier stages whose results may be read
    synthetic: bool = False  # whether any of those stages used synthetic data
    controllers: Mapping[str, Any] = field(default_factory=dict)  # users' controllers to add to a backtest
    forecasters: Mapping[str, Any] = field(default_factory=dict)  # users' own, by the key of their series
    with_csv: bool = False  # whether a report also writes its tables as CSV

    @property
    def config(self) -> Config:
        return self.data.config

    def run_each(
        self, jobs: Sequence[Callable[[], Result]], noun: str, *, small: bool = False
    ) -> list[Result]:
        """Run jobs on the workers, report how many have finished, and return their results in order."""
        results: dict[int, Result] = {}
        self.progress(f"0 of {len(jobs)} {noun}")
        for position, result in self.workers.as_finished(jobs, small=small):
            results[position] = result
            self.progress(f"{len(results)} of {len(jobs)} {noun}")
        return [results[position] for position in range(len(jobs))]
