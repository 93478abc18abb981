"""Turn an LP into decisions that a real portfolio can follow."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import ExclusiveSolver, Family, LinearProgram, PlainSolver, Solutions, solve_exclusive
from derscen.lp.batch import suits_pivoting
from derscen.lp.exclusive import NONE, overlaps
from derscen.model.compiled import PeriodModel

# Ties are broken by costs this small, as shares of a typical price. They are never settled.
WASTE_WEIGHT = 1e-4
MOVEMENT_WEIGHT = 1e-6


def tie_break(period: PeriodModel, step_hours: float) -> Floats:
    """The one rule for every method: least curtailment and losses first, then least movement."""
    price = period.program.cost_unit / step_hours
    return price * (WASTE_WEIGHT * period.waste_kwh + MOVEMENT_WEIGHT * period.movement_kwh)


@dataclass(frozen=True, eq=False)
class PricedProgram:
    """An LP whose cost moves with market prices."""

    program: LinearProgram
    bought_kwh: Floats  # by column, times the probability of its node
    price_of_column: Ints  # which of the price offsets applies to each column
    exclusive: Ints  # the pairs to keep apart

    def at(self, price_offsets: Floats) -> LinearProgram:
        return replace(
            self.program, cost=self.program.cost + self.bought_kwh * price_offsets[self.price_of_column]
        )

    def with_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> "PricedProgram":
        return replace(self, program=self.program.with_bounds(columns, lower, upper))

    def extended(self, program: LinearProgram) -> "PricedProgram":
        """The same prices on a program that has further, unpriced columns at its end."""
        padding = (0, program.column_count - self.program.column_count)
        return PricedProgram(
            program, np.pad(self.bought_kwh, padding), np.pad(self.price_of_column, padding), self.exclusive
        )


class Decisions(NamedTuple):
    columns: Floats
    repaired: Floats  # 1 where the LP charged and discharged a battery at once, and was solved again


class Dispatcher:
    """Solves a priced program for many points.

    With `independent`, each answer comes from a new solver, and so depends on its own point alone,
    even where the optimum is tied. Live decisions and backtests need that.
    """

    def __init__(self, priced: PricedProgram, *, independent: bool = False) -> None:
        self._priced = priced
        self._independent = independent
        self._latest: tuple[bytes, ExclusiveSolver] | None = None  # with the prices that it was made for

    def decide(self, points: Floats, price_offsets: Floats) -> Decisions:
        priced = self._priced
        if self._pivots(points):
            solver, members, order = self._family(points, price_offsets)
            columns, burns = solver.solve(members[order], points[order])
            return Decisions(columns[np.argsort(order)], burns[np.argsort(order)].astype(float))
        columns = self.relax(points, price_offsets).columns
        burns = overlaps(columns, priced.exclusive, priced.program.column_unit) != NONE
        for row in np.flatnonzero(burns):
            columns[row] = solve_exclusive(priced.at(price_offsets[row]), points[row], priced.exclusive)
        return Decisions(columns, burns.astype(float))

    def relax(self, points: Floats, price_offsets: Floats) -> Solutions:
        """The LP's own solutions, which may burn energy in a battery."""
        priced, count = self._priced, len(points)
        if self._pivots(points):
            solver, members, order = self._family(points, price_offsets)
            solved = solver.relaxed.solve(members[order], points[order])
            return Solutions(*(part[np.argsort(order)] for part in solved))

        whole = Solutions(
            np.empty(count), np.empty_like(points), np.empty((count, priced.program.column_count))
        )
        plain, offsets = None, None
        for row in range(count) if self._independent else _by_prices(points, price_offsets)[2]:
            if plain is None or self._independent:
                plain = PlainSolver(priced.at(price_offsets[row]))
            elif (price_offsets[row] != offsets).any():
                plain.set_cost(priced.at(price_offsets[row]).cost)
            offsets = price_offsets[row]
            for target, part in zip(whole, plain.solve(points[row, None]), strict=True):
                target[row] = part[0]
        return whole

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
