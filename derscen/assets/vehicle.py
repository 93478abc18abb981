"""An electric vehicle that leaves and returns by a timetable."""

import datetime
from itertools import combinations
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from derscen.arrays import Flags, Floats, Ints
from derscen.assets.cell import Cell
from derscen.assets.kind import Expression, Part, Period, Presence, State
from derscen.clock import DAY_S, WEEKDAYS, Clock, seconds_of_day, weekday_of
from derscen.schema.section import Problems, Section, rule
from derscen.schema.times import Moment
from derscen.schema.timetable import TimeOfDay, Weekdays
from derscen.schema.values import NonNegative

MOVEMENT_WEIGHT = 1.3  # unlike a battery's, so that a choice between the two is not tied again
UNUSED_WEIGHT = 0.01  # keeps the variables of a least power no larger than they must be
EPOCH = datetime.date(1970, 1, 1)


def _day(moment: datetime.date) -> datetime.date:
    if isinstance(moment, datetime.datetime):
        raise ValueError("a date cannot include a time of day. Give the time as leaves or returns")
    return moment


Day = Annotated[Moment, AfterValidator(_day)]


class Trip(Section):
    leaves: TimeOfDay = Field(description="The time of day at which it is unplugged.")
    returns: TimeOfDay = Field(
        description="The time of day at which it is plugged in again. If this is earlier than `leaves`, it "
        "is on the next day."
    )
    days: Weekdays = Field(WEEKDAYS, description="The weekdays on which it leaves, such as `[mon, tue]`.")
    date: Day | None = Field(None, description="The one date on which it leaves, in place of `days`.")
    return_date: Day | None = Field(
        None, description="The date on which a trip of several days returns. This needs `date`."
    )
    needs_kwh: NonNegative = Field(0.0, description="The state of charge that it needs when it leaves.")
    uses_kwh: NonNegative = Field(description="The energy that the trip takes from the battery.")

    @property
    def away_s(self) -> int:
        within_a_day_s = seconds_of_day(self.returns) - seconds_of_day(self.leaves)
        if self.date and self.return_date:
            return (self.return_date - self.date).days * DAY_S + within_a_day_s
        return within_a_day_s % DAY_S or DAY_S

    def departures_on(self, days: Ints) -> list[int]:
        """The local times at which it leaves: on its date, or else on some days, counted from 1970."""
        weekdays = [WEEKDAYS.index(name) for name in self.days]
        own = [(self.date - EPOCH).days] if self.date else days[np.isin(weekday_of(days), weekdays)].tolist()
        return [day * DAY_S + seconds_of_day(self.leaves) for day in own]

    @rule
    def _lasts_some_time(self) -> Problems:
        if self.return_date and not self.date:
            yield ("return_date",), "only a trip with a date can have this key. Add date, or remove this key"
        elif self.return_date:
            if self.away_s <= 0:
                yield ("return_date",), "it would return before it leaves. Correct its dates or times"
        elif self.leaves == self.returns or (self.leaves, self.returns) == ("24:00", "00:00"):
            yield ("returns",), f'{self.returns} is also when it leaves. A whole day is "00:00" to "24:00"'

    @rule
    def _is_weekly_or_dated(self) -> Problems:
        if self.date and self.days != WEEKDAYS:
            yield ("days",), "date already says when it leaves. Keep only one of them"


class Duties(NamedTuple):
    """By period."""

    is_home: Flags  # as it begins
    plugged_shares: Floats
    uses_kwh: Floats
    ready_kwh: Floats  # the least level at its end
    awaited_kwh: Floats  # while it is plugged in, what the next trip in a later period needs


class Vehicle(Cell):
    charge_kw: NonNegative = Field(description="The power rating for charging.")
    min_charge_kw: NonNegative = Field(
        0.0, description="The lowest power at which it can charge, other than zero."
    )
    discharge_kw: NonNegative = Field(0.0, description="The power rating for feeding the site.")
    trips: tuple[Trip, ...] = Field(
        (),
        max_length=100,
        description="The trips on which it is away. Weekly trips may not overlap each other, and nor may "
        "dated ones.",
    )

    @property
    def follows_the_clock(self) -> bool:
        return bool(self.trips)

    def build(self, period: Period) -> Part:
        is_home, plugged_shares, uses_kwh, ready_kwh, _ = duties = self._duties(period.clock)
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
        one_way = self.one_way_at_a_time(period, (charge, discharge), (self.charge_kw, self.discharge_kw))
        steps, stuck_kwh = self._least_charge_pairs(period, duties, charge, after)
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
                miss=period.miss(after, lower=ready_kwh) + slack_kwh + stuck_kwh,
                slack=slack_kwh,
                actual=level_kwh,
            ),
            passive_kw=self.charge_kw,
            exclusive=one_way or ((charge, discharge) if self.min_charge_kw and self.discharge_kw else None),
            more_exclusive=steps,
            presence=Presence(
                quantity="vehicle_home",
                expected=is_home,
                ratings_kw=((charge, self.charge_kw), (discharge, self.discharge_kw)),
            ),
            waste_kw=drawn_kw - stored_kw,
            movement_kw=MOVEMENT_WEIGHT * (charge + discharge)
            + UNUSED_WEIGHT * sum(map(sum, steps), -charge if steps else 0),
        )

    def _least_charge_pairs(
        self, period: Period, duties: Duties, charge: Expression, after: Expression
    ) -> tuple[list[tuple[Expression, Expression]], Expression]:
        """Either it is off, or it falls short of its least power by nothing. Also gives a further miss.

        A vehicle that must leave nearly full may also not stop so near the top that no further charge fits.
        """
        if not self.min_charge_kw:
            return [], 0.0
        least_kw = self.min_charge_kw * duties.plugged_shares
        short_kw = period.variable(0, least_kw)
        period.require(charge + short_kw >= period.varying(least_kw))
        step_kwh = self.min_charge_kw * self.efficiencies[0] * period.hours
        last_stop_kwh = self.max_kwh - step_kwh
        if all(trip.needs_kwh <= last_stop_kwh for trip in self.trips):
            return [(charge, short_kw)], 0.0
        is_tight = duties.awaited_kwh > max(last_stop_kwh, 0)
        past_kwh, lacking_kwh = period.variable(0, step_kwh), period.variable(0, self.max_kwh)
        period.require(after - past_kwh <= period.varying(np.where(is_tight, last_stop_kwh, self.max_kwh)))
        stuck_kwh = period.miss(after + lacking_kwh, lower=duties.awaited_kwh * is_tight)
        return [(charge, short_kw), (past_kwh, lacking_kwh)], stuck_kwh

    def _departures(self, days: Ints) -> list[tuple[int, Trip]]:
        """Each local time of leaving, in order. A dated trip replaces any weekly one that it overlaps."""
        found = [(leaves_s, trip) for trip in self.trips for leaves_s in trip.departures_on(days)]
        dated = [(leaves_s, leaves_s + trip.away_s) for leaves_s, trip in found if trip.date]
        return sorted(
            (
                (leaves_s, trip)
                for leaves_s, trip in found
                if trip.date
                or not any(leaves_s < end_s and first_s < leaves_s + trip.away_s for first_s, end_s in dated)
            ),
            key=lambda each: each[0],
        )

    def _duties(self, clock: Clock) -> Duties:
        """What its trips ask of it in each period.

        A trip's energy goes as it leaves, so that while it is away its level is the one expected back. In the
        period in which it leaves, only the time before that counts. The least level is the one from which
        charging flat out still serves every trip of the next week.
        """
        lead = clock.periods_in(2)  # so that a trip leaves once, wherever in a clock change these begin
        ahead = clock.part(-lead, clock.count + clock.periods_in(7 * 24))
        starts_s = np.maximum.accumulate(ahead.local_s)
        days = np.arange(starts_s[0] // DAY_S - 1, starts_s[-1] // DAY_S)
        is_home, ends_s = np.ones(ahead.count, dtype=bool), starts_s + clock.step_s
        home_from_s, home_until_s = starts_s.copy(), ends_s.copy()
        uses_kwh, ready_kwh = np.zeros(ahead.count), np.full(ahead.count, self.min_kwh)
        awaited_kwh, awaits_from = np.zeros(ahead.count), 0
        for leaves_s, trip in self._departures(days):
            first = int(np.searchsorted(ends_s, leaves_s, side="right"))
            away = slice(
                np.searchsorted(starts_s, leaves_s), np.searchsorted(starts_s, leaves_s + trip.away_s)
            )
            is_home[away], home_from_s[away] = False, leaves_s + trip.away_s
            if not (first < ahead.count and starts_s[0] <= leaves_s):
                continue
            home_until_s[first] = min(home_until_s[first], leaves_s)
            uses_kwh[first] += trip.uses_kwh
            awaited_kwh[awaits_from:first], awaits_from = trip.needs_kwh, first + 1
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
        return Duties(
            is_home[own], shares[own], uses_kwh[own], ready_kwh[own], (awaited_kwh * (shares > 0))[own]
        )

    @rule
    def _least_charge_fits(self) -> Problems:
        if self.min_charge_kw > self.charge_kw:
            yield (
                ("min_charge_kw",),
                f"{self.min_charge_kw:g} is above charge_kw, {self.charge_kw:g}. Swap or correct them",
            )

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
        fortnight = np.arange(14)
        for (first, one), (second, other) in combinations(enumerate(self.trips), 2):
            apart_s = np.subtract.outer(other.departures_on(fortnight), one.departures_on(fortnight))
            is_alike = (one.date is None) == (other.date is None)
            if is_alike and ((-other.away_s < apart_s) & (apart_s < one.away_s)).any():
                yield ("trips", second), f"it overlaps trip {first + 1}. Change its times or days"
