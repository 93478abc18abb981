"""Reads each row's duration where the file states it, as a time range, an end time or a duration."""

import re

import numpy as np
import pandas as pd

from derscen.series import zones
from derscen.series.dates import CLOCK_CELL, ORDER_NAMES, STAMP, read_clocks, read_dates
from derscen.series.grid import Column
from derscen.series.notes import BadRows, FileFault
from derscen.series.seconds import DAY_S, HOUR_S, MINUTE_S, distinct
from derscen.series.stamps import CLOCK_PARTS, END_NAME, STAMP_PARTS, Stamps, read_counted, split_cells, words
from derscen.series.table import SeriesTable
from derscen.series.timeline import RowTimes

DURATION_NAME = re.compile(r"^(interval |period )?(duration|length|dauer|resolution)\b")
DURATION_UNITS_S = {r"s|sec\w*": 1, r"m|min\w*": MINUTE_S, r"h|hrs?|hours?": HOUR_S}


def stated_lengths_s(table: SeriesTable, stamps: Stamps, row_times: RowTimes) -> pd.Series | None:
    """Return each row's duration by line, with NaN where it has none. Return None if the file states none."""
    if row_times.are_ends or stamps.periods is not None:
        return None
    texts = stamps.range_ends if stamps.range_ends is not None else _end_texts(table, stamps)
    if texts is not None:
        return _lengths_to(texts[row_times.times_s.index], stamps, row_times)
    column = next((column for column in table.columns if tells_length(column, stamps)), None)
    if column is None:
        return None
    if DURATION_NAME.search(words(column.name)):
        return _durations_s(column, row_times.times_s)
    return (read_counted(column).wall_s - stamps.wall_s).where(lambda lengths_s: lengths_s > 0)


def tells_length(column: Column, stamps: Stamps) -> bool:
    """Return whether a numeric column holds durations, or end times in the start times' numeric format."""
    name = words(column.name)
    is_counted_end = stamps.date_order not in ORDER_NAMES.values() and re.fullmatch(
        r"(end|to)( ?time)?", name
    )
    return bool(DURATION_NAME.search(name) or (is_counted_end and column.share_matching(r"\d{5}.*") > 0.8))


def _end_texts(table: SeriesTable, stamps: Stamps) -> pd.Series | None:
    """Find the rows' end times. They may be a date and a time, in one column or two, or a time alone."""
    named = [
        column
        for column in table.columns
        if END_NAME.search(words(column.name)) and all(column is not used for used in stamps.columns)
    ]
    dates, clocks = (
        next((column.cells for column in named if column.share_matching(pattern) > 0.5), None)
        for pattern in (STAMP, CLOCK_CELL)
    )
    if dates is not None and clocks is not None and not dates.str.contains(":").any():
        return dates + " " + clocks
    return clocks if dates is None else dates


def _lengths_to(texts: pd.Series, stamps: Stamps, row_times: RowTimes) -> pd.Series | None:
    ends = _read_ends(texts, stamps)
    if ends is None:
        return None
    wall_s, offsets_s = ends
    starts_s, start_wall_s = row_times.times_s[wall_s.index], stamps.wall_s[wall_s.index]
    lengths_s = (wall_s - start_wall_s).astype(float)
    if row_times.zone_of_times not in (None, "UTC"):
        lengths_s[:] = zones.elapsed_s(
            starts_s.to_numpy(), start_wall_s.to_numpy(), wall_s.to_numpy(), row_times.zone_of_times
        )
    lengths_s = (wall_s - offsets_s - starts_s).fillna(lengths_s)
    return lengths_s.where(lengths_s > 0)


def _read_ends(texts: pd.Series, stamps: Stamps) -> tuple[pd.Series, pd.Series] | None:
    """Parse the end times that can be read. Return their local times and any UTC offsets."""
    has_date = texts.str.fullmatch(STAMP).mean() > 0.5
    order = next((key for key, name in ORDER_NAMES.items() if name == stamps.date_order), None)
    while True:
        if texts.empty:
            return None
        try:
            parts = split_cells(
                Column(0, "end", texts, None), texts, STAMP_PARTS if has_date else CLOCK_PARTS
            )
            clocks_s = read_clocks(parts["clock"])
            midnights_s = read_dates(parts["date"], order, stamps.year)[0] if has_date else None
            break
        except BadRows as fault:
            texts = texts.drop(fault.lines)
        except FileFault:
            return None

    starts_s = stamps.wall_s[texts.index]
    if midnights_s is None:
        wall_s = starts_s // DAY_S * DAY_S + clocks_s
        # An end up to an hour before its start is the clocks going back. Any earlier one is the next day's.
        wall_s += DAY_S * ((wall_s < starts_s - HOUR_S) | (clocks_s == 0))
    else:
        wall_s = pd.Series(midnights_s + clocks_s, texts.index)
        if (parts["clock"] == "").all() and not wall_s[wall_s > starts_s].isin(stamps.wall_s).any():
            wall_s += DAY_S  # the last day that a row holds for, as in a table of tariffs
    labels = parts["rest"].str.strip(" ()[]") if stamps.labels is not None else parts["rest"].str[:0]
    offsets_s = {label: zones.offset_s(label) for label in labels.unique().tolist()}
    return wall_s, labels.map(offsets_s).astype(float)


def _durations_s(column: Column, times_s: pd.Series) -> pd.Series | None:
    """Read a column of durations.

    If it has no unit, use the one that makes each row end as the next begins.
    """
    counts = pd.to_numeric(column.cells, errors="coerce").astype(float)
    if counts.isna().all():
        spelled = column.cells.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True)
        lengths_s = pd.to_timedelta(spelled.astype(object), errors="coerce").dt.total_seconds()
    else:
        name = words(column.name)
        units_s = [unit_s for unit, unit_s in DURATION_UNITS_S.items() if re.search(rf" ({unit})$", name)]
        starts_s = distinct(times_s.to_numpy())

        def meetings(unit_s: int) -> int:
            return int(np.isin(times_s + counts[times_s.index] * unit_s, starts_s).sum())

        unit_s = units_s[0] if units_s else max(DURATION_UNITS_S.values(), key=meetings)
        if not units_s and not meetings(unit_s):
            return None
        lengths_s = counts * unit_s
    return lengths_s.round().where(lengths_s.between(1, 3660 * DAY_S))
