"""How an iteration's time and memory grow with ten times the periods, and ten times the outcomes."""

from dataclasses import replace
from pathlib import Path

from benchmarks.problems import CASE_STUDY, given_wind, pose, print_header, print_row, timed
from derscen.config import load_config

ITERATIONS = 10


def run(wind: Path | None, repeats: int) -> None:
    print_header(
        "periods", "outcomes", "seconds an iteration", "times the first", "added MB", "times the first"
    )
    first = None
    for periods, outcomes in ((24, 100), (120, 100), (240, 100), (24, 1000)):
        shape = [f"horizon.periods={periods}", given_wind(outcomes), "trees=null", "starts=[0.35]"]
        problem, settings = pose(load_config(CASE_STUDY, shape, wind))
        settings = replace(settings, max_iterations=ITERATIONS, forward_paths=8)
        timing = min((timed(problem, settings) for _ in range(repeats)), key=lambda run: run.seconds[-1])
        first = first or timing
        print_row(
            periods,
            outcomes,
            f"{timing.seconds[-1] / ITERATIONS:.3f}",
            f"{timing.seconds[-1] / first.seconds[-1]:.1f}",
            f"{timing.added_mb:.0f}",
            f"{timing.added_mb / first.added_mb:.1f}",
        )
