"""The figure of a sweep's costs."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from derscen.figures.style import Look, legend, series_style


def cost_by_composition(results: pd.DataFrame, keys: list[str], figure: Figure, look: Look) -> None:
    """The first key runs along the axis, and each combination of the others is a line."""
    rows = results[(results["method"] == "SDDP") & (results["protocol"] == "closed_loop")]
    across, others = keys[0], keys[1:]
    axes, handles = figure.subplots(), {}
    for index, (values, line) in enumerate(rows.groupby(others, sort=False) if others else [((), rows)]):
        if pd.api.types.is_numeric_dtype(line[across]):
            line = line.sort_values(across)
        handles[", ".join(map(str, values))] = axes.plot(
            line[across], line["monthly_cost"], **series_style(index)
        )[0]
    if others:
        legend(figure, handles, title="\n".join(map(_short, others)), loc="outside right center")
    axes.set(
        xlabel=_short(across), ylabel=f"Expected monthly cost ({look.currency})", title="SDDP in closed loop"
    )
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))


def _short(key: str) -> str:
    return ".".join(key.split(".")[-2:])
