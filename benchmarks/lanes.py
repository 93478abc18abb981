"""Whether splitting one training between two workers reaches the same lower bound sooner."""

import os
from dataclasses import replace
from pathlib import Path

from benchmarks.problems import CASE_STUDY, large, pose, print_header, print_row, timed
from derscen.config import load_config

WAYS = ((1, 1), (2, 1), (2, 2))  # lanes, workers


def run(wind: Path | None, repeats: int) -> None:
    if len(os.sched_getaffinity(0)) < 2:
        print("\nComparing lanes needs two cores.")
        return
    print_header(
        "problem", "iterations", "one lane, s", "two lanes on one worker, s", "on two workers, s", "speed-up"
    )
    for name, config, iterations in (
        ("case study", load_config(CASE_STUDY, wind_file=wind), 40),
        ("24 periods, 50 outcomes", large(), 40),
        ("24 periods, 50 outcomes", large(), 100),
        ("24 periods, 1,000 outcomes", large(outcomes=1000), 30),
    ):
        problem, settings = pose(config)
        settings = replace(settings, max_iterations=iterations)
        # The ways take turns, so that a machine whose speed wanders slows them alike.
        rounds = [
            [timed(problem, replace(settings, lanes=lanes), workers) for lanes, workers in WAYS]
            for _ in range(repeats)
        ]
        bound = min(timing.bounds[-1] for timing in rounds[0])
        seconds = [min(timing.seconds_to(bound) for timing in way) for way in zip(*rounds, strict=True)]
        print_row(name, iterations, *(f"{each:.2f}" for each in seconds), f"{seconds[0] / seconds[-1]:.2f}")
