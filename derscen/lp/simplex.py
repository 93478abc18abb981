"""A dual simplex for small LPs that are solved very many times, compiled by Numba.

A basis consists of the tight (binding) rows, an equal number of basic columns, and the dense inverse of the
square matrix where they cross. It stays dual feasible when parameters change or cuts are added, so most
solves take only a pivot or two from the previous solution. A solution is returned only after its optimality
has been verified against the LP itself.

All values are in the LP's scaled units. The last column is the future cost, which the cuts bound from below.

This is one file because Numba's cache notices a change only in the file of the function that is called.
"""

from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp.family import Bases, Scaled
from derscen.lp.jit import inner, merged, signed, uncounted

PRIMAL_TOLERANCE = 1e-8
DUAL_TOLERANCE = 1e-8
RATIO_TOLERANCE = 1e-9  # the dual infeasibility accepted in return for a larger pivot
ROUNDING = 1e-13  # the rounding error allowed, relative to the largest term in a sum
MIN_PIVOT = 1e-9
NEGLIGIBLE = 1e-14
FAR = 1e7  # stands in for a missing bound until a pivot moves the column off it
REFACTOR_PIVOTS = 100
REFINEMENTS = 3
CUT_BLOCK = 128
COLD = 2  # after this many failed attempts, a solve restarts from an empty basis

# The status of a column or a tight row. The first two values are also the direction in which it can move.
AT_LOWER, AT_UPPER, FIXED, FREE, BASIC = 1, -1, 0, 2, 3
NONE = -1
# `Work.counters` holds the number of tight rows, the pivots since the last inversion, and whether the duals
# have been verified.
SIZE, AGE, IS_PROVED = 0, 1, 2


class Member(NamedTuple):
    """One LP of a family. Rows are numbered first, and then cuts."""

    cost: Floats
    row_starts: Ints
    entry_columns: Ints
    entry_values: Floats
    row_lower: Floats
    row_upper: Floats
    cut_columns: Ints
    cuts: Floats  # indexed by term and cut; not scaled
    cut_count: int
    column_unit: float
    cost_unit: float


class Work(NamedTuple):
    """The current basis.

    Variables are numbered with the columns first, then the activities of the tight rows.
    """

    counters: Ints
    side: Ints  # this array and the next five are indexed by variable
    lower: Floats
    upper: Floats
    value: Floats
    dual: Floats
    effect: Floats  # the pivot row: each variable's effect on the one that leaves the basis
    basic: Ints  # the column at each place in the basis
    place: Ints  # the place of each basic column
    tight: Ints  # the tight row in each slot; the next three arrays hold a copy of its entries
    lengths: Ints
    columns: Ints
    entries: Floats
    inverse: Floats  # indexed by slot and place
    change: Floats  # indexed by place
    candidates: Ints
    heights: Floats


class SimplexMemory(NamedTuple):
    """The preallocated arrays that a `Work` uses. They keep nothing from one call to the next."""

    integers: Ints
    indices: Ints
    numbers: Floats
    columns: Ints
    entries: Floats
    inverse: Floats

    @classmethod
    def of(cls, width: int, most_tight_rows: int, longest_row: int) -> "SimplexMemory":
        slots = most_tight_rows + 1
        variables = max(width + slots, CUT_BLOCK)
        return cls(
            np.empty((3, variables), np.int64),
            np.empty((4, variables), np.uint32),
            np.empty((7, variables)),
            np.empty((slots, longest_row), np.uint32),
            np.empty((slots, longest_row)),
            np.empty((slots, slots)),
        )


@uncounted
def solve_points(
    family: Scaled,
    bases: Bases,
    scratch: SimplexMemory,
    floor: float,
    cuts: Floats,
    cut_counts: Ints,
    members: Ints,
    points: Floats,
    values: Floats,
    slopes: Floats,
    columns: Floats,
) -> int:
    """Solve each point's LP, in unscaled units. Return the number of failures, whose values are NaN."""
    counters, numbers, indices = scratch.integers[0], scratch.numbers, scratch.indices
    work = Work(
        counters, scratch.integers[1], numbers[0], numbers[1], numbers[2], numbers[3], numbers[4],
        indices[0], indices[1], scratch.integers[2], indices[2], scratch.columns, scratch.entries,
        scratch.inverse, numbers[5], indices[3], numbers[6],
    )  # fmt: skip
    width, unit, failures = family.costs.shape[1], family.column_unit, 0
    index, before = 0, NONE
    while index < len(points):
        member = members[index]
        own = member % len(family.lower)
        lp = Member(
            family.costs[member], family.row_starts, family.entry_columns, family.entry_values[own],
            family.row_lower[own], family.row_upper[own], family.cut_columns,
            cuts[member], cut_counts[member], unit, family.cost_unit,
        )  # fmt: skip
        for column in range(width):
            work.lower[column], work.upper[column] = family.lower[own, column], family.upper[own, column]
        work.lower[width - 1] = floor / (unit * family.cost_unit)
        # An LP with no stored basis is warm-started from the LP that was solved before it.
        has_basis = _load(lp, work, bases, member if bases.sizes[member] != NONE else before)
        while index < len(points) and members[index] == member:
            has_basis = _solve(lp, work, family.parameters, points[index], has_basis)
            total = 0.0
            for column in range(width):
                total += lp.cost[column] * work.value[column]
            values[index] = total * unit * family.cost_unit + family.offsets[member] if has_basis else np.nan
            failures += np.isnan(values[index])
            for term in range(slopes.shape[1]):
                slopes[index, term] = work.dual[family.parameters[term]] * family.cost_unit
            for column in range(columns.shape[1]):
                columns[index, column] = work.value[column] * unit
            index += 1
        bases.sizes[member], before = work.counters[SIZE] if has_basis else NONE, member
        for variable in range(width + bases.sizes[member]):
            bases.sides[member, variable] = work.side[variable]
        for slot in range(bases.sizes[member]):
            bases.tight[member, slot] = work.tight[slot]
    return failures


@merged
def _solve(lp: Member, work: Work, parameters: Ints, point: Floats, has_basis: bool) -> bool:
    """Solve one LP. On numerical trouble, recompute the inverse, then try a cold start, and then give up."""
    counters, max_pivots = work.counters, 50 + 10 * len(lp.cost)
    doubts, pivots = 0 if has_basis else COLD, 0
    while doubts <= COLD + 1:
        if not has_basis:
            _start_cold(lp, work)
            has_basis, pivots = True, 0
        if counters[AGE] >= REFACTOR_PIVOTS and not _refactor(lp, work):
            has_basis, doubts = False, COLD if doubts < COLD else COLD + 2
            continue
        for term in range(len(parameters)):
            work.value[parameters[term]] = point[term] / lp.column_unit
        if _find_values(lp, work):
            leaving, excess = _most_violated(lp, work)
            if leaving == NONE:
                if counters[IS_PROVED] or _prove_duals(lp, work):
                    return True
            elif pivots < max_pivots and _pivot(lp, work, leaving, excess):
                pivots += 1
                continue
        doubts += 1
        has_basis, counters[AGE] = doubts != COLD, REFACTOR_PIVOTS
    return False


@inner
def _start_cold(lp: Member, work: Work) -> None:
    """Start from an empty basis, with each column at the bound that its cost favours."""
    for column in range(len(lp.cost)):
        cost, lower, upper = lp.cost[column], work.lower[column], work.upper[column]
        work.dual[column] = cost
        if lower == upper:
            _rest(work, column, FIXED)
        elif cost != 0:
            _rest(work, column, AT_LOWER if cost > 0 else AT_UPPER)
        elif lower < -FAR and upper > FAR:
            _rest(work, column, FREE)
        else:
            _rest(work, column, AT_LOWER if abs(lower) <= abs(upper) else AT_UPPER)
    work.counters[SIZE] = work.counters[AGE] = work.counters[IS_PROVED] = 0


@inner
def _rest(work: Work, variable: int, side: int) -> None:
    work.side[variable] = side
    bound = work.upper[variable] if side == AT_UPPER else work.lower[variable]
    if side >= FREE:
        bound = 0.0
    work.value[variable] = bound if np.isfinite(bound) else -side * FAR


@merged
def _load(lp: Member, work: Work, bases: Bases, source: int) -> bool:
    """Load the basis that LP `source` ended with. Return False if it is not valid for this LP."""
    if source == NONE or bases.sizes[source] == NONE:
        return False
    width, size, places = len(lp.cost), bases.sizes[source], 0
    for slot in range(size):
        if bases.tight[source, slot] >= len(lp.row_lower) + lp.cut_count:
            return False
        _copy_row(lp, work, bases.tight[source, slot], slot)
    for variable in range(width + size):
        side = signed(bases.sides[source, variable])
        lower, upper = work.lower[variable], work.upper[variable]
        if side == BASIC:
            work.basic[places] = variable
            places += 1
        elif lower == upper:
            side = FIXED
        elif side == FIXED or (side == FREE and not lower < 0 < upper):
            return False
        _rest(work, variable, side)
    work.counters[SIZE], work.counters[AGE] = size, REFACTOR_PIVOTS  # this forces a new inverse
    return True


@inner
def _copy_row(lp: Member, work: Work, row: int, slot: int) -> None:
    variable, cut = len(lp.cost) + slot, row - len(lp.row_lower)
    work.tight[slot] = row
    if cut < 0:
        first = signed(lp.row_starts[row])
        work.lengths[slot] = lp.row_starts[row + 1] - first
        for entry in range(work.lengths[slot]):
            work.columns[slot, entry] = lp.entry_columns[first + entry]
            work.entries[slot, entry] = lp.entry_values[first + entry]
        work.lower[variable], work.upper[variable] = lp.row_lower[row], lp.row_upper[row]
        return
    terms = len(lp.cut_columns)
    for term in range(terms):
        work.columns[slot, term] = lp.cut_columns[term]
        work.entries[slot, term] = -lp.cuts[term, cut] / lp.cost_unit
    work.columns[slot, terms], work.entries[slot, terms] = len(lp.cost) - 1, 1.0
    work.lengths[slot] = terms + 1
    work.lower[variable], work.upper[variable] = lp.cuts[terms, cut] / (lp.cost_unit * lp.column_unit), np.inf


@inner
def _refactor(lp: Member, work: Work) -> bool:
    """Recompute the inverse and the duals.

    Move variables whose dual has the wrong sign to their other bound.
    """
    width, size, inverse = len(lp.cost), work.counters[SIZE], work.inverse
    for place in range(size):
        work.place[work.basic[place]] = place
        for slot in range(size):
            inverse[place, slot] = 0.0
    for slot in range(size):
        for entry in range(work.lengths[slot]):
            if work.side[work.columns[slot, entry]] == BASIC:
                inverse[work.place[work.columns[slot, entry]], slot] += work.entries[slot, entry]
    if not _invert(inverse, size, work.basic):
        return False
    for slot in range(size):
        work.place[work.basic[slot]] = slot
        dual = 0.0
        for place in range(size):
            dual += inverse[slot, place] * lp.cost[work.basic[place]]
        work.dual[width + slot] = dual
    work.counters[AGE] = 0
    if _prove_duals(lp, work):
        return True
    for variable in range(width + size):
        side = work.side[variable]
        if abs(side) == 1 and side * work.dual[variable] < -RATIO_TOLERANCE:
            if not np.isfinite(work.upper[variable] if side == AT_LOWER else work.lower[variable]):
                return False
            _rest(work, variable, -side)
    return True


@inner
def _invert(matrix: Floats, size: int, labels: Ints) -> bool:
    """Invert a matrix in place by Gauss-Jordan elimination with partial pivoting.

    `labels` are swapped along with the rows.
    """
    for lead in range(size):
        best = lead
        for row in range(lead + 1, size):
            if abs(matrix[row, lead]) > abs(matrix[best, lead]):
                best = row
        if abs(matrix[best, lead]) < MIN_PIVOT:
            return False
        labels[lead], labels[best] = labels[best], labels[lead]
        scale, matrix[best, lead] = 1 / matrix[best, lead], 1.0
        for column in range(size):
            scaled = matrix[best, column] * scale
            matrix[best, column] = matrix[lead, column]
            matrix[lead, column] = scaled
        for row in range(size):
            factor = matrix[row, lead]
            if row != lead and factor != 0:
                matrix[row, lead] = 0.0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[lead, column]
    return True


@inner
def _find_values(lp: Member, work: Work) -> bool:
    """Solve for the basic columns, with iterative refinement until the tight rows hold with equality."""
    width, size = len(lp.cost), work.counters[SIZE]
    for attempt in range(REFINEMENTS + 1):
        is_tight = True
        for slot in range(size):
            miss, largest = work.value[width + slot], 0.0
            for entry in range(work.lengths[slot]):
                term = work.entries[slot, entry] * work.value[work.columns[slot, entry]]
                miss -= term
                largest = max(largest, abs(term))
            work.effect[slot] = miss
            is_tight &= abs(miss) <= PRIMAL_TOLERANCE / 10 + ROUNDING * largest
        if is_tight and attempt:
            return True
        for place in range(size):
            work.change[place] = 0.0
        for slot in range(size):
            miss = work.effect[slot]
            if abs(miss) > NEGLIGIBLE:
                for place in range(size):
                    work.change[place] += miss * work.inverse[slot, place]
        for place in range(size):
            work.value[work.basic[place]] += work.change[place]
    return False


@inner
def _most_violated(lp: Member, work: Work) -> tuple[int, float]:
    """Choose the variable that leaves the basis, and return it with its signed violation.

    It is a basic column, or else a row or a cut. Rows and cuts are numbered after the columns.
    """
    width, worst, excess = len(lp.cost), NONE, PRIMAL_TOLERANCE
    for place in range(work.counters[SIZE]):
        column = work.basic[place]
        below, above = work.lower[column] - work.value[column], work.value[column] - work.upper[column]
        if max(below, above) > abs(excess):
            worst, excess = signed(column), above if above > 0 else -below
    if worst != NONE:
        return worst, excess
    for row in range(len(lp.row_lower)):
        activity = 0.0
        for entry in range(lp.row_starts[row], lp.row_starts[row + 1]):
            activity += lp.entry_values[np.uint32(entry)] * work.value[lp.entry_columns[np.uint32(entry)]]
        below, above = lp.row_lower[row] - activity, activity - lp.row_upper[row]
        if max(below, above) > abs(excess) + ROUNDING * abs(activity):
            worst, excess = width + row, above if above > 0 else -below
    if worst != NONE:
        return worst, excess
    future, money = work.value[width - 1], lp.cost_unit * lp.column_unit
    cut, height = _highest_cut(lp, work, (future + PRIMAL_TOLERANCE + 10 * ROUNDING * abs(future)) * money)
    return (NONE if cut == NONE else width + len(lp.row_lower) + cut), future - height / money


@inner
def _highest_cut(lp: Member, work: Work, height: float) -> tuple[int, float]:
    """Find the highest cut above `height`, if any. The loops are written so that they vectorise."""
    terms, highest, heights = len(lp.cut_columns), NONE, work.heights
    for first in range(0, lp.cut_count, CUT_BLOCK):
        count = min(CUT_BLOCK, lp.cut_count - first)
        intercepts = lp.cuts[terms, first:]
        for cut in range(count):
            heights[cut] = intercepts[cut]
        for term in range(terms):
            state, slopes = work.value[lp.cut_columns[term]] * lp.column_unit, lp.cuts[term, first:]
            for cut in range(count):
                heights[cut] += slopes[cut] * state
        higher = 0
        for cut in range(count):
            higher += heights[cut] > height
        if higher:
            for cut in range(count):
                if heights[cut] > height:
                    highest, height = first + cut, heights[cut]
    return highest, height


@inner
def _prove_duals(lp: Member, work: Work) -> bool:
    """Recompute the reduced costs from the tight rows' duals, and return whether they are dual feasible."""
    width, size, largest = len(lp.cost), work.counters[SIZE], 0.0
    for column in range(width):
        work.dual[column] = lp.cost[column]
    for slot in range(size):
        for entry in range(work.lengths[slot]):
            term = work.dual[width + slot] * work.entries[slot, entry]
            work.dual[work.columns[slot, entry]] -= term
            largest = max(largest, abs(term))
    tolerance, holds = DUAL_TOLERANCE + ROUNDING * largest, True
    for variable in range(width + size):
        side, dual, value = work.side[variable], work.dual[variable], work.value[variable]
        if side == AT_LOWER:
            holds &= dual >= -tolerance and value == work.lower[variable]
        elif side == AT_UPPER:
            holds &= dual <= tolerance and value == work.upper[variable]
        elif side != FIXED:
            holds &= abs(dual) <= tolerance
    work.counters[IS_PROVED] = holds
    return holds


@inner
def _pivot(lp: Member, work: Work, leaving: int, excess: float) -> bool:
    """Pivot a violated column or row onto its bound. Return False if no variable can enter the basis."""
    width, size, effect = len(lp.cost), work.counters[SIZE], work.effect
    work.counters[IS_PROVED] = 0
    for variable in range(width + size):
        effect[variable] = 0.0
    if leaving < width:
        for slot in range(size):
            effect[width + slot] = work.inverse[slot, work.place[leaving]]
    else:
        _copy_row(lp, work, leaving - width, size)  # into the spare slot
        leaving = width + size
        for entry in range(work.lengths[size]):
            column, coefficient = work.columns[size, entry], work.entries[size, entry]
            effect[column] += coefficient
            if work.side[column] == BASIC:
                for slot in range(size):
                    effect[width + slot] += coefficient * work.inverse[slot, work.place[column]]
    for slot in range(size):
        through_row = effect[width + slot]
        if through_row != 0:
            for entry in range(work.lengths[slot]):
                effect[work.columns[slot, entry]] -= through_row * work.entries[slot, entry]

    entering = _ratio_test(work, width + size, excess)
    if entering == NONE or (entering < width <= leaving and size + 1 == len(work.inverse)):
        return False
    step = work.dual[entering] / effect[entering]
    for variable in range(width + size):
        work.dual[variable] -= step * effect[variable]
    work.dual[leaving] = step
    is_fixed = work.lower[leaving] == work.upper[leaving]
    _rest(work, leaving, FIXED if is_fixed else AT_UPPER if excess > 0 else AT_LOWER)
    _exchange(work, width, leaving, entering)
    work.counters[AGE] += 1
    return True


@inner
def _ratio_test(work: Work, variables: int, excess: float) -> int:
    """Choose the entering variable by a bound-flipping ratio test.

    The variable that removes the violation most cheaply is chosen, and near ties go to the largest pivot. A
    variable that would reach its other bound first is flipped to that bound, and the search continues.
    """
    wanted, left, count = -np.sign(excess), abs(excess), 0
    for variable in range(variables):
        side, effect = work.side[variable], work.effect[variable] * wanted
        work.candidates[count] = variable
        count += ((abs(side) == 1) & (side * effect > MIN_PIVOT)) | (
            (side == FREE) & (abs(effect) > MIN_PIVOT)
        )
    while count:
        limit = np.inf
        for position in range(count):
            candidate = work.candidates[position]
            price = max(work.dual[candidate] * np.sign(work.effect[candidate]) * wanted, 0.0)
            limit = min(limit, (price + RATIO_TOLERANCE) / abs(work.effect[candidate]))
        best, pivot = 0, 0.0
        for position in range(count):
            candidate = work.candidates[position]
            effect = work.effect[candidate] * wanted
            if work.dual[candidate] * np.sign(effect) <= limit * abs(effect) and abs(effect) > pivot:
                best, pivot = position, abs(effect)
        chosen = signed(work.candidates[best])
        left -= pivot * (work.upper[chosen] - work.lower[chosen])
        if count == 1 or not left > PRIMAL_TOLERANCE or work.side[chosen] == FREE:
            return chosen
        _rest(work, chosen, -work.side[chosen])
        count -= 1
        work.candidates[best] = work.candidates[count]
    return NONE


@inner
def _exchange(work: Work, width: int, leaving: int, entering: int) -> None:
    """Apply a rank-one update to the inverse.

    It grows when a row becomes tight, and shrinks when a row becomes slack.
    """
    size, inverse, change = work.counters[SIZE], work.inverse, work.change
    scale = 1 / work.effect[entering]
    for place in range(size):
        change[place] = 0.0 if entering < width else inverse[entering - width, place] * scale
    if entering < width:
        for slot in range(size):
            for entry in range(work.lengths[slot]):
                if work.columns[slot, entry] == entering:
                    factor = work.entries[slot, entry] * scale
                    for place in range(size):
                        change[place] -= factor * inverse[slot, place]
    for slot in range(size):
        factor = work.effect[width + slot]
        if factor != 0:
            for place in range(size):
                inverse[slot, place] -= factor * change[place]

    if leaving >= width:
        slot = size if entering < width else entering - width
        for place in range(size):
            inverse[slot, place] = change[place]
    if entering < width:
        place = size if leaving >= width else signed(work.place[leaving])
        for slot in range(size):
            inverse[slot, place] = -work.effect[width + slot] * scale
        work.basic[place], work.place[entering], work.side[entering] = entering, place, BASIC
        if leaving >= width:
            inverse[size, size] = scale
            work.counters[SIZE] += 1
    elif leaving >= width:
        _move_slot(work, width, size, entering - width)
    else:
        last, place = size - 1, signed(work.place[leaving])
        for slot in range(size):
            inverse[slot, place] = inverse[slot, last]
        work.basic[place] = work.basic[last]
        work.place[work.basic[place]] = place
        for place in range(last):
            inverse[entering - width, place] = inverse[last, place]
        _move_slot(work, width, last, entering - width)
        work.counters[SIZE] = last


@inner
def _move_slot(work: Work, width: int, source: int, target: int) -> None:
    work.tight[target], work.lengths[target] = work.tight[source], work.lengths[source]
    for entry in range(work.lengths[source]):
        work.columns[target, entry] = work.columns[source, entry]
        work.entries[target, entry] = work.entries[source, entry]
    old, new = width + source, width + target
    work.side[new], work.value[new], work.dual[new] = work.side[old], work.value[old], work.dual[old]
    work.lower[new], work.upper[new] = work.lower[old], work.upper[old]
