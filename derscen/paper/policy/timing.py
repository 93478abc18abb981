"""Notice a policy that is asked about another time than it was trained for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from derscen.clock import DAY_S, iso, seconds_of_day
from derscen.config import Horizon
from derscen.results.manifest import StageRecord
from derscen.schema.timetable import WEEKDAYS
from derscen.schema.wording import listed

EARLY_SHARE = 0.5  # of a period: set-points may be asked for a little before it begins
_FIX = (
    "Set horizon.start and train again, or add an `operation` section, which makes new plans as time passes."
)


@dataclass(frozen=True)
class Timing:
    horizon: Horizon
    times_of_day_utc: tuple[str, ...]  # empty if they do not matter
    dated_profiles: list[str]  # by key
    calendars: list[Mapping[str, Any]]  # the timetable entries and trips, which hold on some days only

    @classmethod
    def of(cls, training: StageRecord, times_of_day_utc: tuple[str, ...]) -> "Timing":
        config = training.config
        horizon, calendars = Horizon.model_validate(config["horizon"]), _calendars(config["portfolio"])
        return cls(horizon, times_of_day_utc, list(training.data), list(calendars))

    def warnings(self, period: int, time_s: int | None, clock_s: int) -> list[str]:
        """Without the state's own time, the clock can only show that the dates have passed."""
        step_s, start = self.horizon.step_s, self.horizon.start_utc
        early_s = int(EARLY_SHARE * step_s)
        if start and self.dated_profiles:
            first_s = int(start.timestamp())
            end_s, asked_s = first_s + self.horizon.periods * step_s, clock_s if time_s is None else time_s
            if not first_s - early_s <= asked_s < end_s:
                return [
                    f"The policy was trained on the values of {listed(self.dated_profiles)} from "
                    f"{iso(first_s)} to {iso(end_s)}, and "
                    f"{'the clock says' if time_s is None else 'time is'} {iso(asked_s)}. {_FIX}"
                ]
        if time_s is None or not self.times_of_day_utc:
            return []
        late_s = (time_s + early_s - seconds_of_day(self.times_of_day_utc[period])) % DAY_S - early_s
        if start and self.dated_profiles:
            late_s = time_s - int(start.timestamp()) - period * step_s
        if not -early_s <= late_s < step_s:
            return [
                f"time is {iso(time_s)}, which is not in period {period + 1}: the policy takes that to begin "
                f"at {self.times_of_day_utc[period]} UTC. Check `period`, or horizon.start."
            ]
        if start and self._days(int(start.timestamp())) != self._days(time_s - late_s - period * step_s):
            return [
                f"The policy follows the timetables and trips of {start:%Y-%m-%d}, but different ones apply "
                f"at {iso(time_s)}. {_FIX}"
            ]
        return []

    def period_end_s(self, time_s: int) -> int:
        """When the period that is asked about at a time ends. It may be asked about a little early."""
        step_s, start = self.horizon.step_s, self.horizon.start_utc
        asked_s = time_s + int(EARLY_SHARE * step_s) - 1
        return asked_s + step_s - (asked_s - (int(start.timestamp()) if start else 0)) % step_s

    def _days(self, first_s: int) -> list[bool]:
        """Whether each calendar holds in each period of a horizon."""
        horizon, zone = self.horizon, ZoneInfo(self.horizon.timezone)
        starts = [
            datetime.fromtimestamp(first_s + at * horizon.step_s, zone) for at in range(horizon.periods)
        ]
        return [
            WEEKDAYS[start.weekday()] in calendar["days"]
            and start.month in calendar.get("months", [start.month])
            for calendar in self.calendars
            for start in starts
        ]


def _calendars(value: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(value, Mapping):
        for member in value.values():
            yield from _calendars(member)
    elif isinstance(value, list):
        yield from (item for item in value if isinstance(item, Mapping) and "days" in item)
