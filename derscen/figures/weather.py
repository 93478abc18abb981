"""Figures of the uncertainty models: the scenario trees, and simulated paths against the history."""

import math

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from derscen.figures.colours import BLUE, GREY, INK, ORANGE
from derscen.figures.style import Look, legend

MAX_PANELS = 9


def trees(nodes: pd.DataFrame, figure: Figure, look: Look) -> None:
    """Draw the scenario trees of one start, for the first site. Likelier branches are thicker."""
    site = nodes["site"].iloc[0]
    value, label = (
        ("wind_kw", f"{site} (kW)") if site else ("price_offset", f"Price offset ({look.currency}/kWh)")
    )
    groups = list(nodes[nodes["site"] == site].groupby("tree", sort=False))[:MAX_PANELS]
    columns = min(3, len(groups))
    rows = math.ceil(len(groups) / columns)
    figure.set_size_inches(6.4, 0.8 + 1.7 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (name, tree) in zip(panels, groups, strict=False):
        points = tree[["period", value]].to_numpy(dtype=float)
        branches = np.stack([points[tree["parent"].iloc[1:]], points[1:]], axis=1)
        widths = 0.15 + 2.2 * np.sqrt(tree["probability"].iloc[1:])
        axes.add_collection(LineCollection(list(branches), linewidths=widths, colors=BLUE, alpha=0.8))
        axes.plot(*points[0], "o", color=BLUE)
        axes.autoscale()
        axes.set_title(f"{name}: {len(tree)} nodes")
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    for axes in panels[len(groups) :]:
        axes.set_visible(False)
    figure.supxlabel(f"Period, from a start at {nodes['start'].iloc[0]:.0%} of capacity", size=9)
    figure.supylabel(label, size=9)


def fan(
    paths: pd.DataFrame, analogues: pd.DataFrame, spread: pd.DataFrame, figure: Figure, look: Look
) -> None:
    """For each site, compare simulated paths and their spread by lead time with the history."""
    sites = list(spread["site"].unique())[:MAX_PANELS]
    figure.set_size_inches(6.4, 1.4 + 1.8 * len(sites))
    panels = figure.subplots(len(sites), 2, sharex="col", squeeze=False)
    handles = {}
    for (left, right), site in zip(panels, sites, strict=True):
        simulated, observed = (
            rows[rows["site"] == site].pivot(index="period", columns="path", values="wind_kw")
            for rows in (paths, analogues)
        )
        levels = simulated.quantile([0.05, 0.25, 0.75, 0.95], axis=1).to_numpy()
        handles["Reference paths, 90%"] = left.fill_between(
            simulated.index, *levels[[0, 3]], color=BLUE, alpha=0.15, lw=0
        )
        handles["Reference paths, 50%"] = left.fill_between(
            simulated.index, *levels[[1, 2]], color=BLUE, alpha=0.35, lw=0
        )
        handles["History from a similar start"] = left.plot(observed, color=GREY, linewidth=0.5)[0]
        left.set_ylabel(f"{site} (kW)")
        own = spread[spread["site"] == site]
        for name, column, colour in (
            ("History", "observed_sd_kw", INK),
            ("Reference model", "reference_sd_kw", BLUE),
            ("Policy model", "policy_sd_kw", ORANGE),
        ):
            handles[name] = right.plot(own["lead_periods"], own[column], color=colour, marker=".")[0]
        right.set_ylim(bottom=0)
    panels[0, 0].set_title(f"From {paths['start'].iloc[0]:.0%} wind")
    panels[0, 1].set_title("Standard deviation of the change (kW)")
    for axes, label in zip(panels[-1], ("Period", "Periods ahead"), strict=True):
        axes.set_xlabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    legend(figure, handles, loc="outside lower center", ncols=2)
