"""Stochastic dynamic programming on a grid of levels, and of the month's peak where that is charged for.

The future cost is kept at evenly spaced levels, and is linear between them. Moves are not held to the grid.
"""

import math
from typing import NamedTuple

from derscen.arrays import Floats
from derscen.recursion.curves import SLOPE, X, Y, best_move, segment_at, value_at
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


class Nodes(NamedTuple):
    """The Markov nodes of some periods. They pair levels of net load and of price, with the price fastest."""

    powers_kw: Floats  # by period, level of net load, outcome and power
    outcome_chances: Floats
    price_offsets: Floats  # by period and level of price
    transitions: Floats  # by period or for all, node of the period before, and node


class Seen(NamedTuple):
    """What each of some decisions is shown, and the nodes that stand for it."""

    powers_kw: Floats
    price_offsets: Floats
    load_weights: Floats
    price_weights: Floats
    price_levels: Floats
    one_price: Floats  # the weights of each level of price alone: the identity matrix


class _Decision(NamedTuple):
    site: Site
    costs: Floats
    period: int
    demand_kw: float
    level: float
    futures: Floats  # by node, peak and level
    peaks_kw: Floats
    load_weights: Floats
    price_weights: Floats
    work: Workspace


def sweep_back(
    site: Site,
    costs: Floats,
    nodes: Nodes,
    peaks_kw: Floats,
    futures: Floats,
    work: Workspace,
    values: Floats,
    before: Floats,
) -> None:
    """Write the expected cost after each period, by period, node, peak and level.

    `futures` may keep only the first periods. Its last row must hold the terminal value at the start.
    `before` gets the expected cost after the period before the first.
    """
    last = len(futures) - 1
    for period in range(len(site.kept) - 1, -1, -1):
        _expect(site, costs, nodes, period, peaks_kw, futures[min(period, last)], work, values)
        transition = nodes.transitions[period % len(nodes.transitions)]
        earlier = futures[min(period - 1, last)] if period else before
        for node in range(len(values)):
            for peak in range(len(peaks_kw)):
                total = earlier[node, peak]
                for level in range(len(total)):
                    total[level] = 0.0
                for later in range(len(values)):
                    chance, value = transition[node, later], values[later, peak]
                    for level in range(len(total)):
                        total[level] += chance * value[level]


def _expect(
    site: Site,
    costs: Floats,
    nodes: Nodes,
    period: int,
    peaks_kw: Floats,
    futures: Floats,
    work: Workspace,
    values: Floats,
) -> None:
    """Write the expected cost from a period on, given its node, from the cost after it.

    Both are by node, peak and level. A rise of the peak goes to one of `peaks_kw`, which begin at zero.
    """
    price_count, level_count = nodes.price_offsets.shape[1], futures.shape[2]
    least, above = work.rows[0], work.rows[1]
    for node in range(len(futures)):
        offset = nodes.price_offsets[period, node % price_count]
        for outcome in range(len(nodes.outcome_chances)):
            powers_kw = nodes.powers_kw[period, node // price_count, outcome]
            demand_kw = merit_order(site, period, costs, powers_kw, offset, work)
            for peak in range(len(peaks_kw) - 1, -1, -1):
                rise = math.inf
                if peak + 1 < len(peaks_kw):
                    rise = site.peak_price * (peaks_kw[peak + 1] - peaks_kw[peak])
                for level in range(level_count):
                    least[level] = rise if rise == math.inf else above[level] + rise
                limit_import(site, period, peaks_kw[peak], work)
                price_moves(site, period, costs, demand_kw, site.lowest, work)
                _lower_by_moves(site, site.kept[period], futures[node, peak], work, least)
                chance, value = nodes.outcome_chances[outcome], values[node, peak]
                for level in range(level_count):
                    value[level] = chance * least[level] + (value[level] if outcome else 0.0)
                least, above = above, least
        if site.begins_month[period]:
            for peak in range(1, len(peaks_kw)):
                for level in range(level_count):
                    values[node, peak, level] = values[node, 0, level]


def decide(
    site: Site,
    costs: Floats,
    first: int,
    peaks_kw: Floats,
    futures: Floats,
    seen: Seen,
    outturn: Outturn,
    state: Floats,
    work: Workspace,
    steps: Floats,
) -> None:
    """In each period from `first`, minimise its cost at the measured values plus a mix of the nodes' futures.

    The battery is never charged more than it would be at a cheaper level of price.
    """
    powers_kw, price_offsets, load_weights, price_weights, price_levels, one_price = seen
    for row in range(len(steps)):
        period = first + row // outturn.decisions_per_period
        level, cap_kw, end, value = state[LEVEL], math.inf, math.inf, 0.0
        for cheaper in range(-1, len(one_price)):
            offset = price_offsets[row] if cheaper < 0 else price_levels[row, cheaper]
            if cheaper >= 0 and (offset >= price_offsets[row] or len(one_price) == 1):
                continue
            demand_kw = merit_order(site, period, costs, powers_kw[row], offset, work)
            weights = price_weights[row] if cheaper < 0 else one_price[cheaper]
            case = _Decision(
                site,
                costs,
                period,
                demand_kw,
                level,
                futures[period],
                peaks_kw,
                load_weights[row],
                weights,
                work,
            )
            if cheaper < 0 and site.peak_price:
                high_kw = min(site.limits_kw[period, site.imported], demand_kw + site.charge_kw[period])
                low_kw = peak_so_far_kw(site, period, state)
                cap_kw = cheapest_cap_kw(_cost_under, case, low_kw, high_kw, site.tiny_kw)
            end = min(end, _solve(cap_kw, case)[1])
            if cheaper < 0:
                future = work.curves[0]
                value = -future[segment_at(future, futures.shape[3] - 1, (level + end) / 2), SLOPE]
        demand_kw = merit_order(site, period, costs, powers_kw[row], price_offsets[row], work)
        limit_import(site, period, cap_kw + site.tiny_kw, work)
        carry_out(site, period, demand_kw, drawn_to_reach(site, period, level, end), state, work, steps[row])
        steps[row, LEVEL_VALUE] = value
        settle_plan(site, period, costs, outturn, row, state, work, steps)


def _lower_by_moves(site: Site, kept: float, future: Floats, work: Workspace, least: Floats) -> None:
    """Lower `least`, at each level, to the cost of the best move from there.

    That move ends at a corner of the period's cost, or where the future cost's slope crosses one of its own.
    """
    last = len(future) - 1
    spacing = (site.highest - site.lowest) / last
    origin, reach = kept * site.lowest, kept * spacing
    for direction in range(2):
        moves, count = work.moves[direction], work.move_counts[direction]
        for move in range(count + 1):
            shift, cost = (origin + moves[move, X] - site.lowest) / spacing, moves[move, Y]
            first, stop = _between(-shift / kept, (last - shift) / kept, last)
            for level in range(first, stop):
                place = shift + kept * level
                below = min(int(place), last - 1)
                total = cost + future[below] + (place - below) * (future[below + 1] - future[below])
                least[level] = min(least[level], total)
            if move == count:
                break
            was_falling, rise = True, moves[move, SLOPE] * spacing + site.tiny_cost
            for end in range(last + 1):
                is_falling = end < last and future[end + 1] - future[end] + rise < 0
                if was_falling and not is_falling:
                    change = site.lowest + end * spacing - origin
                    first, stop = _between(
                        (change - moves[move + 1, X]) / reach, (change - moves[move, X]) / reach, last
                    )
                    total, slope = future[end] + value_at(moves, move, change), moves[move, SLOPE] * reach
                    for level in range(first, stop):
                        least[level] = min(least[level], total - slope * level)
                was_falling = is_falling


def _between(low: float, high: float, last: int) -> tuple[int, int]:
    """The range of the whole numbers from `low` to `high`, among those from 0 to `last`."""
    return math.ceil(max(low - 1e-9, 0.0)), math.floor(min(high + 1e-9, last)) + 1


def _cost_under(cap_kw: float, case: _Decision) -> float:
    return _solve(cap_kw, case)[0] + (case.site.peak_price + case.site.peak_tie_price) * cap_kw


def _solve(cap_kw: float, case: _Decision) -> tuple[float, float]:
    """The best move if the month's peak becomes `cap_kw`. The future cost is left in the first curve."""
    site, work, peaks_kw = case.site, case.work, case.peaks_kw
    future, count, peak, share = work.curves[0], case.futures.shape[2] - 1, 0, 0.0
    while peak + 1 < len(peaks_kw) and peaks_kw[peak + 1] <= cap_kw:
        peak += 1
    higher = min(peak + 1, len(peaks_kw) - 1)
    if higher > peak:
        share = (cap_kw - peaks_kw[peak]) / (peaks_kw[higher] - peaks_kw[peak])
    spacing = (site.highest - site.lowest) / count
    for level in range(count + 1):
        future[level, X], future[level, Y] = site.lowest + level * spacing, 0.0
    for load in range(len(case.load_weights)):
        for price in range(len(case.price_weights)):
            weight = case.load_weights[load] * case.price_weights[price]
            if weight:
                own = case.futures[load * len(case.price_weights) + price]
                for level in range(count + 1):
                    future[level, Y] += weight * ((1 - share) * own[peak, level] + share * own[higher, level])
    for level in range(count):
        future[level, SLOPE] = (future[level + 1, Y] - future[level, Y]) / spacing
    limit_import(site, case.period, cap_kw, work)
    price_moves(site, case.period, case.costs, case.demand_kw, case.level, work)
    return best_move(site, site.kept[case.period] * case.level, future, count, work)
