"""The portfolio over one horizon as arrays. Everything that schedules or settles starts from these."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import LinearProgram


class Label(NamedTuple):
    quantity: str
    asset: str  # empty for the portfolio as a whole


@dataclass(frozen=True, eq=False)
class Switch:
    """What changes when an asset is connected, or not, against expectation."""

    label: Label
    columns: Ints
    ratings_kw: Floats


@dataclass(frozen=True, eq=False)
class PeriodModel:
    """One period. Its parameters are the incoming state, then the uncertain powers.

    The other arrays are linear forms in the columns. Those called affine end with a constant.
    """

    program: LinearProgram  # its cost includes the penalty on violations
    real_cost: Floats  # affine
    bought_kwh: Floats
    waste_kwh: Floats
    movement_kwh: Floats
    violation_kwh: Floats
    actual_state_kwh: Floats  # affine, a row for each state
    readings: Floats  # affine, a row for each label
    passive_state_kwh: Floats
    below_zero_costs: Floats  # by price state and uncertain power
    misses: Floats | None = None  # affine, by state and in its unit; not in a policy of the first format


@dataclass(frozen=True, eq=False)
class PortfolioModel:
    """All periods share one layout of columns."""

    periods: tuple[PeriodModel, ...]
    step_hours: float
    states: tuple[Label, ...]
    uncertain: tuple[Label, ...]
    readings: tuple[Label, ...]
    initial_state_kwh: Floats
    outgoing: Ints
    below_zero: Ints
    exclusive: Ints  # pairs of columns
    # A policy of the first format lacks these. Its states are all in kWh.
    state_units: tuple[str, ...] = ()
    kwh_per_unit: tuple[float, ...] = ()
    switches: tuple[Switch, ...] = ()
    peak_rise: tuple[int, ...] = ()  # the column that a peak charge is paid on

    @property
    def width(self) -> int:
        return self.periods[0].program.column_count

    @property
    def incoming(self) -> Ints:
        return self.periods[0].program.parameters[: len(self.states)]

    @property
    def observed(self) -> Ints:
        return self.periods[0].program.parameters[len(self.states) :]

    @property
    def set_points(self) -> set[Label]:
        """Each named asset's first reading. The rest follow from these."""
        return set({label.asset: label for label in reversed(self.readings) if label.asset}.values())

    @property
    def miss_price(self) -> float:
        """The penalty on each kWh by which a level misses its limits."""
        period = self.periods[0]
        return float(
            (period.program.cost - period.real_cost[:-1]).max() / (period.violation_kwh.max() or 1.0)
        )

    @property
    def battery_ranges_kwh(self) -> Floats:
        """The lowest and the highest level of each battery."""
        program = self.periods[0].program
        columns = self.incoming[[label.quantity == "storage_kwh" for label in self.states]]
        return np.array([program.lower[columns], program.upper[columns]])

    def cost(self, period: int, columns: Floats, price_offsets: Floats | float) -> Floats:
        """The money that each row of columns costs. No penalty is part of it."""
        model = self.periods[period]
        return _affine(model.real_cost, columns) + price_offsets * (columns @ model.bought_kwh)

    def import_price(self, period: int) -> float:
        """As the config gives it, before any offset."""
        model = self.periods[period]
        return float(model.real_cost[model.bought_kwh.argmax()] / self.step_hours)

    def next_state_kwh(self, period: int, columns: Floats) -> Floats:
        return _affine(self.periods[period].actual_state_kwh, columns)

    def unit_of(self, state: int) -> str:
        return self.state_units[state] if self.state_units else "kWh"

    def misses(self, period: int, columns: Floats) -> Floats:
        """How far each level ends outside its limits, in its own unit."""
        forms = self.periods[period].misses
        if forms is None:
            return np.abs(self.next_state_kwh(period, columns) - columns[..., self.outgoing])
        return _affine(forms, columns)

    def misses_kwh(self, period: int, columns: Floats) -> Floats:
        return self.misses(period, columns) * (self.kwh_per_unit or 1.0)

    def read(self, period: int, columns: Floats) -> Floats:
        """Each row of columns as a row of readings."""
        values = _affine(self.periods[period].readings, columns)
        # Dropping rounding dust keeps `-0.0` and `1e-13` out of set-points.
        return np.where(np.abs(values) < 1e-9 * self.periods[period].program.column_unit, 0.0, values)


def _affine(forms: Floats, columns: Floats) -> Floats:
    return columns @ forms[..., :-1].T + forms[..., -1]
