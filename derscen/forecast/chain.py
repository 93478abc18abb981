"""Markov chains on the levels of an index."""

from statistics import NormalDist

import numpy as np

from derscen.arrays import Floats, Ints

UNKNOWN = -1
OUTERMOST_DEVIATIONS = 2.0  # of a normal variable: where the two outer levels begin


def level_chances(count: int) -> Floats:
    """Levels are evenly spaced in normal scores, so that the tails have levels of their own."""
    return np.diff([0, *map(NormalDist().cdf, _edges(count)), 1])


def levels_of(index: Floats, count: int) -> Ints:
    """Each value's level, by its rank, so that none is empty."""
    known = np.flatnonzero(~np.isnan(index))
    sizes = 1 + np.floor(level_chances(count) * (len(known) - count)).astype(int)
    sizes[count // 2] += len(known) - sizes.sum()
    levels = np.full(len(index), UNKNOWN)
    levels[known[np.argsort(index[known], kind="stable")]] = np.repeat(np.arange(count), sizes)
    return levels


def fit_transition(levels: Ints, prior: Floats) -> Floats:
    """The moves that were seen, and one more from `prior`, so that no level is left without any."""
    weights = _moves(levels, len(prior)) + prior
    return weights / weights.sum(axis=1, keepdims=True)


def small_steps(count: int) -> Floats:
    """The chain that stays, or moves by one level, with equal chances."""
    is_near = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) <= 1
    return is_near / is_near.sum(axis=1, keepdims=True)


def _edges(count: int) -> list[float]:
    reach = OUTERMOST_DEVIATIONS * min(1.0, (count - 2) / 10) ** 0.5 if count > 1 else 0.0
    return np.linspace(-reach, reach, count - 1).tolist()


def _moves(levels: Ints, count: int) -> Floats:
    before, after = levels[:-1], levels[1:]
    is_seen = (before != UNKNOWN) & (after != UNKNOWN)
    return np.bincount(before[is_seen] * count + after[is_seen], minlength=count**2).reshape(count, count)
