"""Carry out requested set-points: clip them to what the assets can do, and balance the rest at least cost."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.data.scenarios import Measured
from derscen.errors import SolverError
from derscen.lp import HighsSolver, LinearProgram
from derscen.lp.exclusive import overlaps
from derscen.model.compiled import MOVEMENT_WEIGHT, VIOLATION_COST_FACTOR, CompiledModel
from derscen.model.order_terms import battery_terms
from derscen.recursion.orders import power_range_kw

SAME_MISS = 1e-6  # of a typical power
LEFT_OUT = np.nan  # a request for an asset that is to be passive


class Follower:
    """Follows `count` sets of requests side by side, one period at a time.

    One LP does it, by prices that put four aims in order: keep the assets' limits; never go past a request
    or against it; shed no demand; meet the request. Only then does money count. A peak charge does not,
    since one period cannot judge it. After the period's own columns, the LP has three for each asset: the
    request as met, and how far the set-point lies below and above that.
    """

    def __init__(self, model: CompiledModel, count: int = 1) -> None:
        self._model, self._count, layout = model, count, model.layout
        assets, set_points = np.arange(layout.asset_count), model.set_points_kw
        self._met = slice(model.width, model.width + len(assets))
        self._has_level = np.isin(assets, layout.state_parts)
        is_flow_pair = (layout.exclusive_parts < len(assets)) & ~model.is_step
        self._is_paired = np.isin(assets, layout.exclusive_parts[is_flow_pair])
        self._tolled = layout.exclusive[is_flow_pair].ravel(), layout.exclusive_parts[is_flow_pair].repeat(2)

        money = model.decision_cost.copy()
        money[:, [*layout.peak_rises, *layout.rules.reserve_columns]] = 0
        self._cost = money + model.tie_costs
        self._cost[:, layout.rules.reserve_columns] = (
            MOVEMENT_WEIGHT * model.cost_unit
        )  # only to keep them tight
        self._dearest = np.abs(np.delete(money, layout.shed, axis=1)).max(axis=1) + 1e-3 * model.cost_unit
        padding = [(0, 0), (0, 3 * len(assets))]
        self._lower = np.pad(model.lower, padding)
        self._upper = np.pad(model.upper, padding, constant_values=np.inf)
        self._row_limits = [
            np.hstack([own, -set_points.constants]) for own in (model.row_lower, model.row_upper)
        ]

        first_row, copies = len(model.constraints), np.arange(count)[:, None]
        rows = np.concatenate(
            [model.constraints.rows, first_row + set_points.rows, first_row + np.tile(assets, 3)]
        )
        columns = [
            model.constraints.columns,
            set_points.columns,
            model.width + np.arange(3 * len(assets)),
        ]
        signs = np.tile(np.repeat([-1, 1, -1], len(assets)), (len(model), 1))
        order = np.argsort(rows, kind="stable")
        self._entry_rows = (rows[order] + copies * (first_row + len(assets))).ravel()
        self._entry_columns = (np.concatenate(columns)[order] + copies * self._lower.shape[1]).ravel()
        self._entry_values = np.hstack([model.constraints.values, set_points.values, signs])[:, order]
        self._solver = HighsSolver()

    def passive_requests_kw(self, period: int, levels: Floats, powers_kw: Floats) -> Floats:
        """What each asset does when nobody optimises. Those with no level are left to run at least cost."""
        columns = np.zeros((len(levels), self._model.width))
        columns[:, self._model.layout.incoming], columns[:, self._model.layout.observed] = levels, powers_kw
        return np.where(self._has_level, self._model.passive_kw.at(period, columns), LEFT_OUT)

    def follow(
        self,
        period: int,
        levels: Floats,
        measured: Measured,
        requests_kw: Floats | None = None,
        most_shed_kw: Floats | None = None,
    ) -> Floats:
        """The period's columns, a row for each set. `measured` may hold one path for all of them.

        With no requests, every asset is passive. `most_shed_kw` comes even before the assets' limits.
        """
        model, layout = self._model, self._model.layout
        powers_kw, price_offsets = (
            np.maximum(measured.powers_kw, 0),
            model.for_serving(measured.price_offsets),
        )
        if requests_kw is None:
            requests_kw = np.full((self._count, layout.asset_count), LEFT_OUT)
        is_left_out = np.isnan(requests_kw)
        if (is_left_out & self._has_level).any():
            requests_kw = np.where(
                is_left_out, self.passive_requests_kw(period, levels, powers_kw), requests_kw
            )
        is_asked = ~is_left_out | self._has_level
        asked_kw = self._beside_renewables(period, np.where(is_asked, requests_kw, 0), powers_kw)

        lower, upper = (
            bounds[period][None].repeat(self._count, axis=0) for bounds in (self._lower, self._upper)
        )
        lower[:, layout.incoming] = upper[:, layout.incoming] = levels
        lower[:, layout.observed] = upper[:, layout.observed] = powers_kw
        if most_shed_kw is not None:
            upper[:, layout.shed] = most_shed_kw

        def meet(asked_kw: Floats) -> Floats:
            lower[:, self._met], upper[:, self._met] = np.minimum(asked_kw, 0), np.maximum(asked_kw, 0)
            cost = self._costs(period, price_offsets, asked_kw, is_asked)
            import_prices, export_prices = model.prices_at(period, price_offsets * model.has_unequal_factors)
            return self._real(
                period, cost, lower, upper, may_export_pay=bool(np.any(export_prices > import_prices))
            )

        kept_kw = self._keeping_reserves(period, levels, asked_kw)
        columns = meet(kept_kw)
        held_kw, shed_kw = (kept_kw - asked_kw).sum(axis=1), columns[:, layout.shed]
        # Reserves give what is asked of them, as far as that serves demand.
        if (np.minimum(held_kw, shed_kw) > 0).any():
            unmet_kw = np.maximum(kept_kw - columns[:, self._met], 0)
            needed_kw = shed_kw + unmet_kw[:, layout.rules.reserved_parts].sum(axis=1)
            shares = np.minimum(1, needed_kw / np.maximum(held_kw, 1e-300)) * (shed_kw > 0)
            columns = meet(kept_kw - shares[:, None] * (kept_kw - asked_kw))
        return columns[:, : model.width]

    def _keeping_reserves(self, period: int, levels: Floats, asked_kw: Floats) -> Floats:
        layout, kept_kw = self._model.layout, asked_kw.copy()
        for part in layout.rules.reserved_parts:
            (battery,) = np.flatnonzero(layout.state_parts[layout.batteries] == part)
            terms, own = self._battery_terms[period, battery], levels[:, layout.batteries[battery]]
            kept_kw[:, part] = np.maximum(
                kept_kw[:, part], [power_range_kw(terms, level)[0] for level in own]
            )
        return kept_kw

    def _beside_renewables(self, period: int, asked_kw: Floats, powers_kw: Floats) -> Floats:
        """Behind a shared limit, stores give only what wind and solar leave room for."""
        model, layout = self._model, self._model.layout
        for parts, column in zip(layout.rules.shared_parts, layout.rules.shared_columns, strict=True):
            stores = np.intersect1d(parts, layout.flexible_parts)
            available_kw = powers_kw[:, np.isin(layout.uncertain_parts, parts) & layout.is_supply].sum(axis=1)
            if available_kw.any():
                given_kw = np.maximum(-asked_kw[:, stores], 0)
                room_kw = (
                    model.upper[period, column]
                    - available_kw
                    + np.maximum(asked_kw[:, stores], 0).sum(axis=1)
                )
                shares = np.clip(room_kw / np.maximum(given_kw.sum(axis=1), 1e-12), 0, 1)
                asked_kw[:, stores] += given_kw * (1 - shares[:, None])
        return asked_kw

    def _real(
        self, period: int, cost: Floats, lower: Floats, upper: Floats, *, may_export_pay: bool
    ) -> Floats:
        """Solve so that the meter runs one way, and no asset runs below its least power."""
        layout, unit = self._model.layout, self._model.column_unit
        # Tolls keep other flows apart, but a vehicle could discharge to get below its least power.
        pairs = layout.exclusive[np.isin(layout.exclusive_parts, layout.exclusive_parts[self._model.is_step])]
        if may_export_pay:
            ways = [np.arange(upper.shape[1]) == column for column in layout.meter]
            solved, upper = self._cheaper_way(period, cost, lower, upper, ways)
        else:
            solved = self._solve(period, cost, lower, upper)
        for _ in pairs:
            if not (both := overlaps(solved, pairs, unit)).any():
                break
            # Each set's worst column is closed, or else all that are kept apart from it.
            sets, ways = np.flatnonzero(both.any(axis=1)), list(np.zeros((2, *upper.shape), dtype=bool))
            for at, column in zip(sets, pairs[both[sets].argmax(axis=1), 0], strict=True):
                ways[0][at, column] = ways[1][at, pairs[pairs[:, 0] == column, 1]] = True
            solved, upper = self._cheaper_way(period, cost, lower, upper, ways)
        return solved

    def _cheaper_way(
        self, period: int, cost: Floats, lower: Floats, upper: Floats, ways: Sequence[Flags]
    ) -> tuple[Floats, Floats]:
        """Solve with each of two sets of columns closed. Give each set's better solution, and its bounds."""
        found = []
        for closed in (np.where(is_closed, 0, upper) for is_closed in ways):
            with suppress(SolverError):  # an asset that must run can rule a way out
                found.append((self._solve(period, cost, lower, closed), closed))
        found = found or [(self._solve(period, cost, lower, upper), upper)]  # raises the cause
        (one, one_upper), (other, other_upper) = found[0], found[-1]
        # A step can cost more than the penalty on a small miss, so misses are compared first.
        more_kwh = self._model.missed_kwh(period, one) - self._model.missed_kwh(period, other)
        is_cheaper = (one * cost).sum(axis=1) < (other * cost).sum(axis=1)
        is_better = np.where(
            np.abs(more_kwh) > SAME_MISS * self._model.column_unit, more_kwh < 0, is_cheaper
        )[:, None]
        return np.where(is_better, one, other), np.where(is_better, one_upper, other_upper)

    @cached_property
    def _battery_terms(self) -> Floats:
        return battery_terms(self._model)

    def _costs(self, period: int, price_offsets: Floats, asked_kw: Floats, is_asked: Flags) -> Floats:
        model = self._model
        dearest = float(
            self._dearest[period] + np.abs(price_offsets).max() * model.hours * max(1, *model.price_factors)
        )
        shedding = float(model.decision_cost[period, model.layout.shed])
        to_meet = min(3 * dearest, (dearest + shedding) / 2) if shedding > dearest else 3 * dearest
        to_pass = 1.5 * max(shedding, to_meet)
        penalty = max(model.violation_price, VIOLATION_COST_FACTOR * to_pass / model.hours)

        cost = np.empty((self._count, self._lower.shape[1]))
        own = self._cost[period] + penalty * model.violation_kwh[period]
        cost[:, : model.width] = own + price_offsets[:, None] * model.bought_kwh[period]
        # Burning energy in a battery must not pay. Both ways are tolled, and the request is paid as much.
        toll = to_meet * (self._is_paired & is_asked)
        cost[:, self._tolled[0]] += toll[:, self._tolled[1]]
        passing = (to_pass + toll) * is_asked
        cost[:, model.width :] = np.concatenate(
            [-np.sign(asked_kw) * (to_meet + toll), passing, passing], axis=1
        )
        return cost

    def _solve(self, period: int, cost: Floats, lower: Floats, upper: Floats) -> Floats:
        values, row_lower, row_upper = (
            rows[period][None].repeat(self._count, axis=0).ravel()
            for rows in (self._entry_values, *self._row_limits)
        )
        program = LinearProgram(
            cost=cost.ravel(),
            offset=0.0,
            lower=lower.ravel(),
            upper=upper.ravel(),
            entry_rows=self._entry_rows,
            entry_columns=self._entry_columns,
            entry_values=values,
            row_lower=row_lower,
            row_upper=row_upper,
            parameters=self._entry_rows[:0],
            column_unit=self._model.column_unit,
            cost_unit=self._model.cost_unit,
        )
        # A single set starts afresh, so that a tied answer depends on nothing but its own period.
        self._solver.load(program, keep_basis=self._count > 1)
        return self._solver.optimum()[1].reshape(cost.shape)
