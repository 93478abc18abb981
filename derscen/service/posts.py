"""Read the values that are posted to a series."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from derscen.errors import InputError
from derscen.live.readings import UNREAD_WORDS
from derscen.schema.times import in_zone, read_time
from derscen.schema.units import finite_number
from derscen.schema.wording import counted, shown

YEARS = range(2000, 2100)  # a clock that was never set says 1970, and would stretch a series over decades
WRONG_YEAR = f"the year is outside {YEARS[0]} to {YEARS[-1]}. Check the sender's clock"
LARGEST_VALUE = 1e12
MOST_PROBLEMS = 5


def read_values(body: Any, timezone: str) -> tuple[dict[int, float], list[str]]:
    """The values by time, and warnings. One malformed entry refuses them all, so that none is half stored."""
    if not isinstance(body, Mapping):
        raise InputError(
            f'The body is {shown(body)}. Give values by time, as in {{"2025-03-04T02:00Z": 0.04}}.'
        )
    values, problems, unread, in_doubt = {}, [], [], []
    for text, given in body.items():
        try:
            moment = _moment(text, timezone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                in_doubt.append(text)
            if math.isnan(value := _value(given)):
                unread.append(text)
            else:
                values[int(moment.timestamp())] = value
        except ValueError as error:
            problems.append(f"{shown(text)}: {error}.")
            if len(problems) == MOST_PROBLEMS:
                break
    if problems:
        raise InputError(*problems, "Nothing was stored.")
    warnings = [f"A clock change repeats or skips {shown(text)}. Give its offset." for text in in_doubt[:1]]
    if unread:
        warnings.append(
            f"Left out {counted(len(unread), 'time')} with no reading, such as {shown(unread[0])}."
        )
    return values, warnings


def _moment(text: str, timezone: str) -> datetime:
    moment = datetime.now(UTC) if text == "now" else in_zone(_read_quickly(text), timezone)
    if moment.year not in YEARS:
        raise ValueError(WRONG_YEAR)
    return moment


def _read_quickly(text: str) -> datetime:
    """`read_time` tries every format, which would take seconds for a year of values."""
    with suppress(ValueError):
        if text[4:5] == "-" and text[10:11] in ("T", " "):
            return datetime.fromisoformat(text)
    return read_time(text)


def _value(given: Any) -> float:
    is_unread = given is None or (
        isinstance(given, str | float) and str(given).strip().lower() in UNREAD_WORDS
    )
    if is_unread:
        return math.nan
    if isinstance(given, str) and re.fullmatch(r"[-+]?[\d.]+ ?[^\d\s.,:]+", given.strip()):
        raise ValueError(f"{shown(given)} is not a number. Post the number alone, and set the series' `unit`")
    if abs(value := finite_number(given)) > LARGEST_VALUE:
        raise ValueError(f"{shown(given)} is too large to be a measurement. Check the sensor")
    return float(value)
