"""Finds the columns that hold the time, and parses them as wall-clock times, before any zone is applied."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from derscen.series.dates import (
    BARE_CLOCK_CELL,
    CLOCK,
    CLOCK_CELL,
    DATE,
    STAMP,
    WEEKDAY,
    YEARLESS,
    read_clocks,
    read_dates,
)
from derscen.series.grid import MAX_COLUMNS, Column
from derscen.series.notes import BadRows, FileFault, Note, broken, quote
from derscen.series.numbers import NUMBER
from derscen.series.seconds import DAY_S, HOUR_S, MINUTE_S
from derscen.series.table import TIME_NAME, NoTable, SeriesTable
from derscen.series.zones import find_zone, stated_zone

END_NAME = re.compile(
    r"\b(end|ending|ende|until|he)\b|^(\w+ )?(to|bis|fin)( utc| gmt| cet\b.*)?$|^tot (datum|tijd)"
)
START_NAME = re.compile(r"\b(start|starting|begin|beginning|from|von)\b")
ISSUE_NAME = re.compile(r"\b(publish|creat|updat|issue|export|modif|download)")
PERIOD_NAME = re.compile(r"\b(periode?|sp|hh|half hour|isp|ptu|interval|settlementperiod)\b")
SETTLEMENT_NAME = re.compile(r"\b(sett|sp\b)")
HOUR_NAME = re.compile(r"^(hour|hr|he|stunde|heure|hora)\b")
ZONE_NAME = re.compile(r"^(time ?zone|tz|(utc|gmt) offset|zeitzone)( (name|id|code|offset))?$")
PART_NAMES = {
    "year": r"year|jahr|yr",
    "month": r"month|monat|mo",
    "day": r"day|tag|dy",
    "minute": r"minute|min",
}
STAMP_PARTS = (
    rf"^{WEEKDAY}(?P<date>{DATE})(?:(?:[T_: ]|, | - | at |,? (?i:kl)\.?) *(?P<clock>{CLOCK}))?"
    r"(?P<rest>(?:[^\d:.].*)?)$"
)
CLOCK_PARTS = rf"^(?P<clock>{CLOCK})(?P<rest>(?:[^\d:.].*)?)$"
RANGE_END = r"(?: +(?:-|to|bis) +| ?/ ?\d|^-\d+[-/.]).*"
RANGE_MARK = r"^.*?(?: +(?:-|to|bis) +| ?/ ?(\d))|^-"
SPREADSHEET_EPOCH_DAYS = 25569  # the serial number of 1970-01-01


@dataclass(frozen=True)
class Stamps:
    """The rows' timestamps as written in the file, before conversion to UTC."""

    columns: tuple[Column, ...]
    wall_s: pd.Series  # wall-clock seconds since 1970, by line
    date_order: str
    labels: pd.Series | None = None  # the offset or zone written with each time
    periods: pd.Series | None = None  # counted from 1 after the midnight in `wall_s`
    period_s: int = 0
    names_end: bool = False  # the file shows that its times end their intervals
    names_start: bool = False
    range_ends: pd.Series | None = None  # what follows the dash, where a cell gives a range
    year: int | None = None  # given in place of the file's own
    issues: pd.Series | None = None  # issue times, in a file with several forecasts for each time
    parts: pd.Series | None = None  # which of the summed registers each row belongs to
    notes: list[Note] = field(default_factory=list)

    @property
    def groups(self) -> pd.Series | None:
        """Labels for rows that may rightly share a time."""
        if self.issues is None or self.parts is None:
            return self.parts if self.issues is None else self.issues
        return self.issues + self.parts


@lru_cache(maxsize=2 * MAX_COLUMNS)
def words(name: str) -> str:
    """Split a column name in snake case, camel case or prose into lower-case words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).casefold()))


def read_stamps(table: SeriesTable, date_order: str | None, year: int | None) -> Stamps:
    stamps = replace(_read_main_column(table, date_order, year), year=year)
    others = [column for column in table.columns if all(column is not used for used in stamps.columns)]
    if (stamps.wall_s % DAY_S == 0).all():
        stamps = _add_time_of_day(stamps, others)
    if stamps.labels is None and (zone_column := next(filter(_holds_zones, others), None)):
        labels = zone_column.cells.str.replace(r"^(\d)", r"+\1", regex=True).str.removesuffix(".0")
        stamps = replace(stamps, columns=(*stamps.columns, zone_column), labels=labels)
    return stamps


def _holds_zones(column: Column) -> bool:
    """Return whether a column holds time zones.

    One named just "zone" may hold a market area, so its cells decide.
    """
    name = words(column.name)
    if name in ("zone", "offset"):
        return column.share_matching(r"[A-Z]\w+/\w+|UTC|[-+]\d\d:\d\d") > 0.8 and bool(
            find_zone(column.cells.iloc[0]) or name == "offset"
        )
    return bool(ZONE_NAME.match(name))


def _read_main_column(table: SeriesTable, date_order: str | None, year: int | None) -> Stamps:
    def rank(column: Column) -> tuple[bool, ...]:
        name, top = words(column.name), column.cells.head(500)
        states_utc = "UTC" in (stated_zone([column.name], table.preamble) or "").upper()
        has_offsets = bool(re.search(r":\d\d(Z|[-+]\d\d:?\d\d)$", top.iloc[0]))
        is_distinct = top.nunique() > 0.6 * len(top)
        return not ISSUE_NAME.search(name), is_distinct, not END_NAME.search(name), states_utc or has_offsets

    if dated := [column for column in table.columns if column.share_matching(STAMP) > 0.8]:
        return _read_written(max(dated, key=rank), date_order, year)
    years, month, day = (_named(table.columns, PART_NAMES[part]) for part in ("year", "month", "day"))
    if month and day:
        dates = (years.cells if years else _require_year(year)) + "-" + month.cells + "-" + day.cells
        midnights_s, order, notes = read_dates(dates, "ymd", year)
        columns = (years, month, day) if years else (month, day)
        return Stamps(columns, pd.Series(midnights_s, dates.index), order, notes=notes)
    counts = [c for c in table.columns if TIME_NAME.search(c.name) and c.share_matching(r"\d{5}.*") > 0.8]
    if not counts:
        raise NoTable
    if year is not None:
        raise FileFault("counts its times, so they cannot be given a year", "year", "only for written dates")
    return read_counted(max(counts, key=rank))


def _require_year(year: int | None) -> str:
    if year is None:
        raise FileFault(
            "has dates with no year, as a typical year does", "year", "to the year to put them in"
        )
    return str(year)


def _named(columns: tuple[Column, ...] | list[Column], pattern: str) -> Column | None:
    return next((column for column in columns if re.fullmatch(pattern, words(column.name))), None)


def split_cells(column: Column, cells: pd.Series, pattern: str) -> dict[str, pd.Series]:
    parts = pc.extract_regex(pa.array(cells), pattern)
    if parts.null_count:
        lines = cells.index[np.array(parts.is_null())]
        raise BadRows(f"{column.cite(lines[0])} is not a date or time", lines)
    return {
        part.name: pd.Series(pd.array(pc.struct_field(parts, part.name), dtype="str"), cells.index)
        for part in parts.type
    }


def _read_written(column: Column, date_order: str | None, year: int | None) -> Stamps:
    cells = column.cells
    if column.share_matching(YEARLESS) > 0.8:
        mark = "." if re.match(r"\d+\.", cells.iloc[0]) else "/"
        cells = cells.str.replace(f"^{YEARLESS}$", rf"\1{mark}{_require_year(year)} \2", regex=True)
    if cells.iloc[0].isdigit() or cells.iloc[-1].isdigit():
        cells = cells.str.replace(r"^(\d{8})(\d)", r"\1 \2", regex=True)
    parts = split_cells(column, cells, STAMP_PARTS)
    midnights_s, order, notes = read_dates(parts["date"], date_order, year)
    dates = Stamps((column,), pd.Series(midnights_s, cells.index), order, notes=notes)
    return _with_clocks(dates, column, parts)


def _with_clocks(dates: Stamps, column: Column, parts: dict[str, pd.Series]) -> Stamps:
    clocks_s = read_clocks(parts["clock"])
    labels = parts["rest"].str.replace(RANGE_END, "", regex=True)
    is_range = bool((labels != parts["rest"]).any())
    # In "00:00-01:00" the second time could be a UTC offset, but an offset does not change on every row.
    dashed = labels[labels.str.startswith("-")].nunique()
    if dashed > 2 or (dashed > ("date" in parts) and _ends_range(parts)):
        labels, is_range = labels.str.replace(r"^-.*", "", regex=True), True
    labels = labels.str.replace(r"(\d)\[.*\]$|(?i:uhr)", r"\1", regex=True).str.strip(" ()[]")
    are_last_seconds = not is_range and bool(
        (clocks_s % (5 * MINUTE_S) == 5 * MINUTE_S - 1).all()
    )  # 00:29:59
    runs_to_24 = (clocks_s == DAY_S).any() and not (clocks_s == 0).any()
    return replace(
        dates,
        wall_s=dates.wall_s + clocks_s + are_last_seconds,
        labels=labels if (labels != "").any() else None,
        range_ends=parts["rest"].str.replace(RANGE_MARK, r"\1", regex=True, n=1) if is_range else None,
        names_start=is_range,
        names_end=not is_range
        and bool(are_last_seconds or runs_to_24 or END_NAME.search(words(column.name))),
    )


def _ends_range(parts: dict[str, pd.Series]) -> bool:
    """Whether a column of clock times such as "00:00-01:00" starts each row where the last one ended."""
    return bool((parts["rest"].str.removeprefix("-") == parts["clock"].shift(-1)).mean() >= 0.5)


def read_counted(column: Column) -> Stamps:
    """Read numeric times: spreadsheet serial numbers, or Unix time in seconds, milliseconds or finer."""
    counts = pd.to_numeric(column.cells.str.replace(",", "."), errors="coerce").astype(float)
    typical = counts.median()
    if typical < 100_000:
        seconds, spelling, labels = (counts - SPREADSHEET_EPOCH_DAYS) * DAY_S, "spreadsheet serial", None
    else:
        per_second = next((10**power for power in (9, 6, 3) if typical >= 10 ** (power + 8)), 1)
        seconds, spelling, labels = counts / per_second, "Unix time", pd.Series("Z", counts.index)
    is_plausible = seconds.between(0 if labels is None else 1e8, 130 * 365 * DAY_S)
    if not is_plausible.all():
        raise BadRows(
            f"{column.cite(is_plausible.idxmin())} is not a date or time", counts.index[~is_plausible]
        )
    names_end = bool(END_NAME.search(words(column.name)))
    return Stamps((column,), seconds.round().astype("int64"), spelling, labels, names_end=names_end)


def _add_time_of_day(dates: Stamps, others: list[Column]) -> Stamps:
    clocks = [column for column in others if _holds_clocks(column)]
    if clocks:
        column = min(clocks, key=lambda clock: bool(END_NAME.search(words(clock.name))))
        dates = replace(dates, columns=(*dates.columns, column))
        # A spreadsheet shows 24:00 as the first day of its calendar.
        cells = column.cells.str.replace(r"^(1899-12-31|1900-01-01)(T00:00:00)?$", "24:00", regex=True)
        return _with_clocks(dates, column, split_cells(column, cells, CLOCK_PARTS))
    if dates.wall_s.is_unique:
        return dates
    for column in others:
        if column.share_matching(NUMBER) > 0.8:
            if HOUR_NAME.search(words(column.name)):
                return _add_hours(dates, column, _named(others, PART_NAMES["minute"]))
            if PERIOD_NAME.search(words(column.name)):
                return _add_periods(dates, column)
    return dates


def _holds_clocks(column: Column) -> bool:
    is_named_time = words(column.name) in ("time", "zeit", "uhrzeit", "hhmm")
    return column.share_matching(f"{CLOCK_CELL}|{BARE_CLOCK_CELL}" if is_named_time else CLOCK_CELL) > 0.8


def _whole_numbers(column: Column, lowest: int, highest: int) -> pd.Series:
    numbers = pd.to_numeric(column.cells, errors="coerce")
    is_valid = numbers.isin(range(lowest, highest + 1))
    if not is_valid.all():
        cause = f"{column.cite(is_valid.idxmin())} is not a whole number from {lowest} to {highest}"
        raise BadRows(cause, numbers.index[~is_valid])
    return numbers.astype("int64")


def _add_hours(dates: Stamps, column: Column, minute_column: Column | None) -> Stamps:
    hours = _whole_numbers(column, 0, 25)
    dates = replace(dates, columns=(*dates.columns, column), labels=None)
    if hours.max() == 25:
        return replace(dates, periods=_whole_numbers(column, 1, 25), period_s=HOUR_S)
    wall_s = dates.wall_s + hours * HOUR_S
    counts_from_one = hours.min() > 0 and bool(hours.max() == 24 or END_NAME.search(words(column.name)))
    if minute_column:
        dates = replace(dates, columns=(*dates.columns, minute_column))
        wall_s += _whole_numbers(minute_column, 0, 59) * MINUTE_S
    if counts_from_one:
        return replace(dates, wall_s=wall_s - HOUR_S, names_start=True, names_end=False)
    return replace(dates, wall_s=wall_s)


def _add_periods(dates: Stamps, column: Column) -> Stamps:
    periods = _whole_numbers(column, 1, 300)
    last = int(periods.max())
    per_day = next((count for count in (24, 48, 96, 288) if abs(last - count) <= count / 24), None)
    if per_day != 96 and per_day != 288 and SETTLEMENT_NAME.search(words(column.name)):
        per_day = 48
    if per_day is None:
        raise broken(
            f"column {quote(column.name)} counts up to {last} a day, so the length of a period is unclear",
            "Name it 'Settlement Period' if it holds GB half-hours",
        )
    columns = (*dates.columns, column)
    return replace(dates, columns=columns, labels=None, periods=periods, period_s=DAY_S // per_day)
