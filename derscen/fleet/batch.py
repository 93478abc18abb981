"""Backtest each site of a config in each of some cases, side by side, and resume after a kill.

Files are read in this process, one site after another, while the workers replay the sites before. So workers
need no disk, and memory holds only a few sites' data at a time.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product
from typing import NamedTuple

from derscen.config import Config
from derscen.config.variants import Values, Variants, shared_files
from derscen.data.records import Records
from derscen.errors import DerscenError, InputError, as_sentence, explained
from derscen.fleet.outcome import Columns, Outcome, outcome_of
from derscen.parallel import Workers
from derscen.results.job import Job
from derscen.sddp.archive import to_arrays
from derscen.series.files import keeping_tables
from derscen.series.source import file_sha256
from derscen.simulate.accounts import Accounts
from derscen.simulate.stored import config_digest, digest, from_arrays

logger = logging.getLogger(__name__)


class Failure(NamedTuple):
    cause: str
    exit_code: int

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        logger.debug("a backtest failed", exc_info=True)
        code = error.exit_code if isinstance(error, DerscenError) else 1
        return cls(as_sentence(explained(error)), code)


Result = Outcome | Failure


@dataclass(eq=False)
class Batch:
    """`cases` are changes to every site's config, by the name that messages give each."""

    job: Job
    command: str
    cases: Mapping[str, Values]
    adjust: Callable[[Config], Config] = lambda config: config
    is_detailed: bool = False
    _finished: dict[int, Result] = field(default_factory=dict)  # those that wait for their turn

    def __post_init__(self) -> None:
        variants = Variants(self.job.config, self.job.base)
        self._places = {site: at for at, site in enumerate(variants.site_names)}
        self.configs: list[Config | Failure] = []  # by site, and then by case
        for site, (origin, values) in product(self._places, self.cases.items()):
            try:
                config = variants.config_of(site, values, origin)
            except InputError as error:
                self.configs.append(Failure.of(error))
                continue
            if config.backtest is None:
                raise InputError(
                    "backtest: missing. Add the window to replay: backtest: {start: DATE, end: DATE}"
                )
            self.configs.append(self.adjust(config))
        # Users' own code may not travel to a worker, and may answer otherwise in another run.
        self._has_own_code = bool(self.job.controllers or self.job.forecasters)
        self._hash_file = cache(file_sha256)
        self._done = self._replayed = 0

    @property
    def valid_configs(self) -> list[Config]:
        return [each for each in self.configs if isinstance(each, Config)]

    def by_site(self) -> Iterator[tuple[str, list[Result]]]:
        """Each site's result in each case. They come in the config's order, so that sums do not vary."""
        with keeping_tables(shared_files(self.valid_configs)):
            results = self._in_order()
            for site in self._places:
                yield site, [next(results) for _ in self.cases]

    def configs_of(self, site: str) -> list[Config]:
        """The config in each case, of a site that has not failed."""
        first = self._places[site] * len(self.cases)
        return [each for each in self.configs[first : first + len(self.cases)] if isinstance(each, Config)]

    def _in_order(self) -> Iterator[Result]:
        names = [self._name(each) if isinstance(each, Config) else "" for each in self.configs]
        is_saved = [bool(name) and self.job.scratch.has(name) for name in names]
        if any(is_saved):
            logger.info("carrying on from the progress of an earlier run")
        waiting = [at for at in range(len(names)) if not is_saved[at]]
        self._done, self._began = len(names) - len(waiting), time.perf_counter()
        self._show_progress()
        workers = Workers() if self._has_own_code else self.job.workers
        finished = workers.streamed(map(self._task, waiting), len(waiting))
        for at, name in enumerate(names):
            if is_saved[at]:
                yield self._saved(name) or self._task(at)()
                continue
            while at not in self._finished:
                place, result = next(finished)
                self._finished[waiting[place]] = result
                if isinstance(result, Outcome) and names[waiting[place]]:
                    self.job.scratch.save(names[waiting[place]], to_arrays(result))
                self._done, self._replayed = self._done + 1, self._replayed + 1
                self._show_progress()
                if self._replayed == len(waiting):
                    next(finished, None)  # so that the workers know that they are idle
            yield self._finished.pop(at)

    def _task(self, at: int) -> Callable[[], Result]:
        config, job = self.configs[at], self.job
        if isinstance(config, Failure):
            return partial(Failure, *config)
        try:
            records = Records.load(config)
        except InputError as error:
            return partial(Failure, *Failure.of(error))
        # A controller or a forecaster may keep a memory, which is of one site.
        replay = partial(
            outcome_of, records, *deepcopy((job.controllers, job.forecasters)), is_detailed=self.is_detailed
        )
        return partial(_alone, replay, DerscenError if self._has_own_code else Exception)

    def _name(self, config: Config) -> str:
        """The working file of a backtest, named for all that it depends on. It is empty if none is kept."""
        try:
            data = [
                (each.source().digest(self._hash_file), each.plant_kw) for each in config.series().values()
            ]
        except InputError:
            return ""
        identity = digest([config_digest(config, whole=True), data, self.is_detailed])
        return "" if self._has_own_code else f"{self.command}/{identity}.npz"

    def _saved(self, name: str) -> Outcome | None:
        arrays = self.job.scratch.load(name)
        return from_arrays(arrays, Outcome, Columns, Accounts) if arrays else None

    def _show_progress(self) -> None:
        total, noun = len(self.configs), "sites" if len(self.cases) == 1 else "backtests"
        text = f"{self._done:,} of {total:,} {noun}"
        if self._replayed and self._done < total:
            left_s = (time.perf_counter() - self._began) / self._replayed * (total - self._done)
            text += f", about {_duration(left_s)} left"
        self.job.progress(text, self._done / total)


def _alone(replay: Callable[[], Outcome], caught: type[Exception]) -> Result:
    """A failure costs no other site its result."""
    try:
        return replay()
    except caught as error:
        return Failure.of(error)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
