"""Turn a Pyomo model into arrays, once, so that no inner loop calls Pyomo."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Objective, Piecewise, Var, maximize
from pyomo.repn import generate_standard_repn

from derscen.arrays import Floats, Ints
from derscen.errors import InputError
from derscen.lp.program import LARGEST_NUMBER, LinearProgram

NO_LIMIT = 1e20  # from here on, as in HiGHS
# The kinds of component that are compiled, or that constrain nothing. Any other would be dropped unseen.
_UNDERSTOOD = {
    *("Block", "Var", "Constraint", "Objective", "Expression", "Param", "Set", "SetOf", "RangeSet"),
    *("Suffix", "BuildAction", "BuildCheck", "Port", "BooleanVar", "ExternalFunction"),
}


@dataclass(frozen=True)
class CompiledPyomo:
    """A program, and the way from the Pyomo model's variables to its columns."""

    program: LinearProgram
    column_of: ComponentMap
    maximises: bool  # then the program minimises the negative

    def columns(self, variables: Iterable[Any]) -> Ints:
        return _columns(variables, self.column_of)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.column_of)


def compile_model(model: Any, parameters: Sequence[Any]) -> CompiledPyomo:
    """Compile a continuous linear model whose `parameters` variables are fixed at each solve."""
    _check_components(model)
    variables = list(model.component_data_objects(Var, descend_into=True))
    for variable in variables:
        if not (variable.is_continuous() or variable.fixed):
            raise InputError(f"{variable.name} is not continuous. Only linear programs can be solved.")
        if variable.fixed and variable.value is None:
            raise InputError(f"{variable.name} is fixed, but has no value. Give it one.")
    column_of = ComponentMap((variable, column) for column, variable in enumerate(variables))
    parameter_columns = _columns(parameters, column_of)
    for position, variable in enumerate(parameters):
        if variable.fixed:
            raise InputError(f"{variable.name} is fixed, but its value is set at each solve. Unfix it.")
        if parameter_columns[position] in parameter_columns[:position]:
            raise InputError(f"{variable.name} is listed twice among the incoming states and the noise.")
    bounds = _limits(variables, lambda v: (v.value, v.value) if v.fixed else v.bounds)

    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise InputError("The model needs exactly one active objective.")
    maximises = objectives[0].sense == maximize
    objective = _dense(objectives[0].expr, column_of, objectives[0].name) * (-1 if maximises else 1)

    constraints = list(model.component_data_objects(Constraint, active=True))
    row_limits = _limits(constraints, lambda row: (row.lb, row.ub))
    bodies = np.array([_dense(row.body, column_of, row.name) for row in constraints])
    bodies = bodies.reshape(len(constraints), len(variables) + 1)
    row_bounds = row_limits - bodies[:, -1:]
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
        parameters=parameter_columns,
    )
    return CompiledPyomo(program, column_of, maximises)


def _check_components(model: Any) -> None:
    if not hasattr(model, "component_objects") or not model.is_constructed():
        raise InputError(f"The model is a {type(model).__name__}. Pass a Pyomo ConcreteModel.")
    for component in model.component_objects(active=True, descend_into=True):
        if component.ctype.__name__ not in _UNDERSTOOD:
            block = component.parent_block().parent_component()
            name, kind = (
                (block.name, "Piecewise")
                if isinstance(block, Piecewise)
                else (component.name, component.ctype.__name__)
            )
            raise InputError(
                f"{name} is a {kind}, which a linear program cannot hold. "
                "State it by linear constraints on continuous variables, or deactivate it."
            )


def _columns(variables: Iterable[Any], column_of: ComponentMap) -> Ints:
    columns = []
    for variable in variables:
        if variable not in column_of:
            raise InputError(
                f"{variable} is not a single variable of this model. List its variables one by one."
            )
        columns.append(column_of[variable])
    return np.array(columns, dtype=int)


def _limits(components: Sequence[Any], limits_of: Callable[[Any], tuple[Any, Any]]) -> Floats:
    limits = np.empty((len(components), 2))
    for row, component in zip(limits, components, strict=True):
        try:
            low, high = limits_of(component)
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"{component.name} has a limit that is not a number: {error}") from error
        row[0] = -np.inf if low is None or low <= -NO_LIMIT else low
        row[1] = np.inf if high is None or high >= NO_LIMIT else high
        if not (row[0] <= row[1] and row[0] < LARGEST_NUMBER and row[1] > -LARGEST_NUMBER):
            raise InputError(
                f"{component.name} must lie from {row[0]:g} to {row[1]:g}, which is impossible. Correct its "
                "limits."
            )
    return limits


def _dense(expression: Any, column_of: ComponentMap, name: str) -> Floats:
    try:
        terms = generate_standard_repn(expression, quadratic=False)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{name} cannot be evaluated: {error}") from error
    if not terms.is_linear():
        raise InputError(f"{name} is not linear. Only linear programs can be solved.")
    dense = np.zeros(len(column_of) + 1)
    dense[_columns(terms.linear_vars, column_of)] = terms.linear_coefs
    dense[-1] = terms.constant
    unfit = dense[~(np.abs(dense) < LARGEST_NUMBER)]
    if len(unfit):
        raise InputError(
            f"{name} holds the number {unfit[0]:g}. Give finite numbers, smaller than {LARGEST_NUMBER:g}."
        )
    return dense
