"""`Study`: everything that the commands do, from Python."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

from derscen.commands.terminal import library_logging
from derscen.config import Config, config_from
from derscen.config.posted import with_store
from derscen.errors import InputError
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import BACKTEST, COMPARE, REPORT, STUDY, SWEEP, TRAIN, Dependencies, Freshness
from derscen.schema.wording import suggest

if TYPE_CHECKING:
    import pandas as pd

    from derscen.commands.runner import Resume, Runner
    from derscen.control.protocol import ControlFunction, Controller
    from derscen.fleet.live import LiveFleet
    from derscen.forecast.forecasters import Forecaster
    from derscen.live.site import LiveSite

logger = logging.getLogger(__name__)

COMMANDS = (*STUDY, BACKTEST, COMPARE, SWEEP, REPORT)
_SUMMARIES = (
    "backtest/summary",
    "compare/summary",
    "validation/comparison",
    "sweep/results",
    "sddp/summary",
    "trees/summary",
)


class Results:
    """The tables and warnings of a run. They stay valid even if a later run overwrites the folder.

    Attributes:
        warnings: The run's warnings.
        tables: The names of the run's tables, such as `backtest/bill`. `results[name]` returns one as a
            DataFrame.
    """

    def __init__(self, folder: ResultsFolder, commands: tuple[str, ...]) -> None:
        records = [folder.records[command] for command in commands]
        self._files = {
            name: folder[name] for record in records for name in record.files if name.endswith(".parquet")
        }
        self.tables = [name.removesuffix(".parquet") for name in self._files]
        self.warnings = list(dict.fromkeys(warning for record in records for warning in record.warnings))

    def __getitem__(self, name: str) -> "pd.DataFrame":
        if name not in self.tables:
            raise InputError(f"This run has no table {name}. {suggest(name, self.tables)}")
        return read_table(self._files, name)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """The run's main table, with a row for each method of a backtest or each option of `compare`."""
        return self[next((name for name in _SUMMARIES if name in self.tables), _SUMMARIES[0])]

    @cached_property
    def schedule(self) -> "pd.DataFrame":
        """A backtest's whole schedule, with columns `method`, `time`, `quantity`, `asset` and `value`."""
        return self["backtest/schedule"]


class Study:
    """A config and its data. Use it to run backtests, compare options, get set-points and write reports.

    Args:
        config: A mapping with the keys of a config file. Any series may be a pandas Series.
        out: The results folder. Without one, results and plans go to a temporary folder, which is deleted
            with this object.
        workers: How many processes to use, or None for all cores. With more than one, start a script's
            work under `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to use its cluster instead of local processes.
        quiet: Whether to hide progress messages. Warnings go to stderr either way. If your program has
            configured `logging`, both go to its handlers instead, under the `derscen` logger.
        forecasters: Your own `Forecaster` objects, each under the config key of the uncertain series that
            it forecasts, such as `portfolio.demand`, `portfolio.solar.roof` or `uncertainty.price`. Every
            method that plans then uses these forecasts.

    Example:
        ```python
        study = derscen.Study.load("site.yaml", {"portfolio.storage.battery.max_kwh": 12})
        result = study.backtest(controllers={"idle": lambda state: {}})
        print(result.summary[["method", "cost", "score"]])
        ```
    """

    def __init__(
        self,
        config: Mapping[str, Any] | Config,
        *,
        out: str | os.PathLike[str] | None = None,
        workers: int | None = 1,
        scheduler: str | None = None,
        quiet: bool = True,
        forecasters: "Mapping[str, Forecaster] | None" = None,
    ) -> None:
        if workers is not None and not (isinstance(workers, int) and workers >= 1):
            raise InputError(f"workers is {workers!r}. Give a whole number from 1, or None for all cores.")
        self._config = config if isinstance(config, Config) else config_from(config)
        self._forecasters = dict(forecasters or {})
        if self._forecasters:
            from derscen.forecast.forecasters import check_forecasters

            check_forecasters(self._config, self._forecasters)
        if out is None:
            self._temporary = TemporaryDirectory(prefix="derscen-", ignore_cleanup_errors=True)
        self._folder = ResultsFolder(Path(self._temporary.name if out is None else out))
        self._config = with_store(self._config, self._folder.path)
        self._workers, self._scheduler = None if scheduler and workers == 1 else workers, scheduler
        self._quiet, self._base = quiet, Path()
        self._warned: set[str] = set()
        self._sites: dict[
            bool, LiveSite | LiveFleet[LiveSite]
        ] = {}  # by whether it serves a user's own controller

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], values: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Create a study from a config file.

        Args:
            path: The YAML or JSON file.
            values: Values that override the file's, by dotted key, as `--set` does on the command line.
            **options: The keyword arguments of `Study`, such as `out` and `workers`.
        """
        study = cls(config_from(Path(path), values), **options)
        study._base = Path(path).parent
        return study

    def backtest(self, controllers: "Mapping[str, Controller | ControlFunction] | None" = None) -> Results:
        """Replay the recorded data from `backtest.start` to `backtest.end` under each method.

        Args:
            controllers: Your own controllers, by name, to compare with the built-in methods. Each is a
                `Controller`, or a function that takes the same state as `decide` and returns set-points,
                such as `{"storage_kw": {"battery": 2.0}}`.
        """
        with self._running() as runner:
            runner.run(BACKTEST, "same_run", {} if controllers is None else controllers, self._forecasters)
            return Results(self._folder, (BACKTEST,))

    def compare(self) -> Results:
        """Backtest each of the config's `compare.options`, and work out what it saves and when it pays back.

        Example:
            ```python
            print(study.compare().summary[["option", "yearly_saving", "payback_years", "npv"]])
            ```
        """
        with self._running() as runner:
            runner.run(COMPARE, "same_run", forecasters=self._forecasters)
            return Results(self._folder, (COMPARE,))

    def decide(
        self, state: Mapping[str, Any], controller: "Controller | ControlFunction | None" = None
    ) -> dict[str, Any]:
        """Return this period's set-points. The state and the answer have the keys of `derscen decide`.

        If the config has an `operation` section, this makes a new plan whenever one is due. Otherwise it
        uses the stored policy, so run `train-sddp` first.

        Args:
            state: The current measurements, such as the time, the stored energy and recent demand.
            controller: Your own controller, to use in place of `operation.controller`. It is called once,
                so the answer's `plan` holds only this period.

        Example:
            ```python
            answer = study.decide({"time": "now", "storage_kwh": {"battery": 5}, "demand_kw": [0.4, 0.6]})
            print(answer["storage_kw"], answer["warnings"])
            ```
        """
        with library_logging(self._quiet, self._warned):
            decide = self._decide_by_the_clock if self._config.operation else self._decide_in_an_episode
            answer = decide(state, controller)
            for warning in answer["warnings"]:
                logger.warning(warning)
            return answer

    def report(self, *, csv: bool = False) -> list[Path]:
        """Write the results so far to `report.html` in the results folder. The page works offline.

        Args:
            csv: Whether to write the report's tables too, as `report/*.csv`.

        Returns:
            The files written, with the page first. Give the study an `out` folder to keep them.
        """
        with self._running() as runner:
            runner.run(REPORT, with_csv=csv)
            return [self._folder.path / name for name in self._folder.records[REPORT].files]

    def run_all(self, *, force: bool = False) -> Results:
        """Run the paper's study. Stages that are up to date are skipped, unless `force` is true."""
        with self._running() as runner:
            runner.run_study(force=force)
            return Results(self._folder, STUDY)

    def run(self, command: str, *, resume: bool = False) -> Results:
        """Run one command by its name, such as `train-sddp`, `sweep` or `report`.

        Args:
            command: The command's name, as on the command line.
            resume: Whether to continue an interrupted run. Training restarts from its checkpoint, and a
                parameter sweep keeps the cases that it has finished.
        """
        if command not in COMMANDS:
            raise InputError(f"{command} is not a command. {suggest(command, COMMANDS)}")
        if command == BACKTEST:
            return self.backtest()
        if command == COMPARE:
            return self.compare()
        with self._running() as runner:
            how: Resume = "same_model" if command == TRAIN else "same_run"
            runner.run(command, how if resume else "never", forecasters=self._forecasters)
            return Results(self._folder, (command,))

    def _decide_by_the_clock(self, state: Mapping[str, Any], controller: Any) -> dict[str, Any]:
        from derscen.control.own import as_controller
        from derscen.live.site import LiveSite
        from derscen.parallel import LocalWorkers

        is_own = controller is not None
        if is_own not in self._sites:
            self._sites[is_own] = self._open_live(is_own)
        live = self._sites[is_own]
        if not (isinstance(live, LiveSite) or self._forecasters):
            with LocalWorkers(self._workers) as workers:
                live.plan(state, workers)
        answer = live.decide(state, as_controller(controller, "own") if is_own else None)
        try:
            self._folder.records  # noqa: B018 (a live site does not need them, but its other commands will)
        except InputError as error:
            answer["warnings"].append(f"{error} These set-points do not depend on it.")
        return answer

    def _open_live(self, is_own: bool) -> "LiveSite | LiveFleet[LiveSite]":
        from derscen.live.site import LiveSite

        if not self._config.sites:
            plans = self._folder.private_path("plans")
            return LiveSite(self._config, plans, self._forecasters, is_for_own_controller=is_own)
        from derscen.fleet.live import MANY_SITES, LiveFleet, plans_folder

        def open_site(name: str, config: Config) -> LiveSite:
            plans = plans_folder(self._folder.private_path("site-plans"), name)
            site = LiveSite(config, plans, deepcopy(self._forecasters), is_for_own_controller=is_own)
            if len(self._config.sites) >= MANY_SITES:
                site.compiled.add(site.controller)
            return site

        return LiveFleet(self._config, open_site)

    def _decide_in_an_episode(self, state: Mapping[str, Any], controller: Any) -> dict[str, Any]:
        from derscen.paper.live import policy_for

        if controller is not None:
            raise InputError(
                "Your own controller can run live only in continuous operation. Add an `operation` section."
            )
        policy, cautions = policy_for(Freshness(Dependencies(self._config), self._folder))
        answer = policy.decide(state)
        return answer | {"warnings": answer["warnings"] + cautions}

    @contextmanager
    def _running(self) -> Iterator["Runner"]:
        """Open the workers and lock the results folder for the length of one command."""
        from derscen.commands.runner import Runner
        from derscen.parallel import open_workers

        def on_wait() -> None:
            logger.info("waiting for another run to finish with %s", self._folder.path)

        with (
            library_logging(self._quiet, self._warned),
            open_workers(self._workers, self._scheduler) as pool,
            self._folder.locked(on_wait),
        ):
            try:
                yield Runner(self._config, self._base, self._folder, pool)
            except KeyboardInterrupt:
                logger.warning(
                    "Interrupted. Earlier results are intact. If you run them again, run-all, compare, "
                    "sweep, a continuous backtest and `train-sddp --resume` carry on from where they "
                    "stopped."
                )
                raise
