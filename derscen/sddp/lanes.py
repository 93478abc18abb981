"""The forward and backward passes, with their subproblems shared out between lanes.

A lane has its own solvers and random stream, and a fixed share of the work, so the numbers are the same
on any number of workers. Lanes swap cuts after every stage: left to sweep on their own for even a few
iterations, several lanes raise the bound little faster than one.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.parallel import Result, Team
from derscen.sddp.cuts import CutTable, heights, improving, min_gain
from derscen.sddp.passes import Approximation, Paths
from derscen.sddp.problem import Problem

NewCuts = dict[tuple[int, int], tuple[Floats, Floats]]  # (stage, node): cuts, and their states


class Lane:
    """What stays on a worker."""

    def __init__(self, build: Callable[[], Approximation], seed: tuple[int, ...]) -> None:
        self._approximation = build()
        self._rng = np.random.default_rng(seed)
        self._seconds = 0.0

    def run(self, new_cuts: NewCuts, task: Callable[["Lane", Any], Result], rows: Any) -> Result | None:
        began = time.perf_counter()
        for (stage, node), (cuts, _) in new_cuts.items():
            self._approximation.add_cuts(stage, node, cuts)
        result = task(self, rows) if len(rows) else None
        self._seconds += time.perf_counter() - began
        return result

    def forward(self, starts: Ints) -> Paths:
        return self._approximation.forward(starts, self._rng)

    def tangents(self, states: Floats, stage: int) -> Floats:
        return self._approximation.tangents(stage, states)

    def shortfalls(self, starts: Ints) -> Floats:
        return self._approximation.shortfalls(self.forward(starts))

    def effort(self) -> tuple[Ints, float]:
        return self._approximation.work, self._seconds


class Lanes:
    """A team of `count` lanes that begin with the same cuts."""

    def __init__(self, problem: Problem, cuts: CutTable, team: Team, count: int) -> None:
        self._problem, self._team, self._count = problem, team, count
        self._cuts = [list(nodes) for nodes in cuts]
        self._unsent: NewCuts = {}
        self._waited_seconds = 0.0

    def forward(self, starts: Ints) -> Paths:
        return Paths.joined(self._share_out(Lane.forward, starts))

    def backward(self, paths: Paths) -> tuple[NewCuts, Floats]:
        """From the last stage to the first, add a cut at each visited state where it raises the future cost.

        Also returns each path's gain: the most that the future cost rose at any of its states.
        """
        problem, made = self._problem, {}
        gains = np.zeros(paths.costs.shape[1])
        for stage in reversed(range(len(problem.stages) - 1)):
            states, place_of_path = _states_to_visit(paths.states[stage], self._count)
            tangents = self._share_out(partial(Lane.tangents, stage=stage + 1), states)
            for node, cuts in enumerate(np.concatenate(tangents, axis=1)):
                known = heights(self._cuts[stage][node], states, problem.floors[stage])
                kept = improving(cuts, states, known, min_gain(problem, stage))
                self._cuts[stage][node] = np.concatenate([self._cuts[stage][node], cuts[kept]])
                made[stage, node] = self._unsent[stage, node] = cuts[kept], states[kept]
                rises = (cuts[:, :-1] * states).sum(axis=1) + cuts[:, -1] - known
                gains = np.maximum(gains, rises[place_of_path] * (paths.nodes[stage] == node))
        return made, gains

    def shortfalls(self, starts: Ints) -> Floats:
        """The gap along a path from each of `starts`."""
        return np.concatenate(self._share_out(Lane.shortfalls, starts))

    def effort(self) -> tuple[Ints, float]:
        """The subproblems and solver calls so far, and the seconds saved by working side by side."""
        work, seconds = zip(*self._team([Lane.effort] * self._count), strict=True)
        return np.sum(work, axis=0), max(0.0, sum(seconds) - self._waited_seconds)

    def _share_out(self, task: Callable[[Lane, Any], Result], rows: Floats | Ints) -> list[Result]:
        began = time.perf_counter()
        shares = np.array_split(rows, self._count)
        results = self._team([partial(Lane.run, new_cuts=self._unsent, task=task, rows=r) for r in shares])
        self._unsent = {}
        self._waited_seconds += time.perf_counter() - began
        return [result for result in results if result is not None]


def _states_to_visit(states: Floats, lanes: int) -> tuple[Floats, Ints]:
    """The distinct states, in the order to share them out, and where each state is among them."""
    if not states.shape[1]:
        return states[:1], np.zeros(len(states), dtype=int)
    # Sorted with the exogenous part first, neighbours share bases and warm starts.
    order = np.lexsort(states.T)
    is_new = np.append(True, np.diff(states[order], axis=0).any(axis=1))
    places = (np.cumsum(is_new) - 1)[np.argsort(order)]
    # One end is often the harder, so each lane gets a run from either end.
    runs = np.array_split(np.arange(is_new.sum()), 2 * lanes)
    dealt = np.concatenate([run for lane in range(lanes) for run in (runs[lane], runs[-1 - lane])])
    return states[order[is_new][dealt]], np.argsort(dealt)[places]
