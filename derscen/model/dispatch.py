"""Turn an LP into decisions that a real portfolio can follow."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import LinearProgram, PlainSolver, Solutions, Solver, reusing_solver, solve_exclusive
from derscen.model.compiled import PeriodModel

# Ties are broken by costs this small, as shares of a typical price. They are never settled.
WASTE_WEIGHT = 1e-4
MOVEMENT_WEIGHT = 1e-6
OVERLAP_TOLERANCE = 1e-6  # of a typical power
MAX_PRICE_PATTERNS = 32  # bases carry over only between solves with the same prices
MAX_REUSE_COLUMNS = 250  # beyond this, a basis costs more to learn than it saves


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
        self._reusing: dict[bytes, Solver] = {}

    def decide(self, points: Floats, price_offsets: Floats) -> Decisions:
        columns = self.relax(points, price_offsets).columns
        pairs = self._priced.exclusive
        overlaps_kw = columns[:, pairs].min(axis=2).max(axis=1, initial=0)
        burns = overlaps_kw > OVERLAP_TOLERANCE * self._priced.program.column_unit
        for row in np.flatnonzero(burns):
            columns[row] = solve_exclusive(self._priced.at(price_offsets[row]), points[row], pairs)
        return Decisions(columns, burns.astype(float))

    def relax(self, points: Floats, price_offsets: Floats) -> Solutions:
        """The LP's own solutions, which may burn energy in a battery."""
        priced, count = self._priced, len(points)
        if self._independent:
            groups = [np.array([row]) for row in range(count)]
        else:
            patterns = np.unique(price_offsets, axis=0, return_inverse=True)[1].ravel()
            groups = np.split(np.argsort(patterns, kind="stable"), np.cumsum(np.bincount(patterns))[:-1])
        can_reuse = len(groups) <= min(MAX_PRICE_PATTERNS, count - 1)
        can_reuse = can_reuse and priced.program.column_count <= MAX_REUSE_COLUMNS

        whole = Solutions(
            np.empty(count), np.empty_like(points), np.empty((count, priced.program.column_count))
        )
        plain = None
        for rows in groups:
            offsets = price_offsets[rows[0]]
            if can_reuse:
                solved = self._reusing_solver(offsets).solve(points[rows])
            else:
                if plain is None or self._independent:
                    plain = PlainSolver(priced.at(offsets))
                else:
                    plain.set_cost(priced.at(offsets).cost)
                solved = plain.solve(points[rows])
            for target, part in zip(whole, solved, strict=True):
                target[rows] = part
        return whole

    def _reusing_solver(self, price_offsets: Floats) -> Solver:
        key = price_offsets.tobytes()
        if key not in self._reusing:
            self._reusing[key] = reusing_solver(self._priced.at(price_offsets))
        return self._reusing[key]
