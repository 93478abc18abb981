"""Draw one of the study's figures. Kept apart, so that a worker that draws loads little else."""

from collections.abc import Callable
from functools import partial

import pandas as pd


def draw_figure(
    name: str, tables: list[pd.DataFrame], currency: str, is_synthetic: bool
) -> tuple[dict[str, bytes], list[str]]:
    """Its files, and any warnings."""
    # Imported here, so that only the processes that draw load Matplotlib.
    from derscen.figures import costs, training, weather
    from derscen.figures.style import Look, render

    drawings: dict[str, Callable[..., None]] = {
        "figure1": costs.monthly_costs,
        "figure2": costs.differences_by_start,
        "cost_against_time": costs.cost_against_time,
        "convergence": training.convergence,
        "trees": weather.trees,
        "fan": weather.fan,
    }
    warnings: list[str] = []
    draw, look = partial(drawings[name], *tables), Look(currency, is_synthetic)
    return render(f"figures/{name}", draw, look, warn=warnings.append), warnings
