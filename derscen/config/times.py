"""Dates, timestamps and time zones."""

import re
from contextlib import suppress
from datetime import date, datetime, time
from functools import cache
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator

from derscen.config.values import Text
from derscen.config.wording import closest, shown

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[Tt\s]+(\d\d?)(.*))?")
_YEARS = range(1800, 2201)


def _moment(value: Any) -> datetime | date:
    moment = value if isinstance(value, date) else _parse_moment(str(value).strip())
    if moment is None or moment.year not in _YEARS:
        raise ValueError(
            f"{shown(value)} is not a date from {_YEARS[0]} to {_YEARS[-1]} with the year first. "
            "Write it as 2019-01-31, 2019-01-31 18:00 or 2019-01-31T18:00+01:00"
        )
    return moment


def _parse_moment(text: str) -> datetime | date | None:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, hour, rest = match.groups()
        text = f"{year}-{month:0>2}-{day:0>2}"
        if hour:
            text += f"T{hour:0>2}{rest.upper().replace(' ', '').replace('UTC', 'Z')}"
    for kind in (date, datetime):
        with suppress(ValueError):
            return kind.fromisoformat(text)
    return None


def _zone_name(name: str) -> str:
    # Listing every zone is slow, and most configs need only this one.
    if name == "UTC":
        return name
    zones = _zones()
    match = closest(name, zones) or next((z for z in sorted(zones) if _city(z) == _city(name)), None)
    if match and match.casefold() == name.casefold():
        return match
    fix = f"Did you mean {match}?" if match else "Use a name such as UTC or Europe/London"
    raise ValueError(f"{shown(name)} is not a time zone. {fix}")


def _city(zone: str) -> str:
    return zone.rpartition("/")[2].casefold()


def as_datetime(moment: datetime | date, time_of_day: time = time.min) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time_of_day)


def in_zone(moment: datetime, zone: str) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))


def is_reversed(start: datetime | date, end: datetime | date, zone: str) -> bool:
    return in_zone(as_datetime(start), zone) > in_zone(as_datetime(end, time.max), zone)


_zones = cache(available_timezones)

Moment = Annotated[datetime | date, BeforeValidator(_moment)]
Timestamp = Annotated[datetime, BeforeValidator(lambda value: as_datetime(_moment(value)))]
ZoneName = Annotated[Text, AfterValidator(_zone_name)]
