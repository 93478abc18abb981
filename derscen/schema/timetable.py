"""Timetables: values that depend on the time of day, the weekday and the month."""

import calendar
import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator, create_model

from derscen.arrays import Flags, Floats, Ints
from derscen.clock import DAY_S, HOUR_S, WEEKDAYS, Clock, seconds_of_day
from derscen.schema.section import Problems, Section, rule
from derscen.schema.times import ClockText
from derscen.schema.values import Count, Number
from derscen.schema.wording import shown, suggest

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _time_of_day(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    return "24:00" if str(value).strip() in ("24:00", "24:00:00") else validate(value)


def _weekday(value: Any) -> str:
    name = str(value).strip().lower()
    if name not in (*WEEKDAYS, *_DAY_NAMES):
        raise ValueError(f"{shown(value)} is not a day of the week. {suggest(value, WEEKDAYS)}")
    return name[:3]


TimeOfDay = Annotated[ClockText, WrapValidator(_time_of_day)]
Weekdays = Annotated[tuple[Annotated[str, BeforeValidator(_weekday)], ...], Field(min_length=1)]
Months = Annotated[tuple[Annotated[Count, Field(le=12)], ...], Field(min_length=1)]

# `from` is a Python keyword, so the field cannot be declared in a class body.
_FROM: dict[str, Any] = {
    "from": (TimeOfDay, Field("00:00", description="The time of day from which it applies."))
}
_WithFrom: Any = create_model("_WithFrom", __base__=Section, **_FROM)


class Span(_WithFrom):
    to: TimeOfDay = Field(
        "24:00",
        description="The time of day at which it stops applying. If this is earlier than `from`, it runs "
        "through midnight.",
    )
    days: Weekdays = Field(WEEKDAYS, description="The weekdays on which it applies, such as `[mon, tue]`.")
    months: Months = Field(
        tuple(range(1, 13)), description="The months in which it applies, where January is 1."
    )

    @property
    def span_s(self) -> tuple[int, int]:
        return seconds_of_day(getattr(self, "from")), seconds_of_day(self.to) or DAY_S

    @rule
    def _lasts_some_time(self) -> Problems:
        if self.span_s[0] == self.span_s[1]:
            yield (
                ("to",),
                f"{self.to} is also when the entry begins. For the whole day, leave out from and to",
            )


class Entry(Span):
    value: Number = Field(description="The value that applies at those times.")


def touched_periods(spans: Sequence[Span], clock: Clock) -> Flags:
    """Whether any part of each period lies in one of the spans."""
    entries = [*(Entry(**vars(span), value=1) for span in spans), Entry(value=0)]
    return Timetable(timetable=tuple(entries)).over(clock) > 0


class Timetable(Section):
    timetable: tuple[Entry, ...] = Field(
        min_length=1,
        max_length=1000,
        description="A list of values by time of day, weekday and month. The first entry that matches a "
        "time gives its value, and every time needs one.",
    )

    def over(self, clock: Clock) -> Floats:
        """Return the timetable's mean value in each period."""
        offsets_s = np.unique(clock.part(0, clock.count + 1).local_s % clock.step_s).tolist()
        offsets_s.append(HOUR_S)  # a clock may change within a period
        slice_s = math.gcd(clock.step_s, *offsets_s, *self._edges_s().tolist())
        slices = Clock(clock.first_s, slice_s / HOUR_S, clock.count * clock.step_s // slice_s, clock.timezone)
        values = self._at(slices.local_s % DAY_S, slices.weekdays, slices.months % 12 + 1)
        return values.reshape(clock.count, -1).mean(axis=1)

    def _edges_s(self) -> Ints:
        return np.unique([0, *(edge % DAY_S for entry in self.timetable for edge in entry.span_s), DAY_S])

    def _at(self, seconds: Ints, weekdays: Ints, months: Ints) -> Floats:
        values = np.full(len(seconds), np.nan)
        for entry in reversed(self.timetable):
            begins_s, ends_s = entry.span_s
            has_begun, has_not_ended = seconds >= begins_s, seconds < ends_s
            holds = has_begun & has_not_ended if begins_s < ends_s else has_begun | has_not_ended
            holds &= np.isin(weekdays, [WEEKDAYS.index(day) for day in entry.days])
            values[holds & np.isin(months, entry.months)] = entry.value
        return values

    @rule
    def _covers_every_time(self) -> Problems:
        grid = np.meshgrid(np.arange(1, 13), np.arange(7), self._edges_s()[:-1], indexing="ij")
        months, weekdays, seconds = (axis.ravel() for axis in grid)
        for at in np.flatnonzero(np.isnan(self._at(seconds, weekdays, months)))[:1]:
            time = f"{seconds[at] // 3600:02}:{seconds[at] // 60 % 60:02}"
            yield (
                ("timetable",),
                f"no entry applies at {time} on a {_DAY_NAMES[weekdays[at]].title()} in "
                f"{calendar.month_name[months[at]]}. End it with {{value: ...}} for all other times",
            )
