"""Solve batches of points by the compiled simplex, and by HiGHS whatever that cannot prove optimal."""

from functools import cache, lru_cache
from importlib import import_module
from threading import get_ident
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp.family import Family, Ragged
from derscen.lp.highs import HighsSolver
from derscen.lp.program import Solutions, Solver, SolverFactory

MAX_PIVOTING_ROWS = 320  # of a basis. Beyond this, HiGHS's sparse factors beat a dense inverse


def suits_pivoting(family: Family) -> bool:
    return family.most_tight_rows <= MAX_PIVOTING_ROWS


@cache
def _simplex() -> Any:
    """Imported on first use, since it loads Numba."""
    return import_module("derscen.lp.simplex")


@lru_cache(maxsize=8)
def _scratch(_thread: int, *sizes: int) -> Any:
    return _simplex().SimplexMemory.of(*sizes)


class FamilySolver:
    """Solves any members of a family in one call. It sees the cuts that are added to `cuts` later, too.

    Given a `solver`, it hands every point to one of those for each member, and never pivots itself.
    """

    def __init__(
        self,
        family: Family,
        floor: float = 0.0,
        cuts: Ragged | None = None,
        solver: SolverFactory | None = None,
    ) -> None:
        self._family, self._floor = family, float(floor)
        self._cuts = cuts or Ragged.empty(len(family.programs), len(family.cut_columns) + 1)
        self._bases = family.blank_bases()
        self._pivots = solver is None and suits_pivoting(family)
        self._make_solver = solver or HighsSolver
        self._solvers: dict[int, tuple[Solver, int]] = {}  # with how many cuts each holds
        self.subproblems = 0
        self.solver_calls = 0

    def solve(self, members: Ints, points: Floats, *, primal: bool = True) -> Solutions:
        """Values include the future cost, and columns do not. Like points are fastest side by side."""
        count, scaled, cuts = len(points), self._family.scaled, self._cuts
        points = np.ascontiguousarray(points, dtype=float)
        width = scaled.costs.shape[1] - 1 if primal else 0
        solved = Solutions(np.empty(count), np.empty(points.shape), np.empty((count, width)))
        self.subproblems += count
        if self._pivots:
            simplex = _simplex()

            sizes = scaled.costs.shape[1], self._family.most_tight_rows, self._family.longest_row
            scratch = _scratch(get_ident(), *sizes)
            members = np.ascontiguousarray(members, dtype=np.int64)
            if simplex.solve_points(
                scaled, self._bases, scratch, self._floor, cuts.terms, cuts.counts, members, points, *solved
            ):
                self._hand_over(np.flatnonzero(np.isnan(solved.values)), members, points, solved)
        else:
            self._hand_over(np.arange(count), members, points, solved)
        return solved

    def _hand_over(self, rows: Ints, members: Ints, points: Floats, solved: Solutions) -> None:
        self.solver_calls += len(rows)
        width = solved.columns.shape[1]
        for member in np.unique(members[rows]).tolist():
            own = rows[members[rows] == member]
            values, slopes, columns = self._solver(member).solve(points[own], primal=width > 0)
            solved.values[own], solved.slopes[own], solved.columns[own] = values, slopes, columns[:, :width]

    def _solver(self, member: int) -> Solver:
        cuts = self._cuts[member]
        if member in self._solvers:
            solver, held = self._solvers[member]
            if held < len(cuts):
                solver.add_rows(*self._family.cut_rows(member, cuts[held:]))
        else:
            solver = self._make_solver(self._family.with_future(member, self._floor, cuts))
        self._solvers[member] = solver, len(cuts)
        return solver
