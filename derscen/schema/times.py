"""Dates, timestamps and time zones."""

import re
from collections.abc import Set
from contextlib import suppress
from datetime import date, datetime, time
from functools import cache, lru_cache
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BeforeValidator

from derscen.schema.values import Text
from derscen.schema.wording import closest, shown

_DAY_AND_CLOCK = re.compile(r"(.+?)(?:[T\s]+(\d\d?)(:.*))?", re.DOTALL)
_DAY_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
)
_TIME_OF_DAY = re.compile(r"(\d\d?)(?::([0-5]\d)(?::00)?)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE | re.ASCII)
_AREA_AND_CITY = re.compile(r"[A-Z][a-z]+/[A-Z][a-z]+(_[A-Z][a-z]+)?")
_LONGEST_MOMENT = 50
_YEARS = range(1800, 2201)
_WHOLE_HOUR_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+]\d\d?)(?::?00)?", re.IGNORECASE)


def _moment(value: Any) -> datetime | date:
    readings = {value} if isinstance(value, date) else _readings(str(value).strip().upper())
    if len(readings) > 1:
        options = " or ".join(sorted(map(str, readings)))
        raise ValueError(f"{shown(value)} could have its day or its month first. Write {options}")
    if not any(moment.year in _YEARS for moment in readings):
        raise ValueError(
            f"{shown(value)} is not a date from {_YEARS[0]} to {_YEARS[-1]}. "
            "Write it as 2019-01-31, 2019-01-31 18:00 or 2019-01-31T18:00+01:00"
        )
    return next(iter(readings))


@lru_cache(maxsize=64)  # every site of a fleet reads the same few
def _readings(text: str) -> Set[datetime | date]:
    """Return every date or time that the text could mean."""
    match = _DAY_AND_CLOCK.fullmatch(text) if len(text) <= _LONGEST_MOMENT else None
    if match is None:
        return set()
    day_text, hour, rest = match.groups()
    readings: set[datetime | date] = set()
    for day_format in _DAY_FORMATS:
        with suppress(ValueError):
            day = datetime.strptime(day_text, day_format).date()
            readings.add(datetime.combine(day, _clock(hour, rest)) if hour else day)
    return readings


def _clock(hour: str, rest: str) -> time:
    return time.fromisoformat(hour.zfill(2) + rest.replace(" ", "").replace("UTC", "Z"))


def _clock_text(value: Any) -> str:
    text = f"{value:%H:%M:%S}" if isinstance(value, time) else str(value).strip()
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None or not (1 <= int(match[1]) <= 12 if match[3] else match[2] and int(match[1]) < 24):
        raise ValueError(f'{shown(value)} is not a time of day. Write it from "00:00" to "23:59"')
    hour = int(match[1]) % 12 + (12 if match[3] in "pP" else 0) if match[3] else int(match[1])
    return f"{hour:02}:{match[2] or '00'}"


def _zone_name(name: str) -> str:
    """Return the IANA name for a zone name in any letter case, or for a fixed offset such as UTC+1."""
    if name == "UTC" or (_AREA_AND_CITY.fullmatch(name) and _is_zone(name)):  # listing every zone is slow
        return name
    zones = _zones()
    offset = _WHOLE_HOUR_OFFSET.fullmatch(name)
    wanted = f"Etc/GMT{-int(offset[1]):+}" if offset else name  # IANA reverses the sign
    if wanted.casefold() in zones:
        return zones[wanted.casefold()]
    by_city = {_city(zone): zone for zone in zones.values()}
    match = None if offset else by_city.get(_city(name)) or closest(name, zones.values())
    fix = f"Did you mean {match}?" if match else "Use a name such as Europe/London, UTC or UTC+1"
    raise ValueError(f"{shown(name)} is not a time zone. {fix}")


def _is_zone(name: str) -> bool:
    try:
        return ZoneInfo(name).key == name
    except (ZoneInfoNotFoundError, OSError, ValueError):
        return False


@cache
def _zones() -> dict[str, str]:
    return {zone.casefold(): zone for zone in sorted(available_timezones() - {"localtime", "Factory"})}


def _city(zone: str) -> str:
    return zone.rpartition("/")[2].casefold()


def as_datetime(moment: datetime | date, time_of_day: time = time.min) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time_of_day)


def read_time(value: Any) -> datetime:
    """Read a date or a time. A date alone means the midnight at its start."""
    return as_datetime(_moment(value))


def in_zone(moment: datetime, zone: str) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))


def is_reversed(start: datetime | date, end: datetime | date, zone: str) -> bool:
    return in_zone(as_datetime(start), zone) > in_zone(as_datetime(end, time.max), zone)


Moment = Annotated[datetime | date, BeforeValidator(_moment)]
Timestamp = Annotated[datetime, BeforeValidator(read_time)]
ClockText = Annotated[str, BeforeValidator(_clock_text)]  # "HH:MM"
ZoneName = Annotated[Text, AfterValidator(_zone_name)]
