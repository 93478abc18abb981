"""Solve an LP of the portfolio for many cases, and give decisions that real assets can follow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.lp import ExclusiveSolver, Family, HighsSolver, LinearProgram, Solutions, solve_exclusive
from derscen.lp.batch import suits_pivoting
from derscen.model.compiled import at_one_price


@dataclass(frozen=True, eq=False)
class PricedProgram:
    """An LP whose cost moves with market prices."""

    program: LinearProgram
    bought_kwh: Floats  # by column, times the probability of its node
    price_of_column: Ints  # which of the price offsets applies to each column
    exclusive: Ints  # the pairs to keep apart
    is_exact: bool  # whether that is worth a mixed-integer program where many pairs overlap
    # The meters that are only planned, and whether each is to export, where that waits for the market price.
    planned_meters: Ints | None = None
    exports: Flags | bool = False

    def cost_at(self, price_offsets: Floats) -> Floats:
        cost = self.program.cost.copy()
        cost[: len(self.bought_kwh)] += self.bought_kwh * price_offsets[self.price_of_column]
        if self.planned_meters is not None:
            cost[self.planned_meters] = at_one_price(cost[self.planned_meters], self.exports)
        return cost

    def at(self, price_offsets: Floats) -> LinearProgram:
        return replace(self.program, cost=self.cost_at(price_offsets))

    def without_first_planned(self) -> "PricedProgram":
        """The same program, once the first of its planned meters is to be decided at its real prices."""
        if self.planned_meters is None:
            return self
        return replace(self, planned_meters=self.planned_meters[1:], exports=np.asarray(self.exports)[1:])

    def extended(self, program: LinearProgram) -> "PricedProgram":
        """The same prices on a program that has further, unpriced columns at its end."""
        return replace(self, program=program)


class Dispatch(NamedTuple):
    """A solution for each case."""

    columns: Floats
    repaired: Flags  # where the LP ran a battery or the meter both ways at once, and was solved again
    # Gives what one more unit of each level is worth on the first path. Only a live answer asks.
    level_values: Callable[[], Floats] | None = None

    @classmethod
    def real(cls, columns: Floats, level_values: Callable[[], Floats] | None = None) -> "Dispatch":
        """A dispatch that needed no repair."""
        return cls(columns, np.zeros(len(columns), dtype=bool), level_values)


class Dispatcher:
    """Solves a priced program for many points, with the compiled simplex where that pays.

    With `independent`, HiGHS starts afresh for each point. An answer then depends on its own point alone,
    even where the optimum is tied, which backtests and live decisions need.
    """

    def __init__(
        self, priced: PricedProgram, *, independent: bool = False, highs: HighsSolver | None = None
    ) -> None:
        self._priced, self._independent, self._highs = priced, independent, highs
        self._latest: tuple[bytes, ExclusiveSolver] | None = None  # with the prices that it was made for

    def decide(self, points: Floats, price_offsets: Floats) -> Dispatch:
        priced = self._priced
        if self._pivots(points):
            solver, members, order = self._family(points, price_offsets)
            (columns, repaired), places = solver.solve(members[order], points[order]), np.argsort(order)
            return Dispatch(columns[places], repaired[places])
        found = Dispatch(np.empty((len(points), priced.program.column_count)), np.empty(len(points), bool))
        for row, highs in self._one_by_one(points, price_offsets):
            found.columns[row], found.repaired[row] = solve_exclusive(
                highs, priced.exclusive, points[row], exact=priced.is_exact
            )
        return found

    def relax(self, points: Floats, price_offsets: Floats) -> Solutions:
        """The LP's own solutions, which may burn energy in a battery."""
        if self._pivots(points):
            solver, members, order = self._family(points, price_offsets)
            solved = solver.relaxed.solve(members[order], points[order])
            return Solutions(*(part[np.argsort(order)] for part in solved))
        by_row = {
            row: highs.solve(points[row, None]) for row, highs in self._one_by_one(points, price_offsets)
        }
        return Solutions(*map(np.concatenate, zip(*(by_row[row] for row in range(len(points))), strict=True)))

    def _one_by_one(self, points: Floats, price_offsets: Floats) -> Iterator[tuple[int, HighsSolver]]:
        """Each point's row, with HiGHS set to that row's prices."""
        highs = self._highs = self._highs or HighsSolver()
        is_warm = not self._independent and len(points) > 1
        for count, row in enumerate(_by_prices(points, price_offsets)[2] if is_warm else range(len(points))):
            if is_warm and count:
                highs.set_cost(self._priced.cost_at(price_offsets[row]))
            else:
                highs.load(self._priced.at(price_offsets[row]))
            yield row, highs

    def _pivots(self, points: Floats) -> bool:
        return not self._independent and len(points) > 1 and suits_pivoting(Family([self._priced.program]))

    def _family(self, points: Floats, price_offsets: Floats) -> tuple[ExclusiveSolver, Ints, Ints]:
        """A solver with a member for each pattern of prices, each point's member, and an order for them."""
        patterns, members, order = _by_prices(points, price_offsets)
        if self._latest is None or self._latest[0] != patterns.tobytes():
            family = Family([self._priced.at(offsets) for offsets in patterns])
            self._latest = patterns.tobytes(), ExclusiveSolver(family, self._priced.exclusive)
        return self._latest[1], members, order


def _by_prices(points: Floats, price_offsets: Floats) -> tuple[Floats, Ints, Ints]:
    """The distinct rows of prices, which one each point has, and an order that puts like points together."""
    if (price_offsets == price_offsets[:1]).all():
        patterns, members = price_offsets[:1], np.zeros(len(points), dtype=int)
    else:
        patterns, members = np.unique(price_offsets, axis=0, return_inverse=True)
    return patterns, members.ravel(), np.lexsort((points.sum(axis=1), members.ravel()))
