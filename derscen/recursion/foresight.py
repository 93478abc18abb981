"""The exact optimum on one path of powers and prices: for hindsight, and for plans on a point forecast."""

import math
from typing import NamedTuple

from derscen.arrays import Floats, Ints
from derscen.recursion.curves import SLOPE, add_shortfall, best_move, copy_curve, segment_at, step_back
from derscen.recursion.outturn import Outturn, settle_plan
from derscen.recursion.period import (
    carry_out,
    cheapest_cap_kw,
    drawn_to_reach,
    limit_import,
    merit_order,
    peak_so_far_kw,
    price_moves,
)
from derscen.recursion.site import LEVEL, LEVEL_VALUE, Site, Workspace


class Aims(NamedTuple):
    """What a plan minimises."""

    present_costs: Floats
    later_costs: Floats
    end_curve: Floats  # the terminal value of the level
    peak_targets_kw: Floats  # the terminal value of the peak, as a price on falling short of each target
    peak_prices: Floats
    reserve: float  # a level, with a price on falling short of it in each period
    reserve_price: float


class _Plan(NamedTuple):
    site: Site
    aims: Aims
    period: int
    powers_kw: Floats  # from that period on
    price_offsets: Floats
    state: Floats
    next_month: int  # the first period of the next month, or the end of the window
    caps_kw: Floats  # on imports, in this month and the next
    varied: int  # which of the two a search is trying
    work: Workspace


def look_back(
    site: Site,
    costs: Floats,
    end_curve: Floats,
    powers_kw: Floats,
    price_offsets: Floats,
    state: Floats,
    work: Workspace,
    futures: Floats,
    edges: Ints,
    steps: Floats,
) -> None:
    """The best schedule of all the periods, with no peak charge. `futures` holds each one's future cost."""
    last, count = len(steps) - 1, len(end_curve) - 1
    copy_curve(end_curve, count, futures)
    edges[last + 1], edges[last] = 0, count + 1
    for period in range(last, 0, -1):
        demand_kw = merit_order(site, period, costs, powers_kw[period], price_offsets[period], work)
        price_moves(site, period, costs, demand_kw, site.lowest, work)
        count = step_back(site, period, futures[edges[period + 1] :], count, work, work.curves[0])
        copy_curve(work.curves[0], count, futures[edges[period] :])
        edges[period - 1] = edges[period] + count + 1
    for period in range(last + 1):
        demand_kw = merit_order(site, period, costs, powers_kw[period], price_offsets[period], work)
        price_moves(site, period, costs, demand_kw, state[LEVEL], work)
        future, count = futures[edges[period + 1] :], edges[period] - edges[period + 1] - 1
        end = best_move(site, site.kept[period] * state[LEVEL], future, count, work)[1]
        drawn_kw = drawn_to_reach(site, period, state[LEVEL], end)
        carry_out(site, period, demand_kw, drawn_kw, state, work, steps[period])


def replan(
    site: Site,
    aims: Aims,
    first: int,
    powers_kw: Floats,
    price_offsets: Floats,
    outturn: Outturn,
    state: Floats,
    caps_kw: Floats,
    work: Workspace,
    steps: Floats,
) -> None:
    """In each period from `first`, plan to the window's end and take the first step.

    `powers_kw` and `price_offsets` hold the forecast that each decision is shown, by lead.
    """
    for row in range(len(steps)):
        period = first + row // outturn.decisions_per_period
        next_month = period + 1
        while next_month < len(site.kept) and not site.begins_month[next_month]:
            next_month += 1
        caps_kw[0] = caps_kw[1] = math.inf
        for month in range(int(next_month < len(site.kept)), -1, -1):
            plan = _Plan(
                site,
                aims,
                period,
                powers_kw[row],
                price_offsets[row],
                state,
                next_month,
                caps_kw,
                month,
                work,
            )
            if site.peak_price:  # next month's cap is chosen first, and then this month's
                low_kw = 0.0 if month else peak_so_far_kw(site, period, state)
                high_kw = _most_import_kw(plan)
                caps_kw[month] = cheapest_cap_kw(_cost_under, plan, low_kw, high_kw, site.tiny_kw)
        _, end, value = _solve(plan)
        demand_kw = merit_order(
            site, period, aims.present_costs, powers_kw[row, 0], price_offsets[row, 0], work
        )
        limit_import(site, period, caps_kw[0] + site.tiny_kw, work)
        drawn_kw = drawn_to_reach(site, period, state[LEVEL], end)
        carry_out(site, period, demand_kw, drawn_kw, state, work, steps[row])
        steps[row, LEVEL_VALUE] = value
        settle_plan(site, period, aims.present_costs, outturn, row, state, work, steps)


def _most_import_kw(plan: _Plan) -> float:
    most_kw = 0.0
    for period in range(plan.period, len(plan.site.kept)):
        most_kw = max(most_kw, plan.site.limits_kw[period, plan.site.imported])
    return most_kw


def _cost_under(cap_kw: float, plan: _Plan) -> float:
    site, aims = plan.site, plan.aims
    plan.caps_kw[plan.varied] = cap_kw
    price = site.peak_price + site.peak_tie_price
    cost = _solve(plan)[0] + price * cap_kw
    if plan.varied or plan.next_month == len(site.kept):
        for term in range(len(aims.peak_prices)):
            cost += aims.peak_prices[term] * max(0.0, aims.peak_targets_kw[term] - cap_kw)
    return cost


def _solve(plan: _Plan) -> tuple[float, float, float]:
    """The least cost under the caps, the level after the first step, and the worth of a unit more."""
    site, aims, work, level = plan.site, plan.aims, plan.work, plan.state[LEVEL]
    future, spare, count = work.curves[0], work.curves[1], len(aims.end_curve) - 1
    copy_curve(aims.end_curve, count, future)
    for period in range(len(site.kept) - 1, plan.period - 1, -1):
        if aims.reserve_price:
            count = add_shortfall(site, future, count, aims.reserve, aims.reserve_price, spare)
            future, spare = spare, future
        lead = period - plan.period
        costs = aims.later_costs if lead else aims.present_costs
        demand_kw = merit_order(site, period, costs, plan.powers_kw[lead], plan.price_offsets[lead], work)
        limit_import(site, period, plan.caps_kw[int(period >= plan.next_month)], work)
        price_moves(site, period, costs, demand_kw, site.lowest if lead else level, work)
        if lead:
            count = step_back(site, period, future, count, work, spare)
            future, spare = spare, future
    start = site.kept[plan.period] * level
    cost, end = best_move(site, start, future, count, work)
    return cost, end, -future[segment_at(future, count, (start + end) / 2), SLOPE]
