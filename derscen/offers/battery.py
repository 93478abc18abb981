"""The cost of each net import at a site with one battery, read from the recursion's future cost.

A dispatch is three powers that sum to the demand: the battery's, the site's own supply, and the meter's. The
cost is piecewise linear in each, so the cheapest dispatches have at least two of the three at a corner.
"""

import numpy as np

from derscen.arrays import Floats
from derscen.control.protocol import Observation
from derscen.control.recursion import RecursionController
from derscen.model.dispatch import Dispatch
from derscen.recursion import site as layout
from derscen.recursion.period import merit_order, peak_so_far_kw


class BatteryChoices:
    def __init__(self, now: Observation, controller: RecursionController, planned: Dispatch) -> None:
        assert now.window.one_battery is not None
        self._battery, self._period = battery, period = now.window.one_battery, now.period
        self._site, model = site, model = battery.site, battery.model
        self._peaks_kw, self._futures = controller.future_cost(now)
        self._powers_kw, self._state = np.maximum(now.measured.powers_kw, 0), battery.states_of(now.levels)[0]
        costs, work = battery.costs(model.penalised_cost), layout.Workspace.of(site, 0)
        offset = float(model.within_penalty(now.measured.price_offsets)[0])
        self._shed_kw = planned.columns[0, model.layout.shed]
        self._demand_kw = merit_order(site, period, costs, self._powers_kw[0], offset, work) - self._shed_kw
        self._wear, self._work = costs[period, -2:], work

        # The site's own flows, from the cheapest. Those that take power begin at their limit.
        self._own = [flow for flow in work.order if flow not in (site.imported, site.exported, site.shed)]
        sizes_kw = work.sizes_kw[self._own]
        self._supplies_kw = np.append(0, sizes_kw).cumsum() - sizes_kw @ (site.signs[self._own] < 0)
        self._supply_costs = np.append(0, sizes_kw * work.prices[self._own]).cumsum()

        self._idle_level = site.kept[period] * self._state[layout.LEVEL]
        self._levels = np.linspace(site.lowest, site.highest, self._futures.shape[1])
        changes = self._levels - self._idle_level
        drawn_kw = changes / np.where(changes > 0, site.gain_per_kw[period], site.drop_per_kw[period])
        self._least_kw = max(drawn_kw[0], -site.discharge_kw[period])
        self._most_kw = min(drawn_kw[-1], site.charge_kw[period])
        self._drawn_kw = np.unique(np.append(drawn_kw, 0).clip(self._least_kw, self._most_kw))
        self._peak_kw = peak_so_far_kw(site, period, self._state)

    def corners(self, _dearest: float) -> tuple[Floats, Floats]:
        """Net imports with their costs, among which are all the corners of the least cost."""
        site, sizes_kw = self._site, self._work.sizes_kw
        peaks_kw = [self._peak_kw, *self._peaks_kw] if site.peak_price else []
        drawn_kw, meter_kw = self._at_meters(
            np.array([-sizes_kw[site.exported], 0, sizes_kw[site.imported], *peaks_kw])
        )
        drawn_kw = np.append(drawn_kw, self._drawn_kw.repeat(len(self._supplies_kw)))
        meter_kw = np.append(meter_kw, self._demand_kw + self._drawn_kw[:, None] - self._supplies_kw)
        costs = self._costs(drawn_kw, meter_kw)
        return meter_kw[costs < np.inf], costs[costs < np.inf]

    def cost_at(self, net_kw: float) -> float:
        return float(self._costs(*self._at_meters(np.array([net_kw]))).min())

    def columns_at(self, net_kw: float) -> Floats:
        site, (drawn_kw, meter_kw) = self._site, self._at_meters(np.array([net_kw]))
        costs = self._costs(drawn_kw, meter_kw)
        # Of equally cheap dispatches, the one that curtails least.
        drawn = drawn_kw[costs <= costs.min() + site.tiny_cost].max()
        (step,), sizes_kw = self._battery.blank_steps(1), self._work.sizes_kw[self._own]
        used_kw = np.clip(self._demand_kw + drawn - net_kw - self._supplies_kw[:-1], 0, sizes_kw)
        step[self._own] = np.where(site.signs[self._own] > 0, used_kw, sizes_kw - used_kw)
        step[[site.imported, site.exported, site.shed]] = max(net_kw, 0), max(-net_kw, 0), self._shed_kw
        step[[layout.CHARGE, layout.DISCHARGE]] = max(drawn, 0), max(-drawn, 0)
        step[[layout.LEVEL_BEFORE, layout.PEAK_BEFORE]] = self._state
        step[[layout.LEVEL_AFTER, layout.PEAK_AFTER]] = self._end_levels(drawn), max(self._peak_kw, net_kw)
        return self._battery.columns_of(self._period, step[None], self._powers_kw)

    def _at_meters(self, meters_kw: Floats) -> tuple[Floats, Floats]:
        """For each net import, the battery's powers at which it or the own supply is at a corner."""
        balancing_kw = meters_kw[:, None] + self._supplies_kw - self._demand_kw
        drawn_kw = np.hstack([self._drawn_kw[None].repeat(len(meters_kw), axis=0), balancing_kw])
        return drawn_kw.ravel(), meters_kw.repeat(drawn_kw.shape[1])

    def _end_levels(self, drawn_kw: Floats) -> Floats:
        gain, drop = self._site.gain_per_kw[self._period], self._site.drop_per_kw[self._period]
        return self._idle_level + drawn_kw * np.where(drawn_kw > 0, gain, drop)

    def _costs(self, drawn_kw: Floats, meter_kw: Floats) -> Floats:
        """This period's cost plus the future's. A dispatch that is impossible costs infinity."""
        site, prices, sizes_kw = self._site, self._work.prices, self._work.sizes_kw
        supply_kw, tiny_kw = self._demand_kw + drawn_kw - meter_kw, site.tiny_kw
        is_possible = (self._least_kw - tiny_kw <= drawn_kw) & (drawn_kw <= self._most_kw + tiny_kw)
        is_possible &= abs(supply_kw - supply_kw.clip(*self._supplies_kw[[0, -1]])) <= tiny_kw
        is_possible &= (
            abs(meter_kw - meter_kw.clip(-sizes_kw[site.exported], sizes_kw[site.imported])) <= tiny_kw
        )
        costs = meter_kw * np.where(meter_kw > 0, prices[site.imported], prices[site.exported])
        costs += drawn_kw * np.where(drawn_kw > 0, self._wear[0], -self._wear[1])
        costs += np.interp(supply_kw, self._supplies_kw, self._supply_costs)
        ends = self._end_levels(drawn_kw)
        if not site.peak_price:
            return np.where(is_possible, costs + np.interp(ends, self._levels, self._futures[0]), np.inf)
        peaks_kw = np.maximum(meter_kw, self._peak_kw)
        for at_peak, future in zip(np.eye(len(self._peaks_kw)), self._futures, strict=True):
            costs += np.interp(peaks_kw, self._peaks_kw, at_peak) * np.interp(ends, self._levels, future)
        return np.where(is_possible, costs + site.peak_price * peaks_kw, np.inf)
