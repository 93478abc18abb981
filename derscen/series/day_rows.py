"""Suppliers' tables with a row for each day and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from derscen.series.columns import is_identifier, is_numeric
from derscen.series.dates import STAMP
from derscen.series.grid import Column
from derscen.series.table import SeriesTable

CLOCK_HEADING = re.compile(r"(\d{1,2}:\d\d(?::\d\d)?(?: ?- ?\d{1,2}:\d\d)?)(.*)")
PERIOD_HEADING = re.compile(r"(?:hh|sp|period)[ _]?(\d{1,2})\b(.*)", re.IGNORECASE)
LEAST_COLUMNS = 24


def unfold_days(table: SeriesTable) -> SeriesTable:
    """Reshape a table with one row per day to one row per value. Any other table is returned unchanged."""
    for heading, time_name in ((CLOCK_HEADING, "time of day"), (PERIOD_HEADING, "period")):
        slots = [(column, match) for column in table.columns if (match := heading.fullmatch(column.name))]
        if len(slots) >= LEAST_COLUMNS and len({match[2] for _, match in slots}) == 1:
            columns, times = [column for column, _ in slots], [match[1] for _, match in slots]
            return _unfold(table, columns, times, time_name, value_name=f"value{slots[0][1][2]}")
    return table


def _unfold(
    table: SeriesTable, slots: list[Column], times: list[str], time_name: str, value_name: str
) -> SeriesTable:
    times[-1] = re.sub(r"^0?0:00(:00)?$", "24:00", times[-1])  # the midnight that ends the row's day
    lines = slots[0].cells.index
    places = pd.Index([f"{line} (column {slot.position})" for line in lines for slot in slots])

    def by_cell(columns: list, dtype: str) -> pd.Series:
        return pd.Series(np.column_stack(columns).ravel(), places, dtype)

    labels = [
        Column(column.position, column.name, by_cell([column.cells] * len(slots), "str"), None)
        for column in table.columns
        if all(column is not slot for slot in slots)
        and (column.share_matching(STAMP) > 0.8 or is_identifier(column) or not is_numeric(column))
        and (column.cells != "").any()
    ]
    clock = Column(slots[1].position, time_name, pd.Series(times * len(lines), places, "str"), None)
    stored = None if slots[0].stored is None else by_cell([slot.stored for slot in slots], "float")
    values = Column(slots[0].position, value_name, by_cell([slot.cells for slot in slots], "str"), stored)
    facts = (*table.facts, ("layout", f"a row for each day, of {len(slots)} values"))
    return replace(table, columns=(clock, *labels, values), facts=facts)
