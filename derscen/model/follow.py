"""Carry out requested set-points: clip them to what the assets can do, and balance the rest at least cost."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Floats
from derscen.lp import LinearProgram
from derscen.lp.warm import WarmProgram
from derscen.model.dispatch import MOVEMENT_WEIGHT, WASTE_WEIGHT
from derscen.model.periods import Periods

LEFT_OUT = np.nan  # a request for an asset that is to be passive


def tie_costs(periods: Periods, period: int) -> Floats:
    """Least curtailment and losses first, then least movement."""
    weighted_kwh = WASTE_WEIGHT * periods.waste_kwh[period] + MOVEMENT_WEIGHT * periods.movement_kwh[period]
    return periods.cost_unit / periods.hours * weighted_kwh


class Follower:
    """Follows `count` sets of requests side by side, one period at a time.

    One LP does it, by prices that put four aims in order: keep the assets' limits; never go past a request
    or against it; shed no demand; meet the request. Only then does money count. A peak charge does not,
    since one period cannot judge it.
    """

    def __init__(self, periods: Periods, count: int = 1) -> None:
        self._periods, self._count = periods, count
        self._set_points = periods.readings.picked(periods.layout.set_points)
        self._warm: WarmProgram | None = None
        self._entries = np.zeros(0)
        self._row_limits = np.zeros((2, 0))

    def passive_requests_kw(self, period: int, levels: Floats) -> Floats:
        """Assets with no level are left out: they run at least cost."""
        periods, layout = self._periods, self._periods.layout
        columns = np.zeros((len(levels), periods.width))
        columns[:, layout.incoming] = levels
        has_level = np.isin(np.arange(layout.asset_count), layout.state_parts)
        return np.where(has_level, periods.passive_kw.at(period, columns), LEFT_OUT)

    def follow(
        self, period: int, levels: Floats, powers_kw: Floats, price_offsets: Floats, requests_kw: Floats
    ) -> Floats:
        """The period's columns, a row for each set. `powers_kw` and `price_offsets` may be one for all."""
        periods, layout, count = self._periods, self._periods.layout, self._count
        requests_kw = np.where(np.isnan(requests_kw), self.passive_requests_kw(period, levels), requests_kw)
        cost = self._costs(period, np.broadcast_to(price_offsets, count), requests_kw)

        # After the period's own columns, for each asset: the request as met, and the way below and above it.
        asked_kw, unlimited = np.nan_to_num(requests_kw), np.full((count, 2 * layout.asset_count), np.inf)
        lower, upper = (np.tile(bounds[period], (count, 1)) for bounds in (periods.lower, periods.upper))
        lower = np.hstack([lower, np.minimum(asked_kw, 0), np.zeros_like(unlimited)])
        upper = np.hstack([upper, np.maximum(asked_kw, 0), unlimited])
        lower[:, layout.incoming] = upper[:, layout.incoming] = levels
        lower[:, layout.observed] = upper[:, layout.observed] = powers_kw

        if periods.prices[period, 1] <= periods.prices[period, 0]:
            return self._solve(period, cost, lower, upper)[:, : periods.width]
        # Export pays more than import, so each direction of the meter is tried on its own.
        is_closed = np.arange(upper.shape[1]) == layout.meter[:, None]
        one, other = (self._solve(period, cost, lower, np.where(closed, 0, upper)) for closed in is_closed)
        is_cheaper = (one * cost).sum(axis=1, keepdims=True) < (other * cost).sum(axis=1, keepdims=True)
        return np.where(is_cheaper, one, other)[:, : periods.width]

    def _costs(self, period: int, price_offsets: Floats, requests_kw: Floats) -> Floats:
        periods, layout = self._periods, self._periods.layout
        money = periods.cost[period] + price_offsets[:, None] * periods.bought_kwh[period]
        money[:, layout.peak_rise] = 0
        shedding = money[:, layout.shed]
        dearest = np.abs(np.delete(money, layout.shed, axis=1)).max(axis=1) + 1e-3 * periods.cost_unit
        to_meet = np.where(shedding > dearest, np.minimum(3 * dearest, (dearest + shedding) / 2), 3 * dearest)
        to_pass = 1.5 * np.maximum(shedding, to_meet)

        # Burning energy in a battery must not pay. Both ways are priced, and the request is paid as much.
        is_asset = layout.exclusive_parts < layout.asset_count
        is_paired = np.isin(np.arange(layout.asset_count), layout.exclusive_parts)
        is_asked = ~np.isnan(requests_kw)
        toll = to_meet[:, None] * (is_paired & is_asked)
        money[:, layout.exclusive[is_asset]] += toll[:, layout.exclusive_parts[is_asset], None]
        meeting = -np.sign(np.nan_to_num(requests_kw)) * (to_meet[:, None] + toll)
        passing = (to_pass[:, None] + toll) * is_asked
        penalty = (
            max(periods.violation_price, 20 * to_pass.max() / periods.hours) * periods.violation_kwh[period]
        )
        return np.hstack([money + penalty + tie_costs(periods, period), meeting, passing, passing])

    def _solve(self, period: int, cost: Floats, lower: Floats, upper: Floats) -> Floats:
        periods, count = self._periods, self._count
        met_kw = -self._set_points.constants[period]
        limits = np.tile(
            [np.append(periods.row_lower[period], met_kw), np.append(periods.row_upper[period], met_kw)],
            count,
        )
        entries = np.append(periods.constraints.values[period], self._set_points.values[period])
        # A single set starts afresh, so that a tied answer depends on nothing but its own period.
        if self._warm is None or count == 1 or not np.array_equal(entries, self._entries):
            self._warm = WarmProgram(self._program(entries, cost, lower, upper, limits))
        else:
            every, moved = np.arange(cost.size), np.flatnonzero((limits != self._row_limits).any(axis=0))
            self._warm.set_cost(every, cost.ravel())
            self._warm.set_bounds(every, lower.ravel(), upper.ravel())
            self._warm.set_row_bounds(moved, *limits[:, moved])
        self._entries, self._row_limits = entries, limits
        return self._warm.solve().reshape(cost.shape)

    def _program(
        self, entries: Floats, cost: Floats, lower: Floats, upper: Floats, limits: Floats
    ) -> LinearProgram:
        periods, assets = self._periods, np.arange(self._periods.layout.asset_count)
        first_row, copies = len(periods.constraints), np.arange(self._count)[:, None]
        rows = np.concatenate(
            [periods.constraints.rows, first_row + self._set_points.rows, first_row + np.tile(assets, 3)]
        )
        columns = np.concatenate(
            [
                periods.constraints.columns,
                self._set_points.columns,
                periods.width + np.arange(3 * len(assets)),
            ]
        )
        values, order = (
            np.append(entries, np.repeat([-1, 1, -1], len(assets))),
            np.argsort(rows, kind="stable"),
        )
        return LinearProgram(
            cost=cost.ravel(),
            offset=0.0,
            lower=lower.ravel(),
            upper=upper.ravel(),
            entry_rows=(rows[order] + copies * (first_row + len(assets))).ravel(),
            entry_columns=(columns[order] + copies * cost.shape[1]).ravel(),
            entry_values=np.tile(values[order], self._count),
            row_lower=limits[0],
            row_upper=limits[1],
            parameters=assets[:0],
            column_unit=periods.column_unit,
            cost_unit=periods.cost_unit,
        )


def passive_levels(periods: Periods) -> Floats:
    """Where passive assets would end each period on an unlimited grid. NaN for a state of the grid's own."""
    layout, upper = periods.layout, periods.upper.copy()
    ranges_kw = np.abs(periods.supply_ranges_kw)[:, :, : layout.asset_count + 1]
    upper[:, layout.meter] += np.nan_to_num(ranges_kw, posinf=0).sum(axis=(0, 2))[:, None]
    follower, levels = Follower(replace(periods, upper=upper)), [layout.initial_levels]
    nothing = np.full((1, layout.asset_count), LEFT_OUT)
    for period in range(len(periods)):
        columns = follower.follow(
            period, levels[-1][None], np.zeros(len(layout.observed)), np.zeros(1), nothing
        )
        levels.append(columns[0, layout.outgoing])
    return np.where(layout.state_parts < layout.asset_count, levels[1:], np.nan)
