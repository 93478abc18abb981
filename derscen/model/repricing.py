"""Give a compiled model other prices, without compiling it again."""

from dataclasses import replace
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.lp.program import typical_size
from derscen.model.compiled import CompiledModel
from derscen.model.labels import Label

SERVING_FACTOR = 3  # times the dearest price: above an import and a rise of the peak together
RESERVE_HOURS = 48  # for which a reserve that has been used may stay so, and still be cheaper than shedding


def for_market_prices(
    model: CompiledModel, price_offsets: Floats, *, serves_all: bool = False
) -> CompiledModel:
    """Scale a model's penalties to these market prices. With `serves_all`, shedding is never a way to save.

    A reserve ranks above all money, and below shedding.
    """
    layout, prices = model.layout, model.cost / model.hours
    import_offsets, offsets = model.price_factors[0] * price_offsets, max(model.price_factors) * price_offsets
    scales = price_scales(prices, layout.imported, import_offsets)
    scales["dearest_price"] = price_scales(prices, layout.imported, offsets)["dearest_price"]
    if serves_all or model.least_shedding_price or layout.rules.reserved_parts:
        others = np.abs(np.delete(prices, [layout.shed, *layout.peak_rises[1:]], axis=1)).max()
        dearest = others + prices[0, layout.peak_rises[1:]].sum() + np.abs(offsets).max()
        scales["least_shedding_price"] = above_money = SERVING_FACTOR * float(dearest) or 1.0
        if layout.rules.reserved_parts:
            scales["reserve_price"] = above_money
            scales["least_shedding_price"] = 2 * above_money * model.clock.periods_in(RESERVE_HOURS)
            scales["dearest_price"] = max(scales["dearest_price"], scales["least_shedding_price"])
    return replace(model, **scales)


def with_prices(
    model: CompiledModel, period: int, import_price: float, export_price: float, price_offsets: Floats
) -> CompiledModel:
    """The model with other prices of the grid in one period, before the market price is added."""
    layout, terms, cost = model.layout, model.term_costs_per_hour, model.cost.copy()
    for name, column, price in (
        ("import", layout.imported, import_price),
        ("export", layout.exported, -export_price),
    ):
        cost[period, column] = price * model.hours
        # A stored policy has only one term, for the whole bill.
        row = layout.cost_terms.index(Label(name, "")) if len(layout.cost_terms) > 1 else 0
        terms = terms.with_value(period, row, column, price)
    if export_price > import_price and not (layout.exclusive == layout.meter).all(axis=1).any():
        layout = replace(
            layout,
            exclusive=np.vstack([layout.exclusive, layout.meter]),
            exclusive_parts=np.append(layout.exclusive_parts, layout.grid_part),
        )
    changed = replace(model, layout=layout, cost=cost, term_costs_per_hour=terms)
    return changed if model.is_episode else for_market_prices(changed, price_offsets)


def price_scales(prices: Floats, imported: int, price_offsets: Floats) -> dict[str, Any]:
    import_prices = prices[:, imported, None] + price_offsets
    return {
        "typical_price": typical_size(import_prices if import_prices.any() else prices),
        "dearest_price": float(np.abs(prices).max() + np.abs(price_offsets).max()) or 1.0,
    }
