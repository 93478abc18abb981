"""A heat pump that keeps a building, of one heat capacity, within a comfort band."""

import numpy as np
from pydantic import Field

from derscen.arrays import Floats
from derscen.assets.kind import Asset, Part, Period, State
from derscen.schema.profiles import PositiveProfile, PowerProfile, Temperature, TemperatureProfile
from derscen.schema.section import Problems, rule
from derscen.schema.values import NonNegative, Positive

MOVEMENT_WEIGHT = 0.5  # unlike a battery's, so that a choice between the two is not tied again
TRAINED_MARGIN_C = 1.0  # policies also cover temperatures this far outside the band
PREHEAT_HOURS = 7 * 24  # a timetable repeats each week, so this sees the end of any setback


class HeatPump(Asset):
    max_kw: PowerProfile = Field(description="The most electricity that it can draw.")
    cop: PositiveProfile = Field(description="The heat given for each kWh drawn.")
    loss_kw_per_c: NonNegative = Field(description="The heat lost for each degree above the outdoors.")
    capacity_kwh_per_c: Positive = Field(description="The heat that warms the building by one degree.")
    outdoor_c: TemperatureProfile = Field(description="The outdoor temperature.")
    min_c: TemperatureProfile = Field(description="The coolest that a period may end.")
    max_c: TemperatureProfile = Field(description="The warmest that a period may end.")
    initial_c: Temperature = Field(description="The indoor temperature before period 1.")

    @property
    def lookahead_hours(self) -> float:
        is_steady = all(
            isinstance(each, float) for each in (self.max_kw, self.cop, self.outdoor_c, self.min_c)
        )
        return 0.0 if is_steady else PREHEAT_HOURS

    def build(self, period: Period) -> Part:
        cop, min_c, max_c = map(period.profile, (self.cop, self.min_c, self.max_c))
        if (min_c > max_c).any():
            raise ValueError(_reversed_band(min_c[min_c > max_c][0], max_c[min_c > max_c][0]))
        if (cop <= 0).any():
            raise ValueError(f"cop falls to {cop.min():g}. Keep it above zero")

        # The exact solution over a period, which stays stable however long the period is.
        decay = self.loss_kw_per_c * period.hours / self.capacity_kwh_per_c
        kept = float(np.exp(-decay))
        c_per_heat_kw = (1 - kept) / self.loss_kw_per_c if decay else period.hours / self.capacity_kwh_per_c

        max_kw, from_outdoors_c = period.profile(self.max_kw), (1 - kept) * period.profile(self.outdoor_c)
        ready_c = _ready_c(min_c, max_c, kept, from_outdoors_c + cop * c_per_heat_kw * max_kw)

        drawn = period.variable(0, max_kw)
        before = period.variable(min_c.min() - TRAINED_MARGIN_C, max_c.max() + TRAINED_MARGIN_C)
        after = period.variable(-np.inf)
        unheated_c = kept * before + period.varying(from_outdoors_c)
        c_per_kw = period.varying(cop * c_per_heat_kw)
        period.require(after == unheated_c + c_per_kw * drawn)
        return Part(
            supply_kw=-drawn,
            readings={"heat_pump_kw": drawn},
            state=State(
                quantity="indoor_c",
                unit="°C",
                incoming=before,
                outgoing=after,
                initial=self.initial_c,
                kwh_per_unit=self.capacity_kwh_per_c / float(cop[0]),
                miss=period.miss(after, min_c, max_c),
            ),
            passive_kw=(period.varying(ready_c) - unheated_c) / c_per_kw,
            passive_is_least=True,
            movement_kw=MOVEMENT_WEIGHT * drawn,
        )

    @rule
    def _band_is_open(self) -> Problems:
        if isinstance(self.min_c, float) and isinstance(self.max_c, float) and self.min_c > self.max_c:
            yield ("min_c",), _reversed_band(self.min_c, self.max_c)


def _ready_c(min_c: Floats, max_c: Floats, kept: float, most_added_c: Floats) -> Floats:
    """The coolest that each period may end, in its band, for running flat out to meet every later min_c.

    Flat out, a period ends at `kept` times the temperature before it, plus its `most_added_c`.
    """
    ready_c = min_c.copy()
    if not kept:  # no heat lasts into the next period
        return ready_c
    for index in reversed(range(len(ready_c) - 1)):
        carried_c = ready_c[index + 1] - most_added_c[index + 1]
        if carried_c > kept * min_c[index]:
            ready_c[index] = min(carried_c, kept * max_c[index]) / kept
    return ready_c


def _reversed_band(min_c: float, max_c: float) -> str:
    return f"min_c, {min_c:g}, is above max_c, {max_c:g}. Swap or correct them"
