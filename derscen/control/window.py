"""One planning window: the physics of its periods, their forecast, and what its end is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.window_forecast import WindowForecast
from derscen.model.compiled import WASTE_WEIGHT, CompiledModel
from derscen.model.one_battery import OneBattery
from derscen.model.order_terms import battery_terms
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls

TIMING_WEIGHT = 0.9 * WASTE_WEIGHT  # more than a battery's losses weigh, and less than curtailment


@dataclass(frozen=True, eq=False)
class Window:
    """An episode is a window too. Its model fixes the last levels, so it needs no terminal value."""

    model: CompiledModel
    forecast: WindowForecast
    energy_left: Shortfalls = NO_SHORTFALLS  # the terminal value of the assets' levels
    peaks_to_come: Shortfalls = NO_SHORTFALLS  # in the rest of the month
    likely_peaks_kw: Floats | None = None  # the low and the high end of each peak that SDDP trains over

    def __len__(self) -> int:
        return len(self.model)

    @property
    def terminal_cost(self) -> Shortfalls:
        return self.energy_left + self.peaks_to_come

    @cached_property
    def one_battery(self) -> OneBattery | None:
        """The site in the form that the recursions solve, if it has that form."""
        return OneBattery.of(self.model)

    @cached_property
    def battery_terms(self) -> Floats:
        return battery_terms(self.model)

    def present_costs(self, *, imports_early: bool = False) -> Floats:
        """What a controller minimises in the period that it is deciding, by period and column.

        Where acting now or later ties, the meter is left at rest now, unless it is to import early. The
        paper's study has no such rule.
        """
        model, layout = self.model, self.model.layout
        costs, timing_cost = (
            model.present_cost.copy(),
            TIMING_WEIGHT * model.cost_unit * (not model.is_episode),
        )
        costs[:, layout.imported] += -timing_cost if imports_early else timing_cost
        costs[:, layout.exported] += timing_cost
        return costs

    def policy_costs(self) -> Floats:
        """Those of `sddp`. Under a peak charge it stores early, in case the load passes all it models."""
        return self.present_costs(imports_early=len(self.model.layout.peaks) > 0)

    @property
    def likely_levels(self) -> tuple[Floats, Floats]:
        """The lowest and the highest level of each state that is likely to be met."""
        lowest, highest = (ends.copy() for ends in self.model.level_ranges)
        if self.likely_peaks_kw is not None:
            lowest[self.model.layout.peaks], highest[self.model.layout.peaks] = self.likely_peaks_kw
        return lowest, highest

    @property
    def peak_shares(self) -> Floats:
        """Each peak charge's likely peak, as a share of the highest. Baselines tune only that one."""
        highs_kw = None if self.likely_peaks_kw is None else self.likely_peaks_kw[1]
        return (
            highs_kw / highs_kw.max()
            if highs_kw is not None and highs_kw.any()
            else np.ones(len(self.model.layout.peaks))
        )

    def connected(self, period: int, is_connected: Mapping[int, bool]) -> "Window":
        """Connect or disconnect assets for one period. Each is given by the place of its switch."""
        upper = self.model.upper.copy()
        for place, is_on in is_connected.items():
            switch = self.model.layout.switches[place]
            upper[period, switch.columns] = switch.ratings_kw * is_on
        return (
            self
            if (upper == self.model.upper).all()
            else replace(self, model=replace(self.model, upper=upper))
        )
