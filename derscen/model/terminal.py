"""Terminal values: what the levels that a plan leaves will cost after its last period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S
from derscen.lp import LinearProgram
from derscen.model.compiled import CompiledModel

PEAK_QUANTILES = 5
SPELL_DAYS = 3  # busy days come in spells, so that the days of a month are fewer separate chances


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """A convex cost of the levels. Each term prices how far one state lies below a target."""

    states: Ints
    targets: Floats
    prices: Floats

    @classmethod
    def joined(cls, parts: Sequence["Shortfalls"]) -> "Shortfalls":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __add__(self, other: "Shortfalls") -> "Shortfalls":
        return Shortfalls.joined([self, other])

    def __mul__(self, factor: float) -> "Shortfalls":
        return Shortfalls(self.states, self.targets, factor * self.prices)

    def capped(self, most_worths: Floats) -> "Shortfalls":
        """The same cost, but that no unit of a level is worth more than that state's entry."""
        prices = self.prices.copy()
        for state in np.unique(self.states[np.isfinite(most_worths[self.states])]):
            terms = np.flatnonzero(self.states == state)
            terms = terms[np.argsort(-self.targets[terms])]
            prices[terms] = np.diff(np.minimum(prices[terms].cumsum(), most_worths[state]), prepend=0)
        return Shortfalls(self.states, self.targets, prices)

    def repeated(self, periods: int, state_count: int) -> "Shortfalls":
        """The same cost in each of some periods, whose states are numbered in turn."""
        states = (state_count * np.arange(periods)[:, None] + self.states).ravel()
        return Shortfalls(states, np.tile(self.targets, periods), np.tile(self.prices, periods))

    def curve(self, lowest: float, highest: float) -> Floats:
        """The cost of one state as a table, with a row for each corner: its level, cost and slope."""
        levels = np.unique(np.clip([lowest, *self.targets, highest], lowest, highest))
        short = self.targets - levels[:, None]
        return np.column_stack([levels, np.maximum(short, 0) @ self.prices, -((short > 0) @ self.prices)])

    def cost(self, levels: Floats) -> Floats:
        return np.maximum(self.targets - levels[..., self.states], 0) @ self.prices

    def worths(self, levels: Floats) -> Floats:
        """What the last unit of each level saves."""
        return np.bincount(self.states, self.prices * (self.targets >= levels[self.states]), len(levels))

    def added_to(self, program: LinearProgram, level_columns: Ints) -> LinearProgram:
        """Add this cost to a program. `level_columns` holds the column of each state."""
        count = len(self.states)
        if not count:
            return program
        columns = np.column_stack([level_columns[self.states], program.column_count + np.arange(count)])
        unlimited = np.full(count, np.inf)
        return program.with_columns(self.prices, np.zeros(count), unlimited).with_entries(
            np.arange(count).repeat(2), columns, np.ones(2 * count), self.targets, unlimited
        )


NO_SHORTFALLS = Shortfalls(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))


def later_peak_cost(model: CompiledModel, daily_peaks_kw: Floats) -> Shortfalls:
    """What the rest of the month is expected to add to the peak charges, if its days are like those given.

    `daily_peaks_kw` is by day and peak charge.
    """
    clock, layout = model.clock, model.layout
    next_month_s = np.datetime64(int(clock.months[-1]) + 1, "M").astype("datetime64[s]").astype(int)
    days_left = (next_month_s - clock.local_s[-1] - clock.step_s) / DAY_S
    if not len(daily_peaks_kw) or days_left <= 0:
        return NO_SHORTFALLS
    chances = ((np.arange(PEAK_QUANTILES) + 0.5) / PEAK_QUANTILES) ** (1 / max(1, days_left / SPELL_DAYS))
    prices = model.cost[-1, layout.peak_rises] / PEAK_QUANTILES
    return Shortfalls(
        layout.peaks.repeat(PEAK_QUANTILES),
        np.quantile(daily_peaks_kw, chances, axis=0).T.ravel(),
        prices.repeat(PEAK_QUANTILES),
    )
