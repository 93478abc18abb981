"""Selects one series from a long-format table, which holds several series in the same columns."""

import re
import unicodedata

import pandas as pd

from derscen.series.columns import find_column, is_identifier, is_numeric
from derscen.series.dates import STAMP
from derscen.series.grid import Column
from derscen.series.notes import FileFault, listing, quote
from derscen.series.numbers import MISSING
from derscen.series.seconds import HOUR_S
from derscen.series.stamps import Stamps
from derscen.series.table import SeriesTable

LEAST_SHARED = 0.05  # a smaller share of repeated times is a clock change or a slip, not a second series


def select_rows(table: SeriesTable, where: tuple[tuple[str, str], ...]) -> SeriesTable:
    """Keep the rows that match `where`. Letter case is ignored if nothing matches exactly."""
    for name, wanted in where:
        column = find_column(table.columns, name, "where", table.columns)
        wanted = unicodedata.normalize("NFKC", wanted).strip()
        matches = column.cells == wanted
        if not matches.any():
            matches = column.cells.str.lower() == wanted.lower()
        if not matches.any():
            cause = f"has no row with {quote(wanted)} in column {quote(column.name)}"
            raise FileFault(cause, "where", _choices(column))
        table = table.without(column.cells.index[~matches])
    return table


def require_one_series(table: SeriesTable, stamps: Stamps, values: Column | None) -> None:
    """Refuse a table in which some column distinguishes several series over the same times."""
    parts = {"time": stamps.wall_s, "period": stamps.periods, "zone": stamps.labels, "issue": stamps.issues}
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
    return f"to {{{name}: VALUE}}, with one of {listing(column.cells.unique().tolist())}"
