"""Lanes: the fixed pieces into which training is split.

A lane's job depends only on its arguments. It builds its own solvers and has its own random stream,
so the numbers are the same on any number of workers, and after a worker dies.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.sddp.passes import Approximation, NewCuts


@dataclass(frozen=True, eq=False)
class LaneIteration:
    starts: Ints
    costs: Floats  # stage, path
    new_cuts: NewCuts


def improve(
    build: Callable[[], Approximation], starts: Ints, seed: tuple[int, ...], seconds_left: float
) -> tuple[list[LaneIteration], Ints]:
    """Run a forward and a backward pass for each row of `starts`. Also returns the work done."""
    deadline = time.perf_counter() + seconds_left
    approximation, rng = build(), np.random.default_rng(seed)
    iterations = []
    for row in starts:
        paths = approximation.forward(row, rng)
        iterations.append(LaneIteration(row, paths.costs, approximation.backward(paths)))
        if time.perf_counter() > deadline:
            break
    return iterations, approximation.work


def measure_gaps(build: Callable[[], Approximation], starts: Ints, seed: tuple[int, ...]) -> tuple[Floats, Ints]:
    """The gap along a path from each of `starts`. Also returns the work done."""
    approximation = build()
    paths = approximation.forward(starts, np.random.default_rng(seed))
    return approximation.shortfalls(paths), approximation.work
