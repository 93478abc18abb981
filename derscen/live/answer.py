"""Decide one period from a state, and write the answer of `decide`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from derscen.arrays import Floats
from derscen.clock import iso
from derscen.config.operation import FIXED
from derscen.control.inverters import Inverters
from derscen.control.own import INVERTER, ORDER_KEYS
from derscen.control.protocol import Controller, Observation
from derscen.live.chargers import connected_powers_kw
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatch
from derscen.model.labels import SHED_READING, nested
from derscen.recursion.orders import CHARGE_KW, DISCHARGE_KW, SAME_POWER, power_range_kw
from derscen.schema.wording import rounded
from derscen.simulate.schedule import Schedule, below_reserve


class Decision(NamedTuple):
    dispatch: Dispatch  # at the powers that the controller was shown
    orders: Floats  # by battery
    level_values: Floats  # the same
    net_kw: float  # the site's expected net import without its batteries


def decide_period(
    now: Observation, controller: Controller, control: str, unread_states: Sequence[int], name: str = ""
) -> Decision:
    """A battery whose level is not known is left to self-consumption, which its inverter can do safely."""
    model, inverters = now.window.model, Inverters(now.window, controller, control, name)
    planned = inverters.plan(now)
    if unread_states or model.least_shedding_price:
        planned = inverters.serving_all(now, planned, now.measured)
    level_values = inverters.level_values(now, planned)
    is_unread = np.isin(model.layout.batteries, unread_states)
    if is_unread.any():
        orders, terms = inverters.held(now, planned), now.window.battery_terms[now.period, is_unread]
        orders[0, is_unread, 1], orders[0, is_unread, 2] = -terms[:, DISCHARGE_KW], terms[:, CHARGE_KW]
        orders = inverters.within_rules(now, planned, orders)
        planned = inverters.obey(now, planned, orders, now.measured, rests_generators=True)
        planned = inverters.serving_all(now, planned, now.measured)
        orders[0, ~is_unread] = inverters.held(now, planned)[0, ~is_unread]
    else:
        orders = inverters.orders(now, planned)
        if model.layout.rules and not now.knows_period:  # the rules may have narrowed the orders
            planned = inverters.obey(now, planned, orders, now.measured)
    net_kw = inverters.meter_kw(now, planned)[0] - inverters.held(now, planned)[0, :, 1].sum()
    return Decision(planned, orders[0], level_values, float(net_kw))


def holding_the_meter(
    now: Observation, controller: Controller, control: str, decision: Decision, dispatch: Dispatch
) -> Decision:
    """Decide on a dispatch whose net import has been promised to someone.

    The battery with the most room then holds the meter at that import, whatever the load turns out to be.
    """
    layout, inverters = now.window.model.layout, Inverters(now.window, controller, control)
    orders = inverters.held(now, dispatch)
    net_kw = inverters.meter_kw(now, dispatch)[0] - orders[0, :, 1].sum()
    if control != FIXED and len(layout.batteries):
        batteries = zip(now.window.battery_terms[now.period], now.levels[0, layout.batteries], strict=True)
        ranges_kw = [power_range_kw(terms, level) for terms, level in batteries]
        widest = int(np.argmax([most_kw - least_kw for least_kw, most_kw in ranges_kw]))
        powers_kw = *ranges_kw[widest], orders[0, widest, 1]
        orders[0, widest] = dispatch.columns[0, layout.meter] @ [1, -1], min(powers_kw), max(powers_kw)
    orders = inverters.within_rules(now, dispatch, orders)
    return Decision(dispatch, orders[0], decision.level_values, float(net_kw))


def orders_answer(now: Observation, decision: Decision) -> tuple[dict[str, Any], list[str]]:
    """The batteries' orders, and the powers for assets that may be away; and warnings."""
    model, layout = now.window.model, now.window.model.layout
    tiny_kw = SAME_POWER * model.column_unit
    orders = np.where(np.abs(decision.orders) < tiny_kw, 0.0, decision.orders.round(9)).tolist()
    names = [layout.states[state].asset for state in layout.batteries]
    answer: dict[str, Any] = {
        INVERTER: dict(zip(names, (order_answer(*each, tiny_kw=tiny_kw) for each in orders), strict=True))
    }
    powers_kw, warnings = connected_powers_kw(model, now.period, decision.dispatch.columns[0])
    return answer | ({"while_connected_kw": powers_kw} if powers_kw else {}), warnings


def order_answer(target_kw: float, min_kw: float, max_kw: float, *, tiny_kw: float = 0.0) -> dict[str, Any]:
    """An order, with the name of its mode."""
    if max_kw - min_kw <= tiny_kw:
        target_kw, mode = 0.0, "charge" if max_kw > 0 else "discharge" if max_kw < 0 else "hold"
    elif target_kw > 0:
        mode = "shave_peak"
    elif min_kw >= 0:
        mode = "charge" if min_kw else "store_surplus"
    elif target_kw < 0 or max_kw < 0:
        mode = "discharge"
    else:
        mode = "self_consume" if max_kw else "cover_load"
    return {"mode": mode, **dict(zip(ORDER_KEYS, (target_kw, min_kw, max_kw), strict=True))}


def shed_warnings(model: CompiledModel, first: int, schedule: Schedule) -> list[str]:
    shed_kw = schedule.readings[0, :, model.layout.readings.index(SHED_READING)]
    if not shed_kw.any():
        return []
    begins = int(np.flatnonzero(shed_kw)[0])
    when = "in this period" if begins == 0 else f"at {iso(model.clock.starts_s[first + begins])}"
    cause = "the site cannot supply it" + (
        "" if model.least_shedding_price else ", or supplying it would cost more than shedding_cost"
    )
    return [f"{rounded(shed_kw[begins])} kW of demand is shed {when}, because {cause}."]


def reserve_warnings(model: CompiledModel, first: int, schedule: Schedule) -> list[str]:
    return [
        f"{model.layout.states[state].key} ends this period below its reserve of "
        f"{rounded(model.reserve_levels[first, state])} kWh, either to serve demand or because it could not "
        "charge enough."
        for state in np.flatnonzero(below_reserve(model, first, schedule)[0])
    ]


def schedule_warnings(model: CompiledModel, first: int, schedule: Schedule, columns: Floats) -> list[str]:
    """Warn of missed limits, shedding and reserves. The schedule begins in period `first`."""
    found = miss_warnings(model, first, schedule, columns), shed_warnings(model, first, schedule)
    return [*found[0], *found[1], *reserve_warnings(model, first, schedule)]


def period_answer(model: CompiledModel, schedule: Schedule, at: int, always: Sequence[str]) -> dict[str, Any]:
    """The set-points, levels and cost of one period. The keys in `always` stand even where they are empty."""
    return {
        **{quantity: {} for quantity in always},
        **nested(model.layout.readings, schedule.readings[0, at].tolist()),
        "period_cost": float(schedule.bill[0, at].sum()),
    }


def miss_warnings(model: CompiledModel, first: int, schedule: Schedule, columns: Floats) -> list[str]:
    """Warn of each level that misses its limits."""
    layout, (misses,), warnings = model.layout, schedule.misses, []
    # The slack, where a model has one, gives the side.
    beyond = schedule.levels[0] - columns[:, layout.outgoing]
    for state in np.flatnonzero(misses.any(axis=0)):
        begins, worst = np.flatnonzero(misses[:, state])[0], misses[:, state].argmax()
        when = "in this period" if begins == 0 else f"from {iso(model.clock.starts_s[first + begins])}"
        side = "outside them"
        if np.isclose(abs(beyond[worst, state]), misses[worst, state]):
            side = "too high" if beyond[worst, state] > 0 else "too low"
        warnings.append(
            f"{layout.states[state].key} cannot stay within its limits {when}, and will be "
            f"{rounded(misses[worst, state])} {layout.state_units[state]} {side}. These set-points keep the "
            "violation as small as possible."
        )
    return warnings
