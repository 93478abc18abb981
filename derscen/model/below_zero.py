"""The price of the slack that lifts a modelled power below zero, inside SDDP on an autoregression."""

import numpy as np

from derscen.arrays import Floats
from derscen.model.periods import Periods

BELOW_ZERO_MARGIN = 0.01  # above the value of energy, so that the slack is never worth using
PEAK_MARGIN = 1.25  # a fitted model can pass the history's peak


def below_zero_costs(periods: Periods, price_offsets: Floats, peak_demand_kw: float) -> Floats:
    """For each kW lifted, by period, price state and uncertain power."""
    highest = _highest_energy_values(periods, price_offsets, peak_demand_kw)
    # More demand is worth something only where some supply has a negative price.
    bought = periods.bought_kwh / periods.hours
    own_prices = np.where(bought < 0, -1, 1) * periods.cost / periods.hours
    lowest = (own_prices[:, None] + price_offsets[:, :, None] * np.abs(bought)[:, None]).min(axis=2)
    values_per_kwh = np.where(periods.layout.is_supply, highest[:, :, None], -lowest[:, :, None])
    return periods.hours * (np.maximum(values_per_kwh, 0) + BELOW_ZERO_MARGIN * periods.typical_price)


def _highest_energy_values(periods: Periods, price_offsets: Floats, peak_demand_kw: float) -> Floats:
    """The most that one more kWh can be worth. The lower, the sooner SDDP converges."""
    layout, (least_kw, most_kw) = periods.layout, periods.supply_ranges_kw
    grid = layout.asset_count + 1
    draws_kw = np.maximum(-least_kw[:, :grid], 0)
    draws_kw[:, layout.uncertain_parts[~layout.is_supply]] = PEAK_MARGIN * peak_demand_kw
    unsheddable_kw = np.where(periods.is_sheddable[:, :grid], 0, draws_kw).sum(axis=1)
    # Under a peak charge, no import is sure to cost only its price.
    import_kw = most_kw[:, grid] * (grid not in layout.state_parts)

    can_always_charge = import_kw + periods.generation_kw >= unsheddable_kw
    when_short = np.where(can_always_charge, periods.dearest_price, periods.violation_price)
    grid_prices = periods.prices.max(axis=1, keepdims=True) + price_offsets
    return np.where((import_kw >= draws_kw.sum(axis=1))[:, None], grid_prices, when_short[:, None])
