"""Cuts: planes under a future cost. A cut is a row of slopes followed by its intercept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from derscen.arrays import Floats, Ints, with_ones
from derscen.sddp.problem import Problem

CutTable = Sequence[Sequence[Floats]]  # by stage, then node

MIN_GAIN = 1e-7  # in a program's units: the solver could not tell a smaller gain from none


def heights(cuts: Floats, states: Floats, floor: float) -> Floats:
    """The future cost that the cuts predict at each state."""
    return (with_ones(states) @ cuts.T).max(axis=1, initial=floor)


def improving(cuts: Floats, states: Floats, known_heights: Floats, min_gain: float) -> Ints:
    """Which cuts rise above the known heights, and above the cuts kept before them, at their own state."""
    at_states = cuts @ with_ones(states).T
    kept = []
    for index, cut_heights in enumerate(at_states):
        if cut_heights[index] > known_heights[index] + min_gain:
            kept.append(index)
            known_heights = np.maximum(known_heights, cut_heights)
    return np.array(kept, dtype=int)


def min_gain(problem: Problem, stage: int) -> float:
    program = problem.stages[stage].programs[0]
    return MIN_GAIN * program.cost_unit * program.column_unit


@dataclass(eq=False)
class CutStore:
    """Every distinct cut of one node, and the highest of them at each state where a cut was made."""

    cuts: Floats
    states: Floats
    highest: Ints

    @classmethod
    def empty(cls, state_size: int) -> "CutStore":
        return cls(np.zeros((0, state_size + 1)), np.zeros((0, state_size)), np.zeros(0, dtype=int))

    def add(self, cuts: Floats, states: Floats, min_gain: float) -> Floats:
        """Record cuts made at `states`, and return those that are not duplicates."""
        if not len(cuts):
            return cuts
        fresh = cuts[improving(cuts, states, heights(self.cuts, states, -np.inf), min_gain)]
        if len(fresh) and len(self.states):
            old_states = with_ones(self.states)
            challengers = old_states @ fresh.T
            standing = np.einsum("ij,ij->i", old_states, self.cuts[self.highest])
            is_beaten = challengers.max(axis=1) > standing
            self.highest = np.where(is_beaten, len(self.cuts) + challengers.argmax(axis=1), self.highest)
        self.cuts = np.concatenate([self.cuts, fresh])
        self.states = np.concatenate([self.states, states])
        self.highest = np.append(self.highest, (with_ones(states) @ self.cuts.T).argmax(axis=1))
        return fresh


class CutSelection(Protocol):
    def select(self, store: CutStore) -> Floats:
        """The cuts to put in the LP."""


@dataclass(frozen=True)
class LevelOne:
    """Keep the cuts that are highest at some visited state. A dropped cut can come back."""

    def select(self, store: CutStore) -> Floats:
        return store.cuts[np.unique(store.highest)]


@dataclass(frozen=True)
class AllCuts:
    def select(self, store: CutStore) -> Floats:
        return store.cuts
