"""Draw the manual's diagrams, which illustrate its worked examples:  make reference"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from derscen.figures.colours import BLUE, GREEN, GREY, INK, ORANGE, SKY, VERMILION
from derscen.figures.style import Look, render

FIGURES = Path(__file__).parents[1] / "figures"
INCHES = 5.2, 2.7  # small, so that the lettering can be read on a phone


def windows(figure: Figure, _: Look) -> None:
    figure.set_size_inches(INCHES[0], 2.0)
    axes, rows, starts = figure.subplots(), ["Window 1", "Window 2", "Window 3"], np.array([0, 24, 48])
    axes.barh(rows, 24, left=starts, height=0.55, color=BLUE, label="Followed")
    axes.barh(rows, 24, left=starts + 24, height=0.55, color=SKY, alpha=0.5, label="Only planned")
    axes.plot(starts + 48, rows, "D", color=VERMILION, markersize=6, label="Terminal value")
    axes.set(xlabel="Hours", xticks=range(0, 97, 24), xlim=(0, 100))
    axes.invert_yaxis()
    axes.grid(False)
    figure.legend(loc="outside upper center", ncols=3)


def orders(figure: Figure, _: Look) -> None:
    figure.set_size_inches(INCHES[0], 3.6)
    net_kw = np.linspace(-5, 5, 201)
    cases = {
        "self_consume": (0, -3, 3),
        "store_surplus": (0, 0, 3),
        "charge": (0, 2, 3),
        "shave_peak": (2, -3, 3),
    }
    panels = figure.subplots(2, 2, sharex=True, sharey=True).flat
    for axes, (mode, (target_kw, min_kw, max_kw)) in zip(panels, cases.items(), strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(net_kw, np.clip(target_kw - net_kw, min_kw, max_kw), color=BLUE, linewidth=2)
        axes.set(title=f"{mode}\ntarget {target_kw}, from {min_kw} to {max_kw} kW", yticks=[-3, 0, 3])
    figure.supxlabel("Net import without the battery (kW)", fontsize=9)
    figure.supylabel("Battery's charging power (kW)", fontsize=9)


def cuts(figure: Figure, _: Look) -> None:
    figure.set_size_inches(*INCHES)
    axes, stored_kwh = figure.subplots(), np.linspace(0, 4, 41)
    true_cost = 0.4 * np.mean([np.maximum(demand_kwh - stored_kwh, 0) for demand_kwh in (1, 3)], axis=0)
    axes.plot(stored_kwh, true_cost, color=GREY, alpha=0.45, linewidth=6, label="True future cost")
    for name, trial_kwh, intercept, slope, colour in (
        ("First", 0, 0.8, -0.4, BLUE),
        ("Second", 2, 0.6, -0.2, ORANGE),
    ):
        axes.plot(stored_kwh, intercept + slope * stored_kwh, color=colour, label=f"{name} cut")
        axes.plot(trial_kwh, intercept + slope * trial_kwh, "o", color=colour, markersize=6)
    axes.set(xlabel="Stored energy (kWh)", ylabel="Cost of the next hour", ylim=(-0.1, 0.85), xticks=range(5))
    axes.legend()


def flexibility(figure: Figure, _: Look) -> None:
    figure.set_size_inches(*INCHES)
    axes = figure.subplots()
    axes.plot([-2, 0], [0.1, 0], "o-", color=GREEN, linewidth=2, label="Home A, at 0.05 a kWh")
    axes.plot([-6, -2], [0.9, 0.1], "o-", color=BLUE, linewidth=2, label="Home B, at 0.20 a kWh")
    axes.plot([-4, -4, -6.3], [0, 0.5, 0.5], ":", color=INK, label="A request to export 4 kW")
    axes.set(xlabel="The fleet's net import (kW)", ylabel="Added cost", xlim=(-6.3, 0.3), ylim=(-0.03, 1))
    axes.legend()


if __name__ == "__main__":
    for draw in (windows, orders, cuts, flexibility):
        for name, content in render(draw.__name__, draw, Look("", synthetic=False), ["png"]).items():
            (FIGURES / name).write_bytes(content)
