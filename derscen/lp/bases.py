"""The inner loops of basis reuse, compiled by Numba.

They run once for each subproblem on a few dozen numbers, where NumPy's cost per call would exceed
HiGHS's whole solve. Everything is in scaled units, and a point ends with a 1.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from derscen.arrays import Floats, Ints

NONE = -1
TIE_TOLERANCE = 1e-9
MAX_TIED_TRIES = 16
MIN_PIVOT = 1e-9

_compiled = njit(cache=True, error_model="numpy")


class Constraints(NamedTuple):
    """Limits on the columns and on sparse rows, each widened by the feasibility tolerance."""

    lower: Floats
    upper: Floats
    row_starts: Ints
    entry_columns: Ints
    entry_values: Floats
    row_lower: Floats
    row_upper: Floats


class Pool(NamedTuple):
    """Optimal bases, each held as the affine maps that it defines."""

    solution_maps: Floats  # slot, term of a point, column
    value_maps: Floats  # term of a point, slot
    last_used: Ints  # a count of subproblems; 0 for an empty slot


@_compiled
def answer_from_pool(
    constraints: Constraints,
    pool: Pool,
    size: int,
    clock: int,
    slot: int,
    points: Floats,
    first: int,
    value_maps: Floats,
    columns: Floats,
) -> int:
    """Answer the points from `first` on, and return the index of the first that no known basis solves.

    The basis in `slot` is tried first, since neighbouring points often share one.
    """
    for index in range(first, len(points)):
        point, solution = points[index], columns[index % len(columns)]
        if slot == NONE or not _is_feasible(constraints, pool.solution_maps[slot], point, solution):
            slot = _search(constraints, pool, size, point, solution)
            if slot == NONE:
                return index
        pool.last_used[slot] = clock + index
        for term in range(len(point)):
            value_maps[index, term] = pool.value_maps[term, slot]
    return len(points)


@_compiled
def learn_basis(
    constraints: Constraints,
    pool: Pool,
    slot: int,
    basic: Ints,
    parameters: Ints,
    cost: Floats,
    point: Floats,
    solution: Floats,
) -> bool:
    """Store the basis that gave `solution` at `point`. False if it does not define an affine solution.

    `basic` lists the basic columns, and each basic row `r` as `-1 - r`.
    """
    place = np.full(len(solution), NONE)  # of a column, in the system below
    is_tight = np.full(len(constraints.row_lower), True)
    count = 0
    for variable in basic:
        if variable < 0:
            is_tight[-1 - variable] = False
        else:
            place[variable] = count
            count += 1
    for term in range(len(parameters)):
        if place[parameters[term]] != NONE:
            return False
        place[parameters[term]] = count + term

    # As the parameters move, the basic columns move so that every tight row stays tight.
    system = np.full((count, count + len(parameters)), 0.0)
    equation = 0
    for row in range(len(is_tight)):
        if is_tight[row]:
            for entry in range(constraints.row_starts[row], constraints.row_starts[row + 1]):
                if place[constraints.entry_columns[entry]] != NONE:
                    system[equation, place[constraints.entry_columns[entry]]] = constraints.entry_values[
                        entry
                    ]
            equation += 1
    if not _eliminate(system):
        return False

    solution_map = pool.solution_maps[slot]
    for column in range(len(solution)):
        constant = solution[column]
        for term in range(len(parameters)):
            is_basic = 0 <= place[column] < count
            slope = (
                -system[place[column], count + term] if is_basic else 1.0 * (place[column] == count + term)
            )
            solution_map[term, column] = slope
            constant -= slope * point[term]
        solution_map[-1, column] = constant
    for term in range(len(point)):
        value = 0.0
        for column in range(len(solution)):
            value += cost[column] * solution_map[term, column]
        pool.value_maps[term, slot] = value
    return True


@_compiled
def _search(constraints: Constraints, pool: Pool, size: int, point: Floats, solution: Floats) -> int:
    """Only a basis with the greatest dual value can be optimal. A degenerate program has several."""
    dual_values = np.full(size, 0.0)
    for term in range(len(point)):
        for slot in range(size):
            dual_values[slot] += pool.value_maps[term, slot] * point[term]
    greatest = -np.inf
    for dual_value in dual_values:
        greatest = max(greatest, dual_value)
    tries = 0
    for slot in range(size - 1, -1, -1):
        if dual_values[slot] >= greatest - TIE_TOLERANCE and tries < MAX_TIED_TRIES:
            if _is_feasible(constraints, pool.solution_maps[slot], point, solution):
                return slot
            tries += 1
    return NONE


@_compiled
def _is_feasible(constraints: Constraints, solution_map: Floats, point: Floats, solution: Floats) -> bool:
    """Write a basis's solution at `point`, and check it against every bound and row."""
    for column in range(len(solution)):
        solution[column] = 0.0
    for term in range(len(point)):
        for column in range(len(solution)):
            solution[column] += solution_map[term, column] * point[term]
    for column in range(len(solution)):
        if not constraints.lower[column] <= solution[column] <= constraints.upper[column]:
            return False
    for row in range(len(constraints.row_lower)):
        activity = 0.0
        for entry in range(constraints.row_starts[row], constraints.row_starts[row + 1]):
            activity += constraints.entry_values[entry] * solution[constraints.entry_columns[entry]]
        if not constraints.row_lower[row] <= activity <= constraints.row_upper[row]:
            return False
    return True


@_compiled
def _eliminate(system: Floats) -> bool:
    """Gauss-Jordan elimination of the leading square, in place, with partial pivoting."""
    count, width = system.shape
    for lead in range(count):
        best = lead
        for row in range(lead + 1, count):
            if abs(system[row, lead]) > abs(system[best, lead]):
                best = row
        pivot = system[best, lead]
        if abs(pivot) < MIN_PIVOT:
            return False
        for column in range(lead, width):
            scaled = system[best, column] / pivot
            system[best, column] = system[lead, column]
            system[lead, column] = scaled
        for row in range(count):
            factor = system[row, lead]
            if row != lead and factor != 0:
                for column in range(lead, width):
                    system[row, column] -= factor * system[lead, column]
    return True
