"""One series on the timeline, and how much of it is known at a given moment."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S, Clock, iso, to_local_s
from derscen.errors import InputError

ESTIMATE_DAYS = 14
HALF_LIFE_DAYS = 3
EARLIEST_USE_S = 7 * DAY_S  # a series may stand for periods this long before its first value
OTHER_KIND_WEIGHT = 0.1  # of a weekend for a weekday, and the other way round


class PointForecasts(NamedTuple):
    """Forecast values for a clock's periods. Where a period has several, the latest issue comes last."""

    periods: Ints
    leads_s: Ints
    values: Floats

    @classmethod
    def none(cls) -> "PointForecasts":
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


def times_of(clock: Clock) -> pd.DatetimeIndex:
    """The starts of a clock's periods, in UTC."""
    return pd.DatetimeIndex((clock.starts_s * 10**6).astype("datetime64[us]"), tz="UTC")


@dataclass(frozen=True, eq=False)
class Issues:
    """Every value of a series that is issued again and again, in the order of issue."""

    issued_s: Ints
    periods: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class Record:
    key: str
    clock: Clock  # on the horizon's zone
    values: Floats  # NaN in gaps
    held_periods: int = 0  # a gap this short keeps the last value
    published_at_s: int | None = None  # the time of day from which the next day is known
    issues: Issues | None = None

    @property
    def first_known_s(self) -> int:
        return int(self.clock.starts_s[np.argmax(~np.isnan(self.values))])

    def last_known_before_s(self, time_s: int) -> int:
        """When the last value before a time ends; if there is none, that time."""
        known_s = self._known_before_s(time_s)
        return int(known_s[-1]) + self.clock.step_s if len(known_s) else time_s

    def latest_known_from_s(self, time_s: int, count: int) -> int:
        """When the latest `count` values before a time begin, so that an outage leaves no fewer of them."""
        known_s = self._known_before_s(time_s)[-count:]
        return int(known_s[0]) if len(known_s) else time_s

    def over(self, clock: Clock) -> Floats:
        """The final values of a clock's periods, with NaN where there is none."""
        return self._placed(self.values, clock)

    def history_before(self, time_s: int) -> pd.Series:
        """The values of all periods before a time, with NaN in gaps and after the last one."""
        stop = self.clock.index_of(time_s)
        clock = self.clock.part(min(0, stop - 1), stop)
        return pd.Series(self.over(clock), times_of(clock), copy=False)

    def known_at(self, time_s: int) -> Floats:
        """All values, with NaN for those that are not yet published."""
        if self.issues is not None:
            known, issued = np.full(self.clock.count, np.nan), self.issues.issued_s <= time_s
            known[self.issues.periods[issued]] = self.issues.values[issued]
            return known
        if self.published_at_s is None:
            return self.values
        last_day = (to_local_s(time_s, self.clock.timezone) - self.published_at_s) // DAY_S + 1
        return np.where(self.clock.local_s // DAY_S <= last_day, self.values, np.nan)

    def forecasts(self, clock: Clock, time_s: int) -> PointForecasts:
        """What has been published by `time_s` for a clock's periods, and not in hindsight."""
        if self.issues is None:
            values = self._placed(self.known_at(time_s), clock)
            known = np.flatnonzero(~np.isnan(values))
            return PointForecasts(known, np.zeros_like(known), values[known])
        periods = self.issues.periods - self.clock.index_of(clock.first_s)
        leads_s = clock.first_s + periods * clock.step_s - self.issues.issued_s
        kept = (self.issues.issued_s <= time_s) & (periods >= 0) & (periods < clock.count) & (leads_s >= 0)
        kept &= ~np.isnan(self.issues.values)
        return PointForecasts(periods[kept], leads_s[kept], self.issues.values[kept])

    def filled(self, clock: Clock, time_s: int) -> tuple[Floats, Ints]:
        """The values known at `time_s`, with the rest estimated from earlier ones; and where those are."""
        known = self.known_at(time_s)
        values, offset = self._placed(known, clock), self.clock.index_of(clock.first_s)
        missing = np.flatnonzero(np.isnan(values))
        for run in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else ():
            earlier = np.flatnonzero(~np.isnan(known[: max(0, offset + run[0])]))
            if not len(earlier):
                values[run] = self._like_first_days(known, clock.part(run[0], run[-1] + 1), time_s)
                continue
            last = int(earlier[-1])
            values[run] = self._like_earlier_days(known, last, clock.part(run[0], run[-1] + 1))
            if self.published_at_s is None:  # a day that is not yet published is no gap in a reading
                values[run[offset + run - last <= self.held_periods]] = known[last]
        return values, missing

    def _known_before_s(self, time_s: int) -> Ints:
        return self.clock.starts_s[~np.isnan(self.values) & (self.clock.starts_s < time_s)]

    def _like_first_days(self, known: Floats, clock: Clock, time_s: int) -> Floats:
        """Estimate periods before the first value, as for a file that holds only today's prices."""
        is_begun = self.clock.starts_s < time_s + EARLIEST_USE_S
        usable = np.flatnonzero(~np.isnan(known) & is_begun)
        if not len(usable):
            raise InputError(
                f"{self.key}: has no value at or before {iso(clock.first_s)}, or soon after it, so there is "
                "nothing to estimate a value from. Give it values for that time."
            )
        return self._like_earlier_days(
            known, int(usable[usable < usable[0] + clock.periods_in(24)][-1]), clock
        )

    def _like_earlier_days(self, known: Floats, last: int, clock: Clock) -> Floats:
        """The mean at the same time of day, leaning to the latest days and to days of the same kind."""
        steps = DAY_S // clock.step_s
        first = max(0, last + 1 - ESTIMATE_DAYS * steps)
        values, (kinds, slots) = known[first : last + 1], self.clock.part(first, last + 1).profile_places
        weights = 0.5 ** (np.arange(len(values))[::-1] / steps / HALF_LIFE_DAYS) * ~np.isnan(values)
        table = np.full((2, steps), known[last])
        for kind, row in enumerate(table):
            alike = weights * np.where(kinds == kind, 1, OTHER_KIND_WEIGHT)
            totals = np.bincount(slots, alike, steps)
            np.divide(
                np.bincount(slots, alike * np.nan_to_num(values), steps), totals, out=row, where=totals > 0
            )
        return table[clock.profile_places]

    def _placed(self, values: Floats, clock: Clock) -> Floats:
        periods = self.clock.index_of(clock.first_s) + np.arange(clock.count)
        is_inside = (periods >= 0) & (periods < len(values))
        return np.where(is_inside, values[periods * is_inside], np.nan)
