"""Run commands on a results folder. Each run checks that its inputs are current and records its outputs."""

import json
import logging
import platform
import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Literal
from zipfile import BadZipFile

from derscen import __version__
from derscen.commands.terminal import show_progress
from derscen.config import Config, MarkovModel
from derscen.errors import InputError, SolverError
from derscen.paper.warm_up import warm_up
from derscen.parallel import Workers
from derscen.results.artifacts import Output, npz_bytes, read_npz
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import (
    BACKTEST,
    COMPARE,
    FIT,
    PLOT,
    REPORT,
    STUDY,
    SWEEP,
    TRAIN,
    TREES,
    VALIDATE,
    Dependencies,
    Freshness,
    differences,
    needs,
    training_needs_fit,
)
from derscen.results.job import Data, Job, Scratch
from derscen.results.manifest import StageRecord, require_known_format, sha256
from derscen.schema.wording import listed

# The module whose `run(job)` performs each command. It is imported only when its command runs, because
# some need libraries that take seconds to load.
MODULES = {
    FIT: "derscen.paper.stages.fit_wind",
    TREES: "derscen.paper.stages.build_trees",
    TRAIN: "derscen.paper.stages.train_sddp",
    VALIDATE: "derscen.paper.stages.validate",
    PLOT: "derscen.paper.stages.plot",
    SWEEP: "derscen.paper.stages.sweep",
    BACKTEST: "derscen.paper.stages.backtest",
    COMPARE: "derscen.compare.options",
    REPORT: "derscen.commands.report",
}
# With an `operation` section, and with `sites` as well.
CONTINUOUS_MODULES = MODULES | {BACKTEST: "derscen.simulate.backtest", SWEEP: "derscen.compare.sweep"}
FLEET_MODULES = CONTINUOUS_MODULES | {BACKTEST: "derscen.fleet.backtest"}

LIBRARIES = (
    "highspy",
    "matplotlib",
    "numpy",
    "pandas",
    "pmdarima",
    "pyarrow",
    "pyomo",
    "scipy",
    "statsmodels",
)

# Which saved progress a command may resume from. "same_run" needs identical inputs, and "same_model" lets
# the training settings differ.
Resume = Literal["never", "same_run", "same_model"]


logger = logging.getLogger(__name__)


class Runner:
    """Runs commands for one config. The caller must hold the results folder's lock."""

    def __init__(self, config: Config, base: Path, folder: ResultsFolder, workers: Workers) -> None:
        self.config, self.folder = config, folder
        self._base, self._workers = base, workers
        self._data = Data(config)
        self._dependencies = Dependencies(config)
        self._freshness = Freshness(self._dependencies, folder)

    def run_study(self, *, force: bool) -> None:
        """Run the paper's five stages, skipping those that are up to date unless `force` is true."""
        config = self.config
        _require_a_study(config)
        if (force or self._freshness.why_stale(FIT)) and training_needs_fit(config):
            # Fitting uses one core for several seconds, so idle workers import the later stages' libraries.
            self._workers.prepare(warm_up, len(config.starts))
        for command in STUDY:
            if force or self._freshness.why_stale(command):
                self.run(command, "never" if force else "same_run")
            else:
                logger.info("%s is up to date", command)
                for warning in self.folder.records[command].warnings:
                    logger.warning(warning)

    def run(
        self,
        command: str,
        resume: Resume = "never",
        controllers: Mapping[str, Any] | None = None,
        forecasters: Mapping[str, Any] | None = None,
        *,
        with_csv: bool = False,
    ) -> None:
        """Run one command, and store its files with a record of what they were made from."""
        if command in STUDY or (command == SWEEP and not self.config.operation):
            _require_a_study(self.config)
        if (
            not self.config.portfolio.has_wind
            and FIT in needs(command, self.config)
            and self._freshness.why_stale(FIT)
        ):
            self.run(FIT)  # a user with no wind asset would not think to run fit-wind
        for caution in self._freshness.require_upstream(command):
            logger.warning(caution)
        faults = self._kind_warnings() if command in (TREES, TRAIN, BACKTEST, COMPARE) else []
        for fault in faults:  # said first, since one may explain a failure
            logger.warning(fault)
        origin = {
            "inputs": self._dependencies.inputs(command),
            "data": self._dependencies.data(command),
            "upstream": self._freshness.upstream(command),
        }
        scratch = FolderScratch(self.folder, resume != "never")
        if command == TRAIN:
            scratch = Checkpoint(self.folder, resume != "never", origin, resume == "same_model")
        synthetic = any(self.folder.records[need].synthetic for need in origin["upstream"])
        began = time.perf_counter()
        with show_progress(command) as progress:
            job = Job(
                self._data,
                artifacts=self.folder,
                workers=self._workers,
                progress=progress,
                scratch=scratch,
                base=self._base,
                upstream=tuple(origin["upstream"]),
                synthetic=synthetic,
                controllers=controllers or {},
                forecasters=forecasters or {},
                with_csv=with_csv,
            )
            output = self._perform(command, job)
            record = StageRecord(
                **origin,
                data_paths={
                    key: path
                    for key, path in self._dependencies.data_paths(command).items()
                    if key in origin["data"]
                },
                files={name: sha256(content) for name, content in output.files.items()},
                config=self.config.model_dump(mode="json"),
                seed=self.config.seed,
                versions=_versions(),
                warnings=list(dict.fromkeys(faults + output.warnings)),
                synthetic=synthetic or output.synthetic,
                finished=datetime.now(UTC).isoformat(timespec="seconds"),
                seconds=round(time.perf_counter() - began, 2),
            )
            set_aside = self.folder.commit(command, record, output.files)
        if command in (BACKTEST, COMPARE):
            shutil.rmtree(self.folder.private_path(command), ignore_errors=True)
        for warning in (*record.warnings[len(faults) :], *set_aside):
            logger.warning(warning)

    def _kind_warnings(self) -> list[str]:
        if not (examples := self.config.portfolio.own_kinds):
            return []
        from derscen.model.conformance import kind_warnings  # Pyomo is slow to import

        return kind_warnings(examples)

    def _perform(self, command: str, job: Job) -> Output:
        modules = CONTINUOUS_MODULES if self.config.operation else MODULES
        stage = import_module((FLEET_MODULES if self.config.sites else modules)[command])
        try:
            return stage.run(job)
        except SolverError as error:
            saved = self.folder.write_private("failed.lp", error.lp_text.encode())
            raise SolverError(f"{error} The scaled linear program is saved as {saved}.") from error


@dataclass
class FolderScratch(Scratch):
    """Saves a command's progress in the results folder."""

    folder: ResultsFolder
    may_load: bool
    keeps_files = True

    def has(self, name: str) -> bool:
        return self.may_load and self.folder.private_path(name).exists()

    def load(self, name: str) -> Mapping[str, Any] | None:
        path = self.folder.private_path(name)
        if not self.has(name):
            return None
        try:
            arrays = read_npz(path.read_bytes())
        except (BadZipFile, ValueError, EOFError):
            logger.warning("%s is damaged, so its work is done again.", path)
            return None
        require_known_format(int(arrays["derscen_format"]), path)
        return arrays

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        self.folder.write_private(name, npz_bytes(arrays))


@dataclass
class Checkpoint(FolderScratch):
    """A training's progress. It is saved with its inputs, so that another model cannot resume from it."""

    origin: Mapping[str, Mapping[str, Any]]
    settings_may_differ: bool

    def load(self, name: str) -> Mapping[str, Any] | None:
        arrays = super().load(name)
        if arrays is None:
            if self.settings_may_differ:
                logger.warning("There is no checkpoint to resume, so training starts from the beginning.")
            return None
        saved = json.loads(str(arrays["origin"]))
        changed = [key for part, values in self.origin.items() for key in differences(saved[part], values)]
        if self.settings_may_differ:
            changed = [key for key in changed if not key.startswith("sddp.") or key.startswith("sddp.risk")]
            if changed:
                raise InputError(
                    f"The checkpoint's cuts come from a different model: {listed(changed)} changed. "
                    "Undo that, or train without --resume."
                )
        if changed:
            return None
        logger.info("carrying on from iteration %d", len(arrays["lower_bounds"]))
        return arrays

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        super().save(name, {**arrays, "origin": json.dumps(self.origin)})


def _require_a_study(config: Config) -> None:
    """Refuse a config that suits continuous operation but lacks what the paper's stages need."""
    if config.sites:
        raise InputError(
            "sites: the paper's study handles only one site. Run `backtest`, or pass --set sites=null."
        )
    if not config.starts and "starts" not in config.sweep:
        raise InputError(
            "starts: missing, and the study's stages need it with a wind asset. Add the wind power in period "
            "1, as shares of capacity, such as starts: [0.2, 0.6]. `backtest` and `decide` need no earlier "
            "stage."
        )
    if isinstance(config.uncertainty.policy_model, MarkovModel):
        raise InputError(
            "uncertainty.policy_model.kind: markov works only with `backtest` and `decide`, which need no "
            "earlier stage. For the study's stages, use kind: ar."
        )


def _versions() -> dict[str, str]:
    own = {"derscen": __version__, "python": platform.python_version()}
    return own | {library: metadata.version(library) for library in LIBRARIES}
