"""`deterministic` and `hedged`: each period, plan the rest of the window on one forecast."""

from dataclasses import dataclass

import numpy as np

from derscen.assets.storage import STORAGE_KWH
from derscen.control.window import Decision, Now, Window
from derscen.lp.warm import WarmProgram
from derscen.model.dispatch import WASTE_WEIGHT
from derscen.model.shortfalls import Shortfalls
from derscen.operation.chained import chained, columns_of, link_rows

TIMING_WEIGHT = 0.3 * WASTE_WEIGHT
RESERVE_SHARE = 0.5  # of the cost of an emergency: what a reserve is worth, held through a whole window


@dataclass(frozen=True)
class Hedge:
    """How a re-planner leans. `deterministic` may choose only the first, which costs nothing in its plan."""

    imports_early: bool = False  # where buying now or later ties
    margin: float = 0.0  # standard errors added to the forecast of net load
    price_doubt: float = 0.0  # the share of the present price's lasting effect that is not counted on
    reserve: float = 0.0  # the share of each battery that is kept back, but to avoid shedding or a new peak
    likely_peak_kw: float = 0.0  # imports up to this count as free of the peak charge


class Replanner:
    def __init__(self, window: Window, hedge: Hedge, peaks_to_come: Shortfalls | None = None) -> None:
        self._window, self._hedge = window, hedge
        periods, layout = window.periods, window.periods.layout
        outgoing = columns_of(periods, 0, layout.outgoing)
        program = chained(periods, window.planned_cost)
        program = (window.energy_left + (peaks_to_come or self._likely_peak())).added_to(
            program, outgoing[-1]
        )
        self._program = WarmProgram(self._reserves().added_to(program, outgoing.ravel()))
        self._cut_loose = 0  # the periods up to this one no longer link to the one before

    def decide(self, now: Now) -> Decision:
        window, periods, program, period = self._window, self._window.periods, self._program, now.period
        layout, every = periods.layout, np.arange(periods.width)
        self._let_go_of_the_past(period)
        expected = window.outlook.expected(period, now.recent, self._hedge.margin, self._hedge.price_doubt)
        fixed = np.append(
            period * periods.width + layout.incoming, columns_of(periods, period, layout.observed)
        )
        values = np.append(now.levels[0], expected[:, :-1])
        program.set_bounds(fixed, values, values)

        if window.outlook.spreads[:, -1].any():
            meter = window.planned_cost[period:, layout.meter]
            meter += expected[:, -1:] * periods.bought_kwh[period:, layout.meter]
            program.set_cost(columns_of(periods, period, layout.meter).ravel(), meter.ravel())
        cost = window.present_cost(period, now.price_offset)
        cost[layout.meter[0]] += TIMING_WEIGHT * periods.cost_unit * (-1 if self._hedge.imports_early else 1)
        cost[layout.meter[1]] += TIMING_WEIGHT * periods.cost_unit * self._hedge.imports_early
        if self._hedge.reserve:  # or a plan that foresees shedding would shed now, to hold the reserve longer
            cost[layout.shed] *= 1 + RESERVE_SHARE
        program.set_cost(period * periods.width + every, cost)

        columns = program.solve_exclusive(period * periods.width + layout.exclusive)
        values = -program.row_duals(link_rows(periods, period + 1))
        return Decision(columns[None, period * periods.width + every], values)

    def _let_go_of_the_past(self, period: int) -> None:
        """Past periods stay in the LP, where they cost no pivots, but bind nothing."""
        periods = self._window.periods
        if self._cut_loose == 0 < period:  # whatever was never decided must still be feasible
            unseen = columns_of(periods, 0, periods.layout.parameters)[:period]
            lowest = np.append(self._window.usual_levels[0], np.zeros(len(periods.layout.observed)))
            self._program.set_bounds(unseen.ravel(), np.tile(lowest, period), np.tile(lowest, period))
        for later in range(self._cut_loose + 1, period + 1):
            rows = link_rows(periods, later)
            self._program.set_row_bounds(rows, np.full(len(rows), -np.inf), np.full(len(rows), np.inf))
        self._cut_loose = period

    def _likely_peak(self) -> Shortfalls:
        to_come = self._window.peaks_to_come
        if not (self._hedge.likely_peak_kw and len(to_come.states)):
            return Shortfalls.none()
        return Shortfalls(
            to_come.states[:1], np.array([self._hedge.likely_peak_kw]), to_come.prices.sum(keepdims=True)
        )

    def _reserves(self) -> Shortfalls:
        """Over the states of all periods."""
        periods, layout = self._window.periods, self._window.periods.layout
        if not self._hedge.reserve:
            return Shortfalls.none()
        batteries = layout.states_of(STORAGE_KWH)
        lowest_kwh, highest_kwh = self._window.usual_levels[:, batteries]
        states = (len(layout.states) * np.arange(len(periods))[:, None] + batteries).ravel()
        emergency = periods.cost[0, [layout.shed, *layout.peak_rise]].min() / periods.hours
        return Shortfalls(
            states,
            np.tile(lowest_kwh + self._hedge.reserve * (highest_kwh - lowest_kwh), len(periods)),
            np.full(len(states), RESERVE_SHARE * emergency / len(periods)),
        )
