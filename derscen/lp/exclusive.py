"""Solve programs in which some pairs of columns may not both be positive."""

from contextlib import suppress

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.errors import SolverError
from derscen.lp.batch import FamilySolver
from derscen.lp.family import Family, Ragged
from derscen.lp.highs import Highs, PlainSolver
from derscen.lp.mixed import closing_unused, switched
from derscen.lp.program import LinearProgram, SolverFactory

OVERLAP_TOLERANCE = 1e-6  # of a typical column value
NONE = -1
MAX_KEPT_BRANCHES = 16
BRANCHES_PER_POINT = 8  # cost about as much as one mixed-integer solve


def overlaps(columns: Floats, pairs: Ints, column_unit: float) -> Ints:
    """For each solution, the pair that it uses most at once, or `NONE`."""
    if not len(pairs):
        return np.full(len(columns), NONE)
    both = np.minimum(columns[:, pairs[:, 0]], columns[:, pairs[:, 1]])
    return np.where(both.max(axis=1) > OVERLAP_TOLERANCE * column_unit, both.argmax(axis=1), NONE)


class ExclusiveSolver:
    """Branch and bound for many points at once. HiGHS takes the points that need too many branches."""

    def __init__(
        self,
        family: Family,
        pairs: Ints,
        floor: float = 0.0,
        cuts: Ragged | None = None,
        solver: SolverFactory | None = None,
    ) -> None:
        self._family, self._pairs, self._floor, self._make_solver = family, pairs, floor, solver
        self._cuts = cuts or Ragged.empty(len(family.programs), len(family.cut_columns) + 1)
        self.relaxed = FamilySolver(family, floor, self._cuts, solver)
        self._branches: dict[frozenset[int], FamilySolver] = {}

    @property
    def solvers(self) -> list[FamilySolver]:
        return [self.relaxed, *self._branches.values()]

    def solve(
        self, members: Ints, points: Floats, is_kept_apart: Flags | bool = True
    ) -> tuple[Floats, Flags]:
        """The best columns for each point, and whether the LP alone would have used both of a pair."""
        columns = self.relaxed.solve(members, points).columns
        worst = overlaps(columns, self._pairs, self._family.programs[0].column_unit)
        rows = np.flatnonzero((worst != NONE) & is_kept_apart)
        if len(rows):
            columns[rows] = self._keep_apart(members[rows], points[rows], worst[rows])
        return columns, worst != NONE

    def _keep_apart(self, members: Ints, points: Floats, worst: Ints) -> Floats:
        first = self._family.programs[0]
        best, least = np.empty((len(points), first.column_count)), np.full(len(points), np.inf)
        tie = 1e-9 * first.column_unit * first.cost_unit
        waiting = self._split(frozenset(), np.arange(len(points)), worst)
        with suppress(SolverError):  # a branch can be infeasible
            for _ in range(BRANCHES_PER_POINT * (len(points) + 1)):
                if not waiting:
                    return best
                closed, rows = waiting[-1]
                values, _, columns = self._branch(closed).solve(members[rows], points[rows])
                waiting.pop()
                worst, is_better = (
                    overlaps(columns, self._pairs, first.column_unit),
                    values < least[rows] - tie,
                )
                is_real = is_better & (worst == NONE)
                best[rows[is_real]], least[rows[is_real]] = columns[is_real], values[is_real]
                waiting += self._split(closed, rows[is_better], worst[is_better])
        for row in sorted({row for _, rows in waiting for row in rows.tolist()}):
            program = self._family.with_future(members[row], self._floor, self._cuts[members[row]])
            best[row] = solve_exclusive(program, points[row], self._pairs)[:-1]
        return best

    def _split(self, closed: frozenset[int], rows: Ints, worst: Ints) -> list[tuple[frozenset[int], Ints]]:
        return [
            (closed | {column}, rows[worst == pair])
            for pair in np.unique(worst[worst != NONE])
            for column in self._pairs[pair].tolist()
        ]

    def _branch(self, closed: frozenset[int]) -> FamilySolver:
        if closed in self._branches:
            return self._branches[closed]
        solver = FamilySolver(
            self._family.closing(sorted(closed)), self._floor, self._cuts, self._make_solver
        )
        if len(self._branches) < MAX_KEPT_BRANCHES:
            self._branches[closed] = solver
        return solver


def solve_exclusive(program: LinearProgram, point: Floats, pairs: Ints) -> Floats:
    """The best columns with at most one of each pair above zero. Paired columns need upper bounds."""
    mixed, switches = switched(program, pairs)
    highs = Highs(mixed, integers=switches)
    highs.run(point / program.column_unit)
    is_on = np.array(highs.api.getSolution().col_value)[switches] > 0.5
    return PlainSolver(closing_unused(program, pairs, is_on)).solve(point[None]).columns[0]
