"""What an inverter's order needs to know of the batteries and the meter, read from the compiled model."""

from collections import defaultdict

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.model.compiled import CompiledModel
from derscen.recursion.orders import (
    BATTERY_TERMS,
    CHARGE_COST,
    CHARGE_KW,
    DISCHARGE_COST,
    DISCHARGE_KW,
    DROP,
    GAIN,
    HIGHEST,
    KEPT,
    LOWEST,
    RESERVE,
)


def battery_terms(model: CompiledModel) -> Floats:
    """By period, battery and term. A battery whose losses are not in one equation is taken to have none."""
    layout, rows, supplies = model.layout, model.constraints, model.supplies_kw
    parts, terms = (
        layout.state_parts[layout.batteries],
        np.zeros((len(model), len(layout.batteries), BATTERY_TERMS)),
    )
    terms[..., KEPT] = 1
    terms[..., GAIN] = terms[..., DROP] = model.hours / layout.battery_kwh_per_unit
    terms[..., CHARGE_KW] = -model.supply_ranges_kw[0][:, parts]
    terms[..., DISCHARGE_KW] = model.supply_ranges_kw[1][:, parts]
    (lowest, highest), ends = model.level_ranges, layout.outgoing[layout.batteries]
    terms[..., LOWEST] = np.maximum(lowest[layout.batteries], model.lower[:, ends])
    terms[..., RESERVE] = np.maximum(terms[..., LOWEST], model.reserve_levels[:, layout.batteries])
    terms[..., HIGHEST] = np.minimum(highest[layout.batteries], model.upper[:, ends])

    entries: dict[int, dict[int, int]] = defaultdict(dict)  # by column and row
    for entry, (row, column) in enumerate(zip(rows.rows.tolist(), rows.columns.tolist(), strict=True)):
        entries[column][row] = entry
    for own, state, part in zip(terms.swapaxes(0, 1), layout.batteries, parts, strict=True):
        before, after = entries[layout.incoming[state]], entries[layout.outgoing[state]]
        for row in sorted(before.keys() & after.keys())[:1]:
            weight = -rows.values[:, after[row]]
            own[:, KEPT] = rows.values[:, before[row]] / weight
            for entry in range(*np.searchsorted(supplies.rows, [part, part + 1])):
                column, drawn_kw = supplies.columns[entry], -supplies.values[:, entry]
                if row not in entries[column] or not drawn_kw.all():
                    continue
                per_kw = rows.values[:, entries[column][row]] / weight / drawn_kw
                cost, reach_kw = model.cost[:, column] / drawn_kw, drawn_kw * _ends(model, column)
                if reach_kw.max() > 0:
                    own[:, GAIN], own[:, CHARGE_COST] = per_kw, cost
                if reach_kw.min() < 0:
                    own[:, DROP], own[:, DISCHARGE_COST] = per_kw, -cost
        if part in layout.rules.reserved_parts:
            _begin_in_time(model, own, part)
    return terms


def _begin_in_time(model: CompiledModel, terms: Floats, part: int) -> None:
    """Raise a battery's reserves, so that it meets later ones even if only the grid charges it."""
    rules = model.layout.rules
    behind = [
        column
        for parts, column in zip(rules.shared_parts, rules.shared_columns, strict=True)
        if part in parts
    ]
    most_kw = np.minimum(terms[:, CHARGE_KW], model.upper[:, behind].min(axis=1, initial=np.inf))
    for period in reversed(range(len(terms) - 1)):
        later = terms[period + 1]
        needed = (later[RESERVE] - later[GAIN] * most_kw[period + 1]) / later[KEPT]
        terms[period, RESERVE] = max(terms[period, RESERVE], min(needed, terms[period, HIGHEST]))


def meter_terms(model: CompiledModel, periods: Ints, price_offsets: Floats, spreads_kw: Floats) -> Floats:
    """A row of the meter's terms for each period."""
    layout, offsets = model.layout, model.within_penalty(price_offsets)
    import_prices, export_prices = (model.hours * prices for prices in model.prices_at(periods, offsets))
    excess_prices = np.maximum(model.decision_cost[periods, layout.shed] - import_prices, 0)
    peak_prices = (model.cost[periods][:, layout.peak_rises] * model.is_peak_charged[periods]).sum(axis=1)
    excess_prices = np.where(peak_prices > 0, np.minimum(excess_prices, peak_prices), excess_prices)
    limits_kw = model.upper[periods, layout.exported], model.upper[periods, layout.imported]
    return np.column_stack([spreads_kw, *limits_kw, export_prices, import_prices, excess_prices])


def _ends(model: CompiledModel, column: int) -> Floats:
    return np.array([model.lower[:, column], model.upper[:, column]])
