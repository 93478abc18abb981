"""A stage solver on Pyomo's persistent HiGHS interface, with its update checks turned off."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

from derscen.arrays import Floats
from derscen.lp import LinearProgram, Solutions
from derscen.lp.highs import OPTIONS


class PyomoSolver:
    """The same scaled LP and HiGHS options as the other solvers get."""

    def __init__(self, program: LinearProgram) -> None:
        self._program, unit = program, program.column_unit
        self._model = model = pyo.ConcreteModel()
        model.point = pyo.Param(range(len(program.parameters)), mutable=True, initialize=0.0)
        bounds = list(zip(_limits(program.lower / unit), _limits(program.upper / unit), strict=True))
        for term, column in enumerate(program.parameters):
            bounds[column] = model.point[term], model.point[term]
        model.x = pyo.Var(range(program.column_count), bounds=lambda _, column: bounds[column])
        model.cost = pyo.Objective(expr=self._linear(program.cost / program.cost_unit))
        model.rows = pyo.ConstraintList()
        lower, upper = _limits(program.row_lower / unit), _limits(program.row_upper / unit)
        for low, row, high in zip(lower, program.dense_matrix(), upper, strict=True):
            model.rows.add((low, self._linear(row), high))

        self._solver = Highs(only_child_vars=True)
        self._solver.highs_options = dict(OPTIONS)
        self._solver.config.load_solution = False
        for check in self._solver.update_config:
            self._solver.update_config[check] = check == "update_params"
        self._solver.set_instance(model)
        self._parameters = [model.x[column] for column in program.parameters]
        self.subproblems = self.solver_calls = 0

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        limits = lower / self._program.column_unit
        rows = [(float(low), self._linear(row), None) for row, low in zip(coefficients, limits, strict=True)]
        self._solver.add_constraints([self._model.rows.add(row) for row in rows])

    def solve(self, points: Floats, *, primal: bool = True) -> Solutions:
        model, values, slopes, columns = self._model, [], [], []
        for point in points / self._program.column_unit:
            for term, value in enumerate(point.tolist()):
                model.point[term].value = value
            values.append(self._solver.solve(model).best_feasible_objective)
            # Pyomo leaves out a variable that appears in no row.
            duals = self._solver.get_reduced_costs(self._parameters)
            slopes.append([duals.get(variable, 0.0) for variable in self._parameters])
            found = self._solver.get_primals() if primal else {}
            columns.append([found.get(variable, 0.0) for variable in model.x.values()] if primal else [])
        self.subproblems += len(points)
        self.solver_calls += len(points)
        program = self._program
        return Solutions(
            np.array(values) * program.cost_unit * program.column_unit + program.offset,
            np.array(slopes) * program.cost_unit,
            np.array(columns) * program.column_unit,
        )

    def _linear(self, coefficients: Floats) -> object:
        return sum(
            float(coefficients[column]) * self._model.x[column] for column in np.flatnonzero(coefficients)
        )


def _limits(values: Floats) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]
