"""All that a training has learnt so far: what a checkpoint holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.sddp.cuts import CutSelection, CutStore, CutTable
from derscen.sddp.problem import Problem
from derscen.sddp.stopping import Iteration


@dataclass(eq=False)
class TrainingState:
    stores: list[list[CutStore]]  # by stage, then node
    start_shares: Floats  # of the forward paths that do not explore
    log: list[Iteration] = field(default_factory=list)
    work: Ints = field(default_factory=lambda: np.zeros(2, dtype=int))  # subproblems, solver calls
    seconds: float = 0.0
    saved_seconds: float = 0.0  # by lanes that ran side by side
    last_check_iteration: int = 0

    @classmethod
    def blank(cls, problem: Problem) -> "TrainingState":
        stores = [[CutStore.empty(len(s.state_columns)) for _ in s.programs] for s in problem.stages]
        return cls(stores, np.full(len(problem.starts), 1 / len(problem.starts)))

    @property
    def core_seconds(self) -> float:
        """The time that one core would have needed."""
        return self.seconds + self.saved_seconds

    def selected_cuts(self, selection: CutSelection) -> CutTable:
        """The first stage keeps every cut, so that the lower bound never falls."""
        first, *later = self.stores
        return [[store.cuts for store in first], *([selection.select(s) for s in nodes] for nodes in later)]

    def to_arrays(self) -> dict[str, Any]:
        stores = [store for nodes in self.stores for store in nodes]
        return {
            "counts": np.array([(len(store.cuts), len(store.states)) for store in stores]),
            "cuts": np.concatenate([store.cuts.ravel() for store in stores]),
            "states": np.concatenate([store.states.ravel() for store in stores]),
            "highest": np.concatenate([store.highest for store in stores]),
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
        stores = [store for nodes in state.stores for store in nodes]
        for store, (cut_count, state_count) in zip(stores, arrays["counts"], strict=True):
            size = store.states.shape[1]
            own_cuts, cuts = np.split(cuts, [cut_count * (size + 1)])
            own_states, states = np.split(states, [state_count * size])
            store.highest, highest = np.split(highest, [state_count])
            store.cuts = own_cuts.reshape(cut_count, size + 1)
            store.states = own_states.reshape(state_count, size)
        columns = [arrays[name] for name in Iteration._fields]
        state.log = [Iteration(*line) for line in zip(*columns, strict=True)]
        state.start_shares = arrays["start_shares"]
        state.work = arrays["work"]
        state.seconds = float(arrays["training_seconds"])
        state.saved_seconds = float(arrays["saved_seconds"])
        state.last_check_iteration = int(arrays["last_check_iteration"])
        return state
