"""The simulator owns the clock and the levels. It shows a controller only what is known by each period."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from derscen.arrays import Floats
from derscen.control.window import Controller, Decision, Now, Stint, Window
from derscen.model.control import VIOLATION_TOLERANCE
from derscen.model.periods import Periods

MakeController = Callable[[Window], Controller]


@dataclass(frozen=True, eq=False)
class Settled:
    """A schedule as the physics and the tariff settle it. Each array is by period."""

    readings: Floats
    levels: Floats  # at the end
    misses: Floats  # by state, in its own unit
    prices: Floats  # of import and export
    bill: Floats  # by named asset, and then for import, export, the peak and shedding

    @classmethod
    def of(cls, periods: Periods, first: int, columns: Floats, price_offsets: Floats) -> "Settled":
        during, layout = slice(first, first + len(columns)), periods.layout
        dust = 1e-9 * periods.column_unit  # dropping it keeps `-0.0` and `1e-13` out of set-points
        readings, misses = periods.readings.at(during, columns), periods.misses.at(during, columns)
        money = columns * (periods.cost[during] + price_offsets[:, None] * periods.bought_kwh[during])
        assets = periods.hours * periods.costs_per_hour.at(during, columns)[:, : layout.asset_count]
        site = [money[:, layout.meter], money[:, layout.peak_rise].sum(axis=1), money[:, layout.shed]]
        return cls(
            readings=np.where(np.abs(readings) < dust, 0.0, readings),
            levels=periods.levels.at(during, columns),
            misses=np.where(
                misses * layout.kwh_per_unit < VIOLATION_TOLERANCE * periods.column_unit, 0, misses
            ),
            prices=periods.prices[during] + price_offsets[:, None],
            bill=np.column_stack([assets, *site]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Settled"]) -> "Settled":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def costs(self) -> Floats:
        return self.bill.sum(axis=1)


def steps(stint: Stint, controller: Controller, levels: Floats) -> Iterator[tuple[Decision, Floats]]:
    """Each period's decision, and the levels that it leaves."""
    lags = stint.window.outlook.lags
    for at, period in enumerate(range(stint.first, stint.stop)):
        decision = controller.decide(Now(period, levels, stint.measured[at : at + lags]))
        levels = stint.window.periods.levels.at(period, decision.columns)
        yield decision, levels


def replay(stints: Sequence[Stint], controllers: Sequence[MakeController], levels: Floats) -> Settled:
    """Carry the levels through the stints, each with its own controller."""
    parts = []
    for stint, make in zip(stints, controllers, strict=True):
        columns = np.array(
            [decision.columns[0] for decision, _ in steps(stint, make(stint.window), levels[None])]
        )
        parts.append(Settled.of(stint.window.periods, stint.first, columns, stint.price_offsets))
        levels = parts[-1].levels[-1]
    return Settled.joined(parts)


def trial_costs(stints: Sequence[Stint], make: MakeController, levels: Floats) -> Floats:
    """For each row of levels, what a controller pays, with a price on misses and on the energy left."""
    totals = np.zeros(len(levels))
    for stint in stints:
        periods, made = stint.window.periods, list(steps(stint, make(stint.window), levels))
        columns, during = (
            np.stack([decision.columns for decision, _ in made], axis=1),
            slice(stint.first, stint.stop),
        )
        totals += periods.paid(during, columns, stint.price_offsets).sum(axis=1)
        totals += periods.violation_price * (columns * periods.violation_kwh[during]).sum(axis=(1, 2))
        levels = made[-1][1]
    return totals + stints[-1].window.energy_left.cost(levels)
