"""An electric vehicle that leaves and returns by a timetable."""

from itertools import combinations

import numpy as np
from pydantic import Field

from derscen.arrays import Flags, Floats
from derscen.assets.cell import Cell
from derscen.assets.kind import Part, Period, Presence, State
from derscen.clock import DAY_S, WEEKDAYS, Clock, seconds_of_day, weekday_of
from derscen.schema.section import Problems, Section, rule
from derscen.schema.timetable import TimeOfDay, Weekdays
from derscen.schema.values import NonNegative

WEEK_S = 7 * DAY_S
MOVEMENT_WEIGHT = 1.3  # unlike a battery's, so that a choice between the two is not tied again


class Trip(Section):
    leaves: TimeOfDay = Field(description="When it is unplugged.")
    returns: TimeOfDay = Field(description="When it is plugged in again; before `leaves`, on the next day.")
    days: Weekdays = Field(WEEKDAYS, description="The days on which it leaves.")
    needs_kwh: NonNegative = Field(0.0, description="The level needed when it leaves.")
    uses_kwh: NonNegative = Field(description="The energy that the trip takes from the battery.")

    @property
    def away_s(self) -> int:
        return (seconds_of_day(self.returns) - seconds_of_day(self.leaves)) % DAY_S or DAY_S

    @property
    def departures_s(self) -> list[int]:
        """When it leaves, in seconds from the start of the week."""
        return [WEEKDAYS.index(day) * DAY_S + seconds_of_day(self.leaves) for day in dict.fromkeys(self.days)]

    @rule
    def _lasts_some_time(self) -> Problems:
        if self.leaves == self.returns or (self.leaves, self.returns) == ("24:00", "00:00"):
            yield ("returns",), f'{self.returns} is also when it leaves. A whole day is "00:00" to "24:00"'


class Vehicle(Cell):
    charge_kw: NonNegative = Field(description="The rating for charging.")
    discharge_kw: NonNegative = Field(0.0, description="The rating for feeding the site.")
    trips: tuple[Trip, ...] = Field((), max_length=100, description="When it is away, each week.")

    @property
    def follows_the_clock(self) -> bool:
        return bool(self.trips)

    def build(self, period: Period) -> Part:
        is_home, plugged_shares, uses_kwh, ready_kwh = self._duties(period.clock)
        charge = period.variable(0, self.charge_kw * plugged_shares)
        discharge = period.variable(0, self.discharge_kw * plugged_shares)
        before = period.variable(self.min_kwh, self.max_kwh)
        # It cannot be more than full as it leaves.
        after = period.variable(0, np.maximum(self.max_kwh - uses_kwh * (plugged_shares > 0), 0))
        found_on_the_road, over = period.variable(), period.variable()

        stored_kw, drawn_kw = self.stored_kw(charge, discharge), charge - discharge
        level_kwh = before + stored_kw * period.hours - period.varying(uses_kwh) + found_on_the_road
        period.require(after == level_kwh - over)
        slack_kwh = found_on_the_road + over
        return Part(
            supply_kw=-drawn_kw,
            readings={"vehicle_kw": drawn_kw},
            costs_per_hour={"wear": self.wear_cost * discharge},
            state=State(
                quantity="vehicle_kwh",
                unit="kWh",
                incoming=before,
                outgoing=after,
                initial=self.initial_kwh,
                miss=period.miss(after, lower=ready_kwh) + slack_kwh,
                slack=slack_kwh,
                actual=level_kwh,
            ),
            passive_kw=self.charge_kw,
            exclusive=self.one_way_at_a_time(
                period, (charge, discharge), (self.charge_kw, self.discharge_kw)
            ),
            presence=Presence(
                quantity="vehicle_home",
                expected=is_home,
                ratings_kw=((charge, self.charge_kw), (discharge, self.discharge_kw)),
            ),
            waste_kw=drawn_kw - stored_kw,
            movement_kw=MOVEMENT_WEIGHT * (charge + discharge),
        )

    def _duties(self, clock: Clock) -> tuple[Flags, Floats, Floats, Floats]:
        """By period: whether it begins at home, its share plugged in, what a trip takes, and its least end.

        A trip's energy goes as it leaves, so that while it is away its level is the one expected back. In the
        period in which it leaves, only the time before that counts. The least level is the one from which
        charging flat out still serves every trip of the next week.
        """
        lead = clock.periods_in(2)  # so that a trip leaves once, wherever in a clock change these begin
        ahead = clock.part(-lead, clock.count + clock.periods_in(7 * 24))
        starts_s = np.maximum.accumulate(ahead.local_s)
        days = np.arange(starts_s[0] // DAY_S - 1, starts_s[-1] // DAY_S)
        departures = [
            (day * DAY_S + seconds_of_day(trip.leaves), trip)
            for trip in self.trips
            for day in days[np.isin(weekday_of(days), [WEEKDAYS.index(name) for name in trip.days])]
        ]
        is_home, ends_s = np.ones(ahead.count, dtype=bool), starts_s + clock.step_s
        home_from_s, home_until_s = starts_s.copy(), ends_s.copy()
        uses_kwh, ready_kwh = np.zeros(ahead.count), np.full(ahead.count, self.min_kwh)
        for leaves_s, trip in sorted(departures, key=lambda each: each[0]):
            first = int(np.searchsorted(ends_s, leaves_s, side="right"))
            away = slice(
                np.searchsorted(starts_s, leaves_s), np.searchsorted(starts_s, leaves_s + trip.away_s)
            )
            is_home[away], home_from_s[away] = False, leaves_s + trip.away_s
            if not (first < ahead.count and starts_s[0] <= leaves_s):
                continue
            home_until_s[first] = min(home_until_s[first], leaves_s)
            uses_kwh[first] += trip.uses_kwh
            if home_from_s[first] < home_until_s[first]:
                ready_kwh[first] = max(ready_kwh[first], trip.needs_kwh - trip.uses_kwh)
            elif first > 0:
                ready_kwh[first - 1] = max(ready_kwh[first - 1], trip.needs_kwh)
        shares = np.maximum(home_until_s - home_from_s, 0) / clock.step_s
        drop_kwh = uses_kwh - shares * self.charge_kw * self.efficiencies[0] * clock.step_hours
        for index in reversed(range(ahead.count - 1)):
            needed_kwh = min(self.max_kwh, ready_kwh[index + 1] + drop_kwh[index + 1])
            ready_kwh[index] = max(ready_kwh[index], needed_kwh)
        own = slice(lead, lead + clock.count)
        return is_home[own], shares[own], uses_kwh[own], ready_kwh[own]

    @rule
    def _trips_fit_the_battery(self) -> Problems:
        for index, trip in enumerate(self.trips):
            for key, most_kwh in (("needs_kwh", self.max_kwh), ("uses_kwh", self.max_kwh - self.min_kwh)):
                if getattr(trip, key) > most_kwh >= 0:
                    yield (
                        ("trips", index, key),
                        f"{getattr(trip, key):g} is more than the battery's {most_kwh:g} kWh. "
                        "Lower it, or raise max_kwh",
                    )

    @rule
    def _trips_do_not_overlap(self) -> Problems:
        for (first, one), (second, other) in combinations(enumerate(self.trips), 2):
            apart_s = np.subtract.outer(other.departures_s, one.departures_s)
            if ((apart_s % WEEK_S < one.away_s) | (-apart_s % WEEK_S < other.away_s)).any():
                yield ("trips", second), f"it overlaps trip {first + 1}. Change its times or days"
