"""Give a compiled model other prices, without compiling it again."""

from dataclasses import replace
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.lp.program import typical_size
from derscen.model.compiled import CompiledModel
from derscen.model.labels import Label

EXPORT_TERM = Label("export", "")  # a stored policy has only one term, for the whole bill
SERVING_FACTOR = 3  # times the dearest price: above an import and a rise of the peak together


def for_market_prices(model: CompiledModel, price_offsets: Floats) -> CompiledModel:
    """The model as it would have been compiled for these market prices."""
    scales = price_scales(model.cost / model.hours, model.layout.imported, price_offsets)
    if model.least_shedding_price:
        scales["least_shedding_price"] = least_shedding_price(model, price_offsets)
    return replace(model, **scales)


def with_export_price(
    model: CompiledModel, period: int, price: float, price_offsets: Floats
) -> CompiledModel:
    """The model with another export price in one period, before the market price is added."""
    layout, terms = model.layout, model.term_costs_per_hour
    cost, values = model.cost.copy(), terms.values.copy()
    cost[period, layout.exported] = -price * model.hours
    is_export = terms.columns == layout.exported
    if is_export.any():
        values[period, is_export] = -price
    else:  # export earns nothing in any other period
        row = layout.cost_terms.index(EXPORT_TERM) if EXPORT_TERM in layout.cost_terms else 0
        added = -price * (np.arange(len(model)) == period)
        at = int(np.searchsorted(terms.rows, row))
        values = np.insert(values, at, added, axis=1)
        terms = replace(
            terms, rows=np.insert(terms.rows, at, row), columns=np.insert(terms.columns, at, layout.exported)
        )
    if price > model.import_prices[period] and layout.grid_part not in layout.exclusive_parts:
        layout = replace(
            layout,
            exclusive=np.vstack([layout.exclusive, layout.meter]),
            exclusive_parts=np.append(layout.exclusive_parts, layout.grid_part),
        )
    changed = replace(model, layout=layout, cost=cost, term_costs_per_hour=replace(terms, values=values))
    return changed if model.is_episode else for_market_prices(changed, price_offsets)


def least_shedding_price(model: CompiledModel, price_offsets: Floats) -> float:
    dearest = np.abs(np.delete(model.cost, model.layout.shed, axis=1)).max() / model.hours
    return SERVING_FACTOR * float(dearest + np.abs(price_offsets).max()) or 1.0


def price_scales(prices: Floats, imported: int, price_offsets: Floats) -> dict[str, Any]:
    import_prices = prices[:, imported, None] + price_offsets
    return {
        "typical_price": typical_size(import_prices if import_prices.any() else prices),
        "dearest_price": float(np.abs(prices).max() + np.abs(price_offsets).max()) or 1.0,
    }
