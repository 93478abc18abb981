"""An LP that stays in HiGHS while its costs and bounds change, so that each solve starts from the last."""

from dataclasses import replace
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import SolverError
from derscen.lp.highs import Highs
from derscen.lp.program import LinearProgram

OVERLAP_TOLERANCE = 1e-6  # of a typical value
MOST_BRANCHINGS = 4


class WarmProgram:
    """Its parameters are ordinary columns here: fix them with `set_bounds`."""

    _highs: Highs

    def __init__(self, program: LinearProgram | None = None) -> None:
        self._solution: Any = None
        if program is not None:
            self.load(program)

    def load(self, program: LinearProgram, *, keep_basis: bool = False) -> None:
        """Take another program. Making an instance of HiGHS costs more than solving a small one."""
        program = replace(program, parameters=program.parameters[:0]) if len(program.parameters) else program
        self._unit, self._cost_unit = program.column_unit, program.cost_unit
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        if self._solution is None:
            self._highs = Highs(program)
            return
        basis = self._highs.api.getBasis() if keep_basis else None
        self._highs.load(program)
        if basis is not None:
            self._highs.api.setBasis(basis)

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        self._highs.api.changeColsCost(len(columns), columns.astype(np.int32), cost / self._cost_unit)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        scaled = self._lower[columns] / self._unit, self._upper[columns] / self._unit
        self._highs.api.changeColsBounds(len(columns), columns.astype(np.int32), *scaled)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        scaled = zip((lower / self._unit).tolist(), (upper / self._unit).tolist(), strict=True)
        for row, limits in zip(rows.tolist(), scaled, strict=True):
            self._highs.api.changeRowBounds(row, *limits)

    def solve(self) -> Floats:
        self._highs.run(np.zeros(0))
        self._solution = self._highs.api.getSolution()
        return np.array(self._solution.col_value) * self._unit

    def row_duals(self, rows: Ints) -> Floats:
        """How the last solve's cost rises with each row's limit."""
        return np.array(self._solution.row_dual)[rows] * self._cost_unit

    def solve_exclusive(self, pairs: Ints) -> Floats:
        """Columns with at most one of each pair above zero.

        They are the best such columns if a few branchings settle it. Any further pairs that overlap
        keep their larger side.
        """
        _, columns, self._solution = self._branch(pairs, MOST_BRANCHINGS)
        return columns

    def _branch(self, pairs: Ints, branchings: int) -> tuple[float, Floats, Any]:
        columns = self.solve()
        overlapping = pairs[columns[pairs].min(axis=1) > OVERLAP_TOLERANCE * self._unit]
        if not len(overlapping):
            return self._highs.api.getObjectiveValue(), columns, self._solution
        if len(overlapping) <= branchings:
            choices = [overlapping[0, :1], overlapping[0, 1:]]
        else:
            choices = [np.where(np.less(*columns[overlapping].T), *overlapping.T)]
        results, failures = [], []
        for closed in choices:
            lower, upper = self._lower[closed], self._upper[closed]
            self.set_bounds(closed, lower, lower)
            try:
                results.append(self._branch(pairs, branchings - 1))
            except SolverError as error:  # one side may be needed, as import is by a load that is fixed
                failures.append(error)
            self.set_bounds(closed, lower, upper)
        if not results:
            raise failures[0]
        return min(results, key=lambda result: result[0])
