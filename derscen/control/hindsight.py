"""`hindsight`: the least that any real schedule pays, knowing all that happened."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S
from derscen.lp import LinearProgram
from derscen.lp.mixed import best_exclusive
from derscen.lp.warm import OVERLAP_TOLERANCE, WarmProgram
from derscen.model.dispatch import MOVEMENT_WEIGHT
from derscen.model.periods import Periods
from derscen.operation.chained import chained, columns_of

PIECE_HOURS, MARGIN_HOURS = 24, 24


class Hindsight(NamedTuple):
    columns: Floats
    unproven: float  # the most by which a real schedule could still be cheaper


def best_schedule(periods: Periods, measured: Floats) -> Hindsight:
    """One LP over all periods, from the initial levels to any.

    Where it uses both ways of a battery or the meter at once, the day from there is solved again as a
    mixed-integer program, with a margin on each side and the levels beyond those kept.
    """
    layout, count = periods.layout, len(periods)
    money, cost = _money_and_cost(periods, measured)
    columns = WarmProgram(_posed(periods, cost, measured, layout.initial_levels)).solve().reshape(count, -1)
    bound = (money * columns).sum()

    piece, margin = periods.clock.periods_in(PIECE_HOURS), periods.clock.periods_in(MARGIN_HOURS)
    while len(overlaps := _overlapping_periods(periods, columns)):
        first, stop = max(0, overlaps[0] - margin), min(count, overlaps[0] + piece + margin)
        part = periods.during(first, stop)
        program = _posed(part, cost[first:stop], measured[first:stop], columns[first, layout.incoming])
        if stop < count:
            ends, kept = columns_of(part, 0, layout.outgoing)[-1], columns[stop - 1, layout.outgoing]
            program = program.with_bounds(ends, kept, kept)
        pairs = columns_of(part, 0, layout.exclusive)[: None if stop == count else -margin]
        solved, gap = best_exclusive(program, pairs.reshape(-1, 2))
        columns[first:stop] = solved.reshape(stop - first, -1)
        if stop - first == count:
            return Hindsight(columns, gap)
    return Hindsight(columns, max(0.0, float((money * columns).sum() - bound)))


def good_schedule(periods: Periods, measured: Floats) -> Floats:
    """A real schedule from LPs alone. It is the best one unless many periods pay for using both ways."""
    layout = periods.layout
    program = _posed(periods, _money_and_cost(periods, measured)[1], measured, layout.initial_levels)
    pairs = columns_of(periods, 0, layout.exclusive).reshape(-1, 2)
    return WarmProgram(program).solve_exclusive(pairs).reshape(len(periods), -1)


def least_daily_peaks_kw(periods: Periods, measured: Floats) -> Floats:
    """The peak that each whole day would have needed, had it been charged for alone and foreseen."""
    layout, forms = periods.layout, periods.constraints
    begins_day = np.diff(periods.clock.part(-1, len(periods) + 1).local_s // DAY_S) != 0
    is_carried = ~(begins_day[:-1, None] & (forms.columns == layout.incoming[-1]))
    daily = replace(periods, constraints=replace(forms, values=forms.values * is_carried))
    cost = daily.penalised_cost + measured[:, -1:] * daily.bought_kwh
    cost[:, layout.shed] = (
        daily.violation_price * daily.hours
    )  # a month's charge on one day is no cause to shed
    columns = (
        WarmProgram(_posed(daily, cost, measured, layout.initial_levels)).solve().reshape(len(daily), -1)
    )
    return columns[begins_day[1:], layout.outgoing[-1]][1:]  # the first day may be partial


def _money_and_cost(periods: Periods, measured: Floats) -> tuple[Floats, Floats]:
    """By period and column. The second also breaks ties."""
    tie_price = MOVEMENT_WEIGHT * periods.cost_unit / periods.hours
    money = periods.penalised_cost + measured[:, -1:] * periods.bought_kwh
    return money, money + tie_price * periods.movement_kwh


def _posed(periods: Periods, cost: Floats, measured: Floats, levels: Floats) -> LinearProgram:
    fixed = np.append(periods.layout.incoming, columns_of(periods, 0, periods.layout.observed))
    values = np.append(levels, measured[:, :-1])
    return chained(periods, cost).with_bounds(fixed, values, values)


def _overlapping_periods(periods: Periods, columns: Floats) -> Ints:
    overlaps_kw = columns[:, periods.layout.exclusive].min(axis=2).max(axis=1, initial=0)
    return np.flatnonzero(overlaps_kw > OVERLAP_TOLERANCE * periods.column_unit)
