"""Settlement: what dispatches do to the assets, and what they cost."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.model.compiled import VIOLATION_TOLERANCE, CompiledModel
from derscen.model.labels import SHED_READING


@dataclass(frozen=True, eq=False)
class Schedule:
    """Dispatches as the physics and the tariff settle them. Each array is by path and period first."""

    readings: Floats
    levels: Floats  # at the end of the period
    misses: Floats  # how far each level ends outside its limits, in its own unit
    missed_kwh: Floats  # the same, summed as energy
    curtailed_kw: Floats
    import_prices: Floats
    export_prices: Floats
    bill: Floats  # by cost term
    repaired: Flags  # where an LP ran a battery or the meter both ways at once, and was solved again

    @classmethod
    def settle(
        cls,
        model: CompiledModel,
        first: int,
        columns: Floats,
        price_offsets: Floats,
        repaired: Flags | bool = False,
    ) -> "Schedule":
        """Settle columns by path and period, which begin in the model's period `first`."""
        during, layout = slice(first, first + columns.shape[1]), model.layout
        readings, misses = model.readings.at(during, columns), model.misses.at(during, columns)
        # This keeps `-0.0` and `1e-13` out of set-points.
        readings[np.abs(readings) < 1e-9 * model.column_unit] = 0
        shed_kw = readings[..., layout.readings.index(SHED_READING)]
        shed_kw[shed_kw < VIOLATION_TOLERANCE * model.column_unit] = 0  # the solver's noise is no outage
        misses[misses * layout.kwh_per_unit < VIOLATION_TOLERANCE * model.column_unit] = 0
        costs = model.term_costs_per_hour.at(during, columns)
        if price_offsets.any():
            costs += price_offsets[..., None] * model.term_bought_kw.at(during, columns)
        import_prices, export_prices = model.prices_at(
            during, np.broadcast_to(price_offsets, columns.shape[:2])
        )
        return cls(
            readings=readings,
            levels=model.levels.at(during, columns),
            misses=misses,
            missed_kwh=misses @ layout.kwh_per_unit,
            curtailed_kw=np.maximum(model.curtailed_kw.at(during, columns), 0).sum(axis=2),
            import_prices=import_prices,
            export_prices=export_prices,
            bill=model.hours * costs,
            repaired=np.broadcast_to(repaired, columns.shape[:2]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Schedule"], *, paths: bool = False) -> "Schedule":
        """Join consecutive schedules of the same paths. With `paths`, join different paths instead."""
        arrays = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(each, axis=0 if paths else 1) for each in arrays))

    def end_to_end(self, order: Ints) -> "Schedule":
        """One path that goes through these paths in the order given, as episodes follow each other."""
        arrays = (getattr(self, field.name)[order] for field in fields(self))
        return Schedule(*(each.reshape(1, each.shape[0] * each.shape[1], *each.shape[2:]) for each in arrays))

    @property
    def costs(self) -> Floats:
        return self.bill.sum(axis=2)

    @property
    def total_costs(self) -> Floats:
        return self.costs.sum(axis=1)

    @property
    def violated_paths(self) -> int:
        return int(self.missed_kwh.any(axis=1).sum())

    @property
    def repaired_paths(self) -> int:
        return int(self.repaired.any(axis=1).sum())


def below_reserve(model: CompiledModel, first: int, schedule: Schedule) -> Flags:
    """By period and state, whether a schedule's one path ends below a reserve."""
    (levels,), layout = schedule.levels, model.layout
    reserves = model.reserve_levels[first : first + len(levels)]
    is_reserved = np.isin(layout.state_parts, layout.rules.reserved_parts)
    return is_reserved & (levels < reserves - VIOLATION_TOLERANCE * model.column_unit)
