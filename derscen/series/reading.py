"""One column of a file, understood: its values in their own unit, on UTC intervals."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from derscen.series.columns import Quantity, choose_column, numeric_columns, settle_unit
from derscen.series.files import FileVersion, current_version, read_table
from derscen.series.grid import Facts
from derscen.series.intervals import Intervals, build_intervals
from derscen.series.notes import FileFault, Note, listing, quote
from derscen.series.numbers import read_numbers
from derscen.series.seconds import HOUR_S
from derscen.series.source import SeriesSource
from derscen.series.stamps import read_stamps
from derscen.series.timeline import build_timeline
from derscen.series.units import Unit

NINJA_CAPACITY = re.compile(r"renewables\.ninja.*\bcapacity\W+(\d+(?:\.\d+)?(?:e\+?\d+)?)", re.I | re.DOTALL)
METER_READINGS = 48  # energy that only rises over this many readings looks like a meter's running total


@dataclass(frozen=True)
class Reading:
    intervals: Intervals
    column: str
    unit: Unit | None
    header_capacity: float | None
    timezone: str
    synthetic: bool
    facts: Facts
    notes: tuple[Note, ...]

    @property
    def is_energy(self) -> bool:
        return self.unit is not None and self.unit.kind == "energy"

    @property
    def rates(self) -> Intervals:
        """The intervals, with energy turned into the mean power over each."""
        own = self.intervals
        return own.with_values(own.values * (HOUR_S / own.lengths_s)) if self.is_energy else own


def read(source: SeriesSource, quantity: Quantity) -> Reading:
    """Cached across windows, scales and capacities, so the result must not be changed in place."""
    parse_options = replace(source, scale=1.0, capacity=None, start=None, end=None, max_gap_hours=0.0)
    return _read(current_version(source.file), parse_options, quantity)


@lru_cache(maxsize=16)
def _read(file: FileVersion, source: SeriesSource, quantity: Quantity) -> Reading:
    table = read_table(file, source.sheet, source.encoding)
    stamps = read_stamps(table, source.date_order)
    numeric = numeric_columns(table, stamps.columns)
    column = choose_column(table, numeric, source.column, quantity)
    others = [other for other in numeric if other is not column]

    notes = [*table.notes, *stamps.notes]
    values, unit_in_cells, number_notes = read_numbers(column, others, source.decimal, table.separator)
    notes += number_notes
    unit = settle_unit(column, unit_in_cells, table.preamble, source.unit, notes)
    timeline = build_timeline(stamps, ~np.isnan(values), table.preamble, source, notes)
    intervals = build_intervals(
        timeline.times_s, pd.Series(values, column.cells.index), timeline.are_ends, notes
    )
    if np.isnan(intervals.values).all():
        raise FileFault(f"column {quote(column.name)} holds no values", "column", "to one that does")
    if unit and unit.kind == "energy" and _only_rises(intervals.values):
        cause = (
            f"column {quote(column.name)} never falls, like a meter's running total, but was read as the "
            "energy in each interval"
        )
        notes.append(Note(cause, "column", "to a column of energy per interval if it is a total"))

    capacity = NINJA_CAPACITY.search(table.preamble)
    return Reading(
        intervals=intervals,
        column=column.name,
        unit=unit,
        header_capacity=(float(capacity[1]) or None) if capacity else None,
        timezone=timeline.timezone,
        synthetic=bool(re.search(r"\bsynthetic\b", table.preamble, re.IGNORECASE)),
        facts=(
            *table.facts,
            ("time columns", listing(time_column.name for time_column in stamps.columns)),
            ("date order", stamps.date_order),
            ("times mark", f"the {'end' if timeline.are_ends else 'start'} of each interval"),
            ("zone", f"{timeline.timezone} ({timeline.timezone_evidence})"),
            ("column", quote(column.name)),
            ("other columns", listing(other.name for other in others) or "none"),
        ),
        notes=tuple(notes),
    )


def _only_rises(values: np.ndarray) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    return len(changes) >= METER_READINGS and bool((changes >= 0).all() and (changes > 0).mean() > 0.25)
