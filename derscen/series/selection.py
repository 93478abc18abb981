"""Selects one series from a long-format table, which holds several series in the same columns."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from derscen.series.columns import find_column, is_identifier, is_numeric
from derscen.series.dates import STAMP
from derscen.series.grid import Column
from derscen.series.notes import FileFault, Note, listing, quote
from derscen.series.numbers import MISSING
from derscen.series.registers import other_rates_note, sum_advice
from derscen.series.seconds import HOUR_S
from derscen.series.source import Where, members
from derscen.series.stamps import Stamps
from derscen.series.table import SeriesTable

LEAST_SHARED = 0.05  # a smaller share of repeated times is a clock change or a slip, not a second series


@dataclass(frozen=True)
class Selection:
    table: SeriesTable
    parts: pd.Series | None = None  # by line, the member of a list that each row matches
    absent: tuple[Note, ...] = ()  # members that no row matches, which another file may hold
    cautions: tuple[Note, ...] = ()  # these apply only to power or energy


def select_rows(table: SeriesTable, where: Where) -> Selection:
    """Keep the rows that match `where`."""
    parts, absent, cautions = None, list[Note](), list[Note]()
    for name, wanted in where:
        column = find_column(table.columns, name, "where", table.columns)
        labels = match_cells(column, members(wanted), "where", _choices(column), absent)
        table = table.rows_at(column.cells.index.get_indexer(labels.index))
        cautions += other_rates_note(column.cells[labels.index].unique(), column.places_by_cell, "where")
        if len(members(wanted)) > 1:
            parts = labels if parts is None else parts[labels.index] + ", " + labels
    return Selection(table, parts, tuple(absent), tuple(cautions))


def match_cells(
    column: Column, wanted: tuple[str, ...], option: str, advice: str, absent: list[Note]
) -> pd.Series:
    """Return the member that each matching line has. Letter case is ignored if nothing matches exactly."""
    by_cell, members_by_cell, missing = column.places_by_cell, dict[str, str](), []
    for member in wanted:
        member = unicodedata.normalize("NFKC", member).strip()
        matches = (
            [member] if member in by_cell else [cell for cell in by_cell if cell.lower() == member.lower()]
        )
        if not matches:
            missing.append(f"has no row with {quote(member)} in column {quote(column.name)}")
        if members_by_cell.keys() & matches:
            raise FileFault(f"would count the rows of {quote(member)} twice", option, "to name each once")
        members_by_cell |= dict.fromkeys(matches, quote(member))
    if len(missing) == len(wanted):
        raise FileFault(missing[0], option, advice)
    absent += [Note(cause, option, advice) for cause in missing]
    places = np.sort(np.concatenate([by_cell[cell] for cell in members_by_cell]))
    return column.cells.iloc[places].map(members_by_cell).astype("str")


def require_one_series(table: SeriesTable, stamps: Stamps, values: Column | None) -> None:
    """Refuse a table in which some column distinguishes several series over the same times."""
    parts = {"time": stamps.wall_s, "period": stamps.periods, "zone": stamps.labels, "issue": stamps.issues}
    parts["part"] = stamps.parts
    times = pd.DataFrame({name: part for name, part in parts.items() if part is not None})
    if values is not None:
        times = times[~values.cells.str.fullmatch(MISSING)]
    others = [
        column for column in table.columns if all(column is not used for used in (*stamps.columns, values))
    ]
    label = next((column for column in others if is_identifier(column) and _interleaves(column, times)), None)
    label = label or _explains_repeats(others, times, values)
    if label is None:
        return
    if label.share_matching(STAMP) > 0.8:
        cause = f"has several values for each time, told apart by the dates in column {quote(label.name)}"
        raise FileFault(cause, "issue_column", "to that column if they are forecasts, or else set where")
    raise FileFault(
        f"holds several series, told apart by column {quote(label.name)}", "where", _choices(label)
    )


def _interleaves(column: Column, times: pd.DataFrame) -> bool:
    """Return whether a column's labels overlap in time.

    A replacement meter continues the same series, but meters that run at the same time are separate series.
    """
    if "part" in times:
        return any(_interleaves(column, own.drop(columns="part")) for _, own in times.groupby("part"))
    spans = times["time"].groupby(column.cells[times.index]).agg(["min", "max", "size"])
    spans = spans[spans["size"] > 1].sort_values("min")
    return bool((spans["min"] < spans["max"].cummax().shift()).any())


def _explains_repeats(columns: list[Column], times: pd.DataFrame, values: Column | None) -> Column | None:
    if values is not None and times.duplicated().any():
        times = times[~times.assign(value=values.cells).duplicated()]
    repeated_s = times["time"][times.duplicated()]
    is_one_hour = "period" not in times and repeated_s.max() - repeated_s.min() < HOUR_S
    if len(repeated_s) <= LEAST_SHARED * len(times) or is_one_hour:
        return None
    labels = [
        column
        for column in columns
        if (is_identifier(column) or not is_numeric(column))
        and column.cells.nunique() <= len(column.cells) / 2
    ]
    left = [times.assign(label=column.cells).duplicated().sum() for column in labels]
    return labels[left.index(min(left))] if labels and min(left) < 0.75 * len(repeated_s) else None


def _choices(column: Column) -> str:
    name = column.name if re.fullmatch(r"[\w ]{1,60}", column.name) else quote(column.name)
    cells = list(column.places_by_cell)
    return f"to {{{name}: VALUE}}, with one of {listing(cells)}, {sum_advice(cells)}"
