"""Narrow inverter orders, so that they keep the site's rules whatever the load and the weather do."""

import numpy as np

from derscen.arrays import Floats
from derscen.model.compiled import CompiledModel

TARGET, MIN, MAX = range(3)  # of an order


def within_site_rules(model: CompiledModel, period: int, columns: Floats, orders: Floats) -> Floats:
    """One path's orders by battery, given the columns that it plans.

    Only known powers are counted on. So a battery that may not charge from the grid takes only what is spare
    beyond the generators' output, and one that may not export only covers the load beyond its known part.
    """
    layout, rules, orders = model.layout, model.layout.rules, orders.copy()
    places = {part: at for at, part in enumerate(layout.state_parts[layout.batteries].tolist())}
    supplies_kw = model.supplies_kw.at(period, columns)
    for parts, column in zip(rules.shared_parts, rules.shared_columns, strict=True):
        given_kw, most_kw = columns[column], model.upper[period, column]
        room_kw = np.array([given_kw - most_kw, given_kw + most_kw])  # to draw less, and more
        own = [part for part in parts if part in places]
        # The room goes first to the battery with the widest range.
        for part in sorted(own, key=lambda part: -np.ptp(orders[places[part], MIN:])):
            order, drawn_kw = orders[places[part]], -supplies_kw[part]
            order[MIN:] = np.clip(order[MIN:], *(drawn_kw + room_kw))
            room_kw -= order[MIN:] - drawn_kw

    others = np.setdiff1d(layout.flexible_parts, list(places))
    generated_kw = supplies_kw[model.generators].sum()
    for at in (places[part] for part in rules.no_grid_charging):
        order = orders[at]
        forced_kw = (
            np.maximum(-np.delete(orders[:, MAX], at), 0).sum() + np.maximum(supplies_kw[others], 0).sum()
        )
        order[MIN] = min(order[MIN], generated_kw)
        if order[TARGET] > 0 or forced_kw > 0:  # what is spare might then not be the site's own
            order[MAX] = min(order[MAX], generated_kw)
        generated_kw -= max(0.0, order[MAX] if order[TARGET] > 0 else order[MIN])

    certain = columns.copy()
    certain[layout.observed] = 0
    loads = [*others, layout.asset_count]  # the demand is the part after the named assets
    load_kw = max(
        0.0, np.maximum(-model.supplies_kw.at(period, certain)[loads], 0).sum() - columns[layout.shed]
    )
    for order in (orders[places[part]] for part in rules.no_export):
        order[MAX] = max(order[MAX], -load_kw)
        if order[TARGET] < 0 and order[MIN] < -load_kw:
            order[TARGET], order[MAX] = 0, min(order[MAX], 0)
        load_kw += min(0.0, order[MIN] if order[TARGET] < 0 else order[MAX])
    return orders
