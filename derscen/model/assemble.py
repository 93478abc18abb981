"""Put the assets' parts together around one balance, and compile them once for all periods."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.assets.demand import Demand
from derscen.assets.grid import Grid
from derscen.assets.kind import Asset, Expression, Part, State
from derscen.assets.portfolio import Portfolio
from derscen.assets.shared_limit import SharedLimit
from derscen.clock import Clock
from derscen.errors import InputError
from derscen.lp.forms import AffineForms
from derscen.lp.program import typical_size
from derscen.lp.template import NotANumber, refuse_array
from derscen.model.compiled import CompiledModel, Layout, SiteRules, Switch
from derscen.model.labels import SHED_READING, Label
from derscen.model.period import AnyPeriod, Built
from derscen.model.repricing import for_market_prices, price_scales
from derscen.model.site_rules import require_room_for_fixed_loads, require_site_rules
from derscen.schema.profiles import ProfileValues

SLACK_WEIGHT = 4  # more than one kWh can take off the misses of one period, in kWh
# Schedules, states and answers hold these for the site as a whole.
SITE_QUANTITIES = frozenset(
    {"demand_kw", "import_kw", "export_kw", "shed_kw", "peak_kw", "import_price", "export_price"}
    | {"violation_kwh", "cost", "period_cost", "expected_future_cost", "stored_energy_value"}
    | {"time", "time_of_day_utc", "period", "plan", "controller", "model", "warnings"}
    | {"inverter", "valid_until", "while_connected_kw"}
)
SITE_COSTS = frozenset({"import", "export", "peak", "shedding", "other", "cost", "earnings", "controller"})

PriceFactors = tuple[float, float]  # on the market price, in the import price and in the export price
Named = tuple[str, str, Asset]  # what messages call an asset, its name, and its config


def assemble(
    portfolio: Portfolio,
    clock: Clock,
    series: ProfileValues,
    price_offsets: Floats,
    *,
    is_episode: bool,
    lists_begin_s: int | None = None,
    price_factors: PriceFactors = (1.0, 1.0),
) -> CompiledModel:
    """Compile a portfolio. `price_offsets` has a row for each period, of what the market price may be.

    Outside an episode, a profile given as a list repeats along the local clock from `lists_begin_s`.
    """
    period = AnyPeriod(clock, series, is_episode, lists_begin_s)
    named = [(f"portfolio.{kind}.{name}", name, asset) for kind, name, asset in portfolio.named_assets()]
    demand, limits = portfolio.demand or Demand(load_kw=0.0), portfolio.shared_limits
    model = assemble_on(period, named, demand, portfolio.grid, limits, price_factors)
    require_room_for_fixed_loads(model, list(limits))
    serves_all = not is_episode and portfolio.demand is not None and demand.is_always_served
    return for_market_prices(model, price_offsets, serves_all=serves_all)


def assemble_on(
    period: AnyPeriod,
    named: Sequence[Named],
    demand: Demand,
    grid: Grid,
    limits: Mapping[str, SharedLimit] | None = None,
    price_factors: PriceFactors = (1.0, 1.0),
) -> CompiledModel:
    """Compile the parts, for a market price of zero."""
    # Shedding has the first column and rows, as in the solutions that stored results hold.
    shed, built = period.variable(), []
    for key, name, asset in (*named, ("portfolio.demand", "", demand), ("portfolio.grid", "", grid)):
        with _blaming(key):
            built.append(period.build(name, asset))
            if name:
                _check_named(built[-1])
    if price_factors[0] != price_factors[1] and (meter := built[-1].part.meter):  # export may then pay more
        built[-1] = Built("", replace(built[-1].part, exclusive=(meter.import_kw, meter.export_kw)))

    shed_limit = shed <= sum(each.part.sheddable_kw for each in built)
    cost = {"shedding": demand.shedding_cost * shed}
    built.append(Built("", Part(supply_kw=shed, readings={SHED_READING.quantity: shed}, costs_per_hour=cost)))
    try:
        period.require_first(shed_limit, sum(each.part.supply_kw for each in built) == 0)
        period.require_shared_limits()
        rules = require_site_rules(period, built, limits or {})
        return _compile(period, built, shed, rules, price_factors)
    except ValueError as error:
        if len(named) == 1:
            raise InputError(_problem(named[0][0], error)) from error
        # Compiling all at once is far quicker, so only a failure is traced to its asset.
        for one in named:
            assemble_on(period.blank(), [one], demand, grid)
        raise InputError(_problem("portfolio", error)) from error


def fingerprint(model: CompiledModel) -> bytes:
    """A hash that is equal for models that pose the same problem, whatever their dates."""
    digest = hashlib.sha256()
    for value in (getattr(model, field.name) for field in fields(model)):
        for array in (value.values, value.constants) if isinstance(value, AffineForms) else (value,):
            if isinstance(array, np.ndarray):
                digest.update(array.tobytes())
    return digest.digest()


def _check_named(built: Built) -> None:
    part, states = built.part, built.part.all_states
    quantities = [*part.readings, *(each.quantity for each in (*states, part.presence) if each)]
    if not part.readings:
        raise ValueError("it has no readings. Give at least its set-point, in kW")
    for quantity in quantities:
        if quantity in SITE_QUANTITIES or quantities.count(quantity) > 1:
            raise ValueError(f"the name {quantity} is already in use. Give the quantity another name")
    if part.meter:
        raise ValueError("only the grid has a meter. Remove `meter`")
    if (part.presence or part.is_battery) and not states:
        raise ValueError("only an asset with a state can be away, or be a battery. Give it a state")
    for place, state in enumerate(states):
        if not (0 < state.kwh_per_unit < np.inf or (place and state.kwh_per_unit == 0)):
            raise ValueError(
                f"kwh_per_unit is {state.kwh_per_unit:g}. It must be above zero, so choose a state that "
                "rises as power is drawn. For cooling, use the degrees below a fixed temperature"
            )
    if not all(isinstance(term, str) and term for term in part.costs_per_hour):
        raise ValueError("a cost in costs_per_hour has no name. Give each a key that is text")
    if taken := SITE_COSTS & part.costs_per_hour.keys():
        raise ValueError(f"the bill already uses the name {min(taken)}. Give the cost another name")
    for expression in (part.supply_kw, part.sheddable_kw, *part.costs_per_hour.values()):
        refuse_array(expression)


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


def _compile(
    period: AnyPeriod, built: list[Built], shed: Expression, rules: SiteRules, price_factors: PriceFactors
) -> CompiledModel:
    (lower, upper), (constraints, row_lower, row_upper) = period.bounds(), period.rows()
    parts, hours, width = [each.part for each in built], period.hours, lower.shape[1]
    states = [state for part in parts for state in part.all_states]
    levels = [state.outgoing if state.actual is None else state.actual for state in states]
    readings = period.forms([value for part in parts for value in part.readings.values()] + levels)

    def forms_of(field: str) -> AffineForms:
        return period.forms([getattr(part, field) for part in parts])

    terms, costs, bought_kw = zip(*_cost_terms(built, price_factors), strict=True)
    term_costs = period.forms(costs)
    term_bought_kw = period.forms(bought_kw)
    supplies_kw = forms_of("supply_kw")
    prices, sizes = term_costs.summed(width), np.hstack([lower, upper, row_lower, row_upper])
    layout = _layout(period, built, terms, _are_batteries(built, *supplies_kw.extremes(lower, upper)), shed)
    if np.isnan(sizes).any() or not np.isfinite(constraints.values.sum() + prices.sum()):
        raise ValueError("a number in its model is not finite. Check for a division by zero")
    if (lower > upper + 1e-9 * (1 + np.abs(upper))).any():
        raise ValueError("a variable's lower bound is above its upper. Check the keys that set them")
    presences = [part.presence.expected for part in parts if part.presence]
    is_sheddable = [not isinstance(part.sheddable_kw, float) or part.sheddable_kw > 0 for part in parts]
    return CompiledModel(
        clock=period.clock,
        layout=replace(layout, rules=rules),
        is_episode=period.is_episode,
        column_unit=_typical_power_kw(sizes),
        **price_scales(prices, layout.imported, np.zeros((len(prices), 1))),
        lower=lower,
        upper=upper,
        constraints=constraints,
        row_lower=row_lower,
        row_upper=row_upper,
        cost=hours * prices,
        fixed_cost=hours * term_costs.constants.sum(axis=1),
        bought_kwh=hours * term_bought_kw.summed(width),
        waste_kwh=hours * forms_of("waste_kw").summed(width),
        movement_kwh=hours * forms_of("movement_kw").summed(width),
        violation_kwh=_priced_misses_kwh(period, states, width),
        readings=readings,
        levels=period.forms(levels),
        misses=period.forms([state.miss for state in states]),
        term_costs_per_hour=term_costs,
        term_bought_kw=term_bought_kw.without_constants(),
        supplies_kw=supplies_kw,
        curtailed_kw=period.forms([part.curtailed_kw for part in parts if not _is_zero(part.curtailed_kw)]),
        passive_kw=period.forms([part.passive_kw for part in parts[: layout.asset_count]]),
        is_sheddable=np.tile(is_sheddable, (len(lower), 1)),
        is_connected=np.array(presences, dtype=bool).reshape(len(presences), len(lower)).T,
    )


def _is_zero(expression: Expression) -> bool:
    return isinstance(expression, int | float) and expression == 0


def _cost_terms(
    built: list[Built], price_factors: PriceFactors
) -> Iterator[tuple[Label, Expression, Expression]]:
    """Each line of the bill, what it costs for an hour, and the power that it buys at the market price."""
    for name, part, _ in built:
        costs, bought_kw = dict(part.costs_per_hour), {"running": part.bought_kw}
        if not (_is_zero(part.cost_per_hour) and _is_zero(part.bought_kw)):
            costs["running"] = (
                part.cost_per_hour + costs["running"] if "running" in costs else part.cost_per_hour
            )
        if part.meter:
            bought_kw |= {
                "import": price_factors[0] * part.meter.import_kw,
                "export": -price_factors[1] * part.meter.export_kw,
            }
        yield from ((Label(term, name), cost, bought_kw.get(term, 0.0)) for term, cost in costs.items())


def _are_batteries(built: list[Built], least_kw: Floats, most_kw: Floats) -> list[bool]:
    """A part that does not say is judged by what it can do, so that any kind with that physics counts."""
    goes_both_ways = (least_kw.min(axis=0) < 0) & (most_kw.max(axis=0) > 0)
    is_ever_closed = ((least_kw == 0) & (most_kw == 0)).any(axis=0)

    def is_one(at: int, each: Built) -> bool:
        part = each.part
        if part.is_battery is not None:
            return part.is_battery
        # A vehicle that feeds back also goes both ways, but it leaves, and has a need of its own to meet.
        is_vehicle = part.presence or (is_ever_closed[at] and not _is_zero(part.passive_kw))
        is_store = len(part.all_states) == 1 and not (part.meter or each.observed)
        return is_store and goes_both_ways[at] and not is_vehicle

    return [bool(is_one(at, each)) for at, each in enumerate(built)]


def _priced_misses_kwh(period: AnyPeriod, states: Sequence[State], width: int) -> Floats:
    """The misses of each period, weighted as they are priced.

    A level that is out of reach misses in period after period, so energy made from nothing could spare many
    misses. Where there are such levels, slack counts once for every period that is left.
    """
    misses = period.forms([state.kwh_per_unit * state.miss for state in states]).summed(width)
    if not period.misses:
        return misses
    slacks = period.forms([state.kwh_per_unit * state.slack for state in states]).summed(width)
    return misses + SLACK_WEIGHT * np.arange(period.clock.count, 0, -1)[:, None] * slacks


def _typical_power_kw(sizes: Floats) -> float:
    """The median over the periods of each period's median bound, as a power of two."""
    sizes = np.where(np.isfinite(sizes) & (sizes != 0), np.abs(sizes), np.nan)
    sizes[np.isnan(sizes).all(axis=1)] = 1.0
    return typical_size(2.0 ** np.round(np.nanmedian(np.log2(sizes), axis=1)))


def _layout(
    period: AnyPeriod, built: list[Built], terms: tuple[Label, ...], is_battery: list[bool], shed: Expression
) -> Layout:
    def owned(members: Sequence[Sequence[Any]]) -> tuple[Ints, list[Any]]:
        """Join what each part has, and say whose each member is."""
        return np.repeat(np.arange(len(built)), list(map(len, members))), [m for own in members for m in own]

    parts, names = [each.part for each in built], [each.name for each in built]
    state_parts, states = owned([part.all_states for part in parts])
    uncertain_parts, observed = owned([[each.observed] if each.observed else [] for each in built])
    exclusive_parts, pairs = owned([part.all_exclusive for part in parts])
    state_labels = tuple(
        Label(state.quantity, names[at]) for at, state in zip(state_parts, states, strict=True)
    )
    ((grid_part, meter),) = [(at, part.meter) for at, part in enumerate(parts) if part.meter]
    imported, exported, shed_column = period.columns([meter.import_kw, meter.export_kw, shed]).tolist()
    return Layout(
        readings=(*(Label(key, each.name) for each in built for key in each.part.readings), *state_labels),
        set_points=np.cumsum([0, *(len(each.part.readings) for each in built if each.name)])[:-1],
        cost_terms=terms,
        states=state_labels,
        state_units=tuple(state.unit for state in states),
        state_parts=state_parts,
        initial_levels=np.array([state.initial for state in states], dtype=float),
        kwh_per_unit=np.array([state.kwh_per_unit for state in states], dtype=float),
        incoming=period.columns(state.incoming for state in states),
        outgoing=period.columns(state.outgoing for state in states),
        batteries=np.searchsorted(state_parts, np.flatnonzero(is_battery)),
        uncertain=tuple(Label(each.observed.power.quantity, each.name) for each in built if each.observed),
        uncertain_parts=uncertain_parts,
        is_supply=np.array([each.power.pattern.is_supply for each in observed], dtype=bool),
        observed=period.columns(each.value for each in observed),
        below_zero=period.columns(each.below_zero for each in observed),
        exclusive=period.columns(column for pair in pairs for column in pair).reshape(-1, 2),
        exclusive_parts=exclusive_parts,
        switches=tuple(
            Switch(
                Label(presence.quantity, name),
                period.columns(column for column, _ in presence.ratings_kw),
                np.array([rating_kw for _, rating_kw in presence.ratings_kw], dtype=float),
            )
            for name, part, _ in built
            if (presence := part.presence)
        ),
        grid_part=grid_part,
        imported=imported,
        exported=exported,
        shed=shed_column,
        peak_rises=period.columns(meter.peak_rises_kw),
        least_passive_parts=tuple(at for at, part in enumerate(parts) if part.passive_is_least),
    )
