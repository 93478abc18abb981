"""Terminal values: what the levels that a plan leaves will cost after its last period."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S
from derscen.lp import LinearProgram
from derscen.model.compiled import CompiledModel

REFILL_QUANTILE = 0.25  # of a window's prices: a store that ends low is refilled when power is fairly cheap
PEAK_QUANTILES = 5
SPELL_DAYS = 3  # busy days come in spells, so that the days of a month are fewer separate chances


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """A convex cost of the levels. Each term prices how far one state lies below a target."""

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
        """Add this cost to a program. `level_columns` holds the column of each state."""
        count = len(self.states)
        if not count:
            return program
        columns = np.column_stack([level_columns[self.states], program.column_count + np.arange(count)])
        unlimited = np.full(count, np.inf)
        return program.with_columns(self.prices, np.zeros(count), unlimited).with_entries(
            np.arange(count).repeat(2), columns, np.ones(2 * count), self.targets, unlimited
        )


def refill_cost(model: CompiledModel, import_prices: Floats) -> Shortfalls:
    """What it would cost to fill every store of energy after the last period."""
    stores = np.flatnonzero(model.layout.kwh_per_unit)
    price = max(0.0, float(np.quantile(import_prices, REFILL_QUANTILE)))
    return Shortfalls(stores, model.level_ranges[1][stores], price * model.layout.kwh_per_unit[stores])


def later_peak_cost(model: CompiledModel, daily_peaks_kw: Floats) -> Shortfalls:
    """What the rest of the month is expected to add to the peak charge, if its days are like those given."""
    clock, layout = model.clock, model.layout
    next_month_s = np.datetime64(int(clock.months[-1]) + 1, "M").astype("datetime64[s]").astype(int)
    days_left = (next_month_s - clock.local_s[-1] - clock.step_s) / DAY_S
    if not len(daily_peaks_kw) or days_left <= 0:
        return Shortfalls.none()
    chances = ((np.arange(PEAK_QUANTILES) + 0.5) / PEAK_QUANTILES) ** (1 / max(1, days_left / SPELL_DAYS))
    prices = model.cost[-1, layout.peak_rises] / PEAK_QUANTILES
    return Shortfalls(
        layout.peaks.repeat(PEAK_QUANTILES),
        np.quantile(daily_peaks_kw, chances),
        prices.repeat(PEAK_QUANTILES),
    )
