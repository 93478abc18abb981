"""When periods begin, when windows are planned, and when models are fitted again.

All of it follows from the config and the times of issue alone, so a backtest and a live site agree.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from derscen.arrays import Ints
from derscen.clock import DAY_S, FIRST_MONDAY_S, HOUR_S, Clock, from_local_s, seconds_of_day, to_local_s
from derscen.config import Config, Operation
from derscen.schema.times import as_datetime, in_zone

MOST_DEFAULT_REPLAN_HOURS = 24
SOME_MONDAY = date(2001, 1, 1)


@dataclass(frozen=True, eq=False)
class Timeline:
    origin: Clock  # one window's worth of periods, from the backtest's start if there is one
    replan_s: int
    refit_s: int
    publications_s: tuple[int, ...]  # times of day
    issues_s: Ints

    @classmethod
    def of(cls, config: Config, issues_s: Ints | None = None) -> "Timeline":
        horizon, operation = config.horizon, config.operation or Operation()
        first = config.backtest.start if config.backtest else horizon.start or SOME_MONDAY
        origin = Clock(
            instant_s(first, horizon.timezone),
            horizon.step_hours,
            horizon.periods,
            horizon.timezone,
            operation.country,
        )
        half_hours = max(1, horizon.periods // 2) * horizon.step_hours
        replan_hours = operation.replan_hours or min(half_hours, MOST_DEFAULT_REPLAN_HOURS)
        published = {series.published_at for series in config.series().values() if series.published_at}
        return cls(
            origin,
            round(replan_hours * HOUR_S),
            operation.refit_days * DAY_S,
            tuple(sorted(map(seconds_of_day, published))),
            np.zeros(0, dtype=int) if issues_s is None else np.unique(issues_s),
        )

    def between(self, first_s: int, end_s: int) -> Clock:
        """The periods from the one that holds `first_s`, up to the last that ends by `end_s`."""
        return self.origin.part(self.origin.index_of(first_s), self.origin.index_of(end_s))

    def window_from(self, first_s: int) -> Clock:
        """The periods of a window that is planned at this time."""
        return self.between(first_s, first_s).part(0, self.origin.count)

    def period_start_s(self, time_s: int) -> int:
        return self.between(time_s, time_s).first_s

    def refit_before(self, time_s: int) -> int:
        return max(start_s for start_s in self._refits_around(time_s) if start_s <= time_s)

    def window_around(self, time_s: int) -> tuple[int, int]:
        """When the window in force at a time was planned, and when the next one is."""
        time_s = self.period_start_s(time_s)
        starts_s = [*self._replans_around(time_s), *self._refits_around(time_s), *self._issues_around(time_s)]
        first_s = max(start_s for start_s in starts_s if start_s <= time_s)
        # A day that a clock change makes longer can outlast a window, which is then planned again.
        span_s = self.origin.count * self.origin.step_s
        first_s += (time_s - first_s) // span_s * span_s
        return first_s, min(first_s + span_s, *(start_s for start_s in starts_s if start_s > time_s))

    def windows_over(self, clock: Clock) -> Iterator[tuple[int, int]]:
        time_s = clock.first_s
        while time_s < clock.end_s:
            first_s, time_s = self.window_around(time_s)
            yield first_s, min(time_s, clock.end_s)

    def _replans_around(self, time_s: int) -> Iterator[int]:
        """Regular plans fall at the first publication, so that they know most. Each other one adds a plan."""
        phase_s = self.publications_s[0] if self.publications_s else 0
        yield from self._repeats_around(time_s, FIRST_MONDAY_S + phase_s, self.replan_s)
        for published_s in self.publications_s:
            yield from self._repeats_around(time_s, published_s, DAY_S)

    def _refits_around(self, time_s: int) -> Iterator[int]:
        return self._repeats_around(
            time_s, to_local_s(self.origin.first_s, self.origin.timezone), self.refit_s
        )

    def _issues_around(self, time_s: int) -> Iterator[int]:
        place = int(np.searchsorted(self.issues_s, time_s, side="right"))
        return map(self._next_period_s, self.issues_s[max(0, place - 1) : place + 1].tolist())

    def _repeats_around(self, time_s: int, local_first_s: int, every_s: int) -> Iterator[int]:
        """Enough repeats by the local clock to lie on both sides of a time, even across a clock change."""
        count = (to_local_s(time_s, self.origin.timezone) - local_first_s) // every_s
        reach = 2 + HOUR_S // every_s
        for number in range(count - reach, count + reach + 1):
            yield self._next_period_s(from_local_s(local_first_s + number * every_s, self.origin.timezone))

    def _next_period_s(self, time_s: int) -> int:
        return self.period_start_s(time_s + self.origin.step_s - 1)


def instant_s(moment: datetime | date, timezone: str) -> int:
    return int(in_zone(as_datetime(moment), timezone).timestamp())


def end_s(moment: datetime | date, timezone: str, step_s: int) -> int:
    """A date includes its day, and a time the period that it begins."""
    if isinstance(moment, datetime):
        return instant_s(moment, timezone) + step_s
    return instant_s(moment + timedelta(days=1), timezone)
