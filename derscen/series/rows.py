"""The rows of one series in one table, or in several: each a UTC time and a value in the column's unit."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.series.columns import Quantity, choose_column, find_column, numeric_columns, settle_unit
from derscen.series.grid import Facts
from derscen.series.notes import FileFault, Note, listing, quote
from derscen.series.numbers import read_numbers
from derscen.series.source import SeriesSource
from derscen.series.stamps import read_stamps
from derscen.series.table import Table
from derscen.series.timeline import build_timeline, issue_times_s
from derscen.series.units import Unit

NINJA_CAPACITY = re.compile(r"renewables\.ninja.*\bcapacity\W+(\d+(?:\.\d+)?(?:e\+?\d+)?)", re.I | re.DOTALL)


@dataclass(frozen=True)
class Description:
    """What a file says of its series."""

    column: str
    unit: Unit | None
    header_capacity: float | None
    timezone: str
    synthetic: bool
    are_ends: bool
    facts: Facts


def read_rows(
    table: Table, source: SeriesSource, quantity: Quantity, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    """The frame is indexed by line, and holds `time_s`, `value` and, for forecasts, `issued_s`."""
    issue = None
    if source.issue_column is not None:
        issue = find_column(table.columns, source.issue_column, "issue_column", table.columns)
        table = replace(table, columns=tuple(column for column in table.columns if column is not issue))
    stamps = read_stamps(table, source.date_order)
    numeric = numeric_columns(table, stamps.columns)
    column = choose_column(table, numeric, source.column, quantity)
    others = [other for other in numeric if other is not column]

    notes += [*table.notes, *stamps.notes]
    values, unit_in_cells, number_notes = read_numbers(column, others, source.decimal, table.separator)
    notes += number_notes
    if np.isnan(values).all():
        raise FileFault(f"column {quote(column.name)} holds no values", "column", "to one that does")
    unit = settle_unit(column, unit_in_cells, table.preamble, source.unit, notes)
    stamps = replace(stamps, issues=issue.cells if issue else None)
    timeline = build_timeline(stamps, ~np.isnan(values), table.preamble, source, notes)
    rows = pd.DataFrame({"time_s": timeline.times_s})
    rows["value"] = pd.Series(values, column.cells.index)
    if issue:
        rows["issued_s"] = issue_times_s(issue, table, source, timeline)

    capacity = NINJA_CAPACITY.search(table.preamble)
    return rows, Description(
        column=column.name,
        unit=unit,
        header_capacity=(float(capacity[1]) or None) if capacity else None,
        timezone=timeline.timezone,
        synthetic=bool(re.search(r"\bsynthetic\b", table.preamble, re.IGNORECASE)),
        are_ends=timeline.are_ends,
        facts=(
            *table.facts,
            ("time columns", listing(time_column.name for time_column in stamps.columns)),
            ("date order", stamps.date_order),
            ("times mark", f"the {'end' if timeline.are_ends else 'start'} of each interval"),
            ("zone", f"{timeline.timezone} ({timeline.timezone_evidence})"),
            ("column", quote(column.name)),
            ("other columns", listing(other.name for other in others) or "none"),
        ),
    )
