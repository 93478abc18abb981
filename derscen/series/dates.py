"""Dates and clock times in their common spellings. Each distinct spelling is parsed once."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from derscen.series.notes import BadRows, FileFault, Note, quote
from derscen.series.seconds import DAY_S, HOUR_S, MINUTE_S

# These patterns are run by both `re` and Arrow, so they use only the syntax that the two share.
WORD = r"[A-Za-zÀ-ÿ]{3,10}\.?"
DATE = (
    r"(?:\d{1,4}[-/. ] ?\d{1,2}[-/. ] ?\d{1,4}\.?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{WORD}[-/, ]{{0,2}}\d{{1,4}}"
    rf"|{WORD}[-/ ]\d{{1,2}}(?:st|nd|rd|th)?[-/, ]{{1,2}}\d{{2,4}}"
    r"|\d{4}[年년] ?\d{1,2}[月월] ?\d{1,2}[日일]"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d(?:[0-5]\d){0,2})?)"
)
CLOCK = r"\d{1,2}(?:[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?)?(?: ?[AaPp]\.?[Mm]\.?)?|\d{4}(?:\d\d)?"
WEEKDAY_NAME = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
WEEKDAY = rf"(?:(?i:{WEEKDAY_NAME})\.?,? )?"
YEARLESS = rf"(\d{{1,2}}[-/.]\d{{1,2}}|\d{{1,2}}[-/ ]{WORD}|{WORD} \d{{1,2}})\.?,? +(\d{{1,2}}:\d\d[^;|\t,]*)"
STAMP = rf"(?:{WEEKDAY}{DATE}(?:(?:[T_: ]|, )(?:[^;|\t,]|, \d\d[\d:]|:\d\d,\d{{3}}$)*|Z)?|{YEARLESS})"
CLOCK_CELL = r"\d{1,2}:\d\d.*|\d{1,2} ?[AaPp][Mm]|\d\d ?- ?\d\d"
BARE_CLOCK_CELL = r"[0-2]\d[.h]?[0-5]\d"  # counts as a time only if its column's name says so

MONTH_PREFIXES = (  # English, German, French, Spanish, Italian and Dutch
    "jan ene gen",
    "feb fev",
    "mar mrz maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez dic",
)
ORDER_NAMES = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
FIRST_YEAR, LAST_YEAR = 1900, 2200
EPOCH_DAY = date(1970, 1, 1).toordinal()


def read_dates(texts: pd.Series, order: str | None, year: int | None) -> tuple[np.ndarray, str, list[Note]]:
    """Parse dates. Return the midnight of each, the order of day, month and year, and any warnings.

    If `year` is given, it replaces each date's own year.
    """
    codes, spellings = pd.factorize(texts)
    fields = [_fields(spelling) for spelling in spellings.tolist()]
    orders = [order] if order else list(ORDER_NAMES)
    if all(
        len(parts[0]) == 4 and parts[0].isdigit() for parts in fields
    ):  # the order then makes no difference
        orders = orders[:1]
    days = {tried: [_day(parts, tried, year) for parts in fields] for tried in orders}
    valid = {tried: np.array(found) for tried, found in days.items() if None not in found}

    def cite(place: int) -> str:
        return f"line {texts.index[(codes == place).argmax()]}: {quote(spellings[place])}"

    if not valid:
        rows = np.bincount(codes)
        is_bad = {tried: np.array([day is None for day in found]) for tried, found in days.items()}
        closest = min(days, key=lambda tried: rows[is_bad[tried]].sum())
        place, lines = int(is_bad[closest].argmax()), texts.index[is_bad[closest][codes]]
        if not any(_day(fields[place], tried, year) is not None for tried in ORDER_NAMES):
            years = f"between {FIRST_YEAR} and {LAST_YEAR}" if year is None else f"in {year}"
            raise BadRows(f"{cite(place)} is not a date {years}", lines)
        cause = f"{cite(place)} is not a date in the order {ORDER_NAMES[closest]}"
        advice = "to dmy, mdy or ymd, and write every date in that order"
        # Where the order was given, a date that breaks it shows that the key is wrong.
        raise (
            FileFault(cause, "date_order", advice)
            if order
            else BadRows(cause, lines).settled_by("date_order", advice)
        )

    notes: list[Note] = []
    open_places = [place for place, parts in enumerate(fields) if len(parts[0]) != 4]
    if not open_places:
        return next(iter(valid.values()))[codes] * DAY_S, ORDER_NAMES["ymd"], notes
    example = open_places[0]
    if len(open_places) < len(fields):
        cause = (
            f"{cite(example)} is spelled unlike other dates; a spreadsheet may have swapped days and months"
        )
        notes.append(Note(cause, "file", ""))
    order = _settle_order(valid, spellings[example], cite(example), notes)
    return valid[order][codes] * DAY_S, ORDER_NAMES[order], notes


def _fields(spelling: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", spelling).encode("ascii", "replace").decode().lower()
    plain = re.sub(r"(?<=[a-z])\?|(?<=\d)(st|nd|rd|th)\b", "", plain)
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", plain):
        return list(compact.groups())
    return re.findall(r"\d+|[a-z]+", plain) or [""]


def _day(fields: list[str], order: str, given_year: int | None) -> int | None:
    """Return the days since 1970, or None if the fields are not a valid date in that order."""
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0].isalpha():
        order = "mdy"
    elif fields[1].isalpha() and order == "mdy":
        order = "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    try:
        full_year = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        found = date(given_year or full_year, _month(month), int(day))
    except (ValueError, OverflowError):
        return None
    return found.toordinal() - EPOCH_DAY if FIRST_YEAR <= found.year <= LAST_YEAR and len(day) <= 2 else None


@lru_cache(maxsize=256)
def _month(field: str) -> int:
    for number, prefixes in enumerate(MONTH_PREFIXES, start=1):
        if field.startswith(tuple(prefixes.split())):
            return number
    return int(field)


def _settle_order(valid: dict[str, np.ndarray], example: str, citation: str, notes: list[Note]) -> str:
    """Of the field orders that make every date valid, choose the one that makes the days consecutive."""
    readings: dict[str, np.ndarray] = {}
    for order, days in valid.items():
        if not any(np.array_equal(days, other) for other in readings.values()):
            readings[order] = days
    if len(readings) == 1:
        return next(iter(readings))

    is_dotted_or_named = bool(re.search(r"\.|[A-Za-z]{3}", example))
    unbroken = [order for order, days in readings.items() if _mostly_consecutive(days)]
    if is_dotted_or_named and "dmy" in (unbroken or readings):
        return "dmy"
    if len(unbroken) != 1:
        cause = f"{citation} can be read as {_alternatives(readings)}, and no other date settles it"
        raise FileFault(cause, "date_order", f"to {' or '.join(readings)}")
    if {"dmy", "mdy"} <= readings.keys():
        cause = f"{citation} was read as {ORDER_NAMES[unbroken[0]]}, which makes the days consecutive"
        notes.append(Note(cause, "date_order", f"to {unbroken[0]} to confirm it"))
    return unbroken[0]


def _mostly_consecutive(days: np.ndarray) -> bool:
    spacings = np.diff(np.unique(days))
    return len(spacings) > 0 and (spacings == 1).mean() >= 0.5


def _alternatives(orders: Iterable[str]) -> str:
    return " or as ".join(ORDER_NAMES[order] for order in orders)


def read_clocks(texts: pd.Series) -> np.ndarray:
    """Convert times of day to seconds since midnight.

    Empty text is 00:00, and 24:00 is the end of the day.
    """
    codes, spellings = pd.factorize(texts)
    seconds = [_clock_s(spelling) for spelling in spellings.tolist()]
    if None in seconds:
        lines = texts.index[np.array([second is None for second in seconds])[codes]]
        raise BadRows(f"line {lines[0]}: {quote(texts[lines[0]])} is not a time of day", lines)
    return np.array(seconds)[codes]


def _clock_s(spelling: str) -> int | None:
    fields = re.match(r"(\d{1,2})?\D?(\d\d)?\D?(\d\d(?:[.,]\d+)?)?", spelling)
    assert fields is not None  # every part of the pattern is optional
    hour, minute, second = (float(field.replace(",", ".")) for field in fields.groups("0"))
    if half := re.search("[ap]", spelling.lower()):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    total_s = round(hour * HOUR_S + minute * MINUTE_S + second)
    return total_s if minute < 60 and second < 61 and total_s <= DAY_S else None
