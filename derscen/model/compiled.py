"""The portfolio over a run of periods, as arrays. Whatever schedules or settles starts from these."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.clock import Clock
from derscen.lp import LinearProgram
from derscen.lp.forms import AffineForms
from derscen.model.labels import Label

VIOLATION_COST_FACTOR = 20  # times the dearest energy, so that a miss is the last resort
VIOLATION_TOLERANCE = 1e-5  # of a typical power
# Ties are broken by costs this small, as shares of a typical price. They are never settled.
WASTE_WEIGHT, MOVEMENT_WEIGHT = 1e-4, 1e-6
SHEDDING_DELAY = 1e-3  # of the shedding cost. Where shedding now or later ties, it may never be needed later
HIGHEST_PRICE_SHARE = 0.25  # of the penalty on a miss: above all other costs, and leaving room for losses


@dataclass(frozen=True, eq=False)
class Switch:
    """The columns that are closed while an asset is away, and their limits while it is connected."""

    label: Label
    columns: Ints
    ratings_kw: Floats


@dataclass(frozen=True)
class SiteRules:
    """Which parts are held by the rules that span several assets, or that depend on the rest of the site."""

    no_grid_charging: tuple[int, ...] = ()
    no_export: tuple[int, ...] = ()
    shared_parts: tuple[tuple[int, ...], ...] = ()  # by shared limit
    shared_columns: tuple[int, ...] = ()  # the net power that each limit's parts give
    reserved_parts: tuple[int, ...] = ()
    reserve_columns: tuple[int, ...] = ()  # how far each of those ends below its reserve

    def __bool__(self) -> bool:
        return self != SiteRules()


@dataclass(frozen=True, eq=False)
class Layout:
    """What a period's columns mean. Parts are numbered with the named assets first."""

    readings: tuple[Label, ...]
    set_points: Ints  # among the readings, the first of each named asset
    cost_terms: tuple[Label, ...]  # the lines of the bill
    # By state.
    states: tuple[Label, ...]
    state_units: tuple[str, ...]
    state_parts: Ints
    initial_levels: Floats
    kwh_per_unit: Floats
    incoming: Ints
    outgoing: Ints
    batteries: Ints  # the states that are a battery's stored energy
    # By uncertain power.
    uncertain: tuple[Label, ...]
    uncertain_parts: Ints
    is_supply: Flags
    observed: Ints
    below_zero: Ints  # lifts a modelled power to zero. It is closed, except inside SDDP on an autoregression
    # Pairs of columns that cannot be used at once, and assets that may be away.
    exclusive: Ints
    exclusive_parts: Ints
    switches: tuple[Switch, ...]
    # The site as a whole.
    grid_part: int
    imported: int
    exported: int
    shed: int
    peak_rises: Ints  # the column that each peak charge is paid on
    least_passive_parts: tuple[int, ...] = ()  # with less than `passive_kw`, these miss a later limit
    rules: SiteRules = field(default_factory=SiteRules)

    @property
    def asset_count(self) -> int:
        return len(self.set_points)

    @cached_property
    def meter(self) -> Ints:
        return np.array([self.imported, self.exported])

    @cached_property
    def peaks(self) -> Ints:
        """For each peak charge, the state that is the month's peak import so far."""
        return np.flatnonzero(self.state_parts == self.grid_part)

    @cached_property
    def flexible_parts(self) -> Ints:
        """The named assets that carry a level."""
        return np.unique(self.state_parts[self.state_parts != self.grid_part])

    @cached_property
    def battery_kwh_per_unit(self) -> Floats:
        """The energy that each battery holds for one unit of its level, which need not be in kWh."""
        is_in_kwh = np.array([self.state_units[state] == "kWh" for state in self.batteries], dtype=bool)
        return np.where(is_in_kwh, 1.0, self.kwh_per_unit[self.batteries])

    @cached_property
    def parameters(self) -> Ints:
        return np.append(self.incoming, self.observed)

    @cached_property
    def is_dispatched(self) -> Flags:
        """For each named asset, whether it has neither a level nor an uncertain power, like a generator."""
        return ~np.isin(np.arange(self.asset_count), np.append(self.state_parts, self.uncertain_parts))

    @cached_property
    def load_signs(self) -> Ints:
        """What a kW of each uncertain power adds to the net load."""
        return np.where(self.is_supply, -1, 1)

    @cached_property
    def meter_signs(self) -> Ints:
        """The same, but zero where a power moves its asset's level instead, as a tank's draw does."""
        return self.load_signs * ~np.isin(self.uncertain_parts, self.flexible_parts)

    def states_of(self, quantity: str) -> Ints:
        return np.flatnonzero([label.quantity == quantity for label in self.states])


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Every array's first axis is the period. Those with a second are linear forms in the columns."""

    clock: Clock
    layout: Layout
    is_episode: bool  # the last levels are fixed, and nothing follows them
    column_unit: float  # a typical power
    typical_price: float
    dearest_price: float
    lower: Floats
    upper: Floats
    constraints: AffineForms
    row_lower: Floats
    row_upper: Floats
    cost: Floats  # money alone, before the market price is added
    fixed_cost: Floats
    bought_kwh: Floats  # what the market price applies to
    waste_kwh: Floats
    movement_kwh: Floats
    violation_kwh: Floats  # misses as they are priced, which may weigh slack more
    readings: AffineForms
    levels: AffineForms  # each state's true level at the end
    misses: AffineForms  # in each state's own unit
    term_costs_per_hour: AffineForms  # by cost term
    term_bought_kw: AffineForms
    supplies_kw: AffineForms  # by part
    curtailed_kw: AffineForms
    passive_kw: AffineForms  # by named asset
    is_sheddable: Flags  # by part
    is_connected: Flags  # by switch
    # The periods in which plans count on an export price above the import price.
    plans_export: Flags | None = None
    # Where all demand that can be served must be, decisions price shedding at no less than this.
    least_shedding_price: float = 0.0
    reserve_price: float = 0.0  # that decisions put on each kWh below a reserve, in each period

    def __len__(self) -> int:
        return self.clock.count

    @property
    def width(self) -> int:
        return self.lower.shape[1]

    @property
    def hours(self) -> float:
        return self.clock.step_hours

    @cached_property
    def cost_unit(self) -> float:
        """A typical cost of one kW for one period. It is a power of two, so dividing by it rounds nothing."""
        return float(2.0 ** np.round(np.log2(self.typical_price * self.hours)))

    @property
    def violation_price(self) -> float:
        return VIOLATION_COST_FACTOR * self.dearest_price

    @cached_property
    def import_prices(self) -> Floats:
        """Per kWh, before the market price is added."""
        return self.cost[:, self.layout.imported] / self.hours

    @cached_property
    def export_prices(self) -> Floats:
        return -self.cost[:, self.layout.exported] / self.hours

    @cached_property
    def price_factors(self) -> tuple[float, float]:
        """What a unit of the market price adds to the import price, and to the export price."""
        bought_kwh, sold_kwh = self.bought_kwh[0, self.layout.meter] * [1, -1]
        return float(bought_kwh / self.hours), float(sold_kwh / self.hours + 0)

    def prices_at(self, periods: int | slice | Ints, offsets: Floats | float) -> tuple[Floats, Floats]:
        """The import price and the export price, with the market price added."""
        import_factor, export_factor = self.price_factors
        return (
            self.import_prices[periods] + import_factor * offsets,
            self.export_prices[periods] + export_factor * offsets,
        )

    @cached_property
    def is_peak_charged(self) -> Flags:
        """By period and peak charge, whether the import counts towards it."""
        forms, layout = self.constraints, self.layout
        imports = np.flatnonzero(forms.columns == layout.imported)
        rows = [forms.rows[forms.columns == column] for column in layout.outgoing[layout.peaks]]
        counted = [forms.values[:, imports[np.isin(forms.rows[imports], own)]].any(axis=1) for own in rows]
        return np.array(counted, dtype=bool).reshape(len(rows), len(self)).T

    @cached_property
    def reserve_levels(self) -> Floats:
        """By period and state, the level kept unless demand would be shed: a reserve, or the lowest."""
        rules, levels = self.layout.rules, np.tile(self.level_ranges[0], (len(self), 1))
        levels[:, np.searchsorted(self.layout.state_parts, rules.reserved_parts)] += self.upper[
            :, rules.reserve_columns
        ]
        return levels

    @cached_property
    def is_step(self) -> Flags:
        """For each exclusive pair, whether it is not two flows, but rules out a range of one."""
        return ~np.isin(self.layout.exclusive[:, 1], self.supplies_kw.columns)

    @cached_property
    def decision_cost(self) -> Floats:
        """The money that decisions count: the bill's, but for the prices of shedding and of a reserve."""
        least = self.least_shedding_price * self.hours
        if least <= self.cost[:, self.layout.shed].min() and not self.reserve_price:
            return self.cost
        cost = self.cost.copy()
        cost[:, self.layout.shed] = np.maximum(cost[:, self.layout.shed], least)
        cost[:, self.layout.rules.reserve_columns] = self.reserve_price
        return cost

    @cached_property
    def penalised_cost(self) -> Floats:
        return self.decision_cost + self.violation_price * self.violation_kwh

    @cached_property
    def tie_costs(self) -> Floats:
        """Of two equally cheap decisions, these favour the least curtailment and losses, then movement."""
        price = self.cost_unit / self.hours
        return price * (WASTE_WEIGHT * self.waste_kwh + MOVEMENT_WEIGHT * self.movement_kwh)

    @cached_property
    def present_cost(self) -> Floats:
        """What a controller minimises in the period that it is deciding."""
        cost = self.penalised_cost + self.tie_costs
        if not self.is_episode:  # the paper's study breaks ties alike for SDDP's cuts and its trees
            cost[:, self.layout.shed] += SHEDDING_DELAY * self.decision_cost[:, self.layout.shed]
        return cost

    @cached_property
    def planned_cost(self) -> Floats:
        """The cost of later periods. Where export pays more than import, an LP would do both at once.

        So both directions have one price there: the import price, unless plans count on export.
        With unequal factors, that is left until the market price has been added.
        """
        cost = self.penalised_cost.copy()
        if not self.has_unequal_factors:
            cost[:, self.layout.meter] = at_one_price(cost[:, self.layout.meter], self.export_periods)
        return cost

    @property
    def has_unequal_factors(self) -> bool:
        """Whether export can pay more than import at some market prices, and not at others."""
        return self.price_factors[0] != self.price_factors[1]

    @property
    def export_periods(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.plans_export is None else self.plans_export

    @cached_property
    def scheduled_cost(self) -> Floats:
        """The cost of a schedule that is carried out in every period, with ties going to least movement."""
        return self.penalised_cost + MOVEMENT_WEIGHT * self.cost_unit / self.hours * self.movement_kwh

    @cached_property
    def level_ranges(self) -> tuple[Floats, Floats]:
        """The lowest and the highest level that each state is meant to have."""
        incoming = self.layout.incoming
        return self.lower[:, incoming].min(axis=0), self.upper[:, incoming].max(axis=0)

    @cached_property
    def supply_ranges_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that each part can supply."""
        return self.supplies_kw.extremes(self.lower, self.upper)

    @cached_property
    def set_points_kw(self) -> AffineForms:
        """The readings that are the assets' set-points, by part."""
        return self.readings.picked(self.layout.set_points)

    @cached_property
    def most_certain_supply_kw(self) -> float:
        """The most that the grid and the assets with no uncertain power can supply together."""
        parts = np.setdiff1d(np.arange(self.layout.grid_part + 1), self.layout.uncertain_parts)
        return float(np.maximum(self.supply_ranges_kw[1][:, parts], 0).sum(axis=1).max())

    @cached_property
    def generation_kw(self) -> Floats:
        """The most that generators and their like can supply together."""
        return self.supply_ranges_kw[1][:, np.flatnonzero(self.layout.is_dispatched)].sum(axis=1)

    @cached_property
    def generators(self) -> Ints:
        """The named assets that have no level or uncertain power, and can only supply."""
        parts = np.intersect1d(np.flatnonzero(self.layout.is_dispatched), self.supplies_kw.rows)
        return parts[(self.supply_ranges_kw[0][:, parts] == 0).all(axis=0)]

    @property
    def generator_columns(self) -> Ints:
        return self.supplies_kw.columns[np.isin(self.supplies_kw.rows, self.generators)]

    def within_penalty(self, price_offsets: Floats) -> Floats:
        """Cap market prices for deciding. Past all other costs, a price could only outbid a limit."""
        limit = HIGHEST_PRICE_SHARE * self.violation_price / max(1, *self.price_factors)
        return self.for_serving(np.clip(price_offsets, -limit, limit))

    def for_serving(self, price_offsets: Floats) -> Floats:
        """Where all demand must be served, cap market prices for deciding, so that none outbids shedding."""
        if not self.least_shedding_price:
            return price_offsets
        highest = self.decision_cost[0, self.layout.shed] / self.hours / 2
        return np.minimum(price_offsets, highest / max(1, *self.price_factors))

    def program(self, period: int, cost: Floats) -> LinearProgram:
        """One period's LP. Its parameters are the levels, and then the uncertain powers."""
        is_used = self.constraints.values[period] != 0
        return LinearProgram(
            cost=cost,
            offset=float(self.fixed_cost[period]),
            lower=self.lower[period],
            upper=self.upper[period],
            entry_rows=self.constraints.rows[is_used],
            entry_columns=self.constraints.columns[is_used],
            entry_values=self.constraints.values[period, is_used],
            row_lower=self.row_lower[period],
            row_upper=self.row_upper[period],
            parameters=self.layout.parameters,
            column_unit=self.column_unit,
            cost_unit=self.cost_unit,
        )

    def paid(self, periods: int | slice | Ints, columns: Floats, price_offsets: Floats | float) -> Floats:
        """The money that columns cost. No penalty is part of it."""
        energy = price_offsets * np.vecdot(columns, self.bought_kwh[periods])
        return np.vecdot(columns, self.cost[periods]) + self.fixed_cost[periods] + energy

    def missed_kwh(self, period: int, columns: Floats) -> Floats:
        """How far the levels miss their limits in all, for each row of columns."""
        return self.misses.at(period, columns) @ self.layout.kwh_per_unit

    def during(self, first: int, stop: int) -> "CompiledModel":
        kept = slice(first, stop)
        changes: dict[str, Any] = {"clock": self.clock.part(first, min(stop, len(self)))}
        for name in (each.name for each in fields(self)):
            if isinstance(value := getattr(self, name), AffineForms):
                changes[name] = value.during(kept)
            elif isinstance(value, np.ndarray):
                changes[name] = value[kept]
        return replace(self, **changes)


def at_one_price(meter_costs: Floats, exports: Flags | bool) -> Floats:
    """The costs of import and of export, on the last axis, changed so that doing both gains nothing."""
    imported, exported = np.moveaxis(meter_costs, -1, 0)
    imported = np.where(exports, np.maximum(imported, -exported), imported)
    return np.stack([imported, np.maximum(exported, -imported)], axis=-1)
