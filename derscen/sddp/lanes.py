"""Lanes: the fixed pieces into which training is split.

A lane's job depends only on its arguments. It builds its own solvers and has its own random stream,
so the numbers are the same on any number of workers, and after a worker dies.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.parallel import Result
from derscen.sddp.passes import Approximation, NewCuts


@dataclass(frozen=True, eq=False)
class LaneIteration:
    starts: Ints
    costs: Floats  # stage, path
    new_cuts: NewCuts
    gains: Floats


@dataclass(frozen=True, eq=False)
class LaneResult(Generic[Result]):
    result: Result
    work: Ints  # subproblems, solver calls
    seconds: float


def improve(
    build: Callable[[], Approximation], starts: Ints, seed: tuple[int, ...], deadline: float
) -> LaneResult[list[LaneIteration]]:
    """Run a forward and a backward pass for each row of `starts`, but only one after the deadline."""
    began = time.perf_counter()
    approximation, rng = build(), np.random.default_rng(seed)
    iterations = []
    for row in starts:
        paths = approximation.forward(row, rng)
        iterations.append(LaneIteration(row, paths.costs, *approximation.backward(paths)))
        if time.time() > deadline:
            break
    return LaneResult(iterations, approximation.work, time.perf_counter() - began)


def measure_gaps(
    build: Callable[[], Approximation], starts: Ints, seed: tuple[int, ...]
) -> LaneResult[Floats]:
    """The gap along a path from each of `starts`."""
    began = time.perf_counter()
    approximation = build()
    shortfalls = approximation.shortfalls(approximation.forward(starts, np.random.default_rng(seed)))
    return LaneResult(shortfalls, approximation.work, time.perf_counter() - began)
