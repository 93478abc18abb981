"""Piecewise-linear functions of the battery's level.

A curve is a table with a row for each segment: where it begins, its value there, and its slope. One more row
holds where the last segment ends. The number of segments is passed beside the table.
"""

import math

from derscen.arrays import Floats
from derscen.recursion.site import OutOfRoom, Site, Workspace

X, Y, SLOPE = 0, 1, 2


def value_at(curve: Floats, segment: int, x: float) -> float:
    value: float = curve[segment, Y] + curve[segment, SLOPE] * (x - curve[segment, X])
    return value


def segment_at(curve: Floats, count: int, x: float) -> int:
    low, high = 0, count - 1
    while low < high:
        middle = (low + high + 1) // 2
        if curve[middle, X] <= x:
            low = middle
        else:
            high = middle - 1
    return low


def copy_curve(curve: Floats, count: int, into: Floats) -> None:
    if count >= len(into):
        raise OutOfRoom
    for row in range(count + 1):
        into[row, X], into[row, Y], into[row, SLOPE] = curve[row, X], curve[row, Y], curve[row, SLOPE]


def add_shortfall(site: Site, curve: Floats, count: int, target: float, price: float, into: Floats) -> int:
    """Add a price on each unit by which the level lies below a target."""
    made = 0
    for row in range(count):
        x, y, slope = curve[row, X], curve[row, Y], curve[row, SLOPE]
        if x < target:
            made = _append(site, into, made, x, y + price * (target - x), slope - price)
        if curve[row + 1, X] > target:
            x = max(x, target)
            made = _append(site, into, made, x, value_at(curve, row, x), slope)
    into[made, X] = curve[count, X]
    return made


def step_back(site: Site, period: int, future: Floats, count: int, work: Workspace, into: Floats) -> int:
    """The least of this period's cost plus the future's, by the level that the period begins with.

    For convex curves, that merges their segments in order of slope. Any others are split into convex runs,
    and the lowest result of all pairs of runs is kept. This uses the last two of the workspace's curves.
    """
    kept = site.kept[period]
    low, high, one, merged = kept * site.lowest, kept * site.highest, work.curves[2], work.curves[3]
    moves, move_count = work.moves[0], work.move_counts[0]
    is_convex = _run_end(future, count, 0) == count and _run_end(moves, move_count, 0) == move_count
    if is_convex and work.move_counts[1] < 0:
        made = _merge(site, future, 0, count, moves, 0, move_count, low, high, into)
    else:
        into[0, X], into[0, Y], into[0, SLOPE], into[1, X], made = low, math.inf, 0.0, high, 1
        for direction in range(2):
            moves, move_count, first_move = work.moves[direction], work.move_counts[direction], 0
            while first_move <= move_count:
                last_move, first = _run_end(moves, move_count, first_move), 0
                while first < count:
                    last = _run_end(future, count, first)
                    size = _merge(site, future, first, last, moves, first_move, last_move, low, high, one)
                    if size:
                        made = _lowest(site, into, made, one, size, merged)
                        copy_curve(merged, made, into)
                    first = last
                first_move = last_move + (last_move == move_count)
    if kept != 1:
        for row in range(made):
            into[row, X] /= kept
            into[row, SLOPE] *= kept
    into[0, X], into[made, X] = site.lowest, site.highest
    return made


def best_move(site: Site, start: float, future: Floats, count: int, work: Workspace) -> tuple[float, float]:
    """The least of this period's cost plus the future's, and the level that it ends at.

    `start` is the level that an idle battery would end at. The best end is a corner of one of the curves.
    """
    least, best = math.inf, start
    for direction in range(2):
        moves, move_count = work.moves[direction], work.move_counts[direction]
        for move in range(move_count + (move_count == 0)):
            low = max(start + moves[move, X], site.lowest)
            high = min(start + moves[min(move + 1, move_count), X], site.highest)
            if low > high + site.tiny_level:
                continue
            level, segment = low, segment_at(future, count, low)
            while True:
                cost = value_at(moves, move, level - start) + value_at(future, segment, level)
                if cost < least:
                    least, best = cost, level
                if level >= high:
                    break
                if segment + 1 < count and future[segment + 1, X] < high:
                    segment += 1
                    level = future[segment, X]
                else:
                    level = high
    return least, best


def _run_end(curve: Floats, count: int, first: int) -> int:
    """Where the convex run of segments from `first` ends."""
    last = min(first + 1, count)
    while last < count and curve[last, SLOPE] >= curve[last - 1, SLOPE]:
        last += 1
    return last


def _append(site: Site, curve: Floats, count: int, x: float, y: float, slope: float) -> int:
    """Begin a segment. It replaces one that is too short to count, and joins one that it continues."""
    if count and x - curve[count - 1, X] <= site.tiny_level:
        count -= 1
        x, y = curve[count, X], y - slope * (x - curve[count, X])
    if count and slope == curve[count - 1, SLOPE]:
        reached = value_at(curve, count - 1, x)
        if reached == y or abs(reached - y) <= site.tiny_cost:
            return count
    if count + 1 >= len(curve):
        raise OutOfRoom
    curve[count, X], curve[count, Y], curve[count, SLOPE] = x, y, slope
    return count + 1


def _merge(
    site: Site,
    future: Floats,
    first: int,
    last: int,
    moves: Floats,
    first_move: int,
    last_move: int,
    low: float,
    high: float,
    into: Floats,
) -> int:
    """The least sum of two convex runs, by the level before the move, from `low` to `high`."""
    x, y = future[first, X] - moves[last_move, X], future[first, Y] + moves[last_move, Y]
    made, move = 0, last_move - 1
    while x < high and (first < last or move >= first_move):
        if move < first_move or (first < last and future[first, SLOPE] <= -moves[move, SLOPE]):
            slope, length = future[first, SLOPE], future[first + 1, X] - future[first, X]
            first += 1
        else:
            slope, length = -moves[move, SLOPE], moves[move + 1, X] - moves[move, X]
            move -= 1
        begin = max(x, low)
        if min(x + length, high) - begin > site.tiny_level:
            made = _append(site, into, made, begin, y + slope * (begin - x), slope)
        x, y = x + length, y + slope * length
    into[made, X] = min(x, high)
    return made


def _lowest(site: Site, whole: Floats, count: int, part: Floats, part_count: int, into: Floats) -> int:
    """The lower of two curves, of which the second may span only a part of the first."""
    made, row, other, x, tiny = 0, 0, -1, whole[0, X], site.tiny_cost
    while row < count:
        while other < part_count and part[other + 1, X] <= x + site.tiny_level:
            other += 1
        end = whole[row + 1, X] if other == part_count else min(whole[row + 1, X], part[other + 1, X])
        y, slope = value_at(whole, row, x), whole[row, SLOPE]
        if 0 <= other < part_count:
            other_y, other_slope = value_at(part, other, x), part[other, SLOPE]
            above = other_y - y
            above_at_end = above + (other_slope - slope) * (end - x)
            if min(above, above_at_end) < -tiny and max(above, above_at_end) <= tiny:
                y, slope = other_y, other_slope
            elif min(above, above_at_end) < -tiny:  # they cross
                if above < 0:
                    y, slope, other_slope = other_y, other_slope, slope
                made = _append(site, into, made, x, y, slope)
                length = (end - x) * above / (above - above_at_end)
                x, y, slope = x + length, y + slope * length, other_slope
        made = _append(site, into, made, x, y, slope)
        x = end
        if x >= whole[row + 1, X] - site.tiny_level:
            row += 1
    into[made, X] = whole[count, X]
    return made
