"""The state of a training run, as a checkpoint stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import Ragged
from derscen.sddp.problem import Problem
from derscen.sddp.selection import CutSelection, CutStore
from derscen.sddp.stopping import Iteration


@dataclass(eq=False)
class TrainingState:
    stores: list[CutStore]  # by stage
    start_shares: Floats  # each start's share of the forward paths, apart from exploring paths
    log: list[Iteration] = field(default_factory=list)
    work: Ints = field(default_factory=lambda: np.zeros(2, dtype=int))  # subproblems, solver calls
    seconds: float = 0.0
    saved_seconds: float = 0.0  # the time saved by running lanes in parallel
    last_check_iteration: int = 0

    @classmethod
    def blank(cls, problem: Problem) -> "TrainingState":
        stores = [CutStore.empty(len(stage.programs), len(stage.state_columns)) for stage in problem.stages]
        return cls(stores, np.full(len(problem.starts), 1 / len(problem.starts)))

    @property
    def core_seconds(self) -> float:
        """The time that one core would have needed."""
        return self.seconds + self.saved_seconds

    def selected_cuts(self, selection: CutSelection) -> list[Ragged]:
        """Select the cuts for each stage.

        The first stage keeps them all, so that the lower bound never falls.
        """
        first, *later = self.stores
        return [Ragged.of(first.cuts), *map(selection.select, later)]

    def to_arrays(self) -> dict[str, Any]:
        visits = [store.visits.joined() for store in self.stores]
        counts = [np.column_stack([store.cuts.counts, store.visits.counts]) for store in self.stores]
        return {
            "counts": np.concatenate(counts),
            "cuts": np.concatenate([store.cuts.joined().ravel() for store in self.stores]),
            "states": np.concatenate([rows[:, :-2].ravel() for rows in visits]),
            "highest": np.concatenate([rows[:, -2] for rows in visits]).astype(int),
            "start_shares": self.start_shares,
            "work": self.work,
            "training_seconds": self.seconds,
            "saved_seconds": self.saved_seconds,
            "last_check_iteration": self.last_check_iteration,
            **{name: np.array([getattr(line, name) for line in self.log]) for name in Iteration._fields},
        }

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Mapping[str, Any]) -> "TrainingState":
        state = cls.blank(problem)
        cuts, states, highest = arrays["cuts"], arrays["states"], arrays["highest"]
        counts = iter(arrays["counts"])
        for store, stage in zip(state.stores, problem.stages, strict=True):
            size, by_node = len(stage.state_columns), []
            for cut_count, state_count in islice(counts, len(stage.programs)):
                own_cuts, cuts = np.split(cuts, [cut_count * (size + 1)])
                own_states, states = np.split(states, [state_count * size])
                own_highest, highest = np.split(highest, [state_count])
                own_cuts = own_cuts.reshape(cut_count, size + 1)
                by_node.append(
                    (own_cuts, _visits(own_cuts, own_states.reshape(state_count, size), own_highest))
                )
            store.cuts, store.visits = map(Ragged.of, zip(*by_node, strict=True))
        columns = [arrays[name] for name in Iteration._fields]
        state.log = [Iteration(*line) for line in zip(*columns, strict=True)]
        state.start_shares = arrays["start_shares"]
        state.work = arrays["work"]
        state.seconds = float(arrays["training_seconds"])
        state.saved_seconds = float(arrays["saved_seconds"])
        state.last_check_iteration = int(arrays["last_check_iteration"])
        return state


def _visits(cuts: Floats, states: Floats, highest: Ints) -> Floats:
    heights = cuts[highest, -1]
    for term in range(states.shape[1]):  # summed in the compiled loops' order, to round identically
        heights += cuts[highest, term] * states[:, term]
    return np.column_stack([states, highest, heights])
