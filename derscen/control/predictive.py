"""`deterministic` and `hedged`: model predictive control, which plans on one forecast each period."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from derscen.arrays import Floats
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.forecast.markov import MarkovForecast
from derscen.forecast.window_forecast import Margins
from derscen.lp import HighsSolver, LinearProgram, solve_exclusive
from derscen.model.dispatch import Dispatch, Dispatcher, PricedProgram
from derscen.model.extensive_form import ExtensiveForm
from derscen.model.one_battery import plain
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls
from derscen.recursion.foresight import Aims
from derscen.recursion.outturn import Outturn
from derscen.recursion.site import with_room

RESERVE_SHARE = 0.5  # of the cost of an emergency: what a reserve is worth, held through a whole window
SAME_LEVEL = 1e-8  # of a typical power


@dataclass(frozen=True)
class Hedge(Margins):
    """How a planner leans. `deterministic` may choose only `imports_early`, which merely breaks ties."""

    imports_early: bool = False  # where buying now or later ties
    reserve: float = 0.0  # the share of each battery that is kept back, but to avoid shedding or a new peak
    likely_peak_kw: float = 0.0  # imports up to this count as free of the peak charge

    def controller(self, window: Window) -> "ModelPredictive | BatteryPredictive":
        return BatteryPredictive(window, self) if window.one_battery else ModelPredictive(window, self)

    def present_costs(self, window: Window) -> Floats:
        costs = window.present_costs(imports_early=self.imports_early)
        if self.reserve:  # or a plan that foresees shedding would shed now, to hold the reserve longer
            costs[:, window.model.layout.shed] *= 1 + RESERVE_SHARE
        return costs

    def peak_cost(self, window: Window) -> Shortfalls:
        """The terminal value of the peak: the window's own, unless the hedge has a likely peak instead."""
        to_come = window.peaks_to_come
        if not (self.likely_peak_kw and len(to_come.states)):
            return to_come
        peaks = window.model.layout.peaks
        prices = np.bincount(to_come.states, to_come.prices)[peaks]
        return Shortfalls(peaks, self.likely_peak_kw * window.peak_shares, prices)

    def reserve_cost(self, window: Window) -> Shortfalls:
        """The cost of ending one period below the reserve."""
        model, layout = window.model, window.model.layout
        if not self.reserve:
            return NO_SHORTFALLS
        lowest, highest = (ends[layout.batteries] for ends in model.level_ranges)
        emergency = model.decision_cost[0, [layout.shed, *layout.peak_rises]].min() / model.hours
        return Shortfalls(
            layout.batteries,
            lowest + self.reserve * (highest - lowest),
            RESERVE_SHARE * emergency / len(model) * layout.battery_kwh_per_unit,
        )


NO_HEDGE = Hedge()


class ModelPredictive:
    """Each period, plans the rest of the window on the forecast, and carries out the first step.

    With `independent`, every plan is solved afresh, so that no path can affect another.
    """

    def __init__(self, window: Window, hedge: Hedge = NO_HEDGE, *, independent: bool = False) -> None:
        self._window, self._hedge, self._independent = window, hedge, independent
        self._terminal_cost = window.energy_left + hedge.peak_cost(window)
        self._present_costs = hedge.present_costs(window)
        self._highs = HighsSolver()
        self._rolling: _RollingPlan | None = None

    def decide(self, now: Observation) -> Dispatch:
        model, period = self._window.model, now.period
        powers_kw, offsets = self._window.forecast.expected(period, now.measured, self._hedge)
        offsets = model.within_penalty(offsets)
        if len(now.levels) > 1 or self._independent:
            self._rolling, (form, priced) = None, self._plan_from(period)
            dispatcher = Dispatcher(priced, independent=self._independent, highs=self._highs)
            solved = dispatcher.decide(form.points(now.levels, powers_kw), offsets)
            return Dispatch(solved.columns[:, : model.width], solved.repaired)
        if self._rolling is None or not self._rolling.roll_to(
            period, now.levels[0], self._present_costs[period]
        ):
            self._rolling = _RollingPlan(*self._plan_from(period), now.levels[0], self._highs)
        return self._rolling.solve(powers_kw[0], offsets[0])

    def program_for(self, now: Observation) -> LinearProgram:
        """The LP of one path's decision, with no tie broken. It begins with the period's own columns."""
        model = self._window.model
        powers_kw, offsets = self._window.forecast.expected(now.period, now.measured, self._hedge)
        form, priced = self._plan_from(now.period, model.penalised_cost[now.period])
        return priced.at(model.within_penalty(offsets[0])).fixed_at(form.points(now.levels, powers_kw)[0])

    def _plan_from(self, period: int, cost: Floats | None = None) -> tuple[ExtensiveForm, PricedProgram]:
        form = ExtensiveForm.along_path(self._window.model, period)
        priced = form.to_decide_root(self._present_costs[period] if cost is None else cost)
        levels = form.columns[:, form.model.layout.outgoing]
        program = self._terminal_cost.added_to(priced.program, levels[-1])
        reserves = self._hedge.reserve_cost(self._window).repeated(*levels.shape)
        return form, priced.extended(reserves.added_to(program, levels.ravel()))


class BatteryPredictive:
    """The same controller for a site with one battery. Each plan is exact, whatever export pays."""

    def __init__(self, window: Window, hedge: Hedge) -> None:
        assert window.one_battery is not None and isinstance(window.forecast, MarkovForecast)
        self._battery, self._forecast, self.hedge = window.one_battery, window.forecast, hedge
        site, peak_cost, reserve_cost = (
            self._battery.site,
            hedge.peak_cost(window),
            hedge.reserve_cost(window),
        )
        self._aims = Aims(
            present_costs=self._battery.costs(hedge.present_costs(window)),
            later_costs=self._battery.costs(window.model.penalised_cost),
            end_curve=window.energy_left.curve(site.lowest, site.highest),
            peak_targets_kw=plain(peak_cost.targets),
            peak_prices=plain(peak_cost.prices),
            reserve=float(reserve_cost.targets.sum()),
            reserve_price=float(reserve_cost.prices.sum()),
        )

    def decide(self, now: Observation) -> Dispatch:
        return self._decide(now.period, now.levels, now.measured, Outturn.known())

    def decide_in_turn(self, first: int, levels: Floats, measured: Measured, outturn: Outturn) -> Floats:
        return self._decide(first, levels, measured, outturn).columns[None]

    def _decide(self, first: int, levels: Floats, measured: Measured, outturn: Outturn) -> Dispatch:
        from derscen.recursion.compiled import replan

        battery, periods = self._battery, outturn.periods(first, len(measured.recent_kw))
        powers_kw, offsets = self._forecast.expected_from(periods, measured, self.hedge)
        powers_kw, offsets = plain(np.maximum(powers_kw, 0)), plain(battery.model.within_penalty(offsets))
        site, steps = battery.site, battery.blank_steps(len(periods))
        with_room(
            site,
            lambda work: replan(
                site,
                self._aims,
                first,
                powers_kw,
                offsets,
                outturn,
                battery.states_of(levels)[0],
                np.empty(2),
                work,
                steps,
            ),
        )
        return battery.dispatch_of(first, *outturn.carried_out(steps, powers_kw[:, 0]))


class _RollingPlan:
    """One path's plan, kept in HiGHS from period to period, which is several times faster than a new one.

    Past periods stay in the LP. Their levels are fixed, so they cost no pivots and sway nothing.
    """

    def __init__(
        self, form: ExtensiveForm, priced: PricedProgram, levels: Floats, highs: HighsSolver
    ) -> None:
        self._form, self._priced, self._highs = form, priced, highs
        self._node, self._levels, self._planned_levels = 0, levels, levels
        self._powers_kw = np.zeros((len(form.periods), len(form.model.layout.observed)))
        self._first_levels, self._offsets = levels, np.zeros(len(form.periods))
        pairs = form.model.layout.exclusive[form.model.is_step]
        self._least_powers = pairs[np.isin(pairs[:, 0], form.model.supplies_kw.columns)]
        highs.load(priced.program)

    def roll_to(self, period: int, levels: Floats, present_cost: Floats) -> bool:
        """Stay in this period at the same levels, or move on by one. Anything else needs a new plan."""
        form, model = self._form, self._form.model
        if period == form.periods[self._node]:
            return np.array_equal(levels, self._levels)
        if period != form.periods[self._node] + 1:
            return False
        self._node, self._levels = self._node + 1, levels
        columns, program = form.columns[self._node], self._priced.program
        cost = program.cost.copy()
        cost[columns] += present_cost - model.planned_cost[period]
        if (np.abs(levels - self._planned_levels) <= SAME_LEVEL * model.column_unit).all():
            levels = self._planned_levels
        else:  # the last period did not go as planned, so it is cut loose, with nothing left to gain in it
            self._highs.free_rows(
                (self._node - 1) * len(model.constraints) + np.arange(len(model.constraints))
            )
            cost[np.setdiff1d(form.columns[self._node - 1], columns)] = self._offsets[self._node - 1] = 0
        self._highs.set_bounds(columns[model.layout.incoming], levels, levels)
        self._priced = self._priced.extended(replace(program, cost=cost)).without_first_planned()
        return True

    def solve(self, powers_kw: Floats, price_offsets: Floats) -> Dispatch:
        form, layout, node, highs = self._form, self._form.model.layout, self._node, self._highs
        self._powers_kw[node:], self._offsets[node:] = powers_kw, price_offsets
        highs.set_cost(self._priced.cost_at(self._offsets))
        point, pairs = np.append(self._first_levels, self._powers_kw), form.columns[node, layout.exclusive]
        later = form.columns[node + 1 :, self._least_powers].reshape(-1, 2)
        solution, repaired = solve_exclusive(
            highs, pairs, point, exact=self._priced.is_exact, later_steps=later
        )
        columns = solution[form.columns[node]]
        self._planned_levels = columns[layout.outgoing]
        values = (
            partial(self._level_values, node + 1, highs.solution) if node + 1 < len(form.periods) else None
        )
        return Dispatch(columns[None], np.array([repaired]), values)

    def _level_values(self, node: int, solution: object) -> Floats:
        """What one more unit of each level that a node begins with would save, by the duals of its rows."""
        model, period = self._form.model, self._form.periods[node]
        duals = self._highs.row_duals(solution)[: len(self._form.periods) * len(model.constraints)]
        by_column = duals.reshape(len(self._form.periods), -1)[node] @ model.constraints.dense(
            period, model.width
        )
        return by_column[model.layout.incoming] - model.planned_cost[period, model.layout.incoming]
