"""The periods that a study plans over."""

from datetime import UTC, datetime

from pydantic import Field

from derscen.schema import limits
from derscen.schema.section import Problems, Section, rule
from derscen.schema.times import Timestamp, ZoneName, in_zone
from derscen.schema.values import Count, Positive


class Horizon(Section):
    periods: Count = Field(le=limits.PERIODS, description="The number of periods that a plan covers.")
    step_hours: Positive = Field(
        1.0, description="The length of one period. With `operation`, it must divide a day."
    )
    start: Timestamp | None = Field(
        None,
        description="The time at which period 1 begins. A date means midnight. A time that a clock change "
        "skips or repeats needs its UTC offset.",
    )
    timezone: ZoneName = Field(
        "UTC",
        description="The time zone of `start`, timetables, trips, billing months and the backtest's dates, "
        "such as `Europe/London` or `UTC+1`.",
    )

    @property
    def step_s(self) -> int:
        return max(1, round(self.step_hours * 3600))

    @property
    def start_utc(self) -> datetime | None:
        return in_zone(self.start, self.timezone).astimezone(UTC) if self.start else None

    @rule
    def _span_fits_the_calendar(self) -> Problems:
        if not 1 / 3600 <= self.step_hours <= limits.HORIZON_HOURS / self.periods:
            yield (
                ("step_hours",),
                f"{self.step_hours:g} is out of range. Keep a period to a second or more, "
                f"and the whole horizon within {limits.HORIZON_HOURS:,} hours",
            )

    @rule
    def _start_is_one_instant(self) -> Problems:
        if self.start is None:
            return
        local = in_zone(self.start, self.timezone)
        before, after = local.replace(fold=0), local.replace(fold=1)
        if before.utcoffset() != after.utcoffset():
            effect = "repeats" if before.timestamp() < after.timestamp() else "skips"
            yield (
                ("start",),
                f"a clock change in {self.timezone} {effect} {self.start}. "
                f"Choose another time, or give the offset: {before.isoformat()}",
            )
