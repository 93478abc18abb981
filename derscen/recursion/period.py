"""One period: what each move of the battery costs, once the other flows balance the site by merit order.

`costs` has a row for each period: the cost of a kW of each flow, then of charging, and then of discharging.
"""

import math
from collections.abc import Callable
from typing import Any

from derscen.arrays import Floats
from derscen.recursion.curves import SLOPE, X, Y
from derscen.recursion.site import (
    CHARGE,
    DISCHARGE,
    LEVEL,
    LEVEL_AFTER,
    LEVEL_BEFORE,
    NOTHING,
    PEAK,
    PEAK_AFTER,
    PEAK_BEFORE,
    Site,
    Workspace,
)

MOST_TANGENTS = 40  # a guard for costs that are not convex; a convex search ends within a few


def merit_order(
    site: Site, period: int, costs: Floats, powers_kw: Floats, price_offset: float, work: Workspace
) -> float:
    """Put the flows in order of price, in the workspace, and give the demand that they must meet."""
    for flow in range(len(site.signs)):
        available_kw = site.available_kw[period, flow, -1]
        for power in range(len(powers_kw)):
            available_kw += site.available_kw[period, flow, power] * powers_kw[power]
        work.sizes_kw[flow] = max(0.0, min(site.limits_kw[period, flow], available_kw))
        price = site.signs[flow] * (costs[period, flow] + price_offset * site.bought_kwh[period, flow])
        place = flow
        while place and work.prices[work.order[place - 1]] > price:
            work.order[place] = work.order[place - 1]
            place -= 1
        work.order[place], work.prices[flow] = flow, price
    demand_kw: float = site.demand_kw[period, -1]
    for power in range(len(powers_kw)):
        demand_kw += site.demand_kw[period, power] * powers_kw[power]
    return demand_kw


def limit_import(site: Site, period: int, cap_kw: float, work: Workspace) -> None:
    work.sizes_kw[site.imported] = min(site.limits_kw[period, site.imported], cap_kw)


def price_moves(
    site: Site, period: int, costs: Floats, demand_kw: float, level: float, work: Workspace
) -> None:
    """Write the period's cost by the change in level, as a curve for each direction of the meter.

    A battery that cannot get from `level` into its range is given the rest at the cost of a miss.
    """
    gain, drop, start = site.gain_per_kw[period], site.drop_per_kw[period], site.kept[period] * level
    least_kw, most_kw = -site.discharge_kw[period], site.charge_kw[period]
    charging, discharging = costs[period, -2], costs[period, -1]
    work.move_counts[1] = -1
    for direction in range(_direction_count(site, work)):
        closed, moves, count = _closed(site, work, direction), work.moves[direction], 0
        drawn_kw, cost = _with_least_supply(site, demand_kw, closed, work)
        for flow in work.order:
            if flow == closed or drawn_kw >= most_kw:
                continue
            price, next_kw = work.prices[flow], drawn_kw + work.sizes_kw[flow]
            begin_kw, end_kw = max(drawn_kw, least_kw), min(next_kw, most_kw)
            if begin_kw < min(end_kw, 0.0):
                moves[count, X], moves[count, SLOPE] = begin_kw * drop, (price - discharging) / drop
                moves[count, Y] = cost + price * (begin_kw - drawn_kw) - discharging * begin_kw
                count += 1
            begin_kw = max(begin_kw, 0.0)
            if begin_kw < end_kw:
                moves[count, X], moves[count, SLOPE] = begin_kw * gain, (price + charging) / gain
                moves[count, Y] = cost + price * (begin_kw - drawn_kw) + charging * begin_kw
                count += 1
            drawn_kw, cost = end_kw, cost + price * (end_kw - drawn_kw)
        if drawn_kw < least_kw - site.tiny_kw:
            work.move_counts[direction] = -1
            continue
        moves[count, X], moves[count, SLOPE] = drawn_kw * (gain if drawn_kw > 0 else drop), 0.0
        moves[count, Y] = cost + drawn_kw * (charging if drawn_kw > 0 else -discharging)
        work.move_counts[direction] = _with_misses(site, start, moves, count) if direction == 0 else count


def drawn_to_reach(site: Site, period: int, level: float, end: float) -> float:
    change = end - site.kept[period] * level
    drawn_kw: float = change / (site.gain_per_kw[period] if change > 0 else site.drop_per_kw[period])
    return drawn_kw


def drawable_kw(site: Site, period: int, demand_kw: float, work: Workspace) -> tuple[float, float]:
    """The least and the most that the battery can draw, by its ratings and the other flows' limits."""
    least_kw = most_kw = -demand_kw
    for flow in range(len(site.signs)):
        least_kw -= work.sizes_kw[flow] * (site.signs[flow] < 0)
        most_kw += work.sizes_kw[flow] * (site.signs[flow] > 0)
    return max(least_kw, -site.discharge_kw[period]), min(most_kw, site.charge_kw[period])


def carry_out(
    site: Site, period: int, demand_kw: float, drawn_kw: float, state: Floats, work: Workspace, step: Floats
) -> None:
    """Balance the site around the battery at least cost. Record the step, and move the state on."""
    least_kw, most_kw = drawable_kw(site, period, demand_kw, work)
    drawn_kw, least_cost = min(max(drawn_kw, least_kw), most_kw), math.inf
    for direction in range(_direction_count(site, work)):
        closed = _closed(site, work, direction)
        spare_kw, cost = _with_least_supply(site, demand_kw, closed, work)
        for flow in work.order:
            size_kw = 0.0 if flow == closed else work.sizes_kw[flow]
            used_kw = min(max(drawn_kw - spare_kw, 0.0), size_kw)
            work.flows_kw[flow] = used_kw if site.signs[flow] > 0 else size_kw - used_kw
            spare_kw, cost = spare_kw + used_kw, cost + work.prices[flow] * used_kw
        if abs(spare_kw - drawn_kw) <= site.tiny_kw and cost < least_cost:
            least_cost = cost
            for flow in range(len(site.signs)):
                step[flow] = work.flows_kw[flow]

    step[CHARGE], step[DISCHARGE] = max(drawn_kw, 0.0), max(-drawn_kw, 0.0)
    step[LEVEL_BEFORE], step[PEAK_BEFORE] = state[LEVEL], state[PEAK]
    change = site.gain_per_kw[period] * step[CHARGE] - site.drop_per_kw[period] * step[DISCHARGE]
    step[LEVEL_AFTER] = state[LEVEL] = site.kept[period] * state[LEVEL] + change
    step[PEAK_AFTER] = state[PEAK] = max(peak_so_far_kw(site, period, state), step[site.imported])


def carry_out_request(
    site: Site, period: int, demand_kw: float, drawn_kw: float, state: Floats, work: Workspace, step: Floats
) -> None:
    """Carry out a request for the battery. No demand is shed for it, but the battery's limits come first."""
    least_kw, most_kw = drawable_kw(site, period, demand_kw, work)
    unshed_kw = -demand_kw
    for flow in range(len(site.signs)):
        unshed_kw += work.sizes_kw[flow] * (site.signs[flow] > 0 and flow != site.shed)
    drawn_kw = min(max(drawn_kw, least_kw), most_kw, max(unshed_kw, 0.0))
    drawn_kw = max(drawn_kw, drawn_to_reach(site, period, state[LEVEL], site.lowest))
    drawn_kw = min(drawn_kw, drawn_to_reach(site, period, state[LEVEL], site.highest))
    carry_out(site, period, demand_kw, drawn_kw, state, work, step)


def peak_so_far_kw(site: Site, period: int, state: Floats) -> float:
    return 0.0 if site.begins_month[period] else state[PEAK]


def cheapest_cap_kw(
    cost_under: Callable[[float, Any], float], case: Any, low_kw: float, high_kw: float, tiny_kw: float
) -> float:
    """The cap on imports at which a convex, piecewise-linear cost is least.

    Tangents on the two sides of the minimum are intersected, until they meet on the cost itself.
    """
    nudge_kw = 100 * tiny_kw
    low_cost = cost_under(low_kw, case)
    low_slope = (cost_under(low_kw + nudge_kw, case) - low_cost) / nudge_kw
    if low_slope >= 0 or high_kw <= low_kw + nudge_kw:
        return low_kw
    high_cost = cost_under(high_kw, case)
    high_slope = (high_cost - cost_under(high_kw - nudge_kw, case)) / nudge_kw
    best_kw, least = (low_kw, low_cost) if low_cost <= high_cost else (high_kw, high_cost)
    for _ in range(MOST_TANGENTS):
        if high_slope <= 0:
            break
        cap_kw = low_kw + (high_cost - low_cost - high_slope * (high_kw - low_kw)) / (low_slope - high_slope)
        if not low_kw + tiny_kw < cap_kw < high_kw - tiny_kw:
            break
        cost = cost_under(cap_kw, case)
        if cost < least:
            best_kw, least = cap_kw, cost
        if cost - low_cost - low_slope * (cap_kw - low_kw) <= tiny_kw * min(-low_slope, high_slope):
            break
        slope = (cost_under(cap_kw + nudge_kw, case) - cost) / nudge_kw
        if slope < 0:
            low_kw, low_cost, low_slope = cap_kw, cost, slope
        else:
            high_kw, high_cost, high_slope = cap_kw, cost, slope
    return best_kw


def _direction_count(site: Site, work: Workspace) -> int:
    """Where export pays more than import costs, the meter's two directions are tried apart."""
    is_apart = work.sizes_kw[site.exported] > 0 and work.prices[site.exported] > work.prices[site.imported]
    return 2 if is_apart else 1


def _closed(site: Site, work: Workspace, direction: int) -> int:
    if direction:
        return site.imported
    return site.exported if _direction_count(site, work) == 2 else NOTHING


def _with_least_supply(site: Site, demand_kw: float, closed: int, work: Workspace) -> tuple[float, float]:
    """What the battery draws, and the cost, with every supply off and every outlet at its limit."""
    drawn_kw, cost = -demand_kw, 0.0
    for flow in range(len(site.signs)):
        if site.signs[flow] < 0 and flow != closed:
            drawn_kw -= work.sizes_kw[flow]
            cost -= work.prices[flow] * work.sizes_kw[flow]
    return drawn_kw, cost


def _with_misses(site: Site, start: float, moves: Floats, count: int) -> int:
    if start + moves[count, X] < site.lowest:
        moves[count, SLOPE], moves[count + 1, X] = site.miss_cost, site.lowest - start
        moves[count + 1, Y] = moves[count, Y] + site.miss_cost * (moves[count + 1, X] - moves[count, X])
        return count + 1
    if start + moves[0, X] > site.highest:
        for row in range(count, -1, -1):
            for column in (X, Y, SLOPE):
                moves[row + 1, column] = moves[row, column]
        moves[0, X], moves[0, SLOPE] = site.highest - start, -site.miss_cost
        moves[0, Y] += site.miss_cost * (moves[1, X] - moves[0, X])
        return count + 1
    return count
