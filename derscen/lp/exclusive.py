"""Solve programs in which some pairs of columns, such as charging and discharging, may not both be positive.

The LP is solved first, and nearly always keeps them apart by itself. Where it does not, a branch and bound
closes one column of a pair at a time. What that cannot settle goes to a mixed-integer program.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.errors import SolverError
from derscen.lp.batch import FamilySolver
from derscen.lp.family import Family, Ragged
from derscen.lp.highs import NO_POINT, HighsSolver
from derscen.lp.program import LinearProgram, SolverFactory

OVERLAP_TOLERANCE = 1e-6  # of a typical column value
MAX_KEPT_BRANCHES = 16
BRANCHES_PER_POINT = 8  # these cost about as much as one mixed-integer solve
MOST_BRANCHED_PAIRS = 4  # in an inexact search; any more keep their larger side
NO_PAIRS = np.zeros((0, 2), dtype=int)

Closed = frozenset[int]  # columns that are held at zero
Branch = Callable[[Closed, Ints], tuple[Floats, Floats]]  # the costs and columns of some of the points


def overlaps(columns: Floats, pairs: Ints, column_unit: float) -> Floats:
    """How much each solution uses both columns of each pair at once. Rounding errors count as zero."""
    both = np.minimum(columns[..., pairs[:, 0]], columns[..., pairs[:, 1]])
    return both * (both > OVERLAP_TOLERANCE * column_unit)


def solve_exclusive(
    solver: HighsSolver,
    pairs: Ints,
    point: Floats = NO_POINT,
    *,
    exact: bool = True,
    later_steps: Ints = NO_PAIRS,
) -> tuple[Floats, bool]:
    """Solve the program that HiGHS holds. Also say whether the LP alone would have used both of a pair.

    Unless `exact` is set, the columns are the best ones only where few pairs overlap. `later_steps` are
    pairs that need not be kept apart. A branch is costed with the second column of each closed, if
    they overlap.
    """
    program, columns = solver.program, solver.optimum(point)[1]
    if not overlaps(columns, pairs, program.column_unit).any():
        return columns, False
    solutions = {}

    def branch(closed: Closed, _rows: Ints) -> tuple[Floats, Floats]:
        at = np.array(sorted(closed))
        solver.set_bounds(at, program.lower[at], program.lower[at])
        try:
            (cost, found), solutions[closed] = solver.optimum(), solver.solution
            with suppress(SolverError):
                while len(more := later_steps[overlaps(found, later_steps, program.column_unit) > 0, 1]):
                    at = np.union1d(at, more)
                    solver.set_bounds(more, program.lower[more], program.lower[more])
                    (cost, found), solutions[closed] = solver.optimum(), solver.solution
        finally:
            solver.set_bounds(at, program.lower[at], program.upper[at])
        return np.array([cost]), found[None]

    best, (closed,) = _branch_and_bound(branch, columns[None], pairs, program, exact)
    if closed is None:
        closed = frozenset(_columns_to_close(solver.held_program(), pairs)[0].tolist())
        best = branch(closed, np.zeros(1, dtype=int))[1]
    solver.solution = solutions[closed]  # so that the duals are those of these columns
    return best[0], True


def solve_mixed(program: LinearProgram, pairs: Ints, most_nodes: int | None = None) -> tuple[Floats, float]:
    """The best columns that a mixed-integer search finds, and how much cheaper any others could be."""
    closed, gap = _columns_to_close(program, pairs, most_nodes)
    # A last linear solve removes what the integer tolerance lets through.
    return HighsSolver(program.with_bounds(closed, 0, 0)).optimum()[1], gap


class ExclusiveSolver:
    """Keeps pairs apart at many points of a family at once. Points share the solves of a branch."""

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
        self._branches: dict[Closed, FamilySolver] = {}

    @property
    def solvers(self) -> list[FamilySolver]:
        return [self.relaxed, *self._branches.values()]

    def solve(
        self, members: Ints, points: Floats, is_kept_apart: Flags | bool = True
    ) -> tuple[Floats, Flags]:
        """The best columns for each point, and whether the LP alone would have used both of a pair."""
        first, columns = self._family.programs[0], self.relaxed.solve(members, points).columns
        overlapped = overlaps(columns, self._pairs, first.column_unit).sum(axis=1) > 0
        own = np.flatnonzero(overlapped & is_kept_apart)
        if not len(own):
            return columns, overlapped

        def branch(closed: Closed, rows: Ints) -> tuple[Floats, Floats]:
            solved = self._branch(closed).solve(members[own[rows]], points[own[rows]])
            return solved.values, solved.columns

        columns[own], closed = _branch_and_bound(branch, columns[own], self._pairs, first, exact=True)
        for row in own[[each is None for each in closed]]:
            program = self._family.with_future(members[row], self._floor, self._cuts[members[row]])
            fixed = program.with_bounds(program.parameters, points[row], points[row])
            columns[row] = solve_mixed(fixed, self._pairs)[0][:-1]
        return columns, overlapped

    def _branch(self, closed: Closed) -> FamilySolver:
        if closed in self._branches:
            return self._branches[closed]
        solver = FamilySolver(
            self._family.closing(sorted(closed)), self._floor, self._cuts, self._make_solver
        )
        if len(self._branches) < MAX_KEPT_BRANCHES:
            self._branches[closed] = solver
        return solver


def _branch_and_bound(
    branch: Branch, relaxed: Floats, pairs: Ints, program: LinearProgram, exact: bool
) -> tuple[Floats, list[Closed | None]]:
    """Each point's best columns, and the columns closed for them. None marks a point left unsettled."""
    count, unit = len(relaxed), program.column_unit
    best, least, chosen = relaxed.copy(), np.full(count, np.inf), np.full(count, None)

    def children(closed: Closed, rows: Ints, columns: Floats) -> list[tuple[Closed, Ints]]:
        both = overlaps(columns, pairs, unit)
        if not exact and len(closed) + np.count_nonzero(both) > MOST_BRANCHED_PAIRS and both.any():
            used = pairs[both[0] > 0]  # an inexact search has only one point
            return [(closed | set(np.where(np.less(*columns[0, used].T), *used.T).tolist()), rows)]
        worst = np.where(both.any(axis=1), both.argmax(axis=1), -1)
        return [
            (closed | {column}, rows[worst == pair])
            for pair in np.unique(worst[worst >= 0])
            for column in pairs[pair].tolist()
        ]

    waiting, budget = children(frozenset(), np.arange(count), relaxed), BRANCHES_PER_POINT * (count + 1)
    while waiting and (budget or not exact):
        (closed, rows), budget = waiting.pop(), budget - 1
        try:
            costs, columns = branch(closed, rows)
        except SolverError:  # one side may be needed, as import is by a load that must run
            if len(rows) == 1:
                continue
            waiting.append((closed, rows))  # there is no telling which of the points failed
            break
        is_better = costs < least[rows] - 1e-9 * unit * program.cost_unit
        is_real = is_better & ~overlaps(columns, pairs, unit).any(axis=1)
        settled = rows[is_real]
        best[settled], least[settled], chosen[settled] = columns[is_real], costs[is_real], closed
        waiting += children(closed, rows[is_better], columns[is_better])
    for _, rows in waiting:
        chosen[rows] = None
    return best, list(chosen)


def _columns_to_close(
    program: LinearProgram, pairs: Ints, most_nodes: int | None = None
) -> tuple[Ints, float]:
    """The unused column of each pair by a mixed-integer program, and its gap. Pairs need upper bounds."""
    count, unit = len(pairs), program.column_unit  # a switch is 0 or `unit` here, hence 0 or 1 in HiGHS
    switches, tops = program.column_count + np.arange(count), program.upper[pairs]
    # A switch that is on allows the first column of its pair, and one that is off allows the second.
    mixed = program.with_columns(np.zeros(count), np.zeros(count), np.full(count, unit)).with_entries(
        np.arange(2 * count).repeat(2),
        np.stack([pairs, np.column_stack([switches, switches])], axis=2),
        np.stack([-np.ones_like(tops), tops * [1, -1] / unit], axis=2),
        tops * [0, -1],
        np.full(2 * count, np.inf),
    )
    solver = HighsSolver()
    solver.load(mixed, integers=switches)
    if most_nodes:
        solver.set_options({"mip_max_nodes": most_nodes})
    is_on = solver.optimum()[1][switches] > unit / 2
    info = solver.api.getInfo()
    gap = (info.objective_function_value - info.mip_dual_bound) * program.cost_unit * unit
    return np.where(is_on, pairs[:, 1], pairs[:, 0]), max(0.0, gap)
