"""Converts a file's wall-clock timestamps to UTC."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from derscen.series import zones
from derscen.series.grid import Column
from derscen.series.notes import BadRows, FileFault, Note, quote
from derscen.series.seconds import DAY_S, HOUR_S, MINUTE_S, commonest, distinct, spell_time
from derscen.series.source import SeriesSource
from derscen.series.stamps import Stamps, read_stamps
from derscen.series.table import NoTable, SeriesTable

HALF_HOUR_S = HOUR_S // 2


@dataclass(frozen=True)
class Zone:
    of_times: str | None  # the zone of timestamps that have no UTC offset, if known
    of_clock: str | None  # the site's local zone, which may differ if the file is written in UTC
    evidence: str


@dataclass(frozen=True)
class RowTimes:
    """The UTC time of each row, and how the file's time zone was determined."""

    times_s: pd.Series  # UTC, by line
    are_ends: bool
    timezone: str
    timezone_evidence: str
    zone_of_times: str | None = None  # the zone of timestamps that have no UTC offset


def build_row_times(
    stamps: Stamps, has_value: np.ndarray, preamble: str, source: SeriesSource, notes: list[Note]
) -> RowTimes:
    are_ends = _settle_ends(stamps, source.stamps, [] if source.cumulative else notes)
    offsets_s, zone_in_cells = _read_labels(stamps)
    has_offset = offsets_s.notna().to_numpy()
    mention = (
        zone_in_cells
        or _zone_after_ranges(stamps)
        or zones.stated_zone([column.name for column in stamps.columns], preamble)
    )
    zone = _settle_zone(mention, source.timezone, notes if not has_offset.all() else [])

    if stamps.periods is not None:
        return _from_periods(stamps, stamps.periods, has_value, zone, notes)
    times_s = (stamps.wall_s - offsets_s)[has_offset].astype("int64")
    if has_offset.all():
        clock = zone.of_clock or _clock_of_offsets(times_s, offsets_s, notes)
        return RowTimes(times_s, are_ends, clock, "each time carries its offset")

    wall_s = stamps.wall_s[~has_offset]
    if zone.of_times is None:
        if has_offset.any():
            cause = f"line {times_s.index[0]} has a UTC offset and line {wall_s.index[0]} has none"
            raise BadRows(cause, min(wall_s.index, times_s.index, key=len)).settled_by(
                "timezone", zones.ZONE_ADVICE
            )
        told_s = wall_s[has_value | wall_s.duplicated(keep=False)]
        zones.require_no_clock_change(told_s if stamps.groups is None else told_s.drop_duplicates())
        notes.append(Note("states no time zone, so it was read as UTC", "timezone", zones.ZONE_ADVICE))
    local_s = _localise(
        wall_s, has_value[~has_offset], zone.of_times or "UTC", are_ends, stamps.groups, notes
    )
    return RowTimes(
        pd.concat([times_s, local_s]), are_ends, zone.of_clock or "UTC", zone.evidence, zone.of_times
    )


def issue_times_s(column: Column, table: SeriesTable, source: SeriesSource, row_times: RowTimes) -> pd.Series:
    """Return the UTC time at which each row was issued.

    A time that a clock change repeats is taken at its later occurrence, so that no forecast is known early.
    """
    try:
        stamps = read_stamps(
            replace(table, columns=(replace(column, name="time"),)), source.date_order, source.year
        )
    except NoTable:
        cause = f"{column.cite(column.cells.index[0])} is not a date or time"
        raise FileFault(cause, "issue_column", "to the column that says when each value was issued") from None
    offsets_s, zone_in_cells = _read_labels(stamps)
    mention = zone_in_cells or zones.stated_zone([column.name], table.preamble)
    zone = _settle_zone(mention, source.timezone, []).of_times if mention else row_times.zone_of_times
    local_s = zones.last_instant_s(stamps.wall_s.to_numpy(), zone or row_times.timezone)
    return (stamps.wall_s - offsets_s).where(offsets_s.notna(), local_s).astype("int64")


def _settle_ends(stamps: Stamps, given: str | None, notes: list[Note]) -> bool:
    if stamps.names_start or stamps.periods is not None:
        if given == "end":
            cause = "gives each interval as a range or by its number, so its times are not ends"
            raise FileFault(cause, "stamps", "to start, or leave it out")
        return False
    if given or stamps.names_end:
        return given != "start"
    distinct_s = distinct(stamps.wall_s.to_numpy())
    if len(distinct_s) > 2 and distinct_s[-1] % DAY_S == 0:
        step_s = distinct_s[1] - distinct_s[0]
        if distinct_s[0] % DAY_S == step_s:
            cause = (
                f"runs from {spell_time(distinct_s[0])} to midnight, as files do whose times end their "
                "intervals, but its times were read as starts"
            )
            notes.append(Note(cause, "stamps", "to end or start"))
    return False


def _read_labels(stamps: Stamps) -> tuple[pd.Series, str | None]:
    """Return each timestamp's UTC offset, with NaN where it has none, and any zone that the cells name."""
    if stamps.labels is None:
        return pd.Series(np.nan, stamps.wall_s.index), None
    codes, labels = pd.factorize(stamps.labels)
    offsets_s = np.array([zones.offset_s(label) for label in labels.tolist()], float)
    others = stamps.labels[(np.isnan(offsets_s) & (labels != ""))[codes]]
    named = next((label for label in others.value_counts().index.tolist() if zones.find_zone(label)), None)
    if len(odd := others[others != named]):
        cause = f"line {odd.index[0]}: {quote(odd.iloc[0])} is not an offset or the file's one time zone"
        raise BadRows(cause, odd.index, "Write offsets such as +01:00")
    if stamps.periods is not None:  # they count from midnight, so only a zone can place them
        named = named or next(filter(zones.find_zone, labels.tolist()), None)
    return pd.Series(offsets_s[codes], stamps.wall_s.index), named


def _zone_after_ranges(stamps: Stamps) -> str | None:
    """Find a zone named after a time range, as in "00:00 - 01:00 (CET/CEST)". It applies to both ends."""
    if stamps.range_ends is None:
        return None
    tails = (
        stamps.range_ends.str.replace(r"^.*?\d:\d\d(:\d\d)?", "", regex=True).value_counts().index.tolist()
    )
    mentions = [found[0] for tail in tails[:10] if (found := zones.ZONE_MENTION.search(tail))]
    return mentions[0] if mentions else None


def _settle_zone(mention: str | None, given_name: str | None, notes: list[Note]) -> Zone:
    given = zones.require_zone(given_name) if given_name else None
    if mention is None:
        return Zone(given, given, "as given" if given else "assumed; the file states none")
    evidence = f"the file says {mention}"
    if given is None:
        stated = zones.require_zone(mention)
        if mention.upper() in zones.ZONES_BY_ABBREVIATION and stated != "UTC":
            cause = f"says {mention}, which was read as {stated}, with its clock changes"
            notes.append(Note(cause, "timezone", "to that zone, or to a fixed offset such as UTC+1"))
        return Zone(stated, stated, evidence)
    if mention.upper() == "UTC" and given != "UTC":
        cause = f"says its times are UTC, so {given} applies only to start, end and the time of day"
        notes.append(Note(cause, "timezone", ""))
        return Zone("UTC", given, f"as given; {evidence}, and its times were read so")
    if zones.find_zone(mention) != given and mention.upper() not in zones.ZONES_BY_ABBREVIATION:
        notes.append(Note(f"says {mention}, but was read as {given}", "timezone", ""))
    return Zone(given, given, f"as given; {evidence}")


def _clock_of_offsets(times_s: pd.Series, offsets_s: pd.Series, notes: list[Note]) -> str:
    zone = zones.zone_with_offsets(times_s.to_numpy(), offsets_s.to_numpy("int64"))
    if zone is None:
        cause = "has offsets that fit no common zone, so start, end and the time of day are taken in UTC"
        notes.append(Note(cause, "timezone", zones.ZONE_ADVICE))
    return zone or "UTC"


def _localise(
    wall_s: pd.Series,
    has_value: np.ndarray,
    zone: str,
    are_ends: bool,
    groups: pd.Series | None,
    notes: list[Note],
) -> pd.Series:
    # At a clock change, some files write an interval's end on the old clock and some on the new.
    times_s, found = zones.localise(wall_s, has_value, zone, groups)
    spacings_s = np.diff(distinct(wall_s.to_numpy()))
    if are_ends and len(spacings_s) and (step_s := commonest(spacings_s)) <= HOUR_S:
        starts_s, found_by_start = zones.localise(wall_s - step_s, has_value, zone, groups)
        filled = wall_s.index[has_value]
        keeps_as_many = filled.isin(starts_s.index).sum() >= filled.isin(times_s.index).sum()
        keys = starts_s if groups is None else pd.concat([starts_s, groups[starts_s.index]], axis=1)
        if keeps_as_many and not keys.duplicated().any():
            times_s, found = starts_s + step_s, found_by_start
    notes += found
    return times_s


def _from_periods(
    stamps: Stamps, periods: pd.Series, has_value: np.ndarray, zone: Zone, notes: list[Note]
) -> RowTimes:
    """Convert numbered periods, such as settlement periods, to UTC.

    They count elapsed time from local midnight, so a day with a clock change has more or fewer of them.
    """
    name, evidence = zone.of_times, zone.evidence
    if name is None and stamps.period_s == HALF_HOUR_S:
        name, evidence = "Europe/London", "GB settlement periods"
        if not any("sett" in column.name.lower() or column.name == "SP" for column in stamps.columns):
            cause = "numbers its half-hours, which were read as GB settlement periods"
            notes.append(Note(cause, "timezone", zones.ZONE_ADVICE))
    elif name is None:
        name = "UTC"
        notes.append(Note("states no time zone, so it was read as UTC", "timezone", zones.ZONE_ADVICE))

    midnights_s = stamps.wall_s.to_numpy()
    times_s = zones.first_instant_s(midnights_s, name) + (periods - 1) * stamps.period_s
    overruns = times_s >= zones.first_instant_s(midnights_s + DAY_S, name)
    if (overruns & has_value).any():
        line = (overruns & has_value).idxmax()
        cause = (
            f"line {line}: {spell_time(stamps.wall_s[line])[:10]} has no period {periods[line]} "
            f"of {stamps.period_s // MINUTE_S} minutes in {name}"
        )
        raise FileFault(
            cause, "timezone", "to the zone whose days the periods count, or UTC if all are equal"
        )
    return RowTimes(times_s[~overruns], False, zone.of_clock or name, evidence)
