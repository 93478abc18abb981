"""Every series of a config, read whole. No gap is filled here, since that would draw on later values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import HOUR_S, Clock, iso, seconds_of_day
from derscen.config import Config, FittedModel, SeriesSpec
from derscen.data.loading import PRICE_HISTORY, Loaded, export_warnings, gather, load_series
from derscen.data.record import Issues, Record
from derscen.data.timeline import Timeline, end_s
from derscen.errors import InputError
from derscen.forecast.baseline import Kind
from derscen.results.freshness import listed
from derscen.series.load import Series
from derscen.series.source import SeriesSource


@dataclass(frozen=True)
class Source:
    """Where one uncertain series has its keys."""

    key: str
    kind: Kind
    capacity_kw: float = np.inf

    @property
    def history(self) -> str:
        return f"{self.key}.history"

    @property
    def forecast(self) -> str:
        return f"{self.key}.forecast"


def sources_of(config: Config) -> list[Source]:
    """In the order of the model's uncertain powers, and then the price, whether it is uncertain or not."""
    portfolio = config.portfolio
    sources = [
        Source(f"portfolio.wind.{name}", "wind", site.capacity_kw) for name, site in portfolio.wind.items()
    ]
    sources += [
        Source(f"portfolio.solar.{name}", "solar", site.capacity_kw) for name, site in portfolio.solar.items()
    ]
    if portfolio.demand and portfolio.demand.history:
        sources.append(Source("portfolio.demand", "demand"))
    return [*sources, Source(PRICE_HISTORY.removesuffix(".history"), "price")]


@dataclass(frozen=True, eq=False)
class Records:
    config: Config
    by_key: Mapping[str, Record]
    loaded: Loaded

    @classmethod
    def load(cls, config: Config, keys: list[str] | None = None) -> "Records":
        """A history's own `start` and `end` only say what to fit on, so they do not limit what is read."""
        specs, origin = config.series(), Timeline.of(config).origin

        def load(key: str) -> Series:
            def unfilled(source: SeriesSource) -> SeriesSource:
                whole = replace(source, start=None, end=None) if key.endswith(".history") else source
                return replace(whole, max_gap_hours=0, reports_gaps=False)

            return load_series(
                config, [key], pd.Timestamp(origin.first_s, unit="s", tz="UTC"), unfilled
            ).series[key]

        keys = list(specs) if keys is None else keys
        loaded = dict(zip(keys, gather([partial(load, key) for key in keys]), strict=True))
        records = gather([partial(_record, key, specs[key], loaded[key], origin) for key in keys])
        return cls(config, dict(zip(keys, records, strict=True)), Loaded(loaded))

    @cached_property
    def timeline(self) -> Timeline:
        issued_s = [record.issues.issued_s for record in self.by_key.values() if record.issues]
        return Timeline.of(self.config, np.concatenate(issued_s) if issued_s else None)

    @cached_property
    def sources(self) -> list[Source]:
        return sources_of(self.config)

    @property
    def profiles(self) -> list[Record]:
        return [record for key, record in self.by_key.items() if not key.endswith((".history", ".forecast"))]

    @property
    def warnings(self) -> list[str]:
        """Those of the files, and of keys that operation treats otherwise than a study does."""
        config = self.config
        warnings = [*self.loaded.warnings, *export_warnings(config)]
        study_only = [
            f"portfolio.storage.{name}.final_kwh"
            for name, each in config.portfolio.storage.items()
            if each.final_kwh is not None
        ]
        model, price = config.uncertainty.policy_model, config.uncertainty.price
        if isinstance(model, FittedModel) and model.fit_to == "reference":
            study_only.append("uncertainty.policy_model.fit_to")
        if price and "initial_state" in price.model_fields_set:
            study_only.append("uncertainty.price.initial_state")
        if study_only:
            warnings.append(f"Only a study's stages use {listed(study_only)}. Continuous operation does not.")
        peak, demand = config.portfolio.grid.peak_charge, config.portfolio.demand
        if peak and demand and demand.shedding_cost * config.horizon.step_hours < peak.price_per_kw:
            warnings.append(
                "Shedding for one period costs less than the peak charge that it avoids, so plans may shed "
                "demand to shave a peak. Raise portfolio.demand.shedding_cost to forbid that."
            )
        return warnings

    def backtest_clock(self) -> Clock:
        config, timeline = self.config, self.timeline
        if config.backtest is None:
            raise InputError(
                "backtest: missing. Add the window to replay: backtest: {start: DATE, end: DATE}"
            )
        clock = timeline.between(
            timeline.origin.first_s,
            end_s(config.backtest.end, config.horizon.timezone, timeline.origin.step_s),
        )
        for key, record in self.by_key.items():
            if not key.endswith(".forecast") and np.isnan(record.over(clock)).all():
                raise InputError(
                    f"{key}: has no value from {iso(clock.first_s)} to {iso(clock.end_s)}; it runs from "
                    f"{iso(record.clock.first_s)} to {iso(record.clock.end_s)}. Move backtest.start and "
                    "backtest.end."
                )
        return clock

    def recorded(self, clock: Clock) -> Floats:
        """The histories by period and series, with NaN where there is no value."""
        records = [self.by_key.get(source.history) for source in self.sources]
        return np.column_stack(
            [each.over(clock) if each else np.full(clock.count, np.nan) for each in records]
        )

    def measured(self, clock: Clock) -> tuple[Floats, dict[str, Ints]]:
        """What happened, by period and series, and the periods of each history that had to be estimated."""
        values, gaps = np.zeros((clock.count, len(self.sources))), {}
        for series, source in enumerate(self.sources):
            if source.history in self.by_key:
                values[:, series], gaps[source.history] = self.by_key[source.history].filled(
                    clock, clock.end_s
                )
            elif source.kind != "price":
                raise InputError(f"{source.history}: missing, and a backtest replays it. Add it.")
        return values, gaps


def _record(key: str, spec: SeriesSpec, series: Series, origin: Clock) -> Record:
    values = series.values.to_numpy(dtype=float)
    first = origin.index_of(int(series.values.index[0].timestamp()))
    clock, issues = origin.part(first, first + len(values)), None
    if key.endswith("_kw") and np.nanmin(values) < 0:
        raise InputError(
            f"{key}: is {np.nanmin(values):g} kW at {iso(clock.starts_s[np.nanargmin(values)])}, and cannot "
            "be negative. Check its column and scale."
        )
    if series.issues is not None:
        issued_s, times_s = (
            series.issues[name].dt.as_unit("s").astype("int64").to_numpy() for name in ("issued", "time")
        )
        issues = Issues(
            issued_s, (times_s - clock.first_s) // clock.step_s, series.issues["value"].to_numpy()
        )
    published_at_s = seconds_of_day(spec.published_at) if spec.published_at else None
    return Record(
        key, clock, values, int(spec.max_gap_hours * HOUR_S // clock.step_s), published_at_s, issues
    )
