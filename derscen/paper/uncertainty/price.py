"""Uncertain prices: a time-of-day profile plus the offset of a Markov state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.config import GivenPrice, MarkovPrice
from derscen.errors import InputError
from derscen.forecast.process import PriceChain
from derscen.paper.uncertainty.daily import DailyShape

EXTREME_SHARE = 0.002  # the search starts with a state this far into each tail
MAX_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class PriceModel:
    shape: DailyShape
    offsets: Floats
    transition: Floats
    initial_state: int

    @classmethod
    def certain(cls) -> "PriceModel":
        return cls(DailyShape.flat(), np.zeros(1), np.ones((1, 1)), 0)

    @classmethod
    def given(cls, spec: GivenPrice) -> "PriceModel":
        transition = np.array(spec.transition, dtype=float)
        transition /= transition.sum(axis=1, keepdims=True)
        return cls(DailyShape.flat(), np.array(spec.offsets, dtype=float), transition, spec.initial_state)

    @classmethod
    def fit(cls, spec: MarkovPrice, history: pd.Series, step_hours: float, timezone: str) -> "PriceModel":
        shape = DailyShape.fit(history, step_hours, timezone)
        deviations = history.to_numpy() - shape.means[shape.slots(history.index)]
        is_known = ~np.isnan(deviations)
        offsets = _cluster_means(deviations[is_known], spec.states)
        states = np.searchsorted((offsets[1:] + offsets[:-1]) / 2, deviations)
        frequencies = np.bincount(states[is_known], minlength=len(offsets))

        moves = np.zeros((len(offsets), len(offsets)))
        is_step = is_known[:-1] & is_known[1:]
        np.add.at(moves, (states[:-1][is_step], states[1:][is_step]), 1)
        moves[~moves.any(axis=1)] = frequencies  # a state that was never seen to be left
        initial_state = int(frequencies.argmax()) if spec.initial_state is None else spec.initial_state
        if initial_state >= len(offsets):
            raise InputError(
                f"The price history supports only {len(offsets)} states. "
                f"Set uncertainty.price.initial_state below {len(offsets)}."
            )
        return cls(shape, offsets, moves / moves.sum(axis=1, keepdims=True), initial_state)

    def chain(self, times: pd.DatetimeIndex) -> PriceChain:
        offsets = self.shape.means[self.shape.slots(times)][:, None] + self.offsets
        return PriceChain(offsets, self.transition, self.initial_state)


def _cluster_means(values: Floats, count: int) -> Floats:
    """One-dimensional k-means, ascending. Unlike equal-probability bins, it gives rare spikes a state."""
    low, high = np.quantile(values, [EXTREME_SHARE, 1 - EXTREME_SHARE])
    centres: Floats = np.linspace(low, high, count)
    for _ in range(MAX_ROUNDS):
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, values)
        sizes = np.bincount(nearest, minlength=len(centres))
        moved = np.bincount(nearest, values, len(centres))[sizes > 0] / sizes[sizes > 0]
        errors = np.abs(values - moved[np.cumsum(sizes > 0)[nearest] - 1])
        if len(moved) < count and errors.max() > 1e-12:  # an empty state moves to the worst-served price
            moved = np.sort(np.append(moved, values[errors.argmax()]))
        if np.array_equal(moved, centres):
            break
        centres = moved
    return centres
