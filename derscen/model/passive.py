"""Hold an episode's levels where passive assets would have them."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Floats
from derscen.model.compiled import Label
from derscen.model.dispatch import PricedProgram
from derscen.model.plan import Plan

# These must end an episode at a set level, and their slack prices any failure to keep to the way there.
_FIRMLY_HELD = ("storage_kwh", "shifted_kwh")


def held_passive(plan: Plan, priced: PricedProgram, price_offsets: Floats) -> PricedProgram:
    """`priced` is the plan's program. Levels that are not firmly held give way before demand is shed, at
    the cost of two further columns each. A peak charge is paid, but sways nothing.
    """
    model, program = plan.model, priced.program
    firsts = model.width * np.arange(len(plan.periods))[:, None]
    held = np.array([model.periods[period].passive_state_kwh for period in plan.periods])
    is_firm = np.isin([label.quantity for label in model.states], _FIRMLY_HELD)
    is_loose = ~is_firm & ~np.isnan(held[0])
    firm = held[:, is_firm].ravel()
    program = program.with_bounds((firsts + model.outgoing[is_firm]).ravel(), firm, firm)

    if model.peak_rise:
        cost, rises = program.cost.copy(), (firsts + model.peak_rise).ravel()
        cost[rises] = 1e-4 * program.cost_unit
        program = replace(program, cost=cost)
    if is_loose.any():
        loose, columns = held[:, is_loose].ravel(), (firsts + model.outgoing[is_loose]).ravel()
        prices = np.outer(_holding_prices(plan, price_offsets), np.array(model.kwh_per_unit)[is_loose])
        count, rows = len(loose), program.row_count + np.arange(len(loose))
        apart = program.column_count + np.arange(2 * count).reshape(count, 2)
        program = replace(
            program.with_columns(prices.repeat(2), np.zeros(2 * count), np.full(2 * count, np.inf)),
            entry_rows=np.append(program.entry_rows, rows.repeat(3)),
            entry_columns=np.append(program.entry_columns, np.column_stack([columns, apart])),
            entry_values=np.append(program.entry_values, np.tile([1.0, 1.0, -1.0], count)),
            row_lower=np.append(program.row_lower, loose),
            row_upper=np.append(program.row_upper, loose),
        )
    return priced.extended(program)


def _holding_prices(plan: Plan, price_offsets: Floats) -> Floats:
    """By node and per kWh: well above any energy, and below shedding if that leaves room."""
    model, first = plan.model, plan.model.periods[0]
    costs = np.array([model.periods[period].real_cost[:-1] for period in plan.periods]) / model.step_hours
    shed = first.readings[model.readings.index(Label("shed_kw", ""))].argmax()
    dearest = np.abs(np.delete(costs, [shed, *model.peak_rise], axis=1)).max(axis=1)
    dearest += np.abs(price_offsets).max() + 1e-3 * first.program.cost_unit / model.step_hours
    halfway = (dearest + costs[:, shed]) / 2
    return np.where(halfway > dearest, np.minimum(3 * dearest, halfway), 3 * dearest)
