"""What each method of a backtest paid and did, in a form that adds up over the sites of a fleet."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.control.methods import HINDSIGHT
from derscen.model.compiled import CompiledModel
from derscen.model.labels import SHED_READING
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls
from derscen.simulate.schedule import Schedule

Schedules = Mapping[str, Schedule]  # by method. Each has one path
PEAK_PART = "peak"


@dataclass(frozen=True, eq=False)
class Accounts:
    """Every array's first axis is the method."""

    methods: tuple[str, ...]
    costs: Floats  # by period
    peak_costs: Floats  # by period, the part of those that is a peak charge
    like_for_like_costs: Floats  # what was paid, plus the value by which the levels end below their start
    uses: Floats  # the energy that batteries delivered, that was curtailed, unserved and missed; and misses
    usable_kwh: float  # of all the batteries
    has_peak_charge: bool

    @classmethod
    def of(
        cls,
        model: CompiledModel,
        schedules: Schedules,
        end_cost: Shortfalls = NO_SHORTFALLS,
        least: float = np.inf,
    ) -> "Accounts":
        """`least` is what hindsight would pay with `end_cost`, where that differs from its own schedule's."""
        layout, (lowest, highest) = model.layout, model.level_ranges
        totals = {method: like_for_like_cost(each, end_cost) for method, each in schedules.items()}
        if HINDSIGHT in totals:
            totals[HINDSIGHT] = min(least, totals[HINDSIGHT])
        is_peak = [term.quantity == PEAK_PART and not term.asset for term in layout.cost_terms]
        return cls(
            methods=tuple(schedules),
            costs=np.array([each.costs[0] for each in schedules.values()]),
            peak_costs=np.array([each.bill[0][:, is_peak].sum(axis=1) for each in schedules.values()]),
            like_for_like_costs=np.array(list(totals.values())) - end_cost.cost(layout.initial_levels),
            uses=np.array([_uses(model, each) for each in schedules.values()]),
            usable_kwh=float((highest - lowest)[layout.batteries] @ layout.battery_kwh_per_unit),
            has_peak_charge=bool(len(layout.peaks)),
        )

    def __add__(self, other: "Accounts") -> "Accounts":
        assert self.methods == other.methods
        return Accounts(
            self.methods,
            self.costs + other.costs,
            self.peak_costs + other.peak_costs,
            self.like_for_like_costs + other.like_for_like_costs,
            self.uses + other.uses,
            self.usable_kwh + other.usable_kwh,
            self.has_peak_charge or other.has_peak_charge,
        )

    def picked(self, rows: Mapping[str, int]) -> "Accounts":
        """Some of the methods, each under a name and in the order given."""
        at = list(rows.values())
        arrays = self.costs[at], self.peak_costs[at], self.like_for_like_costs[at], self.uses[at]
        return Accounts(tuple(rows), *arrays, self.usable_kwh, self.has_peak_charge)

    def physical_totals(self, method: str) -> dict[str, float]:
        delivered_kwh, curtailed_kwh, unserved_kwh, missed_kwh, misses = self.uses[self.methods.index(method)]
        return {
            "cycles": delivered_kwh / self.usable_kwh if self.usable_kwh else 0.0,
            "curtailed_kwh": curtailed_kwh,
            "unserved_kwh": unserved_kwh,
            "missed_periods": round(misses),
            "missed_kwh": missed_kwh,
        }


def in_money(end_cost: Shortfalls, model: CompiledModel, price_offsets: Floats) -> Shortfalls:
    """A terminal value without its penalties, which steer a plan but are on no bill.

    A car that may miss its next trip plans as if its energy were priceless. In the accounts, that energy is
    worth no more than the highest price at which the site could have bought or made it.
    """
    fuel_prices = model.cost[:, model.generator_columns] / model.hours
    highest = max(np.max(model.prices_at(slice(None), price_offsets)), fuel_prices.max(initial=0))
    most_worths = highest * model.layout.kwh_per_unit
    most_worths[model.layout.batteries] = (
        np.inf
    )  # they have no needs, and what they save in shedding is money
    return end_cost.capped(most_worths)


def like_for_like_cost(schedule: Schedule, end_cost: Shortfalls) -> float:
    """What a schedule pays, plus the cost of the levels that it leaves."""
    return float(schedule.costs.sum() + end_cost.cost(schedule.levels[0, -1]))


def _uses(model: CompiledModel, schedule: Schedule) -> list[float]:
    layout, readings_kwh = model.layout, model.hours * schedule.readings[0]
    drawn_kwh = readings_kwh[:, layout.set_points[layout.state_parts[layout.batteries]]]
    return [
        np.maximum(-drawn_kwh, 0).sum(),
        model.hours * schedule.curtailed_kw.sum(),
        readings_kwh[:, layout.readings.index(SHED_READING)].sum(),
        schedule.missed_kwh.sum(),
        schedule.misses.any(axis=2).sum(),
    ]
