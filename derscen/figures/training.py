"""The figure of SDDP's convergence: its lower bound and simulated cost by iteration."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from derscen.figures.colours import BLUE, GREY, INK, ORANGE
from derscen.figures.style import Look, legend


def convergence(log: pd.DataFrame, summary: pd.DataFrame, figure: Figure, look: Look) -> None:
    means = log.groupby("iteration")[["lower_bound", "simulated_cost", "simulated_halfwidth"]].mean()
    cost, width, axes = means["simulated_cost"], means["simulated_halfwidth"], figure.subplots()
    is_bound = summary["simulated_is_upper_bound"].all()
    forward = (
        "Forward paths (upper bound)" if is_bound else "Forward paths' mean (not a bound under risk aversion)"
    )
    handles: dict[str, Any] = {
        "Lower bound": axes.plot(means.index, means["lower_bound"], color=BLUE, zorder=3)[0],
        forward: axes.plot(means.index, cost, color=ORANGE, linewidth=0.8)[0],
        "Their 95% interval": axes.fill_between(
            means.index, cost - width, cost + width, color=ORANGE, alpha=0.2, lw=0
        ),
    }
    final_width = np.linalg.norm(summary["simulated_halfwidth"]) / len(summary)
    final = summary["simulated_cost"].mean()
    handles["Final simulation"] = axes.errorbar(
        means.index[-1], final, final_width, fmt="o", color=INK, zorder=4
    )
    if pd.notna(passed := summary["paper_test_iteration"].iloc[0]):
        handles["The paper's test first passes"] = axes.axvline(
            passed, color=GREY, linestyle="--", linewidth=1
        )
    # The first bounds can lie far below the rest, and would flatten the picture.
    settled = np.append(means.iloc[len(means) // 10 :][["lower_bound", "simulated_cost"]], final)
    low, high = np.nanmin(settled), np.nanmax(settled)
    if high > low:
        axes.set_ylim(low - 0.7 * (high - low), high + 0.7 * (high - low))
    legend(figure, handles, loc="outside lower center", ncols=3 if is_bound else 2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Iteration", ylabel=f"Cost per horizon, mean over starts ({look.currency})")
