"""A bounded store of optimal bases, each held as the affine solution that it defines."""

import numpy as np

from derscen.arrays import Floats, Ints

MAX_BASES = 256
MAX_BYTES = 1 << 21


class BasisPool:
    """Maps from a point (with a trailing 1) to the columns (with a trailing 1) and to the dual value.

    When the pool is full, a new basis replaces the one that has gone unused for longest.
    """

    def __init__(self, column_count: int, parameter_count: int) -> None:
        shape = (column_count + 1, parameter_count + 1)
        self.capacity = int(np.clip(MAX_BYTES // (8 * shape[0] * shape[1]), 1, MAX_BASES))
        self.solution_maps = np.empty((self.capacity, *shape))
        self.value_maps = np.empty((self.capacity, shape[1]))
        self.size = 0
        self._last_used = np.zeros(self.capacity, dtype=int)
        self._clock = 0

    def add(self, solution_map: Floats, value_map: Floats) -> None:
        if self.size < self.capacity:
            slot = self.size
            self.size += 1
        else:
            slot = int(self._last_used.argmin())
        self.solution_maps[slot] = solution_map
        self.value_maps[slot] = value_map
        self.mark_used(slot)

    def mark_used(self, slots: Ints | int) -> None:
        self._clock += 1
        self._last_used[slots] = self._clock

    def dual_values(self, points: Floats) -> Floats:
        """Each basis's lower bound on the optimum, a row for each point."""
        return points @ self.value_maps[: self.size].T

    def columns(self, slots: Ints, points: Floats) -> Floats:
        """The solution that each point's basis gives it."""
        return np.einsum("kij,kj->ki", self.solution_maps.take(slots, axis=0), points)
