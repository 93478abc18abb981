"""Load the series that a config names, and line them up with a horizon."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.assets.uncertain import PRICE, UncertainSeries
from derscen.config import Config, FittedModel, GivenPrice
from derscen.errors import InputError
from derscen.schema.profiles import ProfileValues
from derscen.schema.series import PRICE_KEY_ENDINGS
from derscen.schema.timetable import Timetable
from derscen.schema.units import number_in
from derscen.series.load import (
    Series,
    load_output_share,
    load_plain,
    load_power,
    load_price,
    load_temperature,
    require_fittable,
)
from derscen.series.source import SeriesSource

PRICE_HISTORY = "uncertainty.price.history"
IMPORT_PRICE = "portfolio.grid.import_price"
MIN_HISTORY_STEPS = 48

Result = TypeVar("Result")
Adjustment = Callable[[SeriesSource], SeriesSource]


@dataclass(frozen=True)
class Loaded:
    """Series by dotted key, in kW or per kWh."""

    series: Mapping[str, Series]
    cautions: tuple[str, ...] = ()  # about the series and the rest of the config together

    @property
    def warnings(self) -> list[str]:
        own = (warning for series in self.series.values() for warning in series.warnings)
        return list(dict.fromkeys([*own, *self.cautions]))

    @property
    def synthetic(self) -> bool:
        return any(series.synthetic for series in self.series.values())


def load_series(
    config: Config, keys: list[str], origin: pd.Timestamp | None, adjust: Adjustment = lambda s: s
) -> Loaded:
    """Raises one error with the problems of every series."""
    specs = config.series()
    loaders = [partial(_load, config, key, adjust(specs[key].source()), origin) for key in keys]
    return Loaded(dict(zip(keys, gather(loaders), strict=True)))


def load_histories(config: Config) -> Loaded:
    """The histories within their windows, checked to be enough for a fit."""
    loaded = load_series(config, list(config.histories()), horizon_start(config))
    uncertainty, steps_a_day = config.uncertainty, round(24 / config.horizon.step_hours)
    lags = uncertainty.policy_model.order if isinstance(uncertainty.policy_model, FittedModel) else 0
    terms = 0 if uncertainty.reference.order == "auto" else sum(uncertainty.reference.order)
    needed = max(MIN_HISTORY_STEPS, 5 * (max(lags, terms) + 1))
    if not config.portfolio.only_one_wind_site_is_uncertain or PRICE_HISTORY in loaded.series:
        needed = max(needed, 3 * steps_a_day)  # for a time-of-day profile
    gather(
        [
            partial(require_fittable, series, key=key, min_points=needed)
            for key, series in loaded.series.items()
        ]
    )
    powers = {key: series.values.dropna() for key, series in loaded.series.items() if key != PRICE_HISTORY}
    if len(powers) > 1 and (shared := len(pd.concat(powers, axis=1, join="inner"))) < needed:
        raise InputError(
            f"{', '.join(powers)} overlap for only {shared} steps, and fitting them together needs "
            f"{needed}. Give them files, or `start` and `end`, that cover the same dates."
        )
    if PRICE_HISTORY in loaded.series:
        market = {PRICE_HISTORY: loaded.series[PRICE_HISTORY].values.to_numpy()}
        return replace(loaded, cautions=tuple(price_spike_warnings(config, market)))
    return loaded


def load_profiles(config: Config) -> tuple[ProfileValues, Loaded]:
    """The series-valued profiles over the horizon that begins at `horizon.start`."""
    keys, first = config.profile_keys(), horizon_start(config)
    if not keys:
        return {}, Loaded(
            {}, (*price_spike_warnings(config, {}), *export_warnings(config), *_start_warnings(config))
        )
    if first is None:
        raise InputError(f"horizon.start: missing, and {keys[0]} is a series. Say when period 1 begins.")
    loaded = load_series(config, keys, first)
    times = times_around(first, config.horizon.step_hours, 0, config.horizon.periods)
    values = {key: series.values.reindex(times) for key, series in loaded.series.items()}
    gather([partial(_require_whole, key, values[key], loaded.series[key]) for key in keys])
    arrays = {key: series.to_numpy() for key, series in values.items()}
    cautions = (
        *price_spike_warnings(config, arrays),
        *export_warnings(config),
        *_clock_warnings(config, loaded),
    )
    return checked_profiles(config, arrays, times), replace(loaded, cautions=cautions)


def shedding_warnings(shedding_cost: float, prices: Floats) -> list[str]:
    """Demand is shed whenever that is cheaper than importing, which few who leave the default expect."""
    above = prices[prices > shedding_cost]
    if not above.size:
        return []
    return [
        f"The import price rises to {above.max():g} per kWh, above portfolio.demand.shedding_cost of "
        f"{shedding_cost:g}, so demand is shed then rather than bought. Raise shedding_cost to serve it, "
        "or check the price's unit."
    ]


def price_spike_warnings(config: Config, values: Mapping[str, Floats]) -> list[str]:
    """`values` holds the series that are at hand, by key, over the same times."""
    demand, fixed = config.portfolio.demand, config.portfolio.grid.import_price
    if demand is None:
        return []
    if isinstance(fixed, Timetable):
        fixed = tuple(entry.value for entry in fixed.timetable)
    price = values.get(IMPORT_PRICE, np.max(fixed) if isinstance(fixed, float | tuple) else 0.0)
    model = config.uncertainty.price
    market = max(model.offsets) if isinstance(model, GivenPrice) else values.get(PRICE_HISTORY, 0.0)
    return shedding_warnings(demand.shedding_cost, np.atleast_1d(price + market))


def export_warnings(config: Config) -> list[str]:
    grid = config.portfolio.grid
    if grid.export_price in (None, 0) or "export_limit_kw" in grid.model_fields_set:
        return []
    return [
        "portfolio.grid.export_price has no effect, since export_limit_kw is 0 by default. "
        "Set export_limit_kw to allow exports."
    ]


def _start_warnings(config: Config) -> list[str]:
    if config.horizon.start is not None:
        return []
    return [
        f"horizon.start is not set, but {key} depends on the date or the time of day. Period 1 is taken to "
        "begin at 00:00 UTC on Monday 1 January 2001. Set horizon.start."
        for key in config.portfolio.keys_on_the_clock[:1]
    ]


def _clock_warnings(config: Config, loaded: Loaded) -> list[str]:
    """A start with no zone is in UTC, though its author may have read it off the file."""
    horizon = config.horizon
    if "timezone" in horizon.model_fields_set or horizon.start is None or horizon.start.tzinfo:
        return []
    return [
        f"horizon.start is read as UTC by default, but {key} is in the time zone {series.timezone}. Set "
        "horizon.timezone to the zone that you mean."
        for key, series in loaded.series.items()
        if ZoneInfo(series.timezone).utcoffset(horizon.start)
    ][:1]


def checked_profiles(config: Config, values: Mapping[str, Floats], times: pd.DatetimeIndex) -> ProfileValues:
    """The checks that the config gives numbers and lists, for values that came from files."""
    specs = config.series()
    problems = [
        f"{key}: is {series.min():g} kW at {times[series.argmin()]}, and cannot be negative. "
        "Check its column and scale."
        for key, series in values.items()
        if key.endswith("_kw") and series.min() < 0
    ]
    if problems:
        raise InputError(*problems)
    return {specs[key]: series for key, series in values.items()}


def times_around(first: pd.Timestamp, step_hours: float, before: int, count: int) -> pd.DatetimeIndex:
    """The starts of `count` periods from `first`, led by `before` earlier ones."""
    step = step_length(step_hours)
    return pd.date_range(first - before * step, periods=before + count, freq=step)


def step_length(step_hours: float) -> pd.Timedelta:
    return pd.Timedelta(seconds=max(1, round(step_hours * 3600)))


def horizon_start(config: Config) -> pd.Timestamp | None:
    return None if config.horizon.start_utc is None else pd.Timestamp(config.horizon.start_utc)


def gather(steps: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run every step, and raise the problems of all that fail together."""
    results: list[Result] = []
    problems: list[str] = []
    for step in steps:
        try:
            results.append(step())
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return results


def added_amount(config: Config, key: str) -> float:
    """A series' `add`, in the unit that the config holds that series in."""
    add, uncertain = config.series()[key].add, uncertain_series_of(config, key)
    if add and uncertain and uncertain.pattern.is_supply:
        raise InputError(
            f"{key}.add: wind and solar are read as shares of a capacity, to which nothing can be added. "
            "Remove it, and use scale to resize the output."
        )
    if not isinstance(add, str):
        return add
    measure = "price" if is_price(key, uncertain) else "kw" if uncertain else key.rpartition(".")[2]
    try:
        amount = number_in(add, measure, config.currency)
        # This is a difference, so 9 F adds 5 °C.
        return amount - number_in(re.sub(r"[\d.]+", "0", add, count=1), measure, config.currency)
    except ValueError as error:
        raise InputError(f"{key}.add: {error}.") from None


def uncertain_series_of(config: Config, key: str) -> UncertainSeries | None:
    return next((each for each in config.histories().values() if key in each.series_keys), None)


def is_price(key: str, uncertain: UncertainSeries | None) -> bool:
    return uncertain.pattern == PRICE if uncertain else key.endswith(PRICE_KEY_ENDINGS)


def _load(config: Config, key: str, source: SeriesSource, origin: pd.Timestamp | None) -> Series:
    """An uncertain series is read as its pattern says, and a profile by the unit that its key ends in."""
    options: dict[str, Any] = {"step_hours": config.horizon.step_hours, "key": key, "origin": origin}
    uncertain, add = uncertain_series_of(config, key), added_amount(config, key)
    if is_price(key, uncertain):
        return load_price(source, currency=config.currency, **options).converted(1, add)
    if uncertain is None:
        if key.endswith("_kw"):
            is_limit = key.endswith(("limit_kw", "max_kw"))
            return load_power(source, is_limit=is_limit, **options).converted(1, add)
        return (load_temperature if key.endswith("_c") else load_plain)(source, **options).converted(1, add)
    if uncertain.pattern.is_supply:
        plant_kw = config.series()[key].plant_kw or uncertain.capacity_kw
        return load_output_share(source, capacity_kw=plant_kw, **options).converted(uncertain.capacity_kw)
    series = load_power(source, **options).converted(1, add)
    return _without_negative_demand(key, series) if key == uncertain.history_key else series


def _without_negative_demand(key: str, series: Series) -> Series:
    count = int((series.values < 0).sum())
    if count and series.values.min() < -0.05 * series.values.max():
        raise InputError(
            f"{key}: falls to {series.values.min():g} kW, and demand cannot be negative. "
            f"If it is a meter's net flow, set {key}.keep to positive, and give the exports as a solar "
            "history with keep: negative. If the sign is reversed, set its scale to -1."
        )
    if not count:
        return series
    warning = f"{key}: clipped {count} slightly negative values to zero."
    return replace(series, values=series.values.clip(lower=0), warnings=(*series.warnings, warning))


def _require_whole(key: str, values: pd.Series, series: Series) -> None:
    if values.isna().any():
        covered = series.values.index
        raise InputError(
            f"{key}: has no value at {values.index[values.isna()][0]}; it runs from {covered[0]} to "
            f"{covered[-1]}. Move horizon.start, or raise {key}.max_gap_hours to fill a gap."
        )
