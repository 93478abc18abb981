"""Recognise a site whose only level is one battery's, and translate between its LP and the recursions.

The test is on the compiled arrays, so a user's own kinds pass it just as the built-in ones do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatch
from derscen.recursion.site import (
    LEVEL_AFTER,
    LEVEL_BEFORE,
    LEVEL_VALUE,
    PEAK_AFTER,
    PEAK_BEFORE,
    STEP_COLUMNS,
    Site,
)

ROUNDING = 1e-10  # of a typical size
BALANCE_ROW = 1

Terms = dict[int, Floats]  # the coefficients of one row, by column and period


class _Unsuited(Exception):
    """The site has physics that the recursions do not know."""


@dataclass(frozen=True, eq=False)
class OneBattery:
    model: CompiledModel
    site: Site
    columns: Ints  # of each flow, then of charging and of discharging
    miss_columns: tuple[int, int]  # that take up a level below its range, and one above

    @classmethod
    def of(cls, model: CompiledModel) -> "OneBattery | None":
        layout = model.layout
        is_alone = len(layout.batteries) == 1 and len(layout.states) == 1 + len(layout.peaks)
        has_plain_peak = (
            len(layout.peaks) <= 1
            and model.is_peak_charged.all()
            and not layout.initial_levels[layout.peaks].any()
        )
        if model.is_episode or layout.switches or layout.rules or not (is_alone and has_plain_peak):
            return None
        try:
            return _Reader(model).read()
        except _Unsuited:
            return None

    @property
    def state(self) -> int:
        return int(self.model.layout.batteries[0])

    def costs(self, by_column: Floats) -> Floats:
        return plain(by_column[:, self.columns])

    def states_of(self, levels: Floats) -> Floats:
        """The battery's level and the peak, for each row of levels."""
        return plain(np.column_stack([levels[:, self.state], levels[:, self.model.layout.peaks].sum(axis=1)]))

    def blank_steps(self, *shape: int) -> Floats:
        return np.zeros((*shape, len(self.site.signs) + STEP_COLUMNS))

    def columns_of(self, first: int, steps: Floats, powers_kw: Floats) -> Floats:
        """The LP's columns for steps from a period on. Their last two axes are the period and the column."""
        model, layout, site = self.model, self.model.layout, self.site
        during, after = slice(first, first + steps.shape[-2]), layout.outgoing[self.state]
        columns, ends = np.zeros((*steps.shape[:-1], model.width)), steps[..., LEVEL_AFTER]
        columns[..., self.columns], columns[..., layout.observed] = steps[..., : len(self.columns)], powers_kw
        columns[..., layout.incoming[self.state]] = steps[..., LEVEL_BEFORE]
        columns[..., after] = np.clip(ends, model.lower[during, after], model.upper[during, after])
        for column, miss in zip(self.miss_columns, (site.lowest - ends, ends - site.highest), strict=True):
            columns[..., column] += np.where(miss > 10 * site.tiny_level, miss, 0)
        if len(layout.peaks):
            before_kw, after_kw = steps[..., PEAK_BEFORE, None], steps[..., PEAK_AFTER, None]
            columns[..., layout.incoming[layout.peaks]] = before_kw
            columns[..., layout.outgoing[layout.peaks]] = after_kw
            columns[..., layout.peak_rises] = after_kw - before_kw * ~site.begins_month[during, None]
        return columns

    def dispatch_of(self, first: int, steps: Floats, powers_kw: Floats) -> Dispatch:
        """The steps of one path, with a row for each period, and what the level is worth in the first."""
        is_battery = np.arange(len(self.model.layout.states)) == self.state
        values = np.where(is_battery, steps[0, LEVEL_VALUE], 0)
        return Dispatch.real(self.columns_of(first, steps, powers_kw), lambda: values)


def plain(values: Any, kind: type = float) -> Floats:
    """An array in the one form that the loops are compiled for."""
    return np.require(values, kind, ["C", "W"])


class _Reader:
    """Sorts every row and column of the period's LP into a role, or gives up."""

    def __init__(self, model: CompiledModel) -> None:
        layout, supplies = model.layout, model.supplies_kw
        self._model, (state,) = model, layout.batteries
        self._before, self._after = int(layout.incoming[state]), int(layout.outgoing[state])
        self._supply = supplies.summed(model.width)
        self._observed = layout.observed.tolist()
        self._misses = set(np.flatnonzero(model.violation_kwh.any(axis=0)).tolist())
        peaks = [*layout.incoming[layout.peaks], *layout.outgoing[layout.peaks], *layout.peak_rises]
        self._peaks, self._lifts = set(map(int, peaks)), set(layout.below_zero.tolist())

        own = set(supplies.columns[supplies.rows == layout.state_parts[state]].tolist())
        others = set(supplies.columns.tolist()) - own - set(self._observed) - self._lifts
        self._flows, self._cell = (
            sorted(each, key=lambda column: (self._supply[0, column], column)) for each in (others, own)
        )
        self._upper, self._lower = model.upper.copy(), model.lower.copy()
        self._available_kw = np.zeros((len(model), len(others), len(self._observed) + 1))
        self._available_kw[..., -1] = np.inf
        self._dynamics: Terms = {}
        self._miss_by_side: dict[bool, int] = {}  # by whether it takes up a level that is too high

    def read(self) -> OneBattery:
        model, layout, columns = self._model, self._model.layout, np.array(self._flows + self._cell)
        signs, levels = self._supply[0, columns], [self._before, self._after]
        known = {*columns.tolist(), *levels, *self._observed, *self._lifts, *self._misses, *self._peaks}
        _require(len(self._cell) == 2 and list(signs[-2:]) == [-1, 1] and len(known) == model.width)
        _require((np.abs(signs) == 1).all() and (self._supply[:, columns] == signs).all())
        _require(not model.lower[:, columns].any() and not model.cost[:, levels].any())
        _require(not model.bought_kwh[:, self._cell].any())
        for row in range(len(model.constraints)):
            if row != BALANCE_ROW:
                self._read_row(row)
        _require(self._dynamics and len(self._miss_by_side) == 2)

        demand_kw = -np.column_stack(
            [self._supply[:, self._observed], model.supplies_kw.constants.sum(axis=1)]
        )
        shed = self._flows.index(layout.shed)
        _require(np.allclose(demand_kw, self._available_kw[:, shed]))  # so an idle battery is always possible
        _require(np.isfinite(np.minimum(self._upper[:, self._flows], self._available_kw[..., -1])).all())
        kept, gain, loss = (-self._dynamics[column] for column in (self._before, *self._cell))
        charge_kw, discharge_kw = self._upper[:, self._cell].T
        lowest, highest = self._lower[0, self._after], self._upper[0, self._after]
        _require((kept > 0).all() and (gain > 0).all() and (loss < 0).all())
        _require(
            np.isfinite([lowest, highest, charge_kw.max(), discharge_kw.max()]).all() and highest > lowest
        )
        _require(
            highest >= 0 and not np.ptp([self._lower[:, self._after], self._upper[:, self._after]], 1).any()
        )
        # The recursions never charge and discharge at once, so the LP must not gain by that either.
        is_apart = np.isin(layout.exclusive, self._cell).all(axis=1).any()
        _require(is_apart or np.allclose(gain, -loss) or not (charge_kw * discharge_kw).any())
        _require(
            len(layout.exclusive) == is_apart + np.isin(layout.exclusive, layout.meter).all(axis=1).sum()
        )

        (state,), peak_price = layout.batteries, float(model.cost[0, layout.peak_rises].sum())
        site = Site(
            signs=plain(signs[:-2]),
            limits_kw=plain(self._upper[:, self._flows]),
            available_kw=self._available_kw,
            bought_kwh=plain(model.bought_kwh[:, self._flows]),
            demand_kw=plain(demand_kw),
            imported=self._flows.index(layout.imported),
            exported=self._flows.index(layout.exported),
            shed=shed,
            is_curtailable=np.isin(self._flows, model.curtailed_kw.columns),
            is_generator=np.isin(self._flows, model.generator_columns),
            charge_kw=plain(charge_kw),
            discharge_kw=plain(discharge_kw),
            kept=plain(kept),
            gain_per_kw=plain(gain),
            drop_per_kw=plain(-loss),
            lowest=float(lowest),
            highest=float(highest),
            miss_cost=float(model.violation_price * layout.kwh_per_unit[state]),
            peak_price=peak_price,
            peak_tie_price=float(model.tie_costs[0, layout.peak_rises].sum()),
            begins_month=plain(model.clock.begins_month if len(layout.peaks) else np.zeros(len(model)), bool),
            tiny_level=float(ROUNDING * (highest - lowest)),
            tiny_kw=float(ROUNDING * max(model.column_unit, (highest - lowest) / gain.min()) * 10),
            tiny_cost=float(ROUNDING * model.cost_unit * (highest - lowest) / gain.max()),
        )
        return OneBattery(model, site, columns, (self._miss_by_side[False], self._miss_by_side[True]))

    def _read_row(self, row: int) -> None:
        model, forms = self._model, self._model.constraints
        entries = np.flatnonzero(forms.rows == row)
        terms = dict(zip(forms.columns[entries].tolist(), forms.values.T[entries], strict=True))
        terms = {column: values for column, values in terms.items() if column not in self._lifts}
        lower, upper = model.row_lower[:, row], model.row_upper[:, row]
        if terms.keys() & self._peaks or terms.keys() <= set(self._observed):
            return
        if self._before in terms:
            _require(self._after in terms and not (self._dynamics or lower.any() or upper.any()))
            _require(terms.keys() - self._misses == {self._before, self._after, *self._cell})
            self._dynamics = {column: values / terms[self._after] for column, values in terms.items()}
            for column in terms.keys() & self._misses:
                _require((np.abs(self._dynamics[column]) == 1).all())
                self._miss_by_side[bool(self._dynamics[column][0] > 0)] = column
            return
        if np.isfinite(upper).any():
            self._read_limit(terms, upper)
        if np.isfinite(lower).any():
            self._read_limit({column: -values for column, values in terms.items()}, -lower)

    def _read_limit(self, terms: Terms, limit: Floats) -> None:
        """Take in a row that keeps the sum of its terms at or below a limit."""
        if self._after in terms:
            misses = list(terms.keys() - {self._after})
            _require(len(misses) == 1 and misses[0] in self._misses)
            size, is_top = -terms[misses[0]], bool(terms[self._after][0] > 0)
            _require((size > 0).all() and (np.abs(terms[self._after]) == size).all())
            self._miss_by_side[is_top] = misses[0]
            if is_top:
                self._upper[:, self._after] = np.minimum(self._upper[:, self._after], limit / size)
            else:
                self._lower[:, self._after] = np.maximum(self._lower[:, self._after], -limit / size)
        elif terms.keys() <= set(self._cell):
            _require((limit >= 0).all())
            for column, values in terms.items():  # only one of the two runs at a time
                most_kw = np.divide(limit, values, out=np.full(len(limit), np.inf), where=values > 0)
                self._upper[:, column] = np.minimum(self._upper[:, column], most_kw)
        else:
            columns = list(terms.keys() - set(self._observed))
            _require(len(columns) == 1 and columns[0] in self._flows and (terms[columns[0]] > 0).all())
            available_kw = self._available_kw[:, self._flows.index(columns[0])]
            _require(np.isinf(available_kw[:, -1]).all())
            form = [-terms.get(column, np.zeros(len(limit))) for column in self._observed]
            available_kw[:] = np.column_stack([*form, limit]) / terms[columns[0]][:, None]
            _require((available_kw >= 0).all() and columns[0] != self._model.layout.imported)


def _require(holds: object) -> None:
    if not holds:
        raise _Unsuited
