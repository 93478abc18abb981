"""Evenly spaced periods, and the local time at which each begins."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cache, cached_property, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from derscen.arrays import Flags, Ints

HOUR_S, DAY_S = 3600, 86400
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
SATURDAY = WEEKDAYS.index("sat")
FIRST_MONDAY_S = 4 * DAY_S  # spans of several days count from it, so that a week begins on Monday
_EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday


@dataclass(frozen=True)
class Clock:
    """A run of periods of equal length.

    Times are whole seconds since 1970 in UTC. A local time is that number plus the zone's UTC offset.
    """

    first_s: int
    step_hours: float
    count: int
    timezone: str = "UTC"
    country: str | None = None  # whose public holidays count as days off, such as GB or US-CA

    @property
    def step_s(self) -> int:
        return max(1, round(self.step_hours * HOUR_S))

    @property
    def end_s(self) -> int:
        return self.first_s + self.count * self.step_s

    @property
    def starts_s(self) -> Ints:
        return self.first_s + self.step_s * np.arange(self.count)

    @cached_property
    def local_s(self) -> Ints:
        zone, starts_s = ZoneInfo(self.timezone), self.starts_s
        # No zone changes its clock and changes back within a week, so the offset is sampled.
        samples_s = [*range(self.first_s, self.end_s, 7 * DAY_S), self.end_s]
        offsets_s = {_local_s(time_s, zone) - time_s for time_s in samples_s}
        if len(offsets_s) == 1:
            return starts_s + offsets_s.pop()
        return np.array([_local_s(start, zone) for start in starts_s.tolist()], dtype=np.int64)

    @property
    def weekdays(self) -> Ints:
        """The local day of the week of each period, with 0 for Monday."""
        return weekday_of(self.local_s // DAY_S)

    @property
    def months(self) -> Ints:
        """The local month of each period, counted from January 1970 so that no number repeats."""
        return self.local_s.astype("datetime64[s]").astype("datetime64[M]").astype(int)

    @cached_property
    def begins_month(self) -> Flags:
        return np.diff(self.part(-1, self.count).months) != 0

    @property
    def profile_places(self) -> tuple[Ints, Ints]:
        """Where each period falls in a daily profile: 1 on days off or else 0, and the step of the day."""
        return self.are_days_off(self.local_s // DAY_S).astype(int), self.local_s % DAY_S // self.step_s

    def are_days_off(self, days: Ints) -> Flags:
        """Whether each local day, counted from 1970, is at a weekend or is a public holiday."""
        is_off = weekday_of(days) >= SATURDAY
        if self.country is None:
            return is_off
        years = np.unique(days.astype("datetime64[D]").astype("datetime64[Y]").astype(int)) + 1970
        return is_off | np.isin(
            days, [day for year in years.tolist() for day in holidays_of(self.country, year)]
        )

    def over(self, times: Any) -> "Clock":
        """The periods of this clock's grid that begin at some consecutive pandas times."""
        first = self.index_of(int(times[0].timestamp()))
        return self.part(first, first + len(times))

    def part(self, first: int, stop: int) -> "Clock":
        """Return the periods from `first` up to, but not including, `stop`.

        They may lie outside this clock.
        """
        return replace(self, first_s=self.first_s + first * self.step_s, count=stop - first)

    def index_of(self, time_s: int) -> int:
        """Return the index of the period that contains a time."""
        return (time_s - self.first_s) // self.step_s

    def periods_in(self, hours: float) -> int:
        """Return the number of periods in `hours`, rounded up."""
        return -(-round(hours * HOUR_S) // self.step_s)


def weekday_of(days: Ints) -> Ints:
    return (days + _EPOCH_WEEKDAY) % 7


@cache
def holidays_of(country: str, year: int) -> tuple[int, ...]:
    """A year's public holidays, as days from 1970. A code that is not known raises `NotImplementedError`."""
    from holidays import country_holidays

    code, _, region = country.partition("-")
    return tuple((day - date(1970, 1, 1)).days for day in country_holidays(code, region or None, year))


def to_local_s(time_s: int, timezone: str) -> int:
    return _local_s(time_s, ZoneInfo(timezone))


def from_local_s(local_s: int, timezone: str) -> int:
    """Convert a local time to UTC.

    A time that a clock change repeats is taken at its first occurrence. A skipped time falls an hour later.
    """
    shown = datetime.fromtimestamp(local_s, UTC)
    return int(shown.replace(tzinfo=ZoneInfo(timezone)).timestamp())


@lru_cache(maxsize=512)  # every site of a fleet writes the same day's times
def iso(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def seconds_of_day(text: str) -> int:
    """Convert "HH:MM" to seconds since midnight."""
    hours, minutes = text.split(":")
    return int(hours) * HOUR_S + int(minutes) * 60


def _local_s(time_s: int, zone: ZoneInfo) -> int:
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return time_s + (int(offset.total_seconds()) if offset else 0)
