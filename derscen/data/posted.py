"""Turn the values in the service's store into a series at the horizon's step, in the config's units."""

from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S, HOUR_S, Clock, iso
from derscen.config import Config
from derscen.data.loading import added_amount, is_price, uncertain_series_of
from derscen.errors import InputError
from derscen.schema.series import SeriesSpec
from derscen.schema.wording import counted, shown
from derscen.series.spikes import LEAST_SPIKE_KW, find_impossible
from derscen.series.store import EVER_S, MEASURED, POSTED
from derscen.series.units import TEMPERATURES, Unit, named_unit

LONGEST_READING_S, LONGEST_VALUE_S = HOUR_S, DAY_S  # of a history, and of any other series
LATENESS_S = 60  # by which a sender's timer may stretch those
LOWEST_SHARE, HIGHEST_SHARE = -0.05, 1.1  # of a power's largest value, and of a capacity
LEAST_COMPARED, STEADY_RATIO = 12, 1.25  # periods; and a ratio well short of the least slip of a unit, 2


class Stored(NamedTuple):
    """What the store holds for one series, by the index of each period on the timeline."""

    posted: dict[int, float]
    measured: dict[int, float]
    warnings: tuple[str, ...]


def stored_values(
    config: Config, key: str, origin: Clock, first_s: int = -EVER_S, end_s: int = EVER_S
) -> Stored:
    """With `end_s`, the last value of an `on_change` series is known to have held until then."""
    spec = config.series()[key]
    if spec.stored is None:
        return Stored({}, {}, ())
    times_s, values = spec.stored.rows(MEASURED, first_s, end_s)
    measured = dict(zip(((times_s - origin.first_s) // origin.step_s).tolist(), values.tolist(), strict=True))
    if not spec.posted:
        return Stored({}, measured, ())

    unit, uncertain = posted_unit(config, key), uncertain_series_of(config, key)
    is_held = spec.on_change and not spec.cumulative and unit.kind != "energy" and end_s < EVER_S
    held_from_s = spec.stored.latest_s(POSTED, first_s) if is_held else None
    times_s, raw = spec.stored.rows(POSTED, held_from_s or first_s, end_s)
    longest_s = LATENESS_S + (LONGEST_READING_S if key in config.histories() else LONGEST_VALUE_S)
    times_s, ends_s, raw = _spans(spec, unit, origin, times_s, raw, longest_s)
    if is_held:
        ends_s[-1:] = end_s
    values = raw * spec.scale * unit.factor + unit.offset
    if unit.kind == "energy":
        values *= HOUR_S / (ends_s - times_s)
    values += added_amount(config, key)
    capacity_kw = uncertain.capacity_kw if uncertain else np.inf
    if np.isfinite(capacity_kw) and (unit.kind == "share" or spec.capacity):
        values *= capacity_kw / (spec.capacity * unit.factor if spec.capacity else 1)
    elif spec.plant_kw:
        values *= capacity_kw / spec.plant_kw

    is_wrong, warnings = np.zeros(len(values), bool), tuple[str, ...]()
    if unit.kind in ("power", "energy") or np.isfinite(capacity_kw):
        if not key.endswith(("limit_kw", "max_kw")):  # a huge limit is a way to say that there is none
            is_wrong = find_impossible(raw, values, LEAST_SPIKE_KW) | (values > HIGHEST_SHARE * capacity_kw)
        largest_kw = capacity_kw if np.isfinite(capacity_kw) else values[~is_wrong].max(initial=0)
        is_wrong |= values < LOWEST_SHARE * largest_kw
        values = np.clip(values, 0, capacity_kw)
    own_money = named_unit(f"{config.currency}/kWh")
    if unit.currencies and spec.scale == 1 and not (own_money and unit.converts_to(own_money)):
        warnings = (
            f"{key}: is posted in {unit.name}, which is used as {config.currency} without conversion. "
            "Set its `scale` to the exchange rate.",
        )
    if is_wrong.any():
        warnings = (
            f"{key}: left out {counted(int(is_wrong.sum()), 'posted value')} that cannot be real in "
            f"{unit.name}, such as {raw[is_wrong][-1]:g} at {iso(times_s[is_wrong][-1])}. Check the unit, or "
            "post the right values for those times.",
        )
    return Stored(
        _means(origin, times_s[~is_wrong], ends_s[~is_wrong], values[~is_wrong]), measured, warnings
    )


def posted_unit(config: Config, key: str) -> Unit:
    """The unit of a series' posted values: its `unit`, or else the one that the config holds it in."""
    spec, uncertain = config.series()[key], uncertain_series_of(config, key)
    kinds: tuple[str, ...]
    if is_price(key, uncertain):
        default, kinds = Unit(f"{config.currency}/kWh", "price", 1.0), ("price",)
    elif uncertain or key.endswith("_kw"):
        default = Unit("kWh", "energy", 1.0) if spec.cumulative else Unit("kW", "power", 1.0)
        kinds = ("energy",) if spec.cumulative else ("power", "energy")
        kinds += ("share",) * bool(uncertain and uncertain.pattern.is_supply and not spec.cumulative)
    elif key.endswith("_c"):
        default, kinds = TEMPERATURES["c"], ("temperature",)
    else:
        default, kinds = Unit("share", "share", 1.0), ("share",)
    unit = default if spec.unit is None else named_unit(spec.unit)
    if unit is None or unit.kind not in kinds:
        raise InputError(
            f"{key}.unit: {shown(spec.unit)} does not suit this series. Use one such as {default.name}."
        )
    return unit


def unit_slip_warnings(config: Config, key: str, ratios: Floats) -> tuple[str, ...]:
    """`ratios` are those of posted values to the values of the file that they replace."""
    if len(ratios := ratios[ratios > 0]) < LEAST_COMPARED:
        return ()
    low, usual, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    if high > STEADY_RATIO * low or 1 / STEADY_RATIO < usual < STEADY_RATIO:
        return ()
    return (
        f"{key}: the posted values are about {usual:.3g} times the file's values that they replace. They "
        f"were read in {posted_unit(config, key).name}. If they are in another unit, set the series' `unit`.",
    )


def _spans(
    spec: SeriesSpec, unit: Unit, origin: Clock, times_s: Ints, values: Floats, longest_s: int
) -> tuple[Ints, Ints, Floats]:
    """When each value begins and ends. A running total gives its rise from each value to the next.

    Any other value lasts to the end of its period, or as long as its neighbours do, until the next one.
    """
    if spec.cumulative:
        # A sensor that restarts may report 0 once, and the way back from there is no energy.
        before, middle, after = values[:-2], values[1:-1], values[2:]
        strays = 1 + np.flatnonzero((before <= after) & ((middle < before) | (middle > after)))
        times_s, values = np.delete(times_s, strays), np.delete(values, strays)
        is_kept = (np.diff(values) >= 0) & (np.diff(times_s) <= max(longest_s, origin.step_s + LATENESS_S))
        return times_s[:-1][is_kept], times_s[1:][is_kept], np.diff(values)[is_kept]
    gaps_s = np.diff(times_s, prepend=-EVER_S // 2, append=EVER_S // 2)
    spacings_s = gaps_s[1:] if spec.on_change else np.minimum(gaps_s[:-1], gaps_s[1:])
    to_period_end_s = origin.step_s - (times_s - origin.first_s) % origin.step_s
    is_longer = (spacings_s > origin.step_s) & (spacings_s <= (EVER_S // 4 if spec.on_change else longest_s))
    is_spaced = is_longer | ((unit.kind == "energy") & (spacings_s <= origin.step_s))
    return times_s, times_s + np.minimum(np.where(is_spaced, spacings_s, to_period_end_s), gaps_s[1:]), values


def _means(origin: Clock, times_s: Ints, ends_s: Ints, values: Floats) -> dict[int, float]:
    """The mean over the time that values cover in each period, for the periods that they reach."""
    firsts, lasts = ((each - origin.first_s) // origin.step_s for each in (times_s, ends_s - 1))
    rows = np.arange(len(values)).repeat(lasts - firsts + 1)
    periods = firsts[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    starts_s = origin.first_s + periods * origin.step_s
    seconds = np.minimum(ends_s[rows], starts_s + origin.step_s) - np.maximum(times_s[rows], starts_s)
    reached, places = np.unique(periods, return_inverse=True)
    means = np.bincount(places, seconds / np.bincount(places, seconds)[places] * values[rows])
    return dict(zip(reached.tolist(), means.tolist(), strict=True))
