"""Time and validated cost of SDDP and of ternary trees, as the case study's horizon grows."""

import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from benchmarks.problems import CASE_STUDY, print_header, print_row
from derscen.config import load_config
from derscen.figures.colours import BLUE, VERMILION
from derscen.figures.style import Look, legend, render
from derscen.paper.stages import build_trees, fit_wind, train_sddp, validate
from derscen.results.artifacts import read_table
from derscen.results.job import Data, Job
from derscen.schema.limits import TREE_NODES
from derscen.sddp.stopping import LIMITS

HORIZONS = (6, 7, 8, 9, 12, 24, 48)
STARTS = [0.05, 0.15, 0.35, 0.65]
TREE_CAP_SECONDS = 10
SDDP_CAP_SECONDS = 60
FIGURE = Path("results", "benchmarks", "horizon")


def run(wind: Path | None, _repeats: int) -> None:
    print_header("periods", "method", "seconds of one core", "over the floor", "SDDP's stop", "SDDP's gap")
    rows, with_tree, synthetic = [], True, False
    for periods in HORIZONS:
        with_tree &= 3**periods // 2 <= TREE_NODES
        comparison, training, synthetic = _study(periods, with_tree, wind)
        gap = training["gap"].sum() / training["lower_bound"].sum()
        for row in comparison[comparison["protocol"] == "hindsight"].itertuples():
            excess = 100 * (row.monthly_cost / row.floor_cost - 1)
            notes = (training["stop_reason"][0], f"{gap:.1%}") if row.method == "SDDP" else ("", "")
            rows.append((periods, row.method, row.solve_seconds, excess, notes[0] in LIMITS))
            print_row(periods, row.method, f"{row.solve_seconds:.1f}", f"{excess:.2f}%", *notes)
            with_tree &= row.method == "SDDP" or row.solve_seconds < TREE_CAP_SECONDS
    table = pd.DataFrame(rows, columns=["periods", "method", "seconds", "excess", "is_capped"])
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    for name, content in render(str(FIGURE), partial(_draw, table), Look("GBP", synthetic)).items():
        Path(name).write_bytes(content)
    print(f"\nThe figure is {FIGURE}.png")


def _study(periods: int, with_tree: bool, wind: Path | None) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    nodes = [3**period for period in range(periods)]
    overrides = [
        f"horizon.periods={periods}",
        f"starts={STARTS}",
        f"trees={{ternary tree: {nodes}}}" if with_tree else "trees=null",
        f"uncertainty.reference.paths={max(2000, 2 * nodes[-1]) if with_tree else 2000}",
        f"sddp={{time_limit_seconds: {SDDP_CAP_SECONDS}, simulation_paths: 100}}",
        "validation.paths=200",
    ]
    data, files = Data(load_config(CASE_STUDY, overrides, wind)), {}
    # Timed by this core's own seconds, so that waits for other programs do not count.
    clock = SimpleNamespace(perf_counter=time.process_time, time=time.process_time)
    with ExitStack() as patches:
        for module in ("sddp.training", "sddp.lanes", "paper.trees.solve"):
            patches.enter_context(patch(f"derscen.{module}.time", clock))
        for stage in (fit_wind, build_trees, train_sddp, validate):
            files |= stage.run(Job(data, files)).files
    return (
        read_table(files, "validation/comparison"),
        read_table(files, "sddp/summary"),
        data.histories.synthetic,
    )


def _draw(table: pd.DataFrame, figure: Figure, _: Look) -> None:
    figure.set_size_inches(6.4, 3.0)
    seconds, cost = figure.subplots(1, 2, sharex=True)
    handles = {}
    for method, rows in table.groupby("method"):
        style = {"color": BLUE, "marker": "o"} if method == "SDDP" else {"color": VERMILION, "marker": "s"}
        handles[method] = seconds.plot(rows["periods"], rows["seconds"], **style)[0]
        cost.plot(rows["periods"], rows["excess"], **style)
    capped, hollow = table[table["is_capped"]], {"color": BLUE, "markerfacecolor": "white"}
    handles["SDDP, stopped early"] = seconds.plot(capped["periods"], capped["seconds"], "o", **hollow)[0]
    cost.plot(capped["periods"], capped["excess"], "o", **hollow)
    legend(seconds, handles)
    seconds.set(xscale="log", yscale="log", xlabel="Periods", title="Seconds of one core")
    cost.set(xlabel="Periods", title="Cost over the best period-1 decision (%)")
    seconds.set_xticks([6, 8, 12, 24, 48])
    seconds.xaxis.set_minor_locator(NullLocator())
    for axis in (seconds.xaxis, seconds.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
