"""One planning window: the physics of its periods, their forecast, and what its end is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from derscen.arrays import Floats
from derscen.forecast.window_forecast import WindowForecast
from derscen.model.compiled import WASTE_WEIGHT, CompiledModel
from derscen.model.terminal import Shortfalls

TIMING_WEIGHT = 0.3 * WASTE_WEIGHT


@dataclass(frozen=True, eq=False)
class Window:
    """An episode is a window too. Its model fixes the last levels, so it needs no terminal value."""

    model: CompiledModel
    forecast: WindowForecast
    energy_left: Shortfalls = field(default_factory=Shortfalls.none)  # the cost of refilling after the end
    peaks_to_come: Shortfalls = field(default_factory=Shortfalls.none)  # in the rest of the month
    likely_peaks_kw: tuple[float, float] | None = None  # the range of the month's peak that SDDP trains over
    continued: "Window | None" = None  # the same and some days more, where SDDP values the end by those

    def __len__(self) -> int:
        return len(self.model)

    @property
    def terminal_cost(self) -> Shortfalls:
        return self.energy_left + self.peaks_to_come

    @property
    def timing_cost(self) -> float:
        """The slight cost of a kW that decides between acting now and later. The paper's study has none."""
        return 0.0 if self.model.is_episode else TIMING_WEIGHT * self.model.cost_unit

    @property
    def likely_levels(self) -> tuple[Floats, Floats]:
        """The lowest and the highest level of each state that is likely to be met."""
        lowest, highest = (ends.copy() for ends in self.model.level_ranges)
        if self.likely_peaks_kw:
            lowest[self.model.layout.peaks], highest[self.model.layout.peaks] = self.likely_peaks_kw
        return lowest, highest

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
