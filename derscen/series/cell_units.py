"""Units that are given row by row: in the cells of values, or in a column beside them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from derscen.series.columns import is_identifier, is_numeric, stated_unit
from derscen.series.grid import SAMPLE_ROWS, Column
from derscen.series.notes import BadRows, Note, quote
from derscen.series.stamps import words
from derscen.series.table import SeriesTable
from derscen.series.units import Unit, looks_like_unit, named_unit

UNIT_NAME = re.compile(r"\b(units?|uom|einheit|unité|unidad|eenheid)\b")


def attach_unit_columns(table: SeriesTable) -> SeriesTable:
    """Attach each column of units to the numeric column just before it.

    If there is none, it applies to all columns that state no unit.
    """
    columns = list(table.columns)
    for place, units in enumerate(table.columns):
        if not _holds_units(units):
            continue
        follows_numbers = (
            place > 0 and is_numeric(columns[place - 1]) and not is_identifier(columns[place - 1])
        )
        for owner in [place - 1] if follows_numbers else range(len(columns)):
            if not stated_unit(table.columns[owner], "") and (
                owner >= place - 1 or columns[owner].units is None
            ):
                columns[owner] = replace(columns[owner], units=units.cells)
    return replace(table, columns=tuple(columns))


def _holds_units(column: Column) -> bool:
    top = column.cells.head(SAMPLE_ROWS)
    is_unit = named_unit if UNIT_NAME.search(words(column.name)) else _ends_in_unit
    return any(map(is_unit, top[top != ""].head(3))) and not is_numeric(column)


def _ends_in_unit(cell: str) -> bool:
    """Return whether a cell ends in a unit, as "kWh" and "Active import (kW)" do."""
    return looks_like_unit(re.split(r"[(\[]", cell)[-1])


def in_one_unit(
    values: np.ndarray, names: pd.Series, column: Column, notes: list[Note]
) -> tuple[np.ndarray, Unit | None]:
    """Convert the values to their most common unit. `names` gives the unit on each line."""
    names = names.reindex(column.cells.index, fill_value="")[~np.isnan(values)]
    units = {name: named_unit(name) for name in names.value_counts().index.tolist() if name}
    common = next(iter(units.values()), None)
    if common is None:  # there is no unit, or only a sign such as £ that the column's name completes
        return values, None
    units[""] = stated_unit(replace(column, units=None), "") or (common if len(units) == 1 else None)
    converted = pd.Series(np.nan, column.cells.index)
    for name, own in pd.Series(values, column.cells.index)[names.index].groupby(names):
        if (unit := units[name]) and unit.converts_to(common):
            converted[own.index] = unit.convert(own, common)
    if len(odd := names[converted[names.index].isna()]):
        found = f"is in {quote(odd.iloc[0])}" if odd.iloc[0] else "has no unit"
        cause = f"{column.cite(odd.index[0])} {found}, while most rows are in {common.name}"
        BadRows(cause, odd.index, "Pick the rows of one kind with the key where").excuse(len(values), notes)
    return converted.to_numpy(), common
