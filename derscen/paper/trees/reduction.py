"""Build a tree from paths by forward construction, keeping the Kantorovich distance small."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from derscen.arrays import Floats, Ints

MAX_CANDIDATES = 256  # for each parent, evenly spread over its paths, so that work grows linearly


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in order of period. Each takes its values from one of the paths."""

    periods: Ints  # from 0
    parents: Ints  # -1 at the root
    probabilities: Floats  # unconditional
    paths: Ints
    distance: float  # from a path to its nodes: summed over periods, averaged over paths


class _Selection:
    """Fast forward selection among one parent's paths."""

    def __init__(self, members: Ints, values: Floats) -> None:
        self.members = members[np.argsort(values[members].sum(axis=1), kind="stable")]
        self._values = values[self.members]
        self._candidates = (
            np.linspace(0, len(members) - 1, min(len(members), MAX_CANDIDATES)).round().astype(int)
        )
        self._distances = cdist(self._values[self._candidates], self._values)
        self._nearest = np.full(len(members), np.inf)
        self.chosen: list[int] = []
        self.choose(int(self._distances.sum(axis=1).argmin()))

    def best_addition(self) -> tuple[float, int] | None:
        """How much distance the best further node would save, and which candidate that is."""
        if len(self.chosen) == len(self.members):
            return None
        if len(self.chosen) == len(self._candidates):  # a very wide branching needs every path
            others = np.setdiff1d(np.arange(len(self.members)), self._candidates)[:MAX_CANDIDATES]
            self._candidates = np.append(self._candidates, others)
            self._distances = np.concatenate([self._distances, cdist(self._values[others], self._values)])
        savings = np.maximum(self._nearest - self._distances, 0).sum(axis=1)
        savings[self.chosen] = -1
        return float(savings.max()), int(savings.argmax())

    def choose(self, candidate: int) -> None:
        self.chosen.append(candidate)
        self._nearest = np.minimum(self._nearest, self._distances[candidate])

    @property
    def distance(self) -> float:
        return float(self._nearest.sum())

    def children(self) -> list[tuple[int, Ints]]:
        """Each chosen path, with the paths that are nearest to it."""
        chosen = sorted(self.chosen)
        own = self._candidates[chosen]
        child_of = self._distances[chosen].argmin(axis=0)
        child_of[own] = np.arange(len(chosen))  # so that equal values leave no node empty
        return [(int(self.members[path]), self.members[child_of == child]) for child, path in enumerate(own)]


def reduce_to_tree(values: Floats, node_counts: Sequence[int]) -> Tree:
    """`values` holds equally likely paths by path, period and coordinate. The counts are met exactly."""
    if not values.shape[2]:
        values = np.zeros((*values.shape[:2], 1))
    nodes: list[tuple[int, int, float, int]] = []
    groups: dict[int, Ints] = {-1: np.arange(len(values))}
    distance = 0.0
    for period, count in enumerate(node_counts):
        selections = {parent: _Selection(members, values[:, period]) for parent, members in groups.items()}
        _add_nodes(selections, count - len(selections))
        groups = {}
        for parent, selection in selections.items():
            distance += selection.distance / len(values)
            for path, members in selection.children():
                groups[len(nodes)] = members
                nodes.append((period, parent, len(members) / len(values), path))
    periods, parents, probabilities, paths = map(np.array, zip(*nodes, strict=True))
    return Tree(periods, parents, probabilities, paths, distance)


def _add_nodes(selections: dict[int, _Selection], extra: int) -> None:
    """Give each extra node to the parent where it saves the most distance."""
    offers: list[tuple[float, int, int]] = []

    def offer(parent: int) -> None:
        if best := selections[parent].best_addition():
            heapq.heappush(offers, (-best[0], parent, best[1]))

    for parent in selections if extra else ():
        offer(parent)
    for _ in range(extra):
        _, parent, candidate = heapq.heappop(offers)
        selections[parent].choose(candidate)
        offer(parent)
