"""The forward and backward passes, with their subproblems divided among parallel lanes.

A lane has its own solvers, its own random stream and a fixed share of the work, so the results are the same
on any number of workers. Lanes exchange cuts after every stage. If they ran independently for even a few
iterations, several lanes would raise the bound little faster than one.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import Ragged
from derscen.parallel import Result, Team
from derscen.sddp import loops
from derscen.sddp.cuts import CutTable, min_gain
from derscen.sddp.gaps import PathGaps, sample_gaps
from derscen.sddp.passes import Approximation, Paths
from derscen.sddp.problem import Problem
from derscen.sddp.selection import NewCuts

CutsByStage = dict[int, NewCuts]


class Lane:
    """One share of a training. Its solvers and random stream stay on a worker between calls."""

    def __init__(self, build: Callable[[], Approximation], seed: tuple[int, ...]) -> None:
        self._approximation = build()
        self._rng = np.random.default_rng(seed)
        self._seconds = 0.0

    def run(self, new_cuts: CutsByStage, task: Callable[["Lane", Any], Result], rows: Any) -> Result | None:
        began = time.perf_counter()
        for stage, new in new_cuts.items():
            self._approximation.add_new_cuts(stage, new)
        result = task(self, rows) if len(rows) else None
        self._seconds += time.perf_counter() - began
        return result

    def forward(self, starts: Ints, by_risk: bool) -> Paths:
        return self._approximation.forward(starts, self._rng, by_risk=by_risk)

    def tangents(self, states: Floats, stage: int) -> Floats:
        return self._approximation.tangents(stage, states)

    def gaps(self, starts: Ints) -> PathGaps:
        return sample_gaps(self._approximation, starts, self._rng)

    def effort(self) -> tuple[Ints, float]:
        return self._approximation.work, self._seconds


class Lanes:
    """A team of `count` lanes that begin with the same cuts."""

    def __init__(self, problem: Problem, cuts: CutTable, team: Team, count: int) -> None:
        self._problem, self._team, self._count = problem, team, count
        self._cuts = [Ragged.of(nodes) for nodes in cuts]
        self._unsent: CutsByStage = {}
        self._waited_seconds = 0.0

    def forward(self, starts: Ints, *, by_risk: bool = False) -> Paths:
        return Paths.joined(self._share_out(partial(Lane.forward, by_risk=by_risk), starts))

    def backward(self, visited: Sequence[Floats], nodes: Ints) -> tuple[CutsByStage, Floats]:
        """From the last stage to the first, add a cut at each visited state where it raises the future cost.

        The states and nodes are by stage and path. Also returns each path's gain: the most that the future
        cost rose at any of its states.
        """
        problem, made = self._problem, {}
        gains = np.zeros(len(nodes[0]))
        for stage in reversed(range(len(problem.stages) - 1)):
            states, place_of_path = _states_to_visit(visited[stage], self._count)
            shares = self._share_out(partial(Lane.tangents, stage=stage + 1), states)
            offered = shares[0] if len(shares) == 1 else np.concatenate(shares, axis=1)
            new, rises = add_improving(self._cuts[stage], problem, stage, offered, states)
            made[stage] = self._unsent[stage] = new
            gains = np.maximum(gains, rises[nodes[stage], place_of_path])
        return made, gains

    def gaps(self, starts: Ints) -> PathGaps:
        """Estimate the gap along one sampled path from each of `starts`."""
        return PathGaps(*map(np.concatenate, zip(*self._share_out(Lane.gaps, starts), strict=True)))

    def effort(self) -> tuple[Ints, float]:
        """Return the counts of subproblems and solver calls, and the seconds saved by parallel work."""
        work, seconds = zip(*self._team([Lane.effort] * self._count), strict=True)
        return np.sum(work, axis=0), max(0.0, sum(seconds) - self._waited_seconds)

    def _share_out(self, task: Callable[[Lane, Any], Result], rows: Floats | Ints) -> list[Result]:
        began = time.perf_counter()
        shares = [rows] if self._count == 1 else np.array_split(rows, self._count)
        results = self._team([partial(Lane.run, new_cuts=self._unsent, task=task, rows=r) for r in shares])
        self._unsent = {}
        self._waited_seconds += time.perf_counter() - began
        return [result for result in results if result is not None]


def add_improving(
    held: Ragged, problem: Problem, stage: int, offered: Floats, states: Floats
) -> tuple[NewCuts, Floats]:
    """Add the cuts that raise the future cost at their states, and return them with the rise from each.

    `offered` is indexed by node and state.
    """
    held.reserve(len(states))
    floor = float(problem.floors[stage])
    rises = loops.add_improving(held.terms, held.counts, floor, min_gain(problem, stage), offered, states)
    kept = np.ascontiguousarray(rises.nonzero())
    return NewCuts(kept[0], offered[kept[0], kept[1]], states[kept[1]]), rises


def _states_to_visit(states: Floats, lanes: int) -> tuple[Floats, Ints]:
    """Return the distinct states, ordered for dividing among lanes, and each input's index among them."""
    if not states.shape[1]:
        return states[:1], np.zeros(len(states), dtype=int)
    # Sorting by the exogenous part first puts similar LPs together, which makes warm starts effective.
    order = np.lexsort(states.T)
    distinct, places = loops.distinct_rows(states, order)
    if lanes == 1:
        return distinct, places
    # The LPs at one end of the order are often harder, so each lane gets a block from each end.
    runs = np.array_split(np.arange(len(distinct)), 2 * lanes)
    dealt = np.concatenate([run for lane in range(lanes) for run in (runs[lane], runs[-1 - lane])])
    return distinct[dealt], np.argsort(dealt)[places]
