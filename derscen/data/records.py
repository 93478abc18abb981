"""Every series of a config, read whole. No gap is filled here, since that would draw on later values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.assets.uncertain import UncertainSeries
from derscen.clock import DAY_S, HOUR_S, Clock, iso, seconds_of_day
from derscen.config import Config, FittedModel, SeriesSpec
from derscen.data.loading import Loaded, export_warnings, gather, load_series
from derscen.data.posted import stored_values, unit_slip_warnings
from derscen.data.scenarios import Scenarios
from derscen.data.series_record import Issues, Record, times_of
from derscen.data.timeline import Timeline, end_s
from derscen.errors import InputError
from derscen.schema.wording import listed
from derscen.series.load import Series
from derscen.series.source import SeriesSource

LEAST_REFUSED_OVERRUN_DAYS = 92  # a backtest may always outlast its data by a season, with a warning


@dataclass(frozen=True, eq=False)
class Records:
    config: Config
    by_key: Mapping[str, Record]
    loaded: Loaded

    @classmethod
    def load(cls, config: Config, keys: list[str] | None = None) -> "Records":
        """A history's own `start` and `end` only say what to fit on, so they do not limit what is read."""
        specs, histories, origin = config.series(), config.histories(), Timeline.of(config).origin

        def load(key: str) -> Series:
            def unfilled(source: SeriesSource) -> SeriesSource:
                whole = replace(source, start=None, end=None) if key in histories else source
                return replace(whole, max_gap_hours=0, reports_gaps=False)

            first, spec = pd.Timestamp(origin.first_s, unit="s", tz="UTC"), specs[key]
            own = load_series(config, [key], first, unfilled).series[key] if spec.file or spec.data else None
            return own if own and not spec.stored else _with_stored(config, key, origin, own)

        keys = list(specs) if keys is None else keys
        loaded = dict(zip(keys, gather([partial(load, key) for key in keys]), strict=True))
        records = gather([partial(_record, key, specs[key], loaded[key], origin) for key in keys])
        return cls(config, dict(zip(keys, records, strict=True)), Loaded(loaded))

    @cached_property
    def timeline(self) -> Timeline:
        issued_s = [record.issues.issued_s for record in self.by_key.values() if record.issues]
        return Timeline.of(self.config, np.concatenate(issued_s) if issued_s else None)

    @cached_property
    def powers(self) -> list[UncertainSeries]:
        return self.config.portfolio.uncertain_series

    @cached_property
    def profiles(self) -> list[Record]:
        return [self.by_key[key] for key in self.config.profile_keys() if key in self.by_key]

    @cached_property
    def histories(self) -> list[Record]:
        return [self.by_key[key] for key in self.config.histories() if key in self.by_key]

    @property
    def warnings(self) -> list[str]:
        """Warnings about the files, and about keys that only the paper's study uses."""
        config = self.config
        warnings = [*self.loaded.warnings, *export_warnings(config)]
        study_only = config.portfolio.keys_for_episodes
        model, price = config.uncertainty.policy_model, config.uncertainty.price
        if isinstance(model, FittedModel) and model.fit_to == "reference":
            study_only.append("uncertainty.policy_model.fit_to")
        if price and "initial_state" in price.model_fields_set:
            study_only.append("uncertainty.price.initial_state")
        if study_only:
            warnings.append(
                f"Continuous operation ignores {listed(study_only)}, which only the stages of the paper's "
                "study use."
            )
        demand = config.portfolio.demand
        peak_price = sum(charge.price_per_kw for charge in config.portfolio.grid.peak_charges)
        shedding_cost = demand.shedding_cost if demand and not demand.is_always_served else np.inf
        if shedding_cost * config.horizon.step_hours < peak_price:
            warnings.append(
                "Load shedding for one period costs less than the peak charge that it avoids, so plans may "
                "shed demand to shave a peak. Raise portfolio.demand.shedding_cost to forbid that."
            )
        generates = any(series.pattern.is_supply for series in self.powers) or config.portfolio.generators
        return warnings + [
            f"portfolio.storage.{name} may not charge from the grid, and the site has no wind, solar or "
            "generator, so it can never charge. Add one, or remove charge_from_grid."
            for name, battery in config.portfolio.storage.items()
            if not (battery.charge_from_grid or generates or config.portfolio.own_kinds)
        ]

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
        for record in (*self.profiles, *self.histories):
            _require_to_cover(record, clock)
        return clock

    def recorded(self, series: UncertainSeries, clock: Clock) -> Floats:
        """A history over a clock's periods, with NaN where it has no value."""
        record = self.by_key.get(series.history_key)
        return record.over(clock) if record else np.full(clock.count, np.nan)

    def happened(self, clock: Clock, lead: int = 0) -> Scenarios:
        """What happened, as one path, with the `lead` periods before. Gaps are filled from the past."""
        led, price = clock.part(-lead, clock.count), self.by_key.get(self.config.market_price.history_key)
        powers_kw = np.zeros((1, led.count, len(self.powers)))
        for at, series in enumerate(self.powers):
            if (record := self.by_key.get(series.history_key)) is None:
                raise InputError(f"{series.history_key}: missing, and a backtest replays it. Add it.")
            # A history may begin with the first period, which then stands for the earlier ones too.
            known = led if record.first_known_s <= led.first_s else clock
            values = record.filled(known, clock.end_s)[0]
            powers_kw[0, :, at] = np.pad(values, (led.count - known.count, 0), mode="edge")
        offsets = price.filled(clock, clock.end_s)[0] if price else np.zeros(clock.count)
        return Scenarios(powers_kw[:, lead:], powers_kw[:, :lead], offsets[None])

    def gaps(self, clock: Clock) -> dict[str, Ints]:
        """By key, the periods in which each history and profile has no value of its own."""
        return {each.key: each.filled(clock, clock.end_s)[1] for each in (*self.histories, *self.profiles)}


def _require_to_cover(record: Record, backtest: Clock) -> None:
    """Refuse a backtest that would be mostly made up. Its periods may be millions, so none is laid out."""
    if np.isnan(record.values).all():
        raise InputError(
            f"{record.key}: has no values. Post some to `derscen serve`, with the same --out folder."
        )
    first_s, last_s = record.first_known_s, record.last_known_before_s(record.clock.end_s)
    runs = f"runs from {iso(first_s)} to {iso(last_s)}"
    starts_s = record.clock.starts_s
    if np.isnan(record.values[(starts_s >= backtest.first_s) & (starts_s < backtest.end_s)]).all():
        raise InputError(
            f"{record.key}: has no value from {iso(backtest.first_s)} to {iso(backtest.end_s)}; it {runs}. "
            "Move backtest.start and backtest.end."
        )
    if backtest.first_s < first_s:
        raise InputError(
            f"backtest.start: {iso(backtest.first_s)} is before the data of {record.key}, which {runs}. "
            "Move backtest.start later, or give it earlier data."
        )
    overrun_s = backtest.end_s - last_s
    if overrun_s > max(LEAST_REFUSED_OVERRUN_DAYS * DAY_S, last_s - backtest.first_s):
        raise InputError(
            f"backtest.end: is {overrun_s // DAY_S:,} days past the data of {record.key}, which {runs}, so "
            "most of the backtest would run on estimated values. Move backtest.end earlier, or give it "
            "later data."
        )


def _with_stored(config: Config, key: str, origin: Clock, own: Series | None) -> Series:
    """Join a series' file and its values in the store. Posted ones replace the file's; readings do not."""
    spec, stored = config.series()[key], stored_values(config, key, origin)
    by_period, slips = stored.measured, tuple[str, ...]()
    if own:
        first, known = origin.index_of(int(own.values.index[0].timestamp())), own.values.notna().to_numpy()
        filed = dict(zip((first + np.flatnonzero(known)).tolist(), own.values[known].tolist(), strict=True))
        ratios = [value / filed[period] for period, value in stored.posted.items() if filed.get(period)]
        by_period, slips = by_period | filed, unit_slip_warnings(config, key, np.array(ratios))
    by_period = (by_period | stored.posted) or {0: np.nan}
    first = min(by_period)
    values = np.full(max(by_period) + 1 - first, np.nan)
    values[np.array(list(by_period)) - first] = list(by_period.values())
    blank = own or Series(pd.Series(), spec.timezone or config.horizon.timezone, False, ())
    series = pd.Series(values, times_of(origin.part(first, first + len(values))), name=spec.label)
    return replace(blank, values=series, warnings=(*blank.warnings, *stored.warnings, *slips))


def _record(key: str, spec: SeriesSpec, series: Series, origin: Clock) -> Record:
    values = series.values.to_numpy(dtype=float)
    first = origin.index_of(int(series.values.index[0].timestamp()))
    clock, issues = origin.part(first, first + len(values)), None
    if key.endswith("_kw") and (values < 0).any():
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
