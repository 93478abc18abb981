"""One planning window: the physics of its periods, what is expected of them, and what its end is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.markov import Outlook
from derscen.model.periods import VIOLATION_COST_FACTOR, Periods
from derscen.model.shortfalls import Shortfalls

SHEDDING_DELAY = 1e-3  # where shedding now or later ties, later wins: it may never be needed


@dataclass(frozen=True, eq=False)
class Window:
    periods: Periods
    outlook: Outlook
    energy_left: Shortfalls  # what it would cost to fill each store after the last period
    peaks_to_come: Shortfalls  # what the rest of the month is expected to add to the peak charge
    usual_levels: Floats  # the lowest and highest level of each state that is likely to be met

    continued: "Window | None" = None  # the same and some days more, where SDDP values the end by those

    def __len__(self) -> int:
        return len(self.periods)

    @cached_property
    def planned_cost(self) -> Floats:
        """The cost of periods still to come. They count on no export at more than the import price, since
        an LP would then import and export at once.
        """
        periods, cost = self.periods, self.periods.penalised_cost.copy()
        cost[:, periods.layout.meter[1]] = -periods.prices.min(axis=1) * periods.hours
        return cost

    def present_cost(self, period: int, price_offset: float) -> Floats:
        """The cost of the period being decided: real prices, limits that outrank any of them, and ties."""
        periods = self.periods
        penalty = periods.violation_price + VIOLATION_COST_FACTOR * abs(price_offset)
        money = periods.cost[period] + price_offset * periods.bought_kwh[period]
        money[periods.layout.shed] *= 1 + SHEDDING_DELAY
        return money + penalty * periods.violation_kwh[period] + periods.tie_costs[period]

    def connected(self, period: int, is_connected: Mapping[int, bool]) -> "Window":
        """With each asset, by the place of its switch, connected or not in one period."""
        upper = self.periods.upper.copy()
        for place, is_on in is_connected.items():
            switch = self.periods.layout.switches[place]
            upper[period, switch.columns] = switch.ratings_kw * is_on
        return replace(self, periods=replace(self.periods, upper=upper))


@dataclass(frozen=True, eq=False)
class Now:
    """All that a controller is shown in one period."""

    period: int  # of the window, from 0
    levels: Floats  # a row for each copy of the site; only tuning runs several
    recent: Floats  # by period up to this one, and series: the powers, and then the price's offset

    @property
    def powers_kw(self) -> Floats:
        return self.recent[-1, :-1]

    @property
    def price_offset(self) -> float:
        return float(self.recent[-1, -1])


@dataclass(frozen=True, eq=False)
class Decision:
    columns: Floats  # a row for each copy
    level_values: Floats = field(default_factory=lambda: np.zeros(0))  # of one more unit of each level


class Controller(Protocol):
    """Made for one window, and asked about its periods in order."""

    def decide(self, now: Now) -> Decision: ...


class Stint(NamedTuple):
    """The periods in which a window is in force, and what happened in them."""

    window: Window
    first: int
    measured: Floats  # by period and series, led by the `lags - 1` periods before `first`

    @property
    def stop(self) -> int:
        return self.first + len(self.measured) - self.window.outlook.lags + 1

    @property
    def price_offsets(self) -> Floats:
        return self.measured[self.window.outlook.lags - 1 :, -1]
