"""A backtest: one day's dispatch, and the savings as they add up."""

import pandas as pd
from matplotlib.figure import Figure

from derscen.figures.style import BLUE, GREEN, GREY, INK, METHOD_COLOURS, Look, legend

DAY = pd.Timedelta(hours=24)


def cumulative_savings(episodes: pd.DataFrame, figure: Figure, look: Look) -> None:
    costs = episodes.pivot(index="time", columns="method", values="cost")
    axes, handles = figure.subplots(), {}
    for method in costs.columns.intersection(list(METHOD_COLOURS)).drop("passive"):
        savings = (costs["passive"] - costs[method]).cumsum()
        marker = "o" if len(savings) < 40 else ""
        handles[method] = axes.plot(savings, color=METHOD_COLOURS[method], marker=marker)[0]
    axes.axhline(0, color=GREY, linewidth=0.8)
    legend(axes, handles)
    axes.set(ylabel=f"Saved against passive ({look.currency})", xlabel="Start of episode (UTC)")


def dispatch(
    schedule: pd.DataFrame, episodes: pd.DataFrame, step_hours: float, figure: Figure, look: Look
) -> None:
    """The day from the episode in which hindsight saves most, so that there is something to see."""
    costs = episodes.pivot(index="time", columns="method", values="cost")
    first, step = (costs["passive"] - costs["hindsight"]).idxmax(), pd.Timedelta(hours=step_hours)
    first = max(costs.index[0], min(first, schedule["time"].max() + step - DAY))
    day = schedule[(schedule["time"] >= first) & (schedule["time"] < first + DAY)]
    totals = day.pivot_table(index=["method", "time"], columns="quantity", values="value", aggfunc="sum")
    edges = pd.date_range(day["time"].min(), day["time"].max() + step, freq=step)

    def total(method: str, *quantities: str) -> pd.Series:
        return totals.loc[method].reindex(columns=quantities, fill_value=0).sum(axis=1).reindex(edges[:-1])

    figure.set_size_inches(6.4, 6.0)
    weather, level, grid, price = figure.subplots(4, sharex=True)
    supply = {
        "available": weather.stairs(
            total("sddp", "wind_kw", "solar_kw"), edges, color=GREEN, alpha=0.25, fill=True
        ),
        "used by sddp": weather.stairs(
            total("sddp", "wind_used_kw", "solar_used_kw"), edges, baseline=None, color=BLUE
        ),
        "demand": weather.stairs(
            total("passive", "demand_kw", "flexible_kw"), edges, baseline=None, color=INK, ls=":"
        ),
    }
    legend(weather, supply, ncols=3, loc="lower left", bbox_to_anchor=(0, 0.95))
    handles = {}
    for method in ("hindsight", "deterministic", "sddp"):
        colour = METHOD_COLOURS[method]
        handles[method] = level.plot(edges[1:], total(method, "storage_kwh"), color=colour, marker=".")[0]
        grid.stairs(
            total(method, "import_kw") - total(method, "export_kw"),
            edges,
            baseline=None,
            color=colour,
            lw=1.3,
        )
    legend(level, handles, ncols=3, loc="lower left", bbox_to_anchor=(0, 0.95))
    price.stairs(total("sddp", "import_price"), edges, baseline=None, color=INK, lw=1.3)
    for start in costs.index[(costs.index > edges[0]) & (costs.index < edges[-1])]:
        level.axvline(start, color=GREY, linewidth=0.6, linestyle="--")
    weather.set_ylabel("Wind and solar (kW)")
    level.set_ylabel("Stored (kWh)")
    grid.set_ylabel("Net import (kW)")
    price.set(ylabel=f"Price ({look.currency}/kWh)", xlabel="Time (UTC)")
    figure.align_ylabels()
