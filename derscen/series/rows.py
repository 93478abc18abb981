"""Extracts one series from a table, as rows of a UTC time and a value in the column's unit."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.series.cell_units import attach_unit_columns, in_one_unit
from derscen.series.columns import (
    Quantity,
    choose_column,
    choose_columns,
    find_column,
    numeric_columns,
    settle_unit,
)
from derscen.series.day_rows import unfold_days
from derscen.series.ends import stated_lengths_s, tells_length
from derscen.series.grid import Column, Facts
from derscen.series.nem12 import LAYOUT as NEM12_LAYOUT
from derscen.series.nem12 import choose_channels
from derscen.series.notes import BadRows, FileFault, Note, listing, quote
from derscen.series.numbers import read_numbers
from derscen.series.registers import other_rates_note
from derscen.series.selection import Selection, require_one_series, select_rows
from derscen.series.source import SeriesSource, members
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
    absent: tuple[Note, ...]  # the members of a list that the file lacks

    @property
    def in_energy(self) -> bool:
        return self.unit is not None and self.unit.kind == "energy"

    def in_own_unit(self, power_kw: float) -> float:
        return power_kw / self.unit.factor if self.unit else power_kw


def read_rows(
    table: SeriesTable, source: SeriesSource, quantity: Quantity, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    """Return the series' rows and its metadata.

    The rows are indexed by line. Their columns are `time_s` and `value`, with `length_s` and `issued_s` if
    the file gives them. If several members are to be summed, `part` names each row's.
    """
    selection = _select(table, source)
    if NEM12_LAYOUT in table.facts:
        selection, source = choose_channels(selection, source), replace(source, column=None)
    table = selection.table.once(attach_unit_columns)
    notes += table.notes
    row_count, left_out = len(table.columns[0].cells), 0
    while True:  # a row whose time cannot be read is taken out, and the rest are read again
        found: list[Note] = []
        try:
            result = _read_table(table, selection, source, quantity, found)
        except BadRows as fault:
            fault.excuse(row_count, notes, before=left_out)
            table, left_out = table.without(fault.lines), left_out + len(fault.lines)
        else:
            notes += found
            return result


def _select(table: SeriesTable, source: SeriesSource) -> Selection:
    selection = select_rows(table, source.where)
    unfolded = selection.table.once(unfold_days)
    if unfolded is selection.table or selection.parts is None:
        return replace(selection, table=unfolded)
    lines, places = selection.table.columns[0].cells.index, unfolded.columns[0].cells.index
    parts = selection.parts[lines].repeat(len(places) // len(lines)).set_axis(places)
    return replace(selection, table=unfolded, parts=parts)


def _choose_values(
    table: SeriesTable, stamps: Stamps, source: SeriesSource, quantity: Quantity
) -> tuple[list[Column], list[Column]]:
    """Return the columns of values, and the other numeric columns."""
    numeric = table.once(_value_columns, source.date_order, source.year)
    wanted = members(source.column)
    try:
        if len(wanted) > 1:
            columns = choose_columns(table, numeric, wanted)
        else:
            columns = [choose_column(table, numeric, wanted[0], quantity)]
    except FileFault:
        require_one_series(table, stamps, None)  # a likelier cause, if other series hold text
        raise
    for column in columns:
        require_one_series(table, stamps, column)
    chosen = set(map(id, columns))
    return columns, [other for other in numeric if id(other) not in chosen]


def _value_columns(table: SeriesTable, date_order: str | None, year: int | None) -> list[Column]:
    stamps = table.once(read_stamps, date_order, year)
    return [column for column in numeric_columns(table, stamps.columns) if not tells_length(column, stamps)]


def _read_columns(
    columns: list[Column], others: list[Column], table: SeriesTable, source: SeriesSource, notes: list[Note]
) -> tuple[list[pd.Series], Unit | None]:
    """Return each column's values, all in the unit of the first that has any."""
    found, first, first_unit = [], None, None
    for column in columns:
        beside = [other for other in (*columns, *others) if other is not column]
        values, units = read_numbers(column, beside, source.decimal, table.separator, notes)
        unit_in_cells = None
        if len(units) or column.units is not None:
            values, unit_in_cells = in_one_unit(values, units if len(units) else column.units, column, notes)
        if np.isnan(values).all():
            notes.append(Note(f"column {quote(column.name)} holds no values", "column", ""))
        else:
            unit = settle_unit(column, unit_in_cells, table.preamble, source.unit, notes)
            if first is None:
                first, first_unit = column, unit
            elif unit and first_unit and unit.converts_to(first_unit):
                values = unit.convert(values, first_unit)
            elif unit != first_unit:
                names = [each.name if each else "no stated unit" for each in (first_unit, unit)]
                cause = (
                    f"cannot sum {quote(first.name)}, in {names[0]}, and {quote(column.name)}, in {names[1]}"
                )
                raise FileFault(cause, "unit", "if they share one, or choose columns of one kind")
        found.append(pd.Series(values, column.cells.index))
    if first is None:
        raise FileFault(f"column {quote(columns[0].name)} holds no values", "column", "to one that does")
    return found, first_unit


def _with_values(
    times: pd.DataFrame, names: tuple[str | int, ...], values: list[pd.Series], parts: pd.Series | None
) -> pd.DataFrame:
    """Give each column its own copy of the rows, and name the member of the sum that each row belongs to."""
    frames = []
    for name, own in zip(names, values, strict=True):
        rows = times.assign(value=own)
        if len(names) > 1:
            rows["part"] = quote(str(name)) if parts is None else f"{quote(str(name))} of " + parts
        elif parts is not None:
            rows["part"] = parts
        frames.append(rows)
    return pd.concat(frames)


def _read_table(
    table: SeriesTable, selection: Selection, source: SeriesSource, quantity: Quantity, notes: list[Note]
) -> tuple[pd.DataFrame, Description]:
    issue = None
    if source.issue_column is not None:
        issue = find_column(table.columns, source.issue_column, "issue_column", table.columns)
        table = replace(table, columns=tuple(column for column in table.columns if column is not issue))
    stamps = table.once(read_stamps, source.date_order, source.year)
    parts = None if selection.parts is None else selection.parts[stamps.wall_s.index]
    stamps = replace(stamps, issues=issue.cells if issue else None, parts=parts)
    notes += stamps.notes
    columns, others = _choose_values(table, stamps, source, quantity)
    values, unit = _read_columns(columns, others, table, source, notes)
    names = [column.name for column in columns]
    if unit and unit.kind in ("power", "energy"):
        notes += [*selection.cautions, *other_rates_note(names, [each.name for each in others], "column")]

    has_value = np.asarray(~np.isnan(values).all(axis=0))
    row_times = build_row_times(stamps, has_value, table.preamble, source, notes)
    rows = pd.DataFrame({"time_s": row_times.times_s})
    if (lengths_s := stated_lengths_s(table, stamps, row_times)) is not None:
        rows["length_s"] = lengths_s
    if issue:
        rows["issued_s"] = issue_times_s(issue, table, source, row_times)

    time_names = " ".join(words(time_column.name) for time_column in stamps.columns)
    capacity = NINJA_CAPACITY.search(table.preamble)
    return _with_values(rows, members(source.column), values, parts), Description(
        column=" + ".join(names),
        absent=selection.absent,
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
            ("column", " + ".join(map(quote, names))),
            ("other columns", listing(other.name for other in others) or "none"),
        ),
    )
