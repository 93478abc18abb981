"""Extracts one series from a table, as rows of a UTC time and a value in the column's unit."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.series.cell_units import attach_unit_columns, in_one_unit
from derscen.series.columns import Quantity, choose_column, find_column, numeric_columns, settle_unit
from derscen.series.day_rows import unfold_days
from derscen.series.ends import stated_lengths_s, tells_length
from derscen.series.grid import Column, Facts
from derscen.series.notes import BadRows, FileFault, Note, listing, quote
from derscen.series.numbers import read_numbers
from derscen.series.selection import require_one_series, select_rows
from derscen.series.source import SeriesSource
from derscen.series.stamps import START_NAME, Stamps, read_stamps, words
from derscen.series.table import SeriesTable
from derscen.series.timeline import build_row_times, issue_times_s
from derscen.series.units import Unit

CHANGE_NAME = re.compile(r"\blast (changed|updated)\b")  # as Home Assistant names its times
NINJA_CAPACITY = re.compile(r"renewables\.ninja.*\bcapacity\W+(\d+(?:\.\d+)?(?:e\+?\d+)?)", re.I | re.DOTALL)


@dataclass(frozen=True)
class Description:
    """The metadata of a series, as found in its file."""

    column: str
    unit: Unit | None
    header_capacity: float | None
    timezone: str
    synthetic: bool
    are_ends: bool
    are_starts: bool  # true only if the file or the config states that times are interval starts
    logs_changes: bool
    facts: Facts

    def in_own_unit(self, power_kw: float) -> float:
        return power_kw / self.unit.factor if self.unit else power_kw


def read_rows(
    table: SeriesTable, source: SeriesSource, quantity: Quantity, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    """Return the series' rows and its metadata.

    The rows are indexed by line. Their columns are `time_s` and `value`, with `length_s` and `issued_s` if
    the file gives them.
    """
    table = attach_unit_columns(unfold_days(select_rows(table, source.where)))
    notes += table.notes
    row_count, left_out = len(table.columns[0].cells), 0
    while True:  # a row whose time cannot be read is taken out, and the rest are read again
        found: list[Note] = []
        try:
            result = _read_table(table, source, quantity, found)
        except BadRows as fault:
            fault.excuse(row_count, notes, before=left_out)
            table, left_out = table.without(fault.lines), left_out + len(fault.lines)
        else:
            notes += found
            return result


def _choose_values(
    table: SeriesTable, stamps: Stamps, source: SeriesSource, quantity: Quantity
) -> tuple[Column, list[Column]]:
    """Return the column of values, and the other numeric columns."""
    numeric = [
        column for column in numeric_columns(table, stamps.columns) if not tells_length(column, stamps)
    ]
    try:
        column = choose_column(table, numeric, source.column, quantity)
    except FileFault:
        require_one_series(table, stamps, None)  # a likelier cause, if other series hold text
        raise
    require_one_series(table, stamps, column)
    return column, [other for other in numeric if other is not column]


def _read_table(
    table: SeriesTable, source: SeriesSource, quantity: Quantity, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    issue = None
    if source.issue_column is not None:
        issue = find_column(table.columns, source.issue_column, "issue_column", table.columns)
        table = replace(table, columns=tuple(column for column in table.columns if column is not issue))
    stamps = replace(
        read_stamps(table, source.date_order, source.year), issues=issue.cells if issue else None
    )
    notes += stamps.notes
    column, others = _choose_values(table, stamps, source, quantity)
    values, units = read_numbers(column, others, source.decimal, table.separator, notes)
    unit_in_cells = None
    if len(units) or column.units is not None:
        values, unit_in_cells = in_one_unit(values, units if len(units) else column.units, column, notes)
    if np.isnan(values).all():
        raise FileFault(f"column {quote(column.name)} holds no values", "column", "to one that does")
    unit = settle_unit(column, unit_in_cells, table.preamble, source.unit, notes)

    row_times = build_row_times(stamps, ~np.isnan(values), table.preamble, source, notes)
    rows = pd.DataFrame({"time_s": row_times.times_s})
    rows["value"] = pd.Series(values, column.cells.index)
    if (lengths_s := stated_lengths_s(table, stamps, row_times)) is not None:
        rows["length_s"] = lengths_s
    if issue:
        rows["issued_s"] = issue_times_s(issue, table, source, row_times)

    time_names = " ".join(words(time_column.name) for time_column in stamps.columns)
    capacity = NINJA_CAPACITY.search(table.preamble)
    return rows, Description(
        column=column.name,
        unit=unit,
        header_capacity=(float(capacity[1]) or None) if capacity else None,
        timezone=row_times.timezone,
        synthetic=bool(re.search(r"\bsynthetic\b", table.preamble, re.IGNORECASE)),
        are_ends=row_times.are_ends,
        are_starts=source.stamps == "start"
        or stamps.names_start
        or stamps.periods is not None
        or bool(START_NAME.search(time_names)),
        logs_changes=bool(CHANGE_NAME.search(time_names)) if source.on_change is None else source.on_change,
        facts=(
            *table.facts,
            ("time columns", listing(time_column.name for time_column in stamps.columns)),
            ("date order", stamps.date_order),
            ("times mark", f"the {'end' if row_times.are_ends else 'start'} of each interval"),
            ("zone", f"{row_times.timezone} ({row_times.timezone_evidence})"),
            ("column", quote(column.name)),
            ("other columns", listing(other.name for other in others) or "none"),
        ),
    )
