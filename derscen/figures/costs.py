"""The validated costs: the paper's Figures 1 and 2, and cost against solve time."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from derscen.figures.colours import BLUE, GREY, INK
from derscen.figures.style import Look, legend, series_style

PAPER_TREES = ["C1", "C3", "C6"]


def monthly_costs(comparison: pd.DataFrame, figure: Figure, look: Look) -> None:
    rows = comparison[comparison["protocol"] == "hindsight"]
    figure.set_size_inches(6.4, 4.2)
    costs, paired = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for place, row in enumerate(rows.itertuples()):
        colour = BLUE if row.method == "SDDP" else INK
        costs.errorbar(place, row.monthly_cost, row.halfwidth, fmt="o", color=colour)
        costs.annotate(
            f"{row.monthly_cost:,.0f}", (place, row.monthly_cost), (6, 3), textcoords="offset points", size=8
        )
        paired.errorbar(place, row.over_sddp, row.over_sddp_halfwidth, fmt="o", color=colour)
        if row.method != "SDDP" and pd.notna(row.over_sddp_percent):
            text = f"{row.over_sddp_percent:+.1f}%"
            shift = (6, 3 if row.over_sddp >= 0 else -9)
            paired.annotate(text, (place, row.over_sddp), shift, textcoords="offset points", size=8)
    floor = costs.axhline(rows["floor_cost"].iloc[0], color=GREY, linestyle="--", linewidth=1)
    legend(
        costs,
        {"Best possible period-1 decision": floor},
        loc="lower right",
        bbox_to_anchor=(1, 0.97),
        borderaxespad=0,
    )
    costs.set(ylabel=f"Expected monthly cost ({look.currency})", title="(a) Cost, with 95% intervals")
    paired.axhline(0, color=BLUE, linewidth=0.8)
    paired.set(
        ylabel=f"Minus SDDP ({look.currency})", title="(b) Difference on the same paths, with 95% intervals"
    )
    paired.set_xticks(range(len(rows)), rows["method"])
    paired.set(xlim=(-0.4, len(rows) - 0.3), xlabel="Method of the period-1 decision")
    paired.margins(y=0.25)
    costs.yaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))


def differences_by_start(summary: pd.DataFrame, figure: Figure, look: Look) -> None:
    """Plot the cost over SDDP's, by start, for the paper's three trees.

    Without those, the first, middle and last trees are shown. With no trees, `deterministic` is shown.
    """
    rows = summary[(summary["protocol"] == "hindsight") & (summary["method"] != "SDDP")]
    if rows.empty:
        rows = summary[summary["method"] == "deterministic"]
    names = list(rows["method"].unique())
    shown = (
        PAPER_TREES if set(PAPER_TREES) <= set(names) else [names[0], names[(len(names) - 1) // 2], names[-1]]
    )
    axes, handles = figure.subplots(), {}
    for index, name in enumerate(dict.fromkeys(shown)):
        own = rows[rows["method"] == name].sort_values("start")
        handles[f"{name} minus SDDP"] = axes.errorbar(
            own["start"], own["over_sddp"], own["over_sddp_halfwidth"], **series_style(index)
        )
    axes.axhline(0, color=BLUE, linewidth=0.8)
    legend(axes, handles)
    if rows["start"].nunique() <= 12:
        axes.set_xticks(rows["start"].unique())
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(
        xlabel="Wind in period 1 (share of capacity)",
        ylabel=f"Difference in expected cost ({look.currency} a horizon)",
        title="Above zero, SDDP is cheaper. Bars are paired 95% intervals.",
    )


def cost_against_time(comparison: pd.DataFrame, figure: Figure, look: Look) -> None:
    rows = comparison[comparison["protocol"] == "hindsight"]
    axes, handles = figure.subplots(), {}
    for index, row in enumerate(rows.itertuples()):
        style = (
            {"color": INK, "marker": "*", "ms": 10}
            if row.method == "SDDP"
            else series_style(index) | {"ms": 6}
        )
        place = row.solve_seconds, row.monthly_cost
        handles[row.method] = axes.errorbar(*place, row.over_sddp_halfwidth, linestyle="", **style)
    legend(figure, handles, loc="outside right center")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))
    axes.set(
        xscale="log",
        xlabel="Time to build and solve, for all starts (seconds of one core)",
        ylabel=f"Expected monthly cost ({look.currency})",
        title="Bars are 95% intervals of the difference from SDDP.",
    )
    axes.margins(0.12)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
