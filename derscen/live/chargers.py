"""The power to give a charger whose vehicle is plugged in for only part of a period."""

import numpy as np

from derscen.arrays import Floats
from derscen.model.compiled import CompiledModel
from derscen.recursion.orders import SAME_POWER
from derscen.schema.wording import rounded


def connected_powers_kw(
    model: CompiledModel, period: int, columns: Floats
) -> tuple[dict[str, float], list[str]]:
    """By asset, the power that gives its set-point's energy in the time that it has; and warnings.

    The model holds limits on a period's means. These powers keep them at every moment, so may be cut back.
    """
    layout, tiny_kw = model.layout, SAME_POWER * model.column_unit
    set_points_kw = model.set_points_kw.at(period, columns)
    parts = {layout.readings[reading].asset: at for at, reading in enumerate(layout.set_points)}
    # The import limit comes first, and then each shared one.
    members = [set(parts.values()), *map(set, layout.rules.shared_parts)]
    shared = list(layout.rules.shared_columns)
    spare_kw = model.upper[period, layout.imported] - columns[layout.imported] + columns[layout.exported]
    rooms_kw = np.append(spare_kw, model.upper[period, shared] + columns[shared])
    steps, powers_kw, warnings = layout.exclusive[model.is_step], {}, []
    for switch in layout.switches:
        name, part = switch.label.asset, parts[switch.label.asset]
        share = model.upper[period, switch.columns].sum() / (switch.ratings_kw.sum() or 1)
        mean_kw, is_behind = float(set_points_kw[part]), [part in each for each in members]
        wanted_kw = mean_kw / share if share else 0.0
        power_kw = min(wanted_kw, mean_kw + max(0.0, rooms_kw[is_behind].min()))
        if power_kw < wanted_kw - tiny_kw:
            least_kw = model.upper[period, steps[np.isin(steps[:, 0], switch.columns), 1]].sum() / share
            power_kw *= power_kw >= least_kw
            warnings.append(
                f"while_connected_kw.{name} is cut from {rounded(wanted_kw)} to {rounded(power_kw)} kW to "
                "stay within the import limit or a shared limit, so the vehicle will charge less than "
                "planned. A shorter horizon.step_hours would let the plan allow for this."
            )
        rooms_kw[is_behind] -= power_kw - mean_kw
        powers_kw[name] = float(power_kw) if abs(power_kw) > tiny_kw else 0.0
    return powers_kw, warnings
