"""`sddp`: decide on the measured values, against the future cost of the nodes around them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats, Ints, with_ones
from derscen.assets.storage import STORAGE_KWH
from derscen.control.predictive import TIMING_WEIGHT, Hedge, Replanner
from derscen.control.window import Controller, Decision, Now, Window
from derscen.forecast.process import as_states
from derscen.lp.warm import WarmProgram

EXACT = "exact"  # the stop reason where nothing is uncertain, or nothing can be stored
LOSS_ALLOWANCE = 1.5  # on a difference in the value of stored energy, for the losses in and out
NUDGE = 1e-7  # of a typical power


@dataclass(frozen=True, eq=False)
class WindowPolicy:
    cuts: Floats  # of every period and node in turn: slopes, and then the intercept
    counts: Ints  # by period and node
    floors: Floats
    stop_reason: str
    iterations: int
    gap_share: float  # of what the flexibility is worth

    @classmethod
    def of(
        cls,
        cuts: Sequence[Sequence[Floats]],
        floors: Floats,
        stop_reason: str,
        iterations: int,
        gap_share: float,
    ) -> "WindowPolicy":
        counts = np.array([[len(node) for node in nodes] for nodes in cuts])
        joined = np.concatenate([node for nodes in cuts for node in nodes])
        return cls(joined, counts, floors, stop_reason, iterations, gap_share)

    @classmethod
    def exact(cls) -> "WindowPolicy":
        return cls(np.zeros((0, 0)), np.zeros((0, 0), dtype=int), np.zeros(0), EXACT, 0, 0.0)

    def cuts_at(self, period: int, node: int) -> Floats:
        """With the floor as one of them."""
        end = self._ends[period, node]
        floor = np.append(np.zeros(self.cuts.shape[1] - 1), self.floors[period])
        return np.vstack([self.cuts[end - self.counts[period, node] : end], floor])

    def controller(self, window: Window) -> Controller:
        """With one scenario, SDDP would only converge on the LP of the whole window."""
        if self.stop_reason == EXACT:
            return Replanner(window, Hedge(), window.peaks_to_come)
        return CutController(window, self)

    @cached_property
    def _ends(self) -> Ints:
        return np.cumsum(self.counts).reshape(self.counts.shape)


def needs_training(window: Window) -> bool:
    return bool(len(window.periods.layout.states) and window.outlook.spreads.any())


class CutController:
    def __init__(self, window: Window, policy: WindowPolicy) -> None:
        self._window, self._policy = window, policy
        self._batteries, self._solver = window.periods.layout.states_of(STORAGE_KWH), WarmProgram()

    def decide(self, now: Now) -> Decision:
        outlook, layout = self._window.outlook, self._window.periods.layout
        load_weights = outlook.load_level_weights(now.period, now.recent)
        future = self._future(now, load_weights, outlook.price_level_weights(now.period, now.recent))
        columns = self._solve(now, now.price_offset, future)
        if outlook.price_count > 1 and len(self._batteries):
            columns = self._capped_by_cheaper_prices(now, load_weights, future, columns)
        halfway = (now.levels[0] + columns[layout.outgoing]) / 2
        return Decision(columns[None], -_slopes(future, halfway))

    def _future(self, now: Now, load_weights: Floats, price_weights: Floats) -> list[tuple[float, Floats]]:
        """Each node's weight, and its cuts in the levels alone."""
        weights, count = np.outer(load_weights, price_weights).ravel(), now.levels.shape[1]
        process, future = self._window.outlook.process, []
        known = (
            np.ones(1) if process is None else np.append(as_states(now.recent[None, -process.lags :, :-1]), 1)
        )
        for node in np.flatnonzero(weights).tolist():
            cuts = self._policy.cuts_at(now.period, node)
            future.append((weights[node], np.column_stack([cuts[:, :count], cuts[:, count:] @ known])))
        return future

    def _solve(
        self,
        now: Now,
        price_offset: float,
        future: list[tuple[float, Floats]],
        caps_kwh: Floats | None = None,
    ) -> Floats:
        window, periods, layout = self._window, self._window.periods, self._window.periods.layout
        cost = window.present_cost(now.period, price_offset)
        if len(layout.peak_rise):  # a tie goes to storing early, in case the load passes all that is modelled
            cost[layout.outgoing] -= TIMING_WEIGHT * periods.cost_unit / periods.hours * layout.kwh_per_unit
        program = replace(periods.program(now.period), cost=cost)
        point = np.append(now.levels[0], now.powers_kw)
        program = program.with_bounds(layout.parameters, point, point)
        if caps_kwh is not None:
            ends = layout.outgoing[self._batteries]
            program = program.with_bounds(
                ends, program.lower[ends], np.maximum(caps_kwh, program.lower[ends])
            )
        if now.period == len(window) - 1 and window.continued is None:
            program = (window.energy_left + window.peaks_to_come).added_to(program, layout.outgoing)

        # A column for each node's future cost, counted in typical prices to share the others' scale.
        unit, count, first = periods.cost_unit, len(future), program.column_count
        cuts = np.vstack([cuts for _, cuts in future]) / unit
        rows = np.zeros((len(cuts), first + count))
        rows[:, layout.outgoing] = -cuts[:, :-1]
        rows[np.arange(len(cuts)), first + np.repeat(np.arange(count), [len(cuts) for _, cuts in future])] = 1
        weights, free = np.array([weight for weight, _ in future]), np.full(count, np.inf)
        program = program.with_columns(unit * weights, -free, free).with_rows(rows, cuts[:, -1])
        self._solver.load(program)
        return self._solver.solve_exclusive(layout.exclusive)[: periods.width]

    def _capped_by_cheaper_prices(
        self, now: Now, load_weights: Floats, future: list[tuple[float, Floats]], columns: Floats
    ) -> Floats:
        """No battery ends fuller than it would at any cheaper level of price.

        A dear price foretells dear ones, and a noisy fit can overdo that. Only a level whose stored
        energy is worth less by more than its price is lower could charge less, so only those are solved.
        """
        periods, batteries = self._window.periods, self._batteries
        offsets, ends = self._window.outlook.price_offsets[now.period], periods.layout.outgoing[batteries]
        just_below = columns[periods.layout.outgoing] - NUDGE * periods.column_unit
        values, caps_kwh = -_slopes(future, just_below)[batteries], columns[ends]
        if (just_below[batteries] < periods.lower[now.period, ends]).all():
            return columns
        for level in np.flatnonzero(offsets < now.price_offset):
            cheaper = self._future(now, load_weights, np.eye(len(offsets))[level])
            lost = values + _slopes(cheaper, just_below)[batteries]
            if (LOSS_ALLOWANCE * lost > now.price_offset - offsets[level]).any():
                caps_kwh = np.minimum(caps_kwh, self._solve(now, offsets[level], cheaper)[ends])
        if (caps_kwh >= just_below[batteries]).all():
            return columns
        return self._solve(now, now.price_offset, future, caps_kwh)


def _slopes(future: list[tuple[float, Floats]], levels: Floats) -> Floats:
    point = with_ones(levels[None])[0]
    return np.sum([weight * cuts[(cuts @ point).argmax(), :-1] for weight, cuts in future], axis=0)
