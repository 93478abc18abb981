"""What `derscen inspect` shows: how a file is read, and the series that results."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from derscen.errors import InputError
from derscen.series.grid import Facts
from derscen.series.intervals import Intervals
from derscen.series.notes import Voice, counted, quote
from derscen.series.reading import Reading, read
from derscen.series.resampling import Steps, plan_steps, resample, resample_issues
from derscen.series.seconds import HOUR_S, spell_duration, spell_time, whole_step_s
from derscen.series.source import SeriesSource, Where, one_or_several
from derscen.series.spikes import LEAST_SPIKE_KW


@dataclass(frozen=True)
class Inspection:
    facts: tuple[tuple[str, str], ...]  # a label and plain text
    values: pd.Series  # in the file's own unit, unclipped; energy is per step
    warnings: tuple[str, ...]

    def to_csv(self) -> str:
        """Return the series as CSV, with ISO 8601 times in UTC and full precision.

        Unfilled gaps are empty.
        """
        times = np.datetime_as_string(self.values.index.tz_localize(None).to_numpy(), unit="s")
        values = ("" if np.isnan(value) else repr(value) for value in self.values.tolist())
        return "time,value\n" + "".join(
            f"{time}Z,{value}\n" for time, value in zip(times, values, strict=True)
        )


def read_where(conditions: list[str]) -> Where:
    """Parse `--where` conditions. Each is COLUMN=VALUE, or {COLUMN: VALUE} as in a config.

    Values for the same column are summed.
    """
    by_column: dict[str, tuple[str, list[str]]] = {}
    for condition in conditions:
        match = re.fullmatch(r"\{(.+?): (.+)\}|(.+?)=(.+)", condition.strip())
        if match is None:
            raise InputError(
                f"--where: {quote(condition)} is not COLUMN=VALUE. Write it as entity_id=sensor.pv"
            )
        name, value = (match[1] or match[3]).strip("'\" "), match[2] or match[4]
        values = value[1:-1].split(",") if match[2] and re.fullmatch(r"\[.+\]", value) else [value]
        by_column.setdefault(name.casefold(), (name, []))[1].extend(each.strip("'\" ") for each in values)
    return tuple((name, one_or_several(dict.fromkeys(values))) for name, values in by_column.values())


def inspect_file(source: SeriesSource, step_hours: float | None = None) -> Inspection:
    voice = Voice(source.label, key=None)
    with voice.explaining_faults():
        reading = read(source, "any")
        if reading.is_energy or (reading.unit and reading.unit.kind == "power"):
            reading = reading.without_impossible(reading.in_own_unit(LEAST_SPIKE_KW))
        notes = list(reading.notes)
        step_s = reading.intervals.step_s if step_hours is None else whole_step_s(step_hours)
        steps = plan_steps(reading.intervals, source, reading.timezone, step_s, None, notes)
        readings = reading.rates_in(steps, source.max_gap_hours)
        if reading.is_energy:
            readings = readings.with_values(readings.values * (step_s / HOUR_S))
        if readings.issued_s is None:
            values = resample(readings, steps, source.max_gap_hours, notes)
        else:
            values, _ = resample_issues(readings, steps, source.max_gap_hours, notes)
    facts = (
        *reading.facts,
        ("unit", _describe_unit(reading, step_s)),
        ("capacity", _describe_capacity(reading, source.capacity)),
        *_describe_values(values, readings, steps),
    )
    return Inspection(facts, values, voice.say_all(notes))


def _describe_unit(reading: Reading, step_s: int) -> str:
    if reading.unit is None:
        return "not stated"
    return f"{reading.unit.name} per {spell_duration(step_s)}" if reading.is_energy else reading.unit.name


def _describe_capacity(reading: Reading, given: float | None) -> str:
    if given is not None:
        return f"{given:.10g} (as given)"
    return f"{reading.header_capacity:.10g} (from the header)" if reading.header_capacity else "not stated"


def _describe_values(values: pd.Series, readings: Intervals, steps: Steps) -> Facts:
    step = spell_duration(steps.step_s)
    if steps.step_s != readings.step_s and not readings.is_log:
        step += f" (the file's is {spell_duration(readings.step_s)})"
    gaps_s = np.append(readings.starts_s, steps.end_s) - np.append(
        steps.first_s, np.maximum.accumulate(readings.ends_s)
    )
    gaps_s = gaps_s[gaps_s > 0]
    empty_rows = counted(values.isna().sum(), "row")
    gaps = f"{len(gaps_s):,}, of {gaps_s.sum() / HOUR_S:g} h in all; {empty_rows} left empty"
    return (
        ("step", step),
        ("rows", str(len(values))),
        ("first", f"{spell_time(steps.first_s)} UTC"),
        ("last", f"{spell_time(steps.end_s - steps.step_s)} UTC"),
        ("mean", f"{values.mean():.12g}"),
        ("min", f"{values.min():.12g}"),
        ("max", f"{values.max():.12g}"),
        ("gaps", gaps if len(gaps_s) else "none"),
    )
