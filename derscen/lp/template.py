"""A Pyomo model of one period that stands for many. Its numbers may be arrays, by period."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import PyomoException
from pyomo.core import Any as AnyValue
from pyomo.core import ConcreteModel, ConstraintList, NonNegativeIntegers, Param, VarList, value
from pyomo.repn import generate_standard_repn

from derscen.arrays import Floats, Ints
from derscen.lp.forms import AffineForms

NotANumber = PyomoException  # raised when an expression is compared, as by `if` or `max`


class Template:
    """Columns and rows are numbered in the order in which they are added."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._model = ConcreteModel()
        self._model.columns, self._model.rows = VarList(), ConstraintList()
        self._model.numbers = Param(NonNegativeIntegers, mutable=True, within=AnyValue)
        self._column_of = ComponentMap()
        self._rows: list[Any] = []
        self._bounds: list[tuple[Floats, Floats]] = []

    def varying(self, values: Floats | float) -> Any:
        numbers = self._model.numbers
        index = len(numbers)
        numbers[index] = 1.0
        numbers[index].set_value(self._by_period(values))
        return numbers[index]

    def variable(self, lower: Floats | float = 0.0, upper: Floats | float = np.inf) -> Any:
        variable = self._model.columns.add()
        self._column_of[variable] = len(self._bounds)
        self._bounds.append((self._by_period(lower), self._by_period(upper)))
        return variable

    def require(self, relation: Any) -> None:
        if not hasattr(relation, "is_expression_type"):
            refuse_array(relation)
            raise ValueError("`require` was given no variable. Give it an ==, <= or >= between expressions")
        self._rows.append(self._model.rows.add(relation))

    def require_first(self, *relations: Any) -> None:
        self._rows[:0] = map(self._model.rows.add, relations)

    def positive_terms(self, expression: Any) -> Any:
        """The terms of a linear expression whose coefficients are above zero, or 0.0 if it has none."""
        terms = generate_standard_repn(expression, compute_values=False, quadratic=False)
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        return sum((weight * variable for weight, variable in pairs if np.max(value(weight)) > 0), 0.0)

    def variables_in(self, expression: Any) -> list[Any]:
        return list(generate_standard_repn(expression, compute_values=False, quadratic=False).linear_vars)

    def columns(self, variables: Iterable[Any]) -> Ints:
        try:
            return np.array([self._column_of[variable] for variable in variables], dtype=int)
        except KeyError as error:
            raise ValueError(
                "an expression was given where a variable is needed. Add a variable, and require it to "
                "equal the expression"
            ) from error

    def bounds(self) -> tuple[Floats, Floats]:
        """By period and column."""
        lower, upper = zip(*self._bounds, strict=True)
        return np.column_stack(lower), np.column_stack(upper)

    def rows(self) -> tuple[AffineForms, Floats, Floats]:
        """The constraints' linear parts, and their lower and upper limits by period and row."""
        sides = [row.to_bounded_expression() for row in self._rows]
        bodies = self.forms([body for _, body, _ in sides])
        lower = self._table([-np.inf if low is None else low for low, _, _ in sides])
        upper = self._table([np.inf if high is None else high for _, _, high in sides])
        return bodies.without_constants(), lower - bodies.constants, upper - bodies.constants

    def forms(self, expressions: Sequence[Any]) -> AffineForms:
        places, coefficients, constants = [], [], []
        for row, expression in enumerate(expressions):
            refuse_array(expression)
            terms = generate_standard_repn(expression, compute_values=False, quadratic=False)
            if not terms.is_linear():
                raise ValueError(
                    "an expression is not linear. Only add variables, and multiply them by numbers"
                )
            columns = self.columns(terms.linear_vars)
            for at in np.argsort(columns):
                places.append((row, columns[at]))
                coefficients.append(terms.linear_coefs[at])
            constants.append(terms.constant)
        rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
        return AffineForms(rows, columns, self._table(coefficients), self._table(constants))

    def _table(self, numbers: Sequence[Any]) -> Floats:
        table = np.empty((self._count, len(numbers)))
        for at, number in enumerate(numbers):
            table[:, at] = value(number)
        return table

    def _by_period(self, values: Floats | float) -> Floats:
        try:
            return np.broadcast_to(np.asarray(values, dtype=float), self._count)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"a bound or a varying number must be one number, or one for each of {self._count} periods. "
                "State a limit that is an expression with `require`"
            ) from error


def refuse_array(expression: Any) -> None:
    if isinstance(expression, np.ndarray):
        raise ValueError("an array is used directly in an expression. Wrap it in period.varying(...)")
