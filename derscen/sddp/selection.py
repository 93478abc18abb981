"""Stores every cut that training has made, and selects those that stay in the LPs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import Ragged
from derscen.sddp import loops


class NewCuts(NamedTuple):
    """Cuts of one stage, each with its node and the state where it was made."""

    nodes: Ints
    cuts: Floats
    states: Floats

    @classmethod
    def joined(cls, parts: Sequence["NewCuts"]) -> "NewCuts":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def most_at_a_node(self) -> int:
        return max(np.bincount(self.nodes, minlength=1).tolist())


@dataclass(eq=False)
class CutStore:
    """All distinct cuts of one stage, by node, and which cut is highest at each visited state."""

    cuts: Ragged
    visits: Ragged  # each holds a state, the index of the highest cut there, and that cut's value

    @classmethod
    def empty(cls, nodes: int, state_size: int) -> "CutStore":
        return cls(Ragged.empty(nodes, state_size + 1), Ragged.empty(nodes, state_size + 2))

    def add(self, new: NewCuts, min_gain: float) -> None:
        cuts, visits, more = self.cuts, self.visits, new.most_at_a_node
        cuts.reserve(more)
        visits.reserve(more)
        loops.record(cuts.terms, cuts.counts, visits.terms, visits.counts, min_gain, *new)


class CutSelection(Protocol):
    def select(self, store: CutStore) -> Ragged:
        """Return a copy of the cuts to put in the LPs."""


@dataclass(frozen=True)
class LevelOne:
    """Keep the cuts that are highest at some visited state. A dropped cut can come back."""

    def select(self, store: CutStore) -> Ragged:
        kept = Ragged.of(store.cuts)
        loops.keep_highest(kept.terms, kept.counts, store.visits.terms, store.visits.counts)
        return Ragged.of(kept)


@dataclass(frozen=True)
class AllCuts:
    def select(self, store: CutStore) -> Ragged:
        return Ragged.of(store.cuts)
