"""What a schedule did, besides what it cost."""

from collections.abc import Sequence

import numpy as np

from derscen.arrays import Floats
from derscen.model.compiled import Label


def energy_totals(labels: Sequence[Label], readings_kwh: Floats, usable_kwh: float) -> dict[str, float]:
    """`readings_kwh` holds each reading times the hours of its period. `usable_kwh` is of all batteries."""

    def kwh(*quantities: str) -> Floats:
        return readings_kwh[..., [label.quantity in quantities for label in labels]]

    return {
        "cycles": np.maximum(-kwh("storage_kw"), 0).sum() / usable_kwh if usable_kwh else 0.0,
        "curtailed_kwh": (kwh("wind_kw", "solar_kw") - kwh("wind_used_kw", "solar_used_kw")).clip(0).sum(),
        "unserved_kwh": kwh("shed_kw").sum(),
    }
