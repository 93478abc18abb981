"""Orders that an inverter can follow: hold the meter at a target, but stay between two powers.

The meter can be in four places: past its export limit, exporting, importing, or past its cap on imports. Each
has one price, and so one best power for the battery. Between two places, the battery holds the meter at their
border. An order can name only one border, so it names the one at which following the meter saves most.
"""

import math
from typing import NamedTuple

from derscen.arrays import Floats

# The columns of a battery's terms in one period. Its costs are of one kW for the period.
BATTERY_TERMS = 10
KEPT, GAIN, DROP, CHARGE_KW, DISCHARGE_KW, CHARGE_COST, DISCHARGE_COST, LOWEST, RESERVE, HIGHEST = range(10)
# The columns of the meter's terms in one period. The spread is the net load's standard deviation.
SPREAD_KW, EXPORT_LIMIT_KW, IMPORT_LIMIT_KW, EXPORT_PRICE, IMPORT_PRICE, EXCESS_PRICE = range(6)

TIE = 1e-4  # of a price. Within this, the meter is left at rest
LEAST_SPREAD = 0.01  # of the battery's range of power, since no real load is quite steady
SAME_POWER = 1e-6  # of that range


class Response(NamedTuple):
    """What a battery would draw if the meter were sure to be in each place."""

    spilling_kw: float
    exporting_kw: float
    importing_kw: float
    short_kw: float


class Order(NamedTuple):
    target_kw: float
    min_kw: float
    max_kw: float
    worth: float  # what following the meter is expected to save over a fixed power


def drawn_under(target_kw: float, min_kw: float, max_kw: float, net_kw: float) -> float:
    """What a battery draws under an order, where `net_kw` is the site's net import without it."""
    return min(max(target_kw - net_kw, min_kw), max_kw)


def power_range_kw(battery: Floats, level: float) -> tuple[float, float]:
    """The least and the most that a battery can draw for a whole period, and keep its reserve."""
    return to_reach_kw(battery, level, battery[RESERVE]), to_reach_kw(battery, level, battery[HIGHEST])


def to_reach_kw(battery: Floats, level: float, end: float) -> float:
    """What a battery draws to end a period at a level, or as near it as its ratings allow."""
    change = end - battery[KEPT] * level
    drawn_kw: float = change / (battery[GAIN] if change > 0 else battery[DROP])
    return min(max(drawn_kw, -battery[DISCHARGE_KW]), battery[CHARGE_KW])


def response_to_value(battery: Floats, meter: Floats, level_value: float, planned_kw: float) -> Response:
    """The response of a battery in which one more unit of the level is worth `level_value`."""
    charges_below = level_value * battery[GAIN] - battery[CHARGE_COST]
    discharges_above = level_value * battery[DROP] + battery[DISCHARGE_COST]
    export_price, import_price = _export_price(meter), meter[IMPORT_PRICE]
    tie = TIE * (abs(import_price) + export_price)
    is_directed = export_price > import_price  # the plan has then chosen a direction, and it stands
    return Response(
        _all_or_nothing(-tie, charges_below, discharges_above),
        planned_kw if is_directed else _all_or_nothing(export_price - tie, charges_below, discharges_above),
        planned_kw if is_directed else _all_or_nothing(import_price + tie, charges_below, discharges_above),
        _all_or_nothing(import_price + meter[EXCESS_PRICE], charges_below, discharges_above),
    )


def response_of_rule(floor_kw: float, exports: bool) -> Response:
    """The rule of thumb stores what is spare unless it is to export, and draws at least `floor_kw`."""
    return Response(math.inf, floor_kw if exports else math.inf, floor_kw, -math.inf)


def choose_order(
    response: Response,
    battery: Floats,
    meter: Floats,
    level: float,
    cap_kw: float,
    net_kw: float,
    planned_kw: float,
) -> Order:
    """The order that saves most, of those that draw `planned_kw` at the expected net import, `net_kw`."""
    least_kw, most_kw = power_range_kw(battery, level)
    least_kw, most_kw = min(least_kw, planned_kw), max(most_kw, planned_kw)
    size_kw, meter_kw = battery[CHARGE_KW] + battery[DISCHARGE_KW], net_kw + planned_kw
    tiny_kw, spread_kw = SAME_POWER * size_kw, max(meter[SPREAD_KW], LEAST_SPREAD * size_kw)
    export_price, import_price = _export_price(meter), meter[IMPORT_PRICE]
    borders_kw = -meter[EXPORT_LIMIT_KW], 0.0, min(cap_kw, meter[IMPORT_LIMIT_KW])
    # Between two prices, the stored energy is taken to be worth their mean.
    savings = export_price / 2, abs(import_price - export_price) / 2, meter[EXCESS_PRICE]

    best = Order(0.0, planned_kw, planned_kw, 0.0)
    if not size_kw:
        return best
    negligible = TIE * abs(import_price) * spread_kw
    for border in (1, 2, 0):
        target_kw, first, last = borders_kw[border], border, border
        while first > 0 and borders_kw[first - 1] >= target_kw - tiny_kw:
            first -= 1
        while last < 2 and borders_kw[last + 1] <= target_kw + tiny_kw:
            last += 1
        saving = 0.0
        for each in range(first, last + 1):
            saving += savings[each]
        high_kw = min(max(response[first], least_kw), most_kw)
        is_last_resort = last == 2 and target_kw >= meter[IMPORT_LIMIT_KW] - tiny_kw  # a reserve may be used
        floor_kw = min(least_kw, to_reach_kw(battery, level, battery[LOWEST])) if is_last_resort else least_kw
        low_kw = min(max(response[last + 1], floor_kw), most_kw)
        if meter_kw < target_kw - tiny_kw:
            is_next = first == 0 or meter_kw > borders_kw[first - 1] + tiny_kw
            high_kw = planned_kw if is_next else min(high_kw, planned_kw)
            low_kw = min(low_kw, high_kw)
        elif meter_kw > target_kw + tiny_kw:
            is_next = last == 2 or meter_kw < borders_kw[last + 1] - tiny_kw
            low_kw = planned_kw if is_next else max(low_kw, planned_kw)
            high_kw = max(high_kw, low_kw)
        else:
            low_kw, high_kw = min(low_kw, planned_kw), max(high_kw, planned_kw)
        worth = saving * _mean_movement_kw(target_kw - net_kw, low_kw, high_kw, spread_kw)
        is_plain = border == 1  # self-consumption and its kin, which every inverter knows
        if is_plain or worth > best.worth + negligible:
            best = Order(target_kw, min(low_kw, planned_kw), max(high_kw, planned_kw), worth)
    return best


def _export_price(meter: Floats) -> float:
    """What spare power earns. Below zero, it would be curtailed instead."""
    price: float = max(meter[EXPORT_PRICE], 0.0) if meter[EXPORT_LIMIT_KW] > 0 else 0.0
    return price


def _all_or_nothing(price: float, charges_below: float, discharges_above: float) -> float:
    return math.inf if price < charges_below else -math.inf if price > discharges_above else 0.0


def _mean_movement_kw(wanted_kw: float, low_kw: float, high_kw: float, spread_kw: float) -> float:
    """How far a power that is clipped to a range is expected to move, when the power wanted is uncertain.

    The errors are taken to be logistic, since loads have longer tails than a normal distribution.
    """
    scale_kw, rest_kw = spread_kw * math.sqrt(3) / math.pi, min(max(wanted_kw, low_kw), high_kw)
    above = _softplus((wanted_kw - rest_kw) / scale_kw) - _softplus((wanted_kw - high_kw) / scale_kw)
    below = _softplus((rest_kw - wanted_kw) / scale_kw) - _softplus((low_kw - wanted_kw) / scale_kw)
    return scale_kw * (above + below)


def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
