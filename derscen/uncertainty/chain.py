"""Markov chains on the levels of an index, fitted so that they also hold over several hours."""

from statistics import NormalDist

import numpy as np

from derscen.arrays import Floats, Ints

UNKNOWN = -1
OUTERMOST_DEVIATIONS = 2.2  # of a normal variable: where the two outer levels begin
PRIOR_STEPS = 5.0  # in each row, drawn from a smooth chain, so that no move is ruled out for want of data
REFINEMENTS = 10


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


def smooth_transition(levels: Ints, count: int, lags: Ints) -> Floats:
    """The chain of a normal AR(1) that keeps its ranks as long as these levels do."""
    middles = np.cumsum(level_chances(count)) - level_chances(count) / 2
    scores = np.array([NormalDist().inv_cdf(chance) for chance in middles])
    by_period = np.where(levels == UNKNOWN, np.nan, scores[levels])
    squares = np.array([np.nansum(by_period[:-lag] ** 2 + 0 * by_period[lag:]) for lag in lags])
    products = np.array([np.nansum(by_period[:-lag] * by_period[lag:]) for lag in lags])
    tried = np.linspace(0, 0.999, 1000)
    kept = tried[((tried[:, None] ** lags - products / np.maximum(squares, 1e-12)) ** 2).sum(axis=1).argmin()]
    below = [
        [NormalDist(kept * score, np.sqrt(1 - kept**2)).cdf(edge) for edge in _edges(count)]
        for score in scores
    ]
    return np.diff(np.array(below).reshape(count, -1), axis=1, prepend=0, append=1)


def fit_transition(levels: Ints, prior: Floats, lags: Ints) -> Floats:
    """The chain whose powers best explain the moves seen over each of `lags`, by expectation-maximisation.

    A chain that is fitted to single steps forgets a noisy series too soon, and a smooth one too late.
    """
    moves = [_moves(levels, len(prior), lag) for lag in lags]
    transition = _rows_to_one(moves[0] + PRIOR_STEPS * prior + 1e-9)
    for _ in range(REFINEMENTS):
        powers = [np.eye(len(prior))]
        for _ in range(lags[-1]):
            powers.append(powers[-1] @ transition)
        steps = np.zeros_like(prior)
        for lag, seen in zip(lags, moves, strict=True):
            surprise = seen / np.maximum(powers[lag], 1e-300)
            steps += sum(powers[gone].T @ surprise @ powers[lag - 1 - gone].T for gone in range(lag)) / lag
        transition = _rows_to_one(transition * steps / len(lags) + PRIOR_STEPS * prior)
    return transition


def _edges(count: int) -> list[float]:
    reach = OUTERMOST_DEVIATIONS * min(1.0, (count - 2) / 10) ** 0.5 if count > 1 else 0.0
    return np.linspace(-reach, reach, count - 1).tolist()


def _moves(levels: Ints, count: int, lag: int) -> Floats:
    before, after = levels[:-lag], levels[lag:]
    is_seen = (before != UNKNOWN) & (after != UNKNOWN)
    return (
        np.bincount(before[is_seen] * count + after[is_seen], minlength=count**2).reshape(count, count) * 1.0
    )


def _rows_to_one(weights: Floats) -> Floats:
    return weights / weights.sum(axis=1, keepdims=True)
