"""`rule` and `passive`: controllers that plan nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.model.dispatch import Dispatch
from derscen.model.follow import Follower
from derscen.model.one_battery import OneBattery, plain
from derscen.recursion.orders import to_reach_kw
from derscen.recursion.outturn import Outturn
from derscen.recursion.rule import Signals, battery_request_kw, floor_kw
from derscen.recursion.site import Workspace

NEVER = 1e9  # standard deviations


@dataclass(frozen=True)
class Thresholds:
    """The defaults are plain self-consumption. Prices count in standard deviations from the window's mean."""

    cheap: float = 0.0  # at this far below or more, batteries fill from the grid
    fill: float = 0.0  # to this share
    dear: float = NEVER  # at more than this above, they export
    reserve: float = 0.0  # the share that is refilled from any source, and used only when supply runs out
    likely_peak_kw: float = 0.0  # under a peak charge, supply runs out here or at the month's peak so far
    shifts_loads: bool = False  # other assets draw when power is cheap or spare, and else as late as they may

    def controller(self, window: Window) -> "Rule":
        return Rule(window, [self])


class Passive:
    """Optimises nothing: each asset does what it declares as passive, and the rest balances at least cost."""

    def __init__(self, window: Window) -> None:
        self._window = window

    @cached_property
    def _follower(self) -> Follower:
        return Follower(self._window.model)

    def decide_in_turn(
        self, first: int, levels: Floats, measured: Measured, outturn: Outturn
    ) -> Floats | None:
        battery, passive_kw = self._window.one_battery, self._window.model.passive_kw
        if battery is None or passive_kw.values.any() or passive_kw.constants.any():
            return None
        return _followed(battery, first, levels, measured, Signals.none(), outturn)

    def decide(self, now: Observation) -> Dispatch:
        paths = [
            slice(path, path + 1) for path in range(len(now.levels))
        ]  # apart, so that none sways another
        columns = [
            self._follower.follow(now.period, now.levels[path], now.measured.take(path)) for path in paths
        ]
        return Dispatch.real(np.concatenate(columns))


class Rule:
    """Batteries store what is spare and cover what is lacking.

    Each set of thresholds runs its own copy of the site, and all copies meet the same measurements.
    """

    def __init__(self, window: Window, thresholds: Sequence[Thresholds]) -> None:
        model, layout = window.model, window.model.layout
        self._window, self._model = window, model
        columns = np.array([list(vars(each).values()) for each in thresholds], dtype=float).T
        self._cheap, self._fill, self._dear, self._reserve, self._likely_peak_kw, shifts_loads = columns
        self._shifts_loads = shifts_loads > 0
        self._battery_parts = layout.state_parts[layout.batteries]
        self._others = np.setdiff1d(layout.flexible_parts, self._battery_parts)
        means, sds = window.forecast.price_moments()
        prices = np.array(model.prices_at(slice(None), means))
        self._mean_import_price, self._mean_export_price = prices.mean(axis=1)
        self._import_sd, self._export_sd = np.sqrt(
            prices.var(axis=1) + np.square(model.price_factors) * np.mean(sds**2)
        )
        self._rounding = 1e-9 * model.typical_price

    @cached_property
    def _follower(self) -> Follower:
        return Follower(self._model, len(self._fill))

    def decide_in_turn(
        self, first: int, levels: Floats, measured: Measured, outturn: Outturn
    ) -> Floats | None:
        assert self._window.one_battery is not None
        model, periods = self._model, first + np.arange(len(measured.recent_kw))
        is_cheap, is_dear = self._price_signals(periods[:, None], measured.price_offsets[:, None])
        signals = Signals(
            lacking_kw=measured.powers_kw @ model.layout.meter_signs
            - model.supplies_kw.constants[periods].sum(axis=1),
            generation_kw=model.generation_kw[periods],
            is_cheap=plain(is_cheap, bool),
            is_dear=plain(is_dear, bool),
            fill=plain(self._fill),
            reserve=plain(self._reserve),
            likely_peak_kw=plain(self._likely_peak_kw),
            kw_per_unit=float(model.layout.battery_kwh_per_unit[0] / model.hours),
        )
        return _followed(self._window.one_battery, first, levels, measured, signals, outturn)

    def decide(self, now: Observation) -> Dispatch:
        model = self._model
        period = now.period
        (powers_kw,) = now.measured.powers_kw
        (offset,) = now.measured.price_offsets
        is_cheap, is_dear = self._price_signals(period, offset)

        requests_kw = self._follower.passive_requests_kw(period, now.levels, powers_kw)
        fixed_kw = powers_kw @ model.layout.meter_signs - model.supplies_kw.constants[period].sum()
        requests_kw[:, self._others] = self._other_requests_kw(now, requests_kw, fixed_kw, is_cheap)
        lacking_kw = fixed_kw + requests_kw[:, self._others].sum(axis=1)
        requests_kw[:, self._battery_parts] = self._battery_requests_kw(now, lacking_kw, is_cheap, is_dear)
        columns = self._follower.follow(period, now.levels, now.measured, requests_kw)
        return Dispatch.real(columns, lambda: self._mean_import_price * model.layout.kwh_per_unit)

    def stance(self, now: Observation) -> tuple[Floats, Flags, Floats]:
        """For each copy: the batteries' floor, whether they are to export, and its cap on imports."""
        is_cheap, is_dear = self._price_signals(now.period, now.measured.price_offsets[0])
        floors_kw = np.maximum(floor_kw(*self._aims(now, is_cheap)), self._saving_up_kw(now).sum(axis=1))
        return floors_kw, is_dear, self._import_kw(now)

    def _price_signals(self, periods: int | Ints, offsets: Floats) -> tuple[Flags, Flags]:
        """Whether import is cheap and whether export is dear, for each set of thresholds."""
        import_prices, export_prices = self._model.prices_at(periods, offsets)
        import_excess, export_excess = (
            import_prices - self._mean_import_price,
            export_prices - self._mean_export_price,
        )
        return (
            import_excess <= self._rounding - self._cheap * self._import_sd,
            export_excess > self._dear * (self._export_sd + self._rounding),
        )

    def _other_requests_kw(
        self, now: Observation, passive_kw: Floats, fixed_kw: float, is_cheap: Floats
    ) -> Floats:
        model, layout, others = self._model, self._model.layout, self._others
        supplies_kw = np.array(model.supply_ranges_kw)[:, now.period, others]
        rated_kw, least_kw = model.supplies_kw.constants[now.period, others] - supplies_kw
        states = np.searchsorted(layout.state_parts, others)
        room_kwh = ((model.level_ranges[1] - now.levels) * layout.kwh_per_unit)[:, states]
        most_kw = np.clip(room_kwh / model.hours, 0, rated_kw)
        free_kw = np.maximum(np.where(is_cheap, self._import_kw(now), 0) - fixed_kw, 0)
        shares = np.minimum(1, free_kw / np.maximum(most_kw.sum(axis=1), 1e-12))
        # What an asset needs for this period's limits, it gets unasked. Preheating has to be asked for.
        unshifted_kw = np.clip(passive_kw[:, others], least_kw, most_kw)
        requests_kw = np.where(self._shifts_loads[:, None], shares[:, None] * most_kw, unshifted_kw)
        needed_kw = np.maximum(requests_kw, np.minimum(passive_kw[:, others], rated_kw))
        return np.where(np.isin(others, layout.least_passive_parts), needed_kw, requests_kw)

    def _stored_kwh(self, now: Observation) -> tuple[Floats, Floats]:
        """The energy that each battery holds for use, by copy, and the most that it could."""
        layout = self._model.layout
        lowest, highest = (ends[layout.batteries] for ends in self._model.level_ranges)
        stored = now.levels[:, layout.batteries] - lowest
        return stored * layout.battery_kwh_per_unit, (highest - lowest) * layout.battery_kwh_per_unit

    def _aims(self, now: Observation, is_cheap: Flags) -> tuple[Floats, Floats, Floats, Floats]:
        """Whether each copy is to fill, the power that would do it, and the same for its reserve."""
        stored_kwh, size_kwh = self._stored_kwh(now)
        to_fill_kw, to_reserve_kw = (
            (share * size_kwh.sum() - stored_kwh.sum(axis=1)) / self._model.hours
            for share in (self._fill, self._reserve)
        )
        return 1.0 * (is_cheap & (self._fill > 0)), to_fill_kw, 1.0 * (self._reserve > 0), to_reserve_kw

    def _battery_requests_kw(
        self, now: Observation, lacking_kw: Floats, is_cheap: Flags, is_dear: Flags
    ) -> Floats:
        model, (stored_kwh, size_kwh) = self._model, self._stored_kwh(now)
        least_kw, most_kw = (limits[now.period] for limits in model.supply_ranges_kw)
        export_kw = is_dear * model.upper[now.period, model.layout.exported]
        total_kw = battery_request_kw(
            lacking_kw,
            self._import_kw(now),
            export_kw,
            model.generation_kw[now.period],
            *self._aims(now, is_cheap),
        )[:, None]

        # Each battery takes a share of the total by what it could do in this period.
        parts = self._battery_parts
        can_take_kw = np.clip((size_kwh - stored_kwh) / model.hours, 0, -least_kw[parts])
        able_kw = np.where(total_kw > 0, can_take_kw, np.clip(stored_kwh / model.hours, 0, most_kw[parts]))
        shared_kw = total_kw * able_kw / np.maximum(able_kw.sum(axis=1, keepdims=True), 1e-12)
        requests_kw = np.clip(shared_kw, -most_kw[parts], -least_kw[parts])
        short_kw = np.maximum(lacking_kw - model.upper[now.period, model.layout.imported], 0)
        return np.maximum(requests_kw, self._saving_up_kw(now) - short_kw[:, None])

    def _saving_up_kw(self, now: Observation) -> Floats:
        """The least that each battery draws: one that the grid may not refill holds a day's reserves."""
        model, rules = self._model, self._model.layout.rules
        least_kw = np.full((len(now.levels), len(self._battery_parts)), -np.inf)
        for at in np.flatnonzero(
            np.isin(self._battery_parts, list({*rules.no_grid_charging} & {*rules.reserved_parts}))
        ):
            state, terms = model.layout.batteries[at], self._window.battery_terms[now.period, at]
            held = model.reserve_levels[now.period :][: model.clock.periods_in(24), state].max()
            least_kw[:, at] = [min(0.0, to_reach_kw(terms, level, held)) for level in now.levels[:, state]]
        return least_kw

    def _import_kw(self, now: Observation) -> Floats:
        """The most that each copy is willing to import."""
        model, layout = self._model, self._model.layout
        limit_kw = np.full(len(now.levels), model.upper[now.period, layout.imported])
        if not len(layout.peaks):
            return limit_kw
        is_new_month = model.clock.begins_month[now.period]
        peaks_kw = layout.initial_levels[layout.peaks] if is_new_month else now.levels[:, layout.peaks]
        caps_kw = np.maximum(peaks_kw, self._likely_peak_kw[:, None] * self._window.peak_shares)
        return np.minimum(limit_kw, caps_kw[:, model.is_peak_charged[now.period]].min(axis=1, initial=np.inf))


def _followed(
    battery: OneBattery, first: int, levels: Floats, measured: Measured, signals: Signals, outturn: Outturn
) -> Floats:
    """Run a site with one battery through some periods in compiled code, as `Follower` would."""
    from derscen.recursion.compiled import follow

    model, site, powers_kw = battery.model, battery.site, plain(np.maximum(measured.powers_kw, 0))
    costs, steps = (
        battery.costs(model.decision_cost + model.tie_costs),
        battery.blank_steps(len(levels), len(powers_kw)),
    )
    offsets, states = plain(model.for_serving(measured.price_offsets)), battery.states_of(levels)
    follow(site, costs, first, powers_kw, offsets, signals, outturn, states, Workspace.of(site, 0), steps)
    return battery.columns_of(first, *outturn.carried_out(steps, powers_kw))
