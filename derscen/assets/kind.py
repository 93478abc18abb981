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
    """The builder that `Asset.build` uses to write an asset's linear model.

    The model is written once, for a generic period. Anything that changes over time is given as an array
    with one value for each period.

    Attributes:
        clock: The times of all the periods.
        hours: The length of each period, in hours.
        is_episode: True if nothing follows the last period, as in the paper's study. It is false in
            continuous operation.
    """

    clock: Clock
    hours: float
    is_episode: bool

    def profile(self, profile: Profile) -> Floats:
        """Return a profile from the config as an array, with one value for each period."""

    def varying(self, values: Values) -> Expression:
        """Wrap an array of one value for each period, so that it can be used in an expression."""

    def variable(self, lower: Values = 0.0, upper: Values = np.inf) -> Expression:
        """Add a decision variable. Each bound is a number, or an array with one value for each period."""

    def require(self, relation: Any) -> None:
        """Add a linear constraint, written with `==`, `<=` or `>=`."""

    def miss(self, level: Expression, lower: Values | None = None, upper: Values | None = None) -> Expression:
        """Add soft limits on a state, and return the amount by which they are violated.

        Use this for limits that may be impossible to meet, such as a vehicle's state of charge at departure.
        Pass the result as `State.miss`, so that the violation is penalised.
        """

    def uncertain_kw(self) -> Expression:
        """Return this period's value of the power that the asset declares as its `uncertain_power`."""

    def share_limit(
        self, name: str, use: Expression, lower: Values = -np.inf, upper: Values = np.inf
    ) -> None:
        """Count `use` towards a limit that several assets share, such as a fuse.

        The sum of `use` over all the assets that give the same `name` is kept between `lower` and `upper`.
        """


@dataclass(frozen=True, kw_only=True)
class State:
    """A quantity that an asset carries from one period to the next, such as stored energy or a temperature.

    Attributes:
        quantity: The state's name in schedules and in the input of `decide`. It ends in its unit, as
            `storage_kwh` and `indoor_c` do.
        unit: The unit as it is shown to people, such as `kWh`.
        incoming: The variable for the state at the start of the period. Its bounds must be finite, and
            policies are trained within them. The model must stay feasible for a measured value outside them.
        outgoing: The variable for the state at the end of the period.
        initial: The state before the first period.
        kwh_per_unit: The energy that the asset draws to raise the state by one unit. It scales the penalty
            for a limit violation, and the terminal value at the end of a planning window. It may be zero for
            any state but the first, if that state holds no energy, such as a counter.
        miss: The limit violation: how far the state ends outside its limits. Get it from `Period.miss`.
            Every controller gives avoiding a violation priority over cost.
        slack: The part of `miss` that keeps the model feasible by artificially raising or lowering the
            state. Its penalty is high enough that it is never used in place of another violation.
        actual: The true state at the end of the period, if `outgoing` differs from it by the slack.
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
    """An asset's part of the site's model for one period. `Asset.build` returns it.

    Attributes:
        supply_kw: The power that the asset adds to the site's power balance. Consumption is negative.
        readings: The values that schedules show, by the name of each quantity. The first is the set-point,
            in kW. For an asset with a state, the set-point must be the power drawn.
        cost_per_hour: The asset's running cost per hour. The bill shows it as `running`.
        costs_per_hour: Further costs per hour, by the name that each has in the bill. Income is negative.
        state: The state that the asset carries between periods, if it has one.
        states: Several states, in place of `state`. The first must be the one that the set-point raises.
        is_battery: Whether the first state is energy that can be stored and given back at any time. By
            default, an asset is a battery if it has one state and can both draw and supply power. The
            exception is an asset like a vehicle, which is away at times and draws power under no control.
        passive_kw: The set-point under no control (the `passive` method), for an asset with a state. It is
            a number, or an expression that is linear in the incoming states and the uncertain power, and
            it is clipped to what the asset can do. Assets without a state run at least cost.
        passive_is_least: Whether `passive_kw` is the lowest power that still lets the asset meet its later
            limits.
        exclusive: Two bounded variables that cannot both be above zero, such as charging and discharging.
        more_exclusive: Further such pairs. To model a minimum power, pair the power with a variable for its
            shortfall below that minimum. The asset is then either off, or at the minimum or above.
        sheddable_kw: The part of the asset's demand that load shedding may cut.
        curtailed_kw: The renewable power that the asset leaves unused.
        waste_kw: The first tie-breaker. Of two schedules with the same cost, the one with less waste is
            chosen.
        movement_kw: The second tie-breaker. If the waste is the same too, the schedule with less movement
            is chosen.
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
    """The base class for a kind of asset.

    A subclass declares its config keys as fields, whose names end in their units, and implements `build`.
    """

    def build(self, period: Period) -> Part:
        """Write the asset's variables, constraints and costs for one period.

        Raise a `ValueError` to reject the asset. The user sees its message after the asset's config key.
        """
        raise NotImplementedError

    def problems_over(self, horizon: Horizon, is_episode: bool) -> Problems:
        """Yield the config errors that depend on the horizon, each as a path of keys and a message."""
        yield from ()

    @property
    def uncertain_power(self) -> UncertainPower | None:
        """The asset's uncertain power, which its `history` and `forecast` keys describe, or None."""
        return None

    @property
    def lookahead_hours(self) -> float:
        """How many hours past a period the asset reads its profiles, to set that period's limits."""
        return 0.0

    @property
    def follows_the_clock(self) -> bool:
        """Whether `build` reads the time from `period.clock` in an episode, other than through profiles."""
        return False
