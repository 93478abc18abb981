"""`hindsight`: the least that any real schedule pays, with perfect foresight."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Floats
from derscen.clock import DAY_S
from derscen.data.scenarios import Scenarios
from derscen.lp import LinearProgram, Solutions
from derscen.lp.exclusive import overlaps, solve_mixed
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatch, Dispatcher
from derscen.model.extensive_form import ExtensiveForm

PIECE_HOURS, MARGIN_HOURS = 24, 24
MOST_NODES = 100  # of a mixed-integer search. A count, unlike a time, gives the same answer on every machine


class Hindsight:
    """Solves each path as one LP, knowing all of it. The paths begin in the model's period `first`."""

    def __init__(
        self, model: CompiledModel, paths: Scenarios, first: int = 0, *, independent: bool = False
    ) -> None:
        self._model, self._paths, self._form = model, paths, ExtensiveForm.along_path(model, first)
        self._dispatcher = Dispatcher(self._form.to_follow(), independent=independent)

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


def least_daily_peaks_kw(model: CompiledModel, happened: Scenarios) -> Floats:
    """For each whole day, the lowest peak that perfect foresight could reach, were that day charged alone."""
    layout, forms = model.layout, model.constraints
    begins_day = np.diff(model.clock.part(-1, len(model) + 1).local_s // DAY_S) != 0
    is_carried = ~(begins_day[:-1, None] & np.isin(forms.columns, layout.incoming[layout.peaks]))
    cost = model.cost.copy()
    # A month's charge on one day is no cause to shed.
    cost[:, layout.shed] = model.violation_price * model.hours
    daily = replace(model, cost=cost, constraints=replace(forms, values=forms.values * is_carried))
    (columns,) = Hindsight(daily, happened).relax(layout.initial_levels).columns
    return columns[begins_day[1:]][1:, layout.outgoing[layout.peaks]].ravel()  # the first day may be partial
