"""`sddp`: minimise this period's cost plus the future cost that the cuts predict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.control.protocol import Observation
from derscen.control.stages import period_program
from derscen.control.window import Window
from derscen.forecast.process import as_states
from derscen.lp import HighsSolver, LinearProgram
from derscen.model.dispatch import Dispatch, Dispatcher, PricedProgram

LOSS_ALLOWANCE = 1.5  # on a difference in the value of stored energy, for the losses in and out
NUDGE = 1e-7  # of a typical power


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cuts of every period and Markov node. Each is a row of slopes, and then an intercept."""

    rows: Floats
    counts: Ints  # by period and node
    floors: Floats  # by period, a cost that the later periods cannot go below

    @classmethod
    def of(cls, table: Sequence[Sequence[Floats]], floors: Floats) -> "Cuts":
        counts = np.array([[len(node) for node in nodes] for nodes in table])
        return cls(np.concatenate([node for nodes in table for node in nodes]), counts, floors)

    def at(self, period: int, node: int) -> Floats:
        end = self._ends[period, node]
        return self.rows[end - self.counts[period, node] : end]

    def tangent(self, period: int, weights: Floats, state: Floats) -> Floats:
        """The highest cut at a state, averaged over the nodes by their weights. The floor counts as a cut."""
        point, total = np.append(state, 1), np.zeros(len(state) + 1)
        for node in np.flatnonzero(weights).tolist():
            cuts = self.at(period, node)
            heights = cuts @ point
            if len(cuts) and heights.max() >= self.floors[period]:
                total += weights[node] * cuts[heights.argmax()]
            else:
                total[-1] += weights[node] * self.floors[period]
        return total

    @cached_property
    def _ends(self) -> Ints:
        return np.cumsum(self.counts).reshape(self.counts.shape)


class CutController:
    """Decides on the measured values, against a mix of the future costs of the nodes around them.

    A live one solves each path afresh, and never charges more for a higher price. Any other follows the
    cuts just as training does, which is how a policy is simulated on paths from its own model.
    """

    def __init__(self, window: Window, cuts: Cuts, *, is_live: bool = True) -> None:
        self._window, self._cuts, self._is_live, self._highs = window, cuts, is_live, HighsSolver()
        self._costs = window.policy_costs()

    def decide(self, now: Observation) -> Dispatch:
        model = self._window.model
        forecast = self._window.forecast
        period = now.period
        measured = now.measured
        weights = forecast.node_weights(period, measured)
        points, offsets = self._points(now), model.within_penalty(measured.price_offsets)

        found = Dispatch(np.empty((len(points), model.width)), np.empty(len(points), dtype=bool))
        for paths in _alike(weights):
            solved = self._solve(period, weights[paths[0]], points[paths], offsets[paths])
            found.columns[paths], found.repaired[paths] = solved.columns, solved.repaired
        if self._is_live and forecast.price_count > 1 and len(model.layout.batteries):
            for path, columns in enumerate(found.columns):
                arguments = points[path, None], offsets[path, None]
                caps = self._charging_caps(period, weights[path], *arguments, columns)
                if caps is not None:
                    solved = self._solve(period, weights[path], *arguments, caps)
                    found.columns[path], found.repaired[path] = solved.columns[0], solved.repaired[0]
        halfway = (now.levels[0] + found.columns[0, model.layout.outgoing]) / 2
        return found._replace(level_values=partial(self._values, period, weights[0], halfway, points[0]))

    def program_for(self, now: Observation) -> LinearProgram:
        """The LP of one path's decision, with no tie broken. It begins with the period's own columns."""
        window, period = self._window, now.period
        weights, (point,) = window.forecast.node_weights(period, now.measured)[0], self._points(now)
        priced = self._priced(period, weights, window.model.penalised_cost[period])
        return priced.at(window.model.within_penalty(now.measured.price_offsets)).fixed_at(point)

    def _points(self, now: Observation) -> Floats:
        """The parameters of each path. A power below zero is lifted by just that much, so none is bought."""
        process, measured = self._window.forecast.process, now.measured
        if process is None:
            return np.hstack([now.levels, measured.powers_kw])
        lags_kw = as_states(measured.recent_kw[:, -process.lags :])
        return np.hstack([now.levels, lags_kw, np.maximum(-measured.powers_kw, 0)])

    def _values(self, period: int, weights: Floats, levels: Floats, point: Floats) -> Floats:
        """What one more unit of each level saves after this period."""
        state = np.append(levels, point[len(levels) : self._cuts.rows.shape[1] - 1])
        return -self._cuts.tangent(period, weights, state)[: len(levels)]

    def _solve(
        self, period: int, weights: Floats, points: Floats, offsets: Floats, caps: Floats | None = None
    ) -> Dispatch:
        priced = self._priced(period, weights, self._costs[period], caps)
        solved = Dispatcher(priced, independent=self._is_live, highs=self._highs).decide(
            points, offsets[:, None]
        )
        return Dispatch(solved.columns[:, : self._window.model.width], solved.repaired)

    def _priced(
        self, period: int, weights: Floats, cost: Floats, caps: Floats | None = None
    ) -> PricedProgram:
        window, model, layout = self._window, self._window.model, self._window.model.layout
        program, state = period_program(window, period, cost), layout.outgoing
        if window.forecast.process is not None:
            state = np.append(state, program.parameters[len(state) :])
            program = replace(program, parameters=np.append(program.parameters, layout.below_zero))
        if caps is not None:
            ends = layout.outgoing[layout.batteries]
            program = program.with_bounds(ends, program.lower[ends], np.maximum(caps, program.lower[ends]))

        # A column for each node's future cost, counted in typical prices to share the others' scale.
        unit, nodes, first = model.cost_unit, np.flatnonzero(weights), program.column_count
        by_node = [self._cuts.at(period, node) for node in nodes.tolist()]
        cuts, floors = np.concatenate(by_node) / unit, np.full(len(nodes), self._cuts.floors[period] / unit)
        rows = np.zeros((len(cuts), first + len(nodes)))
        rows[:, state] = -cuts[:, :-1]
        rows[np.arange(len(cuts)), first + np.arange(len(nodes)).repeat(list(map(len, by_node)))] = 1
        program = program.with_columns(unit * weights[nodes], floors, np.full(len(nodes), np.inf))
        return PricedProgram(
            program.with_rows(rows, cuts[:, -1]),
            model.bought_kwh[period],
            np.zeros(model.width, dtype=int),
            layout.exclusive,
            model.is_episode,
        )

    def _charging_caps(
        self, period: int, weights: Floats, point: Floats, offset: Floats, columns: Floats
    ) -> Floats | None:
        """The least that each battery would hold at any cheaper level of price, if that is less than now.

        A dear price foretells dear ones, and a noisy fit can overdo that. A window has many levels, so it
        solves only those at which stored energy is worth less by more than the price is lower. An episode
        has few, and solves them all.
        """
        model, layout = self._window.model, self._window.model.layout
        batteries, offsets = layout.batteries, self._window.forecast.price_offsets[period]
        ends, just_below = layout.outgoing[batteries], columns[layout.outgoing] - NUDGE * model.column_unit
        if (
            just_below[batteries] < np.maximum(model.lower[period, ends], model.level_ranges[0][batteries])
        ).all():
            return None
        values, caps = self._values(period, weights, just_below, point[0]), columns[ends]
        load_weights = weights.reshape(-1, len(offsets)).sum(axis=1)
        for level in np.flatnonzero(offsets < offset):
            cheaper = np.outer(load_weights, np.arange(len(offsets)) == level).ravel()
            lost = (values - self._values(period, cheaper, just_below, point[0]))[batteries]
            lost_per_kwh = LOSS_ALLOWANCE * lost / layout.battery_kwh_per_unit
            if model.is_episode or (lost_per_kwh > offset - offsets[level]).any():
                caps = np.minimum(
                    caps, self._solve(period, cheaper, point, offsets[level, None]).columns[0, ends]
                )
        return caps if (caps < just_below[batteries]).any() else None


def _alike(weights: Floats) -> list[Ints]:
    """Group the paths that have the same weights on the nodes, and so can share one LP."""
    if (weights == weights[0]).all():
        return [np.arange(len(weights))]
    groups = np.unique(weights, axis=0, return_inverse=True)[1].ravel()
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
