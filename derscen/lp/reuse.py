"""Solve a batch with few HiGHS calls, by reusing the optimal bases that HiGHS has found.

Parameters only move bounds, so an optimal basis stays dual feasible for every point, also after rows
are added. Wherever its solution is primal feasible too, it is optimal. Nothing is approximated.
"""

import numpy as np

from derscen.arrays import Floats, Ints, with_ones
from derscen.lp.highs import FEASIBILITY_TOLERANCE, Highs, unscaled
from derscen.lp.pool import BasisPool
from derscen.lp.program import LinearProgram, Solutions

BATCH_POINTS = 512  # bounds the memory of a look-up, and keeps it in the cache
NEIGHBOUR_POINTS = 64  # how many waiting points a new basis is tried on at once
TIE_TOLERANCE = 1e-9
MAX_TIED_TRIES = 4
# Learning a basis costs about one HiGHS call. Each call saved earns the right to learn more bases;
# without credit, only an occasional one is learnt, in case reuse has started to pay.
STARTING_CREDIT = 48
CREDIT_PER_HIT = 2
PROBE_EVERY_CALLS = 16


class _Batch:
    """Points in scaled units with a trailing 1, and their answers as these come in."""

    def __init__(self, points: Floats, column_count: int) -> None:
        self.points = points
        self.value_maps = np.empty_like(points)
        self.columns = np.empty((len(points), column_count + 1))


class ReusingSolver:
    """Answers each point from a known basis where one is optimal, and from HiGHS otherwise."""

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._highs = Highs(program)
        self._pool = BasisPool(program.column_count, len(program.parameters))
        self._cost = np.append(program.cost / program.cost_unit, 0.0)
        self._matrix = program.dense_matrix()
        self._checks = _feasibility_checks(program, self._matrix)
        self._is_parameter = np.zeros(program.column_count, dtype=bool)
        self._is_parameter[program.parameters] = True
        self._blank_map = np.zeros((program.column_count + 1, len(program.parameters) + 1))
        self._blank_map[program.parameters, np.arange(len(program.parameters))] = 1
        self._credit = STARTING_CREDIT
        self.subproblems = 0
        self.solver_calls = 0

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        self._highs.add_rows(coefficients, lower)
        self._matrix = np.concatenate([self._matrix, coefficients])
        checks = np.column_stack([coefficients, -lower / self._program.column_unit])
        self._checks = np.concatenate([self._checks, checks])

    def solve(self, points: Floats, *, primal: bool = True) -> Solutions:
        program = self._program
        batch = _Batch(with_ones(points / program.column_unit), program.column_count)
        for first in range(0, len(points), BATCH_POINTS):
            waiting = self._look_up(batch, np.arange(first, min(first + BATCH_POINTS, len(points))))
            for later in range(0, len(waiting), NEIGHBOUR_POINTS):
                neighbours = waiting[later : later + NEIGHBOUR_POINTS]
                self._ask_highs(batch, self._look_up(batch, neighbours) if later else neighbours)
        self.subproblems += len(points)
        values = np.einsum("ij,ij->i", batch.value_maps, batch.points)
        return unscaled(program, values, batch.value_maps[:, :-1], batch.columns[:, : -1 if primal else 0])

    def _look_up(self, batch: _Batch, indices: Ints) -> Ints:
        """Answer what the pool can, and return the indices left.

        Only a basis with the greatest dual value can be optimal. A degenerate program has several.
        """
        pool = self._pool
        if not pool.size:
            return indices
        points = batch.points[indices]
        dual_values = pool.dual_values(points)
        trying = np.arange(len(indices))
        slots = dual_values.argmax(axis=1)
        tied_from = dual_values[trying, slots] - TIE_TOLERANCE
        is_left = np.ones(len(indices), dtype=bool)
        for _ in range(MAX_TIED_TRIES):
            columns = pool.columns(slots, points[trying])
            is_optimal = (self._checks @ columns.T).min(axis=0) >= -FEASIBILITY_TOLERANCE
            solved, used = trying[is_optimal], slots[is_optimal]
            if len(solved):
                batch.columns[indices[solved]] = columns[is_optimal]
                batch.value_maps[indices[solved]] = pool.value_maps[used]
                pool.mark_used(used)
                is_left[solved] = False
                self._earn(len(solved))
                if len(solved) == len(trying):
                    break
            dual_values[trying, slots] = -np.inf
            trying = trying[~is_optimal]
            slots = dual_values[trying].argmax(axis=1)
            is_tied = dual_values[trying, slots] >= tied_from[trying]
            trying, slots = trying[is_tied], slots[is_tied]
            if not len(trying):
                break
        return indices[is_left]

    def _ask_highs(self, batch: _Batch, waiting: Ints) -> None:
        """Solve the first waiting point, try its basis on the others, and so on until none waits."""
        while len(waiting):
            index, waiting = waiting[0], waiting[1:]
            point = batch.points[index]
            self._highs.run(point[:-1])
            self.solver_calls += 1
            solution = self._highs.api.getSolution()
            columns = batch.columns[index]
            columns[:-1], columns[-1] = solution.col_value, 1.0
            solution_map = self._solution_map(point, columns) if self._spend() else None
            if solution_map is None:
                slopes = np.array(solution.col_dual)[self._program.parameters]
                batch.value_maps[index] = np.append(slopes, self._cost @ columns - slopes @ point[:-1])
                continue
            batch.value_maps[index] = value_map = self._cost @ solution_map
            self._pool.add(solution_map, value_map)
            if len(waiting):
                points = batch.points.take(waiting, axis=0)
                margins = (self._checks @ solution_map) @ points.T
                is_optimal = margins.min(axis=0) >= -FEASIBILITY_TOLERANCE
                solved = waiting[is_optimal]
                if len(solved):
                    batch.columns[solved] = points[is_optimal] @ solution_map.T
                    batch.value_maps[solved] = value_map
                    waiting = waiting[~is_optimal]
                    self._earn(len(solved))

    def _solution_map(self, point: Floats, columns: Floats) -> Floats | None:
        """The affine solution of HiGHS's current basis, or None if that basis does not define one."""
        basic = self._highs.basic_variables()
        if basic is None:
            return None
        # HiGHS numbers a basic row r as -1 - r, which indexes this mask from its far end.
        column_count = len(self._is_parameter)
        is_basic = np.zeros(column_count + len(self._matrix), dtype=bool)
        is_basic[basic] = True
        free = is_basic[:column_count].nonzero()[0]
        tight = self._matrix.compress(~is_basic[: column_count - 1 : -1], axis=0)
        if np.count_nonzero(self._is_parameter[free]):
            return None
        solution_map = self._blank_map.copy()
        try:
            moves = np.linalg.solve(tight.take(free, axis=1), tight.take(self._program.parameters, axis=1))
        except np.linalg.LinAlgError:
            return None
        solution_map[free, :-1] = -moves
        solution_map[:, -1] = columns - solution_map @ point
        return solution_map

    def _earn(self, hits: int) -> None:
        self._credit = min(self._credit + CREDIT_PER_HIT * hits, STARTING_CREDIT)

    def _spend(self) -> bool:
        if self._credit:
            self._credit -= 1
            return True
        return self.solver_calls % PROBE_EVERY_CALLS == 0


def _feasibility_checks(program: LinearProgram, matrix: Floats) -> Floats:
    """Every bound and row as one matrix: scaled columns `x` are feasible when `checks @ [x, 1] >= 0`."""
    free = program.with_bounds(program.parameters, -np.inf, np.inf)
    forms = np.concatenate([np.eye(program.column_count), matrix])
    lower = np.append(free.lower, free.row_lower) / program.column_unit
    upper = np.append(free.upper, free.row_upper) / program.column_unit
    always_met = np.zeros((1, program.column_count + 1))  # so that there is at least one check
    checks = np.concatenate([np.column_stack([forms, -lower]), np.column_stack([-forms, upper]), always_met])
    return checks[np.isfinite(checks[:, -1])]
