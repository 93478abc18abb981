"""`rule` and `passive`: controllers that plan nothing."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.assets.storage import STORAGE_KWH
from derscen.control.window import Decision, Now, Window
from derscen.model.follow import LEFT_OUT, Follower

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


class Passive:
    def __init__(self, window: Window, copies: int = 1) -> None:
        self._follower = Follower(window.periods, copies)
        self._requests_kw = np.full((copies, window.periods.layout.asset_count), LEFT_OUT)

    def decide(self, now: Now) -> Decision:
        offset = np.array([now.price_offset])
        return Decision(
            self._follower.follow(now.period, now.levels, now.powers_kw, offset, self._requests_kw)
        )


class Rule:
    """Batteries store what is spare and cover what is lacking. Each set of thresholds runs its own copy."""

    def __init__(self, window: Window, thresholds: Sequence[Thresholds]) -> None:
        self._window, self._follower = window, Follower(window.periods, len(thresholds))
        columns = np.array([astuple(each) for each in thresholds], dtype=float).T
        self._cheap, self._fill, self._dear, self._reserve, self._likely_peak_kw, shifts_loads = columns
        self._shifts_loads = shifts_loads > 0
        periods, outlook, layout = window.periods, window.outlook, window.periods.layout
        self._batteries = layout.states_of(STORAGE_KWH)
        self._others = np.setdiff1d(
            layout.state_parts, [*layout.state_parts[self._batteries], layout.asset_count + 1]
        )
        prices = periods.prices + outlook.centres[outlook.lags - 1 :, -1:]
        self._mean_prices = prices.mean(axis=0)
        self._price_sds = np.sqrt(prices.var(axis=0) + np.mean(outlook.price_errors() ** 2))
        self._rounding = 1e-9 * periods.typical_price

    def decide(self, now: Now) -> Decision:
        periods, layout, period = self._window.periods, self._window.periods.layout, now.period
        above_mean = periods.prices[period] + now.price_offset - self._mean_prices
        is_cheap = above_mean[0] <= self._rounding - self._cheap * self._price_sds[0]
        is_dear = above_mean[1] > self._dear * (self._price_sds[1] + self._rounding)

        requests_kw = self._follower.passive_requests_kw(period, now.levels)
        fixed_kw = now.powers_kw @ layout.load_signs - periods.supplies_kw.constants[period].sum()
        requests_kw[:, self._others] = self._other_requests_kw(now, requests_kw, fixed_kw, is_cheap)
        lacking_kw = fixed_kw + requests_kw[:, self._others].sum(axis=1)
        requests_kw[:, layout.state_parts[self._batteries]] = self._battery_requests_kw(
            now, lacking_kw, is_cheap, is_dear
        )
        columns = self._follower.follow(
            period, now.levels, now.powers_kw, np.array([now.price_offset]), requests_kw
        )
        return Decision(columns, self._mean_prices[0] * layout.kwh_per_unit)

    def _other_requests_kw(self, now: Now, passive_kw: Floats, fixed_kw: float, is_cheap: Floats) -> Floats:
        periods, layout, others = self._window.periods, self._window.periods.layout, self._others
        supplies_kw = np.array(periods.supply_ranges_kw)[:, now.period, others]
        most_kw, least_kw = periods.supplies_kw.constants[now.period, others] - supplies_kw
        states = np.searchsorted(layout.state_parts, others)
        room_kwh = ((self._window.usual_levels[1] - now.levels) * layout.kwh_per_unit)[:, states]
        most_kw = np.clip(room_kwh / periods.hours, 0, most_kw)
        free_kw = np.maximum(np.where(is_cheap, self._import_kw(now), 0) - fixed_kw, 0)
        shares = np.minimum(1, free_kw / np.maximum(most_kw.sum(axis=1), 1e-12))
        # Whatever an asset needs to keep its limits, it gets without being asked.
        unshifted_kw = np.clip(passive_kw[:, others], least_kw, most_kw)
        return np.where(self._shifts_loads[:, None], shares[:, None] * most_kw, unshifted_kw)

    def _battery_requests_kw(self, now: Now, lacking_kw: Floats, is_cheap: Floats, is_dear: Floats) -> Floats:
        periods, layout = self._window.periods, self._window.periods.layout
        fill, reserve = self._fill, self._reserve
        lowest_kwh, highest_kwh = self._window.usual_levels[:, self._batteries]
        stored_kwh, size_kwh = now.levels[:, self._batteries] - lowest_kwh, highest_kwh - lowest_kwh
        least_kw, most_kw = (limits[now.period] for limits in periods.supply_ranges_kw)
        spare_kw = self._import_kw(now) - lacking_kw

        def to_reach_kw(share: Floats) -> Floats:
            return (share * size_kwh.sum() - stored_kwh.sum(axis=1)) / periods.hours

        total_kw = np.where(is_dear, -periods.upper[now.period, layout.meter[1]], 0) - lacking_kw
        total_kw = np.where(
            is_cheap & (fill > 0), np.maximum(total_kw, np.minimum(to_reach_kw(fill), spare_kw)), total_kw
        )
        refill_kw = np.minimum(to_reach_kw(reserve), spare_kw + periods.generation_kw[now.period])
        total_kw = np.where(reserve > 0, np.maximum(total_kw, refill_kw), total_kw)[:, None]

        # Each battery takes a share of the total by what it could do in this period.
        parts = layout.state_parts[self._batteries]
        can_take_kw = np.clip((size_kwh - stored_kwh) / periods.hours, 0, -least_kw[parts])
        able_kw = np.where(total_kw > 0, can_take_kw, np.clip(stored_kwh / periods.hours, 0, most_kw[parts]))
        shared_kw = total_kw * able_kw / np.maximum(able_kw.sum(axis=1, keepdims=True), 1e-12)
        return np.clip(shared_kw, -most_kw[parts], -least_kw[parts])

    def _import_kw(self, now: Now) -> Floats:
        """The most that each copy is willing to import."""
        periods, layout = self._window.periods, self._window.periods.layout
        limit_kw = np.full(len(now.levels), periods.upper[now.period, layout.meter[0]])
        if not len(layout.peak_rise):
            return limit_kw
        peak_kw = now.levels[:, -1] * (not periods.clock.begins_month[now.period])
        return np.minimum(limit_kw, np.maximum(peak_kw, self._likely_peak_kw))
