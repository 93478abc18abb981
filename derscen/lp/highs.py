"""Solve programs with HiGHS. It is also the reference that the compiled simplex must agree with."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import SolverError
from derscen.lp.program import LinearProgram, Solutions

FEASIBILITY_TOLERANCE = 1e-7
NO_POINT = np.zeros(0)  # for a program with no parameters

# Programs arrive scaled, and HiGHS's own scaling and presolve only slow a small re-solve.
OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "simplex_strategy": 1,  # dual
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # Refactorise by count, instead of testing the factors' error after each re-solve.
    "rebuild_refactor_solution_error_tolerance": -1.0,
    "simplex_update_limit": 30,
    "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
    "dual_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-7,
}

# A large program, such as a tree's, solves many times faster with HiGHS's own defaults.
LARGE_COLUMNS = 2000
LARGE_OPTIONS: dict[str, Any] = OPTIONS | {
    "presolve": "on",
    "simplex_scale_strategy": 2,
    "rebuild_refactor_solution_error_tolerance": 1e-8,
    "simplex_update_limit": 5000,
}

# What to change, each time from a cold start, when a solve does not end optimal.
RETRY_LADDER: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on", "simplex_scale_strategy": 2},
    {"presolve": "on", "simplex_scale_strategy": 2, "solver": "ipm"},
)

_OPTIMAL = highspy.HighsModelStatus.kOptimal
_AT_NODE_LIMIT = highspy.HighsModelStatus.kSolutionLimit
_NOT_RUN = highspy.HighsModelStatus.kNotset
_ERROR = highspy.HighsStatus.kError


class HighsSolver:
    """Holds one program in HiGHS, in multiples of its units. Each solve starts from the basis of the last."""

    def __init__(self, program: LinearProgram | None = None) -> None:
        self.api: Any = highspy.Highs()
        self.solution: Any = None  # the latest, as HiGHS gives it
        self.subproblems = self.solver_calls = 0
        self._options: dict[str, Any] = {}
        if program is not None:
            self.load(program)

    def load(self, program: LinearProgram, *, keep_basis: bool = False, integers: Ints | None = None) -> None:
        """Take another program. Making an instance of HiGHS costs more than solving a small one."""
        options = OPTIONS if program.column_count < LARGE_COLUMNS and integers is None else LARGE_OPTIONS
        if options is not self._options:
            self.set_options(options)
            self._options = options
        basis = self.api.getBasis() if keep_basis and self.solution is not None else None
        self.program, unit = program, program.column_unit
        integrality = np.zeros(program.column_count, dtype=np.int32)
        if integers is not None:
            integrality[integers] = 1
        status = self.api.passModel(
            program.column_count,
            program.row_count,
            len(program.entry_values),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            program.cost / program.cost_unit,
            program.lower / unit,
            program.upper / unit,
            program.row_lower / unit,
            program.row_upper / unit,
            _row_starts(program.entry_rows, program.row_count),
            program.entry_columns.astype(np.int32),
            program.entry_values.astype(np.float64),
            integrality,
        )
        _check(status, "the program")
        if basis is not None and self.api.setBasis(basis) == _ERROR:
            self._start_cold()  # the basis is of a program with another shape

    def set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            if self.api.setOptionValue(name, value) == _ERROR:
                raise SolverError(
                    f"HiGHS {self.api.version()} refused {value!r} for its option {name}. "
                    "Install a version of highspy that derscen supports."
                )

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        rows, columns = np.nonzero(coefficients)
        status = self.api.addRows(
            len(lower),
            lower / self.program.column_unit,
            np.full(len(lower), np.inf),
            len(rows),
            _row_starts(rows, len(lower)),
            columns.astype(np.int32),
            coefficients[rows, columns],
        )
        _check(status, "a cut")

    def set_cost(self, cost: Floats) -> None:
        changed = np.flatnonzero(cost != self.program.cost).astype(np.int32)
        if len(changed):
            _check(
                self.api.changeColsCost(len(changed), changed, cost[changed] / self.program.cost_unit),
                "a cost",
            )
            self.program = replace(self.program, cost=cost)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """`program` keeps the bounds that it was loaded with, so that they can be restored from it."""
        unit = self.program.column_unit
        status = self.api.changeColsBounds(len(columns), columns.astype(np.int32), lower / unit, upper / unit)
        _check(status, "a state or an outcome")

    def free_rows(self, rows: Ints) -> None:
        unlimited = np.full(len(rows), np.inf)
        _check(self.api.changeRowsBounds(len(rows), rows.astype(np.int32), -unlimited, unlimited), "a row")

    def held_program(self) -> LinearProgram:
        """The program with the bounds that it has in HiGHS now."""
        held, unit = self.api.getLp(), self.program.column_unit
        bounds = held.col_lower_, held.col_upper_, held.row_lower_, held.row_upper_
        lower, upper, row_lower, row_upper = (np.array(each) * unit for each in bounds)
        return replace(self.program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)

    def optimum(self, point: Floats = NO_POINT) -> tuple[float, Floats]:
        """The least cost, and the columns that reach it, with the parameters fixed at `point`."""
        return self._run(point), np.array(self.solution.col_value) * self.program.column_unit

    def solve(self, points: Floats, *, primal: bool = True) -> Solutions:
        program = self.program
        values = np.empty(len(points))
        duals = np.empty((len(points), program.column_count))
        columns = np.empty((len(points), program.column_count if primal else 0))
        for index, point in enumerate(points):
            values[index] = self._run(point)
            duals[index] = self.solution.col_dual
            if primal:
                columns[index] = self.solution.col_value
        return Solutions(
            values, duals[:, program.parameters] * program.cost_unit, columns * program.column_unit
        )

    def row_duals(self, solution: Any) -> Floats:
        """How the cost of a `solution` that this solver has held rises with each row's limit."""
        return np.array(solution.row_dual) * self.program.cost_unit

    def _run(self, point: Floats) -> float:
        program = self.program
        if len(point):
            self.set_bounds(program.parameters, point, point)
        self.subproblems = self.solver_calls = self.solver_calls + 1
        if not self._is_solved(self._status_of_run()):
            self._retry()
        self.solution = self.api.getSolution()
        return self.api.getObjectiveValue() * (program.cost_unit * program.column_unit) + program.offset

    def _status_of_run(self) -> Any:
        has_failed, status = self.api.run() == _ERROR, self.api.getModelStatus()
        # A run that HiGHS refuses to begin may leave the status of the one before.
        return _NOT_RUN if has_failed and self._is_solved(status) else status

    def _is_solved(self, status: Any) -> bool:
        """A mixed-integer search that ends at its limit on nodes counts, if it has found a solution."""
        return status == _OPTIMAL or (status == _AT_NODE_LIMIT and np.isfinite(self.api.getObjectiveValue()))

    def _start_cold(self) -> None:
        if self.api.clearSolver() == _ERROR:
            raise SolverError("HiGHS could not clear its last solution. Run the command again.")

    def _retry(self) -> None:
        for changes in RETRY_LADDER:
            self._start_cold()
            self.set_options(changes)
            status = self._status_of_run()
            if status == _NOT_RUN:
                # Other code in this process started HiGHS's shared threads with another count.
                self.set_options({"threads": 0})
                status = self._status_of_run()
            self.set_options({name: self._options[name] for name in changes})
            if self._is_solved(status):
                return
        raise SolverError(
            f"HiGHS ended with status '{self.api.modelStatusToString(status)}', also from a cold start, "
            "with presolve and by interior point. Likely causes: a state from which no decision is "
            "feasible, a cost with no lower limit, or numbers that differ by more than about 1e9.",
            self._as_text(),
        )

    def _as_text(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "failed.lp")
            is_written = self.api.writeModel(str(path)) != _ERROR and path.exists()
            return path.read_text() if is_written else ""


def _check(status: Any, what: str) -> None:
    if status == _ERROR:
        raise SolverError(f"HiGHS refused {what}: a number in it is not finite, or is far too large.")


def _row_starts(sorted_rows: Ints, row_count: int) -> Any:
    return np.searchsorted(sorted_rows, np.arange(row_count)).astype(np.int32)
