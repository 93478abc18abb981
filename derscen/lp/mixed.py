"""Keep pairs of columns apart by a mixed-integer program."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.errors import SolverError
from derscen.lp.highs import Highs
from derscen.lp.program import LinearProgram
from derscen.lp.warm import WarmProgram

MOST_NODES = 100  # a count, not a time, so that the answer is the same on every machine


def switched(program: LinearProgram, pairs: Ints) -> tuple[LinearProgram, Ints]:
    """With a switch for each pair, and the switches' columns. On allows the first column, off the second."""
    count, unit = len(pairs), program.column_unit  # a switch is 0 or `unit` here, hence 0 or 1 in HiGHS
    switches, tops = program.column_count + np.arange(count), program.upper[pairs]
    columns = np.stack([pairs, np.column_stack([switches, switches])], axis=2)
    values = np.stack([-np.ones_like(tops), tops * [1, -1] / unit], axis=2)
    return replace(
        program.with_columns(np.zeros(count), np.zeros(count), np.full(count, unit)),
        entry_rows=np.append(program.entry_rows, program.row_count + np.arange(2 * count).repeat(2)),
        entry_columns=np.append(program.entry_columns, columns),
        entry_values=np.append(program.entry_values, values),
        row_lower=np.append(program.row_lower, tops * [0, -1]),
        row_upper=np.append(program.row_upper, np.full(2 * count, np.inf)),
    ), switches


def closing_unused(program: LinearProgram, pairs: Ints, is_on: Flags) -> LinearProgram:
    """For a last linear solve, which removes what the integer tolerance lets through."""
    upper = program.upper.copy()
    upper[np.where(is_on, pairs[:, 1], pairs[:, 0])] = 0
    return replace(program, upper=upper)


def best_exclusive(program: LinearProgram, pairs: Ints) -> tuple[Floats, float]:
    """The best columns found with at most one of each pair above zero, and how much better any could be."""
    mixed, switches = switched(program, pairs)
    api = Highs(mixed, integers=switches).api
    api.setOptionValue("mip_max_nodes", MOST_NODES)
    api.run()
    info = api.getInfo()
    if not np.isfinite(info.objective_function_value):
        raise SolverError("HiGHS found no schedule that uses each battery and the meter one way at a time.")
    is_on = np.array(api.getSolution().col_value)[switches] > 0.5
    gap = (info.objective_function_value - info.mip_dual_bound) * program.cost_unit * program.column_unit
    return WarmProgram(closing_unused(program, pairs, is_on)).solve(), max(0.0, gap)
