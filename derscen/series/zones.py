"""Time zones: their names, how files state them, and daylight-saving clock changes."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from derscen.series.notes import FileFault, Note, counted, quote
from derscen.series.seconds import HOUR_S, MINUTE_S, commonest, spell_time, to_index

ZONE_ADVICE = "to the zone of the file's clock, such as Europe/London, Europe/Berlin or UTC"
SEASONAL_NAMES = {  # a zone, its standard offset in hours, and the names of its winter and summer times
    "Europe/London": (0, "GMT", "BST"),
    "Europe/Lisbon": (0, "WET", "WEST"),
    "Europe/Berlin": (1, "CET", "CEST"),
    "Europe/Vienna": (1, "MEZ", "MESZ"),
    "Europe/Helsinki": (2, "EET", "EEST"),
    "America/New_York": (-5, "EST", "EDT"),
    "America/Chicago": (-6, "CST", "CDT"),
    "America/Denver": (-7, "MST", "MDT"),
    "America/Los_Angeles": (-8, "PST", "PDT"),
    "Australia/Sydney": (10, "AEST", "AEDT"),
    "Pacific/Auckland": (12, "NZST", "NZDT"),
}
ZONES_BY_ABBREVIATION = {name: zone for zone, (_, *names) in SEASONAL_NAMES.items() for name in names}
OFFSET_HOURS = {"Z": 0, "UTC": 0} | {
    name: hours + is_summer
    for hours, *names in SEASONAL_NAMES.values()
    for is_summer, name in enumerate(names)
}
COMMON_ZONES = (*SEASONAL_NAMES, "Asia/Kolkata", "Australia/Adelaide", "America/Santiago", "Asia/Jerusalem")
OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d{1,2}):?(\d\d)?", re.IGNORECASE)
ABBREVIATION = "|".join(ZONES_BY_ABBREVIATION)
ZONE_MENTION = re.compile(
    rf"(?<![a-z])(?:(?:UTC|GMT) ?[-+]\d[\d:]*|(?:{ABBREVIATION})(?: ?/ ?(?:{ABBREVIATION}))?|UTC"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)/[-+\w/]+)(?![a-z])",
    re.IGNORECASE,
)


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}


def offset_s(label: str) -> int | None:
    """The offset from UTC that a label such as +01:00, Z or CEST stands for."""
    if label.upper() in OFFSET_HOURS:
        return OFFSET_HOURS[label.upper()] * HOUR_S
    if (match := OFFSET.fullmatch(label)) and int(match[2]) <= 14:
        return int(f"{match[1]}1") * (int(match[2]) * HOUR_S + int(match[3] or 0) * MINUTE_S)
    return None


def _fixed_zone(offset: int) -> str | None:
    hours, rest = divmod(offset, HOUR_S)
    if rest:
        return None
    return _iana_names().get(f"etc/gmt{-hours:+}") if hours else "UTC"  # IANA reverses the sign


def find_zone(name: str) -> str | None:
    """Return the IANA name for a zone name in any letter case, an abbreviation or a whole-hour offset."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z", "ETC/UTC", "ETC/GMT"):
        return "UTC"
    if zone := ZONES_BY_ABBREVIATION.get(name.upper().split("/")[0].strip()):
        return zone
    offset = offset_s(name)
    return _iana_names().get(name.lower()) if offset is None else _fixed_zone(offset)


def require_zone(name: str) -> str:
    if zone := find_zone(name):
        return zone
    raise FileFault(f"{quote(name)} is not a known time zone", "timezone", ZONE_ADVICE)


def stated_zone(column_names: list[str], preamble: str) -> str | None:
    """Find a zone that is mentioned in the time columns' names, or in the lines above them."""
    for name in column_names:
        if mention := ZONE_MENTION.search(re.sub(r"(?<=[a-z])(?=[A-Z]{3}|Utc)", " ", name)):
            return mention[0]
    subjects = "|".join([*map(re.escape, column_names), "times", "timestamps"])
    statement = rf"(?:\b(?:{subjects})(?: are| is)?(?: given)? in|\btimes are|time ?zone|zeitzone)\W+(.*)"
    for said in re.findall(statement, preamble, re.IGNORECASE):
        if mention := ZONE_MENTION.match(said):
            return mention[0]
    return None


def zone_with_offsets(utc_s: np.ndarray, offsets_s: np.ndarray) -> str | None:
    """Find a zone that has these UTC offsets at these times."""
    if np.ptp(offsets_s) == 0 and (zone := _fixed_zone(int(offsets_s[0]))):
        return zone
    times = to_index(utc_s).tz_localize("UTC")
    for zone in COMMON_ZONES:
        if np.array_equal(times.tz_convert(zone).tz_localize(None).asi8 - utc_s, offsets_s):
            return zone
    return None


def _both_readings(wall_s: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the earlier and later UTC time that each local time may mean, and whether the clock skips it."""
    wall = to_index(wall_s)
    one, other = (
        wall.tz_localize(zone, ambiguous=np.full(len(wall), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    return np.minimum(one.asi8, other.asi8), np.maximum(one.asi8, other.asi8), one.isna()


def first_instant_s(wall_s: np.ndarray, zone: str) -> np.ndarray:
    """Return the UTC time at which the local clock first reaches or passes each time.

    This suits the bounds of a window, which may fall in the hour that a clock change skips.
    """
    summer = np.ones(len(wall_s), bool)
    return to_index(wall_s).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").asi8


def last_instant_s(wall_s: np.ndarray, zone: str) -> np.ndarray:
    """Return the UTC time at which the local clock last shows each time."""
    return np.maximum(first_instant_s(wall_s, zone), _both_readings(wall_s, zone)[1])


def localise(
    wall_s: pd.Series, has_value: np.ndarray, zone: str, groups: pd.Series | None
) -> tuple[pd.Series, list[Note]]:
    """Convert local times to UTC, by line. Rows in the hour that is skipped in spring are dropped.

    `groups` labels the rows if each of several groups, such as issues of a forecast, has its own times.
    """
    if zone == "UTC":
        return wall_s, []
    earlier_s, later_s, is_skipped = _both_readings(wall_s.to_numpy(), zone)
    notes = []
    if len(lost_s := wall_s[is_skipped & has_value]):
        cause = (
            f"left out {counted(len(lost_s), 'row')} from line {lost_s.index[0]}, since "
            f"{spell_time(lost_s.iloc[0])} does not exist in {zone}, whose clocks went forward"
        )
        advice = (
            "to UTC or a fixed offset such as UTC+1, but only if the file's clock never changes. If it does "
            "change in spring and autumn, no action is needed"
        )
        notes.append(Note(cause, "timezone", advice))

    # Only the order of the rows tells the two passes of the autumn hour apart.
    directions = np.sign(np.diff(wall_s.to_numpy()))
    directions = directions if groups is None else directions[directions != 0]
    repeated = wall_s[earlier_s != later_s]
    if directions.sum() < 0:
        repeated = repeated[::-1]
    passes = repeated.groupby(repeated if groups is None else [repeated, groups[repeated.index]]).cumcount()
    is_second_pass = wall_s.index.isin(passes.index[passes % 2 == 1])
    if is_second_pass.any() and len(directions) > 20 and abs(directions.mean()) < 0.5:
        cause = (
            f"the rows are in no order, so of the two at {spell_time(repeated.iloc[0])}, when the clocks "
            "went back, either may be the earlier. Add UTC offsets to the times to settle it"
        )
        notes.append(Note(cause, "file", ""))
    return pd.Series(np.where(is_second_pass, later_s, earlier_s), wall_s.index)[~is_skipped], notes


def elapsed_s(
    starts_s: np.ndarray, start_wall_s: np.ndarray, end_wall_s: np.ndarray, zone: str
) -> np.ndarray:
    """Return the seconds from each UTC start until the local clock shows its end, or NaN if it never does."""
    earlier_s, later_s, is_skipped = _both_readings(end_wall_s, zone)
    first_s, second_s, _ = _both_readings(start_wall_s, zone)
    # At a clock change, some files write the end on the clock of the start.
    on_start_clock_s = np.where(is_skipped | (first_s != second_s), end_wall_s - start_wall_s, 0)
    by_zone_s = [np.where(is_skipped, starts_s, ends_s) - starts_s for ends_s in (earlier_s, later_s)]
    lengths_s = np.array([on_start_clock_s, *by_zone_s])
    return np.fmin.reduce(np.where(lengths_s > 0, lengths_s, np.nan))


def zone_that_repeats(wall_s: np.ndarray) -> str | None:
    """Find a common zone in which a clock change repeats each of these times."""
    for zone in COMMON_ZONES:
        earlier_s, later_s, _ = _both_readings(wall_s, zone)
        if (earlier_s != later_s).all():
            return zone
    return None


def require_no_clock_change(wall_s: pd.Series) -> None:
    """Refuse to assume UTC if the times skip or repeat an hour just when a common zone changes its clocks."""
    distinct_s, counts = np.unique(wall_s, return_counts=True)
    if len(distinct_s) < 2 or (counts > 1).sum() > max(12, len(counts) / 2):
        return
    step_s = commonest(np.diff(distinct_s))
    hole_starts_s = distinct_s[:-1][np.diff(distinct_s) == step_s + HOUR_S] + step_s
    repeats_s = distinct_s[counts > 1]
    fitting: dict[tuple[str, int], list[str]] = {}  # zones that are hours apart may share a clock change
    for zone in COMMON_ZONES:
        skipped_s = hole_starts_s[_both_readings(hole_starts_s, zone)[2]]
        earlier_s, later_s, _ = _both_readings(repeats_s, zone)
        for verb, times_s in (("skip", skipped_s), ("repeat", repeats_s[earlier_s != later_s])):
            if len(times_s):
                fitting.setdefault((verb, times_s[0]), []).append(zone)
    if fitting:
        (verb, time_s), names = next(iter(fitting.items()))
        cause = (
            f"states no time zone, but near line {wall_s[wall_s >= time_s].idxmin()} its times {verb} the "
            f"hour at {spell_time(time_s)}, as local clocks do"
        )
        raise FileFault(cause, "timezone", f"to the zone where it was recorded, such as {' or '.join(names)}")
