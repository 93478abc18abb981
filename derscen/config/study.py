"""A whole config, and the rules that span its sections."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from derscen.assets.kind import Asset
from derscen.assets.portfolio import Portfolio
from derscen.assets.uncertain import PRICE, UncertainSeries
from derscen.clock import DAY_S
from derscen.config.comparison import Comparison
from derscen.config.keys import Schema, require_names, value_at
from derscen.config.methods import Backtest, Sddp, TreeShape, Validation
from derscen.config.operation import KNOWN, Operation
from derscen.config.sites import NOTE_MARK, Sites
from derscen.config.uncertainty import FittedModel, GivenModel, MarkovModel, MarkovPrice, Uncertainty
from derscen.schema import limits
from derscen.schema.horizon import Horizon
from derscen.schema.scalars import plain
from derscen.schema.section import AlreadyReported, KeyPath, Problems, Section, dotted, rule, walk
from derscen.schema.series import SeriesSpec
from derscen.schema.times import is_reversed
from derscen.schema.timetable import Timetable
from derscen.schema.values import Share, Text, Whole
from derscen.schema.wording import counted
from derscen.series.source import members

VARYING_SECTIONS = ("sites", "compare", "sweep")  # each holds changes to the rest of the config
# What is added up or compared must be in the same money, and over the same days.
_SAME_FOR_OPTIONS = ("currency", "backtest", "horizon.timezone")
_SAME_FOR_SITES = (*_SAME_FOR_OPTIONS, "horizon.step_hours", "horizon.start")
_OTHER_METHODS = ("sddp", "deterministic")
_POLICY_MODEL = ("uncertainty", "policy_model")
_PATH_COUNTS = (("uncertainty", "reference", "paths"), ("sddp", "simulation_paths"), ("validation", "paths"))

SweepValues = Annotated[
    tuple[Any, ...], Field(min_length=1), AfterValidator(lambda values: plain(values, sequence=tuple))
]


class Config(Section):
    name: Text = Field(
        "study",
        description="The name of the study and of its results folder. By default it is the config file's "
        "name.",
    )
    seed: Whole = Field(
        0, description="The seed of every random draw, so that a run can be repeated exactly."
    )
    currency: Text = Field("GBP", description="The currency that labels costs and prices.")
    horizon: Horizon = Field(
        description="The length of a period, and how many periods each plan looks ahead."
    )
    portfolio: Portfolio = Field(description="The grid connection, the demand and the assets to schedule.")
    uncertainty: Uncertainty = Field(
        default_factory=Uncertainty, description="The models of uncertain wind, solar, demand and prices."
    )
    starts: tuple[Share, ...] = Field(
        (),
        max_length=limits.STARTS,
        description="The wind output in period 1, as shares of capacity. The study is repeated from each. "
        "Only a config with a wind asset and no `operation` section needs them.",
    )
    operation: Operation | None = Field(
        None,
        description="The settings for running a site continuously. Without this section, `backtest` and "
        "`decide` work on one fixed horizon, as the paper does.",
    )
    trees: dict[Text, TreeShape] = Field(
        {},
        max_length=limits.TREES,
        description="The scenario trees to compare with SDDP, by name. Each is a list of the number of "
        "nodes in each period, such as `[1, 4, 8]`. It begins with 1, never shrinks, and stays within "
        "`uncertainty.reference.paths`.",
    )
    sddp: Sddp = Field(default_factory=Sddp, description="The settings for training SDDP.")
    validation: Validation = Field(
        default_factory=Validation,
        description="The settings for the out-of-sample comparison of the paper's study.",
    )
    backtest: Backtest | None = Field(
        None, description="The dates of history that `backtest` and `compare` replay."
    )
    sweep: dict[Text, SweepValues] = Field(
        {},
        max_length=limits.SWEEP_KEYS,
        description="The values that `sweep` tries, as a list for each dotted key. Every combination is "
        "run, and an invalid one fails without stopping the others.",
    )
    compare: Comparison | None = Field(None, description="The options whose payback `compare` works out.")
    sites: Sites = Field(
        {},
        max_length=limits.SITES,
        description="The sites of a fleet. Give each site's changes to this config under its name, or give "
        "the path of a table of them.",
    )
    _store_folder: Path | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _one_start_serves_without_wind(cls, data: Any) -> Any:
        if isinstance(data, dict) and "starts" not in data and not value_at(data, ("portfolio", "wind")):
            return data | {"starts": (0.0,)}
        return data

    def series(self) -> dict[str, SeriesSpec]:
        """Every series, by dotted key."""
        return {dotted(path): value for path, value in self._walk() if isinstance(value, SeriesSpec)}

    def _walk(self) -> Iterator[tuple[KeyPath, Any]]:
        """Every value of the site that the config describes."""
        for key, value in vars(self).items():
            if key not in VARYING_SECTIONS:
                yield from walk(value, (key,))

    @property
    def store_folder(self) -> Path | None:
        """Where the posted series of its sites, options and sweep are kept."""
        return self._store_folder

    def with_store_folder(self, folder: Path) -> "Config":
        copy = self.model_copy()
        copy._store_folder = folder
        return copy

    @property
    def control(self) -> str:
        return self.operation.control if self.operation else KNOWN

    @property
    def knows_each_period(self) -> bool:
        """Whether a decision knows the mean powers of its own period, and not only of finished ones."""
        return self.control == KNOWN

    @property
    def market_price(self) -> UncertainSeries:
        """The series that is added to the grid's prices. It is zero where the config gives no model of it."""
        return UncertainSeries("uncertainty.price", PRICE.name, PRICE)

    def histories(self) -> dict[str, UncertainSeries]:
        """By dotted key, each history that the config gives, and the series that it records."""
        given, uncertain = self.series(), (*self.portfolio.uncertain_series, self.market_price)
        return {each.history_key: each for each in uncertain if each.history_key in given}

    def profile_keys(self) -> list[str]:
        """The series that count as known in advance: all but the histories and their forecasts."""
        uncertain = (*self.portfolio.uncertain_series, self.market_price)
        others = {key for each in uncertain for key in each.series_keys}
        return [key for key in self.series() if key not in others]

    @rule
    def _wind_has_starts(self) -> Problems:
        if not self.starts and self.operation is None:
            yield (
                ("starts",),
                "missing or empty. Add starts: the wind power in period 1, as shares of capacity. Or add an "
                "`operation` section to run continuously",
            )

    @rule
    def _starts_are_distinct(self) -> Problems:
        for start, count in Counter(self.starts).items():
            if count > 1:
                yield ("starts",), f"{start:g} appears {count} times. List each start once"

    @rule
    def _assets_suit_the_horizon(self) -> Problems:
        for path, asset in self._walk():
            if isinstance(asset, Asset):
                with suppress(AlreadyReported):
                    problems = asset.problems_over(self.horizon, is_episode=self.operation is None)
                    yield from (((*path, *key), text) for key, text in problems)

    @rule
    def _lists_fit_the_horizon(self) -> Problems:
        periods = self.horizon.periods
        lengths = {periods, 24 / self.horizon.step_hours, 7 * 24 / self.horizon.step_hours}
        for path, values in walk(self.portfolio, ("portfolio",)):
            is_profile = isinstance(values, tuple) and Timetable in Schema(Config).at(*path).sections
            if is_profile and len(values) not in (lengths if self.operation else {periods}):
                split_decimals = len(values) == 2 * periods and all(map(float.is_integer, values))
                yield (
                    path,
                    f"{counted(len(values), 'value')} for {counted(periods, 'period')}. "
                    "Give one value a period, or a single number for all"
                    + (", and write decimals with a point" if split_decimals else ""),
                )

    @rule
    def _publication_has_a_meaning(self) -> Problems:
        for path, series in self._walk():
            if not isinstance(series, SeriesSpec):
                continue
            timing = [(*path, key) for key in ("published_at", "issue_column") if vars(series).get(key)]
            if series.posted and self.operation is None:
                yield (*path, "posted"), "only continuous operation uses this. Add an `operation` section"
            if path[-1] == "history":
                for key in timing:
                    yield (
                        key,
                        "a history's values become known as they happen, so they have no time of "
                        "publication. Move this key to a forecast, or remove it",
                    )
            elif self.operation is None:
                for key in [path] if path[-1] == "forecast" else timing:
                    yield key, "only continuous operation uses this. Add an `operation` section, or remove it"
            elif path[-1] == "forecast" and value_at(self, (*path[:-1], "history")) is None:
                yield (
                    path,
                    "a forecast needs a history, from which its errors are estimated. Add history: "
                    "{file: ...} beside it",
                )

    @rule
    def _markov_model_is_operated(self) -> Problems:
        if isinstance(self.uncertainty.policy_model, MarkovModel) and self.operation is None:
            yield (*_POLICY_MODEL, "kind"), "markov needs an `operation` section. Add one, or use kind: ar"

    @rule
    def _operation_follows_the_day(self) -> Problems:
        if self.operation is None:
            return
        step_hours, replan_hours = self.horizon.step_hours, self.operation.replan_hours
        if DAY_S % self.horizon.step_s:
            yield ("horizon", "step_hours"), f"{step_hours:g} does not divide a day. Use one such as 0.5 or 1"
        elif replan_hours and not step_hours <= replan_hours <= self.horizon.periods * step_hours:
            yield (
                ("operation", "replan_hours"),
                f"{replan_hours:g} is shorter than one period or longer than the horizon. Use from "
                f"{step_hours:g} to {self.horizon.periods * step_hours:g}, or raise horizon.periods",
            )

    @rule
    def _series_profiles_have_a_start(self) -> Problems:
        if self.horizon.start is None and self.operation is None and (profiles := self.profile_keys()):
            yield (
                ("horizon", "start"),
                f"missing, and {profiles[0]} is a series. Say when period 1 begins: 2019-01-31 18:00",
            )

    @rule
    def _given_model_has_one_wind_site(self) -> Problems:
        if isinstance(self.uncertainty.policy_model, GivenModel) and (
            not self.portfolio.only_one_wind_site_is_uncertain
        ):
            yield (
                (*_POLICY_MODEL, "kind"),
                "a given model needs exactly one wind asset, no solar and no uncertain demand. "
                "Change the portfolio, or fit a model with kind: ar",
            )

    @rule
    def _fitted_model_has_histories(self) -> Problems:
        if isinstance(self.uncertainty.policy_model, GivenModel):
            return
        for kind, name, asset in self.portfolio.named_assets():
            with suppress(AlreadyReported):
                if asset.uncertain_power and getattr(asset, "history", None) is None:
                    yield (
                        ("portfolio", kind, name, "history"),
                        "missing, and a fitted model needs it. Add history: {file: ...}",
                    )

    @rule
    def _solar_follows_the_time_of_day(self) -> Problems:
        model = self.uncertainty.policy_model
        has_solar = any(series.pattern.is_dark_at_night for series in self.portfolio.uncertain_series)
        if isinstance(model, FittedModel) and model.time_of_day is False and has_solar:
            yield (
                (*_POLICY_MODEL, "time_of_day"),
                "without it the solar model would generate power at night. Remove this key",
            )

    @rule
    def _outcomes_span_the_series(self) -> Problems:
        model, count = self.uncertainty.policy_model, len(self.portfolio.uncertain_series)
        if isinstance(model, FittedModel) and count > 1 and model.outcomes <= count:
            yield (
                (*_POLICY_MODEL, "outcomes"),
                f"{model.outcomes} cannot describe how {count} uncertain series vary together. "
                f"Use at least {count + 1}",
            )

    @rule
    def _market_price_counts_once(self) -> Problems:
        price = self.uncertainty.price
        if not isinstance(price, MarkovPrice):
            return
        for key, factor in zip(("import_price", "export_price"), self.uncertainty.price_factors, strict=True):
            profile = vars(self.portfolio.grid).get(key) if factor else None
            is_read = isinstance(profile, SeriesSpec) and (profile.file or profile.data)
            if is_read and _column_of(profile) == _column_of(price.history):
                yield (
                    ("portfolio", "grid", key),
                    "this is the history of uncertainty.price, which is added to it, so the market price "
                    "would count twice. Give only fees and margins here, or 0",
                )

    @rule
    def _trees_have_names_of_their_own(self) -> Problems:
        for name in self.trees:
            if name.casefold() in _OTHER_METHODS:
                yield ("trees", name), "results use this name for another method. Rename the tree"

    @rule
    def _trees_cover_the_horizon(self) -> Problems:
        for name, nodes in self.trees.items():
            if len(nodes) != self.horizon.periods:
                yield (
                    ("trees", name),
                    f"{counted(len(nodes), 'count')} for {counted(self.horizon.periods, 'period')}. "
                    "Give one count of nodes a period",
                )

    @rule
    def _trees_have_paths_to_reduce(self) -> Problems:
        paths = self.uncertainty.reference.paths
        for name, nodes in self.trees.items():
            if max(nodes, default=0) > paths:
                yield (
                    ("trees", name),
                    f"{max(nodes):,} nodes in a period cannot come from {paths:,} paths. "
                    "Narrow the tree, or raise uncertainty.reference.paths",
                )

    @rule
    def _samples_fit_in_memory(self) -> Problems:
        for path in _PATH_COUNTS:
            with suppress(AlreadyReported):
                size = value_at(self, path) * self.horizon.periods * len(self.starts)
                if size > limits.SAMPLED_VALUES:
                    yield (
                        path,
                        f"paths x periods x starts is {size:,}, over the limit of "
                        f"{limits.SAMPLED_VALUES:,}. Lower one of them",
                    )

    @rule
    def _backtest_runs_forward(self) -> Problems:
        window = self.backtest
        if window and is_reversed(window.start, window.end, self.horizon.timezone):
            yield (
                ("backtest", "end"),
                f"{window.end} is before the start, {window.start}. Swap or correct them",
            )

    @rule
    def _sweep_keys_exist(self) -> Problems:
        schema = Schema(Config)
        for key in self.sweep:
            try:
                path = schema.split(key, self)
                require_names(schema, self, path[:-1])  # the last name may be new: a case can add an asset
                if path[0] in VARYING_SECTIONS:
                    raise ValueError(
                        f"a sweep cannot vary {path[0].replace('sweep', 'itself')}. Remove this key"
                    )
            except ValueError as error:
                yield ("sweep", key), str(error)
            except AlreadyReported:
                continue

    @rule
    def _sweep_is_within_limit(self) -> Problems:
        if math.prod(map(len, self.sweep.values())) > limits.SWEEP_CASES:
            yield ("sweep",), f"the grid is over the limit of {limits.SWEEP_CASES:,} cases. Use fewer values"

    @rule
    def _sites_can_run(self) -> Problems:
        if self.sites and self.operation is None:
            yield ("sites",), "a fleet needs continuous operation. Add `operation: {control: follow}`"
        changes = {("sites", name): each for name, each in self.sites.items()}
        yield from self._key_problems(changes, _SAME_FOR_SITES, "site")

    @rule
    def _options_can_run(self) -> Problems:
        if self.compare is None:
            return
        if self.operation is None:
            yield (
                ("compare",),
                "options are backtested in continuous operation. Add `operation: {control: follow}`",
            )
        options = self.compare.options.items()
        changes = {("compare", "options", name, "set"): each.set for name, each in options}
        yield from self._key_problems(changes, _SAME_FOR_OPTIONS, "option")

    def _key_problems(
        self, changes: Mapping[Any, Mapping[str, Any]], fixed: tuple[str, ...], noun: str
    ) -> Problems:
        """Check each changed key once, where it first stands. Values are checked as each is used."""
        schema, places = Schema(Config), {key: at for at in reversed(list(changes)) for key in changes[at]}
        for key, place in places.items():
            try:
                path = schema.split(key, self)
            except ValueError as error:
                may_be_note = noun == "site" and "." not in key
                hint = f". If it is a table's column of notes, begin its heading with {NOTE_MARK}"
                yield (*place, key), str(error) + (hint if may_be_note else "")
                continue
            if path[0] in (*VARYING_SECTIONS, "name") or any(
                f"{key}.".startswith(f"{same}.") or same.startswith(f"{key}.") for same in fixed
            ):
                yield (*place, key), f"this must be the same for every {noun}. Set it once, in the config"


def _column_of(series: Any) -> tuple[object, ...]:
    return (
        series.file or series.data,
        {name: set(members(cells)) for name, cells in series.where.items()},
        str(series.sheet).casefold(),
        {str(column).casefold() for column in members(series.column)},
    )
