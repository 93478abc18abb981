"""Loads the series that a config names, in the study's units and at its step.

`key` is the dotted config key of the series, for messages. `origin` is a UTC time on the grid of steps.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.errors import InputError
from derscen.series.capacity import least_spike, to_shares
from derscen.series.intervals import Intervals
from derscen.series.notes import FileFault, Note, Voice, counted, quote
from derscen.series.reading import Reading, read
from derscen.series.resampling import Steps, plan_steps, resample, resample_issues
from derscen.series.seconds import whole_step_s
from derscen.series.source import SeriesSource
from derscen.series.spikes import LEAST_SPIKE_KW
from derscen.series.units import TEMPERATURES, Kind, Unit, find_unit

COLDEST_AIR_C, HOTTEST_AIR_C = -60, 45


@dataclass(frozen=True)
class Series:
    values: pd.Series  # on a regular UTC index of interval starts; NaN in gaps that were not filled
    timezone: str  # IANA name of the file's local clock
    synthetic: bool  # whether the file's title or comments call it synthetic
    warnings: tuple[str, ...]
    issues: pd.DataFrame | None = None  # with `issue_column`: `issued`, `time` and `value`, sorted by issue

    def converted(self, factor: float, offset: float = 0.0) -> "Series":
        issues = self.issues
        if issues is not None:
            issues = issues.assign(value=issues["value"] * factor + offset)
        return replace(self, values=self.values * factor + offset, issues=issues)


def load_power(
    source: SeriesSource,
    *,
    step_hours: float,
    key: str,
    origin: pd.Timestamp | None = None,
    is_limit: bool = False,
) -> Series:
    """Load a power series in kW, multiplied by `source.scale`.

    A limit keeps its spikes, since a huge number there is a way to say that there is none.
    """
    voice = Voice(source.label, key)
    with voice.explaining_faults():
        _require_no_capacity(source)
        reading = read(_in_own_units(source, "kW"), "power")
        if not is_limit:
            reading = reading.without_impossible(reading.in_own_unit(LEAST_SPIKE_KW))
        window = _open_window(source, reading, step_hours, origin)
        unit = _require_unit(window.reading, ("power", "energy"), "kW or MW, or kWh or MWh per interval")
        return window.to_series(window.readings, unit.factor * source.scale, voice)


def load_price(
    source: SeriesSource, *, step_hours: float, key: str, currency: str, origin: pd.Timestamp | None = None
) -> Series:
    """Load a price series in `currency` per kWh, multiplied by `source.scale`."""
    voice = Voice(source.label, key)
    with voice.explaining_faults():
        _require_no_capacity(source)
        window = _open_window(source, read(_in_own_units(source, "/kWh"), "price"), step_hours, origin)
        unit = _require_unit(
            window.reading, ("price",), f"one such as {currency}/MWh, {currency}/kWh or p/kWh"
        )
        if source.scale == 1 and _is_foreign(unit, currency):
            cause = f"gives prices in {unit.name}, which were used as {currency} without conversion"
            window.notes.append(Note(cause, "scale", "to the exchange rate"))
        return window.to_series(window.readings, unit.factor * source.scale, voice)


def load_output_share(
    source: SeriesSource,
    *,
    step_hours: float,
    key: str,
    capacity_kw: float,
    origin: pd.Timestamp | None = None,
) -> Series:
    """Load wind or solar output as a share of capacity, times `source.scale` and clipped to [0, 1]."""
    voice = Voice(source.label, key)
    with voice.explaining_faults():
        if source.scale <= 0:
            raise FileFault(
                f"cannot be scaled by {source.scale:g}, as it is an output", "scale", "above zero"
            )
        if source.data is not None and source.unit is None and source.capacity is None:
            source = replace(source, capacity=capacity_kw)
        reading = read(_in_own_units(source, "kW"), "output")
        reading = reading.without_impossible(least_spike(reading, source.capacity, capacity_kw))
        window = _open_window(source, reading, step_hours, origin)
        notes = window.notes
        if reading.unit:
            _require_unit(reading, ("power", "energy", "share"), "kW, MW, kWh, MWh, % or share")
        file_peak = float(np.nanmax(reading.as_rates(reading.intervals).values))
        shares = to_shares(reading, window.readings, file_peak, source.capacity, capacity_kw, notes)
        scaled = shares.values * source.scale
        if excess := int((scaled > 1).sum()):
            notes.append(Note(f"clipped {counted(excess, 'scaled value')} to the capacity", "scale", ""))
        return window.to_series(shares.with_values(scaled.clip(max=1)), 1.0, voice)


def load_temperature(
    source: SeriesSource, *, step_hours: float, key: str, origin: pd.Timestamp | None = None
) -> Series:
    """Load temperatures in °C. `source.scale` applies before conversion, and the default unit is °C."""
    voice = Voice(source.label, key)
    with voice.explaining_faults():
        _require_no_capacity(source)
        window = _open_window(source, read(source, "temperature"), step_hours, origin)
        unit = TEMPERATURES["c"]
        if window.reading.unit:
            unit = _require_unit(window.reading, ("temperature",), "C, F or K")
        typical_c = np.median(window.readings.values) * source.scale * unit.factor + unit.offset
        if not COLDEST_AIR_C <= typical_c <= HOTTEST_AIR_C:
            cause = f"is typically {typical_c:.3g} °C when read in {unit.name}, which is unlikely for air"
            window.notes.append(Note(cause, "unit", "to C, F or K"))
        return window.to_series(window.readings, unit.factor * source.scale, voice, unit.offset)


def load_plain(
    source: SeriesSource, *, step_hours: float, key: str, origin: pd.Timestamp | None = None
) -> Series:
    """Load a dimensionless series, such as a coefficient of performance, multiplied by `source.scale`."""
    voice = Voice(source.label, key)
    with voice.explaining_faults():
        _require_no_capacity(source)
        window = _open_window(source, read(source, "plain"), step_hours, origin)
        unit = window.reading.unit
        if unit and unit.kind != "share":
            cause = f"column {quote(window.reading.column)} is in {unit.name}, but this series has no unit"
            raise FileFault(cause, "column", "to one of plain numbers")
        return window.to_series(window.readings, (unit.factor if unit else 1.0) * source.scale, voice)


def require_fittable(series: Series, *, key: str, min_points: int) -> None:
    """Refuses a history that no model can be fitted to."""
    known = series.values.dropna()
    file = f"{series.values.name}: " if series.values.name else ""
    advice = f"Widen {key}.start and {key}.end, or set {key}.file to"
    if len(known) < max(min_points, 1):
        raise InputError(
            f"{file}the history is too short: it has {counted(len(known), 'value')} at the study's step, "
            f"and the fit needs {min_points:,}. {advice} a longer one."
        )
    if np.ptp(known) <= 1e-12 * known.abs().max():
        raise InputError(
            f"{file}the history is constant at {known.iloc[0]:.6g}, so no model can be fitted to it. "
            f"{advice} one that varies, or check {key}.column."
        )


@dataclass(frozen=True)
class _Window:
    source: SeriesSource
    reading: Reading
    steps: Steps
    readings: Intervals  # the readings inside the window, with energy converted to power
    notes: list[Note]

    def to_series(self, readings: Intervals, factor: float, voice: Voice, offset: float = 0.0) -> Series:
        issues = None
        if readings.issued_s is None:
            values = resample(readings, self.steps, self.source.max_gap_hours, self.notes)
        else:
            values, issues = resample_issues(readings, self.steps, self.source.max_gap_hours, self.notes)
        values.name = self.source.label
        notes = [note for note in self.notes if self.source.reports_gaps or note.option != "max_gap_hours"]
        warnings = voice.say_all(notes)
        series = Series(values, self.reading.timezone, self.reading.synthetic, warnings, issues)
        return series.converted(factor, offset)


def _in_own_units(source: SeriesSource, unit: str) -> SeriesSource:
    """Give a pandas Series the config's default unit, since it has no header that could state one."""
    if source.data is None or source.unit is not None:
        return source
    return replace(source, unit="kWh" if source.cumulative and unit == "kW" else unit)


def _open_window(
    source: SeriesSource, reading: Reading, step_hours: float, origin: pd.Timestamp | None
) -> _Window:
    notes = list(reading.notes)
    steps = plan_steps(reading.intervals, source, reading.timezone, whole_step_s(step_hours), origin, notes)
    return _Window(source, reading, steps, reading.rates_in(steps, source.max_gap_hours), notes)


def _require_no_capacity(source: SeriesSource) -> None:
    if source.capacity is not None:
        cause = "has a capacity set, which means nothing for this kind of series"
        raise FileFault(cause, "capacity", "only on a wind or solar history; scale resizes any other series")


def _require_unit(reading: Reading, kinds: tuple[Kind, ...], examples: str) -> Unit:
    column = f"column {quote(reading.column)}"
    if reading.unit is None:
        raise FileFault(f"does not state the unit of {column}", "unit", f"to {examples}")
    if reading.unit.kind not in kinds:
        cause = f"{column} is in {reading.unit.name}, which is not a unit of {kinds[0]}"
        raise FileFault(cause, "unit", f"to {examples}, or choose another column")
    return reading.unit


def _is_foreign(unit: Unit, currency: str) -> bool:
    own = find_unit(f"{currency}/kWh")  # the study's currency may be a sign as well as a code
    return bool(unit.currencies) and not set(unit.currencies) & set(own.currencies if own else ())
