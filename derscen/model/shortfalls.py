"""Levels that a plan would rather not fall below."""

from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import LinearProgram


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """A cost of levels: each term prices how far one state lies below a target."""

    states: Ints
    targets: Floats
    prices: Floats

    @classmethod
    def none(cls) -> "Shortfalls":
        return cls(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))

    def __add__(self, other: "Shortfalls") -> "Shortfalls":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Shortfalls(*(np.append(mine, theirs) for mine, theirs in pairs))

    def cost(self, levels: Floats) -> Floats:
        return np.maximum(self.targets - levels[..., self.states], 0) @ self.prices

    def added_to(self, program: LinearProgram, level_columns: Ints) -> LinearProgram:
        """`level_columns` holds the column of each state."""
        count = len(self.states)
        rows = program.row_count + np.repeat(np.arange(count), 2)
        columns = np.column_stack([level_columns[self.states], program.column_count + np.arange(count)])
        return replace(
            program.with_columns(self.prices, np.zeros(count), np.full(count, np.inf)),
            entry_rows=np.append(program.entry_rows, rows),
            entry_columns=np.append(program.entry_columns, columns),
            entry_values=np.append(program.entry_values, np.ones(2 * count)),
            row_lower=np.append(program.row_lower, self.targets),
            row_upper=np.append(program.row_upper, np.full(count, np.inf)),
        )
