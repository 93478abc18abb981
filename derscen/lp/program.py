"""A linear program as plain arrays, and what any solver of it offers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from derscen.arrays import Floats, Ints

LARGEST_NUMBER = 1e15  # HiGHS refuses a coefficient from here on


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise `cost @ x + offset` within column and row bounds.

    The columns listed in `parameters` are fixed anew at each solve. The matrix is held as triplets,
    sorted by row. Solvers work in multiples of the two units, so that their tolerances mean the same
    for a home and for a power station.
    """

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    entry_rows: Ints
    entry_columns: Ints
    entry_values: Floats
    row_lower: Floats
    row_upper: Floats
    parameters: Ints
    column_unit: float = 1.0  # a typical column value
    cost_unit: float = 1.0  # a typical cost coefficient

    @property
    def column_count(self) -> int:
        return len(self.cost)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    def dense_matrix(self) -> Floats:
        matrix = np.zeros((self.row_count, self.column_count))
        matrix[self.entry_rows, self.entry_columns] = self.entry_values
        return matrix

    def with_columns(self, cost: Floats, lower: Floats, upper: Floats) -> Self:
        return replace(
            self,
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
        )

    def with_rows(self, coefficients: Floats, lower: Floats) -> Self:
        """Add the rows `coefficients @ x >= lower`."""
        rows, columns = np.nonzero(coefficients)
        return self.with_entries(
            rows, columns, coefficients[rows, columns], lower, np.full(len(lower), np.inf)
        )

    def with_entries(self, rows: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> Self:
        """Add rows that are given by their entries. `rows` counts from the first new row, and ascends."""
        return replace(
            self,
            entry_rows=np.append(self.entry_rows, rows + self.row_count),
            entry_columns=np.append(self.entry_columns, columns),
            entry_values=np.append(self.entry_values, values),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
        )

    def with_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> Self:
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        new_lower[columns], new_upper[columns] = lower, upper
        return replace(self, lower=new_lower, upper=new_upper)

    def fixed_at(self, point: Floats) -> Self:
        """The program for one vector of parameters."""
        return replace(self.with_bounds(self.parameters, point, point), parameters=self.parameters[:0])

    def with_opposites_merged(self, kept: Ints) -> Self:
        """Where one column is another's negative, in cost and rows, let the first take both signs.

        The optimum is the same, with fewer bases that reach it. Parameters and `kept` are left alone.
        """
        lower, upper = self.lower.copy(), self.upper.copy()
        signatures = np.vstack([self.cost, self.dense_matrix()]).T + 0.0  # adding 0 turns -0.0 into 0.0
        unmatched: dict[bytes, int] = {}
        for column in np.setdiff1d(np.arange(self.column_count), np.append(self.parameters, kept)):
            first = unmatched.pop((0.0 - signatures[column]).tobytes(), None)
            if first is None:
                unmatched[signatures[column].tobytes()] = column
            else:
                lower[first], upper[first] = lower[first] - upper[column], upper[first] - lower[column]
                lower[column] = upper[column] = 0
        return replace(self, lower=lower, upper=upper)


def typical_size(numbers: Floats) -> float:
    """The power of two nearest the median size, so that dividing by it rounds nothing."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    return float(2.0 ** np.round(np.median(np.log2(sizes)))) if len(sizes) else 1.0


class Solutions(NamedTuple):
    """Optimal solutions, one row for each parameter vector."""

    values: Floats
    slopes: Floats  # a subgradient of the value in the parameters
    columns: Floats  # has no columns unless the primal solution was asked for


class Solver(Protocol):
    """Solves one program for batches of parameter vectors."""

    subproblems: int
    solver_calls: int

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        """Add the rows `coefficients @ x >= lower`."""

    def solve(self, points: Floats, *, primal: bool = True) -> Solutions:
        """Solve for each row of `points`."""


SolverFactory = Callable[[LinearProgram], Solver]
