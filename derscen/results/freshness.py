"""What each stage depends on, and whether its stored results still match."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from derscen.config import Config, FittedModel, MarkovPrice, SeriesSpec
from derscen.config.variants import Variants
from derscen.errors import InputError
from derscen.results.folder import ResultsFolder
from derscen.results.manifest import StageRecord
from derscen.schema.wording import listed
from derscen.series.source import file_sha256

FIT, TREES, TRAIN, VALIDATE, PLOT = STUDY = ("fit-wind", "build-trees", "train-sddp", "validate", "plot")
BACKTEST, COMPARE, SWEEP, REPORT = "backtest", "compare", "sweep", "report"

_MODEL = ("seed", "horizon", "starts", "uncertainty", "portfolio")
_BACKTEST = (*_MODEL, "sddp", "backtest", "operation", "sites")
_CONFIG_KEYS = {
    FIT: ("seed", "horizon", "starts", "uncertainty"),  # and the assets that have an uncertain power
    TREES: (*_MODEL, "trees"),
    TRAIN: (*_MODEL, "sddp"),
    VALIDATE: (*_MODEL, "trees", "validation"),
    PLOT: ("name", "currency"),
    BACKTEST: _BACKTEST,
    COMPARE: (*_BACKTEST, "currency", "compare"),
    SWEEP: (*_MODEL, "currency", "sddp", "trees", "validation", "sweep"),
    REPORT: (),
}
_VARYING = ("sites", "compare")
# These steer a training, or what it is compared with. Its policy is for the same model whatever they are.
_BESIDE_THE_MODEL = ("seed", "starts", "uncertainty.reference", "sddp")


def training_needs_fit(config: Config) -> bool:
    """False if the config itself gives every model that training uses."""
    uncertainty = config.uncertainty
    fits_powers = isinstance(uncertainty.policy_model, FittedModel) and bool(
        config.portfolio.uncertain_series
    )
    return fits_powers or isinstance(uncertainty.price, MarkovPrice)


def needs(command: str, config: Config) -> tuple[str, ...]:
    """The stages whose artifacts `command` reads."""
    if command == TREES or (command == TRAIN and training_needs_fit(config)):
        return (FIT,)
    if command == VALIDATE:
        is_read = {FIT: bool(config.histories()), TREES: bool(config.trees), TRAIN: True}
        return tuple(stage for stage in is_read if is_read[stage])
    return (VALIDATE,) if command == PLOT else ()


@dataclass(frozen=True)
class Dependencies:
    """A config, as its stages depend on it."""

    config: Config

    def inputs(self, command: str) -> dict[str, Any]:
        """Defaults are left out, so that a key added in a later release makes nothing stale."""
        prefixes = self._prefixes(command)
        return {key: value for key, value in self._values.items() if _is_under(key, prefixes)}

    def data(self, command: str) -> dict[str, str]:
        """Files count by their content, not by where they are. A missing one is left out."""
        return {key: digest for key, each in self._series(command).items() if (digest := self._digest(each))}

    def data_paths(self, command: str) -> dict[str, str]:
        return {key: series.label for key, series in self._series(command).items()}

    def _digest(self, series: SeriesSpec) -> str | None:
        try:
            return series.source().digest(self._hash_file)
        except InputError:
            if not self.config.sites:
                raise
            return None  # the site that reads it fails alone

    def _series(self, command: str) -> dict[str, SeriesSpec]:
        config, prefixes = self.config, self._prefixes(command)
        if command == COMPARE or (config.sites and "sites" in prefixes):
            return self._varied_series(command == COMPARE)
        # These commands meet the histories through the fit.
        unread = config.histories() if command in (TREES, TRAIN, VALIDATE) else {}
        return {
            key: each
            for key, each in config.series().items()
            if _is_under(key, prefixes) and key not in unread
        }

    @cached_property
    def _varied_series(self) -> Callable[[bool], dict[str, SeriesSpec]]:
        return cache(partial(_series_of_variants, self.config))

    def _prefixes(self, command: str) -> tuple[str, ...]:
        if command == SWEEP and self.config.operation:
            return (*_BACKTEST, "currency", "sweep")
        return (*_CONFIG_KEYS[command], *(self.config.portfolio.keys_of_the_fit if command == FIT else ()))

    @cached_property
    def _values(self) -> dict[str, Any]:
        values = dict(_flatten(self.config.model_dump(mode="json", exclude_defaults=True)))
        for key in self.config.series():
            values.pop(f"{key}.data", None)  # like a file, it counts among the data
        values |= {
            f"portfolio.{key} (its code)": text for key, text in self.config.portfolio.kind_digests.items()
        }
        values |= {key: _portable(value) for key, value in values.items() if _is_under(key, _VARYING)}
        values |= {"sites": list(self.config.sites)} if self.config.sites else {}
        values |= {"compare.options": list(self.config.compare.options)} if self.config.compare else {}
        return values | {f"{key}.file": "a file" for key in self.config.series()}

    @cached_property
    def _hash_file(self) -> Callable[[Path], str | None]:
        return cache(file_sha256)


def _series_of_variants(config: Config, with_options: bool) -> dict[str, SeriesSpec]:
    """The data of all sites, and of all options if asked. Each file stands once, under its first key."""
    cases = config.compare.cases if with_options and config.compare else {"": {}}
    firsts: dict[object, tuple[str, SeriesSpec]] = {}
    for label, variant in Variants(config).all_valid(cases):
        for key, series in variant.series().items():
            firsts.setdefault((series.file, series.data, series.stored), (f"{label}.{key}", series))
    return dict(firsts.values())


@dataclass(frozen=True)
class Freshness:
    dependencies: Dependencies
    folder: ResultsFolder

    def upstream(self, command: str) -> dict[str, str]:
        return {need: self.folder.records[need].digest for need in self._reads(command)}

    def why_stale(self, command: str, *, files_may_be_gone: bool = False) -> str | None:
        """None if the stage's results can be used. Results outlive their data files, if so allowed."""
        record = self.folder.records.get(command)
        if record is None:
            return "has not been run"
        return self._why_inputs_differ(command, files_may_be_gone) or why_unusable(self.folder, record)

    def why_model_differs(self) -> str | None:
        """None if the stored policy is for this config's model, however it was trained."""
        changed = self._changed_keys(TRAIN)
        changed = [
            key for key in changed if _is_under(key, ("sddp.risk",)) or not _is_under(key, _BESIDE_THE_MODEL)
        ]
        return _why_changed(changed, self.changed_data(TRAIN, files_may_be_gone=True))

    def _why_inputs_differ(self, command: str, files_may_be_gone: bool) -> str | None:
        return _why_changed(self._changed_keys(command), self.changed_data(command, files_may_be_gone))

    def _changed_keys(self, command: str) -> list[str]:
        return differences(self.folder.records[command].inputs, self.dependencies.inputs(command))

    def changed_data(self, command: str, files_may_be_gone: bool) -> list[str]:
        record, now = self.folder.records[command], self.dependencies.data(command)
        paths = self.dependencies.data_paths(command)
        # A missing file under another name is a typing error, not the old file gone.
        gone = [key for key in record.data if key not in now and record.data_paths[key] == paths.get(key)]
        return [key for key in differences(record.data, now) if not (files_may_be_gone and key in gone)]

    def require_upstream(self, command: str) -> list[str]:
        """Refuse stale inputs. `plot` only shows what is stored, so a changed config just warns it."""
        problems, cautions = [], []
        for need in self._reads(command):
            if reason := self.why_stale(need, files_may_be_gone=True):
                record = self.folder.records.get(need)
                if command == PLOT and record and not why_unusable(self.folder, record):
                    cautions.append(out_of_date(need, reason))
                else:
                    inputs_differ = bool(record and self._why_inputs_differ(need, files_may_be_gone=True))
                    problems.append(advice(need, reason, self.folder, inputs_differ=inputs_differ))
        if problems:
            raise InputError(*problems)
        return cautions

    def _reads(self, command: str) -> tuple[str, ...]:
        if command == PLOT and VALIDATE in self.folder.records:
            return (*self.folder.records[VALIDATE].upstream, VALIDATE)
        return needs(command, self.dependencies.config)


def why_unusable(folder: ResultsFolder, record: StageRecord) -> str | None:
    """What is wrong with stored results, whatever the config now says."""
    for command, digest in record.upstream.items():
        if command not in folder.records or folder.records[command].digest != digest:
            return f"was run before the latest {command}"
    if changed := folder.changed_files(record):
        return f"wrote {listed(changed)}, which changed or disappeared afterwards"
    return None


def advice(command: str, reason: str, folder: ResultsFolder, *, inputs_differ: bool = False) -> str:
    text = f"In {folder.path}, {command} {reason}. Run `derscen {command}` first, or `derscen run-all`."
    if inputs_differ:
        text += " To use the results as they are, repeat that run's --set and --wind."
    return text


def out_of_date(command: str, reason: str) -> str:
    return f"{command} {reason}, so its results are out of date. Run `derscen {command}`."


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return [key for key in {**before, **after} if before.get(key) != after.get(key)]


def _why_changed(keys: list[str], series: list[str]) -> str | None:
    if keys:
        return f"was run with a different {listed(keys)}"
    return f"was run on other data for {listed(series)}" if series else None


def _is_under(key: str, prefixes: tuple[str, ...]) -> bool:
    return any(key == prefix or key.startswith(f"{prefix}.") for prefix in prefixes)


def _portable(change: Any) -> Any:
    """A site's or an option's value as it is compared: a file by its name alone, and a removal by a word."""
    if isinstance(change, list):
        return list(map(_portable, change))
    if isinstance(change, str) and Path(change).is_absolute():
        return Path(change).name
    return "null" if change is None else change


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            if prefix == "portfolio." and key not in ("grid", "demand"):
                yield f"{prefix}{key}", list(value)  # stored arrays follow the order of the assets
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
