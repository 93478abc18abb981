"""Turn any controller's decision into orders for the batteries' inverters, and carry those out."""

import math

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.config.operation import FIXED, FOLLOW, KNOWN
from derscen.control.order_limits import MAX, MIN, within_site_rules
from derscen.control.own import own_orders, own_requests_kw
from derscen.control.protocol import Controller, Observation
from derscen.control.rule import Rule
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.forecast.markov import MarkovForecast
from derscen.model.compiled import VIOLATION_TOLERANCE
from derscen.model.dispatch import Dispatch
from derscen.model.follow import LEFT_OUT, SAME_MISS, Follower
from derscen.model.one_battery import plain
from derscen.model.order_terms import meter_terms
from derscen.recursion.orders import (
    EXPORT_PRICE,
    IMPORT_PRICE,
    Response,
    choose_order,
    drawn_under,
    power_range_kw,
    response_of_rule,
    response_to_value,
)
from derscen.recursion.outturn import Outturn, accepted_peak_kw


def foreseen(window: Window, periods: Ints, measured: Measured, *, is_high: bool = False) -> Measured:
    """Replace each row's powers for its own period by a forecast from the finished periods before it."""
    assert isinstance(window.forecast, MarkovForecast)
    recent_kw = measured.recent_kw.copy()
    if recent_kw.shape[2]:
        recent_kw[:, -1] = window.forecast.next_kw(periods, recent_kw[:, :-1], is_high=is_high)
    return measured._replace(recent_kw=recent_kw)


def shown_in_turn(
    window: Window, first: int, happened: Measured, control: str, *, is_rule: bool
) -> tuple[Measured, Outturn]:
    """For a compiled loop: what each decision is shown, and what then happens in its period."""
    if control == KNOWN:
        return happened, Outturn.known()
    model, periods = window.model, first + np.arange(len(happened.recent_kw))
    shown, powers_kw = foreseen(window, periods, happened), np.maximum(happened.powers_kw, 0)
    outturn = Outturn(
        powers_kw=plain(powers_kw),
        price_offsets=plain(model.within_penalty(happened.price_offsets)),
        surprises_kw=plain((powers_kw - shown.powers_kw) @ model.layout.meter_signs),
        meter=meter_terms(model, periods, happened.price_offsets, window.forecast.spreads_kw(periods)),
        battery=plain(window.battery_terms[periods, 0]),
        follows=control == FOLLOW,
        decisions_per_period=2 if control == FOLLOW and len(model.layout.peaks) and not is_rule else 1,
    )
    if outturn.decisions_per_period == 1:
        return shown, outturn
    both_kw = np.stack([foreseen(window, periods, happened, is_high=True).recent_kw, shown.recent_kw], axis=1)
    both_kw = both_kw.reshape(2 * len(periods), *both_kw.shape[2:])
    return Measured(both_kw, happened.price_offsets.repeat(2)), outturn


class Inverters:
    """Stands between a controller and the site, for one window. `name` is what messages call a user's own.

    Orders are by path and battery: a target for the meter, and the least and the most to draw.
    """

    def __init__(self, window: Window, controller: Controller, control: str, name: str = "") -> None:
        self._window, self._controller, self._control, self._name = window, controller, control, name
        self._model, self._layout = window.model, window.model.layout
        self._parts = self._layout.state_parts[self._layout.batteries]
        self._followers: dict[int, Follower] = {}
        self._own_orders: Floats | None = None  # of the latest plan, if a user's controller made it

    def plan(self, now: Observation) -> Dispatch:
        """What the controller would have the site do, if the powers are as it is shown."""
        asked = self._controller.decide(now)
        if isinstance(asked, Dispatch):
            self._own_orders = None
            return self._stepping_up(now, asked) if self._model.is_step.any() else asked
        requests_kw = own_requests_kw(asked, now, self._name)
        planned = Dispatch.real(self._follower(1).follow(now.period, now.levels, now.measured, requests_kw))
        given = own_orders(asked, now, self._name)
        self._own_orders = self.held(now, planned)
        for battery, (target_kw, *range_kw) in given.items():
            terms, level = self._window.battery_terms[now.period, battery], self._levels(now)[0, battery]
            self._own_orders[0, battery] = target_kw, *np.clip(range_kw, *power_range_kw(terms, level))
        if not given:
            return planned
        return self.obey(now, planned, self.within_rules(now, planned, self._own_orders), now.measured)

    def orders(self, now: Observation, planned: Dispatch) -> Floats:
        """The orders for the latest plan."""
        return self.within_rules(now, planned, self._wanted_orders(now, planned))

    def within_rules(self, now: Observation, planned: Dispatch, orders: Floats) -> Floats:
        if not self._layout.rules:
            return orders
        paths = zip(planned.columns, orders, strict=True)
        return np.array([within_site_rules(self._model, now.period, *each) for each in paths])

    def _wanted_orders(self, now: Observation, planned: Dispatch) -> Floats:
        """Only one battery follows the meter, since two would hunt."""
        orders = self.held(now, planned)
        if self._control == FIXED or not len(self._parts):
            return orders
        if self._own_orders is not None:
            return self._own_orders
        periods, batteries = np.array([now.period]), self._window.battery_terms[now.period]
        spreads_kw = self._window.forecast.spreads_kw(periods)
        (meter,) = meter_terms(self._model, periods, now.measured.price_offsets, spreads_kw)
        drawn_kw, levels = self._drawn_kw(now, planned), self._levels(now)
        meters_kw, (responses, caps_kw) = self.meter_kw(now, planned), self._responses(now, planned, meter)
        for path, own in enumerate(responses):
            offered = [
                choose_order(response, terms, meter, level, caps_kw[path], meters_kw[path] - kw, kw)
                for response, terms, level, kw in zip(
                    own, batteries, levels[path], drawn_kw[path], strict=True
                )
            ]
            best = max(range(len(offered)), key=lambda battery: offered[battery].worth)
            orders[path, best] = offered[best][:3]
        return orders

    def obey(
        self,
        now: Observation,
        planned: Dispatch,
        orders: Floats,
        happened: Measured,
        *,
        rests_generators: bool = False,
    ) -> Dispatch:
        """What the site does at the powers that really come. Other assets keep their set-points.

        With `rests_generators`, those that cost more than import run only if they must.
        """
        model, layout = self._model, self._layout
        requests_kw = self._model.set_points_kw.at(now.period, planned.columns)
        surprise_kw = (np.maximum(happened.powers_kw, 0) - now.measured.powers_kw) @ layout.meter_signs
        meters_kw = self.meter_kw(now, planned) + surprise_kw
        by_cost, costs = self._generators_by_cost(now.period)
        if rests_generators:
            dear = by_cost[costs > model.hours * model.prices_at(now.period, happened.price_offsets[0])[0]]
            meters_kw, requests_kw[:, dear] = meters_kw + requests_kw[:, dear].sum(axis=1), 0
        # Each battery starts as near rest as its order allows, and those with the least room move first.
        resting_kw = np.clip(0, orders[..., MIN], orders[..., MAX])
        meters_kw += (resting_kw - requests_kw[:, self._parts]).sum(axis=1)
        requests_kw[:, self._parts] = resting_kw
        turns = np.argsort(orders[..., MAX] - orders[..., MIN], kind="stable")
        for (path, _), battery in np.ndenumerate(turns):
            part = self._parts[battery]
            net_kw = float(meters_kw[path] - requests_kw[path, part])
            target_kw, min_kw, max_kw = orders[path, battery]
            requests_kw[path, part] = drawn_under(target_kw, min_kw, max_kw, net_kw)
            meters_kw[path] = net_kw + requests_kw[path, part]

        # Generators take up what the grid cannot: the cheapest rises first, and the dearest falls first.
        export_kw, import_kw = model.upper[now.period, [layout.exported, layout.imported]]
        lacking_kw = meters_kw - np.clip(meters_kw, -export_kw, import_kw)
        for parts, way in ((by_cost, np.maximum), (by_cost[::-1], np.minimum)):
            for part in parts:
                most_kw = model.supply_ranges_kw[1][now.period, part]
                change_kw = (
                    np.clip(requests_kw[:, part] + way(lacking_kw, 0), 0, most_kw) - requests_kw[:, part]
                )
                requests_kw[:, part], lacking_kw = requests_kw[:, part] + change_kw, lacking_kw - change_kw
        is_held = np.isin(np.arange(layout.asset_count), [*layout.state_parts, *by_cost])
        follower, requests_kw = self._follower(len(requests_kw)), np.where(is_held, requests_kw, LEFT_OUT)
        columns = follower.follow(now.period, now.levels, happened, requests_kw)
        return Dispatch(columns, planned.repaired, planned.level_values)

    def _stepping_up(self, now: Observation, planned: Dispatch) -> Dispatch:
        """A planner would rather miss a limit by a trifle than run a charger at its least power. Run it."""
        model, tiny_kwh = self._model, SAME_MISS * self._model.column_unit
        missed_kwh = model.missed_kwh(now.period, planned.columns)
        if (missed_kwh <= tiny_kwh).all() or len(planned.columns) != len(now.measured.recent_kw):
            return planned
        columns = self._follower(len(missed_kwh)).follow(
            now.period, now.levels, now.measured, self._requests_kw(now, planned)
        )
        is_better = model.missed_kwh(now.period, columns) < missed_kwh - tiny_kwh
        return planned._replace(columns=np.where(is_better[:, None], columns, planned.columns))

    def _requests_kw(self, now: Observation, dispatch: Dispatch) -> Floats:
        """The set-points of the assets that have a level. The others are left to balance the site."""
        has_level = np.isin(np.arange(self._layout.asset_count), self._layout.state_parts)
        return np.where(has_level, self._model.set_points_kw.at(now.period, dispatch.columns), LEFT_OUT)

    def serving_all(self, now: Observation, dispatch: Dispatch, measured: Measured) -> Dispatch:
        """Where demand is shed so that assets can draw, serve it instead, even if they then miss a limit."""
        layout, shed_kw = self._layout, dispatch.columns[:, self._layout.shed]
        if not (shed_kw > 0).any():
            return dispatch
        set_points_kw = self._model.set_points_kw.at(now.period, dispatch.columns)
        drawn_kw = np.maximum(set_points_kw[:, layout.flexible_parts], 0).sum(axis=1)
        if not (np.minimum(shed_kw, drawn_kw) > VIOLATION_TOLERANCE * self._model.column_unit).any():
            return dispatch
        requests_kw = self._requests_kw(now, dispatch)
        columns = self._follower(len(shed_kw)).follow(
            now.period, now.levels, measured, requests_kw, np.maximum(shed_kw - drawn_kw, 0)
        )
        return dispatch._replace(columns=columns)

    def meter_kw(self, now: Observation, planned: Dispatch) -> Floats:
        """Each path's net import, were nothing shed or curtailed."""
        layout, columns = self._layout, planned.columns
        curtailed_kw = self._model.curtailed_kw.at(now.period, columns).sum(axis=1)
        return (
            columns[:, layout.imported] - columns[:, layout.exported] + columns[:, layout.shed] - curtailed_kw
        )

    def level_values(self, now: Observation, planned: Dispatch) -> Floats:
        """What one more unit of each battery's level is worth."""
        if planned.level_values is not None:
            return planned.level_values()[self._layout.batteries]
        ends = self._model.levels.at(now.period, planned.columns[0])  # at the end of the window
        return self._window.energy_left.worths(ends)[self._layout.batteries]

    def _responses(
        self, now: Observation, planned: Dispatch, meter: Floats
    ) -> tuple[list[list[Response]], Floats]:
        """Each battery's response on each path, and each path's cap on imports."""
        if isinstance(self._controller, Rule):
            floors_kw, exports, caps_kw = self._controller.stance(now)
            drawn_kw = self._drawn_kw(now, planned)
            floors_kw = (floors_kw - drawn_kw.sum(axis=1))[:, None] + drawn_kw
            by_path = zip(floors_kw, exports, strict=True)
            return [[response_of_rule(kw, is_dear) for kw in own] for own, is_dear in by_path], caps_kw
        values, (drawn_kw,) = self.level_values(now, planned), self._drawn_kw(now, planned)
        # An export price above the import price sets no direction for a battery that cannot earn it.
        unearned = meter.copy()
        unearned[EXPORT_PRICE] = min(meter[EXPORT_PRICE], meter[IMPORT_PRICE])
        by_battery = zip(self._parts, self._window.battery_terms[now.period], values, drawn_kw, strict=True)
        responses = [
            response_to_value(terms, unearned if part in self._layout.rules.no_export else meter, value, kw)
            for part, terms, value, kw in by_battery
        ]
        return [responses], np.array([self._cap_kw(now, planned)])

    def _cap_kw(self, now: Observation, planned: Dispatch) -> float:
        """The lowest of the peaks that this period's import counts towards."""
        peaks = self._layout.outgoing[self._layout.peaks[self._model.is_peak_charged[now.period]]]
        peak_kw = float(planned.columns[0, peaks].min(initial=math.inf))
        if now.knows_period or not len(peaks):
            return peak_kw
        measured = foreseen(self._window, np.array([now.period]), now.measured, is_high=True)
        high = self._controller.decide(Observation(now.window, now.period, now.levels, measured))
        assert isinstance(high, Dispatch)
        pairs = zip(self._window.battery_terms[now.period], self._levels(now)[0], strict=True)
        least_kw = sum(power_range_kw(terms, level)[0] for terms, level in pairs)
        return accepted_peak_kw(
            peak_kw, high.columns[0, peaks].min(), self._drawn_kw(now, high).sum(), least_kw
        )

    def held(self, now: Observation, planned: Dispatch) -> Floats:
        """Orders that keep each battery at its set-point."""
        return self._drawn_kw(now, planned)[..., None] * [0, 1, 1]

    def _drawn_kw(self, now: Observation, planned: Dispatch) -> Floats:
        return self._model.set_points_kw.at(now.period, planned.columns)[:, self._parts]

    def _levels(self, now: Observation) -> Floats:
        return now.levels[:, self._layout.batteries]

    def _generators_by_cost(self, period: int) -> tuple[Ints, Floats]:
        """The generators from the cheapest, and what a kW of each costs."""
        supplies, generators = self._model.supplies_kw, self._model.generators
        columns = supplies.columns[np.searchsorted(supplies.rows, generators)]
        order = np.argsort(self._model.cost[period, columns], kind="stable")
        return generators[order], self._model.cost[period, columns[order]]

    def _follower(self, count: int) -> Follower:
        if count not in self._followers:
            self._followers[count] = Follower(self._model, count)
        return self._followers[count]
