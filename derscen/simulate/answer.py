"""Write a settled schedule as the answer of `decide`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.clock import iso
from derscen.model.compiled import CompiledModel
from derscen.model.labels import nested
from derscen.simulate.schedule import Schedule


def period_answer(model: CompiledModel, schedule: Schedule, at: int, always: Sequence[str]) -> dict[str, Any]:
    """The set-points, levels and cost of one period. The keys in `always` stand even where they are empty."""
    return {
        **{quantity: {} for quantity in always},
        **nested(model.layout.readings, schedule.readings[0, at].tolist()),
        "period_cost": float(schedule.bill[0, at].sum()),
    }


def miss_warnings(model: CompiledModel, first: int, schedule: Schedule, columns: Floats) -> list[str]:
    """Warn of each level that misses its limits. The schedule and its columns begin in period `first`."""
    layout, (misses,), warnings = model.layout, schedule.misses, []
    # The slack, where a model has one, gives the side.
    beyond = schedule.levels[0] - columns[:, layout.outgoing]
    for state in np.flatnonzero(misses.any(axis=0)):
        begins, worst = np.flatnonzero(misses[:, state])[0], misses[:, state].argmax()
        when = "in this period" if begins == 0 else f"from {iso(model.clock.starts_s[first + begins])}"
        side = "away from it"
        if np.isclose(abs(beyond[worst, state]), misses[worst, state]):
            side = "too high" if beyond[worst, state] > 0 else "too low"
        warnings.append(
            f"{layout.states[state].key} cannot reach the level that it needs {when}, and will be "
            f"{misses[worst, state]:.4g} {layout.state_units[state]} {side}. "
            "These set-points recover all they can."
        )
    return warnings
