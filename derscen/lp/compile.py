"""Turn a Pyomo model into arrays, once, so that no inner loop calls Pyomo."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Objective, Var, minimize
from pyomo.repn import generate_standard_repn

from derscen.arrays import Floats, Ints
from derscen.errors import InputError
from derscen.lp.program import LinearProgram


@dataclass(frozen=True)
class CompiledModel:
    """A program, and the way from the Pyomo model's variables to its columns."""

    program: LinearProgram
    column_of: ComponentMap

    def columns(self, variables: Iterable[Any]) -> Ints:
        return _columns(variables, self.column_of)

    def coefficients(self, expression: Any) -> Floats:
        """A linear expression as one coefficient for each column, followed by its constant."""
        return _dense(expression, self.column_of, "an expression")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.column_of)


def compile_model(model: Any, parameters: Sequence[Any]) -> CompiledModel:
    """Compile a continuous linear minimisation whose `parameters` variables are fixed at each solve."""
    variables = list(model.component_data_objects(Var, descend_into=True))
    for variable in variables:
        if not (variable.is_continuous() or variable.fixed):
            raise InputError(f"{variable.name} is not continuous. Only linear programs can be solved.")
    for variable in parameters:
        if variable.fixed:
            raise InputError(f"{variable.name} is fixed, but its value is set at each solve. Unfix it.")
    column_of = ComponentMap((variable, column) for column, variable in enumerate(variables))
    bounds = _limits([(v.value, v.value) if v.fixed else v.bounds for v in variables])

    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != minimize:
        raise InputError("The model needs exactly one active objective, and must minimise it.")
    objective = _dense(objectives[0].expr, column_of, objectives[0].name)

    constraints = list(model.component_data_objects(Constraint, active=True))
    bodies = np.array([_dense(row.body, column_of, row.name) for row in constraints])
    bodies = bodies.reshape(len(constraints), len(variables) + 1)
    row_bounds = _limits([(row.lb, row.ub) for row in constraints]) - bodies[:, -1:]
    rows, columns = np.nonzero(bodies[:, :-1])
    program = LinearProgram(
        cost=objective[:-1],
        offset=float(objective[-1]),
        lower=bounds[:, 0].copy(),
        upper=bounds[:, 1].copy(),
        entry_rows=rows,
        entry_columns=columns,
        entry_values=bodies[rows, columns],
        row_lower=row_bounds[:, 0].copy(),
        row_upper=row_bounds[:, 1].copy(),
        parameters=_columns(parameters, column_of),
        column_unit=typical_size(np.append(bounds, row_bounds)),
        cost_unit=typical_size(objective[:-1]),
    )
    return CompiledModel(program, column_of)


def typical_size(numbers: Floats) -> float:
    """The power of two nearest the median size, so that dividing by it rounds nothing."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    return float(2.0 ** np.round(np.median(np.log2(sizes)))) if len(sizes) else 1.0


def _columns(variables: Iterable[Any], column_of: ComponentMap) -> Ints:
    columns = []
    for variable in variables:
        if variable not in column_of:
            raise InputError(
                f"{variable} is not a single variable of this model. List its variables one by one."
            )
        columns.append(column_of[variable])
    return np.array(columns, dtype=int)


def _limits(pairs: Sequence[tuple[float | None, float | None]]) -> Floats:
    limits = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in pairs]
    return np.array(limits, dtype=float).reshape(-1, 2)


def _dense(expression: Any, column_of: ComponentMap, name: str) -> Floats:
    terms = generate_standard_repn(expression, quadratic=False)
    if not terms.is_linear():
        raise InputError(f"{name} is not linear. Only linear programs can be solved.")
    dense = np.zeros(len(column_of) + 1)
    dense[_columns(terms.linear_vars, column_of)] = terms.linear_coefs
    dense[-1] = terms.constant
    return dense
