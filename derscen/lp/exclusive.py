"""Solve a program in which some pairs of columns may not both be positive."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp.highs import Highs, PlainSolver
from derscen.lp.program import LinearProgram


def solve_exclusive(program: LinearProgram, point: Floats, pairs: Ints) -> Floats:
    """The best columns with at most one of each pair above zero. Paired columns need upper bounds."""
    count, unit = len(pairs), program.column_unit
    first, second = pairs.T
    each = np.arange(count)
    switches = program.column_count + each
    # A switch is 0 or `unit` here, hence 0 or 1 in HiGHS. On allows the first column, off the second.
    rows = np.zeros((2, count, program.column_count + count))
    rows[0, each, first] = rows[1, each, second] = -1
    rows[0, each, switches] = program.upper[first] / unit
    rows[1, each, switches] = -program.upper[second] / unit
    switched = program.with_columns(np.zeros(count), np.zeros(count), np.full(count, unit)).with_rows(
        rows.reshape(2 * count, -1), np.append(np.zeros(count), -program.upper[second])
    )
    highs = Highs(switched, integers=switches)
    highs.run(point / unit)
    is_on = np.array(highs.api.getSolution().col_value)[switches] > 0.5

    # A last linear solve removes what the integer tolerance lets through.
    upper = program.upper.copy()
    upper[np.where(is_on, second, first)] = 0
    return PlainSolver(replace(program, upper=upper)).solve(point[None]).columns[0]
