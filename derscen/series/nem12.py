"""NEM12, the format of Australian interval meters.

A 200 record opens a channel of one connection point (NMI). Each 300 record after it holds one day of that
channel, and 400 records give the quality of parts of that day.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.series.grid import SAMPLE_ROWS, CellGrid, Column
from derscen.series.notes import OR_A_LIST, BadRows, FileFault, Note, broken, counted, listing, quote
from derscen.series.selection import Selection, match_cells
from derscen.series.source import SeriesSource, members
from derscen.series.table import SeriesTable

MARKET_OFFSET = "+10:00"  # in every state, all year
DAY_MINUTES = 1440
FIRST_VALUE = 2  # the place of a 300 record's first value
QUALITY = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)
NULL, ESTIMATES = "N", ("E", "F", "S")
VALUE = "value"
LAYOUT = ("layout", "NEM12, in market time (UTC+10)")


@dataclass(frozen=True)
class _Channel:
    nmi: str
    suffix: str
    unit: str
    minutes: int

    @property
    def per_day(self) -> int:
        return DAY_MINUTES // self.minutes


@dataclass(frozen=True)
class _Day:
    channel: _Channel
    line: int
    date: str
    values: list[str]
    flags: list[str]
    updated: float


def is_nem12(grid: CellGrid) -> bool:
    """Some distributors leave out the 100 record, so the records below it decide."""
    if grid.names is not None or grid.cells.shape[1] < 2:
        return False
    top = grid.cells.head(SAMPLE_ROWS)
    kinds, versions = top.iloc[:, 0], top.iloc[:, 1].str.upper()
    if ((kinds == "100") & (versions == "NEM13")).any():
        raise broken("is a NEM13 file, which has no interval readings", "Ask for the meter's NEM12 file")
    has_header = ((kinds == "100") & (versions == "NEM12")).any()
    records = kinds[kinds.str.isdecimal()]
    return bool(has_header or {"200", "300"} <= set(records) <= {"200", "300", "400", "500", "900"})


def read_nem12(grid: CellGrid) -> SeriesTable:
    """Return a long table, with a row for each interval of each channel."""
    notes: list[Note] = []
    days, remarks = _read_days(grid, notes)
    days = _latest_of_each(days, notes)
    counts = [len(day.values) for day in days]
    places = pd.Index(
        [f"{day.line} (column {FIRST_VALUE + 1 + n})" for day in days for n in range(len(day.values))]
    )
    clocks = {
        minutes: [
            f"{start // 60:02}:{start % 60:02}{MARKET_OFFSET}" for start in range(0, DAY_MINUTES, minutes)
        ]
        for minutes in {day.channel.minutes for day in days}
    }
    flags = np.concatenate([day.flags for day in days])
    cells = {
        "NMI": np.repeat([day.channel.nmi for day in days], counts),
        "channel": np.repeat([day.channel.suffix for day in days], counts),
        "date": np.repeat([day.date for day in days], counts),
        "time": np.concatenate([clocks[day.channel.minutes] for day in days]),
        "duration (min)": np.repeat([str(day.channel.minutes) for day in days], counts),
        "quality": flags,
        VALUE: np.where(flags == NULL, "", np.concatenate([day.values for day in days])),
        "unit": np.repeat([day.channel.unit for day in days], counts),
    }
    stored = None
    if grid.stored is not None:
        own = [grid.stored.loc[day.line].to_numpy()[FIRST_VALUE:][: len(day.values)] for day in days]
        stored = pd.Series(np.concatenate(own), places).mask(flags == NULL)
    columns = tuple(
        Column(place, name, pd.Series(texts, places, "str"), stored if name == VALUE else None)
        for place, (name, texts) in enumerate(cells.items(), start=1)
    )
    return SeriesTable(columns, "\n".join(remarks), grid.separator, (*grid.facts, LAYOUT), tuple(notes))


def _read_days(grid: CellGrid, notes: list[Note]) -> tuple[list[_Day], list[str]]:
    """Return the 300 records, and the text of any lines that are not records."""
    days, remarks, bad = list[_Day](), list[str](), dict[int, str]()
    channel = day = None
    for line, row in zip(grid.cells.index, grid.cells.to_numpy().tolist(), strict=True):
        if row[0] == "200":
            channel, day = _read_channel(line, row), None
        elif row[0] == "300":
            if channel is None:
                raise broken(f"line {line} has readings before any 200 record says whose they are")
            if day := _read_day(line, row, channel):
                days.append(day)
            else:
                bad[line] = (
                    f"does not have the {channel.per_day} values of {channel.minutes} minutes in a day"
                )
        elif row[0] == "400" and day:
            _apply_quality(line, row, day)
        elif row[0] not in ("100", "400", "500", "900"):
            if sum(map(bool, row)) > DAY_MINUTES // 60:
                bad[line] = f"begins with {quote(row[0])}, and a day of readings begins with 300"
            else:
                remarks.append(" ".join(row).strip())
    for line, cause in list(bad.items())[:1]:
        BadRows(f"line {line} {cause}", bad).excuse(len(days) + len(bad), notes)
    if not days:
        raise broken("is a NEM12 file with no 300 records, so it has no readings", "Export it again")
    return days, remarks


def _read_channel(line: int, row: list[str]) -> _Channel:
    _, nmi, _, register, suffix, _, _, unit, minutes = (row + [""] * 9)[:9]
    if not re.fullmatch("[1-9][0-9]{0,3}", minutes) or DAY_MINUTES % int(minutes):
        raise broken(f"line {line} gives {quote(minutes)} as its interval's minutes, not 5, 15 or 30")
    if not (suffix or register):
        raise broken(f"line {line} names no channel, such as E1, in its fifth cell")
    return _Channel(nmi, (suffix or register).upper(), unit, int(minutes))


def _read_day(line: int, row: list[str], channel: _Channel) -> _Day | None:
    end = FIRST_VALUE + channel.per_day
    values, (flag, _, _, updated) = row[FIRST_VALUE:end], (row[end:] + [""] * 4)[:4]
    ends_there = QUALITY.fullmatch(flag) or (not flag and values[-1:] != [""])
    if len(values) < channel.per_day or not ends_there or any(map(QUALITY.fullmatch, values)):
        return None
    updated_at = float(updated) if re.fullmatch("[0-9]{14}", updated) else 0.0
    return _Day(channel, line, row[1], values, [flag[:1].upper()] * len(values), updated_at)


def _apply_quality(line: int, row: list[str], day: _Day) -> None:
    first, last = (int(cell) if re.fullmatch("[0-9]{1,4}", cell) else 0 for cell in row[1:3])
    if not 1 <= first <= last <= len(day.flags) or not QUALITY.fullmatch(row[3]):
        raise broken(f"line {line} does not give a quality to intervals between 1 and {len(day.flags)}")
    day.flags[first - 1 : last] = [row[3][0].upper()] * (last - first + 1)


def _latest_of_each(days: list[_Day], notes: list[Note]) -> list[_Day]:
    """A day that was first estimated may come again as measured."""
    by_update = sorted(days, key=lambda day: day.updated)
    latest = {(day.channel.nmi, day.channel.suffix, day.date): day.line for day in by_update}
    kept = set(latest.values())
    if old := [day.line for day in days if day.line not in kept]:
        cause = (
            f"left out {counted(len(old), 'day')} that it gives again in a later version, from line {old[0]}"
        )
        notes.append(Note(cause, "file", ""))
    return [day for day in days if day.line in kept]


def choose_channels(selection: Selection, source: SeriesSource) -> Selection:
    """Keep the channels that `column` names. With no `column`, there must be only one of energy."""
    table, absent = selection.table, list(selection.absent)
    nmi, channel, unit = (_cells(table, name) for name in ("NMI", "channel", "unit"))
    if selection.parts is None and nmi.cells.nunique() > 1:
        advice = f"to {{NMI: VALUE}}, with one of {listing(nmi.cells.unique())}, {OR_A_LIST}"
        raise FileFault("holds the meters of several sites", "where", advice)
    advice = (
        f"to one of {listing(channel.cells.unique())}, {OR_A_LIST}. "
        "Channels that begin with E are imports, and those with B are exports"
    )
    wanted = tuple(map(str, members(source.column)))
    if source.column is None:
        energies = channel.cells[unit.cells.str.lower().str.endswith("wh")]
        wanted = tuple((energies if len(energies) else channel.cells).unique())
        if len(wanted) > 1:
            raise FileFault(f"has {len(wanted)} channels", "column", advice)
    labels = match_cells(channel, wanted, "column", advice, absent)
    table = table.without(channel.cells.index.difference(labels.index))

    parts, notes = selection.parts, list(table.notes)
    if len(wanted) > 1:
        parts = labels if parts is None else parts[labels.index] + ", " + labels
    if len(estimated := labels.index[_cells(table, "quality").cells.isin(ESTIMATES)]):
        cause = (
            f"marks {counted(len(estimated), 'value')} as estimated or substituted, from line {estimated[0]}"
        )
        notes.append(Note(f"{cause}; they were used as given", "file", ""))
    name = " + ".join(_cells(table, "channel").cells.unique())
    columns = tuple(
        replace(each, name=name) if each.name == VALUE else each
        for each in table.columns
        if each.name not in ("NMI", "channel", "quality")
    )
    table = replace(table, columns=columns, notes=tuple(notes))
    return replace(selection, table=table, parts=parts, absent=tuple(absent))


def _cells(table: SeriesTable, name: str) -> Column:
    return next(column for column in table.columns if column.name == name)
