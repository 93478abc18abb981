"""The time that each way of solving subproblems takes to reach the same lower bound."""

import os
from dataclasses import replace
from pathlib import Path

from benchmarks.problems import CASE_STUDY, large, pose, print_header, print_row, timed
from benchmarks.pyomo_baseline import PyomoSolver
from derscen.config import load_config
from derscen.lp import HighsSolver
from derscen.sddp.problem import Problem
from derscen.sddp.training import Settings

PLAIN = "one highspy solve each"


def run(wind: Path | None, repeats: int) -> None:
    case_study, day, gusty_day = (
        pose(load_config(CASE_STUDY, wind_file=wind)),
        pose(large()),
        pose(large(spread=2)),
    )
    print_header("work", "way", "bound", "seconds", "speed-up", "subproblems a second", "by HiGHS", "peak MB")
    _compare("case study", *case_study, 40, repeats, PLAIN, solver=HighsSolver)
    _compare("case study, start", *case_study, 1, repeats, "Pyomo, persistent", solver=PyomoSolver)
    _compare("24 periods", *day, 20, repeats, PLAIN, solver=HighsSolver)
    _compare("24 periods, twice the noise", *gusty_day, 20, repeats, PLAIN, solver=HighsSolver)
    if len(os.sched_getaffinity(0)) > 1:
        _compare("24 periods", *day, 40, repeats, "one worker, one lane", workers=2, lanes=1)


def _compare(
    work: str,
    problem: Problem,
    settings: Settings,
    iterations: int,
    repeats: int,
    baseline: str,
    workers: int = 1,
    **baseline_settings: object,
) -> None:
    """Each counts its fastest run, since a shared machine only ever slows one down. A slow way runs once."""
    settings = replace(settings, max_iterations=iterations)
    slow_repeats = 1 if "solver" in baseline_settings else repeats
    slow = [timed(problem, replace(settings, **baseline_settings)) for _ in range(slow_repeats)]
    fast = [timed(problem, settings, workers) for _ in range(repeats)]
    timings = [min(runs, key=lambda timing: timing.seconds[-1]) for runs in (slow, fast)]
    # Ties send the two down slightly different paths, so they are timed to the lesser final bound.
    bound = min(timing.bounds[-1] for timing in timings)
    ours = "derscen" if workers == 1 else f"{workers} workers"
    for way, timing in zip((baseline, ours), timings, strict=True):
        print_row(
            work,
            way,
            f"{bound:,.2f}",
            f"{timing.seconds_to(bound):.2f}",
            f"{timings[0].seconds_to(bound) / timing.seconds_to(bound):.1f}",
            f"{timing.subproblems / timing.seconds[-1]:,.0f}",
            f"{timing.solver_calls / timing.subproblems:.1%}",
            f"{timing.peak_mb:.0f}" if workers == 1 else "",
        )
