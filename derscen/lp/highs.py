"""One HiGHS solve for each parameter vector: the reference that faster solvers must agree with."""

import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import SolverError
from derscen.lp.program import LinearProgram, Solutions

FEASIBILITY_TOLERANCE = 1e-7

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
LARGE_OPTIONS: dict[str, Any] = {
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
_ERROR = highspy.HighsStatus.kError


class Highs:
    """A HiGHS instance that holds a program in multiples of its units."""

    def __init__(self, program: LinearProgram, integers: Ints | None = None) -> None:
        is_small = program.column_count < LARGE_COLUMNS and integers is None
        self.options = OPTIONS if is_small else OPTIONS | LARGE_OPTIONS
        self.api: Any = highspy.Highs()
        self._set(self.options)
        self.load(program, integers)

    def load(self, program: LinearProgram, integers: Ints | None = None) -> None:
        self.unit = program.column_unit
        self.parameters = program.parameters.astype(np.int32)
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
            program.lower / self.unit,
            program.upper / self.unit,
            program.row_lower / self.unit,
            program.row_upper / self.unit,
            _row_starts(program.entry_rows, program.row_count),
            program.entry_columns.astype(np.int32),
            program.entry_values.astype(np.float64),
            integrality,
        )
        _check(status, "the program")

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        rows, columns = np.nonzero(coefficients)
        status = self.api.addRows(
            len(lower),
            lower / self.unit,
            np.full(len(lower), np.inf),
            len(rows),
            _row_starts(rows, len(lower)),
            columns.astype(np.int32),
            coefficients[rows, columns],
        )
        _check(status, "a cut")

    def run(self, scaled_point: Any) -> None:
        """Solve to optimality, or raise."""
        status = self.api.changeColsBounds(len(self.parameters), self.parameters, scaled_point, scaled_point)
        _check(status, "a state or an outcome")
        self.api.run()
        if self.api.getModelStatus() != _OPTIMAL:
            self._retry()

    def _retry(self) -> None:
        for changes in RETRY_LADDER:
            self.api.clearSolver()
            self._set(changes)
            self.api.run()
            status = self.api.getModelStatus()
            if status == highspy.HighsModelStatus.kNotset:
                # Other code in this process started HiGHS's shared threads with another count.
                self.api.setOptionValue("threads", 0)
                self.api.run()
                status = self.api.getModelStatus()
            self._set({name: self.options[name] for name in changes})
            if status == _OPTIMAL:
                return
        raise SolverError(
            f"HiGHS ended with status '{self.api.modelStatusToString(status)}', also from a cold start, "
            "with presolve and by interior point. Likely causes: a state from which no decision is "
            "feasible, a cost with no lower limit, or numbers that differ by more than about 1e9.",
            self._as_text(),
        )

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self.api.setOptionValue(name, value)

    def _as_text(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "failed.lp")
            self.api.writeModel(str(path))
            return path.read_text() if path.exists() else ""


class PlainSolver:
    """Calls HiGHS for every point, warm-started from the point before."""

    def __init__(self, program: LinearProgram) -> None:
        self._program = program
        self._highs = Highs(program)
        self.subproblems = 0
        self.solver_calls = 0

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        self._highs.add_rows(coefficients, lower)

    def set_cost(self, cost: Floats) -> None:
        columns = np.arange(len(cost), dtype=np.int32)
        _check(self._highs.api.changeColsCost(len(cost), columns, cost / self._program.cost_unit), "a cost")

    def solve(self, points: Floats, *, primal: bool = True) -> Solutions:
        program, highs = self._program, self._highs
        values = np.empty(len(points))
        duals = np.empty((len(points), program.column_count))
        columns = np.empty((len(points), program.column_count if primal else 0))
        for index, point in enumerate(points / program.column_unit):
            highs.run(point)
            solution = highs.api.getSolution()
            values[index] = highs.api.getObjectiveValue()
            duals[index] = solution.col_dual
            if primal:
                columns[index] = solution.col_value
        self.subproblems += len(points)
        self.solver_calls += len(points)
        return unscaled(program, values, duals[:, program.parameters], columns)


def unscaled(program: LinearProgram, values: Floats, slopes: Floats, columns: Floats) -> Solutions:
    return Solutions(
        values * (program.cost_unit * program.column_unit) + program.offset,
        slopes * program.cost_unit,
        columns * program.column_unit,
    )


def _check(status: Any, what: str) -> None:
    if status == _ERROR:
        raise SolverError(f"HiGHS refused {what}: a number in it is not finite, or is far too large.")


def _row_starts(sorted_rows: Ints, row_count: int) -> Any:
    return np.searchsorted(sorted_rows, np.arange(row_count)).astype(np.int32)
