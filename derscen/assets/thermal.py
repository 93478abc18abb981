"""What buildings and hot-water tanks share: one heat capacity, kept within a band by an electric heater."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.assets.kind import Expression, Part, Period, State

MOVEMENT_WEIGHT = 0.5  # unlike a battery's, so that a choice between the two is not tied again
TRAINED_MARGIN_C = 1.0  # policies also cover temperatures this far outside the band
PREHEAT_HOURS = 7 * 24  # a timetable repeats each week, so this sees the end of any setback


@dataclass(frozen=True, kw_only=True)
class HeatStore:
    """Arrays are by period."""

    capacity_kwh_per_c: float
    loss_kw_per_c: float
    around_c: Floats
    max_kw: Floats
    cop: Floats
    min_c: Floats
    max_c: Floats
    initial_c: float
    taken_kw: Floats | float = 0.0  # the heat that is known to be drawn off
    thermostat_c: Floats | None = None  # where a thermostat holds it; by default at min_c

    def part(self, period: Period, set_point: str, level: str, uncertain_kw: Expression = 0.0) -> Part:
        """`set_point` and `level` name its quantities. `uncertain_kw` is further heat drawn off."""
        min_c, max_c, cop = self.min_c, self.max_c, self.cop
        if (min_c > max_c).any():
            raise ValueError(reversed_band(min_c[min_c > max_c][0], max_c[min_c > max_c][0]))
        if (cop <= 0).any():
            raise ValueError(f"cop falls to {cop.min():g}. Keep it above zero")

        # The exact solution over a period, which stays stable however long the period is.
        decay = self.loss_kw_per_c * period.hours / self.capacity_kwh_per_c
        kept = float(np.exp(-decay))
        c_per_heat_kw = (1 - kept) / self.loss_kw_per_c if decay else period.hours / self.capacity_kwh_per_c

        added_c = (1 - kept) * self.around_c - c_per_heat_kw * self.taken_kw
        held_c = min_c if self.thermostat_c is None else self.thermostat_c
        ready_c = _ready_c(held_c, max_c, kept, added_c + cop * c_per_heat_kw * self.max_kw)

        drawn = period.variable(0, self.max_kw)
        before = period.variable(min_c.min() - TRAINED_MARGIN_C, max_c.max() + TRAINED_MARGIN_C)
        after = period.variable(-np.inf)
        unheated_c = kept * before + period.varying(added_c) - c_per_heat_kw * uncertain_kw
        c_per_kw = period.varying(cop * c_per_heat_kw)
        period.require(after == unheated_c + c_per_kw * drawn)
        return Part(
            supply_kw=-drawn,
            readings={set_point: drawn},
            state=State(
                quantity=level,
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


def reversed_band(min_c: float, max_c: float) -> str:
    return f"min_c, {min_c:g}, is above max_c, {max_c:g}. Swap or correct them"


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
