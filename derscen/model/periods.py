"""The portfolio over a run of periods, as arrays. Whatever schedules or settles starts from these."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.clock import Clock
from derscen.config import SeriesSpec
from derscen.lp import LinearProgram
from derscen.lp.forms import Forms
from derscen.model.compiled import Label, Switch
from derscen.model.dispatch import MOVEMENT_WEIGHT, WASTE_WEIGHT

Profiles = Mapping[SeriesSpec, Floats]  # each series-valued profile, by period

VIOLATION_COST_FACTOR = 20  # times the dearest energy, so that a miss is the last resort


@dataclass(frozen=True, eq=False)
class Layout:
    """What a period's columns mean. The parts are the named assets, then demand, grid and shedding."""

    readings: tuple[Label, ...]
    set_points: Ints  # the first reading of each named asset
    states: tuple[Label, ...]
    state_units: tuple[str, ...]
    state_parts: Ints
    initial_levels: Floats
    kwh_per_unit: Floats
    incoming: Ints
    outgoing: Ints
    uncertain: tuple[Label, ...]
    uncertain_parts: Ints
    is_supply: Flags  # of each uncertain power
    observed: Ints
    below_zero: Ints
    exclusive: Ints  # pairs of columns
    exclusive_parts: Ints
    switches: tuple[Switch, ...]
    meter: Ints  # the columns of import and export
    peak_rise: Ints  # the column that a peak charge is paid on, if there is one
    shed: int

    @property
    def asset_count(self) -> int:
        return len(self.set_points)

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

    def states_of(self, quantity: str) -> Ints:
        return np.flatnonzero([label.quantity == quantity for label in self.states])


@dataclass(frozen=True, eq=False)
class Periods:
    """Every array's first axis is the period. Those with a second are linear forms in the columns."""

    clock: Clock
    layout: Layout
    column_unit: float  # a typical power
    typical_price: float
    dearest_price: float
    lower: Floats
    upper: Floats
    constraints: Forms
    row_lower: Floats
    row_upper: Floats
    cost: Floats  # money alone, before any offset of the market price
    fixed_cost: Floats
    bought_kwh: Floats
    waste_kwh: Floats
    movement_kwh: Floats
    violation_kwh: Floats  # misses as they are priced, which may weigh slack more
    readings: Forms
    levels: Forms  # each state's true level at the end
    misses: Forms  # in each state's own unit
    costs_per_hour: Forms  # by part
    supplies_kw: Forms  # by part
    passive_kw: Forms  # by named asset
    is_sheddable: Flags  # by part
    is_connected: Flags  # by switch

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
        """A power of two, so that dividing by it rounds nothing."""
        return float(2.0 ** np.round(np.log2(self.typical_price * self.hours)))

    @property
    def violation_price(self) -> float:
        return VIOLATION_COST_FACTOR * self.dearest_price

    @cached_property
    def penalised_cost(self) -> Floats:
        return self.cost + self.violation_price * self.violation_kwh

    @cached_property
    def tie_costs(self) -> Floats:
        """Least curtailment and losses first, then least movement."""
        return (
            self.cost_unit
            / self.hours
            * (WASTE_WEIGHT * self.waste_kwh + MOVEMENT_WEIGHT * self.movement_kwh)
        )

    @cached_property
    def prices(self) -> Floats:
        """Of import and export per kWh, before any offset."""
        return self.cost[:, self.layout.meter] * [1, -1] / self.hours

    @cached_property
    def supply_ranges_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that each part can supply."""
        return self.supplies_kw.extremes(self.lower, self.upper)

    @cached_property
    def generation_kw(self) -> Floats:
        """The most that generators and their like can supply together."""
        return self.supply_ranges_kw[1][:, np.flatnonzero(self.layout.is_dispatched)].sum(axis=1)

    def program(self, period: int) -> LinearProgram:
        """One period's LP, with the penalty on misses. Its parameters are the levels, then the powers."""
        is_used = self.constraints.values[period] != 0
        return LinearProgram(
            cost=self.penalised_cost[period],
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

    def paid(self, periods: int | slice, columns: Floats, price_offsets: Floats | float) -> Floats:
        """The money that columns cost. No penalty is part of it."""
        energy = price_offsets * (columns * self.bought_kwh[periods]).sum(axis=-1)
        return (columns * self.cost[periods]).sum(axis=-1) + self.fixed_cost[periods] + energy

    def during(self, first: int, stop: int) -> "Periods":
        kept = slice(first, stop)
        changes: dict[str, Any] = {"clock": self.clock.part(first, min(stop, len(self)))}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Forms):
                changes[field.name] = value.during(kept)
            elif isinstance(value, np.ndarray):
                changes[field.name] = value[kept]
        return replace(self, **changes)
