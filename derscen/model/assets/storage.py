"""A battery: equations (2) to (5)."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from derscen.config import Storage
from derscen.model.parts import Limits, Part, Period, State


def add(block: Any, battery: Storage, period: Period) -> Part:
    block.charge = Var(bounds=(0, battery.power_kw))
    block.discharge = Var(bounds=(0, battery.power_kw))
    block.before = Var(bounds=(battery.min_kwh, battery.max_kwh))
    block.after = Var(bounds=_levels_that_reach_the_target(battery, period))
    block.short = Var(bounds=(0, None))
    block.over = Var(bounds=(0, None))

    stored_kw = battery.charge_efficiency * block.charge - block.discharge / battery.discharge_efficiency
    actual_kwh = battery.retention_per_hour**period.hours * block.before + stored_kw * period.hours
    block.energy = Constraint(expr=block.after == actual_kwh + block.short - block.over)
    is_lossy = battery.charge_efficiency * battery.discharge_efficiency < 1
    if is_lossy:
        block.rating = Constraint(expr=block.charge + block.discharge <= battery.power_kw)

    drawn_kw = block.charge - block.discharge
    elapsed_share = (period.index + 1) / period.count
    passive_kwh = battery.initial_kwh + elapsed_share * (battery.target_kwh - battery.initial_kwh)
    return Part(
        supply_kw=-drawn_kw,
        readings={"storage_kw": drawn_kw},
        state=State(
            quantity="storage_kwh",
            incoming=block.before,
            outgoing=block.after,
            actual_kwh=actual_kwh,
            violation_kwh=block.short + block.over,
            initial_kwh=battery.initial_kwh,
            passive_kwh=float(np.clip(passive_kwh, *block.after.bounds)),
        ),
        exclusive=(block.charge, block.discharge) if is_lossy else None,
        # Losses count as waste, or avoiding curtailment would reward burning energy.
        waste_kw=drawn_kw - stored_kw,
        movement_kw=block.charge + block.discharge,
        limits=Limits(other_draw_kw=battery.power_kw),
    )


def _levels_that_reach_the_target(battery: Storage, period: Period) -> tuple[float, float]:
    retention = battery.retention_per_hour**period.hours
    most_kwh = battery.power_kw * period.hours
    low_kwh = high_kwh = battery.target_kwh
    for _ in range(period.count - period.index - 1):
        low_kwh = max(battery.min_kwh, (low_kwh - most_kwh * battery.charge_efficiency) / retention)
        high_kwh = min(battery.max_kwh, (high_kwh + most_kwh / battery.discharge_efficiency) / retention)
    return min(low_kwh, high_kwh), high_kwh
