"""One column of a file, understood: its values in their own unit, on UTC intervals."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from derscen.series.columns import Quantity
from derscen.series.files import FileVersion, current_version, read_table
from derscen.series.intervals import Intervals, build_intervals, build_issues
from derscen.series.notes import Note, quote
from derscen.series.parquet import grid_of_data
from derscen.series.rows import Description, read_rows
from derscen.series.seconds import HOUR_S
from derscen.series.source import SeriesSource
from derscen.series.table import find_table

METER_READINGS = 48  # energy that only rises over this many readings looks like a meter's running total


@dataclass(frozen=True)
class Reading(Description):
    intervals: Intervals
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
    return _read(tuple(map(current_version, source.paths())), parse_options, quantity)


@lru_cache(maxsize=16)
def _read(files: tuple[FileVersion, ...], source: SeriesSource, quantity: Quantity) -> Reading:
    notes: list[Note] = []
    if source.data is not None:
        table = find_table(grid_of_data(source.data))
    else:
        table = read_table(files[0], source.sheet, source.encoding)
    rows, about = read_rows(table, source, quantity, notes)
    build = build_intervals if source.issue_column is None else build_issues
    intervals, unit = build(rows, about.are_ends, notes), about.unit
    if unit and unit.kind == "energy" and _only_rises(intervals.values):
        cause = (
            f"column {quote(about.column)} never falls, like a meter's running total, but was read as the "
            "energy in each interval"
        )
        notes.append(Note(cause, "column", "to a column of energy per interval if it is a total"))

    return Reading(**vars(about), intervals=intervals, notes=tuple(notes))


def _only_rises(values: np.ndarray) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    return len(changes) >= METER_READINGS and bool((changes >= 0).all() and (changes > 0).mean() > 0.25)
