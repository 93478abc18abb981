"""What an asset is told about a period, and what it adds to that period's model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.config import Profile, SeriesSpec

Expression = Any  # linear, in Pyomo variables; or a number
Profiles = Mapping[SeriesSpec, Floats]  # each series-valued profile over one horizon


@dataclass(frozen=True, eq=False)
class Period:
    index: int  # from 0
    count: int
    hours: float
    series: Profiles
    peak_demand_kw: float = 0.0  # of an uncertain demand

    def profile(self, profile: Profile) -> Floats:
        """A profile's value in every period."""
        values = self.series[profile] if isinstance(profile, SeriesSpec) else profile
        return np.broadcast_to(np.asarray(values, dtype=float), self.count)

    def now(self, profile: Profile) -> float:
        return float(self.profile(profile)[self.index])


@dataclass(frozen=True, kw_only=True)
class State:
    """Energy that an asset carries from one period to the next."""

    quantity: str  # its name in schedules and in state files
    incoming: Any  # its bounds are the range that the policy is trained for
    outgoing: Any  # its bounds are what the remaining periods can still undo
    # The true level. It differs from `outgoing` only by a violation, when the bounds cannot be met.
    actual_kwh: Expression
    violation_kwh: Expression
    initial_kwh: float
    passive_kwh: float  # where an operator who does not optimise would leave it


@dataclass(frozen=True, kw_only=True)
class Uncertain:
    """A power that is known only when its period comes."""

    quantity: str  # its name in schedules and in state files
    observed: Any
    # Lifts a negative modelled value to zero. Closed, except inside SDDP.
    below_zero: Any
    is_supply: bool


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that an asset can supply or draw, from which the highest value of energy follows."""

    import_kw: float = 0.0
    generation_kw: float = 0.0
    sheddable_draw_kw: float = 0.0
    other_draw_kw: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Part:
    """An asset's share of one period."""

    supply_kw: Expression  # into the balance (12); consumption is negative
    readings: Mapping[str, Expression]  # what schedules show; the first is the set-point
    cost_per_hour: Expression = 0.0
    state: State | None = None
    uncertain: Uncertain | None = None
    sheddable_kw: Expression = 0.0
    bought_kw: Expression = 0.0  # what a change in the market price applies to
    exclusive: tuple[Any, Any] | None = None  # two variables that a real asset cannot use at once
    # Ties go to the least waste, and then to the least movement.
    waste_kw: Expression = 0.0
    movement_kw: Expression = 0.0
    limits: Limits = field(default_factory=Limits)
