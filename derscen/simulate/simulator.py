"""The simulator owns the clock and the levels. It shows a controller only what is known by each period."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.config.operation import KNOWN
from derscen.control.hindsight import Hindsight
from derscen.control.inverters import Inverters, foreseen, shown_in_turn
from derscen.control.predictive import BatteryPredictive
from derscen.control.protocol import Controller, Observation
from derscen.control.recursion import RecursionController
from derscen.control.rule import Passive, Rule
from derscen.control.window import Window
from derscen.data.scenarios import Scenarios
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatch
from derscen.simulate.schedule import Schedule

MakeController = Callable[[Window], Controller]
BUILT_IN_LOOPS = RecursionController, BatteryPredictive, Rule, Passive


class Segment(NamedTuple):
    """The periods in which a window is in force, and what happens in them on one or more paths."""

    window: Window
    happened: Scenarios
    first: int = 0  # the period of the window in which they begin
    billed: CompiledModel | None = None  # the window's model at the final prices, if any were revised
    control: str = KNOWN  # as `operation.control`

    @property
    def periods(self) -> slice:
        return slice(self.first, self.first + self.happened.period_count)

    @property
    def initial_levels(self) -> Floats:
        """The config's own, for each path."""
        return np.tile(self.window.model.layout.initial_levels, (len(self.happened), 1))

    @property
    def billing_model(self) -> CompiledModel:
        return self.window.model if self.billed is None else self.billed

    def settle(self, columns: Floats, repaired: Flags | bool = False) -> Schedule:
        return Schedule.settle(self.billing_model, self.first, columns, self.happened.price_offsets, repaired)


def observe(segment: Segment, at: int, levels: Floats, control: str) -> Observation:
    """What a controller is shown as one of a segment's periods begins."""
    window, period, happened = segment.window, segment.first + at, segment.happened.known_at(at)
    if control == KNOWN:
        return Observation(window, period, levels, happened)
    return Observation(window, period, levels, foreseen(window, np.array([period]), happened), False)


def steps(segment: Segment, controller: Controller, levels: Floats, name: str = "") -> Iterator[Dispatch]:
    """Ask a controller about each period in turn. `name` is what messages call a user's own."""
    window, control = segment.window, _control_of(segment, controller)
    inverters = Inverters(window, controller, control, name)
    for at in range(segment.happened.period_count):
        now = observe(segment, at, levels, control)
        happened = now.measured if control == KNOWN else segment.happened.known_at(at)
        answer = inverters.plan(now)
        if control != KNOWN:
            answer = inverters.obey(now, answer, inverters.orders(now, answer), happened)
        if window.model.least_shedding_price:
            answer = inverters.serving_all(now, answer, happened)
        levels = window.model.levels.at(now.period, answer.columns)
        yield answer


def settle(segment: Segment, dispatches: Sequence[Dispatch]) -> Schedule:
    columns, repaired = (
        np.stack(each, axis=1) for each in zip(*(each[:2] for each in dispatches), strict=True)
    )
    return segment.settle(columns, repaired)


def in_turn(segment: Segment, controller: Controller, levels: Floats) -> Floats | None:
    """The columns of a whole segment, by path and period, from a controller that has a compiled loop for it.

    Each row that it is shown holds only what was measured by that row's period.
    """
    if not isinstance(controller, BUILT_IN_LOOPS) or len(segment.happened) > 1:
        return None
    if segment.window.one_battery is None:
        return None
    happened, control = segment.happened.known_in_turn(), _control_of(segment, controller)
    shown = shown_in_turn(
        segment.window, segment.first, happened, control, is_rule=isinstance(controller, Rule)
    )
    return controller.decide_in_turn(segment.first, levels, *shown)


def _control_of(segment: Segment, controller: Controller) -> str:
    """What is known makes no difference to passive assets, or where no power is uncertain."""
    return (
        KNOWN
        if isinstance(controller, Passive) or not segment.window.model.layout.uncertain
        else segment.control
    )


def simulate(
    segment: Segment, controller: Controller, levels: Floats | None = None, name: str = ""
) -> Schedule:
    levels = segment.initial_levels if levels is None else levels
    if (columns := in_turn(segment, controller, levels)) is not None:
        return segment.settle(columns)
    return settle(segment, list(steps(segment, controller, levels, name)))


def replay(segments: Sequence[Segment], controllers: Sequence[MakeController], levels: Floats) -> Schedule:
    """Carry the levels through consecutive segments, each with its own controller."""
    parts = []
    for segment, make in zip(segments, controllers, strict=True):
        parts.append(simulate(segment, make(segment.window), levels))
        levels = parts[-1].levels[:, -1]
    return Schedule.joined(parts)


def with_hindsight(model: CompiledModel, paths: Scenarios, *, independent: bool = False) -> Schedule:
    """Settle each path's best schedule from the initial levels."""
    columns, repaired, _ = Hindsight(model, paths, independent=independent).solve(model.layout.initial_levels)
    return Schedule.settle(model, 0, columns, paths.price_offsets, repaired[:, None])


def trial_costs(segments: Sequence[Segment], make: MakeController, levels: Floats) -> Floats:
    """What a controller pays from each row of levels, with a price on misses and on the levels left."""
    totals = np.zeros(len(levels))
    for segment in segments:
        model, periods, controller = segment.billing_model, segment.periods, make(segment.window)
        if (columns := in_turn(segment, controller, levels)) is None:
            columns = np.stack([each.columns for each in steps(segment, controller, levels)], axis=1)
        totals += model.paid(periods, columns, segment.happened.price_offsets).sum(axis=1)
        totals += model.violation_price * (columns * model.violation_kwh[periods]).sum(axis=(1, 2))
        totals += model.reserve_price * columns[..., model.layout.rules.reserve_columns].sum(axis=(1, 2))
        levels = model.levels.at(periods.stop - 1, columns[:, -1])
    return totals + segments[-1].window.terminal_cost.cost(levels)
