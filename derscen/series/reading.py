"""Reads one series from its files, as values in their original unit on UTC intervals."""

from collections import Counter as Tally
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from derscen.series.change_points import are_change_points
from derscen.series.columns import Quantity
from derscen.series.counters import Counter, check_is_no_total, read_counter
from derscen.series.files import FileVersion, current_version, read_table
from derscen.series.intervals import (
    Intervals,
    build_intervals,
    build_issues,
    build_log,
    has_no_step,
    without_strays,
)
from derscen.series.notes import FileFault, Note, about_file, broken, quote
from derscen.series.parquet import grid_of_data
from derscen.series.resampling import Steps
from derscen.series.rows import Description, read_rows
from derscen.series.seconds import HOUR_S
from derscen.series.source import SeriesSource
from derscen.series.spikes import LEAST_SPIKE_KW, find_excursions, find_impossible, impossible_note
from derscen.series.sums import align_parts, resting_totals, sum_counters, sum_logs, sum_rows
from derscen.series.table import find_table


@dataclass(frozen=True)
class Reading(Description):
    intervals: Intervals  # for a running total, these hold the energy between consecutive readings
    counter: Counter | None
    notes: tuple[Note, ...]
    leaps: Intervals | None = None  # where a running total rises by more than can be real

    @property
    def is_energy(self) -> bool:
        return self.counter is not None or self.in_energy

    def as_rates(self, own: Intervals) -> Intervals:
        """Convert energy to the mean power over each interval. Other quantities are returned unchanged."""
        return own.with_values(own.values * (HOUR_S / own.lengths_s)) if self.is_energy else own

    def rates_in(self, steps: Steps, max_gap_hours: float) -> Intervals:
        """Return the known values that overlap the steps, with energy converted to power.

        If `max_gap_hours` is 0, no value depends on data from a later step.
        """
        own = self.intervals
        if self.counter is not None:
            own = self.counter.intervals(max_gap_hours) if max_gap_hours else self.counter.as_known_in(steps)
        if self.leaps is not None:
            # The leaps are in order, so only the first that ends after an interval's start can overlap it.
            next_leaps = np.searchsorted(self.leaps.ends_s, own.starts_s, side="right")
            own = own.without(np.append(self.leaps.starts_s, np.inf)[next_leaps] < own.ends_s)
        return steps.cut(self.as_rates(own))

    def without_impossible(self, least_spike: float) -> "Reading":
        """Turn impossible powers into gaps, before any is averaged. `least_spike` is in the column's unit."""
        own = self.intervals
        is_impossible = find_impossible(own.values, self.as_rates(own).values, least_spike)
        if not is_impossible.any():
            return self
        return replace(
            self,
            intervals=own.without(is_impossible),
            notes=(*self.notes, impossible_note(own, is_impossible, "a rise of " if self.counter else "")),
            leaps=own.where(is_impossible) if self.counter else None,
        )


def read(source: SeriesSource, quantity: Quantity) -> Reading:
    """Read a series. The result is cached across windows, scales and capacities, so do not modify it."""
    versions = []
    for path in source.paths():
        with about_file(str(path)):
            versions.append(current_version(path))
    parse_options = replace(source, scale=1.0, capacity=None, start=None, end=None, max_gap_hours=0.0)
    return _read(tuple(dict.fromkeys(versions)), parse_options, quantity)


@lru_cache(maxsize=16)
def _read(files: tuple[FileVersion, ...], source: SeriesSource, quantity: Quantity) -> Reading:
    notes: list[Note] = []
    if source.data is not None:
        rows, about = read_rows(find_table(grid_of_data(source.data)), source, quantity, notes)
    elif len(files) == 1:
        rows, about = read_rows(read_table(files[0], source.sheet, source.encoding), source, quantity, notes)
    else:
        rows, about = _read_several(files, source, quantity, notes)
    for note in about.absent:
        raise FileFault(note.cause, note.option, note.advice)
    rows = without_strays(rows, notes)
    if "part" in rows:
        about = replace(about, facts=(*about.facts, ("sum of", "; ".join(rows["part"].unique()))))

    counter = None
    if source.cumulative:
        counter = (_read_summed_totals if "part" in rows else _read_totals)(rows, about, source, notes)
        intervals, meaning = counter.intervals(np.inf), "readings of a running total"
    else:
        if "part" in rows:
            rows, about = _sum_values(rows, about, source, notes)
        else:
            _check_is_no_total(rows, about.column, about, source, notes)
        intervals = _read_values(rows, about, source, notes)
        if source.keep:
            signed = intervals.values if source.keep == "positive" else -intervals.values
            intervals = intervals.with_values(np.where(signed <= 0, 0.0, signed))
        meaning = "changes, each held until the next" if intervals.is_log else "one value for each interval"
    about = replace(about, facts=(*about.facts, ("rows hold", meaning)))
    return Reading(**vars(about), intervals=intervals, counter=counter, notes=tuple(dict.fromkeys(notes)))


def _check_is_no_total(
    rows: pd.DataFrame, name: str, about: Description, source: SeriesSource, notes: list[Note]
) -> None:
    if source.cumulative is None and source.issue_column is None and (about.in_energy or about.unit is None):
        check_is_no_total(rows.sort_values("time_s")["value"].to_numpy(), name, about.in_energy, notes)


def _sum_values(
    rows: pd.DataFrame, about: Description, source: SeriesSource, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    for _, own in rows.groupby("part", sort=False):
        _check_is_no_total(own, about.column, about, source, notes)
    aligned = align_parts(rows, about.logs_changes and not about.in_energy, notes)
    if aligned is not None:
        return sum_rows(aligned, notes), about
    cause = "gives the members of its sum at different times"
    if about.in_energy or source.on_change is False or source.issue_column is not None:
        raise broken(f"{cause}, so they cannot be added", "Export them at the same times, with the same step")
    if not about.logs_changes:
        notes.append(
            Note(f"{cause}, so each value was held until the next", "on_change", "to true to confirm it")
        )
    return sum_logs(rows, about.are_ends), replace(about, logs_changes=True)


def _read_summed_totals(
    rows: pd.DataFrame, about: Description, source: SeriesSource, notes: list[Note]
) -> Counter:
    """Each register resets and rolls over by itself, so it is read by itself."""
    aligned = align_parts(rows, about.logs_changes, notes)
    parts = [own for _, own in rows.groupby("part")] if aligned is None else resting_totals(aligned, notes)
    return sum_counters([_read_totals(own, about, source, notes) for own in parts])


def _read_values(
    rows: pd.DataFrame, about: Description, source: SeriesSource, notes: list[Note]
) -> Intervals:
    if source.issue_column is not None:
        return build_issues(rows, about.are_ends, notes)
    is_energy = about.in_energy
    if is_energy and source.on_change:
        cause = f"column {quote(about.column)} is in units of energy, which cannot hold until the next row"
        raise FileFault(cause, "cumulative", "to true if it is a running total, or leave on_change out")
    if source.on_change is None and not is_energy and not about.logs_changes:
        is_price = about.unit is not None and about.unit.kind == "price"
        if has_no_step(rows) or are_change_points(rows, is_price, notes):
            held = "since the one before" if about.are_ends else "until the next"
            cause = f"has no regular step, so each value was taken to hold {held}"
            notes.append(Note(cause, "on_change", "to true to confirm it"))
            return build_log(rows, about.are_ends)
    if about.logs_changes and not is_energy:
        return build_log(rows, about.are_ends)
    return build_intervals(rows, about.are_ends, notes)


def _read_totals(rows: pd.DataFrame, about: Description, source: SeriesSource, notes: list[Note]) -> Counter:
    if about.unit is not None and about.unit.kind != "energy":
        cause = f"column {quote(about.column)} is in {about.unit.name}, and only energy has a running total"
        raise FileFault(cause, "unit", "to Wh, kWh or MWh, or leave cumulative out")
    if source.keep:
        raise FileFault("cannot be split by sign as a running total", "keep", "only without cumulative")
    if source.issue_column is not None:
        raise FileFault("cannot be both forecasts and a running total", "cumulative", "only for a meter")
    if about.logs_changes or has_no_step(rows):
        totals = _without_excursions(build_log(rows), about, notes)
        return read_counter(totals, about.timezone, False, about.logs_changes, notes)
    counts_to_end = False if about.are_ends else (about.are_starts or "length_s" in rows or None)
    totals = _without_excursions(build_intervals(rows, False, notes), about, notes)
    return read_counter(totals, about.timezone, counts_to_end, False, notes)


def _without_excursions(totals: Intervals, about: Description, notes: list[Note]) -> Intervals:
    """The way back from 65535 would otherwise pass for a rollover."""
    is_wrong = find_excursions(totals, about.in_own_unit(LEAST_SPIKE_KW))
    if is_wrong.any():
        notes.append(impossible_note(totals, is_wrong))
    return totals.without(is_wrong)


def _read_several(
    files: tuple[FileVersion, ...], source: SeriesSource, quantity: Quantity, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    """Read several files and join their rows. They may differ in layout, and in units such as kW and MW."""
    frames, abouts, found = [], list[Description](), list[tuple[Note, str]]()
    has_distinct_names = len({file.path.name for file in files}) == len(files)
    for file in files:
        own_notes: list[Note] = []
        with about_file(str(file.path)):
            rows, about = read_rows(
                read_table(file, source.sheet, source.encoding), source, quantity, own_notes
            )
            abouts.append(about)
            rows["value"] = _in_unit_of(abouts[0], about, rows["value"], files[0])
        name = file.path.name if has_distinct_names else file.path
        frames.append(rows.set_axis(rows.index.astype(str) + f" of {name}"))
        found += [(note, str(file.path)) for note in own_notes]
    tally = Tally(note for note, _ in found)
    notes += dict.fromkeys(note if tally[note] > 1 else replace(note, file=name) for note, name in found)
    # A winter month with offsets shows no clock change, so the zone comes from a file that does.
    clocks = [about.timezone for about in abouts]
    timezone = next((zone for zone in clocks if not zone.startswith(("UTC", "Etc/"))), clocks[0])
    return pd.concat(frames), replace(
        abouts[0],
        timezone=timezone,
        absent=tuple(
            note
            for note in abouts[0].absent
            if all(note.cause in {other.cause for other in about.absent} for about in abouts)
        ),
        synthetic=any(about.synthetic for about in abouts),
        facts=(("files", f"{len(files)}; the first is described"), *abouts[0].facts),
    )


def _in_unit_of(
    first: Description, own: Description, values: pd.Series, first_file: FileVersion
) -> pd.Series:
    if own.are_ends != first.are_ends:
        cause = f"has times that mark the other end of their intervals than those of {first_file.path.name}"
        raise FileFault(cause, "stamps", "to start or end, for all the files")
    if own.unit == first.unit:
        return values
    if own.unit is None or first.unit is None or not own.unit.converts_to(first.unit):
        units = [about.unit.name if about.unit else "no stated unit" for about in (own, first)]
        cause = f"is in {units[0]}, but {first_file.path.name} is in {units[1]}"
        raise FileFault(cause, "unit", "if they share one, or convert one of the files")
    return own.unit.convert(values, first.unit)
