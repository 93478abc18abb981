"""Put the assets' parts together around one balance, and compile them once for all periods."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.assets.grid import Grid
from derscen.assets.kind import Asset, Expression, Part, State, Values
from derscen.assets.site import Site
from derscen.clock import FIRST_MONDAY_S, Clock, to_local_s
from derscen.config import Demand, Portfolio, Profile, SeriesSpec, Timetable
from derscen.errors import InputError
from derscen.lp.forms import Forms
from derscen.lp.program import typical_size
from derscen.lp.template import NotANumber, Template, refuse_array
from derscen.model.compiled import Label, Switch
from derscen.model.periods import Layout, Periods, Profiles

SLACK_WEIGHT = 4  # more than one kWh can take off the misses of one period, in kWh
# Schedules, states and answers hold these for the site as a whole.
SITE_QUANTITIES = frozenset(
    {"demand_kw", "import_kw", "export_kw", "shed_kw", "peak_kw", "import_price", "export_price"}
    | {"violation_kwh", "cost", "period_cost", "expected_future_cost", "stored_energy_value"}
    | {"time", "time_of_day_utc", "period", "plan", "controller", "model", "warnings"}
)

Named = tuple[str, str, Asset]  # what messages call an asset, its name, and its config


class AnyPeriod(Template):
    """The `Period` that assets are built on."""

    def __init__(self, clock: Clock, series: Profiles, is_episode: bool, lists_begin_s: int | None) -> None:
        super().__init__(clock.count)
        self.clock, self.hours, self.is_episode = clock, clock.step_hours, is_episode
        self._series, self._lists_begin_s = series, lists_begin_s
        self.misses: list[Expression] = []

    def blank(self) -> "AnyPeriod":
        return type(self)(self.clock, self._series, self.is_episode, self._lists_begin_s)

    def profile(self, profile: Profile) -> Floats:
        if isinstance(profile, Timetable):
            return profile.over(self.clock)
        if isinstance(profile, tuple) and not self.is_episode:
            begin_s = self._lists_begin_s
            local_begin_s = FIRST_MONDAY_S if begin_s is None else to_local_s(begin_s, self.clock.timezone)
            return np.take(profile, (self.clock.local_s - local_begin_s) // self.clock.step_s % len(profile))
        values = self._series[profile] if isinstance(profile, SeriesSpec) else profile
        return np.broadcast_to(np.asarray(values, dtype=float), self.clock.count)

    def miss(self, level: Expression, lower: Values | None = None, upper: Values | None = None) -> Expression:
        miss = self.variable()
        self.misses.append(miss)
        if lower is not None:
            self.require(level + miss >= self.varying(lower))
        if upper is not None:
            self.require(level - miss <= self.varying(upper))
        return miss


def assemble(
    portfolio: Portfolio,
    clock: Clock,
    series: Profiles,
    price_offsets: Floats,
    *,
    is_episode: bool,
    lists_begin_s: int | None = None,
) -> Periods:
    """`price_offsets` has a row for each period, of what may be added to the grid's prices.

    Outside an episode, a profile given as a list repeats along the local clock from `lists_begin_s`.
    """
    period = AnyPeriod(clock, series, is_episode, lists_begin_s)
    named = [(f"portfolio.{kind}.{name}", name, asset) for kind, name, asset in portfolio.named_assets()]
    return assemble_on(period, named, portfolio.demand or Demand(load_kw=0.0), portfolio.grid, price_offsets)


def assemble_on(
    period: AnyPeriod, named: Sequence[Named], demand: Demand, grid: Grid, price_offsets: Floats
) -> Periods:
    assets = [*named, ("portfolio.demand", "", demand), ("portfolio.grid", "", grid)]
    # Shedding has the first column and rows, as in the solutions that stored results hold.
    shed, names, parts = period.variable(), [], []
    for key, name, asset in assets:
        with _blaming(key):
            parts.append(_part_of(asset, period))
        names.append(name)

    shed_limit = shed <= sum(part.sheddable_kw for part in parts)
    parts.append(Part(supply_kw=shed, readings={"shed_kw": shed}, cost_per_hour=demand.shedding_cost * shed))
    try:
        period.require_first(shed_limit, sum(part.supply_kw for part in parts) == 0)
        return _compile(period, [*names, ""], parts, price_offsets)
    except ValueError as error:
        if len(named) == 1:
            raise InputError(_problem(named[0][0], error)) from error
        # Compiling all at once is far quicker, so only a failure is traced to its asset.
        for one in named:
            assemble_on(period.blank(), [one], demand, grid, price_offsets)
        raise InputError(_problem("portfolio", error)) from error


def fingerprint(periods: Periods) -> bytes:
    """Equal for periods that pose the same problem, whatever their dates."""
    digest = hashlib.sha256()
    for value in (getattr(periods, field.name) for field in fields(periods)):
        for array in (value.values, value.constants) if isinstance(value, Forms) else (value,):
            if isinstance(array, np.ndarray):
                digest.update(array.tobytes())
    return digest.digest()


def _part_of(asset: Asset, period: AnyPeriod) -> Part:
    part = asset.build(period)
    if not isinstance(part, Part):
        raise ValueError(f"build returned {type(part).__name__}. Return a Part")
    if isinstance(asset, Demand | Grid):
        return part
    quantities = [*part.readings, *(each.quantity for each in (part.state, part.presence) if each)]
    if not part.readings:
        raise ValueError("it has no readings. Give at least its set-point, in kW")
    for quantity in quantities:
        if quantity in SITE_QUANTITIES or quantities.count(quantity) > 1:
            raise ValueError(f"the name {quantity} is already in use. Give the quantity another")
    if part.uncertain and not isinstance(asset, Site):
        raise ValueError("only wind, solar and demand have models of uncertainty. Use a profile")
    if part.presence and not part.state:
        raise ValueError("only an asset with a state can be away. Remove `presence`")
    if part.state and not 0 < part.state.kwh_per_unit < np.inf:
        raise ValueError(
            f"kwh_per_unit is {part.state.kwh_per_unit:g}. Keep it above zero, with a level that rises as "
            "power is drawn: for cooling, the degrees below some temperature"
        )
    for expression in (part.supply_kw, part.sheddable_kw):
        refuse_array(expression)
    return part


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(_problem(key, error)) from error
    except NotANumber as error:
        cause = "`if`, `min` or `max` of an expression is not linear. State each limit with `require`"
        raise InputError(_problem(key, cause)) from error
    except Exception as error:
        error.add_note(f"while building {key}")
        raise


def _problem(key: str, cause: object) -> str:
    return f"{key}: {str(cause).removesuffix('.')}."


def _compile(period: AnyPeriod, names: list[str], parts: list[Part], price_offsets: Floats) -> Periods:
    (lower, upper), (constraints, row_lower, row_upper) = period.bounds(), period.rows()
    hours, width = period.hours, lower.shape[1]
    states = [part.state for part in parts if part.state]
    levels = [state.outgoing if state.actual is None else state.actual for state in states]
    readings = [value for part in parts for value in part.readings.values()] + levels
    layout = _layout(period, names, parts)

    def total_kwh(field: str) -> Floats:
        return hours * period.forms([getattr(part, field) for part in parts]).summed(width)

    costs = period.forms([part.cost_per_hour for part in parts])
    prices = costs.summed(width)
    import_prices = prices[:, layout.meter[:1]] + price_offsets
    sizes = np.hstack([lower, upper, row_lower, row_upper])
    if np.isnan(sizes).any() or not np.isfinite(constraints.values.sum() + prices.sum()):
        raise ValueError("a number in its model is not finite. Check for a division by zero")
    if (lower > upper + 1e-9 * (1 + np.abs(upper))).any():
        raise ValueError("a variable's lower bound is above its upper. Check the keys that set them")
    presences = [part.presence.expected for part in parts if part.presence]
    is_sheddable = [not isinstance(part.sheddable_kw, float) or part.sheddable_kw > 0 for part in parts]
    return Periods(
        clock=period.clock,
        layout=layout,
        column_unit=_typical_power_kw(sizes),
        typical_price=typical_size(import_prices if import_prices.any() else prices),
        dearest_price=float(np.abs(prices).max() + np.abs(price_offsets).max()) or 1.0,
        lower=lower,
        upper=upper,
        constraints=constraints,
        row_lower=row_lower,
        row_upper=row_upper,
        cost=hours * prices,
        fixed_cost=hours * costs.constants.sum(axis=1),
        bought_kwh=total_kwh("bought_kw"),
        waste_kwh=total_kwh("waste_kw"),
        movement_kwh=total_kwh("movement_kw"),
        violation_kwh=_priced_misses_kwh(period, states, width),
        readings=period.forms(readings),
        levels=period.forms(levels),
        misses=period.forms([state.miss for state in states]),
        costs_per_hour=costs,
        supplies_kw=period.forms([part.supply_kw for part in parts]),
        passive_kw=period.forms([part.passive_kw for part in parts[: layout.asset_count]]),
        is_sheddable=np.tile(is_sheddable, (len(lower), 1)),
        is_connected=np.array(presences, dtype=bool).reshape(len(presences), len(lower)).T,
    )


def _priced_misses_kwh(period: AnyPeriod, states: Sequence[State], width: int) -> Floats:
    """A level that is out of reach misses in period after period, so energy made from nothing could spare
    many misses. Where there are such levels, slack counts for every period that is left.
    """
    misses = period.forms([state.kwh_per_unit * state.miss for state in states]).summed(width)
    if not period.misses:
        return misses
    slacks = period.forms([state.kwh_per_unit * state.slack for state in states]).summed(width)
    return misses + SLACK_WEIGHT * np.arange(period.clock.count, 0, -1)[:, None] * slacks


def _typical_power_kw(sizes: Floats) -> float:
    """The typical one of each period's typical size."""
    sizes = np.where(np.isfinite(sizes) & (sizes != 0), np.abs(sizes), np.nan)
    sizes[np.isnan(sizes).all(axis=1)] = 1.0
    return typical_size(2.0 ** np.round(np.nanmedian(np.log2(sizes), axis=1)))


def _layout(period: AnyPeriod, names: list[str], parts: list[Part]) -> Layout:
    def having(field: str) -> dict[int, Any]:
        return {at: getattr(part, field) for at, part in enumerate(parts) if getattr(part, field) is not None}

    states, uncertain, exclusive = having("state"), having("uncertain"), having("exclusive")
    state_labels = tuple(Label(state.quantity, names[at]) for at, state in states.items())
    readings = [Label(key, name) for name, part in zip(names, parts, strict=True) for key in part.readings]
    *named, _, grid, shedding = parts
    meter = period.columns(grid.readings.values())
    return Layout(
        readings=(*readings, *state_labels),
        set_points=np.cumsum([0, *(len(part.readings) for part in named)])[:-1],
        states=state_labels,
        state_units=tuple(state.unit for state in states.values()),
        state_parts=np.array(list(states), dtype=int),
        initial_levels=np.array([state.initial for state in states.values()], dtype=float),
        kwh_per_unit=np.array([state.kwh_per_unit for state in states.values()], dtype=float),
        incoming=period.columns(state.incoming for state in states.values()),
        outgoing=period.columns(state.outgoing for state in states.values()),
        uncertain=tuple(Label(power.quantity, names[at]) for at, power in uncertain.items()),
        uncertain_parts=np.array(list(uncertain), dtype=int),
        is_supply=np.array([power.is_supply for power in uncertain.values()], dtype=bool),
        observed=period.columns(power.observed for power in uncertain.values()),
        below_zero=period.columns(power.below_zero for power in uncertain.values()),
        exclusive=period.columns(column for pair in exclusive.values() for column in pair).reshape(-1, 2),
        exclusive_parts=np.array(list(exclusive), dtype=int),
        switches=tuple(
            Switch(
                Label(presence.quantity, names[at]),
                period.columns(column for column, _ in presence.ratings_kw),
                np.array([rating_kw for _, rating_kw in presence.ratings_kw], dtype=float),
            )
            for at, presence in having("presence").items()
        ),
        meter=meter,
        peak_rise=np.setdiff1d(period.forms([grid.cost_per_hour]).columns, meter),
        shed=int(period.columns([shedding.supply_kw])[0]),
    )
