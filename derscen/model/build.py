"""The portfolio over one horizon, with a dense model of each period."""

import numpy as np

from derscen.arrays import Floats
from derscen.model.below_zero import below_zero_costs
from derscen.model.compiled import PeriodModel, PortfolioModel
from derscen.model.follow import passive_levels
from derscen.model.periods import Periods


def build_model(periods: Periods, price_offsets: Floats, peak_demand_kw: float) -> PortfolioModel:
    """`price_offsets` holds, by period and price state, what may be added to the grid's prices."""
    layout, passive = periods.layout, passive_levels(periods)
    slack_costs = below_zero_costs(periods, price_offsets, peak_demand_kw)
    return PortfolioModel(
        periods=tuple(
            PeriodModel(
                program=periods.program(index),
                real_cost=np.append(periods.cost[index], periods.fixed_cost[index]),
                bought_kwh=periods.bought_kwh[index],
                waste_kwh=periods.waste_kwh[index],
                movement_kwh=periods.movement_kwh[index],
                violation_kwh=periods.violation_kwh[index],
                actual_state_kwh=periods.levels.dense(index, periods.width),
                readings=periods.readings.dense(index, periods.width),
                passive_state_kwh=passive[index],
                below_zero_costs=slack_costs[index],
                misses=periods.misses.dense(index, periods.width),
            )
            for index in range(len(periods))
        ),
        step_hours=periods.hours,
        states=layout.states,
        uncertain=layout.uncertain,
        readings=layout.readings,
        initial_state_kwh=layout.initial_levels,
        outgoing=layout.outgoing,
        below_zero=layout.below_zero,
        exclusive=layout.exclusive,
        state_units=layout.state_units,
        kwh_per_unit=tuple(layout.kwh_per_unit.tolist()),
        switches=layout.switches,
        peak_rise=tuple(layout.peak_rise.tolist()),
    )
