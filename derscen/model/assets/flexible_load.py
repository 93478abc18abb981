"""A load that can move energy between periods: equations (6) to (8)."""

from typing import Any

from pyomo.core import Constraint, Var

from derscen.config import FlexibleLoad
from derscen.model.parts import Limits, Part, Period, State

MOVEMENT_WEIGHT = 0.7  # unlike a battery's, so that a choice between the two is not tied again


def add(block: Any, load: FlexibleLoad, period: Period) -> Part:
    limits_kw = load.shift_limit * period.profile(load.baseline_kw)
    limit_kw = float(limits_kw[period.index])
    done_kwh = float(limits_kw[: period.index].sum()) * period.hours
    undoable_kwh = float(limits_kw[period.index + 1 :].sum()) * period.hours
    possible_kwh = min(done_kwh, undoable_kwh + limit_kw * period.hours)

    block.up = Var(bounds=(0, limit_kw))
    block.down = Var(bounds=(0, limit_kw))
    block.before = Var(bounds=(-possible_kwh, possible_kwh))
    block.after = Var(bounds=(-undoable_kwh, undoable_kwh))
    block.short = Var(bounds=(0, None))
    block.over = Var(bounds=(0, None))

    shift_kw = block.up - block.down
    actual_kwh = block.before + shift_kw * period.hours
    block.energy = Constraint(expr=block.after == actual_kwh + block.short - block.over)

    load_kw = period.now(load.baseline_kw) + shift_kw
    return Part(
        supply_kw=-load_kw,
        readings={"shift_kw": shift_kw, "flexible_kw": load_kw},
        state=State(
            quantity="shifted_kwh",
            incoming=block.before,
            outgoing=block.after,
            actual_kwh=actual_kwh,
            violation_kwh=block.short + block.over,
            initial_kwh=0.0,
            passive_kwh=0.0,
        ),
        sheddable_kw=load_kw,
        movement_kw=MOVEMENT_WEIGHT * (block.up + block.down),
        limits=Limits(sheddable_draw_kw=period.now(load.baseline_kw) + limit_kw),
    )
