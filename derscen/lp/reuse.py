"""Solve a batch with few HiGHS calls, by reusing the optimal bases that HiGHS has found.

Parameters only move bounds, so an optimal basis stays dual feasible for every point, also after rows
are added. Wherever its solution is primal feasible too, it is optimal. Nothing is approximated.
"""

import numpy as np

from derscen.arrays import Floats, with_ones
from derscen.lp.bases import NONE, Constraints, Pool, answer_from_pool, learn_basis
from derscen.lp.highs import FEASIBILITY_TOLERANCE, Highs, unscaled
from derscen.lp.program import LinearProgram, Solutions

MAX_POOL_BASES = 2048
MAX_POOL_BYTES = 1 << 21


class ReusingSolver:
    """Answers each point from a known basis where one is optimal, and from HiGHS otherwise.

    When its pool is full, a new basis replaces the one that has gone unused for longest.
    """

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._highs = Highs(program)
        self._cost = program.cost / program.cost_unit
        self._parameters = program.parameters.astype(np.int64)
        self._constraints = _constraints(program)
        shape = (len(program.parameters) + 1, program.column_count)
        capacity = int(np.clip(MAX_POOL_BYTES // (8 * shape[0] * shape[1]), 1, MAX_POOL_BASES))
        self.pool = Pool(
            np.empty((capacity, *shape)), np.empty((shape[0], capacity)), np.zeros(capacity, np.int64)
        )
        self._pool_size = 0
        self.subproblems = 0
        self.solver_calls = 0

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        self._highs.add_rows(coefficients, lower)
        self._program = self._program.with_rows(coefficients, lower)
        self._constraints = _constraints(self._program)

    def solve(self, points: Floats, *, primal: bool = True) -> Solutions:
        program, count = self._program, len(points)
        points = with_ones(points / program.column_unit)
        value_maps = np.empty_like(points)
        columns = np.empty((count if primal else 1, program.column_count))
        index, slot, clock = 0, NONE, self.subproblems + 1
        while True:
            index = answer_from_pool(
                self._constraints, self.pool, self._pool_size, clock, slot, points, index, value_maps, columns
            )
            if index == count:
                break
            slot = self._ask_highs(
                points[index], value_maps[index], columns[index % len(columns)], clock + index
            )
            index += 1
        self.subproblems += count
        values = np.einsum("ij,ij->i", value_maps, points)
        return unscaled(program, values, value_maps[:, :-1], columns if primal else np.empty((count, 0)))

    def _ask_highs(self, point: Floats, value_map: Floats, columns: Floats, clock: int) -> int:
        """Fill in one point's answer, and return the slot of its basis."""
        highs, pool = self._highs, self.pool
        highs.run(point[:-1])
        self.solver_calls += 1
        solution, basic = highs.api.getSolution(), highs.basic_variables()
        columns[:] = solution.col_value
        is_full = self._pool_size == len(pool.last_used)
        slot = int(pool.last_used.argmin()) if is_full else self._pool_size
        if basic is None or not learn_basis(
            self._constraints, pool, slot, basic, self._parameters, self._cost, point, columns
        ):
            slopes = np.array(solution.col_dual)[self._parameters]
            value_map[:] = (*slopes, self._cost @ columns - slopes @ point[:-1])
            return NONE
        self._pool_size += not is_full
        pool.last_used[slot] = clock
        value_map[:] = pool.value_maps[:, slot]
        return slot


def _constraints(program: LinearProgram) -> Constraints:
    free, unit = program.with_bounds(program.parameters, -np.inf, np.inf), program.column_unit
    return Constraints(
        lower=free.lower / unit - FEASIBILITY_TOLERANCE,
        upper=free.upper / unit + FEASIBILITY_TOLERANCE,
        # Unsigned indices spare the compiled loops a test for negative ones.
        row_starts=np.searchsorted(program.entry_rows, np.arange(program.row_count + 1)).astype(np.uint32),
        entry_columns=program.entry_columns.astype(np.uint32),
        entry_values=np.ascontiguousarray(program.entry_values),
        row_lower=program.row_lower / unit - FEASIBILITY_TOLERANCE,
        row_upper=program.row_upper / unit + FEASIBILITY_TOLERANCE,
    )
