"""Affine functions of one period's columns, whose numbers change from period to period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class AffineForms:
    """A sparse matrix with the same pattern in every period, sorted by row, and a constant for each row."""

    rows: Ints
    columns: Ints
    values: Floats  # period, entry
    constants: Floats  # period, row

    @classmethod
    def of_dense(cls, matrices: Floats) -> "AffineForms":
        """The inverse of `dense`, from a matrix for each period."""
        rows, columns = np.nonzero(matrices[:, :, :-1].any(axis=0))
        return cls(rows, columns, matrices[:, rows, columns], matrices[:, :, -1])

    def __len__(self) -> int:
        return self.constants.shape[1]

    def at(self, periods: int | slice, columns: Floats) -> Floats:
        """Evaluate the forms. With several periods, the last two axes of `columns` are period and column."""
        terms, (rows, firsts) = columns[..., self.columns] * self.values[periods], self._row_starts
        totals = np.zeros((*terms.shape[:-1], len(self)))
        totals[..., rows] = np.add.reduceat(terms, firsts, axis=-1)
        return totals + self.constants[periods]

    @cached_property
    def _row_starts(self) -> tuple[Ints, Ints]:
        """The rows that have entries, and the first entry of each."""
        return np.unique(self.rows, return_index=True)

    def extremes(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and greatest value of each form, by period, within bounds on the columns."""
        is_rising, is_zero = self.values > 0, self.values == 0
        low, high = lower[:, self.columns], upper[:, self.columns]
        extremes = []
        for ends in (np.where(is_rising, low, high), np.where(is_rising, high, low)):
            totals = self.constants.copy()
            np.add.at(totals.T, self.rows, (np.where(is_zero, 0, ends) * self.values).T)
            extremes.append(totals)
        return extremes[0], extremes[1]

    def with_value(self, period: int, row: int, column: int, value: float) -> "AffineForms":
        """The forms with one coefficient changed in one period."""
        rows, columns, values = self.rows, self.columns, self.values.copy()
        if not ((rows == row) & (columns == column)).any():
            at = int(np.searchsorted(rows, row))
            rows, columns, values = (
                np.insert(rows, at, row),
                np.insert(columns, at, column),
                np.insert(values, at, 0, axis=1),
            )
        values[period, (rows == row) & (columns == column)] = value
        return AffineForms(rows, columns, values, self.constants)

    def dense(self, period: int, width: int) -> Floats:
        """A row for each form: a coefficient for each column, and then the constant."""
        matrix = np.zeros((len(self), width + 1))
        matrix[self.rows, self.columns] = self.values[period]
        matrix[:, -1] = self.constants[period]
        return matrix

    def summed(self, width: int) -> Floats:
        """The coefficients of the sum of all forms, by period and column."""
        total = np.zeros((len(self.values), width))
        np.add.at(total.T, self.columns, self.values.T)
        return total

    def picked(self, rows: Ints) -> "AffineForms":
        """Keep only these rows, which must ascend."""
        kept = np.isin(self.rows, rows)
        places = np.searchsorted(rows, self.rows[kept])
        return AffineForms(places, self.columns[kept], self.values[:, kept], self.constants[:, rows])

    def during(self, periods: slice) -> "AffineForms":
        return replace(self, values=self.values[periods], constants=self.constants[periods])

    def without_constants(self) -> "AffineForms":
        return replace(self, constants=np.zeros_like(self.constants))
