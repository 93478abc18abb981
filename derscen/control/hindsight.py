"""`hindsight`: the least that any real schedule pays, with perfect foresight."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.clock import DAY_S
from derscen.data.scenarios import Scenarios
from derscen.lp import LinearProgram, Solutions
from derscen.lp.exclusive import overlaps, solve_mixed
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatch, Dispatcher
from derscen.model.extensive_form import ExtensiveForm
from derscen.model.one_battery import OneBattery, plain
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls
from derscen.recursion.site import OutOfRoom, Workspace, with_room

PIECE_HOURS, MARGIN_HOURS = 24, 24
MOST_CORNERS = 5_000_000  # of all the future costs of a recursion, which bounds its memory
MOST_NODES = 100  # of a mixed-integer search. A count, unlike a time, gives the same answer on every machine


class Hindsight:
    """Solves each path as one LP, knowing all of it. The paths begin in the model's period `first`.

    `end_cost` is a terminal value, which `solve` minimises along with the bill.
    """

    def __init__(
        self,
        model: CompiledModel,
        paths: Scenarios,
        first: int = 0,
        *,
        independent: bool = False,
        end_cost: Shortfalls = NO_SHORTFALLS,
    ) -> None:
        self._model, self._paths, self._form = model, paths, ExtensiveForm.along_path(model, first)
        priced = self._form.to_follow()
        priced = priced.extended(
            end_cost.added_to(priced.program, self._form.columns[-1, model.layout.outgoing])
        )
        self._dispatcher = Dispatcher(priced, independent=independent)

    def solve(self, levels: Floats) -> Dispatch:
        """Real schedules, by path and period.

        In an episode they are the best. Over a longer run, they are unless many periods pay for running a
        battery or the meter both ways at once.
        """
        solved = self._dispatcher.decide(self._points(levels), self._paths.price_offsets)
        return solved._replace(columns=self._form.by_node(solved.columns))

    def relax(self, levels: Floats) -> Solutions:
        """The LP's own solutions, which may run a battery or the meter both ways at once."""
        solved = self._dispatcher.relax(self._points(levels), self._paths.price_offsets)
        return solved._replace(columns=self._form.by_node(solved.columns))

    def solve_in_pieces(self, levels: Floats) -> tuple[Floats, float]:
        """The best real schedule found for one long path, and the most by which another could be cheaper.

        Where the LP runs a battery or the meter both ways at once, the day from there is solved again as a
        mixed-integer program. That has a margin on each side, and keeps the levels beyond the margins.
        """
        model, layout, count = self._model, self._model.layout, len(self._model)
        (columns,) = self.relax(levels).columns
        money = model.penalised_cost + self._paths.price_offsets[0, :, None] * model.bought_kwh
        bound = (money * columns).sum()
        piece, margin = model.clock.periods_in(PIECE_HOURS), model.clock.periods_in(MARGIN_HOURS)
        while len(
            unreal := np.flatnonzero(overlaps(columns, layout.exclusive, model.column_unit).any(axis=1))
        ):
            first, stop = max(0, unreal[0] - margin), min(count, unreal[0] + piece + margin)
            form = ExtensiveForm.along_path(model, first, stop)
            program = self._posed(form, columns[first, layout.incoming])
            if stop < count:
                kept = columns[stop - 1, layout.outgoing]
                program = program.with_bounds(form.columns[-1, layout.outgoing], kept, kept)
            pairs = form.columns[: None if stop == count else -margin, layout.exclusive]
            solution, gap = solve_mixed(program, pairs.reshape(-1, 2), MOST_NODES)
            columns[first:stop] = form.by_node(solution)
            if stop - first == count:
                return columns, gap
        return columns, max(0.0, float((money * columns).sum() - bound))

    def _points(self, levels: Floats) -> Floats:
        return self._form.points(levels, self._paths.powers_kw)

    def _posed(self, form: ExtensiveForm, levels: Floats) -> LinearProgram:
        program = form.to_follow().at(self._paths.price_offsets[0, form.periods])
        (point,) = form.points(levels, self._paths.powers_kw[:, form.periods])
        return program.with_bounds(program.parameters, point, point)


def best_schedule(
    model: CompiledModel, happened: Scenarios, end_cost: Shortfalls | None = None
) -> tuple[Floats, float]:
    """The columns of the best real schedule found for one long path, and how much cheaper any could be.

    With a terminal value, no mixed-integer program is solved, so the second figure may be unknown.
    """
    battery, levels = OneBattery.of(model), model.layout.initial_levels
    if battery and not battery.site.peak_price:
        with suppress(OutOfRoom):  # a store that holds months of energy has too many corners
            return _by_recursion(battery, happened, end_cost or NO_SHORTFALLS), 0.0
    if end_cost is None:
        columns, unproven = Hindsight(model, happened).solve_in_pieces(levels)
        return _with_peaks_as_they_came(model, columns), unproven
    return Hindsight(model, happened, end_cost=end_cost).solve(levels).columns[0], np.nan


def _with_peaks_as_they_came(model: CompiledModel, columns: Floats) -> Floats:
    """An LP may pay for a peak before it comes, since that costs the same. A meter would not."""
    layout, begins_month = model.layout, model.clock.begins_month
    counted_kw, peaks_kw = (
        columns[:, layout.imported, None] * model.is_peak_charged,
        layout.initial_levels[layout.peaks],
    )
    for period, own in enumerate(columns if len(layout.peaks) else ()):
        own[layout.incoming[layout.peaks]] = peaks_kw
        before_kw = layout.initial_levels[layout.peaks] if begins_month[period] else peaks_kw
        own[layout.outgoing[layout.peaks]] = peaks_kw = np.maximum(before_kw, counted_kw[period])
        own[layout.peak_rises] = peaks_kw - before_kw
    return columns


def _by_recursion(battery: OneBattery, happened: Scenarios, end_cost: Shortfalls) -> Floats:
    from derscen.recursion.compiled import look_back

    model, site, steps = battery.model, battery.site, battery.blank_steps(len(battery.model))
    powers_kw, offsets = plain(np.maximum(happened.powers_kw[0], 0)), plain(happened.price_offsets[0])
    costs, end_curve = battery.costs(model.scheduled_cost), end_cost.curve(site.lowest, site.highest)

    def solve(work: Workspace) -> None:
        (state,), edges = battery.states_of(model.layout.initial_levels[None]), np.empty(len(model) + 1, int)
        futures = np.empty((work.curves.shape[1] * (len(model) // 4 + 4), 3))  # few curves are the longest
        look_back(site, costs, end_curve, powers_kw, offsets, state, work, futures, edges, steps)

    with_room(site, solve, 4 * MOST_CORNERS / len(model))
    return battery.columns_of(0, steps, powers_kw)


def least_daily_peaks_kw(model: CompiledModel, happened: Scenarios, is_known: Flags) -> Floats:
    """By whole day and peak charge, the lowest peak that foresight could reach, were that day charged alone.

    Days on which most periods are not known are left out, since their estimates have no real peaks.
    """
    layout, forms = model.layout, model.constraints
    begins_day = np.diff(model.clock.part(-1, len(model) + 1).local_s // DAY_S) != 0
    is_carried = ~(begins_day[:-1, None] & np.isin(forms.columns, layout.incoming[layout.peaks]))
    cost = model.cost.copy()
    # A month's charge on one day is no cause to shed.
    cost[:, layout.shed] = model.violation_price * model.hours
    daily = replace(model, cost=cost, constraints=replace(forms, values=forms.values * is_carried))
    (columns,) = Hindsight(daily, happened).relax(layout.initial_levels).columns
    ends = np.flatnonzero(begins_day[1:])  # the first day may be partial
    is_real = 2 * np.diff(np.cumsum(is_known)[ends]) > np.diff(ends)
    return columns[ends[1:][is_real]][:, layout.outgoing[layout.peaks]]
