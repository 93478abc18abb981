"""What a kind of asset is told about the periods, and what it adds to their model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.assets.uncertain import UncertainPower
from derscen.clock import Clock
from derscen.schema.horizon import Horizon
from derscen.schema.profiles import Profile
from derscen.schema.section import Problems, Section

Expression = Any  # linear, in a period's variables; or a number
Values = Floats | float  # one for each period, or one for all


class Period(Protocol):
    """Any one period. An asset states its physics once, with arrays for whatever changes over time."""

    clock: Clock  # all the periods
    hours: float  # the length of each
    is_episode: bool  # nothing follows the last period, as in the paper's study

    def profile(self, profile: Profile) -> Floats:
        """A profile's value in every period."""

    def varying(self, values: Values) -> Expression:
        """A number that takes its own value in each period, to use in expressions."""

    def variable(self, lower: Values = 0.0, upper: Values = np.inf) -> Expression:
        """A new decision, within bounds."""

    def require(self, relation: Any) -> None:
        """Add a linear `==`, `<=` or `>=` that must hold."""

    def miss(self, level: Expression, lower: Values | None = None, upper: Values | None = None) -> Expression:
        """How far a level lies outside limits that may be out of reach. Give it as `State.miss`."""

    def uncertain_kw(self) -> Expression:
        """This period's value of the series that the asset declares as its `uncertain_power`."""

    def share_limit(
        self, name: str, use: Expression, lower: Values = -np.inf, upper: Values = np.inf
    ) -> None:
        """Keep the sum of all that assets count against a named limit, such as a fuse, within bounds."""


@dataclass(frozen=True, kw_only=True)
class State:
    """A level that an asset carries from one period to the next.

    Attributes:
        quantity: Its name in schedules and states, which ends in its unit: `storage_kwh`, `indoor_c`.
        unit: That unit as people write it.
        incoming: The variable for the level as a period begins. Policies are trained within its bounds,
            which must be finite. The asset must cope with any measured level, though.
        outgoing: The variable for the level as the period ends.
        initial: The level before the first period.
        kwh_per_unit: The energy drawn to raise the level by one. It sets the price of a miss, and what
            the level is worth at the end of a planning window. It may be zero for a further state that
            holds no energy, such as a counter.
        miss: How far the level ends outside its limits. Every controller avoids that before all else.
        slack: The part of `miss` that keeps the model solvable by making or destroying some of the level.
            It is priced so that it never pays to use it in place of another miss.
        actual: The true level at the end, if `outgoing` differs from it by the slack.
    """

    quantity: str
    unit: str
    incoming: Expression
    outgoing: Expression
    initial: float
    kwh_per_unit: float = 1.0
    miss: Expression = 0.0
    slack: Expression = 0.0
    actual: Expression | None = None


@dataclass(frozen=True, kw_only=True)
class Meter:
    """The variables of the grid connection that controllers need to know."""

    import_kw: Expression
    export_kw: Expression
    peak_rises_kw: Sequence[Expression] = ()  # for each of the part's states, what a peak charge is paid on


@dataclass(frozen=True, kw_only=True)
class Presence:
    """When an asset is connected, where a measured state may say otherwise."""

    quantity: str  # the key of a state that says so
    expected: Flags  # by period
    ratings_kw: tuple[tuple[Expression, float], ...]  # variables that are zero while away, and their limits


@dataclass(frozen=True, kw_only=True)
class Part:
    """An asset's share of a period.

    Attributes:
        supply_kw: What it gives to the site's balance. Consumption is negative.
        readings: What schedules show, by quantity. The first is the set-point, in kW. With a state,
            that is the power drawn.
        cost_per_hour: What running it costs. The bill shows this as `running`.
        costs_per_hour: Further costs, by the name that the bill gives each. Income is negative.
        state: The level that it carries, if any.
        states: In place of `state`, several levels. The first is the one that its set-point raises.
        is_battery: Whether its first state is energy that can be held and given back at any time. By
            default, this is so if it has one state and can both draw and supply power, unless it is like
            a vehicle: away at times, and drawing power when nobody optimises.
        passive_kw: With a state, the set-point when nobody optimises: a number, or linear in the
            incoming levels and the uncertain power. It is clipped to what the asset can do. Other assets
            run at least cost.
        passive_is_least: Whether `passive_kw` is the least that keeps its later limits in reach.
        exclusive: Two bounded variables that a real asset cannot use at once.
        more_exclusive: Further such pairs. With a variable for how far a power falls short of its least,
            one says that the asset is off, or runs at that much or more.
        sheddable_kw: The part of its draw that may be shed.
        curtailed_kw: The renewable power that it leaves unused.
        waste_kw: Of two schedules that cost the same, the one with less waste is chosen.
        movement_kw: If they waste the same too, the one with less movement is chosen.
    """

    supply_kw: Expression
    readings: Mapping[str, Expression]
    cost_per_hour: Expression = 0.0
    costs_per_hour: Mapping[str, Expression] = field(default_factory=dict)
    state: State | None = None
    states: Sequence[State] = ()
    is_battery: bool | None = None
    passive_kw: Expression = 0.0
    passive_is_least: bool = False
    exclusive: tuple[Expression, Expression] | None = None
    more_exclusive: Sequence[tuple[Expression, Expression]] = ()
    sheddable_kw: Expression = 0.0
    curtailed_kw: Expression = 0.0
    waste_kw: Expression = 0.0
    movement_kw: Expression = 0.0
    presence: Presence | None = None
    meter: Meter | None = None
    bought_kw: Expression = 0.0  # energy that it buys at the market price, apart from the meter's
    # For a battery: whether it may use the grid, and a variable for how far it ends below its reserve. That
    # variable's upper bound is the reserve less the lowest level.
    charges_from_grid: bool = True
    exports_to_grid: bool = True
    below_reserve_kwh: Expression | None = None

    @property
    def all_exclusive(self) -> tuple[tuple[Expression, Expression], ...]:
        return (*([self.exclusive] if self.exclusive else []), *self.more_exclusive)

    @property
    def all_states(self) -> tuple[State, ...]:
        return (*([self.state] if self.state else []), *self.states)


class Asset(Section):
    """A kind of asset. Its fields are its config keys, and their names end in their units."""

    def build(self, period: Period) -> Part:
        """State the physics. A `ValueError` refuses the asset by name."""
        raise NotImplementedError

    def problems_over(self, horizon: Horizon, is_episode: bool) -> Problems:
        """Yield the faults of its config that show only against the horizon."""
        yield from ()

    @property
    def uncertain_power(self) -> UncertainPower | None:
        """The power that its keys `history` and `forecast` record, if it has one that is uncertain."""
        return None

    @property
    def lookahead_hours(self) -> float:
        """How far past a period the profiles that its limits depend on can lie."""
        return 0.0

    @property
    def follows_the_clock(self) -> bool:
        """Whether `build` reads the time from `period.clock` in an episode. Profiles do not count."""
        return False
