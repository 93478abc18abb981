"""Finds the table in a grid of cells: its header, its rows, and the text around them."""

import re
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from derscen.series.dates import DATE, STAMP
from derscen.series.grid import SAMPLE_ROWS, CellGrid, Column, Facts
from derscen.series.notes import BadRows, FileFault, Note, broken, counted, quote
from derscen.series.numbers import MISSING, NUMBER, QUANTITY
from derscen.series.units import looks_like_unit

TIME_NAME = re.compile(
    r"time|date|datum|zeit|fecha|epoch|unix|^(year|jahr|day|tag|ts|utc|start|from)$", re.IGNORECASE
)
COMMENT = r"#|//|```"
BLANK_OR_BRACKETED = r"-+|\[.*\]|\(.*\)"
SURE_RUN_ROWS = 3  # this many consecutive dated rows are data, not part of a file's preamble

Derived = TypeVar("Derived")


class NoTable(FileFault):
    def __init__(self) -> None:
        cause = (
            "has no rows of data. A series needs a column of dates or times, such as 2019-01-31 23:00, "
            "beside a column of numbers"
        )
        super().__init__(cause, "file", "")


@dataclass(frozen=True)
class SeriesTable:
    columns: tuple[Column, ...]
    preamble: str  # titles, comments and metadata
    separator: str | None
    facts: Facts
    notes: tuple[Note, ...]
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def without(self, lines: Collection[Any]) -> "SeriesTable":
        return self.rows_at(np.flatnonzero(~self.columns[0].cells.index.isin(lines)))

    def rows_at(self, places: np.ndarray) -> "SeriesTable":
        return replace(self, columns=tuple(column.rows_at(places) for column in self.columns))

    def once(self, derive: Callable[..., Derived], *arguments: Hashable) -> Derived:
        """`derive(self, *arguments)`, worked out once for all the series that are read from this table."""
        key = derive, arguments
        if key not in self._derived:
            result = derive(self, *arguments)
            self._derived[key] = None if result is self else result  # a cycle would keep the cells in memory
        return cast(Derived, self if self._derived[key] is None else self._derived[key])


def find_table(grid: CellGrid) -> SeriesTable:
    cells = grid.cells[(grid.cells != "").any(axis=1)]
    if cells.empty:
        raise NoTable
    if grid.names is not None:
        return SeriesTable(_columns(grid, cells, list(grid.names)), grid.metadata, None, grid.facts, ())

    _require_times_down_a_column(cells.head(SAMPLE_ROWS))
    try:
        anchor, pattern = _find_anchor(cells.head(SAMPLE_ROWS))
        is_dated = cells[anchor].str.fullmatch(pattern).to_numpy()
        first = _first_data_row(cells.head(SAMPLE_ROWS), anchor, is_dated[:SAMPLE_ROWS])
    except NoTable:
        _require_no_data_below(cells.iloc[SAMPLE_ROWS:])
        raise
    header = _header_rows(cells.iloc[:first], anchor)
    undated = cells.iloc[first:][~is_dated[first:]]
    notes: list[Note] = []
    body = cells.iloc[first:][is_dated[first:]]
    remarks = _sort_out_undated(undated, cells.iloc[:first], anchor, body.index, notes)
    if grid.field_counts is not None and len(header):
        body = _rows_that_fit_header(body, grid.field_counts[header.index[0]], notes)

    around = pd.concat([cells.iloc[:first].drop(header.index), remarks.head(SAMPLE_ROWS)])
    return SeriesTable(
        columns=_columns(grid, body, [_name(header[place].tolist()) for place in cells.columns]),
        preamble="\n".join(map(_joined, around.to_numpy())),
        separator=grid.separator,
        facts=(*grid.facts, ("header line", str(header.index[0]) if len(header) else "none")),
        notes=tuple(notes),
    )


def _columns(grid: CellGrid, body: pd.DataFrame, names: list[str]) -> tuple[Column, ...]:
    stored = None if grid.stored is None else grid.stored.loc[body.index]
    return tuple(
        Column(
            place + 1, name or f"column {place + 1}", body[place], None if stored is None else stored[place]
        )
        for place, name in enumerate(names)
        if name or (body[place] != "").any()
    )


def _require_times_down_a_column(top: pd.DataFrame) -> None:
    dated = [place for place, cell in top.iloc[0].items() if re.fullmatch(STAMP, cell)]
    if len(dated) > 2 and len(top) > 1 and not top.iloc[1:].stack().str.fullmatch(STAMP).any():
        raise broken(f"has its times across line {top.index[0]}", "Transpose it, so that each has a row")


def _require_no_data_below(rest: pd.DataFrame) -> None:
    for place in rest.columns:
        if (has_date := rest[place].str.contains(DATE)).sum() >= 2:
            raise broken(
                f"has its first date on line {has_date.idxmax()}, past the limit of {SAMPLE_ROWS} rows above "
                "the data",
                "Remove the rows above the header",
            )


def _find_anchor(top: pd.DataFrame) -> tuple[int, str]:
    """Find the time column that identifies the data rows, and the pattern that its cells match there."""
    stamp_counts = _matches(top, STAMP).sum(axis=0)
    counts = {(place, STAMP): count for place, count in zip(top.columns, stamp_counts, strict=True)}
    for place in top.columns:
        if any(TIME_NAME.search(cell) for cell in top[place].tolist()):
            # Times written as numbers count for less, so that written dates win where there are both.
            counts[place, NUMBER] = top[place].str.fullmatch(NUMBER).sum() / 2
    anchor = max(counts, key=counts.__getitem__)
    if not counts[anchor]:
        raise NoTable
    return anchor


def _first_data_row(top: pd.DataFrame, anchor: int, is_dated: np.ndarray) -> int:
    has_number = _has_number(top.drop(columns=anchor))
    is_data = is_dated & has_number
    if not is_data.any() and is_dated.sum() >= 24:  # the file opens with a long gap, or has no numbers
        is_data = is_dated
    if not is_data.any():
        raise NoTable
    ahead = np.convolve(is_data, np.ones(SURE_RUN_ROWS))[SURE_RUN_ROWS - 1 :]
    first = int((ahead * is_data).argmax())
    # A row with a mistyped time belongs to the data, where it is reported, and is not a header.
    follows_data = np.append(False, is_data[:-1])
    follows_header = np.array([bool(TIME_NAME.search(cell)) for cell in ["", *top[anchor].tolist()[:-1]]])
    lacks_time = follows_header & top[anchor].str.fullmatch(MISSING).to_numpy()
    belongs = is_dated | (has_number & (follows_data | lacks_time | top[anchor].str.match(r"\d").to_numpy()))
    while first > 0 and belongs[first - 1]:
        first -= 1
    return first


def _has_number(rows: pd.DataFrame) -> np.ndarray:
    return _matches(rows, QUANTITY).sum(axis=1) > 0


def _matches(rows: pd.DataFrame, pattern: str) -> np.ndarray:
    """Match all columns in one call, since compiling the pattern costs more than a few hundred cells do."""
    if rows.empty:
        return np.zeros(rows.shape, bool)
    cells = pd.concat([rows[place] for place in rows.columns], ignore_index=True)
    return cells.str.fullmatch(pattern).to_numpy(bool).reshape(-1, len(rows)).T


def _header_rows(above: pd.DataFrame, anchor: int) -> pd.DataFrame:
    """Return the row of column names, followed by the row of units if there is one."""
    candidates = above[(above.drop(columns=anchor) != "").any(axis=1)].tail(3)
    rows = candidates.to_numpy().tolist()
    # Loggers add a third row of statistics such as "Avg", which is empty in the time column.
    places = [len(rows) - 1] if rows and rows[-1][anchor] else [len(rows) - 1, len(rows) - 2]
    for place in places:
        if place > 0 and _holds_units(rows[place], rows[place - 1], anchor):
            return candidates.iloc[place - 1 : place + 1]
    return candidates.tail(1)


def _holds_units(row: list[str], names: list[str], anchor: int) -> bool:
    beside_time = [(cell, names[place]) for place, cell in enumerate(row) if cell and place != anchor]
    is_time_unit = row[anchor] in ("UTC", "TS") and TIME_NAME.search(names[anchor])
    if TIME_NAME.search(row[anchor]) and not is_time_unit:
        return False
    has_unit = any(looks_like_unit(cell) or re.fullmatch(BLANK_OR_BRACKETED, cell) for cell, _ in beside_time)
    return has_unit and all(name for _, name in beside_time)


def _name(header_cells: list[str]) -> str:
    name, unit = [*(" ".join(cell.split()) for cell in header_cells), "", ""][:2]
    name = name.removeprefix("#").strip()
    unit = unit.strip("[]()-")
    return f"{name} ({unit})" if unit else name


def _sort_out_undated(
    undated: pd.DataFrame, above: pd.DataFrame, anchor: int, dated_lines: pd.Index, notes: list[Note]
) -> pd.DataFrame:
    """Return the comments, repeated headers and footers. Any other row without a time is reported as bad."""
    repeats, last_dated_line = {tuple(row) for row in above.to_numpy()}, dated_lines[-1]
    footer_lines, bad = [], {}
    for line, *row in undated.itertuples(name=None):
        if tuple(row) in repeats or re.match(COMMENT, _joined(row)):
            continue
        if line > last_dated_line and not re.match(r"\d+[-/.:]", row[anchor]):
            footer_lines.append(line)
        elif (
            TIME_NAME.search(row[anchor]) and sum(map(bool, row)) > 1
        ):  # the rows below may mean something else
            raise broken(f"line {line} begins another table: {quote(_joined(row))}", "Give each its own file")
        else:
            bad[line] = row
    if bad:
        line, row = next(iter(bad.items()))
        cause = f"line {line}: {quote(row[anchor])} is not a date or time, in {quote(_joined(row))}"
        BadRows(cause, bad).excuse(len(dated_lines) + len(bad), notes)
    footer = undated.loc[footer_lines]
    if len(with_numbers := footer[_has_number(footer)]):
        cause = (
            f"left out {counted(len(with_numbers), 'row')} without a time below the data, from line "
            f"{with_numbers.index[0]}: {quote(_joined(with_numbers.iloc[0].tolist()))}"
        )
        notes.append(Note(cause, "file", ""))
    return undated.drop(list(bad))


def _rows_that_fit_header(body: pd.DataFrame, header_fields: int, notes: list[Note]) -> pd.DataFrame:
    overflows = (body.iloc[:, header_fields:] != "").any(axis=1)
    if not overflows.any():
        return body
    line = overflows.idxmax()
    row = quote(_joined(body.loc[line].tolist()))
    BadRows(
        f"line {line} has more cells than the header's {header_fields}: {row}",
        body.index[overflows],
        "Name every column, and put quotation marks around cells that hold the separator",
    ).excuse(len(body), notes)
    return body[~overflows]


def _joined(row: list[str]) -> str:
    return ", ".join(filter(None, row))
