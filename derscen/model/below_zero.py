"""The price of the slack that lifts a modelled power below zero, inside SDDP on an autoregression."""

import numpy as np

from derscen.arrays import Floats
from derscen.model.compiled import CompiledModel

BELOW_ZERO_MARGIN = 0.01  # above the value of energy, so that the slack is never worth using
PEAK_MARGIN = 1.25  # a fitted model can pass the history's peak


def below_zero_costs(model: CompiledModel, price_offsets: Floats, peak_demand_kw: float) -> Floats:
    """The cost of each kW that is lifted, by period, price state and uncertain power."""
    highest = _highest_energy_values(model, price_offsets, peak_demand_kw)
    # More demand is worth something only where some supply has a negative price.
    bought = model.bought_kwh / model.hours
    own_prices = np.where(bought < 0, -1, 1) * model.cost / model.hours
    lowest = (own_prices[:, None] + price_offsets[:, :, None] * np.abs(bought)[:, None]).min(axis=2)
    values_per_kwh = np.where(model.layout.is_supply, highest[:, :, None], -lowest[:, :, None])
    return model.hours * (np.maximum(values_per_kwh, 0) + BELOW_ZERO_MARGIN * model.typical_price)


def _highest_energy_values(model: CompiledModel, price_offsets: Floats, peak_demand_kw: float) -> Floats:
    """The most that one more kWh can be worth. The lower, the sooner SDDP converges."""
    layout, (least_kw, most_kw) = model.layout, model.supply_ranges_kw
    grid = layout.grid_part
    draws_kw = np.maximum(-least_kw, 0)
    draws_kw[:, grid] = 0
    draws_kw[np.isinf(draws_kw)] = PEAK_MARGIN * peak_demand_kw  # only an uncertain demand has no bound
    unsheddable_kw = np.where(model.is_sheddable, 0, draws_kw).sum(axis=1)
    # Under a peak charge, no import is sure to cost only its price.
    import_kw = most_kw[:, grid] * (grid not in layout.state_parts)

    can_always_charge = import_kw + model.generation_kw >= unsheddable_kw
    when_short = np.where(can_always_charge, model.dearest_price, model.violation_price)
    grid_prices = np.maximum(*model.prices_at(slice(None), price_offsets.T)).T
    return np.where((import_kw >= draws_kw.sum(axis=1))[:, None], grid_prices, when_short[:, None])
