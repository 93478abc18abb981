"""Programs that share their columns, such as a stage's Markov nodes, held as arrays for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter, is_
from typing import Any, NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp.program import LinearProgram

_shape_of = attrgetter(
    "lower", "upper", "entry_rows", "entry_columns", "entry_values", "row_lower", "row_upper"
)


class Scaled(NamedTuple):
    """A family in its units, with a last column for the future cost. Parameters are fixed at zero.

    Limits and entries have a row for each member, or one for all. Indices are unsigned, which spares
    compiled loops a test for negative ones.
    """

    costs: Floats
    offsets: Floats
    lower: Floats
    upper: Floats
    row_starts: Ints
    entry_columns: Ints
    entry_values: Floats
    row_lower: Floats
    row_upper: Floats
    parameters: Ints
    cut_columns: Ints
    column_unit: float
    cost_unit: float


class Bases(NamedTuple):
    """The basis that each member ended with."""

    sizes: Ints  # -1 before the first
    sides: Ints
    tight: Ints


@dataclass(frozen=True, eq=False)
class Family:
    """Each member also pays a future cost, which lies above a floor and above its own cuts."""

    programs: Sequence[LinearProgram]
    cut_columns: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    closed: Sequence[int] = ()  # columns that are held at zero

    def closing(self, columns: Sequence[int]) -> "Family":
        closed, upper = Family(self.programs, self.cut_columns, columns), self.scaled.upper.copy()
        upper[:, columns] = 0
        vars(closed)["scaled"] = self.scaled._replace(upper=upper)  # the rest need not be made again
        return closed

    def with_future(self, member: int, floor: float, cuts: Floats) -> LinearProgram:
        """One member on its own, with the future cost as its last column."""
        program = self.programs[member].with_bounds(np.array(self.closed, dtype=int), 0, 0)
        unit = program.cost_unit  # the future cost is counted in this, to share the columns' scale
        extended = program.with_columns(np.array([unit]), np.array([floor / unit]), np.array([np.inf]))
        return extended.with_rows(*self.cut_rows(member, cuts))

    def cut_rows(self, member: int, cuts: Floats) -> tuple[Floats, Floats]:
        """Cuts (slopes, then the intercept) as coefficients and lower limits of rows."""
        program = self.programs[member]
        scaled = cuts / program.cost_unit
        coefficients = np.zeros((len(cuts), program.column_count + 1))
        np.subtract.at(coefficients.T, self.cut_columns, scaled[:, :-1].T)
        coefficients[:, -1] = 1
        return coefficients, scaled[:, -1]

    @cached_property
    def most_tight_rows(self) -> int:
        """In any basis."""
        rows = max(len(program.row_lower) for program in self.programs)
        return min(self.programs[0].column_count + 1, rows + len(self.cut_columns) + 1)

    @cached_property
    def longest_row(self) -> int:
        return int(np.diff(self.scaled.row_starts).max(initial=len(self.cut_columns) + 1))

    @cached_property
    def scaled(self) -> Scaled:
        programs, first = self.programs, self.programs[0]
        unit, width = float(first.column_unit), first.column_count
        costs = np.ones((len(programs), width + 1))
        costs[:, :-1] = np.array([program.cost for program in programs]) / first.cost_unit
        shapes = programs[:1] if all(_share_a_shape(first, other) for other in programs) else programs
        rows = max(program.row_count for program in shapes)
        lower = _padded([program.lower for program in shapes], width + 1, -np.inf) / unit
        upper = _padded([program.upper for program in shapes], width + 1, np.inf) / unit
        upper[:, list(self.closed)] = 0
        lower[:, first.parameters] = upper[:, first.parameters] = 0
        entry_rows, entry_columns, entry_values = _entries(shapes)
        return Scaled(
            costs=costs,
            offsets=np.array([program.offset for program in programs], dtype=float),
            lower=lower,
            upper=upper,
            row_starts=entry_rows.searchsorted(np.arange(rows + 1)).astype(np.uint32),
            entry_columns=entry_columns.astype(np.uint32),
            entry_values=entry_values,
            row_lower=_padded([program.row_lower for program in shapes], rows, -np.inf) / unit,
            row_upper=_padded([program.row_upper for program in shapes], rows, np.inf) / unit,
            parameters=first.parameters.astype(np.uint32),
            cut_columns=self.cut_columns.astype(np.uint32),
            column_unit=unit,
            cost_unit=float(first.cost_unit),
        )

    def blank_bases(self) -> Bases:
        (count, width), most_tight = self.scaled.costs.shape, self.most_tight_rows
        return Bases(
            np.full(count, -1, np.int64),
            np.empty((count, width + most_tight), np.int8),
            np.empty((count, most_tight), np.int32),
        )


class Ragged(Sequence[Floats]):
    """A growing list of equally long rows for each member, such as its cuts, in one array."""

    def __init__(self, terms: Floats, counts: Ints) -> None:
        self.terms = terms  # member, term, row; so that compiled loops run along the rows
        self.counts = counts

    @classmethod
    def empty(cls, members: int, width: int) -> "Ragged":
        return cls(np.zeros((members, width, 0)), np.zeros(members, np.int64))

    @classmethod
    def of(cls, lists: Sequence[Floats]) -> "Ragged":
        """A copy, which can grow on its own."""
        if isinstance(lists, Ragged):
            return cls(lists.terms[:, :, : lists.counts.max()].copy(), lists.counts.copy())
        counts = np.array([len(rows) for rows in lists], dtype=np.int64)
        terms = np.zeros((len(lists), lists[0].shape[1], counts.max()))
        for member, rows in enumerate(lists):
            terms[member, :, : len(rows)] = rows.T
        return cls(terms, counts)

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, member: Any) -> Any:
        return self.terms[member, :, : self.counts[member]].T

    def reserve(self, more: int) -> None:
        """Make room for `more` further rows in every list."""
        room, needed = self.terms.shape[2], max(self.counts.tolist()) + more
        if needed > room:
            grown = np.zeros((*self.terms.shape[:2], needed + max(needed // 4, 2 * more)))
            grown[:, :, :room] = self.terms
            self.terms = grown

    def joined(self) -> Floats:
        """All rows, member by member."""
        return self.terms.transpose(0, 2, 1)[np.arange(self.terms.shape[2]) < self.counts[:, None]]


def _share_a_shape(first: LinearProgram, other: LinearProgram) -> bool:
    mine, theirs = _shape_of(first), _shape_of(other)
    return all(map(is_, mine, theirs)) or all(map(np.array_equal, mine, theirs))


def _padded(rows: Sequence[Floats], width: int, filling: float) -> Floats:
    padded = np.full((len(rows), width), filling)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded


def _entries(programs: Sequence[LinearProgram]) -> tuple[Ints, Ints, Floats]:
    """The rows and columns at which any program has an entry, and each program's values there."""
    first = programs[0]
    if len(programs) == 1:
        return first.entry_rows, first.entry_columns, np.array([first.entry_values], dtype=float)
    keys = [program.entry_rows * first.column_count + program.entry_columns for program in programs]
    shared = np.unique(np.concatenate(keys))
    values = np.zeros((len(programs), len(shared)))
    for target, own, program in zip(values, keys, programs, strict=True):
        target[shared.searchsorted(own)] = program.entry_values
    rows, columns = np.divmod(shared, first.column_count)
    return rows, columns, values
